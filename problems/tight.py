"""Tight semi-NMF: the narrow cone that fits signed data best."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from manifolds import SphereTangentChart
from manifolds.sphere import sphere_log
from rmu.core.checks import Array
from rmu.core.protocols import HasSearchScale, HasSearchSteps
from rmu.engine.blocks import Block
from rmu.engine.inputs import as_samples
from rmu.engine.least_squares import unit_components

from .factorization import FactorizationProblem
from .templates import TemplateProblem
from .widths import narrowed


class TightSemiNMFProblem(FactorizationProblem, HasSearchSteps, HasSearchScale):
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
        samples = as_samples(data, "data", "column")
        self.on_sphere = TemplateProblem(samples, rank, bound, measure)
        if not 1e-153 < samples.unit * np.sqrt(samples.count) < 1e154:
            raise ValueError("data has values too large or too small to square; rescale it")
        self.search_scale = samples.unit**2
        self.cost_scale = samples.count * self.search_scale
        super().__init__(SphereTangentChart(samples.mean_direction, rank), nonnegative=False)
        self.has_inequalities = self.on_sphere.has_inequalities

    def initial_point(self) -> Array:
        """Return samples each farthest from the centre and those before, contracted to fit."""
        chosen = self.manifold.center[None]

        def remoteness(block: Block) -> Array:
            return -block.project(chosen).max(axis=0)

        for _ in range(self.manifold.shape[1]):
            farthest = self.on_sphere.samples.best(remoteness)
            chosen = np.vstack([chosen, farthest / np.linalg.norm(farthest)])
        return self.contract(self.chart_point(chosen[1:].T))

    def chart_point(self, templates: Array) -> Array:
        """Return the point for some columns of any length. A zero column becomes the centre."""
        center = self.manifold.center[:, None]
        directions = np.where(templates.any(axis=0), unit_components(templates.T)[0].T, center)
        return self.manifold.retraction(0.0, sphere_log(center, directions))

    def contract(self, point: Array) -> Array:
        """Shrink a point by factors of 0.99 until it is first within the bound."""
        lengths = np.sqrt(np.diag(inner := point.T @ point))
        width = self.on_sphere.width
        factors = 0.99 ** np.arange(64)[:, None]
        while factors[0, 0] > 1e-12:
            # WᵀW for 64 factors at once, from VᵀV alone.
            cosines, sincs = np.cos(factors * lengths), factors * np.sinc(factors * lengths / np.pi)
            grams = (
                cosines[:, None] * cosines[..., None] + sincs[:, None] * sincs[..., None] * inner
            )
            for factor in factors[width.of_gram(grams) <= width.bound, 0]:
                if self.inequality_values(factor * point).max(initial=0) <= 0:
                    return factor * point
            factors = factors * 0.99**64
        return np.zeros_like(point)

    def restore(self, point: Array) -> Array:
        """Move onto the bound by Gauss–Newton steps or, where they fail, by contraction."""
        point = narrowed(self, point)
        return (
            point if self.inequality_values(point).max(initial=0) < 1e-11 else self.contract(point)
        )

    def width(self, point: Array) -> float:
        """Return the angle or the area of a point's templates."""
        templates = self.manifold.to_sphere(point)
        return float(self.on_sphere.width.of_gram(templates.T @ templates))

    def inequality_values(self, point: Array) -> Array:
        return self.on_sphere.inequality_values(self.manifold.to_sphere(point))

    def inequality_gradients(self, point: Array, weights: Array) -> Any:
        gradients = self.on_sphere.inequality_gradients(self.manifold.to_sphere(point), weights)
        return self.manifold.pull_back(point, gradients)

    def alternating_step(self, point: Array) -> Array:
        """Return the best templates for the present coefficients, contracted to fit."""
        best = self.on_sphere.unconstrained_step(self.manifold.to_sphere(point))
        return self.contract(self.chart_point(best))

    def search_steps(self, point: Array, step: float, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the published trial points: two search steps, then a poll in both signs."""
        yield self.alternating_step(point)
        features, rank = point.shape

        def dilation() -> Array:
            rotation = _orthonormal(rng.standard_normal((rank, rank)))
            return point @ (rotation * (1 + step * rng.random(rank))) @ rotation.T

        yield dilation()
        # Directions orthogonal to the templates and the centre, with no basis for all the rest.
        taken = np.column_stack([self.manifold.center, point])
        count = max(min(rank, features - rank - 1), 0)
        fresh = _orthonormal(np.hstack([taken, rng.standard_normal((features, count))]))[
            :, rank + 1 :
        ]
        mixing = _orthonormal(rng.standard_normal((rank, rank)))[:count]
        dilated, poll = dilation(), (fresh * (step * rng.random(count))) @ mixing
        yield dilated + poll
        yield dilated - poll

    def _value(self, point: Array) -> float:
        return self.on_sphere.cost(self.manifold.to_sphere(point)) * self.cost_scale

    def _gradient(self, point: Array) -> Array:
        gradient = self.on_sphere.euclidean_gradient(self.manifold.to_sphere(point))
        return self.manifold.pull_back(point, gradient) * self.cost_scale

    def _factors(self, point: Array) -> tuple[Array, Array]:
        return self.on_sphere.factors(self.manifold.to_sphere(point))


def _orthonormal(matrix: Array) -> Array:
    """Return the Q of a QR factorization, uniformly distributed if the matrix is Gaussian."""
    q, r = np.linalg.qr(matrix)
    return q * np.where(np.diag(r) < 0, -1.0, 1.0)
