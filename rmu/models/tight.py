"""Tight semi-NMF: signed components that span as narrow a cone as the bound asks."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from manifolds.checks import Array
from problems import TightSemiNMFProblem
from problems.least_squares import cone_coefficients, unit_components
from problems.passes import cone_pass
from problems.samples import Samples
from problems.starts import successive_projection
from rmu.optimizers import DirectSearch, IterativeOptimizer, Progress
from rmu.optimizers.augmented_lagrangian import with_constraints
from rmu.optimizers.quasi_newton import QuasiNewton

from .factorizer import Factorizer, Objective
from .tracking import Tracker

_ALTERNATING_STEPS = 3


@dataclass(eq=False, repr=False, kw_only=True)
class TightSemiNMF(Factorizer):
    """Signed unit components and nonnegative coefficients, in a cone no wider than a bound.

    The cost is the squared residual ‖X − coefficients @ components_‖². Under a bound so loose that
    it hardly binds, the best components may be nearly dependent, and the coefficients large.

    Args:
        bound: The most that the width may be: in (0, π] for the angle, (0, 1] for the area.
        measure: "angle" is the largest between two components; "area" is the volume they span.
        solver: "auto" is a quasi-Newton method. An optimizer runs on the `TightSemiNMFProblem`:
            `DirectSearch()` takes Dreisigmeyer's steps.
        init: "farthest" (the samples farthest from each other), "random", or components, which
            are contracted until they meet the bound. The rest of the arguments and attributes are
            those of `Factorizer`.

    Attributes:
        width_: The angle or the area of the components.
    """

    bound: float
    measure: str = "angle"
    solver: Any = "auto"
    tol: float = 1e-8

    _starts: ClassVar[tuple[str, ...]] = ("auto", "farthest", "random")
    _cost_settings: ClassVar[tuple[str, ...]] = ("bound", "measure")
    _signed: ClassVar[bool] = True

    def _objective(self, samples: Samples) -> Objective:
        if not isinstance(self.solver, Optimizer) and self.solver != "auto":
            raise ValueError(f"solver must be 'auto' or an optimizer, not {self.solver!r}")
        return _TightObjective(samples, self)

    def _keep(self, objective: Any, tracker: Tracker, samples: Samples, interrupted: bool) -> None:
        super()._keep(objective, tracker, samples, interrupted)
        if tracker.best is not None:
            self.width_ = objective.width(tracker.best.components)

    def _encode(self, samples: Samples, components: Array) -> Any:
        return cone_coefficients(samples, components, samples.dtype)

    def _misfit(self, samples: Samples, components: Array) -> float:
        if samples.count == 0:
            return 0.0
        share = cone_pass(samples, unit_components(components)[0]).cost
        return share * samples.count / samples.size * samples.unit**2


class _TightObjective(Objective):
    def __init__(self, samples: Samples, model: TightSemiNMF) -> None:
        self._samples, self._rank, self._solver = samples, model.n_components, model.solver
        self._problem = TightSemiNMFProblem(samples, self._rank, model.bound, measure=model.measure)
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
        stopped = False

        def record(now: Progress) -> bool:
            nonlocal stopped
            stopped = tracker.record(now.cost, now.point.T)
            return stopped

        optimizer = QuasiNewton(max_iterations=2**62, max_time=np.inf, min_gradient_norm=1e-12)
        optimizer.run(problem.on_sphere, problem.manifold.to_sphere(point), record)
        return not stopped

    def _record(self, tracker: Tracker, point: Array) -> bool:
        templates = self._problem.manifold.to_sphere(point)
        return tracker.record(self._problem.on_sphere.cost(templates), templates.T)
