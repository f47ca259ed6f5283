"""A run's time, which the inner loops of set-up and clean-up can ask about."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Clock:
    """The seconds that a run has used of its budget.

    Attributes:
        is_shared: Whether the runs that start under it are its parts: they pause it too, and
            share what is compiled.
        whole: The clock of the run that this one is a part of, or itself.
        callbacks: How often a callback has run, which may have changed what the functions read.
    """

    def __init__(self, budget: float, is_shared: bool = False) -> None:
        self.budget, self.origin, self.is_shared = budget, time.perf_counter(), is_shared
        outer = _running.get()
        self.whole: Clock = outer if outer and outer.is_shared else self
        self.callbacks = 0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.origin


_running: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextmanager
def running(clock: Clock | None) -> Iterator[None]:
    """Make a clock the one that the functions below read."""
    token = _running.set(clock)
    try:
        yield
    finally:
        _running.reset(token)


def current() -> Clock | None:
    """Return the clock of the run in progress, if there is one."""
    clock = _running.get()
    return clock and clock.whole.whole


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock, as for compilation or a callback."""
    clock, began = _running.get(), time.perf_counter()
    origins = {each: each.origin for each in (clock, clock.whole)} if clock else {}
    yield
    for each, origin in origins.items():  # Pauses may nest.
        each.origin = origin + time.perf_counter() - began


def time_left() -> float:
    """Return what remains of the budget, which is negative once it is overdrawn."""
    clock = _running.get()
    return clock.budget - clock.elapsed if clock else float("inf")


def out_of_time(grace: float = 0.5) -> bool:
    """Say whether the budget is used up, and the moment allowed for clean-up too."""
    return time_left() < -grace
