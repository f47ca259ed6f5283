"""CSV files in which a spreadsheet finds no formula."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rmu.files.atomic import atomic_write

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
_SIGNED_NUMBER = re.compile(r"[-+][0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")


def write_csv(frame: DataFrame | Iterable[DataFrame], path: str | os.PathLike[str]) -> None:
    """Write a frame atomically, as UTF-8 and without its index.

    Text that would start a formula gets an apostrophe in front, in names and cells alike.

    Args:
        frame: A frame, or the consecutive chunks of one.
        path: The file to write.
    """
    from pandas import DataFrame

    chunks = [frame] if isinstance(frame, DataFrame) else frame
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, chunk in enumerate(chunks):
            safe = chunk.rename(columns=_defuse)
            for position, dtype in enumerate(chunk.dtypes):
                if dtype.kind == "O":
                    safe.isetitem(position, chunk.iloc[:, position].map(_defuse))
            # With both characters as the line ending, a cell that holds either one is quoted.
            safe.to_csv(file, header=number == 0, index=False, lineterminator="\r\n")


def _defuse(cell: Any) -> Any:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
