"""The manifold proximal gradient method (ManPG) of Chen, Ma, So and Zhang."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.nonsmooth import L1, Term
from rmu.core.points import (
    boxes_of,
    equalities_of,
    inequalities_of,
    signs_of,
    terms_of,
)
from rmu.core.spaces.shortcuts import polar_factor

from .loop import IterativeOptimizer
from .steps.line_search import LONGEST, Patience
from .steps.tangent_prox import ProximalStep, frames_of, tangent_prox
from .task import Candidate, State, Task
from .task.lookout import Lookout
from .task.monitor import Monitor, Outcome, Stop
from .task.verdict import Judge

_FIRST_STEP = 0.1  # Of the point's size.
_GROWTH = 1.1  # The paper's 1.01 starts from a Lipschitz constant, which a problem does not give.
_SUFFICIENT = 0.5  # Of ‖V‖²/t, as in the paper.
_MOST_HALVINGS = 40


@dataclass(kw_only=True)
class ProximalState(State):
    """The subproblem at the point, for a `step` t. `costs` includes the term.

    Attributes:
        proposal: Its solution, whose target has the term's structure but is off the manifold.
        steepness: ‖V‖/t, times the point's size.
    """

    step: float
    proposal: ProximalStep
    steepness: float
    patience: Patience


class ProximalGradient(IterativeOptimizer):
    """ManPG with an adaptive step, for one convex term g of the point.

    An iteration minimises ⟨∇f, V⟩ + ‖V‖²/2t + g(X + V) over the tangent vectors V, by a semismooth
    Newton method, and halves V until its retraction lowers the cost enough. The step t grows after
    a whole V is taken, and shrinks otherwise. It takes Stiefel, the sphere and the oblique
    manifold, with no constraints and no `of=`.

    Args:
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 50_000
    runs_alone = True
    by_column = preconditions = False

    def prepare(self, problem: Any, initial_point: Any) -> tuple[Task, Any]:
        if obstacle := _obstacle(problem):
            raise ValueError(f"{self} cannot take {obstacle}; use LBFGS")
        task, start = super().prepare(problem, initial_point)
        terms = terms_of(problem)
        if any(t.excess(sign * 10 * start.ravel()).any() for t in terms for sign in (0, 1, -1)):
            raise ValueError(f"{self} cannot take {terms[0].name}, a constraint; use LBFGS")
        self._frames: Any = frames_of(problem.manifold)
        self._term: Term = terms[0].term if terms else L1(0)
        return task, start

    def minimise_from(self, start: Any, task: Task, judge: Judge, monitor: Monitor) -> None:
        lookout, state = Lookout(self.aim), self.init(task, start)

        def show(task: Task, reached: Any) -> Candidate:
            nonlocal state
            state = reached
            return _candidate(task, state, state.point, state.cost)

        def is_over(state: ProximalState) -> bool:
            if not (state.stalled or lookout.is_due(state.steepness, state.cost)):
                return False
            best = self._structured(task, state) or monitor.best
            verdict = judge.verdict(best.point, best.weights, enough=self.aim, most=0)
            if state.stalled or (verdict.passes(self.aim) and best is not monitor.best):
                monitor.settle(best._replace(verdict=verdict))
                return True
            lookout.missed(state.steepness, state.cost, verdict.residual)
            return False

        monitor.show, first = show, state.cost
        monitor.settle(show(task, state))
        try:
            if not is_over(state):
                self.descend_until(is_over, task, state, monitor)
        except Stop as stop:
            if monitor.iteration and stop.outcome is not Outcome.CALLBACK:
                best = self._structured(task, state)
                monitor.settle(best if best and best.cost <= first else monitor.best)
            raise

    def init(self, task: Task, point: Any) -> ProximalState:
        cost, step = task.whole_cost(point), _FIRST_STEP * self._long_step(task, point)
        return self._state(task, point, cost, step, 0 * self._frames.defect(point), Patience())

    def step(self, task: Task, state: ProximalState) -> ProximalState:
        point, move = state.point, state.proposal.target - state.point
        promised, noise = np.vdot(move, move) / state.step, task.rounding(state.cost)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            ahead = share * move
            trial = (
                polar_factor(point + ahead)
                if self._frames.orthogonal
                else task.space.move(point, ahead)
            )
            cost = task.whole_cost(trial)
            if cost <= state.cost - _SUFFICIENT * share * promised + noise:
                step = state.step * (_GROWTH if share == 1 else share**0.5)
                # Where the term's own curvature bounds V, t would grow until rounding hid X.
                step = min(step, LONGEST * self._long_step(task, trial))
                return self._state(
                    task, trial, cost, step, state.proposal.multipliers, state.patience
                )
        return replace(state, stalled=True)

    def _long_step(self, task: Task, point: Array) -> float:
        """Return the t for which the slopes of f and g would move a point by its size."""
        size = task.space.extent(point)
        slope = np.linalg.norm(task.gradient(point)) + abs(self._term.value(point)) / size
        return float(size / (slope or 1.0))

    def _state(
        self, task: Task, point: Array, cost: float, step: float, guess: Array, patience: Patience
    ) -> ProximalState:
        gradient = task.gradient(point)
        proposal = tangent_prox(self._frames, point, gradient, self._term, step, guess)
        steepness = float(np.linalg.norm(proposal.target - point)) / step * task.space.extent(point)
        patience = patience.after(task, cost, steepness)
        return ProximalState(
            point=point,
            costs=cost,
            gradient=gradient,
            step=step,
            proposal=proposal,
            steepness=steepness,
            patience=patience,
            stalled=patience.exhausted,
        )

    def _structured(self, task: Task, state: ProximalState) -> Candidate | None:
        """Return the target on the manifold, with the zeros that a retraction would fill in."""
        point = self._frames.on_support(state.proposal.target)
        return None if point is None else _candidate(task, state, point, task.whole_cost(point))


def _candidate(task: Task, state: ProximalState, point: Array, cost: float) -> Candidate:
    weights = dict.fromkeys(task.form.nonsmooth, state.proposal.subgradient.ravel())
    return Candidate(point, cost, weights=weights)


def _obstacle(problem: Any) -> str | None:
    """Name what the method cannot take."""
    terms = terms_of(problem)
    obstacles = {
        f"the manifold '{problem.manifold}', but only Stiefel, the sphere and the oblique "
        "manifold": frames_of(problem.manifold) is None,
        "signs (nonnegative)": signs_of(problem),
        "bounds": any(boxes_of(problem)),
        "equalities": equalities_of(problem),
        "inequalities": inequalities_of(problem),
        **{f"the `of=` of {term.name}": term.entries is None for term in terms},
        "more than one term": len(terms) > 1,
    }
    return next((name for name, present in obstacles.items() if present), None)
