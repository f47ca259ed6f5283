"""The inside of a polytope {x > 0, Ax = 1} with Fisher's metric, which two manifolds share."""

import abc

import numpy as np

from rmu.core.checks import Array
from rmu.core.protocols import LEAST_ENTRY, HasFisherMetric, KnowsViolation

from .base import ArrayManifold


class FisherManifold(ArrayManifold, HasFisherMetric, KnowsViolation):
    """Positive arrays with fixed sums, and the metric Σ ξη/x.

    In the coordinates 2√x that metric is Euclidean, and a step that crosses the boundary is
    reflected. The retraction and the transport work there.
    """

    _summed: tuple[int, ...]

    @abc.abstractmethod
    def normalize(self, array: Array) -> Array:
        """Rescale a nonnegative array onto the manifold, with no entry much below the least."""

    @abc.abstractmethod
    def reduced(self, point: Array, costs: Array) -> Array:
        """Return the r = costs − Aᵀλ for which x ⊙ r is tangent."""

    @abc.abstractmethod
    def slacks(self, costs: Array) -> Array:
        """Return the costs − Aᵀλ ≥ 0 that is zero on a vertex of least linear cost."""

    def violation(self, point: Array) -> float:
        """Return the most by which an entry is negative, or a sum is not 1."""
        errors = (np.abs(point.sum(axis=axis) - 1).max() for axis in self._summed)
        return float(max(*errors, -point.min()))

    @property
    def typical_dist(self) -> float:
        return np.pi * np.sqrt(np.prod(self.shape[1:]))

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        return np.sum(tangent_vector_a * tangent_vector_b / self._inside(point))

    def projection(self, point: Array, vector: Array) -> Array:
        return self.euclidean_to_riemannian_gradient(point, vector / self._inside(point))

    def euclidean_to_riemannian_gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        point = self._inside(point)
        return point * self.reduced(point, euclidean_gradient)

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        point = self._inside(point)
        bending = self.reduced(point, euclidean_gradient) * tangent_vector / (2 * point)
        return self.euclidean_to_riemannian_gradient(point, euclidean_hessian + bending)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        point = self._inside(point)
        return self.normalize((point + tangent_vector / 2) ** 2 / point)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        stretch = np.sqrt(self._inside(point_b) / self._inside(point_a))
        return self.projection(point_b, tangent_vector_a * stretch)

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        return self.normalize((np.sqrt(point_a) + np.sqrt(point_b)) ** 2)

    def random_point(self, rng: np.random.Generator | None = None) -> Array:
        """Rescale exponential draws, which on a simplex gives the uniform distribution."""
        return self.normalize(self._noise(rng) ** 2 + self._noise(rng) ** 2)

    def random_tangent_vector(self, point: Array, rng: np.random.Generator | None = None) -> Array:
        vector = self.projection(point, self._noise(rng) * np.sqrt(self._inside(point)))
        return vector / self.norm(point, vector) if self.dim else 0 * vector

    def _inside(self, point: Array) -> Array:
        return np.maximum(point, LEAST_ENTRY)
