"""A run's budgets, history and callback. They may stop it, and do nothing else to it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from rmu.core.clock import Clock, current, paused

from .form import Counts
from .state import Candidate, State
from .task import Task


class Outcome(Enum):
    """Why a run ended."""

    CONVERGED = "Converged"
    STALLED = "Stopped: no step lowers the cost any further"
    NOT_FINITE = "Stopped at the last good point"
    UNBOUNDED = "Stopped: the point grows without end, so the cost may have no lower bound"
    ITERATIONS = "Stopped: max iterations reached"
    TIME = "Stopped: max time reached"
    EVALUATIONS = "Stopped: max cost evaluations reached"
    CALLBACK = "Stopped by the callback"


class Stop(Exception):
    """A budget is spent, or the callback has asked to stop."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome


@dataclass(frozen=True)
class Progress:
    """What a callback is told after each iteration. It returns True to stop the run.

    The point is the best feasible one so far or, until there is one, the least infeasible.
    """

    iteration: int
    time: float
    cost: float
    point: Any
    feasible: bool = True


def own_point(task: Task, state: State) -> Candidate:
    """Return the candidate of an algorithm whose iterates are all feasible."""
    return Candidate(state.point, state.cost * task.scale)


class Monitor:
    """Counts a run's iterations, and keeps what it would return.

    Args:
        clock: The run's, with its budget.
        counts: Its evaluations.
        limits: The most iterations, and the most evaluations of the cost.
        callback: The user's, or None.
        log: Called with each iteration's number and candidate, or None.

    Attributes:
        best: The candidate so far; None until the start has been evaluated.
        show: Gives the candidate after a step. The rounds put their own here.
        history: Rows of (iteration, seconds, cost, feasible).
    """

    best: Candidate
    show: Callable[[Task, State], Candidate]

    def __init__(
        self,
        clock: Clock,
        counts: Counts,
        limits: tuple[float, float],
        callback: Callable[[Progress], Any] | None = None,
        log: Callable[[int, Candidate], None] | None = None,
    ) -> None:
        self.clock, self._counts, self._callback, self._log = clock, counts, callback, log
        self._most_iterations, self._most_costs = limits
        self.iteration, self.show = 0, own_point
        self.history: list[tuple[int, float, float, bool]] = []

    def check(self) -> None:
        """Raise `Stop` if there is no budget for another iteration."""
        if self.iteration >= self._most_iterations:
            raise Stop(Outcome.ITERATIONS)
        if self.clock.elapsed >= self.clock.budget:
            raise Stop(Outcome.TIME)
        if self._counts.costs >= self._most_costs:
            raise Stop(Outcome.EVALUATIONS)

    def stride(self, pace: float) -> float:
        """Return how many iterations, of `pace` seconds each, may pass before the next report."""
        if self._callback or self._log:
            return 1
        moment = min(self.clock.budget - self.clock.elapsed, 0.25) / max(pace, 1e-9)
        left = self._most_iterations - self.iteration, self._most_costs - self._counts.costs
        return max(np.floor(min(moment, *left)), 1)

    def settle(self, best: Candidate) -> None:
        """Put a candidate in place of the last one, or note the start."""
        if not self.history and self._log:
            self._log(0, best)
        self.best, elapsed = best, self.history[-1][1] if self.history else 0.0
        self.history[-1:] = [(self.iteration, elapsed, best.cost, best.feasible)]

    def record(self, task: Task, state: State, steps: int = 1) -> None:
        """Note the state after some iterations. Raise `Stop` if the callback asks to."""
        self.best = best = self.show(task, state)
        self.iteration += steps
        self.history.append((self.iteration, self.clock.elapsed, best.cost, best.feasible))
        if self._log:
            self._log(self.iteration, best)
        if self._callback is not None:
            with paused():
                now = *self.history[-1][:2], best.cost, copy.deepcopy(best.point), best.feasible
                stops = self._callback(Progress(*now))
            (current() or self.clock).callbacks += 1
            if stops:
                raise Stop(Outcome.CALLBACK)
