"""The constraint engine, which gives any algorithm the constraints that it cannot keep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.clock import time_left
from rmu.core.trees import Array

from .infeasible import InfeasibleMethod
from .judge import aim, level_of
from .penalties import Penalty, penalised
from .state import Candidate, Solver
from .task import Task
from .units import Units

_SOFT = 0.3  # The first stiffness. A soft start lets the cost choose among the feasible regions.
_FIRM = 5.0  # The same for a search with no gradient, which cannot afford many rounds.
_CARE = 0.1  # The share of the usual tolerance, where the rounds decide between local minima.
_STIFFEST = 1e12
_LONGEST_ROUND = 200
_MOST_ESCAPES = 8


class PenaltyMethod(InfeasibleMethod):
    """Minimise the cost plus a penalty in rounds, and update the penalty between them.

    With `Quadratic` this is the augmented Lagrangian method. An iteration is the solver's, with
    the constraints' values added to each cost and one product with their Jacobian to each gradient.

    Args:
        solver: What minimises in each round.
        tolerance: The KKT residual at which the run has converged.
        penalty: The kind of penalty.
        relaxed: The task to work on, if not the run's. Its points must clip to the run's.
        until: If given, the method aims no further than a point of which this holds.
    """

    _subtask: Task  # The present round's, and the solver's state on it.
    _inner: Any
    _error: float  # The last round's, and the number of stalled rounds that have not lowered it.
    _idle: int
    _target: float  # The error, and the gradient, at which a point is worth testing.

    def __init__(
        self,
        solver: Solver,
        tolerance: float,
        penalty: type[Penalty],
        *,
        relaxed: Task | None = None,
        until: Callable[[Any], bool] | None = None,
    ) -> None:
        super().__init__(tolerance)
        self._solver, self._kind = solver, penalty
        self._relaxed, self._until = relaxed, until

    def init(self, task: Task, point: Any) -> Candidate:
        work = self._relaxed or task
        self._rng, self._escapes, self._over = np.random.default_rng(0), 0, False
        first = work.space.clip(point)
        self._set_up(task, point, work, first)
        self._begin(first, _FIRM if task.derivative_free else _SOFT)
        return self._incumbent.report(0, False)

    def advance(self, task: Task, state: Candidate, most: int) -> Candidate:
        iteration, goal, ended = state.iteration, state.iteration + most, False
        while iteration < goal and not ended:
            before = self._inner.iteration
            self._inner = self._solver.advance(self._subtask, self._inner, goal - iteration)
            iteration += self._inner.iteration - before
            ended = self._has_run_away() or self._end_round(iteration) or time_left() <= 0
        if self._incumbent.restores_quickly and not ended:
            self._incumbent.offer(*self._iterate())
        return self._incumbent.report(iteration, self._over)

    def _iterate(self) -> tuple[Any, dict[Any, Array]]:
        point = self._inner.point
        return point, self._in_task_units(self._penalty.slopes(self._distances(point)))

    def _has_run_away(self) -> bool:
        """Start afresh if the penalty fails to hold the point, or it has outgrown its units."""
        point, stiffness, units = self._inner.point, self._penalty.stiffness, self._units
        excess, size = self._excess(point) * units.size, self._task.space.extent(point)
        worse = excess > max(2 * self._first_excess, 0.01 * size)
        if worse and (size > 5 * units.size or excess > 100 * max(self._first_excess, size)):
            self._begin(self._origin, 10 * stiffness)
        elif not units.fit(size):
            collapsed = size < units.size and excess > max(0.03 * size, self._first_excess / 2)
            self._adopt(Units.near(self._task, point))
            self._begin(point, stiffness * (3 if collapsed else 1))
        else:
            return False
        self._over = stiffness > _STIFFEST or size > 1e100
        return True

    def _end_round(self, iteration: int) -> bool:
        """End the round if it is solved well enough, or has gone on too long."""
        inner, penalty = self._inner, self._penalty
        values = self._distances(inner.point)
        error = penalty.error(values)
        # The gradient must be small beside the change in the multipliers, and beside the error.
        # Were it only the first, a stiffer penalty would excuse a worse solution, and so on.
        tolerance = min(min(0.3 * penalty.stiffness, 3) * error, 0.1)
        tolerance = max(tolerance * (1 if self._until is None else _CARE), self._target)
        solved = inner.stalled or self._solver.has_settled(self._subtask, inner, tolerance)
        if not solved and inner.iteration < max(_LONGEST_ROUND, iteration / 4):
            return False

        idle = error >= 0.9 * self._error
        slow = (solved or idle) and error > max(0.6 * self._error, self._target / 10)
        self._error, self._idle = error, self._idle + 1 if idle and inner.stalled else 0
        (point, weights), stuck = self._iterate(), self._idle >= 3
        # Nearly dependent constraints need huge multipliers too, so each escape waits longer.
        trapped = idle and solved and error > 1e-7
        trapped &= penalty.stiffness * error > min(100 * 30.0**self._escapes, 1e7)
        self._target = min(self._target, self._aim(point, error))
        self._next_round(point, penalty.updated(values, slow and penalty.stiffness < _STIFFEST))

        incumbent = self._incumbent
        if self._until is not None and (trapped or stuck or self._until(point)):
            incumbent.offer(point, weights)
            self._over = incumbent.best.feasible or not trapped
        elif solved and (stuck or max(error, tolerance) <= 3 * self._target):
            incumbent.verify(point, weights, stalled=inner.stalled)
            self._target, self._over = self._target / 3, self._idle >= 10 or self._target < 1e-18
        else:
            incumbent.note(point, weights, iteration)
        if (trapped or incumbent.outdone) and not (self._over or incumbent.best.optimal):
            self._escape(point, weights)
        return True

    def _aim(self, point: Any, error: float) -> float:
        """Return the tolerance that the test of optimality will ask for, once that is in sight."""
        task, units = self._task, self._units
        if error > 10 * self._tolerance or task.derivative_free:
            return np.inf
        cost, gradient = float(np.sum(task.costs(point))), task.gradient(point)
        level = level_of(cost, task.first_cost / task.scale, units.cost)
        return (
            self._tolerance / 2 * aim(task.space, point, level, gradient, units.cost / units.size)
        )

    def _escape(self, point: Any, weights: dict[Any, Array]) -> None:
        """Leave a local minimum of the penalty that is infeasible, or above the best point."""
        incumbent, space = self._incumbent, self._task.space
        incumbent.offer(point, weights)
        self._escapes, incumbent.outdone = self._escapes + 1, False
        if self._escapes > _MOST_ESCAPES:
            self._over = True
        elif incumbent.best.feasible:  # A stiff penalty makes it lower, so descent cannot return.
            self._begin(incumbent.best.point, 10.0**self._escapes)
        else:
            direction = space.random_direction(point, self._rng, inside=False)
            shaken = space.move(point, direction * (0.3 * self._escapes * space.size(point)))
            self._begin(shaken if np.isfinite(self._subtask.costs(shaken)).all() else point, 10.0)

    def _begin(self, point: Any, stiffness: float) -> None:
        """Start from a point with no multipliers, and with nothing that the solver has learnt."""
        equal = self._task.constraints.equal
        self._penalty = self._kind(equal, 0.0 * equal, stiffness)
        self._error, self._idle, self._target = np.inf, 0, self._tolerance / 2
        self._subtask = penalised(self._task, self._penalty, self._units)
        self._inner = self._solver.init(self._subtask, point)
        self._origin, self._first_excess = point, self._excess(point) * self._units.size

    def _next_round(self, point: Any, penalty: Penalty) -> None:
        if self._units.far_from(point):
            units = Units.near(self._task, point)
            if not units.like(self._units):
                self._adopt(units)
                self._begin(point, penalty.stiffness)
                return
            self._units = replace(self._units, origin=units.origin)
        self._penalty, self._subtask = penalty, penalised(self._task, penalty, self._units)
        inner = self._solver.resume(self._subtask, self._inner)
        self._inner = replace(inner, iteration=0, stalled=False)
