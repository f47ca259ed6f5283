"""The quadratic programme of a step under a few linearised constraints."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from rmu.core.checks import Array
from rmu.core.spaces import Space
from rmu.core.trees import flatten

Limits = tuple[Array, Array] | None

_LEAST_RIDGE = 1e-10  # Of a row's own square. It lets rows be dependent; DAQP takes less for zero.
_EQUALITY = 5  # DAQP's code for such a row.


class Step(NamedTuple):
    """A subproblem's solution d, the multipliers λ of its rows, and Bd."""

    direction: Array
    weights: Array
    image: Array


@dataclass(frozen=True)
class Linearised:
    """The cost ⟨g, d⟩ + Σ dist(values + Jd, feasible)²/(2·ridge), on flat vectors.

    Attributes:
        gradient: g.
        rows: J.
        values: Each is feasible at zero and, unless `equal`, below it.
        equal: Which rows are equalities.
        ridge: For each row, or for all. Zero makes a row a constraint.
    """

    gradient: Array
    rows: Array
    values: Array
    equal: Array
    ridge: Any

    def solve(self, inverse: Callable[[Array], Array], limits: Limits) -> Step:
        """Minimise that plus ½⟨d, Bd⟩ within some limits on d, given B⁻¹ for a stack of rows.

        It works in the span of the rows, so it forms no matrix of the size of d.
        """
        soft = limits is None and isinstance(self.ridge, np.ndarray) and self.equal.all()
        if soft and (step := self._linear(inverse)) is not None:
            return step
        rows, upper, ridge = self.rows, -self.values, self.ridge + np.zeros(len(self.values))
        lower, count = np.where(self.equal, upper, -np.inf), len(upper)
        limits = limits or (np.empty(0), np.empty(0))
        bounded = np.flatnonzero(np.isfinite(limits[0]) | np.isfinite(limits[1]))
        if len(bounded):
            rows = np.concatenate([rows, bounded[:, None] == np.arange(rows.shape[1])])
            lower = np.append(lower, limits[0][bounded])
            upper = np.append(upper, limits[1][bounded])
            ridge = np.append(ridge, np.zeros(len(bounded)))
        solved = inverse(np.concatenate([self.gradient[None], rows]))
        products = rows @ solved.T
        squares = products.diagonal(1) + ridge
        scale = np.where(squares > 0, squares, 1.0) ** -0.5
        gram = products[:, 1:] * scale * scale[:, None]
        gram.flat[:: len(gram) + 1] = np.where(squares > 0, 1 + _LEAST_RIDGE, 1.0)
        sides = (lower + products[:, 0]) * scale, (upper + products[:, 0]) * scale
        weights = _solve_dual(gram, *sides) * scale
        direction = -solved[0] - weights @ solved[1:]

        # One step of refinement takes out the least ridge, and the cancellation in that sum.
        side = np.where(weights > 0, upper, lower)
        if len(held := np.flatnonzero(weights)):
            misses = (rows @ direction - ridge * weights - side)[held] * scale[held]
            change = np.linalg.solve(gram[held][:, held], misses) * scale[held]
            weights[held] += change
            direction -= change @ solved[1 + held]
        landed = held[held >= count]
        direction[bounded[landed - count]] = side[landed]
        return Step(direction, weights[:count], -self.gradient - weights @ rows)

    def _linear(self, inverse: Callable[[Array], Array]) -> Step | None:
        """Solve for equalities alone by one linear system, if the ridge makes that well posed."""
        solved = inverse(np.concatenate([self.gradient[None], self.rows]))
        products = self.rows @ solved.T
        if not (self.ridge > 100 * _LEAST_RIDGE * products.diagonal(1)).all():
            return None
        products.ravel()[1 :: len(products) + 2] += self.ridge
        weights = dgesv(products[:, 1:], self.values - products[:, 0])[2]
        return Step(
            -solved[0] - weights @ solved[1:], weights, -self.gradient - weights @ self.rows
        )


def flat_limits(space: Space, point: Any) -> Limits:
    """Return the least and the most that each entry of a step can be, unless nothing clips."""
    if not space.clips:
        return None
    lower, upper = space.limits(point)
    return flatten(lower), flatten(upper)


def _solve_dual(gram: Array, lower: Array, upper: Array) -> Array:
    """Return the λ with −Gλ between two sides, and on the side that its sign names."""
    if (equal := lower == upper).all():
        return -np.linalg.solve(gram, upper)
    if not (largest := max(lower.max(), -upper.min())) > 0:
        return np.zeros(len(gram))
    import daqp

    root = np.linalg.cholesky(gram)
    sides = (np.clip(side / largest, -1e30, 1e30) for side in (upper, lower))
    identity, sense = np.eye(len(gram)), (_EQUALITY * equal).astype(np.intc)
    options = {"primal_tol": 1e-13, "fval_bound": 1e100}
    _, _, status, info = daqp.solve(identity, np.zeros(len(gram)), root, *sides, sense, **options)
    if status < 0:
        raise np.linalg.LinAlgError("the subproblem could not be solved")
    return info["lam"] * largest
