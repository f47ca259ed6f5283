"""Riemannian limited-memory BFGS."""

from typing import Any

import numpy as np

from rmu.core.checks import whole_number
from rmu.core.trees import size_of

from .loop import IterativeOptimizer
from .steps.memory import Memory
from .steps.secant import MemoryState, secant_start, secant_step
from .steps.structured import structured_step
from .task import Task

_CACHED = 100_000  # Entries of past moves. More than fit in a core's cache slow every step.


class LBFGS(IterativeOptimizer):
    """Riemannian limited-memory BFGS, with a Wolfe search.

    It clips at signs and bounds where the retraction allows, and models the curvature among the
    entries that are free to move. Under a few constraints, or once it has been slow under more, it
    takes their part of the curvature from their Jacobian. A preconditioner is its first guess at
    the inverse Hessian.

    Args:
        memory: The number of past steps from which it learns the curvature. By default 20, or as
            few as 8 for a large point or where each must be transported at every step.
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 20_000
    by_column = False

    def __init__(self, memory: int | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.memory = None if memory is None else whole_number(memory, "memory")

    def init(self, task: Task, point: Any) -> MemoryState:
        size = size_of(task.space.zero(point))
        usual = 8 if task.space.transports else int(np.clip(_CACHED // size, 8, 20))
        return secant_start(task, point, Memory(self.memory or usual, size))

    def resume(self, task: Task, state: MemoryState) -> MemoryState:
        if task.scale != state.scale:
            state.memory.rescale(state.scale / task.scale)
        return secant_start(task, state.point, state.memory)

    def step(self, task: Task, state: MemoryState) -> MemoryState:
        if task.model is not None:
            return structured_step(task, state)
        return secant_step(task, state, 1e-4 * self._min_step_size)

    def steepness(self, task: Task, state: MemoryState) -> float:
        return state.steepness

    def models(self, task: Task) -> bool:
        return task.space.preconditioner is None
