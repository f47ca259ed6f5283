"""Riemannian sequential quadratic programming (Obara, Okuno and Takeda 2022)."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.points import example_point
from rmu.core.trees import flatten, size_of

from .loop import IterativeOptimizer
from .rounds.incumbent import Incumbent
from .rounds.orthogonality import partitioned
from .steps.basis import Basis
from .steps.line_search import Patience
from .steps.structured import arc_search, damped
from .task import NotFiniteError, State, Task
from .task.lookout import Lookout
from .task.monitor import Monitor
from .task.starts import check_problem
from .task.subproblem import Linearised, Step
from .task.verdict import Judge

MOST_ENTRIES = 500  # An iteration takes the cube of these, or of the constraints: about 0.1 s.
MOST_CONSTRAINTS = 1000
_FIRST = 0.3  # Of the point's size: the first step along the gradient.
_CONSISTENT = 1e-6  # Of the violation: the most that a step may leave of it, to first order.
_ELASTIC = 1e3  # Times the model's own curvature: the penalty on constraints that cannot all hold.
_RECALLED = 3  # Iterates, the worst of which a step must better (Grippo, Lampariello and Lucidi).


@dataclass(kw_only=True)
class SQPState(State):
    """All but the point and the gradient are in the coordinates of `basis`.

    Attributes:
        model: The cost and the constraints, linearised.
        inverse: B⁻¹, or None while nothing is known of the curvature.
        proposal: The subproblem's solution, or None if it has none.
        penalties: The weights of the ℓ₁ merit function.
        recent: The cost and the violations at the last iterates.
    """

    basis: Basis
    model: Linearised
    inverse: Array | None
    proposal: Step | None
    penalties: Array
    recent: tuple[tuple[float, Array], ...]
    patience: Patience


class SQP(IterativeOptimizer):
    """Sequential quadratic programming, for small problems: it takes the fewest evaluations.

    A step minimises a damped BFGS model of the Lagrangian, in a basis of the tangent space, under
    the linearised constraints and the bounds. If those are inconsistent, they become a quadratic
    penalty. The search is on an ℓ₁ merit function, with a second-order correction.

    Nonsmooth terms and signs on Stiefel go through the rounds, and so does a run that stalls.
    It refuses more than 500 entries or 1,000 constraints, and a preconditioner.

    Args:
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 2000
    by_column = preconditions = False
    falls_back = True  # Whether a run that stalls goes on in rounds.

    def prepare(self, problem: Any, initial_point: Any) -> tuple[Task, Any]:
        check_problem(problem)
        _check_size(size_of(example_point(problem.manifold)), MOST_ENTRIES, "entries")
        task, start = super().prepare(problem, initial_point)
        _check_size(task.terms.count, MOST_CONSTRAINTS, "constraints")
        return task, start

    def minimise_from(self, start: Any, task: Task, judge: Judge, monitor: Monitor) -> None:
        if not task.terms or task.terms.nonsmooth or partitioned(judge.task):
            return super().minimise_from(start, task, judge, monitor)
        task.terms.check(start)
        terms, lookout, state = task.terms, Lookout(self.aim), self.init(task, start)
        incumbent = Incumbent(judge, start, terms.split(terms.norms(start)), self.tolerance)

        def is_optimal(now: SQPState) -> bool:
            nonlocal state
            state, steepness = now, self.steepness(task, now)
            if now.proposal is None or not (now.stalled or lookout.is_due(steepness, now.cost)):
                return False
            weights, incumbent.norms = now.proposal.weights, terms.split(terms.norms(now.point))
            held = terms.split(weights > 0)
            verdict, outdone = incumbent.verify(now.point, terms.split(weights), held, self.aim)
            lookout.missed(steepness, now.cost, verdict.residual)
            return outdone or incumbent.is_optimal or verdict.lower is not None

        with incumbent.reporting(monitor, terms, lambda: (state.point, None)):
            if not is_optimal(state):
                self.descend_until(is_optimal, task, state, monitor)
        if self.falls_back and not incumbent.is_optimal:
            super().minimise_from(incumbent.best.point, task, judge, monitor)
        return None

    def init(self, task: Task, point: Any) -> SQPState:
        return _state(task, Basis.at(task.space, point), task.costs(point))

    def resume(self, task: Task, state: SQPState) -> SQPState:
        return _state(task, state.basis, task.costs(state.point), inverse=state.inverse)

    def steepness(self, task: Task, state: SQPState) -> float:
        """Return the larger of the Lagrangian's slope and of what feasibility would cost."""
        if state.proposal is None or not len(state.model.values):
            return super().steepness(task, state)
        size, model, step = task.space.extent(state.point), state.model, state.proposal
        slope = np.linalg.norm(step.image * state.basis.units()) * size
        return float(max(slope, np.abs(step.weights) @ np.abs(model.values)))

    def step(self, task: Task, state: SQPState) -> SQPState:
        with suppress(np.linalg.LinAlgError, NotFiniteError):
            if state.proposal is not None and (new := _searched(task, state, state.proposal)):
                return new
        # Forget a model that misleads. With none left, the search is over.
        fresh = replace(self.init(task, state.point), patience=state.patience)
        return replace(fresh, stalled=state.inverse is None)


def _check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"SQP takes up to {most} {what}, and this problem has {count}; use LBFGS")


def _violations(model: Linearised, values: Array) -> Array:
    return np.where(model.equal, np.abs(values), np.maximum(values, 0))


