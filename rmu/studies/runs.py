"""One measured run of any optimizer, on the same terms as the others."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymanopt.optimizers import NelderMead, ParticleSwarm

from rmu.core.checks import Array
from rmu.core.points import FEASIBLE, can_clip, signs_of, terms_of, violation
from rmu.core.protocols import HasSigns, offered
from rmu.core.pymanopt_internals import cap
from rmu.core.trees import leaves
from rmu.optimizers import (
    RMU,
    AugmentedLagrangian,
    Auto,
    DirectSearch,
    IterativeOptimizer,
    SupportSearch,
)
from rmu.optimizers.augmented_lagrangian import with_constraints
from rmu.optimizers.task.starts import check_problem, shaped_for, start_for

from .isolation import private_copy, seeded, settings_restored
from .metrics import sparsity
from .recorder import Recorder, StandIn, copied, is_feasible
from .time_limit import OutOfTime, time_limit

_DRAW_STARTS = NelderMead, ParticleSwarm  # They take a population, and no single point.
_OVERRUN, _GRACE = 1.1, 1.0  # A factor on the budget, and seconds: a last iteration must end.
_ALARM_DELAY = 0.2  # Seconds. An evaluation is a safer place to stop a run, so it comes first.


@dataclass
class Run:
    """What one optimizer did on one problem. A run that failed has NaN for its numbers.

    Attributes:
        problem: The problem's name.
        trial: Its index in a study.
        optimizer: The optimizer's name.
        method: The optimizer's class, which sets its colour in a plot.
        cost: The cost of the final point, evaluated afresh.
        violation: The most by which that point breaks a constraint.
        iterations: The number of iterations, as the optimizer counts them.
        seconds: The time, without compilation and scoring.
        converged: Whether the point is feasible and passed the optimizer's test of optimality.
        sparsity: The share of zeros in H, or in the point if the problem has no factors.
        message: Why the run ended or failed, and any special treatment that it had.
        curve: Rows of (seconds, cost), from the start to the end. The cost is ∞ until a feasible
            point has been found.
        cost_evaluations: The number of times that it asked for the cost.
        gradient_evaluations: The same for the gradient, or for a product with the Hessian.
        start_cost: The cost at the start, which may be infeasible.
        kkt_residual: In a benchmark, that of the final point, evaluated afresh. If it is ∞,
            the message says why.
        solved: In a benchmark, whether that point passed its test.
        constraint_evaluations: The number of times that it asked for the values of the equalities,
            or of the inequalities. Each count includes what `restore` asked for on its behalf.
        jacobian_products: The number of weighted sums of their gradients that it asked for.
    """

    problem: str
    trial: int
    optimizer: str
    method: str
    cost: float = np.nan
    violation: float = np.nan
    iterations: int = 0
    seconds: float = np.nan
    converged: bool = False
    sparsity: float = np.nan
    message: str = ""
    curve: Array = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    cost_evaluations: float = np.nan
    gradient_evaluations: float = np.nan
    start_cost: float = np.nan
    kkt_residual: float = np.nan
    solved: bool = False
    constraint_evaluations: float = np.nan
    jacobian_products: float = np.nan

    @property
    def counts(self) -> bool:
        """Whether the run ended at a feasible point. No other can win."""
        return bool(np.isfinite(self.cost) and self.violation <= FEASIBLE)


def name_optimizers(optimizers: Mapping[str, Any] | Iterable[Any]) -> dict[str, Any]:
    """Return the optimizers by name. Those in a plain list name themselves."""
    if isinstance(optimizers, Mapping):
        pairs = [(str(name), optimizer) for name, optimizer in optimizers.items()]
    else:
        listed = optimizers if isinstance(optimizers, Iterable) else [optimizers]
        pairs = []
        for optimizer in listed:
            pairs.append((_own_name(optimizer, [name for name, _ in pairs]), optimizer))
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError("optimizers must be a dict of one or more, each under its own name")
    for name, optimizer in pairs:
        if isinstance(optimizer, type) or not callable(getattr(optimizer, "run", None)):
            raise ValueError(
                f"optimizers[{name!r}] must be an optimizer object such as RMU(), not {optimizer!r}"
            )
    return dict(pairs)


def _own_name(optimizer: Any, taken: list[str]) -> str:
    """Return what an optimizer calls itself. Python's default holds an address, which changes."""
    if (name := str(optimizer)) != object.__repr__(optimizer):
        return name
    name = type(optimizer).__name__
    return f"{name} {len(taken) + 1}" if name in taken else name


def common_start(problem: Any, optimizers: Iterable[Any], initial_point: Any) -> Any:
    """Return one checked start that suits all the optimizers."""
    check_problem(problem)
    assumed = any(_assumes_signs(optimizer, problem) for optimizer in optimizers)
    return start_for(problem, initial_point, signs_of(problem, assumed))


