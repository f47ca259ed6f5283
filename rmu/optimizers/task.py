"""A problem as an optimizer sees it: whatever it offers, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmu.core.clock import paused
from rmu.core.constraints import Constraints, constraints_of
from rmu.core.memo import LastCall
from rmu.core.optimality import gradient_in
from rmu.core.points import Signs, has_functions
from rmu.core.protocols import HasColumnCosts, HasCostScale, Offer, members, offered
from rmu.core.spaces import Space, make_space
from rmu.core.trees import flatten, is_finite

from .judge import Judge


class NotFiniteError(ArithmeticError):
    """A gradient is NaN or infinite, or the cost is at a point that cannot be given up."""


@dataclass
class Counts:
    """A run's evaluations so far. `failures` are those that gave no number."""

    costs: int = 0
    gradients: int = 0
    failures: int = 0


@dataclass
class Task:
    """A cost over a space.

    Attributes:
        problem: The user's problem, or None for a subproblem that an optimizer has made.
        space: How to measure and move.
        costs: The cost of each independent part, divided by `scale`; ∞ outside its domain.
        gradient: The gradient of their sum, in the space's form.
        constraints: Those that the space's moves do not keep.
        counts: The evaluations of the problem, which subproblems share.
        scale: The size of a change in one part's cost over a long step. It is a power of two, so
            dividing by it loses nothing, and it frees the algorithms from the cost's units.
        nonnegative: Whether the entries must stay at or above zero, or those of each factor.
        derivative_free: Whether the optimizer can do without gradients.
        first_cost: The cost at the run's start, in its own units.
    """

    problem: Any
    space: Space
    costs: Callable[[Any], Any]
    gradient: Callable[[Any], Any]
    constraints: Constraints
    counts: Counts
    scale: float = 1.0
    nonnegative: Signs = False
    derivative_free: bool = False
    first_cost: float = np.inf

    def offer(self, protocol: type[Offer]) -> Offer | None:
        """Return the problem if it offers something optional."""
        return offered(self.problem, protocol)

    def require(self, protocol: type[Offer], optimizer: object, example: str) -> Offer:
        """Return the problem, which must offer something that an optimizer cannot do without."""
        if (problem := self.offer(protocol)) is None:
            raise ValueError(
                f"{optimizer} needs a problem that offers {', '.join(members(protocol))}, such "
                f"as {example}; {type(self.problem).__name__} does not"
            )
        return problem

    def subproblem(self, **changes: Any) -> "Task":
        """Return a task with other functions, which offers nothing of the problem's."""
        blank: dict[str, Any] = {
            "problem": None,
            "nonnegative": False,
            "constraints": Constraints(self.space, {}),
        }
        return replace(self, **(blank | changes))

    def rescaled(self, factor: float) -> "Task":
        """Return the task with a scale some factor larger, rounded down to a power of two."""
        factor = float(np.ldexp(1.0, np.frexp(factor)[1] - 1))
        return replace(
            self,
            costs=lambda x: self.costs(x) / factor,
            gradient=lambda x: self.gradient(x) * (1 / factor),
            scale=self.scale * factor,
        )

    def residual(self, point: Any, gradient: Any = None) -> float:
        """Return the KKT residual, for a user's algorithm. Give the gradient if it is at hand."""
        gradient = gradient if self.strict is self else None
        return self.judge.report(point, float(np.sum(self.costs(point))), gradient)[0]

    def is_at_edge(self, point: Any) -> bool:
        """Say whether a tiny step can leave the cost's domain, or overflow."""
        space = self.space
        step = space.random_direction(point, np.random.default_rng(0)) * (1e-7 * space.size(point))
        return not is_finite([self.costs(space.move(point, step * sign)) for sign in (1.0, -1.0)])

    @cached_property
    def judge(self) -> Judge:
        """The test of optimality."""
        strict = self.strict
        return Judge(self.problem, strict.constraints, strict.gradient, self.scale, self.first_cost)

    @cached_property
    def strict(self) -> "Task":
        """The task in a space that keeps all the signs it can, where results are judged."""
        if not self.constraints.has_signs:
            return self
        columns = self.space.columns
        space = make_space(self.space.manifold, self.nonnegative, strict=True, columns=columns)
        for ours, theirs in zip(space.factors, self.space.factors, strict=True):
            ours.least_size, ours.units = theirs.least_size, theirs.units
        space.preconditioner = self.space.preconditioner
        gradient = _gradient(self.problem, space, self.counts)
        return replace(
            self,
            space=space,
            gradient=lambda x: gradient(x) * (1 / self.scale),
            constraints=constraints_of(self.problem, space, self.derivative_free),
        )


