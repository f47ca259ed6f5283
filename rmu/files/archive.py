"""Versioned .npz files, for results and checkpoints."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmu.files.atomic import atomic_write
from rmu.files.errors import RefusalError, explained
from rmu.files.numpy_files import Archive


def write_archive(path: str | os.PathLike[str], version: int, /, **arrays: ArrayLike) -> None:
    """Write arrays and their ``format_version`` atomically; refuse one that needs a pickle."""
    contents: dict[str, Any] = {name: np.asarray(array) for name, array in arrays.items()}
    for name, array in contents.items():
        if array.dtype.hasobject:
            raise ValueError(f"{name} holds Python objects; store numbers or text instead")
    with atomic_write(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, format_version=version, **contents)


def read_archive(path: str | os.PathLike[str], version: int) -> dict[str, np.ndarray]:
    """Return every array of an archive, ``format_version`` among them.

    Raises:
        ValueError: If the archive is damaged, or its format is newer than ``version``.
    """
    with explained(Path(path)), Path(path).open("rb") as stream:
        if stream.read(2) != b"PK":
            raise RefusalError("it is no .npz archive; give a file that rmu wrote")
        archive = Archive(zipfile.ZipFile(stream))
        if "format_version" not in archive.headers:
            raise RefusalError("it has no format_version; give a file that rmu wrote")
        if (found := int(archive.load("format_version"))) > version:
            raise RefusalError(
                f"its format version {found} is newer than the {version} that this rmu reads; "
                "upgrade rmu"
            )
        archive.check_memory(*archive.headers)
        return {name: archive.load(name) for name in archive.headers}
