"""`rmu benchmark`: any optimizers on the collection of test problems."""

import hashlib
import importlib
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pymanopt.optimizers

import rmu
from rmu.core.shadowing import require_package
from rmu.files import read_archive, write_archive
from rmu.files.errors import counted
from rmu.studies import Benchmark, write_table
from rmu.studies.benchmarking import Loader, benchmark_trials, draw_case, loaders_of, reviewed
from rmu.studies.isolation import printing_to_stderr
from rmu.studies.runs import name_optimizers
from rmu.studies.saved_trials import FORMAT_VERSION

from .outputs import Output, records, saved_figure

_FILES = ("profiles.png", "solved.tex", "summary.tex", "runs.csv")
_SECONDS = {"small": 2.0, "large": 20.0}  # For each run, by default.
_TRIALS, _SAVED = "trials", "trials/*/trial_*.npz"
_DIGESTS, _DIGESTS_VERSION = "trials/written.npz", 1  # Of each file that was written beside them.
# The release that saved trials in format 1 kept no digests. Its files begin like this.
_FIRST_FORMAT = {
    "profiles.png": rb"\x89PNG.{8}IHDR\0\0\x05\x14\0\0\x03\x8e",  # 1300 × 910 pixels.
    "solved.tex": rb"\\begin\{tabular\}\{l+\}\s+\\toprule\s+problem +&",
    "summary.tex": rb"\\begin\{tabular\}\S+\s+\\toprule\s+optimizer +& +runs +& +solved +&",
    "runs.csv": rb"problem,optimizer,[a-z_,]+,kkt_residual,solved\r?\n",
}


def run(arguments: Namespace) -> None:
    """Print what each optimizer solved, and save every run. The same command resumes."""
    require_package("problems")
    with printing_to_stderr():
        optimizers = name_optimizers({name: _optimizer(name) for name in arguments.optimizers})
        problems = _problems(arguments)
    max_time = _SECONDS[arguments.size] if arguments.max_time is None else arguments.max_time
    with Output(arguments, _FILES, lambda path: bool(arguments.out) and _is_own(path)) as output:
        folder = output.folder
        if own := [folder / name for name in _FILES if _is_own(folder / name)]:
            _note_as_own(folder, own)  # New trials will hide that an earlier release wrote them.
        for saved in list(folder.glob(_SAVED)) if arguments.force else ():
            saved.unlink()
        with printing_to_stderr():
            draws = arguments.size, arguments.runs, arguments.seed
            trials = benchmark_trials(optimizers, problems, *draws, max_time, folder / _TRIALS)
        if trials.done:
            found = f"{counted(len(trials.done), 'trial')} in {folder / _TRIALS}"
            output.say(f"resuming from {found}; --force runs them again")
        with printing_to_stderr():
            study = reviewed(trials.finish(arguments.jobs, verbose=None))
        _report(study, output)


def _report(study: Benchmark, output: Output) -> None:
    frame = study.to_frame()
    with output.saving(str(study)) as folder:
        write_table(frame, folder / "runs.csv")
        write_table(study.solved(), folder / "solved.tex")
        write_table(study.summary(), folder / "summary.tex")
        with saved_figure(folder / "profiles.png", (10, 7)) as figure:
            study.plot_profiles(figure)
        _note_as_own(output.folder, [folder / name for name in _FILES])
    output.report(str(study), records(frame))


def _is_own(path: Path) -> bool:
    """Say whether a file is as this command wrote it."""
    with suppress(OSError, ValueError, StopIteration):
        if (path.parent / _DIGESTS).exists():
            return _digest(path) in _digests(path.parent)
        saved = read_archive(next(path.parent.glob(_SAVED)), FORMAT_VERSION)
        looks_so = re.match(_FIRST_FORMAT[path.name], path.read_bytes(), re.DOTALL)
        return bool(saved["format_version"] == 1 and looks_so)
    return False


def _note_as_own(folder: Path, paths: list[Path]) -> None:
    digests = sorted({*_digests(folder), *map(_digest, paths)})
    write_archive(folder / _DIGESTS, _DIGESTS_VERSION, digests=digests)


def _digests(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError):
        return read_archive(folder / _DIGESTS, _DIGESTS_VERSION)["digests"].tolist()
    return []


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _problems(arguments: Namespace) -> dict[str, Loader]:
    """Return the collection's problems and the user's, which have each been drawn as a check."""
    loaders: dict[str, Loader] = {}
    for name in arguments.problems or loaders_of(None):
        if ":" not in name:
            try:
                loaders |= loaders_of(name)
            except ValueError as error:
                raise ValueError(f"--problems: {error}; name your own as module:function") from None
            continue
        with _making("--problems", name):
            loaders[name] = _imported(name)
            for seed in range(arguments.seed, arguments.seed + arguments.runs):
                problem, start, _ = draw_case(name, loaders[name], arguments.size, seed)
                float(problem.cost(start))
    return loaders


def _optimizer(name: str) -> Any:
    """Return one of ours, one of Pymanopt's, or the user's `module:attribute`."""
    classes = {
        key: item
        for package in (pymanopt.optimizers, rmu.optimizers)
        for key, item in vars(package).items()
        if isinstance(item, type) and hasattr(item, "run") and key != "IterativeOptimizer"
    }
    if name in classes:
        return classes[name]()
    if ":" not in name:
        raise ValueError(
            f"--optimizers: {name} is not one of {', '.join(sorted(classes))}; "
            "name your own as module:attribute"
        )
    with _making("--optimizers", name):
        found = _imported(name)
        return found() if isinstance(found, type) or not hasattr(found, "run") else found


def _imported(name: str) -> Callable[..., Any]:
    module, _, attribute = name.rpartition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return getattr(importlib.import_module(module.removesuffix(".py")), attribute)


@contextmanager
def _making(flag: str, name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"{flag}: cannot make {name} ({cause})") from error
