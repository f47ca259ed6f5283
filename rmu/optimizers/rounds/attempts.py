"""What the method of multipliers does when its rounds go astray: it begins again, stiffer."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.trees import Array, flatten, is_finite

from ..task import Task
from ..task.monitor import Monitor
from ..task.multipliers import fit
from ..task.solver import Solver
from ..task.verdict import Judge
from .incumbent import Incumbent
from .penalties import Quadratic
from .rounds import Ending, Rounds
from .settings import settings_for
from .units import Units
from .zeros import can_sharpen, sharpened

_ATTEMPTS = 9  # Each starts ten times stiffer than the last.
_SHAKE = 0.3  # Of the point's size, times the attempt's number.
_WARM = 1e-3  # A start whose KKT error in natural units is below this has found its basin.
_WARM_PENALTY = 10.0  # Firm enough to keep it there.
_WARM_PRODUCTS = 50


def in_rounds(
    solver: Solver, judge: Judge, task: Task, start: Any, monitor: Monitor, until: Any = None
) -> None:
    """Leave the best point with the monitor. The task's points must clip to the judge's."""
    terms, point = task.terms, task.space.clip(start)
    terms.check(point)
    units, rng = Units.near(task, point, solver.derivative_free), np.random.default_rng(0)
    incumbent = Incumbent(judge, start, terms.split(units.norms), solver.tolerance)
    rounds = Rounds(solver, judge, task, monitor, incumbent, until)
    with incumbent.reporting(monitor, None if until else terms, rounds.iterate):
        warm = None if until else _warm_weights(solver, task, incumbent, point, units)
        if incumbent.is_optimal and solver.aim == solver.tolerance:
            return
        for attempt in range(_ATTEMPTS):
            stiffness = settings_for(solver, task).penalty * 10.0**attempt
            penalty = solver.penalty_kind(terms, units, np.zeros(len(terms.equal)), stiffness)
            if attempt == 0 and warm is not None:
                penalty = replace(penalty, weights=warm, stiffness=max(stiffness, _WARM_PENALTY))
            if (ending := rounds.run(point, penalty, attempt)) is Ending.DONE:
                break
            if ending is Ending.RAN_AWAY:
                continue
            point = rounds.point
            if ending is Ending.SLOW:
                terms.adopt_rows()
            elif ending is Ending.TRAPPED:
                incumbent.offer(*rounds.iterate())
                if incumbent.best.feasible:
                    point = task.space.clip(incumbent.best.point)
                else:
                    point = _shaken(task, point, rng, attempt)
            units = Units.near(task, point, solver.derivative_free)


def _warm_weights(
    solver: Solver, task: Task, incumbent: Incumbent, point: Any, units: Units
) -> Array | None:
    """Return the multipliers of a start that is nearly optimal, and have it judged.

    With none, the first round would leave such a start, and perhaps its basin.
    """
    if solver.derivative_free or not incumbent.best.feasible:
        return None
    if can_sharpen(task):
        weights = sharpened(task, point, 0 * flatten(point), units)[1]
    else:
        weights = fit(task, point, units.norms, None, _WARM_PRODUCTS)
    steepness = task.steepness(point, task.lagrangian_gradient(point, weights) * (1 / units.cost))
    penalty = Quadratic(task.terms, units, weights, 1.0)
    if max(steepness, penalty.error(penalty.effect(task.terms.values(point)))) > _WARM:
        return None
    incumbent.verify(point, task.terms.split(weights), {}, solver.aim)
    return weights if solver.penalty_kind is Quadratic or incumbent.is_optimal else None


def _shaken(task: Task, point: Any, rng: np.random.Generator, attempt: int) -> Any:
    """Return a random point nearby: the way out where a violated constraint has no slope."""
    space = task.space
    direction = space.random_direction(point, rng, inside=False) * space.size(point)
    shaken = space.move(point, direction * (_SHAKE * (attempt + 1)))
    return shaken if is_finite([task.costs(shaken), task.terms.values(shaken)]) else point
