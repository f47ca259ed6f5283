"""The inside of Birkhoff's polytope, with Fisher's metric (Douik and Hassibi, 2019)."""

from typing import NoReturn

import numpy as np

from rmu.core.checks import EPSILON, Array, whole_number
from rmu.core.protocols import LEAST_ENTRY

from .fisher import FisherManifold

_MOST_SCALINGS = 200  # Each may change an entry by a factor of about e.
_RIDGE = 1e-13  # Of a Laplacian's diagonal: above its rounding, so that it can be inverted.


class DoublyStochastic(FisherManifold):
    """Positive square matrices whose rows and columns each sum to 1, with the metric Σ ξη/x.

    There is no closed form for `exp`, `log` or `dist`. A projection solves n equations.

    Args:
        n: Points have shape (n, n).
    """

    _summed = (0, 1)

    def __init__(self, n: int) -> None:
        n = whole_number(n, "n")
        self.shape = (n, n)
        super().__init__(f"Doubly stochastic matrices of shape {self.shape}", (n - 1) ** 2)

    def normalize(self, array: Array) -> Array:
        """Scale the rows and columns by Newton's method. Sinkhorn's crawls near the boundary."""
        point = np.maximum(array, LEAST_ENTRY)
        for _ in range(_MOST_SCALINGS):
            point = point / point.sum(axis=1, keepdims=True)
            point = point / point.sum(axis=0)
            point = np.maximum(point / point.sum(axis=1, keepdims=True), LEAST_ENTRY)
            error = np.abs(lack := 1 - point.sum(axis=0)).max()
            if not error > 2 * EPSILON * (1 + np.sqrt(len(point))):
                return point
            point = point * np.exp(_potentials(point, lack, error))
        # Round what is left, as Altschuler, Weed and Rigollet (2017) do.
        point = point / np.maximum(point.sum(axis=1, keepdims=True), 1)
        point = point / np.maximum(point.sum(axis=0), 1)
        rows, columns = (self._inside(1 - point.sum(axis=axis)) for axis in (1, 0))
        return point + np.outer(rows, columns) / max(rows.sum(), columns.sum())

    def reduced(self, point: Array, costs: Array) -> Array:
        def centred(values: Array) -> Array:
            # Near a vertex, the small entries would be lost in the rounding of the large one.
            values = values - np.take_along_axis(values, point.argmax(axis=1)[:, None], axis=1)
            return values - (point * values).sum(axis=1, keepdims=True)

        costs = centred(costs)
        return centred(costs - _potentials(point, (point * costs).sum(axis=0), LEAST_ENTRY))

    def slacks(self, costs: Array) -> Array:
        """Solve the assignment problem, and find its duals as shortest paths (Bellman and Ford)."""
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(costs)
        costs, paths = costs - costs[rows, columns][:, None], np.zeros(len(costs))
        for _ in rows:
            paths, before = (paths[columns, None] + costs).min(axis=0), paths
            if np.array_equal(paths, before):
                break
        return np.maximum(paths[columns, None] + costs - paths, 0)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        self._refuse("exp")

    def log(self, point_a: Array, point_b: Array) -> Array:
        self._refuse("log")

    def dist(self, point_a: Array, point_b: Array) -> float:
        self._refuse("dist")

    def _refuse(self, method: str) -> NoReturn:
        raise NotImplementedError(f"{self} has no closed form for '{method}'")


def _potentials(point: Array, sums: Array, damping: float) -> Array:
    """Solve (I − XᵀX)b = sums. That is a Laplacian, so its diagonal needs no subtraction."""
    weights = point.T @ point
    np.fill_diagonal(weights, 0)
    degrees = weights.sum(axis=0) * (1 + _RIDGE) + damping
    return np.linalg.solve(np.eye(len(point)) - weights / degrees[:, None], sums / degrees)
