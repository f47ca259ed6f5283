"""Second chances for an algorithm that would stop."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.protocols import HasGap, OnSimplex

from .equilibration import equilibrate
from .state import Method, State
from .task import NotFiniteError, Task


class Restarts:
    """Watches one run, for the moments at which to begin it again.

    Attributes:
        in_a_row: How often it has done so since it last found no reason to.
    """

    def __init__(self, choose: Callable[[Task], Method], method: Method) -> None:
        self._choose, self.method = choose, method
        self._due, self._cost, self.in_a_row = 16, np.inf, 0
        self._units_due, self._rescalings, self._rescaled_at = 200, 0, np.inf

    def __call__(self, task: Task, state: State, converged: bool) -> tuple[Task, State] | None:
        """Return a task and a state from which `method` is to go on, if there is a reason to."""
        if problem := task.offer(OnSimplex):
            gain = self._gain_needed(task, state, converged, problem.penalty == 0)
            if gain < np.inf:
                point = problem.leave_saddles(state.point)
                if np.sum(task.costs(point)) < state.cost - gain:
                    return self._afresh(task, point, state)
        if self._has_new_units(task, state, converged):
            return self._afresh(replace(task), state.point, state)  # A copy has a fresh judge.
        # After a long descent, what passed for rounding at the start may be all that is left.
        single = not (task.constraints or task.space.columns)
        unproven = state.stalled and (task.derivative_free or not converged)
        change = _change(task, state) if single and unproven and abs(state.cost) < 1e-4 else np.inf
        if change < 1e-4:
            return self._afresh(task.rescaled(change), state.point, state)
        self.in_a_row = 0
        return None

    def _has_new_units(self, task: Task, state: State, converged: bool) -> bool:
        """Look for variables so unlike in size that a residual may pass for small by mistake."""
        slow = state.iteration >= self._units_due and not task.constraints
        if not (converged or state.stalled or slow) or task.space.columns:
            return False
        # A cost with no floor outgrows one set of units after another, and falls with each.
        cost = state.cost * task.scale
        falling = converged and self._rescaled_at - cost > 1e-3 * abs(task.first_cost - cost)
        if self._rescalings >= 3 and not falling:
            return False
        self._units_due = 4 * max(state.iteration, 50)
        try:
            # Units that suit the cost may not suit the constraints, so there it takes more.
            changed = equilibrate(task, state.point, 1e4 if task.constraints else 300)
        except (NotImplementedError, NotFiniteError):
            return False
        if changed:
            self._rescalings, self._rescaled_at = self._rescalings + 1, cost
        return changed

    def _gain_needed(self, task: Task, state: State, converged: bool, is_convex: bool) -> float:
        """Return the fall in the cost that shows a run to be at a saddle, or nearing one."""
        if converged:
            return 1e-6 * abs(state.cost)
        if state.gradient is None:
            return np.inf
        if state.stalled:
            return 1e-15 * abs(state.cost)
        if state.iteration < self._due:
            return np.inf
        recent, self._cost = self._cost - state.cost, state.cost
        self._due = state.iteration + 16
        own = task.offer(HasGap) if is_convex else None
        return recent if own and own.optimality_gap(state.point) > 0 else np.inf

    def _afresh(self, task: Task, point: Any, state: State) -> tuple[Task, State]:
        self.method, self.in_a_row = self._choose(task), self.in_a_row + 1
        return task, replace(self.method.init(task, point), iteration=state.iteration)


def _change(task: Task, state: State) -> float:
    """Return the size of the costs a long step away, in some direction."""
    space, point = task.space, state.point
    direction = space.random_direction(point, np.random.default_rng(0), inside=False)
    away = task.costs(space.move(point, direction * space.size(point)))
    return float(abs(away) + abs(state.cost)) or 1.0
