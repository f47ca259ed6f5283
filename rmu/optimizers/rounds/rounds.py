"""The method of multipliers, for every kind of term and every algorithm.

Each round minimises f + penalty, and then moves the multipliers (De Marchi, Jia, Kanzow and Mehlitz
2023). The steps are numbered as in docs/constraints.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, cast

import numpy as np

from rmu.core.checks import EPSILON, Array

from ..task import State, Task
from ..task.lookout import Lookout
from ..task.monitor import Monitor
from ..task.solver import Solver
from ..task.verdict import Judge
from .incumbent import Incumbent
from .penalties import Quadratic
from .settings import RoundSettings, modelled_after, settings_for
from .subtask import Subtask
from .units import Units
from .zeros import can_sharpen, sharpened

_LOOSEST = 0.1  # A round's gradient must fall to this. Else one far from feasibility does nothing.
_EXCUSED = 10  # A stiffer penalty excuses no larger a gradient, or it would only ever stiffen.
_CARE = 0.1  # Of the usual gradient, where the rounds decide between local minima, as in k-means.
_STAGNANT = 0.9  # Of the last error: a round that ends above this has gained nothing.
_IDLE_ROUNDS = 5  # Such rounds in a row, with the solver stalled, after which an attempt ends.
_TRAPS = 1e2, 3e3, 1e5, 3e6  # By attempt: a pull in natural units that feasibility seldom needs.
_ASTRAY = 0.1  # Of the point's size: a violation that no sound round ends with.
_VIOLATED = 1e-7  # An error above this is no rounding.
_LONG = 0.25  # Of the run so far: the longest round, once that is more than `patience`.
_AMPLE = 1e-3  # Of the error that the verdict needs: below it, the penalty may soften.
_SURE = 0.2  # Of the tolerance. Under many constraints, a failed verdict costs dozens of steps.
_UNITS_DUE = 10  # Iterations before the first look for variables in unlike units.
_NOTED = 30  # Iterations before the history is first given a restored point.


class Ending(Enum):
    """How an attempt ended."""

    DONE = auto()  # At an optimum, or as near as rounding allows.
    RAN_AWAY = auto()  # The cost falls faster than the penalty grows, as a cubic does.
    TRAPPED = auto()  # At a local minimum that is infeasible, or above the best point.
    SLOW = auto()  # The Jacobian is ill-conditioned, as a discretised equation's is.
    MISLED = auto()  # By a cone's metric, to its boundary.


@dataclass(frozen=True)
class Round:
    """How a round ended.

    Attributes:
        state: The solver's, or None if it is to start afresh.
        error: The distance from feasibility and complementarity.
        solved: Whether the gradient became small, or the solver stalled.
        stagnant: Whether the error has hardly fallen.
        idle: The number of stagnant rounds in a row in which the solver stalled.
        slow: The number of rounds in a row, at this ρ, that have not lowered the error enough.
    """

    state: Any = None
    error: float = np.inf
    solved: bool = False
    stagnant: bool = False
    idle: int = 0
    slow: int = 0


def is_slow(this: Round, last: Round, floor: float, settings: RoundSettings) -> bool:
    """Say whether the error fell too little. Being cut short excuses that, as does a `floor`."""
    too_large = this.error > max(settings.progress * last.error, floor)
    return too_large and (this.solved or this.error > last.error)


def is_trapped(this: Round, stiffness: float, attempt: int) -> bool:
    """Say whether the iterate rests at an infeasible point, however hard the penalty pulls."""
    # Nearly dependent constraints need huge multipliers too, so each attempt waits longer.
    pulls_hard = stiffness * this.error > _TRAPS[min(attempt, len(_TRAPS) - 1)]
    rests = this.idle >= _IDLE_ROUNDS or (this.solved and this.stagnant and pulls_hard)
    return rests and this.error > _VIOLATED


def has_run_away(task: Task, start: Any, point: Any, first: Units, present: Units) -> bool:
    """Say whether the iterate has outgrown its units, and is far less feasible than the start."""
    size = task.space.extent(point)
    if size < present.size or present.suit(size):
        return False
    before, now = (first.excess(task.terms, x) for x in (start, point))
    return now > max(2 * before, _ASTRAY * size / first.size)


class Rounds:
    """Runs rounds on a task, and offers their points to the run's incumbent.

    Args:
        until: While a partition is chosen, says of a point that it will do. Such rounds are solved
            with more care, and no point is judged.

    Attributes:
        point: The latest iterate.
    """

    def __init__(
        self,
        solver: Solver,
        judge: Judge,
        task: Task,
        monitor: Monitor,
        incumbent: Incumbent,
        until: Callable[[Any], bool] | None,
    ) -> None:
        self._solver, self._judge, self._task, self._monitor = solver, judge, task, monitor
        self._incumbent, self._until = incumbent, until
        self._sharpens, self._units_due, self._noted = can_sharpen(task), _UNITS_DUE, 0
        self.point, self._sub = task.space.clip(incumbent.best.point), cast(Subtask, None)

    def run(self, start: Any, penalty: Quadratic, attempt: int) -> Ending:
        """Run rounds from a point, with nothing that earlier attempts have learnt."""
        self.point, self._first, last = start, penalty, Round()
        self._settings = settings_for(self._solver, self._task)
        due = modelled_after(self._solver, self._task)
        self._modelled = due == 0
        is_cheap = self._task.terms.are_few or self._sharpens
        self._lookout = Lookout(self._solver.aim, 1 if is_cheap else _SURE)
        while True:
            this = self._round(penalty, last)
            if has_run_away(self._task, start, self.point, self._first.units, penalty.units):
                return Ending.RAN_AWAY
            if ending := self._ending(this, is_trapped(this, penalty.stiffness, attempt)):
                return ending
            if 0 < due <= self._monitor.iteration:
                return Ending.SLOW
            penalty, last = self._refitted(*self._next(penalty, this, last), last)

    def iterate(self) -> tuple[Any, Any]:
        """Return the latest point, with its zeros if they come cheaply, and its multipliers."""
        if self._sub is None:
            return self.point, None
        terms, weights = self._task.terms, self._multipliers()[0]
        if not self._sharpens:
            return self.point, weights
        units = self._sub.penalty.units
        point, slopes = sharpened(self._task, self.point, terms.join(weights), units, placed=True)
        return point, terms.split(slopes)

    def _round(self, penalty: Quadratic, last: Round) -> Round:
        """Step 1. Minimise the cost plus the penalty, until the gradient is at most ηρe."""
        solver, monitor, settings = self._solver, self._monitor, self._settings
        self._sub = sub = Subtask(self._task, penalty, self.point, self._modelled)
        if last.state is None:
            state = solver.init(sub.task, self.point)
        else:
            state = replace(solver.resume(sub.task, last.state), iteration=0, stalled=False)
        stiffness = penalty.stiffness if self._modelled else min(penalty.stiffness, _EXCUSED)
        care = _CARE if self._until else 1.0

        def is_solved(state: State) -> bool:
            enough = care * min(settings.accuracy * stiffness * sub.error(state.point), _LOOSEST)
            return state.stalled or solver.steepness(sub.task, state) <= enough

        def is_over(state: State) -> bool:
            self.point = state.point
            # An ill-conditioned round gains more by new multipliers and units than by going on.
            long = state.iteration >= max(settings.patience, _LONG * monitor.iteration)
            # A cubic cost would overflow before a round that runs away had ended.
            misfit = not penalty.units.suit(sub.task.space.extent(state.point))
            return (
                long or misfit or is_solved(state) or self._lookout.is_due(*self._progress(state))
            )

        state = solver.descend_until(is_over, sub.task, state, monitor)
        stagnant = (error := sub.error(state.point)) >= _STAGNANT * last.error
        idle = last.idle + 1 if stagnant and state.stalled else 0
        return Round(state, error, is_solved(state), stagnant, idle)

    def _next(self, penalty: Quadratic, this: Round, last: Round) -> tuple[Quadratic, Round]:
        """Step 2. Move the multipliers, and stiffen the penalty if the error falls too slowly."""
        task, point, settings = self._task, self.point, self._settings
        if not (this.solved or penalty.units.suit(task.space.extent(point))):
            return penalty, this  # Cut short by stale units, so its multipliers mean nothing.
        # An error well below what the verdict needs is no reason to stiffen.
        needed = self._lookout.threshold(self._progress(this.state)[1]) / self._sub.task.scale
        slow = last.slow + 1 if is_slow(this, last, max(needed / 10, EPSILON), settings) else 0
        grows = slow >= (settings.grace if penalty.stiffness > 1 else 1)
        penalty = penalty.updated(
            task.terms.values(point), settings.growth if grows else 1.0, this.solved
        )
        # Too stiff a penalty makes steps creep along curved constraints, and magnifies rounding.
        creeps = not (this.solved or grows) and this.state.iteration >= settings.patience
        if self._modelled and (creeps or this.error < _AMPLE * needed):
            softer = max(penalty.stiffness / settings.growth**2, self._first.stiffness)
            penalty = replace(penalty, stiffness=softer)
        if slow and self._sharpens:
            weights = sharpened(task, point, penalty.weights, penalty.units)[1]
            penalty = replace(penalty, weights=weights)
        return penalty, replace(this, slow=0 if grows else slow)

    def _refitted(self, penalty: Quadratic, this: Round, last: Round) -> tuple[Quadratic, Round]:
        """Keep the penalty's units fit for the point."""
        task, point, derivative_free = self._task, self.point, self._solver.derivative_free
        if self._has_new_units(this):  # What the old ones made of ρ and of the memory is void.
            penalty = replace(penalty, stiffness=self._first.stiffness)
            units, this = Units.near(task, point, derivative_free), replace(this, state=None)
        else:
            units = penalty.units.renewed(task, point, derivative_free, this.idle == 1)
        widening = units.size / penalty.units.size
        if task.terms.nonsmooth and widening > 1 and this.error > last.error:
            # Smoothing that widens with the point would let an ill-conditioned fit grow for ever.
            penalty = replace(penalty, stiffness=penalty.stiffness * widening)
        self._incumbent.norms = task.terms.split(units.norms)
        return replace(penalty, units=units), this

    def _ending(self, this: Round, trapped: bool) -> Ending | None:
        """Steps 3 and 4. Have the point judged if it may be optimal, and say how that ends."""
        incumbent, stuck = self._incumbent, this.idle >= _IDLE_ROUNDS
        settled = this.idle and this.error <= _VIOLATED
        if self._until:
            if trapped or stuck or self._until(self.point):
                incumbent.offer(*self.iterate())
                return Ending.TRAPPED if trapped and not incumbent.best.feasible else Ending.DONE
        elif settled or self._lookout.is_due(*self._progress(this.state)):
            if ending := self._verified(this):
                return ending
        elif self._monitor.iteration >= 2 * self._noted + _NOTED:  # It gets a tenth of the work.
            self._noted = self._monitor.iteration
            incumbent.offer(*self.iterate(), most=self._noted // 10)
        return Ending.TRAPPED if trapped else Ending.DONE if stuck else None

    def _verified(self, this: Round) -> Ending | None:
        incumbent, solver = self._incumbent, self._solver
        before = incumbent.best.verdict.residual if incumbent.is_optimal else np.inf
        settled = this.solved and this.error <= solver.tolerance
        held = {} if self._sharpens else self._multipliers()[1]
        verdict, outdone = incumbent.verify(*self.iterate(), held, solver.aim, settled)
        if outdone:  # A soft penalty has let the iterate out of a lower basin.
            return Ending.TRAPPED
        # A solver that aims beyond the tolerance goes on only while it halves the residual.
        if verdict.passes(solver.aim) or verdict.residual > before / 2:
            return Ending.DONE
        self._lookout.missed(*self._progress(this.state), verdict.residual)
        self._units_due = 0
        if verdict.lower is not None:
            self.point = verdict.lower
            return Ending.MISLED
        return None

    def _progress(self, state: State) -> tuple[float, float]:
        """Return the steepness that the point would have once restored, and its cost."""
        sub = self._sub
        steepness = max(self._solver.steepness(sub.task, state), sub.error(state.point))
        return steepness * sub.task.scale, state.cost * sub.task.scale

    def _has_new_units(self, this: Round) -> bool:
        """Look for variables of unlike sizes after a verdict or a stall, and ever more seldom."""
        iteration = self._monitor.iteration
        if iteration < self._units_due and this.idle != 1:
            return False
        self._units_due = 4 * iteration + _UNITS_DUE
        return self._judge.rescale(self.point, self._multipliers()[0], self._sub.task.scale)

    def _multipliers(self) -> tuple[dict[Any, Array], dict[Any, Array]]:
        """Return the penalty's estimate by block, and which values it holds at zero."""
        terms, values = self._task.terms, self._task.terms.values(self.point)
        weights = self._sub.penalty.multipliers(values)
        held = self._sub.effect(self.point).errors == values
        held[: terms.count] = weights[: terms.count] > 0
        return terms.split(weights), terms.split(held)
