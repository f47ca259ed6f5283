"""What the methods whose iterates break constraints have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rmu.core.trees import Array, is_finite

from .incumbent import Incumbent
from .state import Candidate
from .task import NotFiniteError, Task
from .units import Units


class InfeasibleMethod(ABC):
    """One run, which works in natural units and reports its `Incumbent`'s best point.

    Args:
        tolerance: The KKT residual at which the run has converged.
    """

    _task: Task  # The one that it works on, which may relax the run's.
    _units: Units
    _incumbent: Incumbent

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance

    def is_optimal(self, task: Task, state: Candidate) -> bool:
        return state.optimal

    def finish(self, task: Task, state: Candidate) -> Candidate:
        if state.iteration > 0 or not state.feasible:
            self._incumbent.offer(*self._iterate())
        return self._incumbent.report(state.iteration, state.stalled)

    @abstractmethod
    def _iterate(self) -> tuple[Any, dict[Any, Array]]:
        """Return the present point, and the multipliers that it suggests `_in_task_units`."""

    def _set_up(self, task: Task, start: Any, work: Task, first: Any) -> None:
        """Prepare a run on a task from a start, which is to `work` on from a `first` iterate."""
        if not is_finite(work.constraints.values(first)):
            raise NotFiniteError("a constraint is NaN or infinite")
        self._task, self._units = work, Units.near(work, first)
        norms = work.constraints.split(self._units.norms)
        self._incumbent = Incumbent(task, start, norms, self._tolerance)

    def _adopt(self, units: Units) -> None:
        self._units = units
        self._incumbent.adopt(self._task.constraints.split(units.norms))

    def _distances(self, point: Any) -> Array:
        """Return the constraints' values as distances, in shares of the point's size."""
        return self._task.constraints.values(point) * self._units.per_value

    def _excess(self, point: Any) -> float:
        """Return about how far a point is from the feasible set, as such a share."""
        return float(np.linalg.norm(self._task.constraints.excess(self._distances(point))))

    def _in_task_units(self, weights: Array) -> dict[Any, Array]:
        """Return the multipliers of the constraints by block, given those of the distances."""
        return self._task.constraints.split(weights * self._units.per_value * self._units.cost)
