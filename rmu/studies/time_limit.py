"""Stopping an optimizer that does not stop itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST = 1e8  # Seconds. Some systems refuse a longer timer.
_AGAIN = 0.5  # Seconds between alarms, in case an optimizer swallows one.


class OutOfTime(BaseException):
    """The time limit has passed. It is no `Exception`, so that an optimizer does not catch it."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` after some seconds, where there are signals: POSIX, in the main thread."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (seconds < _LONGEST and hasattr(signal, "setitimer") and in_main_thread):
        yield
        return

    def interrupt(*_: object) -> None:
        raise OutOfTime

    handler = signal.signal(signal.SIGALRM, interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        signal.setitimer(signal.ITIMER_REAL, *timer)
