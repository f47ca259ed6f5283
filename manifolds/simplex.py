"""Probability vectors, with Fisher's metric."""

import numpy as np

from rmu.core.checks import Array, whole_number
from rmu.core.protocols import LEAST_ENTRY

from .fisher import FisherManifold
from .sphere import sphere_angle, sphere_exp, sphere_log


class Simplex(FisherManifold):
    """Positive columns that each sum to 1, with the metric Σ ξη/x.

    The map x ↦ 2√x takes a column isometrically into a sphere of radius 2, which gives `exp`,
    `log` and `dist`. A geodesic is reflected at the boundary.

    Args:
        rows: The entries of a column.
        columns: Points have shape (rows, columns) or, given None, (rows,).
    """

    _summed = (0,)

    def __init__(self, rows: int, columns: int | None = None) -> None:
        rows = whole_number(rows, "rows")
        self.shape = (rows,) if columns is None else (rows, whole_number(columns, "columns"))
        super().__init__(f"Simplex of shape {self.shape}", (rows - 1) * int(columns or 1))

    def normalize(self, array: Array) -> Array:
        point = np.maximum(array / array.sum(axis=0), LEAST_ENTRY)
        return point / point.sum(axis=0)

    def reduced(self, point: Array, costs: Array) -> Array:
        return costs - _dot(point, costs)

    def slacks(self, costs: Array) -> Array:
        return costs - costs.min(axis=0)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        root = np.sqrt(self._inside(point))
        return self.normalize(sphere_exp(root, tangent_vector / (2 * root), _dot) ** 2)

    def log(self, point_a: Array, point_b: Array) -> Array:
        root = np.sqrt(self._inside(point_a))
        return 2 * root * sphere_log(root, np.sqrt(point_b), _dot)

    def dist(self, point_a: Array, point_b: Array) -> float:
        return 2 * float(np.linalg.norm(sphere_angle(np.sqrt(point_a), np.sqrt(point_b), _dot)))


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=0)
