"""Choosing and checking the point from which a run starts."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .spaces import keeps_signs
from .trees import Array, is_finite, leaves, tree_map

FEASIBLE = 1e-8
_ROUNDED = 1e-6  # A start may be this far out, as one computed in float32 is.

_global_state = threading.RLock()


@contextmanager
def lent_global_state(seed: int = 0) -> Iterator[None]:
    """Seed NumPy's global state, the only one that Pymanopt can draw from, and restore it after."""
    with _global_state:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002


def default_start(problem: Any, nonnegative: bool) -> Any:
    """Return the problem's own start, or else a random point that is the same every time."""
    if hasattr(problem, "initial_point"):
        return problem.initial_point()
    with lent_global_state():
        point = problem.manifold.random_point()
    return problem.manifold.retraction(0.0, np.abs(point)) if nonnegative else point


def violation(problem: Any, point: Any, nonnegative: bool) -> float:
    """Return the most by which a point leaves the manifold or breaks a constraint."""
    if hasattr(problem, "constraint_violation"):
        return problem.constraint_violation(point)
    negative = max(0.0, -point.min()) if nonnegative else 0.0
    return float(max(_distance(problem.manifold, point), negative))


def checked_start(problem: Any, point: Any, nonnegative: bool) -> Any:
    """Return a copy of the caller's start, or say why it will not do."""
    manifold = problem.manifold
    with lent_global_state():
        example = (
            np.empty(manifold.shape) if hasattr(manifold, "violation") else manifold.random_point()
        )
    if len(leaves(example)) > 1 and len(leaves(point)) != len(leaves(example)):
        raise ValueError(f"initial_point must hold {len(leaves(example))} arrays for {manifold}")
    point = tree_map(_checked_array, example, point)
    if not is_finite(point):
        raise ValueError("initial_point has NaN or infinite values")
    if not (distance := _distance(manifold, point)) <= _ROUNDED:
        raise ValueError(
            f"initial_point is off the manifold by {distance:.3g} ({manifold}); "
            "normalise it, or leave it out for the default start"
        )
    if (excess := violation(problem, point, nonnegative)) > _ROUNDED:
        negative = nonnegative and min(array.min() for array in leaves(point)) < 0
        cause = "has negative entries" if negative else "breaks an inequality or bound"
        raise ValueError(f"initial_point is infeasible: it {cause}, by {excess:.3g}")
    if nonnegative and keeps_signs(manifold):
        point = np.maximum(point, 0)
    if distance > 1e-12:
        point = manifold.retraction(point, manifold.zero_vector(point))
    return problem.restore(point) if excess > 1e-12 and hasattr(problem, "restore") else point


def _checked_array(example: Array, given: Any) -> Array:
    if np.ma.is_masked(given) or (np.iscomplexobj(given) and not np.iscomplexobj(example)):
        raise ValueError("initial_point must be real, with no complex or masked entries")
    if np.shape(given) != example.shape:
        raise ValueError(f"initial_point must have shape {example.shape}, not {np.shape(given)}")
    return np.array(given, dtype=example.dtype, order="C")


def _distance(manifold: Any, point: Any) -> float:
    if hasattr(manifold, "manifolds"):
        return max(map(_distance, manifold.manifolds, point))
    if hasattr(manifold, "violation"):
        return manifold.violation(point)
    if not isinstance(point, np.ndarray):
        return 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        home = manifold.retraction(point, manifold.zero_vector(point))
    return float(np.abs(home - point).max() / max(np.abs(point).max(), 1.0))
