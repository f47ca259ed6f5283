"""What a run gives back."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from rmu.core.checks import Array
from rmu.core.points import FEASIBLE
from rmu.core.trees import leaves

from .task import Task
from .task.form import Counts
from .task.monitor import Monitor, Outcome
from .task.multipliers import Multipliers
from .task.verdict import Verdict

HISTORY = np.dtype([("iteration", int), ("time", float), ("cost", float)])

_COUNTS = "cost_evaluations", "gradient_evaluations", "constraint_evaluations", "jacobian_products"
_AFTER = re.compile(r" after \d+ iterations, [\d.]+ seconds\.")
_TIE = 1e-9  # Of a cost: within this, a converged result is preferred to a lower one.
_SUSPECT = 1e-3  # A run that stalls above this residual is stopped by more than rounding.


@dataclass
class Result(OptimizerResult):
    """Pymanopt's `OptimizerResult`, with what a constrained run adds.

    Attributes:
        converged: Whether the point is feasible and its KKT residual within the tolerance.
            A run that only used up its budget has not converged; `stopping_criterion` says why.
        kkt_residual: The distance from the first-order conditions; NaN if there is no gradient.
        constraint_violation: The most by which the point breaks a constraint.
        history: A record array of `iteration`, `time` and `cost`, from the start to the end.
        gradient_evaluations: The number of evaluations of the cost's gradient.
        multipliers: The `Multipliers` at the point; None if there is no gradient.
        feasible_history: For each entry of `history`, whether its point is feasible.
        constraint_evaluations: The calls of the equalities, of the inequalities and of each term's
            function.
        jacobian_products: The products with their Jacobian; a whole one by hand counts as one.
        methods: The methods that `Auto` ran for this point, in order.
        start_costs: After many starts, the cost from each: ∞ if it found no feasible point, and
            NaN if it could not run.
    """

    converged: bool = False
    kkt_residual: float = np.nan
    constraint_violation: float = 0.0
    history: np.recarray = field(default_factory=lambda: np.recarray(0, HISTORY), repr=False)
    gradient_evaluations: int = 0
    multipliers: Multipliers | None = field(default=None, repr=False)
    feasible_history: Array = field(default_factory=lambda: np.empty(0, bool), repr=False)
    constraint_evaluations: int = 0
    jacobian_products: int = 0
    methods: tuple[str, ...] = ()
    start_costs: Array = field(default_factory=lambda: np.empty(0), repr=False)
    outcome: Outcome | None = field(default=None, repr=False)

    def __str__(self) -> str:
        counts = (self.cost_evaluations, self.gradient_evaluations, self.constraint_evaluations)
        names = ("of the cost", "of its gradient", "of the constraints")
        rows = {
            "cost": f"{self.cost:.10g}",
            "KKT residual": f"{self.kkt_residual:.1e}",
            "violation": f"{self.constraint_violation:.1e}",
            "evaluations": ", ".join(f"{n} {of}" for n, of in zip(counts, names, strict=True) if n),
            "methods": ", then ".join(self.methods),
        }
        if len(costs := self.start_costs):
            same = np.count_nonzero(
                costs <= self.cost + 1e-6 * np.abs([self.cost, *costs[np.isfinite(costs)]]).max()
            )
            rows["starts"] = f"{same} of {len(costs)} reached this cost"
        with np.printoptions(precision=5, suppress=True, threshold=8, edgeitems=3, linewidth=200):
            arrays = leaves(self.point)
            shown = (str(a) if np.ndim(a) == 1 else f"array of shape {a.shape}" for a in arrays)
            rows["point"] = ", ".join(shown)
        lines = (f"  {name:<13} {text}" for name, text in rows.items() if text)
        return "\n".join([self.stopping_criterion, *lines])

    def add_counts(self, counts: Counts) -> None:
        self.cost_evaluations += counts.costs
        self.gradient_evaluations += counts.gradients
        self.constraint_evaluations += counts.constraints
        self.jacobian_products += counts.products


def is_better(result: Result) -> tuple[bool, float, bool]:
    """Return a key that is largest for the lowest feasible result. Convergence breaks a tie."""
    if not result.feasible_history[-1]:
        return False, -result.constraint_violation, False
    return True, _TIE * abs(result.cost) * result.converged - result.cost, result.converged


def merged(runs: list[Result], seconds: float, apart: bool = False) -> Result:
    """Return the best of some runs, with the work of all and the history of the best so far.

    Runs that are `apart` had their own starts; the others each went on from those before.
    """
    best: Any = max(runs if apart else reversed(runs), key=is_better)
    history = np.concatenate([run.history for run in runs])
    lengths = [len(run.history) for run in runs]
    for name, total in (("iteration", "iterations"), ("time", "time")):
        history[name] += np.repeat(np.cumsum([0, *(getattr(r, total) for r in runs[:-1])]), lengths)
    history["time"] *= min(seconds / (history["time"][-1] or 1), 1)  # Workers' times overlap.
    feasible = np.concatenate([run.feasible_history for run in runs])
    lowest = np.minimum.accumulate(np.where(feasible, history["cost"], np.inf))
    history["cost"] = np.where(lowest < np.inf, lowest, history["cost"])
    history["cost"][-1], iterations = best.cost, sum(run.iterations for run in runs)
    ended = runs[-1]  # Its reason for stopping is the whole's, unless that would mislead.
    if apart or best.converged or ended.converged or not ended.feasible_history[-1]:
        ended = best
    return replace(
        best,
        iterations=iterations,
        time=seconds,
        outcome=ended.outcome,
        stopping_criterion=_AFTER.sub(_after(iterations, seconds), ended.stopping_criterion),
        history=history.view(np.recarray),
        feasible_history=lowest < np.inf,
        methods=best.methods if apart else sum((run.methods for run in runs), ()),
        **{name: sum(getattr(run, name) for run in runs) for name in _COUNTS},
    )


def _after(iterations: int, seconds: float) -> str:
    return f" after {iterations} iterations, {seconds:.2f} seconds."


def result_of(
    task: Task, monitor: Monitor, verdict: Verdict, tolerance: float, outcome: Outcome, cause: str
) -> Result:
    """Return a run's result. However it ended, it has converged just if the verdict passes."""
    best, counts, space = monitor.best, task.counts, task.space
    worst = task.violation(best.point)
    converged = bool(best.feasible and worst <= FEASIBLE and verdict.passes(tolerance))
    outcome = Outcome.CONVERGED if converged and outcome is not Outcome.CALLBACK else outcome
    reason, remark = outcome.value + cause, ""
    single = task.form.single_constraints() + ["cost"] * task.form.precision.is_single
    if single and best.feasible and not converged:
        remark = (
            f" Single precision (float32) is too little for the {' and the '.join(single)}: "
            f"use float64{', or raise min_gradient_norm' if worst <= FEASIBLE else ''}."
        )
    elif worst > FEASIBLE and best.feasible:
        remark = f" Rounding alone breaks a constraint by {worst:.3g}; divide it by its size."
    elif not best.feasible:
        reason = reason.replace("the cost", "the violation")
        remark = f" It found no feasible point, and returns the least infeasible: {worst:.3g}."
    elif outcome is Outcome.STALLED and counts.failures:
        reason += ", and some steps make it NaN or infinite"
    elif outcome is Outcome.STALLED and verdict.residual > _SUSPECT:
        remark = (
            f" The KKT residual is still {verdict.residual:.1g}: the cost may have a kink, or a "
            "derivative may be wrong, which rmu.check_derivatives would show."
        )
    gradient_norm = verdict.residual
    if verdict.multipliers and not (task.terms or space.clips or space.nonnegative):
        gradient = space.riemannian(best.point, task.gradient(best.point))
        gradient_norm = float(abs(task.form.manifold.norm(best.point, gradient)))
    elapsed, history = monitor.clock.elapsed, monitor.history
    reason += _after(monitor.iteration, elapsed) + remark
    return Result(
        point=best.point,
        cost=best.cost,
        iterations=monitor.iteration,
        stopping_criterion=reason,
        time=elapsed,
        cost_evaluations=counts.costs,
        gradient_norm=gradient_norm,
        converged=converged,
        kkt_residual=verdict.residual,
        constraint_violation=worst,
        history=np.array([row[:3] for row in history], HISTORY).view(np.recarray),
        gradient_evaluations=counts.gradients,
        multipliers=verdict.multipliers,
        feasible_history=np.array([row[3] for row in history]),
        constraint_evaluations=counts.constraints,
        jacobian_products=counts.products,
        outcome=outcome,
    )
