"""A user's functions of the point, for any of Pymanopt's back ends or with gradients by hand."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .autodiff import on_arrays, tracer
from .checks import EPSILON, Array
from .points import default_point
from .pymanopt_internals import is_decorated, undecorated
from .trees import copied, flatten, leaves, size_of, tree_map, unflatten

Constraint = Callable[..., Any] | tuple[Callable[..., Any], Callable[..., Any]]

_SMALL = 20_000  # Entries. Below this, a dense matrix's products beat a sparse one's overheads.


class NoGradientError(NotImplementedError, ValueError):
    """A function cannot be differentiated as it was written."""


class ConstraintFunctions:
    """Functions that take the cost's arguments, and each return a number or an array.

    Args:
        name: "equalities" or "inequalities".
        functions: None, one function, or a list of functions and (function, gradient) pairs.
        manifold: The problem's manifold.
        back_end: The cost's. A function with no decorator may be written for it.
    """

    def __init__(self, name: str, functions: Any, manifold: Any, back_end: str) -> None:
        self.functions = [
            SmoothFunction(f"{name}[{index}]", item, back_end)
            for index, item in enumerate(listed(name, functions, manifold))
        ]

    def __bool__(self) -> bool:
        return bool(self.functions)

    def values(self, point: Any) -> Array:
        """Return every value in one real vector."""
        parts = [function.values(point) for function in self.functions]
        return parts[0] if len(parts) == 1 else flatten(parts)

    def gradients(self, point: Any, weights: Array) -> list[Any]:
        """Return the Euclidean gradient of the weighted sum, for each row of `weights`."""
        weights, start = np.asarray(weights, float), 0
        totals = np.zeros((len(weights), size_of(point)))
        for function in self.functions:
            shares = weights[:, start : (start := start + function.size(point))]
            if (rows := shares.any(axis=1)).all():
                totals += function.pull_back(point, shares)
            elif rows.any():
                totals[rows] += function.pull_back(point, shares[rows])
        return [unflatten(total, point) for total in totals]


class SmoothFunction:
    """One function of the cost's arguments, whose errors name it.

    Its values and gradients are flat and real, as `flatten` makes them.

    Attributes:
        name: Where the user stated it, as "equalities[1]".
        example: Its first value, for the shapes.
    """

    def __init__(self, name: str, item: Any, back_end_of_cost: str) -> None:
        self._derivative: Any
        self._function, self._derivative = item if is_pair(item) else (item, None)
        if not callable(self._function):
            raise ValueError(
                f"{name} must be a function or a (function, gradient) pair, not {item!r}"
            )
        self.name, self._is_inequality = name, name.startswith("inequalities")
        self.example: Any = None
        self._raw, self._back_ends = self._function, ["autograd", back_end_of_cost]
        if is_decorated(self._function):
            self._raw, back_end = undecorated(self._function)
            self._back_ends = [back_end]
            if back_end == "pytorch":  # Pymanopt's own call takes only one tensor with no graph.
                self._function = on_arrays(self._raw, back_end)
        self._trace: Any = None  # Once a back end has proved right.
        self._gives_matrix = self._derivative is not None

    @property
    def by_hand(self) -> bool:
        """Whether the user wrote the derivative."""
        return self._derivative is not None

    def size(self, point: Any) -> int:
        return self._size if self.example is not None else self.values(point).size

    def values(self, point: Any) -> Array:
        value = tree_map(self._numbers, self._call(leaves(copied(point))))
        entries = flatten(value)
        if self.example is None:
            self.example, self._size = value, entries.size
        if entries.size != self._size:
            raise ValueError(
                f"{self.name} returned {self._size} numbers at one point and {entries.size} at "
                "another; its shape and type must not depend on the point"
            )
        return entries

    def pull_back(self, point: Any, weights: Array) -> Array:
        """Return the gradient of the weighted sum of the values, for each row of `weights`."""
        gradient = self.linearised(point)
        return np.array([gradient(row) for row in weights])

    def linearised(self, point: Any) -> Callable[[Array], Array]:
        """Return the map from one row of weights to that gradient."""
        self.size(point)
        arguments = leaves(copied(point))
        given = self._derivative(*arguments) if self.by_hand else None
        product = self._by_hand(given, arguments) if self.by_hand else self._automatic(arguments)
        return lambda row: flat_gradient(product(unflatten(row, self.example)), arguments)

    def jacobian(self, point: Any) -> Any:
        """Return the real matrix of values × entries, dense or sparse, if it was given as one."""
        if not self._gives_matrix:
            return None
        rows, arguments = self.size(point), leaves(copied(point))
        given = self._derivative(*arguments)
        if len(arguments) == 1 and _is_real_matrix(given, rows, arguments[0]):
            return given
        parts = [] if callable(given) else self._for_each(given, arguments)
        usable = not any(map(np.iscomplexobj, [*leaves(self.example), *arguments]))
        self._gives_matrix = bool(usable and parts and not any(map(callable, parts)))
        if not self._gives_matrix:
            return None
        shape = (rows,) if isinstance(self.example, list | tuple) else self.example.shape
        pairs = zip(parts, arguments, strict=True)
        return stacked([self._matrix(part, shape, x) for part, x in pairs], axis=1)

    def _call(self, arguments: list[Array]) -> Any:
        if self._trace is not None and self._back_ends == ["jax"]:  # It may be compiled.
            return self._grouped(self._trace(*arguments)[0])
        try:
            return self._function(*arguments)
        except Exception as error:
            if self.example is not None:
                raise
            if self._function is self._raw and self._back_ends[-1] == "pytorch":  # Wants tensors.
                self._back_ends, self._function = ["pytorch"], on_arrays(self._raw, "pytorch")
                return self._call(arguments)
            shapes = ", ".join(str(argument.shape) for argument in arguments)
            raise ValueError(
                f"{self.name} failed on the cost's arguments, of shape {shapes}: "
                f"{first_line(error)}. If it uses another back end than the cost, decorate it"
            ) from error

    def _grouped(self, values: list[Any]) -> Any:
        return values if isinstance(self.example, list | tuple) else values[0]

    def _numbers(self, value: Any) -> Array:
        array = np.asarray(value)
        if array.dtype == bool:
            example = "x - 1 for x <= 1" if self._is_inequality else "x - 1 for x == 1"
            raise ValueError(f"{self.name} must return numbers, not booleans; write {example}")
        if array.dtype.kind not in "iufc":
            raise ValueError(f"{self.name} must return a number or an array, not {value!r}")
        if not self._is_inequality:
            return np.array(array, complex if array.dtype.kind == "c" else float)
        array = real_part(array, f"{self.name} is complex, and has no sign; return a real number")
        return np.maximum(array, -1e100)  # A bound may be infinite.

    def _automatic(self, arguments: list[Array]) -> Callable[[Any], list[Array]]:
        causes, last = [], None
        for back_end in dict.fromkeys(self._back_ends):
            try:
                trace = self._trace or tracer(self._raw, back_end)
                if trace is None:
                    return self._by_pymanopt(arguments)
                pull_back = trace(*arguments)[1]
                if self._trace is None:  # An operation may lack a derivative.
                    pull_back(leaves(self.example))
            except Exception as error:
                causes.append(f"{back_end}: {first_line(error)}")
                last = error
            else:
                self._back_ends, self._trace = [back_end], trace
                return lambda weights: pull_back(leaves(weights))
        raise NoGradientError(
            f"{self.name} cannot be differentiated ({'; '.join(causes)}). Write it with "
            "autograd.numpy, decorate it with the back end that it uses, such as "
            "pymanopt.function.jax(manifold), or give a (function, gradient) pair in the list"
        ) from last

    def _by_pymanopt(self, arguments: list[Array]) -> Callable[[Any], list[Array]]:
        """Differentiate in a back end that only Pymanopt knows, which takes a single number."""
        if not is_decorated(self._function):
            raise NotImplementedError("no automatic differentiation")
        gradient = leaves(self._function.get_gradient_operator()(*arguments))
        return lambda weight: [weight.item() * part for part in gradient]

    def _by_hand(self, given: Any, arguments: list[Array]) -> Callable[[Any], list[Array]]:
        """Multiply by a Jacobian; by its conjugate, if the values are complex."""
        multiplies = callable(given) and not hasattr(given, "shape")

        def product(weights: Any) -> list[Array]:
            weights = np.asarray(weights)
            parts = self._for_each(given(weights) if multiplies else given, arguments)
            pairs = zip(parts, arguments, strict=True)
            if multiplies:
                return [p if np.shape(p) == x.shape else self._matrix(p, (), x) for p, x in pairs]
            flat = weights.conj().ravel()
            sums = [np.asarray(self._matrix(part, weights.shape, x).T @ flat) for part, x in pairs]
            return [part.conj() for part in sums] if np.iscomplexobj(weights) else sums

        return product

    def _for_each(self, given: Any, arguments: list[Array]) -> Sequence[Any]:
        parts = [given] if len(arguments) == 1 else given
        if not isinstance(parts, list | tuple) or len(parts) != len(arguments):
            raise ValueError(f"the gradient of {self.name} must return {len(arguments)} arrays")
        return parts

    def _matrix(self, jacobian: Any, shape: tuple[int, ...], argument: Array) -> Any:
        """Return a Jacobian as values × entries, having checked it against the values' shape."""
        wanted, flat = shape + argument.shape, (math.prod(shape), argument.size)
        found = np.shape(jacobian)
        if found not in (wanted, flat) and not (flat[0] == 1 and found == argument.shape):
            raise ValueError(
                f"the gradient of {self.name} has shape {found}, but must have shape {wanted}: "
                "that of the values, then that of the argument"
            )
        is_matrix = hasattr(type(jacobian), "T")  # Asking a sparse matrix itself would form Jᵀ.
        return jacobian if found == flat and is_matrix else np.reshape(jacobian, flat)


