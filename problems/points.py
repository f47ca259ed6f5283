"""Questions about points, answered for our manifolds and for Pymanopt's alike."""

import threading
from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Oblique, Product, Sphere

from manifolds.base import ArrayManifold
from manifolds.checks import Array

_global_state = threading.Lock()


def flatten(point: Any) -> Array:
    """Return the real entries of a point or tangent vector, however they are nested."""
    if isinstance(point, list | tuple):
        return np.concatenate([flatten(part) for part in point])
    entries = np.ravel(point)
    return np.concatenate([entries.real, entries.imag]) if np.iscomplexobj(entries) else entries


def unflatten(entries: Array, like: Any) -> Any:
    """Undo `flatten`, for a real array or a list of them."""
    if isinstance(like, np.ndarray):
        return entries.reshape(like.shape)
    parts = np.split(entries, np.cumsum([block.size for block in like])[:-1])
    return [part.reshape(block.shape) for part, block in zip(parts, like, strict=True)]


def keeps_signs(manifold: Any) -> bool:
    """Say whether the retraction only rescales its argument."""
    return getattr(manifold, "keeps_signs", isinstance(manifold, Sphere | Oblique | Euclidean))


def default_point(manifold: Any, nonnegative: bool) -> Any:
    """Return the same point at every call: even entries if it must be nonnegative, else random."""
    if isinstance(manifold, Product):
        return [default_point(factor, nonnegative) for factor in manifold.manifolds]
    if nonnegative and keeps_signs(manifold):
        origin = manifold.zero_vector(None)
        with np.errstate(divide="ignore", invalid="ignore"):
            even = manifold.retraction(origin, origin + getattr(manifold, "units", 1.0))
        if np.isfinite(even).all():
            return even
        return manifold.normalize(np.abs(manifold.random_point(np.random.default_rng(0))))
    if isinstance(manifold, ArrayManifold):
        return manifold.random_point(np.random.default_rng(0))
    # Pymanopt's manifolds can only draw from the global state, so lend it to them and restore it.
    with _global_state:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            return manifold.random_point()
        finally:
            np.random.set_state(state)  # noqa: NPY002


def manifold_violation(manifold: Any, point: Any) -> float:
    """Return how far a point is from its manifold."""
    if isinstance(manifold, Product):
        return max(map(manifold_violation, manifold.manifolds, point))
    if hasattr(manifold, "violation"):
        return manifold.violation(point)
    if not isinstance(point, np.ndarray):
        return 0.0  # A factored point, whose retraction is free to change the factors.
    with np.errstate(divide="ignore", invalid="ignore"):
        moved = manifold.retraction(point, manifold.zero_vector(point)) - point
    return float(np.nan_to_num(np.abs(moved).max() / max(np.abs(point).max(), 1.0), nan=np.inf))
