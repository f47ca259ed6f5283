"""`rmu frontier`: the error of tight semi-NMF against its bound."""

from argparse import Namespace

import numpy as np

from rmu.engine.inputs import as_samples
from rmu.engine.threads import serial_blas, thread_limit
from rmu.files import write_archive
from rmu.models import Frontier
from rmu.models.frontier import trace_frontier
from rmu.studies import write_table
from rmu.studies.tables import text_table

from .inputs import data_width, given, load_data
from .outputs import Output, records, report_last, saved_figure

FORMAT_VERSION = 1


def run(arguments: Namespace) -> None:
    """Fit each bound, then print and save the frontier. Ctrl-C keeps the finished bounds."""
    if arguments.rank == 1:
        raise ValueError("--rank must be at least 2: one component has no width to bound")
    with Output(arguments, ("frontier.png", "frontier.csv", "frontier.npz")) as output:
        _trace(arguments, output)


def _trace(arguments: Namespace, output: Output) -> None:
    rank, measure = arguments.rank, arguments.measure
    dataset = load_data(arguments, output)
    options = given(arguments, "max_iter", "tol") | {"random_state": arguments.seed}
    with thread_limit(arguments.jobs), serial_blas():
        samples, bounds = as_samples(dataset.values, "the data"), arguments.bounds
        if bounds is None:
            steps = np.arange(1, 9) / 8 * data_width(samples, rank, measure)
            bounds = [min(float(f"{bound:.3g}"), np.pi) for bound in steps]
        frontiers = trace_frontier(samples, rank, bounds, measure, output.on_terminal, options)
        report_last(frontiers, _report, output)


def _report(frontier: Frontier, output: Output) -> None:
    table = frontier.to_frame()
    text = text_table(table)
    with output.saving(text) as folder:
        write_table(table, folder / "frontier.csv")
        write_archive(
            folder / "frontier.npz",
            FORMAT_VERSION,
            measure=frontier.measure,
            components=[model.components_ for model in frontier.models],
            **{name: table[name].to_numpy() for name in table},
        )
        with saved_figure(folder / "frontier.png") as figure:
            frontier.plot(figure.subplots())
    output.report(text, records(table))
