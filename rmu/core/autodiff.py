"""A function's values and their derivatives from one pass, in autograd, JAX or PyTorch."""

import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .checks import Array
from .clock import Clock, current, paused
from .trees import leaves, tree_map

PullBack = Callable[[list[Array]], list[Array]]
Trace = Callable[..., tuple[list[Any], PullBack]]

_MODULES = {"jax": "jax", "pytorch": "torch"}


def tracer(function: Callable[..., Any], back_end: str) -> Trace | None:
    """Return a function that also gives its pull-back, or None if the back end cannot.

    It returns a list of arrays of values. The pull-back takes a weight for each, and returns
    the gradient ∂/∂Re + i·∂/∂Im of Re⟨weights, values⟩ for each argument.
    """
    kinds: dict[str, Any] = {"autograd": _autograd, "jax": _Jax, "pytorch": _pytorch}
    return kinds[back_end](function) if back_end in kinds else None


def in_back_end(function: Callable[..., Any], back_end: str) -> Callable[..., Any]:
    """Return a function that also takes NumPy's arrays, and whose values are the back end's."""

    def for_jax(*arguments: Any) -> Any:
        from jax.numpy import asarray

        return function(*map(asarray, arguments))

    def for_pytorch(*arguments: Any) -> Any:
        import torch

        inputs = [x if torch.is_tensor(x) else torch.from_numpy(np.array(x)) for x in arguments]
        try:
            values = function(*inputs)
        except torch.linalg.LinAlgError as error:  # A step has left the domain.
            raise np.linalg.LinAlgError(*error.args) from error
        if not any(x.requires_grad for x in inputs):  # A model's own weights leave a graph.
            values = tree_map(lambda v: v.detach() if torch.is_tensor(v) else v, values)
        return tree_map(lambda v: torch.tensor(np.array(v)) if np.isscalar(v) else v, values)

    return {"jax": for_jax, "pytorch": for_pytorch}.get(back_end, function)


def on_arrays(
    function: Callable[..., Any], back_end: str, keeps_objects: bool = False
) -> Callable[..., Any]:
    """Return a function from NumPy's arrays to NumPy's.

    Args:
        function: One for the back end's arrays.
        back_end: If it is "unknown", JAX's and PyTorch's arrays are tried when NumPy's are refused.
        keeps_objects: Whether to convert only a back end's arrays, and leave a sparse matrix, say.
    """
    ways = [back_end]
    if back_end == "unknown":
        ways += [name for name, module in _MODULES.items() if sys.modules.get(module)]

    def array(value: Any) -> Any:
        if hasattr(value, "detach"):
            return value.numpy(force=True)
        return value if keeps_objects and not hasattr(value, "__dlpack__") else np.asarray(value)

    def converted(*arguments: Array) -> Any:
        errors = []
        for way in ways[:]:
            try:
                values = in_back_end(function, way)(*arguments)
            except (TypeError, AttributeError) as error:
                errors.append(error)
            else:
                ways[:] = [way]
                return tree_map(array, values)
        raise errors[0]

    return converted


def hessian_product(function: Callable[..., Any], back_end: str) -> Callable[..., Any]:
    """Return the map from a point's arrays and a vector's to those of the Hessian's product.

    Unlike Pymanopt's, it takes a cost that is linear in an argument, and is compiled under JAX.
    """

    def slope(*arrays: Any) -> Any:
        point, vector = arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :]
        if back_end == "jax":
            import jax

            return jax.jvp(lambda *x: function(*x).real, point, vector)[1]
        if back_end == "pytorch":
            import torch

            if not (value := function(*point).real).requires_grad:
                return value
            parts = torch.autograd.grad(value, point, create_graph=True, materialize_grads=True)
            return sum(
                (g.conj() * v.detach()).sum().real for g, v in zip(parts, vector, strict=True)
            )
        import autograd
        import autograd.numpy as anp

        parts = autograd.grad(lambda x: anp.real(function(*x)))(autograd.builtins.list(point))
        return sum(anp.real(anp.sum(g * v)) for g, v in zip(parts, vector, strict=True))

    trace: Any = tracer(slope, back_end)

    def product(*arrays: Array) -> Any:
        point = arrays[: len(arrays) // 2]
        vector = [np.asarray(v, x.dtype) for x, v in zip(point, arrays[len(point) :], strict=True)]
        parts = trace(*point, *vector)[1]([np.ones(())])[: len(point)]
        return parts[0] if len(point) == 1 else parts

    return product


def goes_by_scalars(function: Callable[..., Any], arguments: list[Array], most: int) -> bool:
    """Say whether autograd meets over `most` operations on single numbers, stopping if it does.

    That is how it follows `numpy.dot` and its like: rightly, but 10⁴ times more slowly than NumPy.
    """
    from autograd import extend, tracer

    count = [0]

    class Counter(tracer.Node):
        def __init__(self, value: Any, *_: Any) -> None:
            count[0] += np.isscalar(value)
            if count[0] > most:
                raise OverflowError

        def initialize_root(self) -> None:
            pass

    tracer.notrace_primitives[Counter] = tracer.notrace_primitives[extend.VJPNode]
    try:
        tracer.trace(Counter.new_root(), lambda x: function(*x), list(arguments))
    except Exception:
        if count[0] <= most:
            raise
    finally:
        del tracer.notrace_primitives[Counter]
    return count[0] > most


def double_precision() -> AbstractContextManager[Any]:
    """Return a context in which JAX, if it is loaded, computes in float64."""
    jax: Any = sys.modules.get("jax")
    if jax is None or jax.config.jax_enable_x64:
        return nullcontext()
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)