def _constrains(task: Task) -> bool:
    """Say whether a task's terms are the step's to honour, rather than already in its cost."""
    return task.problem is not None and bool(task.terms)


def _linearised(task: Task, basis: Basis) -> Linearised:
    point, terms = basis.point, task.terms
    gradient = flatten(task.gradient(point))[None]
    if not _constrains(task):
        slopes = basis.slopes(gradient)
        return Linearised(slopes[0], slopes[1:], np.empty(0), np.empty(0, bool), 0.0)
    slopes = basis.slopes(np.concatenate([gradient, terms.rows(point)]))
    return Linearised(slopes[0], slopes[1:], terms.values(point), terms.equal, 0.0)


def _first_guess(task: Task, basis: Basis, model: Linearised) -> Array:
    """Return the B⁻¹ with which a step along the gradient has the first step's length."""
    units, size = basis.units(), task.space.extent(basis.point)
    slope = np.linalg.norm(model.gradient * units) or 1 / size
    return np.diag(units**2 * (_FIRST * size / slope))


def _propose(model: Linearised, inverse: Array, basis: Basis) -> tuple[Linearised, Step]:
    """Solve the subproblem; or, if the linearised constraints cannot all hold, a softer one."""
    limits = basis.limits()
    with suppress(np.linalg.LinAlgError):
        step = model.solve(inverse.__rmatmul__, limits)
        scales = np.linalg.norm(model.rows * basis.units(), axis=1) * basis.space.extent(
            basis.point
        )
        left = _violations(model, model.values + model.rows @ step.direction)
        if (left <= _CONSISTENT * (np.abs(model.values) + scales)).all():
            return model, step
    squares = np.einsum("ij,ij->i", model.rows @ inverse, model.rows)
    model = replace(model, ridge=np.where(squares > 0, squares / _ELASTIC, 1e300))
    return model, model.solve(inverse.__rmatmul__, limits)


def _state(
    task: Task,
    basis: Basis,
    costs: Any,
    model: Linearised | None = None,
    inverse: Array | None = None,
    last: SQPState | None = None,
) -> SQPState:
    """Return the state at a basis's point, with the next step proposed."""
    model, step = model or _linearised(task, basis), None
    penalties = 0 * model.values if last is None else last.penalties
    with suppress(np.linalg.LinAlgError):
        guess = _first_guess(task, basis, model) if inverse is None else inverse
        model, step = _propose(model, guess, basis)
        sizes = np.abs(step.weights)  # Powell's rule. A soft step descends for these alone.
        penalties = sizes if np.any(model.ridge) else np.maximum(sizes, (penalties + sizes) / 2)
    here = float(costs), _violations(model, model.values)
    state = SQPState(
        point=basis.point,
        costs=costs,
        gradient=task.gradient(basis.point),
        basis=basis,
        model=model,
        inverse=inverse,
        proposal=step,
        penalties=penalties,
        recent=(here, *(last.recent[: _RECALLED - 1] if last else ())),
        patience=last.patience if last else Patience(),
    )
    slope = np.inf if step is None else float(np.linalg.norm(step.image * basis.units()))
    state.patience = state.patience.after(task, here[0] + penalties @ here[1], slope)
    state.stalled = state.patience.exhausted
    return state


def _searched(task: Task, state: SQPState, step: Step) -> SQPState | None:
    """Search along a step for a lower merit, and update the model of the curvature."""
    model, basis, penalties, constrained = (
        state.model,
        state.basis,
        state.penalties,
        _constrains(task),
    )
    inverse = _first_guess(task, basis, model) if state.inverse is None else state.inverse

    def values(x: Any) -> Array:
        return task.terms.values(x) if constrained else model.values

    def merit(x: Any) -> float:
        total = task.costs(x) + penalties @ _violations(model, values(x))
        return total if total == total else np.inf

    def corrected(trial: Any, share: float) -> Any:
        bent = values(trial) - model.values - share * (model.rows @ step.direction)
        shifted = replace(model, values=model.values + bent / share**2)
        return basis.direction(shifted.solve(inverse.__rmatmul__, basis.limits()).direction)

    merits = [cost + penalties @ violations for cost, violations in state.recent]
    left = _violations(model, model.values + model.rows @ step.direction)
    slope = model.gradient @ step.direction + penalties @ (left - state.recent[0][1])
    direction = basis.direction(step.direction)
    found = arc_search(task, merit, state.point, merits, direction, slope, corrected)
    if found is None:
        return None
    target, _, share = found
    there = _linearised(task, basis := basis.carried(target))
    move, image = share * step.direction, share * step.image
    change = there.gradient - model.gradient + step.weights @ (there.rows - model.rows)
    if state.inverse is None and move @ change > 0:  # Oren and Luenberger's scaling of the guess.
        factor = (move @ image) / (move @ change)
        inverse, image = inverse * factor, image / factor
    inverse = _bfgs(inverse, move, damped(move, change, image))
    return _state(task, basis, task.costs(target), there, inverse, state)


def _bfgs(inverse: Array, move: Array, change: Array) -> Array:
    """Return the update of B⁻¹ that takes a change in the gradient to a move."""
    if not (curvature := move @ change) > 0:
        return inverse
    mapped = inverse @ change / curvature
    half = np.outer(move, (1 + change @ mapped) / (2 * curvature) * move - mapped)
    return inverse + half + half.T
