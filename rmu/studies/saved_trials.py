"""Finished trials on disk, so that a study can resume."""

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmu.core.points import equalities_of, inequalities_of, random_start, signs_of
from rmu.core.trees import flatten
from rmu.files import check_output, read_archive, write_archive

from .identity import CODE, VERSION, Identity
from .isolation import private_copy, seeded
from .recorder import copied
from .runs import Run

FORMAT_VERSION = 2
_ROUNDING = 1e-9  # Another machine's arithmetic moves a fingerprint by less.


class Trial(NamedTuple):
    """A trial's runs, and the `fingerprint` of its problem."""

    runs: list[Run]
    fingerprint: list[float]


def fingerprint(problem: Any, start: Any) -> list[float]:
    """Return numbers that tell problems apart. The first is the cost at the start.

    The others are taken at a random point, since at a start they may be mere rounding.
    """
    problem = private_copy(problem)

    def weighted(values: Any) -> float:
        entries = np.nan_to_num(np.arcsinh(flatten(values)), posinf=1e3, neginf=-1e3)
        return float(entries @ np.sqrt(np.arange(entries.size) + 1))

    def somewhere(function: Callable[[Any], Any]) -> float:
        try:
            return weighted(function(random_start(problem.manifold, signs_of(problem), 0)))
        except Exception:  # It has no such function, or none that is defined there.
            return np.nan

    equal, bounded = equalities_of(problem), inequalities_of(problem)
    functions = [
        lambda x: x,
        problem.cost,
        lambda x: problem.manifold.norm(x, problem.riemannian_gradient(x)),
        lambda x: equal.equality_values(x) if equal else 0.0,
        lambda x: bounded.inequality_values(x) if bounded else 0.0,
        lambda _: np.array(signs_of(problem), float),
        lambda _: list(getattr(problem, "bounds", None) or [0.0]),
    ]
    with seeded(0), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return [float(problem.cost(copied(start))), weighted(start), *map(somewhere, functions)]


class SavedTrials:
    """Folders with one archive for each trial, which only the same study may read.

    Args:
        optimizers: The study's, by name.
        terms: All else that its rows depend on, but for the problems.
    """

    def __init__(self, optimizers: dict[str, Any], **terms: Any) -> None:
        self._optimizers, self._identity = optimizers, Identity(optimizers).with_files()
        self._entries = terms | {"names": list(optimizers)} | self._identity.entries
        self._doubts: dict[str, None] = {}

    def write(self, folder: Path, trial: Trial) -> None:
        """Save one trial."""
        # A variable that the runs themselves change, such as a count of calls, is no setting.
        for label, text in Identity(self._optimizers).entries.items():
            if self._entries.get(label, text) != text and not label.startswith(CODE):
                del self._entries[label]
        runs = trial.runs
        rows = [{key: item for key, item in vars(run).items() if key != "curve"} for run in runs]
        write_archive(
            _path(folder, runs[0].trial),
            FORMAT_VERSION,
            identity=json.dumps(self._entries),
            fingerprint=trial.fingerprint,
            runs=json.dumps(rows),
            **{f"curve_{index}": run.curve for index, run in enumerate(runs)},
        )

    def read(self, folder: Path, count: int) -> dict[int, Trial]:
        """Return those of the first `count` trials that are saved, if these optimizers ran them."""
        check_output(folder, (), force=False)
        trials = {}
        for trial in (t for t in range(count) if _path(folder, t).exists()):
            saved = read_archive(_path(folder, trial), FORMAT_VERSION)
            is_first_format = saved["format_version"] == 1
            self._compare(folder, json.loads(str(saved["identity"])), is_first_format)
            rows = enumerate(json.loads(str(saved["runs"])))
            trials[trial] = Trial(
                [Run(**row, curve=saved[f"curve_{index}"]) for index, row in rows],
                saved["start_cost" if is_first_format else "fingerprint"].ravel().tolist(),
            )
        return trials

    def warn_of_doubts(self) -> None:
        """Say in what the trials that were read may differ from new ones."""
        if self._doubts:
            warnings.warn(
                "cannot tell whether the saved trials are what these optimizers would give now: "
                f"{'; '.join(self._doubts)}. They are used; to be sure, delete them",
                stacklevel=4,
            )

    def _compare(self, folder: Path, theirs: dict[str, Any], is_first_format: bool) -> None:
        # An entry that only one side has is one that a release has added, or no setting.
        for label, saved in theirs.items():
            if (ours := self._entries.get(label, saved)) == saved:
                continue
            if not label.startswith(VERSION):
                raise _refusal(folder, f"it has {label} = {saved}, not {ours}")
            self._doubts[f"{label} was {saved}, and is {ours}"] = None
        for label in self._identity.unknown:
            self._doubts[f"{label} cannot be compared"] = None
        for label in self._identity.elaborate if is_first_format else ():
            self._doubts[f"the release that saved them did not record {label}"] = None


def check_problem_of(trial: Trial, folder: Path, problem: Any, start: Any) -> None:
    """Refuse a saved trial that was run on another problem, or from another start."""
    now = fingerprint(problem, start)[: len(trial.fingerprint)]
    if not np.allclose(trial.fingerprint, now, rtol=_ROUNDING, atol=0, equal_nan=True):
        raise _refusal(folder, "it has other problems or starts")


def _path(folder: Path, trial: int) -> Path:
    return folder / f"trial_{trial:05d}.npz"


def _refusal(folder: str | os.PathLike[str], cause: str) -> ValueError:
    return ValueError(
        f"checkpoint {folder} belongs to another study: {cause}; name another folder, "
        "or delete this one (as `rmu benchmark --force` does)"
    )
