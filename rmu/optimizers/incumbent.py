"""The best point so far, for the methods whose iterates break constraints."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.points import FEASIBLE, violation
from rmu.core.protocols import HasRestoration, specially
from rmu.core.restoration import restore_within
from rmu.core.trees import Array

from .state import Candidate
from .task import NotFiniteError, Task

_SHARE = 0.3  # Of the iterations or gradients: the products that may go on the record alone.


class Incumbent:
    """Moves iterates onto the feasible set, keeps the best, and tests it.

    Args:
        task: The run's task.
        point: The start.
        norms: Those of the constraints near it, by block.
        tolerance: The KKT residual at which a point is optimal.

    Attributes:
        best: The lowest feasible point so far or, with none, the least infeasible.
        restores_quickly: Whether the problem has its own restoration, worth using at every report.
        outdone: Whether the last point was optimal, but only locally: the best is lower.
    """

    def __init__(self, task: Task, point: Any, norms: dict[Any, Array], tolerance: float) -> None:
        self._task, self._strict, self._tolerance = task, task.strict, tolerance
        self.restores_quickly, self.outdone = bool(specially(task.problem, HasRestoration)), False
        self._spent = 0
        self._strict.constraints.values(point)  # They learn their sizes from the first values.
        self.adopt(norms)
        self.best = self._candidate(point, None)

    def adopt(self, norms: dict[Any, Array]) -> None:
        """Share a method's new measurement with the constraints by which points are judged."""
        if ours := self._strict.constraints:
            ours.norms = ours.join(norms)

    def note(self, point: Any, weights: dict[Any, Array], work: int) -> None:
        """Offer a point for the record, if restoring it costs little beside the `work` so far."""
        credit = int(_SHARE * work) - self._spent
        if credit >= (5 if self._strict.constraints else 2) or self.restores_quickly:
            before = self._strict.constraints.products
            self.offer(point, weights, most=credit)
            self._spent += 1 + self._strict.constraints.products - before

    def offer(self, point: Any, weights: dict[Any, Array], most: int = 1000) -> None:
        """Restore a point, and keep it if it is the best."""
        self._keep(self._candidate(self._restore(point, None, most), weights))

    def verify(self, point: Any, weights: dict[Any, Array], stalled: bool) -> None:
        """Restore a point that seems optimal, test it, and keep it unless the best is lower."""
        constraints = self._strict.constraints
        held = constraints.join(weights) > 0 if constraints else None
        candidate = self._candidate(self._restore(point, held, 1000), weights)
        if held is not None and not candidate.feasible:  # More are active than can be.
            candidate = self._candidate(self._restore(point, None, 1000), weights)
        candidate.stalled = stalled
        candidate.optimal = candidate.feasible and self._passes(candidate)
        best, margin = self.best, self._margin(candidate)
        self.outdone = candidate.optimal and best.feasible and best.cost < candidate.cost - margin
        if candidate.optimal and not self.outdone:
            self.best = candidate
        else:
            self._keep(replace(candidate, optimal=False))

    def report(self, iteration: int, stalled: bool) -> Candidate:
        """Return the state for the loop."""
        return replace(self.best, iteration=iteration, stalled=stalled or self.best.optimal)

    def _restore(self, point: Any, held: Array | None, most: int) -> Any:
        if self.restores_quickly:
            return self._task.problem.restore(point)
        return restore_within(self._strict.constraints, point, held=held, most=most)

    def _candidate(self, point: Any, weights: dict[Any, Array] | None) -> Candidate:
        task, constraints = self._task, self._strict.constraints
        costs, worst = task.costs(point), violation(task.problem, point, task.nonnegative)
        feasible = worst <= FEASIBLE
        if constraints:
            # In tiny units anything passes for feasible, and in huge ones nothing can.
            excess = np.abs(constraints.excess(constraints.values(point)))
            distance = (excess / constraints.norms).max(initial=0) / task.space.extent(point)
            rounded = distance <= 1e-15 and worst <= excess.max(initial=0)
            feasible = bool(rounded or (feasible and distance <= FEASIBLE))
        if not np.isfinite(costs).all():
            worst, feasible = np.inf, False
        return Candidate(
            point=point, costs=costs, violation=worst, feasible=feasible, weights=weights
        )

    def _keep(self, candidate: Candidate) -> None:
        best = self.best
        if candidate.feasible and best.feasible:
            # A tie within rounding goes to the later point, which is nearer to stationary.
            better = candidate.cost <= best.cost + 1e-13 * abs(best.cost)
        else:
            better = not best.feasible and (
                candidate.feasible or candidate.violation < best.violation
            )
        self.best = candidate if better else best

    def _passes(self, candidate: Candidate) -> bool:
        judge, constraints = self._task.judge, self._strict.constraints
        tolerance = self._tolerance
        if self._task.derivative_free:  # The search has passed its own test: this is but a veto.
            tolerance, candidate.stalled = np.sqrt(tolerance), True
        try:
            candidate.gradient = self._strict.gradient(candidate.point)
            weights = constraints.join(candidate.weights or {}) if constraints else None
            if judge.accepts(candidate, tolerance, weights):
                return True
            if (weights := judge.fit(candidate, weights, 50)) is None:
                return False
            candidate.weights = constraints.split(weights)
            return judge.accepts(candidate, tolerance, weights)
        except NotImplementedError:
            if not self._task.derivative_free:
                raise
            return not self._task.is_at_edge(candidate.point)
        except NotFiniteError:
            return False

    def _margin(self, candidate: Candidate) -> float:
        """Return how far below an optimal point the best may be, by its own tiny violation."""
        task, constraints, cost = self._task, self._strict.constraints, candidate.cost
        descent = min(abs(task.first_cost / task.scale - cost), 1.0)
        margin = self._tolerance * (abs(cost) + 1e-3 * descent) + 1e-14
        if constraints:
            excess = constraints.excess(constraints.values(self.best.point))
            margin += 2 * np.abs(constraints.join(candidate.weights or {})) @ np.abs(excess)
        return margin