def make_task(
    problem: Any,
    point: Any,
    signs: Signs,
    *,
    clips: bool = True,
    by_column: bool = True,
    derivative_free: bool = False,
) -> Task:
    """Return the task for a problem.

    Args:
        problem: A Pymanopt problem, with or without constraints of its own.
        point: A checked start.
        signs: Whether the problem is nonnegative, or each factor.
        clips: Whether the optimizer keeps signs by clipping, where the manifold allows that.
        by_column: Whether it gives each independent column its own step.
        derivative_free: Whether it can do without gradients.
    """
    columns = by_column and bool(offered(problem, HasColumnCosts)) and not has_functions(problem)
    space, counts = make_space(problem.manifold, signs, clips=clips, columns=columns), Counts()
    space.start_at(point)
    space.preconditioner = preconditioner_of(problem)
    task = Task(
        problem,
        space,
        _costs(problem.column_costs if space.columns else problem.cost, space, counts),
        _gradient(problem, space, counts),
        constraints_of(problem, space, derivative_free),
        counts,
        nonnegative=signs,
        derivative_free=derivative_free,
    )
    with paused():  # The first calls may compile. Their answers are remembered.
        if not np.isfinite(costs := task.costs(point)).all():
            raise NotFiniteError("the cost is NaN or infinite")
        known, task.first_cost = offered(problem, HasCostScale), float(np.sum(costs))
        return task.rescaled((known and known.cost_scale) or _estimate_scale(task, point, costs))


def preconditioner_of(problem: Any) -> Callable[[Any, Any], Any] | None:
    """Return a problem's preconditioner, unless it is the identity that Pymanopt puts there."""
    preconditioner = getattr(problem, "preconditioner", None)
    is_default = getattr(preconditioner, "__module__", "") == "pymanopt.core.problem"
    return None if is_default else preconditioner


def _costs(cost: Callable[[Any], Any], space: Space, counts: Counts) -> Callable[[Any], Any]:
    def evaluate(point: Any) -> Any:
        counts.costs += 1
        try:
            value = cost(point) if space.columns or is_finite(point) else np.nan
        except (ArithmeticError, np.linalg.LinAlgError):
            if counts.costs == 1:
                raise
            value = np.nan
        costs = _real(value).reshape(-1 if space.columns else ())
        if np.isfinite(costs).all():
            return costs[()]
        counts.failures += 1
        return np.where(np.isfinite(costs), costs, np.inf)[()]

    return LastCall(evaluate)


def _real(cost: Any) -> Any:
    """Drop the rounding that a complex point leaves in the imaginary part of a cost."""
    cost = np.asarray(cost)
    if np.iscomplexobj(cost) and (np.abs(cost.imag) > 1e-9 * (1 + np.abs(cost.real))).any():
        raise ValueError(f"the cost must be a real number, not {cost}")
    return cost.real.astype(float, copy=False)


def _gradient(problem: Any, space: Space, counts: Counts) -> Callable[[Any], Any]:
    def evaluate(point: Any) -> Any:
        gradient = gradient_in(space, problem, point)
        counts.gradients += 1
        if not is_finite(gradient):
            counts.failures += 1
            raise NotFiniteError("the gradient is NaN or infinite")
        return gradient

    return LastCall(evaluate)


def _estimate_scale(task: Task, point: Any, costs: Any) -> float:
    space, value = task.space, float(np.abs(costs).mean())
    try:
        gradient = task.gradient(point)
    except (NotImplementedError, NotFiniteError):
        return value or 1.0
    steepest = np.abs(flatten(gradient)).max()
    if not space.flat:
        steepest = min(steepest, space.norm(point, gradient))
    scale = max(steepest * space.reach(point), 1e-6 * value)
    return float(scale) if 0 < scale < np.inf else 1.0
