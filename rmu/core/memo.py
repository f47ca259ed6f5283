"""Sharing one evaluation between those who ask about the same point."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .trees import flatten

Value = TypeVar("Value")


class LastCall(Generic[Value]):
    """A function of a point that remembers its last answer, or its last `depth` answers."""

    _depth = 1
    _recent: tuple[tuple[bytes, Value], ...] = ()

    def __init__(self, function: Callable[[Any], Value], depth: int = 1) -> None:
        self._function, self._depth = function, depth

    def __call__(self, point: Any) -> Value:
        key = (point if type(point) is np.ndarray else flatten(point)).tobytes()
        recent = self._recent  # Another thread may replace them.
        for known, value in recent:
            if known == key:
                return value
        value = self._function(point)
        self._recent = (key, value), *recent[: self._depth - 1]
        return value
