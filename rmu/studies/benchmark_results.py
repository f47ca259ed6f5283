"""What a benchmark found."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rmu.core.checks import one_of

from .runs import Run
from .study import Study
from .tables import text_table

if TYPE_CHECKING:
    from pandas import DataFrame


class Benchmark(Study):
    """A `Study` over several problems. Printed, it shows what each optimizer solved.

    Its tables have a row for each (problem, trial).
    """

    _INDEX = ("problem", "trial")

    def __repr__(self) -> str:
        summary = self.summary().reset_index()
        notes: dict[str, dict[str, str]] = {}
        for run in self.runs:
            if np.isnan(run.cost):
                notes.setdefault(run.optimizer, {}).setdefault(run.problem, run.message)
        lines = []
        for name, failed in notes.items():
            problem, message = next(iter(failed.items()))
            lines.append(
                f"{name} gave no result on {len(failed)} of the problems; on {problem}: {message}"
            )
        tables = [text_table(self.solved().reset_index()), text_table(summary), "\n".join(lines)]
        return "\n\n".join(tables).strip()

    def to_frame(self) -> "DataFrame":
        """Return one row a run: a study's columns, then `kkt_residual` and `solved`."""
        added = {name: [getattr(r, name) for r in self.runs] for name in ("kkt_residual", "solved")}
        return super().to_frame().assign(**added)

    def solved(self) -> "DataFrame":
        """Return problems × optimizers: the runs solved, as "2/3", or "–" if none gave a result."""
        frame = self.to_frame()
        counts = frame.groupby(["problem", "optimizer"]).agg(
            solved=("solved", "sum"), runs=("solved", "size"), results=("cost", "count")
        )
        cells = (counts.solved.astype(str) + "/" + counts.runs.astype(str)).where(
            counts.results > 0, "–"
        )
        table = cells.unstack().loc[frame.problem.unique(), frame.optimizer.unique()]
        return table.rename_axis(columns=None)

    def summary(self) -> "DataFrame":
        """Return a row for each optimizer.

        It has the numbers of runs, of those solved, and of those that ended infeasible or gave no
        result; and the median seconds and evaluations of the runs that it solved.
        """
        frame = self.to_frame()
        efforts = ("seconds", "cost_evaluations", "gradient_evaluations")
        frame = frame.assign(
            failed=frame.cost.isna(),
            infeasible=frame.cost.notna() & ~np.array([run.counts for run in self.runs]),
            **{name: frame[name].where(frame.solved) for name in efforts},
        )
        return frame.groupby("optimizer", sort=False).agg(
            runs=("solved", "size"),
            **{name: (name, "sum") for name in ("solved", "infeasible", "failed")},
            **{name: (name, "median") for name in efforts},
        )

    def efforts(self, by: str = "time") -> "DataFrame":
        """Return trials × optimizers: the "time" or "evaluations" of a run that solved; else ∞.

        The evaluations are those of the cost and of the gradient, added.
        """
        timed = one_of(by, "by", ("time", "evaluations")) == "time"

        def effort(run: Run) -> float:
            spent = run.seconds if timed else run.cost_evaluations + run.gradient_evaluations
            return spent if run.solved else np.inf

        return self._table(effort)

    def plot_profiles(self, figure: Any = None) -> Any:
        """Draw performance and data profiles, by time and by evaluations. Return the figure."""
        from rmu.plots.studies import plot_profiles

        return plot_profiles(self, figure)
