"""Tight semi-NMF: the narrow cone that fits signed data best."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from manifolds import SphereTangentChart
from manifolds.checks import Array, whole_number
from manifolds.karcher import descend_to_mean, log_sum_terms
from manifolds.sphere import sphere_log

from .blocks import Block
from .factorization import FactorizationProblem
from .least_squares import Cone, nnls, unit_components
from .memo import LastCall
from .samples import Samples, as_samples
from .widths import make_width


class TightSemiNMFProblem(FactorizationProblem):
    """Minimise ‖X − WH‖² over H ≥ 0 and signed unit columns W no wider than a bound.

    A point is V, on the `SphereTangentChart` at the samples' Karcher mean, with W = Exp(V). H is
    the exact nonnegative least-squares fit for W, so each cost is one pass over the data. The
    cost has a gradient everywhere but a Hessian only piecewise: that is found by differences.

    Args:
        data: X, of shape (m, n), dense or sparse. It is read at each iteration, never copied.
        rank: The number of columns of W.
        bound: The most that the width may be: in (0, π] for the angle, (0, 1] for the area.
        measure: "angle" is the largest between two columns; "area" is √det(WᵀW).
    """

    def __init__(self, data: Any, rank: int, bound: float, *, measure: str = "angle") -> None:
        rank = whole_number(rank, "rank")
        self._width = make_width(measure, bound, rank)
        self.measure, self.bound = measure, self._width.bound
        self._samples = samples = as_samples(data, "data", "column")
        samples.require_direction("data")
        self.cost_scale = self._total_square()
        self.search_scale = samples.unit**2
        self._sums = LastCall(self._sum)
        super().__init__(SphereTangentChart(mean_direction(samples), rank), nonnegative=False)
        self.has_inequalities = rank > 1

    def with_bound(self, bound: float) -> "TightSemiNMFProblem":
        """Return the same problem with another bound, without going over the data again."""
        other = copy.copy(self)
        other._width = make_width(self.measure, bound, self.manifold.shape[1])
        other.bound = other._width.bound
        return other

    def initial_point(self) -> Array:
        """Return samples each farthest from the centre and those before, contracted to fit."""
        chosen = self.manifold.center[None]
        for _ in range(self.manifold.shape[1]):
            farthest = self._samples.best(lambda block, c=chosen: -block.project(c).max(axis=0))
            chosen = np.vstack([chosen, farthest])
        return self.contract(self.chart_point(chosen[1:].T))

    def chart_point(self, templates: Array) -> Array:
        """Return the point for some columns of any length. A zero column becomes the centre."""
        center = self.manifold.center[:, None]
        directions = np.where(templates.any(axis=0), unit_components(templates.T)[0].T, center)
        return self.manifold.retraction(0.0, sphere_log(center, directions))

    def contract(self, point: Array) -> Array:
        """Shrink a point by factors of 0.99 until it is first within the bound."""
        lengths, inner = np.sqrt(np.diag(point.T @ point)), point.T @ point
        factors = 0.99 ** np.arange(64)[:, None]
        while factors[0, 0] > 1e-12:
            # WᵀW for 64 factors at once, from VᵀV alone.
            cosines, sincs = np.cos(factors * lengths), factors * np.sinc(factors * lengths / np.pi)
            grams = cosines[:, None] * cosines[..., None] + sincs[:, None] * sincs[..., None] * inner
            for factor in factors[self._width.of_gram(grams) <= self.bound, 0]:
                if self.inequality_values(factor * point).max(initial=0) <= 0:
                    return factor * point
            factors = factors * 0.99**64
        return np.zeros_like(point)

    def restore(self, point: Array) -> Array:
        """Move onto the bound by Gauss–Newton steps or, where they fail, by contraction."""
        point = super().restore(point)
        return point if self.inequality_values(point).max(initial=0) < 1e-11 else self.contract(point)

    def width(self, point: Array) -> float:
        """Return the angle or the area of a point's templates."""
        templates = self.manifold.to_sphere(point)
        return float(self._width.of_gram(templates.T @ templates))

    def inequality_values(self, point: Array) -> Array:
        return self._width.values(self.manifold.to_sphere(point))

    def inequality_gradients(self, point: Array, weights: Array) -> Any:
        gradients = self._width.gradients(self.manifold.to_sphere(point), weights)
        return self.manifold.pull_back(point, gradients)

    def search_steps(self, point: Array, step: float, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the published trial points in order: two search steps, then a poll in both signs."""
        _, moments, pull = self._sums(point)
        yield self.contract(self.chart_point(pull @ np.linalg.pinv(moments, hermitian=True)))
        features, rank = point.shape

        def dilation() -> Array:
            rotation = _orthonormal(rng.standard_normal((rank, rank)))
            return point @ (rotation * (1 + step * rng.random(rank))) @ rotation.T

        yield dilation()
        # Directions orthogonal to the templates and the centre, with no basis for all the rest.
        taken = np.column_stack([self.manifold.center, point])
        count = max(min(rank, features - rank - 1), 0)
        fresh = _orthonormal(np.hstack([taken, rng.standard_normal((features, count))]))[:, rank + 1 :]
        mixing = _orthonormal(rng.standard_normal((rank, rank)))[:count]
        dilated, poll = dilation(), (fresh * (step * rng.random(count))) @ mixing
        yield dilated + poll
        yield dilated - poll

    def _total_square(self) -> float:
        """Return ‖X‖², which is the cost of fitting nothing."""
        if not 1e-153 < self._samples.unit * np.sqrt(self._samples.count) < 1e154:
            raise ValueError("data has values too large or too small to square; rescale it")
        return self._samples.count * self._samples.unit**2

    def _sum(self, point: Array) -> tuple[float, Array, Array]:
        """Return ‖X − WH‖², HHᵀ and XHᵀ, each divided by ‖X‖²."""
        cone = Cone(self.manifold.to_sphere(point).T)
        norm = self._samples.unit * np.sqrt(self._samples.count)

        def sums(block: Block) -> tuple[float, Array, Array]:
            coefficients, explained = cone.project(block)
            shares = (block.lengths / norm) ** 2
            weighted = coefficients * shares
            return shares @ (1 - explained), weighted @ coefficients.T, block.combine(weighted).T

        return self._samples.sum(sums)

    def _value(self, point: Array) -> float:
        return float(self._sums(point)[0] * self.cost_scale)

    def _gradient(self, point: Array) -> Array:
        _, moments, pull = self._sums(point)
        gradient = 2 * (self.manifold.to_sphere(point) @ moments - pull)
        return self.manifold.pull_back(point, gradient) * self.cost_scale

    def _hessian(self, point: Array, direction: Array) -> Array:
        step = 1e-6 / (np.linalg.norm(direction) or 1.0)
        ahead, behind = point + step * direction, point - step * direction
        return (self._gradient(ahead) - self._gradient(behind)) / (2 * step)

    def _factors(self, point: Array) -> tuple[Array, Array]:
        templates = self.manifold.to_sphere(point)
        return templates, nnls(templates, self._samples)


def mean_direction(samples: Samples) -> Array:
    """Return the Karcher mean of the samples' directions."""

    def mean_log(center: Array) -> Array:
        def log_sum(block: Block) -> Array:
            weights, correction = log_sum_terms(center, block.project(center[None])[0])
            return block.combine(weights[None])[0] + correction

        return samples.sum(log_sum) / samples.count

    total = samples.sum(lambda block: block.combine(np.ones((1, len(block.lengths))))[0])
    return descend_to_mean(total / samples.count, mean_log, "data")


def _orthonormal(matrix: Array) -> Array:
    """Return the Q of a QR factorization, uniformly distributed if the matrix is Gaussian."""
    q, r = np.linalg.qr(matrix)
    return q * np.where(np.diag(r) < 0, -1.0, 1.0)
