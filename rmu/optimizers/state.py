"""What the loop needs to know of any algorithm's state."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .task import Task


@dataclass(kw_only=True)
class State:
    """Where an algorithm stands. Each adds its own fields, and replaces rather than mutates them.

    Attributes:
        point: A feasible point: the one to return if the run ends now.
        costs: The task's `costs` there.
        gradient: The task's `gradient` there, if the algorithm has it.
        residual: The KKT residual there, if the algorithm has it.
        iteration: The number of iterations taken.
        stalled: Whether the algorithm can do no more.
    """

    point: Any
    costs: Any
    gradient: Any = None
    residual: float | None = None
    iteration: int = 0
    stalled: bool = False

    @property
    def cost(self) -> float:
        """The sum of `costs`."""
        return float(np.sum(self.costs))


class Method(Protocol):
    """An algorithm, as the loop drives it."""

    def init(self, task: Task, point: Any) -> Any:
        """Return the state at the start."""

    def advance(self, task: Task, state: Any, most: int) -> Any:
        """Return the state after at least one iteration and at most `most`."""
