"""A feasible point below a KKT point that is a saddle."""

from contextlib import suppress
from typing import Any

from rmu.core.points import FEASIBLE
from rmu.core.trees import flatten

from ..steps.curvature import held_values, negative_curvature
from ..task import NotFiniteError, Task
from ..task.multipliers import THOROUGH, Multipliers, fit
from .restoration import FEW_STEPS, restored

_STEPS = 0.3, 0.03, 0.003  # Of the point's size. Over less, curvature gains under the tolerance.
_GAIN = 1e-9  # Of the cost: a fall that neither rounding nor a violation of 1e-11 explains.


def below_saddle(task: Task, point: Any, multipliers: Multipliers) -> Any:
    """Return a lower feasible point along a direction of negative curvature, or None.

    Args:
        task: The problem, in a space that keeps all the signs and bounds it can.
        point: A KKT point.
        multipliers: Its multipliers.
    """
    space, terms, weights, held = task.space, task.terms, None, None
    if terms:
        stated = flatten([multipliers.equalities, multipliers.inequalities, multipliers.terms])
        weights = (
            stated
            if len(stated) == len(terms.equal)
            else fit(task, point, terms.norms(point), None, THOROUGH)
        )
        held = held_values(task, point, weights)
    with suppress(NotFiniteError):
        if (direction := negative_curvature(task, point, weights, held)) is None:
            return None
        cost, size = task.whole_cost(point), space.extent(point)
        for step in (sign * share * size for share in _STEPS for sign in (1, -1)):
            trial = restored(task, space.move(point, direction * step), held, most=FEW_STEPS)
            if (
                task.whole_cost(trial) < cost - _GAIN * abs(cost)
                and task.violation(trial) <= FEASIBLE
            ):
                return trial
    return None
