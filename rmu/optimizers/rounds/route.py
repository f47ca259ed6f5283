"""Which way a solver takes through a task: straight down, in rounds, or by way of a partition."""

from typing import Any

from ..task import Task
from ..task.descent import Descent
from ..task.monitor import Monitor
from ..task.solver import Solver
from ..task.verdict import Judge
from .attempts import in_rounds
from .orthogonality import Choice, lifted, partitioned


def minimise(solver: Solver, judge: Judge, task: Task, start: Any, monitor: Monitor) -> None:
    """Minimise a task's whole cost under all its constraints. The monitor keeps the result."""
    if solver.clips and (indices := partitioned(judge.task)):
        choice = Choice(judge.task)
        relaxed = lifted(task, indices, start) if solver.needs_signs else task
        in_rounds(solver, judge, relaxed, start, monitor, choice.is_made)
        task, start = judge.task, choice.revised(judge.task.space.clip(monitor.best.point))
    if task.terms:
        in_rounds(solver, judge, task, start, monitor)
    else:
        Descent(solver, judge, task, monitor).run(start)
