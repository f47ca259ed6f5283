"""`rmu benchmark`: any optimizers on the collection of test problems."""

import importlib
import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

import pymanopt.optimizers

import rmu
from rmu.core.shadowing import require_package
from rmu.studies import benchmark, write_table

from .outputs import Output, records, saved_figure

_FILES = ("profiles.png", "solved.tex", "summary.tex", "runs.csv")
_TRIALS = "trials"


def run(arguments: Namespace) -> None:
    """Print what each optimizer solved, and save every run. The same command resumes."""
    require_package("problems")
    with redirect_stdout(sys.stderr):
        optimizers = {name: _optimizer(name) for name in arguments.optimizers}
    afresh, out = arguments.force, arguments.out
    if out is not None and (out / _TRIALS).is_dir():
        arguments.force = True  # The tables there were made from those trials, and will be again.
    with Output(arguments, _FILES) as output:
        trials = output.folder / _TRIALS
        for saved in trials.glob("*/trial_*.npz") if afresh else ():
            saved.unlink()
        if count := len(list(trials.glob("*/trial_*.npz"))):
            output.say(f"resuming from {count} trials in {trials}; --force runs them again")
        default_time = 2.0 if arguments.size == "small" else 20.0
        study = benchmark(
            optimizers,
            arguments.problems,
            size=arguments.size,
            runs=arguments.runs,
            seed=arguments.seed,
            max_time=default_time if arguments.max_time is None else arguments.max_time,
            n_jobs=arguments.jobs,
            checkpoint=trials,
        )
        frame = study.to_frame()
        with output.saving() as folder:
            write_table(frame, folder / "runs.csv")
            write_table(study.solved(), folder / "solved.tex")
            write_table(study.summary(), folder / "summary.tex")
            with saved_figure(folder / "profiles.png", (10, 7)) as figure:
                study.plot_profiles(figure)
        output.report(str(study), records(frame))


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
    module, _, attribute = name.rpartition(":")
    if not (module and attribute):
        raise ValueError(
            f"--optimizers: {name} is not one of {', '.join(sorted(classes))}; "
            "name your own as module:attribute"
        )
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), attribute)
        return found() if isinstance(found, type) or not hasattr(found, "run") else found
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"--optimizers: cannot make {name} ({cause})") from error
