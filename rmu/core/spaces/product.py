"""A product of spaces, in which each factor keeps its signs or not in its own way."""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..trees import Array, Vectors, ratio, size_of
from .riemannian import Space


def _by_factor(name: str, combine: Callable[[Any], Any]) -> Any:
    """Return the method that calls each factor's method of that name on its own arguments."""

    def method(self: Any, *trees: Any) -> Any:
        return combine(map(operator.call, self._methods(name), *trees))

    return method


def _hypot(lengths: Any) -> Any:
    return np.float64(math.hypot(*lengths))


class ProductSpace(Space):
    """Points are lists, and vectors are `Vectors`."""

    def __init__(self, manifold: Any, factors: list[Space]) -> None:
        super().__init__(manifold, any(factor.nonnegative for factor in factors))
        self._factors = factors
        self._methods = cache(lambda name: [getattr(factor, name) for factor in factors])
        self.clips = any(factor.clips for factor in factors)
        self.dots = all(factor.dots for factor in factors)
        self.flat = all(factor.flat for factor in factors)
        self.is_open = any(factor.is_open for factor in factors)
        self.transports = any(factor.transports for factor in factors)
        self.wants_euclidean = any(factor.wants_euclidean for factor in factors)

    @property
    def factors(self) -> list[Space]:
        return self._factors

    def parts(self, tree: Any) -> list[Any]:
        return list(tree)

    def join(self, parts: list[Any]) -> Any:
        return list(parts)

    gradient = _by_factor("gradient", Vectors)
    adopt = _by_factor("adopt", Vectors)
    riemannian = _by_factor("riemannian", Vectors)
    lift = _by_factor("lift", Vectors)
    dual = _by_factor("dual", Vectors)
    free = _by_factor("free", Vectors)
    inside = _by_factor("inside", Vectors)
    displacement = _by_factor("displacement", Vectors)
    feasible = _by_factor("feasible", Vectors)
    tangent = _by_factor("tangent", Vectors)
    carry = _by_factor("carry", Vectors)
    heading = _by_factor("heading", Vectors)
    zero = _by_factor("zero", Vectors)
    slope = _by_factor("slope", sum)
    length = _by_factor("length", _hypot)
    size = _by_factor("size", _hypot)
    reach = _by_factor("reach", min)
    start_at = _by_factor("start_at", list)
    same_face = _by_factor("same_face", all)
    move = _by_factor("move", list)
    curve = _by_factor("curve", list)
    toward = _by_factor("toward", list)
    clip = _by_factor("clip", list)
    limits = _by_factor("limits", lambda pairs: tuple(zip(*pairs, strict=True)))
    _straight = _by_factor("straight", list)
    _velocity = _by_factor("velocity", Vectors)

    def velocity(self, point: Any, direction: Any, step: Any, target: Any) -> Any:
        return self._velocity(point, direction, [step] * len(point), target)

    def straight(self, point: Any, gradient: Any, share: float) -> tuple[Any, float]:
        targets, falls = zip(*self._straight(point, gradient, [share] * len(point)), strict=True)
        return list(targets), sum(falls)

    def gradient_rows(self, point: Any, rows: Array) -> Array:
        groups = zip(self.factors, point, _columns(rows, point), strict=True)
        return np.hstack([factor.gradient_rows(x, part) for factor, x, part in groups])

    def carry_rows(self, point: Any, target: Any, rows: Array) -> Array:
        groups = zip(self.factors, point, target, _columns(rows, self.zero(point)), strict=True)
        return np.hstack([factor.carry_rows(*arguments) for factor, *arguments in groups])

    def pinned(self, point: Any) -> Space:
        pairs = zip(self.factors, point, strict=True)
        return ProductSpace(self.manifold, [factor.pinned(x) for factor, x in pairs])

    def random_lift(self, point: Any, rng: np.random.Generator) -> Any:
        for index in rng.permutation(len(point)):
            if (lift := self.factors[index].random_lift(point[index], rng)) is not None:
                direction = self.zero(point)
                direction[index] = lift
                return direction
        return None

    def _draw(self, point: Any, rng: np.random.Generator, inside: bool) -> Any:
        """Give each factor a share by its size, and a random one: else the ratio would be fixed."""
        parts = Vectors(
            factor.random_direction(x, rng, inside)
            * (factor.size(x) * np.sqrt(rng.chisquare(dim) / dim))
            for factor, x in zip(self.factors, point, strict=True)
            for dim in [max(factor.manifold.dim, 1)]
        )
        return parts * ratio(1.0, self.size(point))


def _columns(rows: Array, like: Any) -> list[Array]:
    """Return each factor's columns of some flat rows."""
    return np.split(rows, np.cumsum([size_of(part) for part in like[:-1]]), axis=1)
