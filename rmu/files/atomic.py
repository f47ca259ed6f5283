"""Files that are either whole or absent, and the check that comes before long work."""

import os
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block ends without an error.

    It has the same folder, which is created if need be, and the same suffix.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    with tidy_termination():
        try:
            # Unlike mkstemp, this gives the permissions of any other new file.
            temporary.touch(exist_ok=False)
            yield temporary
            _synchronize(temporary, os.O_RDWR)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    # Windows and some network file systems cannot synchronize a folder.
    with suppress(OSError):
        _synchronize(path.parent, os.O_RDONLY)


@contextmanager
def tidy_termination() -> Iterator[None]:
    """Let a block clean up, as after an error, before SIGTERM ends the process.

    A program's own handler is left in place, and only the main thread can set one.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    terminated = False

    def unwind(number: int, _: object) -> None:
        nonlocal terminated
        terminated = True
        signal.signal(number, signal.SIG_IGN)  # A second one must not cut the cleaning short.
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if terminated:
            signal.raise_signal(signal.SIGTERM)


def check_output(directory: str | os.PathLike[str], names: Iterable[str], force: bool) -> None:
    """Make sure that ``names`` can be written in ``directory``, leaving nothing behind.

    Raises:
        FileExistsError: If one of them exists and ``force`` is false.
        OSError: If the folder cannot be created or written.
    """
    directory = Path(directory)
    for path in (directory / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; move it, or write elsewhere")
        if os.path.lexists(path) and not force:
            raise FileExistsError(
                f"{path} already exists; pass --force to replace it, or choose another folder"
            )
    nearest = next(filter(os.path.lexists, (directory, *directory.absolute().parents)))
    try:
        with tempfile.TemporaryFile(dir=nearest) as probe:
            probe.write(b"0")  # A full disk still takes an empty file.
    except OSError as error:
        raise type(error)(
            f"cannot write in {nearest} ({error.strerror}); choose another folder"
        ) from None


def _synchronize(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
