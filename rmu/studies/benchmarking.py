"""Any optimizers on the collection of test problems, judged by the harness."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from rmu.core.checks import nonnegative_number, one_of, whole_number
from rmu.core.shadowing import require_package
from rmu.optimizers.task.starts import shaped_for

from .benchmark_results import Benchmark, faults_of
from .isolation import printing_to_stderr, private_copy, seeded
from .recorder import copied
from .runs import Run, common_start, measure, name_optimizers
from .saved_trials import SavedTrials, Trial, check_problem_of, fingerprint
from .trials import Series, Trials
from .verdicts import judge, note_residual

Loader = Callable[[str, int], Any]


def benchmark(
    optimizers: Mapping[str, Any] | Iterable[Any],
    names: Iterable[str] | Mapping[str, Loader] | None = None,
    *,
    size: str = "small",
    runs: int = 3,
    seed: int = 0,
    max_time: float = 20,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: bool | None = None,
) -> Benchmark:
    """Run optimizers on the problems of `problems.collection`, all from the same starts.

    The cost, violation and KKT residual are computed afresh from the point that a run returns. It
    has solved its problem if that point is feasible to 1e-8, and f − best ≤ 1e-6·(f₀ − best), where
    f₀ is the cost at the start, made feasible. Where no optimum is known, the best run's cost
    stands for it, 0.01 for 1e-6, and the KKT residual must be at most 1e-6. A feasible cost far
    below a known optimum brings a warning, and then no run solves that draw. An optimizer that
    raises an error, returns no point of the manifold or overruns the time gets a row that says so.

    Args:
        optimizers: Objects with a method `run(problem, initial_point=...)`, by name or in a list.
        names: The problems; by default all. For your own, a dict of functions by name, each of
            which takes a size and a seed and returns a `problems.collection.Case`. It is called
            again for each run.
        size: "small" or "large".
        runs: The number of draws of each problem.
        seed: Draw t is `collection.load(name, size, seed + t)`.
        max_time: The seconds for each run. A Pymanopt optimizer's own budget is cut to this, and
            a run is stopped at 1.1 times this, plus a second.
        n_jobs: The number of joblib workers. They compete, so take timings to publish with one.
        checkpoint: A folder in which each draw is saved as it ends. The same benchmark resumes
            from it, or extends it to more runs or problems.
        verbose: Whether to show a progress bar on standard error. None is only on a terminal.
    """
    trials = benchmark_trials(optimizers, names, size, runs, seed, max_time, checkpoint)
    return reviewed(trials.finish(n_jobs, verbose))


def benchmark_trials(
    optimizers: Mapping[str, Any] | Iterable[Any],
    names: Iterable[str] | Mapping[str, Loader] | None,
    size: str,
    runs: int,
    seed: int,
    max_time: float,
    checkpoint: str | os.PathLike[str] | None,
) -> Trials:
    """Check the arguments of a `benchmark` and its saved trials, and run nothing yet."""
    named, loaders = name_optimizers(optimizers), loaders_of(names)
    size = one_of(size, "size", ("small", "large"))
    max_time = nonnegative_number(max_time, "max_time")
    runs, seed = whole_number(runs, "runs"), whole_number(seed, "seed", 0)
    terms = {"seed": seed, "size": size, "max_time": max_time}
    saved = None if checkpoint is None else SavedTrials(named, **terms)
    series = []
    for name, load in loaders.items():
        folder = None if checkpoint is None else Path(checkpoint, quote(name, safe=" "))
        draw = partial(draw_case, name, load, size)
        trial = partial(_trial, name, draw, named, seed, max_time)
        series.append(Series(trial, partial(_recall, draw, seed, folder), folder))
    return Trials(series, runs, saved)


def reviewed(runs: list[Run]) -> Benchmark:
    """Return the runs as a `Benchmark`, with a warning for each optimum that they refute."""
    for fault in faults_of(runs):
        warnings.warn(fault, stacklevel=3)
    return Benchmark(runs)


def loaders_of(names: Any) -> dict[str, Loader]:
    """Return the function that draws each problem, by name."""
    if isinstance(names, Mapping) and names and all(map(callable, names.values())):
        return {str(name): load for name, load in names.items()}
    require_package("problems")
    from problems import collection

    known = collection.names()
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or isinstance(names, Mapping):
        raise ValueError("names must be names of problems, or a dict of functions of (size, seed)")
    return {one_of(name, "a problem", known): partial(collection.load, name) for name in chosen}


class Draw(NamedTuple):
    problem: Any
    start: Any
    best: float | None


def draw_case(name: str, load: Loader, size: str, seed: int) -> Draw:
    """Return a problem, its checked start and its optimum."""
    with seeded(seed), printing_to_stderr():
        case = load(size, seed)
        if not all(hasattr(case, part) for part in Draw._fields):
            raise ValueError(
                f"{name} must return a problems.collection.Case, not {type(case).__name__}"
            )
        if case.best is not None and not np.isfinite(case.best):
            raise ValueError(f"the optimum of {name} must be finite, or None, not {case.best}")
        return Draw(case.problem, common_start(case.problem, [], case.start), case.best)


def _trial(
    name: str, draw: Any, optimizers: dict[str, Any], seed: int, max_time: float, trial: int
) -> Trial:
    runs = [Run(name, trial, label, type(each).__name__) for label, each in optimizers.items()]
    with seeded(seed := seed + trial), printing_to_stderr():
        problem, start, best = draw(seed)
        marks = fingerprint(problem, start)
        for run in runs:
            # A copy shares its functions, and any state that they keep; a new draw does not. But
            # a function that ignores its seed draws another problem.
            twin = draw(seed).problem
            with seeded(0):
                twin = twin if private_copy(twin).cost(copied(start)) == marks[0] else None
            result = measure(run, problem, optimizers[run.optimizer], start, seed, max_time, twin)
            if result is not None:
                point = shaped_for(problem.manifold, result.point, "the final point")
                note_residual(run, problem, point, start)
        with seeded(seed):
            judge(runs, problem, start, best)
    return Trial(runs, marks)


def _recall(draw: Any, seed: int, folder: Any, trials: dict[int, Trial]) -> None:
    """Check each trial, and judge it again: its optimum may have been corrected since."""
    for number, trial in trials.items():
        with seeded(seed + number), printing_to_stderr():
            problem, start, best = draw(seed + number)
            check_problem_of(trial, folder, problem, start)
            judge(trial.runs, problem, start, best)
