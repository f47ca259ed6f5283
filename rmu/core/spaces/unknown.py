"""A user's own manifold, whose kind of metric is found by trying it."""

from contextlib import suppress
from typing import Any

import numpy as np
from pymanopt import manifolds

from ..points import lent_global_state
from ..trees import Array, flatten, tree_map
from .riemannian import DIFFERENCE, FlatSpace, Space, noise
from .shortcuts import overridden

_STRETCH = 1.01  # A transport that lengthens a step by more is not to be trusted along it.


class CurvedSpace(Space):
    """A manifold of arrays with a metric of its own, whose tangent vectors are velocities.

    Its transport may stretch a vector without bound, as the projection does on a simplex with
    Fisher's metric. Along such a step, the derivative of the retraction stands in for it.
    """

    def __init__(self, manifold: Any, nonnegative: bool) -> None:
        super().__init__(manifold, nonnegative)
        self._stretching: list[tuple[Array, Array, Array]] = []  # Recent (point, step, target).

    def move(self, point: Array, direction: Array) -> Array:
        target = super().move(point, direction)
        carried = super().carry(point, target, direction)
        if not self.length(target, carried) <= _STRETCH * self.length(point, direction):
            self._stretching = [(point, direction, target), *self._stretching[:7]]
        return target

    def carry(self, point: Array, target: Array, vector: Array) -> Array:
        for origin, step, end in self._stretching:
            if origin is point and end is target and (share := np.abs(vector / point).max()) > 0:
                amount = DIFFERENCE / share
                change = super().move(point, step + vector * amount) - target
                return self.manifold.to_tangent_space(target, change / amount)
        return super().carry(point, target, vector)


class TransportingSpace(FlatSpace):
    """A flat one of Pymanopt's manifolds, to which a subclass has given a transport of its own."""

    transports = True
    carry, carry_rows, velocity = Space.carry, Space.carry_rows, Space.velocity


def unknown_space(manifold: Any, nonnegative: bool) -> Space:
    """Return the space for a manifold, having tried at a random point what its metric is like."""
    space, rng = Space(manifold, nonnegative), np.random.default_rng(1)
    with lent_global_state():
        point = manifold.random_point()
    with suppress(NotImplementedError):
        a, b = (space.gradient(point, tree_map(lambda x: noise(x, rng), point)) for _ in range(2))
        entries, size = flatten(a), np.linalg.norm(flatten(a))
        error = abs(space.slope(point, a, a + b) - entries @ flatten(a + b))
        space.dots = bool(error <= 1e-10 * size**2)
        if not isinstance(point, np.ndarray) or np.shape(a) != point.shape:
            return space
        if not space.dots:
            step = a * (DIFFERENCE / size)
            miss = np.linalg.norm(space.move(point, step) - point - step)
            return CurvedSpace(manifold, nonnegative) if miss < 1e-3 * DIFFERENCE else space
        if np.linalg.norm(space.gradient(point, a) - a) <= 1e-10 * size:
            kind = TransportingSpace if _replaces_transport(manifold) else FlatSpace
            return kind(manifold, nonnegative, None)
    return space


def _replaces_transport(manifold: Any) -> bool:
    stock = (base for base in type(manifold).__mro__ if base in vars(manifolds).values())
    return any("transport" in overridden(manifold, base) for base in stock)
