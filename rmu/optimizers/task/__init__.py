"""A problem as an algorithm sees it: its functions, a state, a start, and the verdict."""

from .form import NotFiniteError
from .state import Candidate, State
from .task import Task, make_task

__all__ = ["Candidate", "NotFiniteError", "State", "Task", "make_task"]
