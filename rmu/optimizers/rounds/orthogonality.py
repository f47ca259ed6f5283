"""Signs together with orthogonal columns, which leave each row one positive entry.

The feasible set falls into a piece for each partition of the rows. A relaxed problem chooses the
piece, and descent within it then needs no penalty.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmu.core.clock import out_of_time
from rmu.core.memo import LastCall
from rmu.core.points import FEASIBLE
from rmu.core.spaces import PartitionSpace, ProductSpace, Space
from rmu.core.spaces.stiefel import UnitColumnSpace
from rmu.core.trees import Array, Vectors, flatten, ratio, tree_map

from ..task import Task
from ..task.form import Block
from ..task.terms import Terms
from .restoration import FEW_STEPS, restored

_DECIDED = 0.03  # Of a column's length: the most by which rounding may move it.
_STEADY = 0.15  # The same, once three rounds have rounded to the same partition.
_RECALLED = 0.7  # Of a row's doubts, from one round to the next.


def partitioned(task: Task) -> list[int]:
    """Return the indices of the factors that are nonnegative Stiefel manifolds."""
    return [i for i, f in enumerate(task.space.factors) if isinstance(f, PartitionSpace)]


class Choice:
    """Follows the relaxed points round by round, and keeps the doubts that they leave."""

    def __init__(self, task: Task) -> None:
        self._task, self._space, self._indices = task, task.space, partitioned(task)
        self._supports: list[Array] = []
        self._doubts: dict[int, Any] = dict.fromkeys(self._indices, 0.0)

    def is_made(self, point: Any) -> bool:
        """Say whether rounding moves a point little, or a bit more but as in the last rounds."""
        parts, move, supports = self._space.parts(point), 0.0, []
        for index in self._indices:
            x, rounded = parts[index], self._space.factors[index].clip(parts[index])
            move = max(move, np.linalg.norm(x - rounded, axis=-2).max())
            supports.append(rounded > 0)
            shares = ratio(np.maximum(x, 0), x.max(axis=-1, keepdims=True))
            self._doubts[index] = _RECALLED * self._doubts[index] + shares
        self._supports = [*self._supports[-2:], flatten(supports)]
        steady = len(self._supports) == 3 and not np.ptp(self._supports, axis=0).any()
        return bool(move <= (_STEADY if steady else _DECIDED))

    def revised(self, point: Any) -> Any:
        """Move single rows to the columns that they leant towards, wherever that lowers the cost.

        A stiff penalty holds a row where it is. The search ends when trials have failed for
        a third as many evaluations as the run has made.
        """
        task, patience = self._task, self._task.counts.gradients // 3
        cost = task.whole_cost(point) if self._is_feasible(point) else -np.inf
        norms = task.terms.norms(point) if task.terms else None
        for index in self._indices:
            failures, tried = 0, set()
            while failures < patience and np.isfinite(cost) and not out_of_time(0):
                doubts = self._doubts[index] * (self._space.parts(point)[index] == 0)
                order = (i for i in np.argsort(-doubts, axis=None) if i not in tried)
                if (entry := next(order, None)) is None or doubts.flat[entry] == 0:
                    break
                trial = restored(
                    task, self._moved(point, index, entry), norms=norms, most=FEW_STEPS
                )
                tried.add(entry)
                failures += 1
                if self._is_feasible(trial) and (lower := task.whole_cost(trial)) < cost:
                    point, cost, failures, tried = trial, lower, 0, set()
        return point

    def _moved(self, point: Any, index: int, entry: int) -> Any:
        parts = self._space.parts(point)
        x = parts[index].copy()
        *layer, row, column = np.unravel_index(entry, x.shape)
        matrix = x[*layer]
        matrix[row], matrix[row, column] = 0, np.count_nonzero(matrix[:, column]) ** -0.5
        parts[index] = self._space.factors[index].clip(x)
        return self._space.join(parts)

    def _is_feasible(self, point: Any) -> bool:
        return self._task.violation(point) <= FEASIBLE


def lifted(task: Task, indices: list[int], start: Any) -> Task:
    """Return a relaxed task whose iterates keep their signs, as multiplicative updates need.

    Nonnegative unit columns Y are orthogonal just when ‖Y1‖² = k (Jiang, Meng, Wen and Chen). The
    cost is taken at the polar factor of Y, since off the manifold it may reward equal columns.
    """
    original = task.space
    factors = [
        UnitColumnSpace(factor.manifold) if index in indices else factor
        for index, factor in enumerate(original.factors)
    ]
    is_product = isinstance(original, ProductSpace)
    space = ProductSpace(original.manifold, factors) if is_product else factors[0]

    @LastCall
    def polar(point: Any) -> tuple[Any, dict[int, Callable[[Array], Array]]]:
        parts, pull_backs = space.parts(point), {}
        for index in indices:
            parts[index], pull_backs[index] = _polar(parts[index])
        return space.join(parts), pull_backs

    def gradient(point: Any, pull: Any = None) -> Any:
        image, pull_backs = polar(point)
        parts = space.parts(task.gradient(image))
        for index, pull_back in pull_backs.items():
            columns = space.parts(point)[index]
            parts[index] = factors[index].gradient(columns, pull_back(parts[index]))
        own = Vectors(parts) if is_product else parts[0]
        return own if pull is None else own + space.gradient(point, pull)

    overlaps = {("overlap", index): _overlap(space, index, start) for index in indices}
    terms = Terms(task.form, space, start, overlaps)
    return task.subproblem(
        space=space, terms=terms, costs=lambda x: task.costs(polar(x)[0]), gradient=gradient
    )


def _polar(columns: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return X = Y(YᵀY)^(-1/2), and the map from a tangent gradient at X to the gradient at Y."""
    squares, basis = np.linalg.eigh(columns.mT @ columns)
    roots = np.sqrt(np.where(squares > 1e-10, squares, np.nan))[..., None, :]
    inverse = (basis / roots) @ basis.mT
    factor = columns @ inverse

    def pull_back(gradient: Array) -> Array:
        skew = factor.mT @ gradient
        turn = basis @ (2 * (basis.mT @ skew @ basis) / (roots + roots.mT)) @ basis.mT
        return gradient @ inverse + factor @ (turn - skew @ inverse)

    return factor, pull_back


def _overlap(space: Space, index: int, start: Any) -> Block:
    """Return the constraints (‖Y1‖² − k)/2 ≤ 0 on a factor."""
    count = space.parts(start)[index].shape[-1]

    def values(point: Any) -> Array:
        return np.ravel(np.square(space.parts(point)[index].sum(axis=-1)).sum(axis=-1) - count) / 2

    def gradient(point: Any, weights: Array) -> Array:
        parts, columns = space.parts(tree_map(np.zeros_like, point)), space.parts(point)[index]
        others = columns.sum(axis=-1, keepdims=True) - columns
        parts[index] = weights.reshape(*columns.shape[:-2], 1, 1) * others
        return flatten(parts)

    return Block(
        values, lambda x, rows: np.array([gradient(x, w) for w in rows]), norms=lambda: count
    )