def flat_gradient(gradient: Any, point: Any) -> Array:
    """Flatten a gradient as its point is, though one may be real and the other complex."""
    pairs = zip(leaves(gradient), leaves(point), strict=True)
    return flatten([g + 0j if x.dtype.kind == "c" else np.real(g) for g, x in pairs])


def as_returned(arrays: list[Any]) -> Any:
    """Return the parts of a gradient as Pymanopt wants them: one alone, or a list."""
    return arrays[0] if len(arrays) == 1 else arrays


def _is_real_matrix(given: Any, rows: int, argument: Array) -> bool:
    """Say whether a Jacobian needs no work, as is usual."""
    is_dense = type(given) is np.ndarray and given.dtype == argument.dtype == np.float64
    return is_dense and given.shape == (rows, argument.size)


def stacked(matrices: list[Any], axis: int) -> Any:
    """Join matrices. The result is sparse if one of them is large and sparse."""
    if len(matrices) == 1 and type(matrices[0]) is np.ndarray:
        return dense(matrices[0])
    parts = [
        m if sparse.issparse(m) and m.shape[0] * m.shape[1] > _SMALL else dense(m) for m in matrices
    ]
    if len(parts) == 1:
        return parts[0]
    if any(map(sparse.issparse, parts)):
        return (sparse.hstack if axis else sparse.vstack)(list(map(sparse.csr_array, parts)), "csr")
    return np.concatenate(parts, axis)


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


