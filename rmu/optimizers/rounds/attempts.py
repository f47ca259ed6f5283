"""What the method of multipliers does when its rounds go astray: it begins again, stiffer."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.trees import Array, flatten, is_finite

from ..task import Candidate, Task
from ..task.monitor import Monitor
from ..task.multipliers import fit
from ..task.verdict import Judge
from .incumbent import Incumbent
from .penalties import Quadratic
from .rounds import Ending, Method, Rounds
from .units import Units
from .zeros import can_sharpen, sharpened

_ATTEMPTS = 9  # Each starts ten times stiffer than the last.
_SHAKE = 0.3  # Of the point's size, times the attempt's number.
_WARM = 1e-3  # A start whose KKT error in natural units is below this has found its basin.
_WARM_PENALTY = 10.0  # Firm enough to keep it there.
_WARM_PRODUCTS = 50


def in_rounds(method: Method, judge: Judge, task: Task, start: Any, monitor: Monitor) -> Candidate:
    """Return the best point. If the monitor stops the run, leave that with it.

    Args:
        method: How the rounds go.
        judge: The run's, with the problem's task.
        task: The task to work on, whose points must clip to the problem's.
        start: A point of its manifold.
        monitor: The run's.
    """
    solver, terms, point = method.solver, task.terms, task.space.clip(start)
    terms.check(point)
    units, rng = Units.near(task, point, solver.derivative_free), np.random.default_rng(0)
    incumbent = Incumbent(judge, start, terms.split(units.norms), solver.tolerance)
    rounds = Rounds(method, judge, task, monitor, incumbent, point)
    with incumbent.reporting(monitor, None if method.until else terms, rounds.iterate):
        warm = _warm_weights(method, task, incumbent, point, units)
        if incumbent.is_optimal and solver.aim == solver.tolerance:
            return incumbent.best
        for attempt in range(_ATTEMPTS):
            stiffness = method.settings.penalty * 10.0**attempt
            penalty = method.kind(terms, units, np.zeros(len(terms.equal)), stiffness)
            if attempt == 0 and warm is not None:
                penalty = replace(penalty, weights=warm, stiffness=max(stiffness, _WARM_PENALTY))
            if (ending := rounds.run(point, penalty, attempt)) is Ending.DONE:
                break
            if ending is Ending.RAN_AWAY:
                continue
            point = rounds.point
            if ending is Ending.TRAPPED:
                incumbent.offer(*rounds.iterate())
                best = incumbent.best
                point = (
                    task.space.clip(best.point)
                    if best.feasible
                    else _shaken(task, point, rng, attempt)
                )
            units = Units.near(task, point, solver.derivative_free)
    return incumbent.best


def _warm_weights(
    method: Method, task: Task, incumbent: Incumbent, point: Any, units: Units
) -> Array | None:
    """Return the multipliers of a start that is nearly optimal, and have it judged.

    With none, the first round would leave such a start, and perhaps its basin.
    """
    if method.solver.derivative_free or method.until or not incumbent.best.feasible:
        return None
    if can_sharpen(task):
        weights = sharpened(task, point, 0 * flatten(point), units, placed=False).weights
    else:
        weights = fit(task, point, units.norms, None, _WARM_PRODUCTS)
    steepness = task.steepness(point, task.lagrangian_gradient(point, weights) * (1 / units.cost))
    penalty = Quadratic(task.terms, units, weights, 1.0)
    if max(steepness, penalty.error(penalty.effect(task.terms.values(point)))) > _WARM:
        return None
    incumbent.verify(point, task.terms.split(weights), {}, method.solver.aim)
    return weights if method.kind is Quadratic or incumbent.is_optimal else None


def _shaken(task: Task, point: Any, rng: np.random.Generator, attempt: int) -> Any:
    """Return a random point nearby: the way out where a violated constraint has no slope."""
    space = task.space
    direction = space.random_direction(point, rng, inside=False) * space.size(point)
    shaken = space.move(point, direction * (_SHAKE * (attempt + 1)))
    return shaken if is_finite([task.costs(shaken), task.terms.values(shaken)]) else point
