"""Which runs have solved their problem. No test depends on the cost's unit or on its zero."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rmu.core.checks import EPSILON
from rmu.core.points import FEASIBLE
from rmu.core.protocols import HasRestoration, offered
from rmu.core.trees import flatten
from rmu.optimizers.rounds.residual import kkt_residual
from rmu.optimizers.task.verdict import USUAL

from .recorder import copied, is_feasible
from .runs import Run

SOLVED = 1e-6  # τ in Moré and Wild's test: the share of the start's error that may be left.
WRONG_OPTIMUM = "Error in the problem:"
_SAME_BASIN = 0.01  # Without a known optimum, the share of the best descent that may be left.
_FAR = 100  # This many tolerances below an optimum are more than its own last digits explain.
_ROUNDING = 100 * EPSILON  # Relative, in a cost that is a long sum.
_UNBOUNDED = 1e150  # A larger residual is ∞, or a quotient by the least float in place of 0.
_PROBES = 3  # One random direction may happen to be level.


def note_residual(run: Run, problem: Any, point: Any, start: Any) -> None:
    """Set the KKT residual by which runs converge. It stays NaN if the problem has no gradient."""
    with suppress(NotImplementedError), np.errstate(all="ignore"):
        run.kkt_residual = kkt_residual(problem, copied(point), start)
    if run.kkt_residual > _UNBOUNDED:
        cause = "a gradient or a constraint is not finite"
        if run.cost == 0:
            cause = f"the cost, to which it is relative, is 0, or {cause}"
        run.message = f"{run.message} The KKT residual is unbounded: at its point {cause}.".strip()


def judge(runs: list[Run], problem: Any, start: Any, best: float | None) -> None:
    """Set `solved` in each run of one draw, from its cost, violation and KKT residual."""
    for run in runs:
        run.solved, run.message = False, run.message.partition(WRONG_OPTIMUM)[0].strip()
    if not (feasible := [run for run in runs if run.counts]):
        return
    lowest = min(run.cost for run in feasible)
    if best is None:
        margin = cost_tolerance(problem, start, lowest, _SAME_BASIN)
        for run in feasible:
            run.solved = bool(run.cost - lowest <= margin and run.kkt_residual <= USUAL)
        return
    margin = cost_tolerance(problem, start, best)
    below = [run for run in feasible if run.cost < best - _FAR * margin]
    for run in below:
        fault = f"the feasible cost {run.cost:.9g} is below its known optimum, {best:.9g}"
        run.message = f"{run.message} {WRONG_OPTIMUM} {fault}".strip()
    for run in () if below else feasible:
        run.solved = bool(run.cost - best <= margin)


def cost_tolerance(problem: Any, start: Any, best: float, share: float = SOLVED) -> float:
    """Return how far above the optimum a cost may be."""
    # The cost at an infeasible start says nothing of the descent that is to be made.
    if (own := offered(problem, HasRestoration)) and not is_feasible(problem, start):
        with suppress(NotImplementedError):
            start = own.restore(copied(start))
    return _tolerance(problem.manifold, start, problem.cost, best, share)


def _tolerance(
    manifold: Any, start: Any, function: Callable[[Any], float], target: float, share: float
) -> float:
    """Return a share of a function's distance from its target at the start.

    A start may be optimal already. So the tolerance is at least rounding, and the change over a
    move that is too short for the test of feasibility to notice.
    """
    values = [function(copied(start))]
    # A random direction has 1/√dim of the steepest slope.
    length = FEASIBLE * np.linalg.norm(flatten(start)) * np.sqrt(manifold.dim)
    with suppress(NotImplementedError), np.errstate(all="ignore"):
        for _ in range(_PROBES):
            direction = manifold.random_tangent_vector(start)
            step = direction * float(length / np.linalg.norm(flatten(direction)))
            values.append(function(manifold.retraction(start, step)))
    amounts = np.array([share * abs(values[0] - target), np.ptp(values), _ROUNDING * abs(target)])
    return float(amounts[np.isfinite(amounts)].max(initial=0))
