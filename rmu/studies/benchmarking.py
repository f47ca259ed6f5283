"""Any optimizers on the collection of test problems, judged by the harness."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from rmu.core.checks import nonnegative_number, one_of, whole_number
from rmu.core.optimality import kkt_residual
from rmu.core.protocols import HasResidual, offered
from rmu.core.shadowing import require_package
from rmu.optimizers import AugmentedLagrangian

from .benchmark_results import Benchmark
from .runs import Run, common_start, measure, name_optimizers
from .saved_trials import SavedTrials
from .trials import Series, run_trials

SOLVED = 1e-6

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
    has solved its problem if that point is feasible to 1e-8, and its cost is within
    1e-6·max(1, |best|) of a known optimum. Where none is known, the KKT residual must be at most
    1e-6, and the cost within 1% of the descent that the best run made. An optimizer that raises an
    error, returns no point of the manifold or overruns the time gets a row that says so.

    Args:
        optimizers: Objects with a method `run(problem, initial_point=...)`, by name or in a list.
        names: The problems; by default all. For your own, a dict of functions by name, each of
            which takes a size and a seed and returns a `problems.collection.Case`.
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
    named, loaders = name_optimizers(optimizers), _loaders(names)
    size = one_of(size, "size", ("small", "large"))
    max_time = nonnegative_number(max_time, "max_time")
    runs, seed = whole_number(runs, "runs"), whole_number(seed, "seed", 0)
    terms = {"size": size, "max_time": max_time} | _sources(named)
    series = []
    for name, load in loaders.items():
        draw, saved = partial(_draw, load, size, seed), None
        if checkpoint is not None:
            saved = SavedTrials(Path(checkpoint, quote(name, safe=" ")), seed, named, terms)
        series.append(Series(partial(_trial, name, draw, named, seed, max_time), draw, saved))
    return Benchmark(run_trials(series, runs, n_jobs, verbose))


def _loaders(names: Any) -> dict[str, Loader]:
    if isinstance(names, Mapping) and names and all(map(callable, names.values())):
        return {str(name): load for name, load in names.items()}
    require_package("problems")
    from problems import collection

    known = collection.names()
    chosen = known if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or isinstance(names, Mapping):
        raise ValueError("names must be names of problems, or a dict of functions of (size, seed)")
    return {one_of(name, "a problem", known): partial(collection.load, name) for name in chosen}


def _sources(optimizers: dict[str, Any]) -> dict[str, str]:
    """Return a digest of each user's optimizer's module, lest old runs pass for edited code's."""
    digests: dict[str, str] = {}
    for name, optimizer in optimizers.items():
        if isinstance(optimizer, AugmentedLagrangian):
            digests |= _sources({f"{name}.inner": optimizer.inner})
        if not type(optimizer).__module__.startswith(("rmu.", "pymanopt.")):
            with suppress(KeyError, OSError, TypeError):
                # A script is edited to extend its own benchmark, so there the class alone counts.
                home = type(optimizer).__module__
                source = type(optimizer) if home == "__main__" else sys.modules[home]
                code = inspect.getsource(source).encode()
                digests[f"the code of {name}"] = hashlib.sha256(code).hexdigest()[:8]
    return digests


def _draw(load: Loader, size: str, seed: int, trial: int) -> tuple[Any, Any, float | None]:
    case = load(size, seed + trial)
    return case.problem, common_start(case.problem, [], case.start), case.best


def _trial(
    name: str, draw: Any, optimizers: dict[str, Any], seed: int, max_time: float, trial: int
) -> list[Run]:
    problem, start, best = draw(trial)
    runs = [Run(name, trial, label, type(each).__name__) for label, each in optimizers.items()]
    own = offered(problem, HasResidual)
    residual = own.kkt_residual if own else partial(kkt_residual, problem)
    for run in runs:
        with redirect_stdout(sys.stderr):
            result = measure(run, problem, optimizers[run.optimizer], start, seed + trial, max_time)
        if result is not None:
            with suppress(NotImplementedError), np.errstate(all="ignore"):
                run.kkt_residual = float(residual(result.point))
    lowest = min((run.cost for run in runs if run.counts), default=np.nan)
    for run in runs:
        if best is None:
            near = run.cost - lowest <= 0.01 * abs(run.start_cost - lowest)
            run.solved = bool(run.counts and near and run.kkt_residual <= SOLVED)
        else:
            run.solved = bool(run.counts and run.cost - best <= SOLVED * max(1, abs(best)))
    return runs
