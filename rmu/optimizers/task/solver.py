"""What the loop and the rounds ask of an algorithm."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

from .monitor import Monitor
from .task import Task


class Solver(Protocol):
    """`IterativeOptimizer` is one, and says what each member is for."""

    needs_signs: ClassVar[bool]
    derivative_free: bool
    clips: bool
    penalty_kind: Any
    round_settings: Any

    @property
    def tolerance(self) -> float: ...
    @property
    def aim(self) -> float: ...

    def init(self, task: Task, point: Any) -> Any: ...
    def resume(self, task: Task, state: Any) -> Any: ...
    def steepness(self, task: Task, state: Any) -> float: ...
    def models(self, task: Task) -> bool: ...
    def descend_until(
        self, is_over: Callable[[Any], bool], task: Task, state: Any, monitor: Monitor
    ) -> Any: ...