def real_part(values: Array, complaint: str) -> Array:
    """Drop the rounding that a complex point leaves in the imaginary part of real values."""
    if values.dtype.kind == "c" and (np.abs(values.imag) > 1e-9 * (1 + np.abs(values.real))).any():
        raise ValueError(complaint)
    return values.real.astype(float, copy=False)


def listed(name: str, functions: Any, manifold: Any) -> list[Any]:
    """Return what the user gave as `name`, as a list of functions and pairs."""
    if functions is None or callable(functions) or _is_bare_pair(name, functions, manifold):
        return [] if functions is None else [functions]
    if not isinstance(functions, Sequence) and not hasattr(functions, "__next__"):
        raise ValueError(f"{name} must be a function or a list of them, not {functions!r}")
    return list(functions)


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]


def is_pair(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and all(map(callable, item))


def _is_bare_pair(name: str, functions: Any, manifold: Any) -> bool:
    """Tell a function and its gradient from a tuple of two constraints, by a finite difference."""
    if not is_pair(functions):
        return False
    pair, point = SmoothFunction(name, functions, ""), default_point(manifold, False)
    entries = np.abs(flatten(point))
    direction = np.random.default_rng(0).random(entries.size)
    for step in (1e-6 * direction, 1e-3 * direction):
        x, ahead, behind = (unflatten(entries + s, point) for s in (0, step, -step))
        try:
            with np.errstate(all="ignore"):
                values = pair.values(ahead)
                change = (values - pair.values(behind)) / 2
                predicted = pair.pull_back(x, change[None])[0] @ step
        except Exception:  # The second has not the shape of a gradient.
            return False
        if 1e5 * EPSILON * np.abs(values) @ np.abs(change) < change @ change:  # Above rounding.
            return bool(abs(predicted - change @ change) < 1e-4 * (change @ change))
    raise ValueError(
        f"{name} could be a function and its gradient, or two constraints; write "
        "[(function, gradient)] or [first, second]"
    )