def _like(weights: Any, value: Any) -> Array:
    """Return the cotangent for some weights, as autograd and JAX want it."""
    weights = np.conj(weights) if np.iscomplexobj(value) else np.real(weights)
    return np.asarray(weights, np.asarray(value).dtype).reshape(np.shape(value))


def _autograd(function: Callable[..., Any]) -> Trace:
    import autograd
    import autograd.numpy as anp
    from autograd.builtins import list as boxed

    def listed(*arguments: Any) -> Any:
        values = function(*arguments)
        if isinstance(values, np.ndarray) and values.dtype == object:  # NumPy's array of boxes.
            return anp.array(values.tolist())
        return boxed(leaves(values)) if isinstance(values, list | tuple) else values

    one, several = autograd.make_vjp(listed), autograd.make_vjp(lambda x: listed(*x))

    def trace(*arguments: Array) -> tuple[list[Any], PullBack]:
        single = len(arguments) == 1
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of a constant.
            product, output = one(*arguments) if single else several(list(arguments))
        values = leaves(output)

        def pull_back(weights: list[Array]) -> list[Array]:
            parts = list(map(_like, weights, values))
            gradient = product(parts if isinstance(output, list) else parts[0])
            return [np.conj(part) for part in ([gradient] if single else gradient)]

        return values, pull_back

    return trace


def _pytorch(function: Callable[..., Any]) -> Trace:
    import torch

    function = in_back_end(function, "pytorch")

    def trace(*arguments: Array) -> tuple[list[Any], PullBack]:
        inputs = [torch.from_numpy(np.array(argument)).requires_grad_() for argument in arguments]
        with torch.enable_grad():  # The caller may have switched it off.
            outputs = [torch.as_tensor(output) for output in leaves(function(*inputs))]

        def pull_back(weights: list[Array]) -> list[Array]:
            pairs = [pair for pair in zip(outputs, weights, strict=True) if pair[0].requires_grad]
            if not pairs:
                return [np.zeros_like(argument) for argument in arguments]
            ends = [output for output, _ in pairs]
            arrays = [np.array(w, complex if y.is_complex() else None) for y, w in pairs]
            seeds = [
                torch.from_numpy(w.reshape(y.shape)) for y, w in zip(ends, arrays, strict=True)
            ]
            parts = torch.autograd.grad(
                ends, inputs, seeds, retain_graph=True, materialize_grads=True
            )
            return [part.numpy(force=True) for part in parts]

        return [output.numpy(force=True) for output in outputs], pull_back

    return trace


class _Jax:
    """Compiles once in each run, as the function may read variables that change between runs.

    Compiling freezes those variables. So it stays eager outside a run, and becomes so once the two
    disagree. They are compared at the first call, and after each callback.
    """

    _run: Clock | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getstate__(self) -> dict[str, Any]:
        return {"_function": self._function}

    def __call__(self, *arguments: Array) -> tuple[list[Any], PullBack]:
        if (run := current()) is None:
            return self._eager(*arguments)
        if self._run is not run:
            with paused():
                self._compiled: Trace | None = self._compile(arguments)
            self._run, self._callbacks = run, -1
        if self._compiled and self._callbacks != run.callbacks:
            with paused():
                self._compiled = self._compiled if self._agrees(arguments) else None
            self._callbacks = run.callbacks
        return (self._compiled or self._eager)(*arguments)

    def _listed(self, *arguments: Any) -> list[Any]:
        return leaves(self._function(*arguments))

    def _eager(self, *arguments: Array) -> tuple[list[Any], PullBack]:
        import jax

        values, product = jax.vjp(self._listed, *arguments)
        return values, lambda weights: _conjugates(product(list(map(_like, weights, values))))

    def _compile(self, arguments: tuple[Array, ...]) -> Trace:
        import jax

        self._first = expected = [np.asarray(value) for value in self._listed(*arguments)]

        @jax.jit
        def both(weights: list[Array], *x: Array) -> Any:
            values, product = jax.vjp(self._listed, *x)
            return values, product(weights)

        ones = [np.ones_like(value) for value in expected]
        is_number = len(expected) == 1 and expected[0].size == 1 and np.isrealobj(expected[0])

        def trace(*x: Array) -> tuple[list[Any], PullBack]:
            values, gradient = both(ones, *x)
            if is_number:
                return values, lambda w: [w[0].item() * part for part in _conjugates(gradient)]
            return values, lambda w: _conjugates(both(list(map(_like, w, expected)), *x)[1])

        return trace

    def _agrees(self, arguments: tuple[Array, ...]) -> bool:
        """Say whether the compiled values are the eager ones, in half of their digits."""
        eager = self._listed(*arguments)
        try:
            compiled = self._compiled(*arguments)[0]  # type: ignore[misc]
        except Exception:  # Such as a branch on a value, or a mask.
            return False
        for ours, theirs, first in zip(compiled, eager, self._first, strict=True):
            share = np.finfo(np.result_type(first, np.float32)).eps ** 0.5
            margin = share * np.abs(first).max(initial=0, where=np.isfinite(first))
            if not np.allclose(ours, theirs, share, margin, equal_nan=True):
                return False
        return True


def _conjugates(parts: Any) -> list[Array]:
    return [np.conj(np.asarray(part)) for part in parts]
