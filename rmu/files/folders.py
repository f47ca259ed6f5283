"""The files of one result, which are replaced together or not at all, by one process at a time."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rmu.files.atomic import tidy_termination

# What GDAL and GIS programs keep beside an image. An old one would describe the new image.
_SIDE_FILES = (
    *(".tif" + end for end in (".aux.xml", ".aux", ".xml", ".ovr", ".ovr.aux.xml", ".msk")),
    *(".tif.msk.ovr", ".tifw", ".tfw", ".aux", ".rrd"),
)
_ANY_KEY = "[0-9a-f]" * 32  # Matches a UUID, and so no name that a person would choose.


def with_side_files(names: Sequence[str]) -> list[str]:
    """Return the names of all the files that `replacing` removes."""
    images = [name.removesuffix(".tif") for name in names if name.endswith(".tif")]
    return [*(image + end for image in images for end in _SIDE_FILES), *names]


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield an empty folder whose files take the place of ``names`` if the block ends well.

    All the old files leave before the first new one arrives, and the last of ``names`` leaves
    first and arrives last. So even a process that is killed leaves no mixture.
    """
    folder.mkdir(parents=True, exist_ok=True)
    new = folder / f".new-{uuid.uuid4().hex}"
    try:
        with tidy_termination(), locked(folder / ".replacing", wait=True) as is_alone:
            if is_alone:
                _remove_abandoned(folder)
            try:
                new.mkdir()
                yield new
                _swap(folder, new, with_side_files(names))
            finally:
                shutil.rmtree(new, ignore_errors=True)
    except OSError as error:
        if error.strerror is None:
            raise
        raise OSError(error.errno, error.strerror, str(folder)) from error


@contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[bool]:
    """Hold a lock that ends with the process, and yield whether the system has such locks.

    Raises:
        TimeoutError: If another holds it, unless ``wait`` is set.
    """
    from filelock import FileLock

    lock = FileLock(path, blocking=wait)
    try:
        lock.acquire()
    except TimeoutError:
        raise
    except OSError:  # Some network file systems have none.
        pass
    try:
        yield lock.is_locked
    finally:
        with suppress(OSError):  # Windows removes it on release. A waiter sees that it is gone.
            path.unlink()
        lock.release()


def _remove_abandoned(folder: Path) -> None:
    """Remove what killed processes were writing. One that had begun to swap left whole files."""
    for new in folder.glob(f".new-{_ANY_KEY}"):
        if not _old_beside(new).exists():
            shutil.rmtree(new, ignore_errors=True)


def _old_beside(new: Path) -> Path:
    return new.with_name(new.name.replace("new", "old"))


def _swap(folder: Path, new: Path, names: Sequence[str]) -> None:
    old = _old_beside(new)
    present = [name for name in reversed(names) if os.path.lexists(folder / name)]
    moves = [(folder / name, old / name) for name in present]
    moves += [(new / name, folder / name) for name in names if (new / name).exists()]
    begun = []
    old.mkdir()
    try:
        for source, target in moves:
            if source.is_dir():
                raise IsADirectoryError(f"{source} is a folder; move it")
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            with suppress(FileNotFoundError):
                target.rename(source)
        old.rmdir()
        raise
    shutil.rmtree(old, ignore_errors=True)
