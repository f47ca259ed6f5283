"""Constraints for optimizers that have none."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from pymanopt.optimizers.line_search import AdaptiveLineSearcher
from pymanopt.optimizers.optimizer import Optimizer

from rmu.core.clock import time_left
from rmu.core.points import has_functions, signs_of

from .interior_point import InteriorPoint
from .lbfgs import LBFGS
from .loop import IterativeOptimizer
from .penalties import Penalty, Quadratic
from .routes import honouring
from .state import Method, State
from .task import Task


class AugmentedLagrangian(IterativeOptimizer):
    """The Riemannian augmented Lagrangian method (RALM) around another optimizer.

    The constraints, signs included, become a smooth penalty with multipliers, which `inner`
    minimises in rounds. Iterations are the inner optimizer's, summed over the rounds.

    Args:
        inner: Pymanopt's `SteepestDescent`, `ConjugateGradient` or `TrustRegions`, or one of
            rmu's; by default `LBFGS`. Its budgets and verbosity give way to this optimizer's.
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 20_000
    _penalty: type[Penalty] = Quadratic

    def __init__(self, inner: Optimizer | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.inner = inner = LBFGS() if inner is None else inner
        if not isinstance(inner, Optimizer) or isinstance(inner, NelderMead | ParticleSwarm):
            raise ValueError(
                "inner must be an optimizer that runs from one starting point, such as "
                f"Pymanopt's ConjugateGradient(), not {inner}"
            )
        if isinstance(inner, AugmentedLagrangian | InteriorPoint):
            raise ValueError(f"inner cannot be {inner}, which has rounds of its own; run it alone")
        solver = self._solver()
        self.clips, self.by_column = solver.needs_signs, solver.by_column
        self.preconditions, self.derivative_free = solver.preconditions, solver.derivative_free

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.inner})"

    def __repr__(self) -> str:
        return str(self)

    def method(self, task: Task) -> Method:
        solver, tolerance = self._solver(), self._min_gradient_norm
        return honouring(task, solver, tolerance, clips=self.clips, penalty=self._penalty)

    def _solver(self) -> IterativeOptimizer:
        inner = self.inner
        solver = copy.copy(inner) if isinstance(inner, IterativeOptimizer) else _Foreign(inner)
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
    needs_help = constrained or (isinstance(optimizer, TrustRegions) and not _has_hessian(problem))
    if not (
        needs_help and isinstance(optimizer, SteepestDescent | ConjugateGradient | TrustRegions)
    ):
        return optimizer
    return AugmentedLagrangian(
        optimizer,
        max_time=optimizer._max_time,
        max_iterations=optimizer._max_iterations,
        min_gradient_norm=optimizer._min_gradient_norm,
    )


def _has_hessian(problem: Any) -> bool:
    try:
        return bool(getattr(problem, "_riemannian_hessian", None) or problem.euclidean_hessian)
    except NotImplementedError:
        return False


class _Foreign(IterativeOptimizer):
    """A Pymanopt optimizer as one of ours: each advance is one short run of it."""

    def __init__(self, optimizer: Optimizer) -> None:
        super().__init__()
        self._optimizer, self.preconditions = optimizer, not isinstance(optimizer, SteepestDescent)

    def init(self, task: Task, point: Any) -> State:
        return State(point=point, costs=task.costs(point), gradient=task.gradient(point))

    def advance(self, task: Task, state: State, most: int) -> State:
        optimizer = copy.copy(self._optimizer)
        # Some of them count the look at the start as an iteration.
        optimizer._max_iterations, optimizer._verbosity, optimizer._log_verbosity = most + 1, 0, 0
        optimizer._max_time, problem = max(time_left(), 0), _Subproblem(task)
        if type(getattr(optimizer, "_line_searcher", None)) is AdaptiveLineSearcher:
            # Each run starts with a step of 1, and by default gives up at a thousandth of that.
            optimizer._line_searcher = copy.copy(optimizer._line_searcher)
            optimizer._line_searcher._max_iterations = 40
        steepness = problem.manifold.norm(state.point, problem.riemannian_gradient(state.point))
        optimizer._min_gradient_norm = 1e-3 * steepness
        if steepness == 0:
            return replace(state, iteration=state.iteration + 1, stalled=True)
        result = optimizer.run(problem, initial_point=state.point)
        new = self.init(task, result.point if problem.cost(result.point) < np.inf else state.point)
        new.iteration = state.iteration + int(np.clip(result.iterations, 1, most))
        new.stalled = not new.cost < state.cost and most >= min(state.iteration, 8) > 4
        return new


class _Subproblem:
    """A task with the attributes of a Pymanopt problem. Its Hessian differences the gradient."""

    def __init__(self, task: Task) -> None:
        self.manifold = task.space.manifold
        self._task = task
        self._last: tuple[Any, Any] = None, None

    def cost(self, point: Any) -> float:
        return np.sum(self._task.costs(point))

    def riemannian_gradient(self, point: Any) -> Any:
        return self._task.space.riemannian(point, self._task.gradient(point))

    def riemannian_hessian(self, point: Any, direction: Any) -> Any:
        space = self._task.space
        if self._last[0] is not point:
            self._last = point, self._task.gradient(point)
        change = space.bend(self._task.gradient, point, self._last[1], direction)
        return space.riemannian(point, change)

    def preconditioner(self, point: Any, direction: Any) -> Any:
        own = self._task.space.preconditioner
        return direction if own is None else self._task.space.adopt(point, own(point, direction))
