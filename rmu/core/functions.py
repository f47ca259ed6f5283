"""A user's constraint functions, for any of Pymanopt's back ends or with gradients by hand."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymanopt
from pymanopt.autodiff import Function

from .checks import EPSILON, Array
from .points import default_point
from .trees import flatten, leaves, regroup, tree_map, unflatten

Constraint = Callable[..., Any] | tuple[Callable[..., Any], Callable[..., Any]]

_ARRAY_MODULES = {"autograd": "autograd.numpy", "jax": "jax.numpy", "pytorch": "torch"}


class NoGradientError(NotImplementedError, ValueError):
    """A constraint cannot be differentiated as it was written."""


class ConstraintFunctions:
    """Functions that take the cost's arguments, and each return a number or an array.

    Args:
        name: "equalities" or "inequalities".
        functions: None, one function, or a list of functions and (function, gradient) pairs.
        manifold: The problem's manifold.
        cost: The problem's cost. A function with no decorator may be written for its back end.
    """

    def __init__(self, name: str, functions: Any, manifold: Any, cost: Function) -> None:
        if functions is None or callable(functions) or _is_bare_pair(name, functions, manifold):
            functions = [] if functions is None else [functions]
        if not isinstance(functions, Sequence) and not hasattr(functions, "__next__"):
            raise ValueError(f"{name} must be a function or a list of them, not {functions!r}")
        self._functions = [
            _Constraint(f"{name}[{index}]", item, manifold, _back_end(cost))
            for index, item in enumerate(functions)
        ]

    def __bool__(self) -> bool:
        return bool(self._functions)

    def values(self, point: Any) -> Array:
        """Return every value in one real vector."""
        return flatten([function.values(leaves(point)) for function in self._functions])

    def gradients(self, point: Any, weights: Array) -> list[Any]:
        """Return the Euclidean gradient of the weighted sum, for each row of `weights`."""
        return [self._gradient(point, row) for row in np.asarray(weights, float)]

    def _gradient(self, point: Any, weights: Array) -> Any:
        arguments, start = leaves(point), 0
        totals = [np.zeros_like(argument) for argument in arguments]
        for function in self._functions:
            share = weights[start : (start := start + function.size(arguments))]
            if share.any():
                for total, term in zip(totals, function.pull_back(arguments, share), strict=True):
                    total += term if np.iscomplexobj(total) else term.real
        return regroup(totals, point)


class _Constraint:
    """One function, whose errors name it."""

    def __init__(self, name: str, item: Any, manifold: Any, back_end_of_cost: str) -> None:
        self._jacobian: Any
        self._function, self._jacobian = item if _is_pair(item) else (item, None)
        if not callable(self._function):
            raise ValueError(
                f"{name} must be a function or a (function, gradient) pair, not {item!r}"
            )
        self._name, self._manifold = name, manifold
        self._example: Any = None  # The first value, for its shapes.
        self._raw, self._back_ends = self._function, ["autograd", back_end_of_cost]
        if isinstance(self._function, Function):
            self._raw = self._function._original_function
            self._back_ends = [_back_end(self._function)]

    def size(self, arguments: list[Array]) -> int:
        if self._example is None:
            self.values(arguments)
        return self._size

    def values(self, arguments: list[Array]) -> Array:
        value = tree_map(self._numbers, self._call(arguments))
        entries = flatten(value)
        if self._example is None:
            self._example, self._size = value, entries.size
        if entries.size != self._size:
            raise ValueError(
                f"{self._name} returned {self._size} numbers at one point and {entries.size} at "
                "another; its shape and type must not depend on the point"
            )
        return entries

    def pull_back(self, arguments: list[Array], weights: Array) -> list[Array]:
        """Return the gradient of the weighted sum of the values, for each argument."""
        shaped = unflatten(weights, self._example)
        if self._jacobian is not None:
            return self._by_hand(arguments, shaped)
        causes = []
        for back_end in dict.fromkeys(self._back_ends):
            try:
                gradient = self._automatic(back_end, arguments, shaped)
            except Exception as error:
                causes.append(f"{back_end}: {_first_line(error)}")
            else:
                self._back_ends = [back_end]
                return [np.asarray(part) for part in leaves(gradient)]
        raise NoGradientError(
            f"{self._name} cannot be differentiated ({'; '.join(causes)}). Write it with "
            "autograd.numpy, decorate it with the back end that it uses, such as "
            "pymanopt.function.jax(manifold), or give a (function, gradient) pair in the list"
        )

    def _call(self, arguments: list[Array]) -> Any:
        try:
            return self._function(*arguments)
        except Exception as error:
            if self._example is not None:
                raise
            if self._function is self._raw and self._back_ends[-1] == "pytorch":  # Wants tensors.
                raw, self._back_ends = self._raw, ["pytorch"]
                self._function = pymanopt.function.pytorch(self._manifold)(lambda *x: raw(*x))
                return self._call(arguments)
            shapes = ", ".join(str(argument.shape) for argument in arguments)
            raise ValueError(
                f"{self._name} failed on the cost's arguments, of shape {shapes}: "
                f"{_first_line(error)}. If it uses another back end than the cost, decorate it"
            ) from error

    def _numbers(self, value: Any) -> Array:
        array = np.asarray(value)
        equality = self._name.startswith("equalities")
        if array.dtype == bool:
            example = "x - 1 for x == 1" if equality else "x - 1 for x <= 1"
            raise ValueError(f"{self._name} must return numbers, not booleans; write {example}")
        if array.dtype.kind not in "iufc":
            raise ValueError(f"{self._name} must return a number or an array, not {value!r}")
        if array.dtype.kind == "c" and equality:
            return array
        if array.dtype.kind == "c" and (np.abs(array.imag) > 1e-9 * (1 + np.abs(array.real))).any():
            raise ValueError(f"{self._name} is complex, and has no sign; return a real number")
        array = array.real.astype(float, copy=False)
        return array if equality else np.maximum(array, -1e100)  # A bound may be infinite.

    def _automatic(self, back_end: str, arguments: list[Array], weights: Any) -> Any:
        if back_end not in _ARRAY_MODULES:  # A number's gradient is all that Pymanopt gives.
            if not isinstance(self._function, Function):
                raise NotImplementedError("no automatic differentiation")
            gradient = self._function.get_gradient_operator()(*arguments)
            return [weights.item() * part for part in leaves(gradient)]
        arrays: Any = importlib.import_module(_ARRAY_MODULES[back_end])

        def weighted_sum(*x: Any) -> Any:
            pairs = zip(leaves(self._raw(*x)), leaves(weights), strict=True)
            return sum(arrays.real(arrays.sum(v * arrays.asarray(w.conj()))) for v, w in pairs)

        decorate = getattr(pymanopt.function, back_end)(self._manifold)
        return decorate(weighted_sum).get_gradient_operator()(*arguments)

    def _by_hand(self, arguments: list[Array], weights: Any) -> list[Array]:
        given, weights = self._jacobian(*arguments), np.asarray(weights)
        multiplied = callable(given) and not hasattr(given, "shape")
        given = given(weights) if multiplied else given
        parts = [given] if len(arguments) == 1 else given
        if not isinstance(parts, list | tuple) or len(parts) != len(arguments):
            raise ValueError(f"the gradient of {self._name} must return {len(arguments)} arrays")
        weights = np.ones(()) if multiplied else weights
        return [self._product(weights, *pair) for pair in zip(parts, arguments, strict=True)]

    def _product(self, weights: Array, jacobian: Any, argument: Array) -> Array:
        """Multiply by a dense or sparse Jacobian; by its conjugate, if the values are complex."""
        wanted, flat = weights.shape + argument.shape, (weights.size, argument.size)
        shape = np.shape(jacobian)
        if shape not in (wanted, flat) and not (weights.size == 1 and shape == argument.shape):
            raise ValueError(
                f"the gradient of {self._name} has shape {shape}, but must have shape {wanted}: "
                "that of the values, then that of the argument"
            )
        matrix = (
            jacobian if shape == flat and hasattr(jacobian, "T") else np.reshape(jacobian, flat)
        )
        product = np.asarray(matrix.T @ weights.conj().ravel()).reshape(argument.shape)
        return product.conj() if np.iscomplexobj(weights) else product


def _back_end(function: Function) -> str:
    return str(function._backend).lower()


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and all(map(callable, item))


def _is_bare_pair(name: str, functions: Any, manifold: Any) -> bool:
    """Tell a function and its gradient from a tuple of two constraints, by a finite difference."""
    if not _is_pair(functions):
        return False
    pair, point = _Constraint(name, functions, manifold, ""), default_point(manifold, False)
    entries = np.abs(flatten(point))
    direction = np.random.default_rng(0).random(entries.size)
    for step in (1e-6 * direction, 1e-3 * direction):
        x, ahead, behind = (leaves(unflatten(entries + s, point)) for s in (0, step, -step))
        try:
            with np.errstate(all="ignore"):
                values = pair.values(ahead)
                change = (values - pair.values(behind)) / 2
                predicted = flatten(pair.pull_back(x, change)) @ step
        except Exception:  # The second has not the shape of a gradient.
            return False
        if 1e5 * EPSILON * np.abs(values) @ np.abs(change) < change @ change:  # Above rounding.
            return bool(abs(predicted - change @ change) < 1e-4 * (change @ change))
    raise ValueError(
        f"{name} could be a function and its gradient, or two constraints; write "
        "[(function, gradient)] or [first, second]"
    )
