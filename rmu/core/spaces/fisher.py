"""Polytopes with Fisher's metric, whose least costs mostly lie on the boundary."""

from typing import Any

import numpy as np

from ..protocols import LEAST_ENTRY
from ..trees import Array
from .special import FrameSpace

_ON_BOUNDARY = 10 * LEAST_ENTRY  # Rescaling the others may lift an entry a little off the least.
_REMEMBERED = 8  # Moves: a line search returns one of its last few trials.


class FisherSpace(FrameSpace):
    """A manifold that offers `HasFisherMetric`, in the coordinates 2√x.

    There a minimum on the boundary is an ordinary one. But the gradient √x ⊙ r vanishes on every
    face, whatever the sign of the reduced cost r. So the verdict is given the multipliers of
    x ≥ 0, whose gap in complementarity is Frank and Wolfe's.
    """

    clips = transports = wants_euclidean = True

    def __init__(self, manifold: Any, nonnegative: bool) -> None:
        super().__init__(manifold, nonnegative)
        self._moves: list[tuple[Array, Array, Array]] = []  # Point, target, and −1 where reflected.

    def adopt(self, point: Array, vector: Array) -> Array:
        return vector / np.sqrt(point)

    def riemannian(self, point: Array, gradient: Array) -> Array:
        return gradient * np.sqrt(point)

    def gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        return np.sqrt(point) * self.manifold.reduced(point, euclidean_gradient)

    def tangent(self, point: Array, vector: Array) -> Array:
        return self.gradient(point, self.adopt(point, vector))

    def free(self, point: Array, gradient: Array, vector: Array) -> Array:
        return vector * ((point > _ON_BOUNDARY) | (gradient < 0))

    def clip(self, point: Array) -> Array:
        return np.maximum(point, LEAST_ENTRY)

    def move(self, point: Array, direction: Array) -> Array:
        roots = np.sqrt(point) + direction / 2
        target = self.manifold.normalize(roots**2)
        self._moves = [(point, target, np.copysign(1.0, roots)), *self._moves[: _REMEMBERED - 1]]
        return target

    def velocity(self, point: Array, direction: Array, step: Any, target: Array) -> Array:
        roots = np.sqrt(point) + step * direction / 2
        return self.gradient(target, direction / np.copysign(np.sqrt(self.clip(roots**2)), roots))

    def carry(self, point: Array, target: Array, vector: Array) -> Array:
        return self.tangent(target, vector * self._reflection(point, target))

    def carry_rows(self, point: Array, target: Array, rows: Array) -> Array:
        return rows * self._reflection(point, target).ravel()

    def bound_multipliers(self, point: Array, gradient: Array, near: Any) -> tuple[Array, Array]:
        """Give each entry a multiplier, however small, so that the gap alone decides."""
        slacks = self.manifold.slacks(self.adopt(point, gradient))
        return -np.maximum(slacks, np.finfo(float).smallest_subnormal), point

    def _reflection(self, point: Array, target: Array) -> Array:
        """Return the signs of a recent move between two points, in either direction."""
        for start, end, signs in self._moves:
            if (start is point and end is target) or (start is target and end is point):
                return signs
        return np.ones(1)