def measure(
    run: Run,
    problem: Any,
    optimizer: Any,
    start: Any,
    seed: int,
    max_time: float = np.inf,
    twin: Any = None,
) -> Any:
    """Fill in `run`, and return the optimizer's result, or None if there is none to use.

    The run has its own copies of the optimizer, the start, and the problem or a `twin` of it.
    """
    with seeded(seed):
        run.start_cost = float(problem.cost(copied(start)))
    try:
        own, optimizer = private_copy(problem if twin is None else twin), private_copy(optimizer)
        notes = []
        if _assumes_signs(optimizer, own):
            notes.append("It took the problem to be nonnegative.")
        if isinstance(optimizer, _DRAW_STARTS):
            notes.append("It drew its own starts.")
        if (solver := with_constraints(optimizer, own)) is not optimizer:
            notes.append("It ran inside AugmentedLagrangian.")
        elif terms_of(own) and not isinstance(optimizer, IterativeOptimizer):
            notes.append("It had the nonsmooth terms in the cost, and in `problem.terms`.")
        _adjust(solver, seed, max_time)
        with seeded(seed):
            _warm_up(own, solver, start)
            result, recorder = _timed(run, problem, own, solver, start, seed, max_time)
        if recorder.abroad > 0:
            notes.append("It pickled the problem, and work in another process is not counted.")
        run.message = " ".join([*notes, str(getattr(result, "stopping_criterion", ""))]).strip()
        return result
    except OutOfTime:
        run.message = f"Failed: it ignored the time limit of {max_time:g} seconds, and was stopped"
    except (Exception, SystemExit) as error:
        run.message = f"Failed: {type(error).__name__}: {error}"
    run.cost, run.converged = np.nan, False
    return None


def _assumes_signs(optimizer: Any, problem: Any) -> bool:
    plain = not offered(problem, HasSigns) and can_clip(problem.manifold)
    return plain and getattr(optimizer, "needs_signs", False)


def _warm_up(problem: Any, optimizer: Any, start: Any) -> None:
    """Let the problem compile, trace and import what it needs before any clock starts."""
    import daqp  # noqa: F401
    import scipy.optimize  # noqa: F401

    calls = [
        lambda x: problem.cost(x),
        lambda x: problem.riemannian_gradient(x),
        lambda x: problem.euclidean_hessian(x, problem.manifold.zero_vector(x)),
        lambda x: problem.equality_gradients(x, np.ones((1, len(problem.equality_values(x))))),
        lambda x: problem.inequality_gradients(x, np.ones((1, len(problem.inequality_values(x))))),
    ]
    for call in calls:
        # An optimizer that needs this one meets its errors and warnings itself.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            call(copied(start))
    if isinstance(getattr(optimizer, "inner", optimizer), RMU | SupportSearch | Auto):
        cap(trial := copy.copy(optimizer), max_iterations=0, verbosity=0)
        trial.run(problem, copied(start))


def _adjust(optimizer: Any, seed: int, max_time: float) -> None:
    """Give an optimizer a seed and the time limit, and silence it unless it is ours."""
    if isinstance(optimizer, DirectSearch) and optimizer.seed is None:
        optimizer.seed = seed
    if isinstance(optimizer, AugmentedLagrangian):
        _adjust(optimizer.inner, seed, max_time)
    cap(optimizer, max_time=max_time)
    if not isinstance(optimizer, IterativeOptimizer):
        cap(optimizer, verbosity=0)


def _timed(
    run: Run, problem: Any, own: Any, optimizer: Any, start: Any, seed: int, max_time: float
) -> tuple[Any, Recorder]:
    """Run an optimizer on a stand-in for its own problem, and score it on the other."""
    ours = getattr(type(optimizer), "run", None) in (IterativeOptimizer.run, Auto.run)
    draws_starts, limit = isinstance(optimizer, _DRAW_STARTS), _OVERRUN * max_time + _GRACE
    level = run.start_cost if not draws_starts and is_feasible(problem, start) else np.inf
    given = None if draws_starts else copied(start)
    with seeded(seed), settings_restored(), time_limit(limit + _ALARM_DELAY):
        recorder = Recorder(problem, None if ours else level, limit)
        try:
            result = optimizer.run(StandIn(own, recorder), initial_point=given)
        finally:
            run.seconds = recorder.elapsed
            vars(run).update(recorder.counts)
    if run.seconds > limit:
        raise OutOfTime
    if not hasattr(result, "point"):
        raise ValueError(f"it returned {type(result).__name__}, not a result with a `point`")
    _score(run, problem, result)
    if ours:
        costs = np.where(result.feasible_history, result.history.cost, np.inf)
        run.curve = np.column_stack([result.history.time, costs])
    else:
        run.curve = np.array([*recorder.curve, (run.seconds, run.cost)], float)
    if draws_starts:
        run.curve[0, 1] = run.curve[1, 1]
    return result, recorder


def _score(run: Run, problem: Any, result: Any) -> None:
    point = shaped_for(problem.manifold, result.point, "the final point")
    run.cost = float(problem.cost(copied(point)))
    if not np.isfinite(run.cost):
        raise ArithmeticError("the cost is NaN or infinite at the final point")
    run.violation = violation(problem, point, signs_of(problem))
    run.iterations = int(getattr(result, "iterations", 0) or 0)
    reason = str(getattr(result, "stopping_criterion", ""))
    run.converged = bool(getattr(result, "converged", "min grad norm" in reason)) and run.counts
    if run.counts:
        arrays = [problem.factors(point)[1]] if hasattr(problem, "factors") else leaves(point)
        run.sparsity = sparsity(np.concatenate([np.abs(array).ravel() for array in arrays]))
