"""Which way a solver takes through a task: straight down, in rounds, or by way of a partition."""

from typing import Any

from ..task import Candidate, Task
from ..task.descent import Descent
from ..task.monitor import Monitor
from ..task.solver import Solver
from ..task.verdict import Judge
from .attempts import in_rounds
from .orthogonality import Choice, lifted, partitioned
from .penalties import Quadratic
from .rounds import Method
from .settings import RoundSettings, settings_for


def minimise(
    solver: Solver,
    judge: Judge,
    task: Task,
    start: Any,
    monitor: Monitor,
    *,
    clips: bool,
    kind: type[Quadratic] = Quadratic,
    settings: RoundSettings | None = None,
) -> Candidate:
    """Minimise a task's whole cost under all of its constraints.

    Args:
        solver: An algorithm that keeps only the constraints that the space does.
        judge: The run's.
        task: The task, in the problem's own units.
        start: A point of its space.
        monitor: The run's.
        clips: Whether the solver is to keep signs by clipping where it can.
        kind: The penalty that stands for the other constraints.
        settings: Those of the rounds.
    """

    def method(task: Task, until: Any = None) -> Method:
        return Method(
            solver,
            kind,
            settings or solver.round_settings or settings_for(solver, kind, task),
            until,
        )

    if clips and (indices := partitioned(judge.task)):
        choice = Choice(judge.task)
        relaxed = lifted(task, indices, start) if solver.needs_signs else task
        chosen = in_rounds(method(relaxed, choice.is_made), judge, relaxed, start, monitor)
        task, start = judge.task, choice.revised(judge.task.space.clip(chosen.point))
    if not task.terms:
        return Descent(solver, judge, task, monitor).run(start)
    return in_rounds(method(task), judge, task, start, monitor)
