"""The one loop that drives every optimizer: budgets, stopping, history and callbacks."""

import copy
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from rmu.core.clock import Clock, paused, running
from rmu.core.points import signs_of
from rmu.core.pymanopt_internals import preconditioner_of
from rmu.core.trees import flatten

from .results import Result, result_of
from .rounds.penalties import Quadratic
from .rounds.route import minimise
from .rounds.settings import RoundSettings
from .task import Candidate, NotFiniteError, State, Task, make_task
from .task.descent import Descent
from .task.equilibration import seems_unlike
from .task.monitor import Monitor, Outcome, Progress, Stop
from .task.multipliers import THOROUGH
from .task.starts import UnusableStartError, check_problem, feasible, start_for, with_signs
from .task.verdict import Judge, Verdict

Callback = Callable[[Progress], Any]

_DIVERGED = 1e20  # Times the start's size: IPOPT's limit for diverging iterates.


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
    keeps_bounds: bool = True  # The same for the bounds of a Euclidean factor.
    keeps_constraints: ClassVar[bool] = False  # If not, the rounds take the others.
    runs_alone: ClassVar[bool] = False  # Whether it has rounds of its own, and cannot take one.
    by_column: bool = True  # Whether it gives each independent column its own step.
    preconditions: bool = True  # Whether its directions come from `task.space.steepest`.
    derivative_free: bool = False
    penalty_kind: type[Quadratic] = Quadratic  # What stands for the terms in its rounds.
    round_settings: RoundSettings | None = None  # By default, those that suit the algorithm.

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

    @property
    def tolerance(self) -> float:
        """The KKT residual at which a run has converged."""
        return self._min_gradient_norm

    @property
    def aim(self) -> float:
        """The residual at which it stops, if it can get there."""
        return self._min_gradient_norm

    def init(self, task: Task, point: Any) -> Any:
        """Return the state at the start."""
        return State(point=point, costs=task.costs(point))

    def step(self, task: Task, state: Any) -> Any:
        """Return the state after one iteration."""
        raise NotImplementedError

    def resume(self, task: Task, state: Any) -> Any:
        """Return the state from which to go on, when the penalty on the constraints has changed."""
        return self.init(task, state.point)

    def steepness(self, task: Task, state: Any) -> float:
        """Return the fall in the task's cost that is in sight, for a step of the point's size."""
        gradient = task.gradient(state.point) if state.gradient is None else state.gradient
        return task.steepness(state.point, gradient)

    def models(self, task: Task) -> bool:
        """Say whether its steps would use `task.model` in the rounds of a task, if given one."""
        return False

    def descend_until(
        self, is_over: Callable[[Any], bool], task: Task, state: Any, monitor: Monitor
    ) -> Any:
        """Take steps, at least one, and report each. Return the state at which they end."""
        while True:
            monitor.check()
            count, state = state.iteration + 1, self.step(task, state)
            state.iteration = count
            monitor.record(task, state)
            if is_over(state) or state.stalled:
                return state

    def minimise_from(self, start: Any, task: Task, judge: Judge, monitor: Monitor) -> None:
        """Do the run's work, and leave its best point with the monitor."""
        if self.keeps_constraints:
            Descent(self, judge, task, monitor).run(start)
        else:
            minimise(self, judge, task, start, monitor)

    def final_verdict(self, judge: Judge, best: Candidate) -> Verdict:
        """Return the verdict on the point that the run ends at, with its multipliers."""
        if best.verdict is not None and (best.verdict.multipliers or best.verdict.by_search):
            return best.verdict
        if judge.defers:
            verdict = best.verdict or judge.own_verdict(best.point, best.cost, self.tolerance)
            return judge.completed(verdict, best.point)
        return judge.verdict(best.point, best.weights, enough=self.aim, most=THOROUGH)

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
        # A trial step may leave the cost's domain: that is no cause for a warning.
        with running(clock := Clock(self._max_time)), np.errstate(all="ignore"):
            task, start = run.prepare(problem, initial_point)
            limits = self._max_iterations, self._max_cost_evaluations
            log = run._log_iterate if self._log_verbosity or self._verbosity >= 2 else None
            monitor, judge = Monitor(clock, task.counts, limits, callback, log), Judge(task, start)
            outcome, cause = Outcome.STALLED, ""
            try:
                with paused():  # The first call may compile. Its answer is remembered.
                    if not np.isfinite(task.whole_cost(start)):
                        raise NotFiniteError("the cost is NaN or infinite")
                if seems_unlike(judge.task.space, start):
                    judge.rescale(start)
                run.minimise_from(start, task, judge, monitor)
            except Stop as stop:
                outcome = stop.outcome
            except NotFiniteError as error:
                if not monitor.history:
                    raise UnusableStartError(
                        f"initial_point cannot be used: {error} there"
                    ) from None
                outcome, cause = Outcome.NOT_FINITE, f": {error}"
            best = monitor.best
            diverged = best.feasible and _largest(best.point) > _DIVERGED * _largest(start)
            if diverged and outcome is not Outcome.CALLBACK:
                outcome, cause = Outcome.UNBOUNDED, ""
            verdict = run.final_verdict(judge, best)
            result = result_of(task, monitor, verdict, self.tolerance, outcome, cause)
        result.log = run._log
        if self._verbosity >= 1:
            print(result.stopping_criterion)
        return result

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
            point = with_signs(problem, point, signs, self)
        if self.keeps_constraints and initial_point is not None:
            point = feasible(problem, point, signs, self)
        task = make_task(
            problem,
            point,
            signs,
            clips=self.clips,
            keeps_bounds=self.keeps_bounds,
            by_column=self.by_column,
            derivative_free=self.derivative_free,
        )
        return task, task.space.clip(point)

    def _log_iterate(self, iteration: int, best: Candidate) -> None:
        self._add_log_entry(iteration=iteration, point=best.point, cost=best.cost)
        if self._verbosity >= 2:
            print(f"{iteration:8d}  {best.cost:+.16e}")


def _largest(point: Any) -> float:
    return float(np.abs(flatten(point)).max(initial=0)) or 1.0
