"""The one loop that drives every optimizer: budgets, stopping, history and callbacks."""

import copy
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from rmu.core.clock import Clock, paused, running
from rmu.core.optimality import Multipliers
from rmu.core.points import FEASIBLE, signs_of, violation
from rmu.core.projection import descent_step

from .restarts import Restarts
from .results import HISTORY, Progress, Result
from .routes import honouring
from .starts import check_problem, feasible, start_for, with_signs
from .state import Candidate, Method, State
from .task import NotFiniteError, Task, make_task, preconditioner_of

Callback = Callable[[Progress], Any]

_FREE_RESTARTS = 8  # Further ones in a row are doing a step's work, and count as iterations.
_CONVERGED = "Converged"
_STALLED = "Stopped: no step lowers the cost any further"
_CALLED_OFF = "Stopped by the callback"


class IterativeOptimizer(Optimizer):
    """The base of rmu's optimizers. A subclass writes `init` and `step`.

    Args:
        max_time: The budget in seconds. Compilation and callbacks are off the clock.
        max_iterations: The budget in iterations. Zero returns the start.
        min_gradient_norm: The KKT residual at which a run has converged.
        min_step_size: The step, relative to the point, below which a search gives up.
        max_cost_evaluations: The budget in evaluations of the cost.
        verbosity: 1 prints how the run ended, and 2 each iterate too.
        log_verbosity: 1 fills `result.log` as Pymanopt does, with every iterate.
    """

    default_iterations: ClassVar[int] = 1000
    needs_signs: ClassVar[bool] = False  # Whether a plain problem is taken to be nonnegative.
    clips: bool = True  # Whether it keeps signs by itself, where the manifold allows.
    keeps_constraints: ClassVar[bool] = False  # If not, an augmented Lagrangian takes the others.
    by_column: bool = True  # Whether it gives each independent column its own step.
    preconditions: bool = True  # Whether its directions come from `task.space.steepest`.
    derivative_free: bool = False

    _clock: Clock  # These three exist on the copy that `run` makes.
    _history: list[tuple[int, float, float]]
    _feasible: list[bool]

    def __init__(
        self,
        *,
        max_time: float = 1000,
        max_iterations: int | None = None,
        min_gradient_norm: float = 1e-6,
        min_step_size: float = 1e-10,
        max_cost_evaluations: float = np.inf,
        verbosity: int = 0,
        log_verbosity: int = 0,
    ) -> None:
        options = {
            "max_time": max_time,
            "max_iterations": self.default_iterations if max_iterations is None else max_iterations,
            "min_gradient_norm": min_gradient_norm,
            "min_step_size": min_step_size,
            "max_cost_evaluations": max_cost_evaluations,
            "verbosity": verbosity,
            "log_verbosity": log_verbosity,
        }
        for name, value in options.items():
            if not isinstance(value, Real) or not float(value) >= 0:
                raise ValueError(f"{name} must be a nonnegative number, not {value!r}")
        super().__init__(**options)

    def __repr__(self) -> str:
        return f"{self}()"

    def init(self, task: Task, point: Any) -> Any:
        """Return the state at the start."""
        return State(point=point, costs=task.costs(point))

    def step(self, task: Task, state: Any) -> Any:
        """Return the state after one iteration."""
        raise NotImplementedError

    def advance(self, task: Task, state: Any, most: int) -> Any:
        """Take one iteration. A compiled algorithm may take up to `most` before it reports."""
        return replace(self.step(task, state), iteration=state.iteration + 1)

    def resume(self, task: Task, state: Any) -> Any:
        """Return the state from which to go on, when the penalty on the constraints has changed."""
        return self.init(task, state.point)

    def has_settled(self, task: Task, state: Any, tolerance: float) -> bool:
        """Say whether to change that penalty. The cost changes by about 1 over a long step."""
        space, point = task.space, state.point
        gradient = task.gradient(point) if state.gradient is None else state.gradient
        size = space.extent(point)
        return space.norm(point, descent_step(space, point, gradient * size**2)) <= tolerance * size

    def is_optimal(self, task: Task, state: Any) -> bool:
        """Say whether a state passes the test of optimality."""
        if task.strict is not task:
            state = replace(state, gradient=None)
        return task.judge.accepts(state, self._min_gradient_norm)

    def finish(self, task: Task, state: Any) -> Any:
        """Return the state to report, when the run ends before it has converged."""
        return state

    def method(self, task: Task) -> Method:
        """Return the algorithm for a task."""
        if self.keeps_constraints:
            return self
        return honouring(task, self, self._min_gradient_norm, clips=self.clips)

    def run(
        self, problem: Any, initial_point: Any = None, callback: Callback | None = None
    ) -> Result:
        """Minimise a problem's cost under its constraints.

        Args:
            problem: A Pymanopt problem, such as one from `problems`.
            initial_point: A point of the manifold. It may break the constraints, except those that
                the optimizer keeps at every step. By default the problem's own, or a fixed one.
            callback: Called with a `Progress` after each iteration. A true result stops the run.
        """
        check_problem(problem)
        run = copy.copy(self)  # A run keeps its log on the optimizer, and may share it with others.
        run._initialize_log()
        run._clock, run._history, run._feasible = Clock(self._max_time), [], []
        # A trial step may leave the cost's domain: that is no cause for a warning.
        with running(run._clock), np.errstate(all="ignore"):
            try:
                task, point = run.prepare(problem, initial_point)
                method = run.method(task)
                state = method.init(task, point)
            except NotFiniteError as error:
                raise ValueError(f"initial_point cannot be used: {error} there") from None
            return run._run(task, method, state, callback)

    def prepare(self, problem: Any, initial_point: Any) -> tuple[Task, Any]:
        """Return the task for a problem, and the checked start."""
        if preconditioner_of(problem) and not self.preconditions:
            raise ValueError(
                f"{self} cannot use a preconditioner; leave it out of the problem, or use LBFGS, "
                "RCG or ProjectedGradient"
            )
        signs = signs_of(problem, self.needs_signs)
        point = start_for(problem, initial_point, signs)
        if self.clips or self.keeps_constraints:
            point = with_signs(problem.manifold, point, signs, self)
        if self.keeps_constraints and initial_point is not None:
            point = feasible(problem, point, signs, self)
        task = make_task(
            problem,
            point,
            signs,
            clips=self.clips,
            by_column=self.by_column,
            derivative_free=self.derivative_free,
        )
        return task, point

    def _run(self, task: Task, method: Method, state: State, callback: Callback | None) -> Result:
        every_iteration = callback is not None or self._log_verbosity > 0
        self._record(task, state, 0.0)
        reason, pace, restarts = "", 0.0, Restarts(self.method, method)
        while not reason:
            began, before = self._clock.elapsed, state.iteration
            try:
                reason = self._verdict(task, method, state)
                has_budget = not reason or reason.startswith((_CONVERGED, _STALLED))
                if has_budget and (again := restarts(task, state, reason == _CONVERGED)):
                    (task, state), method, reason = again, restarts.method, ""
                    if restarts.in_a_row > _FREE_RESTARTS:
                        state = replace(state, iteration=state.iteration + 1)
                        reason = self._spent(task, state)
                elif not reason:
                    most = 1 if every_iteration else self._stride(task, state, pace)
                    state = method.advance(task, state, most)
            except NotFiniteError as error:
                reason = f"Stopped at the last good point: {error}"
            if state.iteration > before:
                pace = (self._clock.elapsed - began) / (state.iteration - before)
                self._record(task, state, self._clock.elapsed)
                if callback is not None and self._stops(callback, state):
                    reason = _CALLED_OFF
        # A callback that stopped at a feasible point gets that point back.
        if reason != _CONVERGED and not (reason == _CALLED_OFF and self._feasible[-1]):
            state = method.finish(task, state)
        self._history[-1] = *self._history[-1][:2], state.cost * task.scale
        self._feasible[-1] = _is_feasible(state)
        return self._result(task, state, reason)

    def _verdict(self, task: Task, method: Method, state: State) -> str:
        """Return the reason to stop, if there is one."""
        if method.is_optimal(task, state) and self._violation(task, state) <= FEASIBLE:
            return _CONVERGED
        if state.stalled:
            wall = ", and some steps make it NaN or infinite" if task.counts.failures else ""
            return _STALLED + wall
        return self._spent(task, state)

    def _spent(self, task: Task, state: State) -> str:
        """Return the budget that has run out, if one has."""
        limits = {
            "max iterations reached": state.iteration >= self._max_iterations,
            "max time reached": self._clock.elapsed >= self._max_time,
            "max cost evaluations reached": task.counts.costs >= self._max_cost_evaluations,
        }
        return next((f"Stopped: {name}" for name, reached in limits.items() if reached), "")

    def _stride(self, task: Task, state: State, pace: float) -> int:
        """Space the reports geometrically, but never beyond a budget or by more than a moment."""
        moment = min(self._max_time - self._clock.elapsed, 0.25) / max(pace, 1e-9)
        left = (
            self._max_iterations - state.iteration,
            self._max_cost_evaluations - task.counts.costs,
        )
        spacing = state.iteration / 2
        if state.residual is not None:  # A kernel's report costs several of its steps.
            spacing = max(spacing, min(state.iteration, 16))
        return max(int(min(spacing, moment, *left)), 1)

    def _record(self, task: Task, state: State, elapsed: float) -> None:
        cost = state.cost * task.scale
        self._add_log_entry(iteration=state.iteration, point=state.point, cost=cost)
        if self._verbosity >= 2:
            print(f"{state.iteration:8d}  {cost:+.16e}")
        self._history.append((state.iteration, elapsed, cost))
        self._feasible.append(_is_feasible(state))

    def _stops(self, callback: Callback, state: State) -> bool:
        with paused():
            point = copy.deepcopy(state.point)
            return bool(callback(Progress(*self._history[-1], point, self._feasible[-1])))

    def _violation(self, task: Task, state: State) -> float:
        return violation(task.problem, state.point, task.nonnegative)

    def _optimality(self, task: Task, state: State) -> tuple[float, Multipliers | None]:
        """Return the KKT residual and the multipliers at the end."""
        constraints, weights, most = task.strict.constraints, None, 300
        if isinstance(state, Candidate) and constraints:
            weights, most = constraints.join(state.weights or {}), 0 if state.optimal else most
        is_strict = task.strict is task or isinstance(state, Candidate)
        gradient = state.gradient if is_strict else None
        try:
            return task.judge.report(state.point, state.cost, gradient, weights, most)
        except (NotImplementedError, NotFiniteError):
            return np.nan, None

    def _result(self, task: Task, state: State, reason: str) -> Result:
        elapsed, worst = self._clock.elapsed, self._violation(task, state)
        residual, multipliers = self._optimality(task, state)
        converged = reason == _CONVERGED
        if worst > FEASIBLE and state.stalled:
            reason = "Stopped: no step lowers the violation any further"
        reason += f" after {state.iteration} iterations, {elapsed:.2f} seconds."
        if worst > FEASIBLE and isinstance(state, Candidate) and state.feasible:
            reason += f" Rounding alone breaks a constraint by {worst:.3g}; divide it by its size."
        elif worst > FEASIBLE:
            reason += f" It found no feasible point, and returns the least infeasible: {worst:.3g}."
        if self._verbosity >= 1:
            print(reason)
        return Result(
            point=state.point,
            cost=self._history[-1][2],
            iterations=state.iteration,
            stopping_criterion=reason,
            time=elapsed,
            cost_evaluations=task.counts.costs,
            gradient_norm=residual,
            log=self._log,
            converged=converged,
            kkt_residual=residual,
            constraint_violation=worst,
            history=np.array(self._history, HISTORY).view(np.recarray),
            gradient_evaluations=task.counts.gradients,
            multipliers=multipliers,
            feasible_history=np.array(self._feasible),
        )


def _is_feasible(state: State) -> bool:
    return not isinstance(state, Candidate) or state.feasible
