"""A run in which every iterate is feasible: step until the verdict passes, or no step helps."""

from typing import Any

import numpy as np

from rmu.core.protocols import OnSimplex

from .lookout import Lookout
from .monitor import Monitor, own_point
from .solver import Solver
from .state import State
from .task import Task
from .verdict import Judge, Verdict

_UNITS_DUE = 100  # Iterations. A run that takes longer may have variables in unlike units.
_SADDLES_DUE = 16  # Iterations between looks for a saddle, which each cost about one of them.


class Descent:
    """One such run.

    Args:
        solver: The algorithm.
        judge: The run's.
        task: A task with no terms, in the problem's own units.
        monitor: The run's.
    """

    def __init__(self, solver: Solver, judge: Judge, task: Task, monitor: Monitor) -> None:
        self._solver, self._judge, self._whole, self._monitor = solver, judge, task, monitor
        self._lookout, self._units_due = Lookout(solver.aim), _UNITS_DUE
        self._simplex: Any = task.offer(OnSimplex)
        self._saddles_due, self._cost = _SADDLES_DUE, np.inf
        self._verdict: Verdict | None = None
        self._restart: Any = None

    def run(self, start: Any, tests_start: bool = True) -> None:
        """Leave the last point with the monitor, and the verdict on it if there is one."""
        solver, monitor, self._restart, again = self._solver, self._monitor, start, False
        while (point := self._restart) is not None:
            self._task = task = self._whole.in_natural_units(point)
            self._restart, state = None, solver.init(task, point)
            if again:  # It counts as an iteration, so that the budgets bound restarts too.
                monitor.check()
                monitor.record(task, state)
            else:
                monitor.settle(own_point(task, state))
            again = True
            if not (tests_start and self._is_over(state)):
                solver.descend_until(self._is_over, task, state, monitor)
        monitor.settle(monitor.best._replace(verdict=self._verdict))

    def _is_over(self, state: State) -> bool:
        """Say whether to stop, or to start again from `_restart`."""
        self._verdict = verdict = self._look(state)
        optimal = bool(verdict and verdict.passes(self._solver.aim))
        iteration = self._monitor.iteration
        if self._simplex is not None:
            self._restart = self._below_saddle(state, optimal)
        elif verdict and verdict.lower is not None:
            self._restart = verdict.lower
        elif not optimal and (state.stalled or iteration >= self._units_due):
            self._units_due = 4 * max(iteration, _UNITS_DUE)
            self._restart = state.point if self._judge.rescale(state.point) else None
        return optimal or state.stalled or self._restart is not None

    def _look(self, state: State) -> Verdict | None:
        """Return the verdict on a state, unless it has no chance."""
        solver, task, aim = self._solver, self._task, self._solver.aim
        cost = state.cost * task.scale
        if not state.stalled and (solver.derivative_free or (state.residual or 0) > aim):
            return None
        if task.form.own_residual is not None:
            return self._judge.own_verdict(state.point, cost, solver.tolerance)
        steepness = 0.0 if state.stalled else solver.steepness(task, state) * task.scale
        if not self._lookout.is_due(steepness, cost):
            return None
        verdict = self._judge.verdict(state.point, enough=aim, settled=state.stalled)
        if not state.stalled:
            self._lookout.missed(steepness, cost, verdict.residual)
        return verdict

    def _below_saddle(self, state: State, optimal: bool) -> Any:
        """Return a notably lower point, if the run on the simplex is at a saddle or nearing one."""
        problem, task, iteration = self._simplex, self._task, self._monitor.iteration
        if optimal:
            gain = self._solver.tolerance * abs(state.cost)
        elif state.gradient is not None and state.stalled:
            gain = task.rounding(state.cost)
        elif state.gradient is not None and iteration >= self._saddles_due and not problem.penalty:
            gain, self._cost = self._cost - state.cost, state.cost
            self._saddles_due = iteration + _SADDLES_DUE
        else:
            return None
        point = problem.leave_saddles(state.point)
        return point if np.sum(task.costs(point)) < state.cost - gain else None
