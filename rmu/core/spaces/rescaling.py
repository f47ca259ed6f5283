"""Manifolds whose retraction only rescales, so that signs can be kept by clipping."""

from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Oblique

from ..points import units_of
from ..protocols import HasNormal, offered
from ..trees import Array, dot, ratio
from .riemannian import Space


class RescalingSpace(Space):
    """The nonnegative points of a manifold for which `keeps_signs` holds.

    The gradient is g = ∇f − ⟨x, ∇f⟩·c, with c the constraint's normal: the gradient of f composed
    with the rescaling. The Riemannian gradient has another multiplier, and clipping a step along
    it stalls far from the optimum. Steps are measured in the manifold's `units`.
    """

    dots = flat = True

    def __init__(
        self, manifold: Any, clips: bool = True, columns: bool = False, nonnegative: bool = True
    ) -> None:
        super().__init__(manifold, nonnegative)
        self.clips, self.columns, self.wants_euclidean = clips, columns, nonnegative
        self.units, self._linear = units_of(manifold), isinstance(manifold, Euclidean)
        self._quadric = quadric = offered(manifold, HasNormal)
        by_column = 0 if isinstance(manifold, Oblique) else None
        self._axis = quadric.constraint_axis if quadric else by_column
        self._part = 0 if columns else None

    def gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        if self._linear:
            return euclidean_gradient
        return euclidean_gradient - self._dot(point, euclidean_gradient) * self._normal(point)

    def split(self, point: Array, positive: Array, negative: Array) -> tuple[Array, Array]:
        """Add the constraint's multiplier to a split of the Euclidean gradient."""
        if self._linear:
            return positive, negative
        outward, inward = self._quadric.normal_parts(point) if self._quadric else (point, 0.0)
        plus, minus = self._dot(point, positive), self._dot(point, negative)
        return (
            positive + minus * outward + plus * inward,
            negative + plus * outward + minus * inward,
        )

    def riemannian(self, point: Array, gradient: Array) -> Array:
        return self.manifold.euclidean_to_riemannian_gradient(point, gradient)

    def dual(self, point: Array, gradient: Array) -> Array:
        return gradient * self.units * self.units if self._has_units else gradient

    def free(self, point: Array, gradient: Array, vector: Array) -> Array:
        return vector * ((point > 0) | (gradient < 0)) if self.clips else vector

    def inside(self, point: Array, vector: Array) -> Array:
        return vector * (point > 0) if self.clips else vector

    def slope(self, point: Array, gradient: Array, direction: Array) -> Any:
        return (gradient * direction).sum(axis=0) if self.columns else dot(gradient, direction)

    def length(self, point: Array, direction: Array) -> Any:
        scaled = direction / self.units if self._has_units else direction
        return np.sqrt(self.slope(point, scaled, scaled))

    def size(self, point: Array) -> Any:
        return self._at_least(self.length(point, point))

    def reach(self, point: Array) -> Any:
        return np.mean(self.size(point)) * np.min(self.units)

    def same_face(self, point: Array, other: Array) -> Any:
        return ((point > 0) == (other > 0)).all(axis=self._part) if self.clips else True

    def move(self, point: Array, direction: Array) -> Array:
        return self.toward(point, point + direction)

    def curve(self, point: Array, direction: Array) -> Array:
        return self._rescale(point + direction)

    def toward(self, point: Array, target: Array) -> Array:
        return self.place(np.maximum(target, 0) if self.clips else target, point)

    def clip(self, point: Array) -> Array:
        if not self.clips or point.min() >= 0:
            return point
        return self.toward(np.abs(point), point)  # With nothing positive left, the mirror image.

    def place(self, target: Array, fallback: Array) -> Array:
        """Rescale an array onto the manifold. Where it is all zero, take the fallback."""
        if self._linear:
            return target
        filled = target.any(axis=self._axis, keepdims=True)
        return self._rescale(target if filled.all() else np.where(filled, target, fallback))

    def displacement(self, point: Array, direction: Array) -> Array:
        return np.maximum(direction, -point) if self.clips else direction

    def feasible(self, point: Array, direction: Array) -> Array:
        return direction * ((point > 0) | (direction > 0)) if self.clips else direction

    def carry(self, point: Array, target: Array, vector: Array) -> Array:
        return vector

    def heading(self, previous: Array, point: Array, move: Array) -> Array:
        return point - previous

    def velocity(self, point: Array, direction: Array, step: Any, target: Array) -> Array:
        direction = self.feasible(target, direction)
        if self._linear:
            return direction
        normal = self._normal(target)
        along = direction - self._dot(normal, direction) * target
        return along * ratio(
            1.0, self._dot(normal, np.where(target != 0, point + step * direction, 0))
        )

    def random_lift(self, point: Array, rng: np.random.Generator) -> Array | None:
        zeros = self.free(point, -1.0 + 0 * point, point == 0)
        if not (self.clips and zeros.any()):
            return None
        draws = rng.random(point.shape) * zeros
        return (zeros & (draws == draws.max(axis=self._part))) * self.units

    def sign_multipliers(self, point: Array, gradient: Array) -> Array:
        heights = point / self.units
        return np.maximum(gradient, 0) * (heights <= 1e-4 * heights.max()) * self.clips

    def _draw(self, point: Array, rng: np.random.Generator, inside: bool) -> Array:
        direction = rng.standard_normal(point.shape) * self.units
        direction = self.inside(point, direction) if inside else direction
        if self._linear:
            return direction
        return direction - self._dot(self._normal(point), direction) * point

    @property
    def _has_units(self) -> bool:
        return isinstance(self.units, np.ndarray) or self.units != 1

    def _rescale(self, target: Array) -> Array:
        return self.manifold.retraction(0.0, target)

    def _normal(self, point: Array) -> Array:
        return self._quadric.normal(point) if self._quadric else point

    def _dot(self, a: Array, b: Array) -> Any:
        return (a * b).sum(axis=self._axis, keepdims=True)
