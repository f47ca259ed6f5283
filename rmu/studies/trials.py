"""Seeded trials, in parallel."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmu.core.checks import whole_number

from .isolation import end_with_parent, one_at_a_time, seeded
from .runs import Run, common_start, measure, name_optimizers
from .saved_trials import SavedTrials, Trial, check_problem_of, fingerprint
from .study import Study, progress_bar

Factory = Callable[[np.random.Generator], Any]


class Series(NamedTuple):
    """The trials of one kind of problem.

    Attributes:
        run: Gives a trial from its index.
        recall: Checks that saved trials, by index, are of today's problems.
        folder: Where the trials are saved, if anywhere.
    """

    run: Callable[[int], Trial]
    recall: Callable[[dict[int, Trial]], None]
    folder: Path | None


def monte_carlo(
    make_problem: Factory,
    optimizers: Mapping[str, Any] | Iterable[Any],
    runs: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: bool | None = None,
) -> Study:
    """Run optimizers on many random problems, treating each as `compare` does.

    A trial's problem depends only on `seed` and its index, so neither `n_jobs` nor `runs` changes
    it. An optimizer that raises an error gets a row with the message, and the study goes on.

    Args:
        make_problem: Given a NumPy generator, returns a problem or a (problem, start) pair.
        optimizers: Objects with a method `run(problem, initial_point=...)`, by name or in a list.
        runs: The number of trials.
        seed: The root of every trial's random numbers.
        n_jobs: The number of joblib workers. The active joblib backend applies, Dask's included.
        checkpoint: A folder in which each trial is saved as it ends. The same study resumes from
            it, or extends it to more runs.
        verbose: Whether to show a progress bar on standard error. None is only on a terminal.
    """
    if not callable(make_problem):
        raise ValueError("make_problem must be a function of a random generator")
    named = name_optimizers(optimizers)
    runs, seed = whole_number(runs, "runs"), whole_number(seed, "seed", 0)
    folder = None if checkpoint is None else Path(checkpoint)
    saved = None if folder is None else SavedTrials(named, seed=seed)
    draw = partial(_draw, make_problem, named, seed)
    trial = partial(_trial, draw, named, seed, folder is not None)
    series = Series(trial, partial(_recall, draw, folder), folder)
    return Study(Trials([series], runs, saved).finish(n_jobs, verbose))


class Trials:
    """So many trials of each series. Those that are saved are read, or refused, at once.

    Attributes:
        done: The finished trials, by the index of their series and their own.
    """

    def __init__(self, series: list[Series], count: int, saved: SavedTrials | None) -> None:
        self._series, self._count, self._saved = series, count, saved
        self.done: dict[tuple[int, int], Trial] = {}
        for index, (_, recall, folder) in enumerate(series):
            if saved and folder and (found := saved.read(folder, count)):
                recall(found)
                self.done |= {(index, number): trial for number, trial in found.items()}

    def finish(self, n_jobs: int | None, verbose: bool | None) -> list[Run]:
        """Run the trials that are not done, and return the runs of all."""
        from joblib import Parallel, delayed

        series, saved, done = self._series, self._saved, self.done
        if saved:
            saved.warn_of_doubts()
        keys = list(product(range(len(series)), range(self._count)))
        tasks = [delayed(_keyed)(series[key[0]].run, key) for key in keys if key not in done]
        workers = {"batch_size": 1, "initializer": end_with_parent, "initargs": (os.getpid(),)}
        with progress_bar(verbose, total=len(keys), initial=len(done), unit="trial") as bar:
            for key, trial in Parallel(n_jobs, return_as="generator_unordered", **workers)(tasks):
                if saved and (folder := series[key[0]].folder):
                    saved.write(folder, trial)
                done[key] = trial
                bar.update()
        return [run for key in keys for run in done[key].runs]


def _keyed(trial: Callable[[int], Trial], key: tuple[int, int]) -> tuple[Any, Trial]:
    with one_at_a_time:
        return key, trial(key[1])


def _trial(draw: Any, optimizers: dict[str, Any], seed: int, is_saved: bool, trial: int) -> Trial:
    problem, start = draw(trial)
    runs, marks = [], fingerprint(problem, start) if is_saved else []
    for name, optimizer in optimizers.items():
        runs.append(Run(type(problem).__name__, trial, name, type(optimizer).__name__))
        measure(runs[-1], problem, optimizer, start, _legacy_seed(seed, trial, 2))
    return Trial(runs, marks)


def _recall(draw: Any, folder: Any, trials: dict[int, Trial]) -> None:
    """Check the first trial alone: to draw thousands again may take as long as to run them."""
    check_problem_of(trials[min(trials)], folder, *draw(min(trials)))


def _draw(
    make_problem: Factory, optimizers: dict[str, Any], seed: int, trial: int
) -> tuple[Any, Any]:
    """Return a trial's problem and its start."""
    # A factory may well call a manifold's `random_point`, which draws from the global state.
    with seeded(_legacy_seed(seed, trial, 1)):
        made = make_problem(np.random.default_rng([seed, trial]))
    problem, given = made if isinstance(made, tuple) else (made, None)
    return problem, common_start(problem, optimizers.values(), given)


def _legacy_seed(seed: int, trial: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, trial, stream]).generate_state(1)[0])
