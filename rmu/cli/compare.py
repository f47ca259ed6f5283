"""`rmu compare`: three optimizers on three problems."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rmu.core.shadowing import require_package
from rmu.engine.inputs import as_samples
from rmu.engine.samples import Samples
from rmu.engine.starts import successive_projection
from rmu.engine.threads import serial_blas, thread_limit
from rmu.optimizers import RCG, RMU, DirectSearch
from rmu.studies import Comparison, compare, write_table
from rmu.studies.recorder import COUNTS
from rmu.studies.study import COLUMNS
from rmu.studies.tables import text_table
from rmu.studies.verdicts import SOLVED

from .inputs import default_bound, load_components, load_data, refuse, warn_of_other_units
from .outputs import Output, records, saved_figure

_OPTIONS = {
    "chordal": ("components",),
    "l1-quartic": ("components", "penalty"),
    "tsnmf": ("bound", "measure"),
}


def run(arguments: Namespace) -> None:
    """Print one table of the runs, and save it with a figure. Ctrl-C keeps finished problems."""
    if arguments.problem is not None:
        others = {name for names in _OPTIONS.values() for name in names}
        unused = tuple(sorted(others - set(_OPTIONS[arguments.problem])))
        refuse(arguments, unused, f"does not apply to --problem {arguments.problem}")
    with Output(arguments, ("comparison.png", "comparison.csv")) as output:
        _compare(arguments, output)


def _compare(arguments: Namespace, output: Output) -> None:
    dataset, components, _ = load_components(arguments, load_data(arguments, output), output)
    budget = {"max_time": arguments.max_time}
    optimizers = [RMU(**budget), RCG(**budget), DirectSearch(**budget)]
    comparisons: dict[str, Comparison] = {}
    output.say("building the problems; a first run also compiles their kernels")
    with thread_limit(arguments.jobs), serial_blas():
        problems = list(_problems(arguments, as_samples(dataset.values, "the data"), components))
        try:
            for name, title, problem in problems:
                output.say(f"comparing on {title}")
                comparisons[title] = compare(problem, optimizers, seed=arguments.seed, name=name)
        except KeyboardInterrupt:
            if comparisons:
                _report(comparisons, output)
            raise
    _report(comparisons, output)


def _problems(
    arguments: Namespace, samples: Samples, components: np.ndarray | None
) -> Iterator[tuple[str, str, Any]]:
    """Yield each problem that was asked for, with its name and a title that gives its settings."""
    require_package("problems")
    from problems import ChordalProblem, L1QuarticProblem, TightSemiNMFProblem

    samples.require_direction("the data")
    if components is None:
        components = successive_projection(samples, arguments.rank or 4) * samples.unit
    rank = len(components)
    if arguments.problem in (None, "chordal"):
        yield "chordal", f"chordal, rank {rank}", ChordalProblem(samples, components.T)
    if arguments.problem in (None, "l1-quartic"):
        if arguments.components is not None:
            warn_of_other_units(arguments, components, samples, " for l1-quartic")
        penalty = 0.005 * samples.unit**2 if arguments.penalty is None else arguments.penalty
        title = f"l1-quartic, rank {rank}, penalty {penalty:.3g}"
        yield "l1-quartic", title, L1QuarticProblem(samples, components.T, penalty)
    if arguments.problem in (None, "tsnmf"):
        measure, bound = arguments.measure or "angle", arguments.bound
        bound = default_bound(samples, rank, measure) if bound is None else bound
        title = f"tsnmf, rank {rank}, {measure} at most {bound:g}"
        yield "tsnmf", title, TightSemiNMFProblem(samples, rank, bound, measure=measure)


def _report(comparisons: dict[str, Comparison], output: Output) -> None:
    frame = pd.concat([comparison.to_frame() for comparison in comparisons.values()])
    notes = [
        f"{run.optimizer} did not converge on {run.problem}. {run.message}"
        for run in frame[~frame.converged].itertuples()
    ]
    for name, costs in frame[frame.converged].groupby("problem", sort=False).cost:
        if costs.max() - costs.min() > SOLVED * costs.abs().max():
            notes.append(f"Converged costs differ on {name}, which may have several local minima.")
    text = "\n\n".join(filter(None, [text_table(frame[COLUMNS + COUNTS]), "\n".join(notes)]))
    with output.saving(text) as folder:
        write_table(frame.drop(columns="trial"), folder / "comparison.csv")
        with saved_figure(folder / "comparison.png", (4.4 * len(comparisons) + 0.5, 3.9)) as figure:
            panels = figure.subplots(1, len(comparisons), squeeze=False)[0]
            for ax, (title, comparison) in zip(panels, comparisons.items(), strict=True):
                comparison.plot(ax).set_title(title)
    output.report(text, records(frame[COLUMNS]))
    if (row := next(frame[frame.cost.isna()].itertuples(), None)) is not None:
        raise ValueError(f"{row.optimizer} on {row.problem}: {row.message}")
