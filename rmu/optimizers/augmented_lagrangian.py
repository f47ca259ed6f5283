"""Constraints for optimizers that have none."""

import copy
from typing import Any

from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from pymanopt.optimizers.optimizer import Optimizer

from rmu.core.points import has_functions, signs_of
from rmu.core.pymanopt_internals import options_of

from .foreign import Foreign
from .lbfgs import LBFGS
from .loop import IterativeOptimizer
from .rounds.route import minimise
from .rounds.settings import RoundSettings
from .task import Task
from .task.form import has_hessian
from .task.monitor import Monitor
from .task.verdict import Judge


class AugmentedLagrangian(IterativeOptimizer):
    """The Riemannian augmented Lagrangian method (RALM) around another optimizer.

    The constraints, signs included, become a smooth penalty with multipliers, which `inner`
    minimises in rounds. Iterations are the inner optimizer's, summed over the rounds.

    Args:
        inner: Pymanopt's `SteepestDescent`, `ConjugateGradient` or `TrustRegions`, or one of
            rmu's; by default `LBFGS`. Its budgets and verbosity give way to this optimizer's.
        settings: The `RoundSettings`. By default, those that suit `inner`.
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 20_000
    runs_alone = True

    def __init__(
        self,
        inner: Optimizer | None = None,
        *,
        settings: RoundSettings | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if not isinstance(settings, RoundSettings | None):
            raise ValueError(f"settings must be an rmu.optimizers.RoundSettings, not {settings!r}")
        self.inner = inner = LBFGS() if inner is None else inner
        self.round_settings = settings
        if not isinstance(inner, Optimizer) or isinstance(inner, NelderMead | ParticleSwarm):
            raise ValueError(
                "inner must be an optimizer that runs from one starting point, such as "
                f"Pymanopt's ConjugateGradient(), not {inner}"
            )
        if getattr(inner, "runs_alone", False):
            raise ValueError(f"inner cannot be {inner}, which has rounds of its own; run it alone")
        solver = self._solver()
        self.clips, self.by_column = solver.needs_signs, solver.by_column
        self.keeps_bounds = solver.keeps_bounds
        self.preconditions, self.derivative_free = solver.preconditions, solver.derivative_free

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.inner})"

    def __repr__(self) -> str:
        return str(self)

    def minimise_from(self, start: Any, task: Task, judge: Judge, monitor: Monitor) -> None:
        solver = self._solver()
        solver.clips, solver.penalty_kind = self.clips, self.penalty_kind
        solver.round_settings = self.round_settings or solver.round_settings
        minimise(solver, judge, task, start, monitor)

    def _solver(self) -> IterativeOptimizer:
        inner = self.inner
        solver = copy.copy(inner) if isinstance(inner, IterativeOptimizer) else Foreign(inner)
        solver._min_gradient_norm = self._min_gradient_norm
        return solver


def with_constraints(optimizer: Optimizer, problem: Any) -> Optimizer:
    """Wrap one of Pymanopt's optimizers if the problem has constraints; return others as they are.

    The wrapper takes over the optimizer's budgets and tolerance. It also gives `TrustRegions` a
    Hessian by differences, where a problem has none.
    """
    constrained = signs_of(problem) or has_functions(problem)
    if constrained and isinstance(optimizer, NelderMead | ParticleSwarm):
        raise ValueError(
            f"{optimizer} draws its own starts and ignores constraints, so it runs only on "
            "unconstrained problems; use DirectSearch on this one"
        )
    needs_help = constrained or (isinstance(optimizer, TrustRegions) and not has_hessian(problem))
    if not (
        needs_help and isinstance(optimizer, SteepestDescent | ConjugateGradient | TrustRegions)
    ):
        return optimizer
    return AugmentedLagrangian(optimizer, **options_of(optimizer))
