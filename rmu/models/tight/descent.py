"""How `TightSemiNMF` lowers its cost."""

import copy
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from problems import TightSemiNMFProblem
from rmu.core.checks import Array
from rmu.engine.samples import Samples
from rmu.engine.starts import successive_projection
from rmu.models.base.factorizer import Objective
from rmu.models.base.tracking import Tracker
from rmu.optimizers import DirectSearch, IterativeOptimizer
from rmu.optimizers.augmented_lagrangian import with_constraints
from rmu.optimizers.quasi_newton import QuasiNewton
from rmu.optimizers.task.monitor import Outcome

_ALTERNATING_STEPS = 3


class TightObjective(Objective):
    def __init__(
        self, samples: Samples, rank: int, bound: float, measure: str, solver: Any
    ) -> None:
        if not isinstance(solver, Optimizer) and solver != "auto":
            raise ValueError(f"solver must be 'auto' or an optimizer, not {solver!r}")
        self._samples, self._rank, self._solver = samples, rank, solver
        self._problem = TightSemiNMFProblem(samples, rank, bound, measure=measure)
        self.cost_unit = self._problem.cost_scale

    def start(self, name: str, seed: int) -> Array:
        if name in ("random", "restart"):
            return successive_projection(self._samples, self._rank, seed)
        return self._problem.manifold.to_sphere(self._problem.initial_point()).T

    def descend(self, components: Array, tracker: Tracker, seed: int, continued: bool) -> bool:
        problem = self._problem
        point = problem.chart_point(components.T)
        if problem.constraint_violation(point) > 1e-12:
            point = problem.restore(point) if continued else problem.contract(point)
        if self._record(tracker, point):
            return False
        if self._solver == "auto":
            return self._newton(point, tracker, 0 if continued else _ALTERNATING_STEPS)
        solver = copy.copy(with_constraints(self._solver, problem))
        if isinstance(solver, DirectSearch) and solver.seed is None:
            solver.seed = seed
        if isinstance(solver, IterativeOptimizer):
            return solver.run(
                problem, point, lambda now: self._record(tracker, now.point)
            ).converged
        result = solver.run(problem, initial_point=point)  # It takes no callback.
        self._record(tracker, problem.check_feasible(result.point))
        return getattr(result, "converged", False)

    def width(self, components: Array) -> float:
        return float(self._problem.on_sphere.width.of_gram(components @ components.T))

    def _newton(self, point: Array, tracker: Tracker, alternating_steps: int) -> bool:
        """Leave the far start by a few cheap alternating steps, and then use gradients."""
        problem = self._problem
        for _ in range(alternating_steps):
            cost, trial = problem.cost(point), problem.alternating_step(point)
            if problem.cost(trial) >= cost:
                break
            point = trial
            if self._record(tracker, point):
                return False
        optimizer = QuasiNewton(max_iterations=2**62, max_time=np.inf, min_gradient_norm=1e-12)
        templates = problem.manifold.to_sphere(point)
        result = optimizer.run(
            problem.on_sphere, templates, lambda now: tracker.record(now.cost, now.point.T)
        )
        return result.outcome is not Outcome.CALLBACK

    def _record(self, tracker: Tracker, point: Array) -> bool:
        templates = self._problem.manifold.to_sphere(point)
        return tracker.record(self._problem.on_sphere.cost(templates), templates.T)
