"""Delimited text: a sample of the first lines settles the dialect, then pandas parses once."""

import codecs
import csv
import gzip
import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from rmu.files.dataset import Dataset
from rmu.files.errors import RefusalError, option
from rmu.files.limits import check_memory
from rmu.files.options import Options
from rmu.files.tables.body import table_dataset
from rmu.files.tables.columns import find_labels
from rmu.files.tables.header import find_layout
from rmu.files.tables.layout import Layout, take_head

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_CHARACTERS = 2**16
_WIDE = 2000
# numpy.savetxt writes its header as a comment, whose mark would pass for a column.
_COMMENT = re.compile(r"^# +")


def read_text(path: Path, options: Options) -> Dataset:
    """Read a CSV, a TSV or another delimited table, plain or gzipped."""
    _check_size(path)
    for encoding in [options.encoding] if options.encoding else _likely_encodings(path):
        try:
            return _read_as(path, encoding, options)
        except UnicodeError:
            continue
    raise RefusalError(
        f"the text is truncated or is not {encoding}; pass {option('encoding', 'NAME')}"
    )


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _open(path: Path, mode: str, encoding: str | None = None) -> Any:
    return (gzip.open if _is_gzipped(path) else open)(path, mode, encoding=encoding)


def _check_size(path: Path) -> None:
    check_memory(path.stat().st_size)
    if _is_gzipped(path):
        with _open(path, "rb") as stream:
            while stream.read(2**24):
                check_memory(4 * stream.tell())  # A digit and a comma become eight bytes.


def _likely_encodings(path: Path) -> list[str]:
    with _open(path, "rb") as stream:
        start = stream.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return [encoding]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 4 * zeros.count(0) > len(start) > start.count(0) * 1.9:
            return [encoding]
    # Code pages agree on digits, so a wrong one garbles names rather than numbers.
    return ["utf-8", "cp1252", "latin-1"]


def _read_as(path: Path, encoding: str, options: Options) -> Dataset:
    is_utf8 = codecs.lookup(encoding).name == "utf-8"
    with _open(path, "rt", "utf-8-sig" if is_utf8 else encoding) as stream:
        if "\0" in stream.read(_SAMPLE_CHARACTERS):
            raise RefusalError(
                "the file has NUL characters, so it is not text; export it again as CSV, xlsx, "
                ".npy, .npz, .mtx, .mat or GeoTIFF, or put its ENVI .hdr beside it"
            )
        delimiter = options.delimiter or _detect_delimiter(stream)
        layout = find_layout(take_head(_records(stream, delimiter)), options, delimiter)
        labels = find_labels(layout, options)
        if (frame := _parse_wide(stream, delimiter, layout, labels)) is None:
            frame = _parse(stream, delimiter, layout, labels)
    source = f"{encoding} text split by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return table_dataset(frame, layout, labels, options, source)


def _records(stream: TextIO, delimiter: str, length: int | None = None) -> Iterator[list[str]]:
    """Split the text into cells, from its beginning, with lines cut at ``length``."""
    stream.seek(0)
    lines: Iterable[str] = iter(stream.readline, "")
    if length is not None:
        lines = (line if '"' in line else line[:length] for line in lines)
    if delimiter == " ":
        lines = (_COMMENT.sub("", line.replace("\t", " ").strip()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _detect_delimiter(stream: TextIO) -> str:
    shares = {delimiter: _numeric_share(stream, delimiter) for delimiter in _DELIMITERS}
    # Commas and spaces also occur inside numbers and names, so the other marks take precedence.
    unmistakable = (delimiter for delimiter in "\t;|" if shares[delimiter])
    return next(unmistakable, " " if shares[" "] > shares[","] else ",")


def _numeric_share(stream: TextIO, delimiter: str) -> float:
    """Return the share of numbers among the cells, or zero if the delimiter makes no table."""
    try:
        rows = take_head(_records(stream, delimiter, _SAMPLE_CHARACTERS // 16))
    except csv.Error:
        return 0
    later = rows[len(rows) // 2 :][-10:]
    split = [row for row in later if len(row.cells) > 1 and row.numbers]
    if not split or 2 * len(split) < len(later):
        return 0
    return sum(row.numbers for row in split) / sum(len(row.kinds) for row in split)


def _parse_wide(
    stream: TextIO, delimiter: str, layout: Layout, labels: list[int]
) -> pd.DataFrame | None:
    """Parse a wide, faultless table with NumPy, as pandas pays dearly for each column."""
    if layout.width <= _WIDE or layout.number_format.decimal != ".":
        return None
    first = layout.rows[0].number
    list(islice(_records(stream, delimiter), first - 1))
    runs = [list(run) for _, run in groupby(range(layout.width), set(labels).__contains__)]
    fields = [(f"f{run[0]}", object if run[0] in labels else float, (len(run),)) for run in runs]
    mark = None if delimiter == " " else delimiter
    try:
        rows = np.loadtxt(stream, fields, comments=None, delimiter=mark, quotechar='"', ndmin=1)
    except ValueError:
        return None
    parts = [pd.DataFrame(rows[f"f{run[0]}"], columns=run) for run in runs]
    return pd.concat(parts, axis=1).set_axis(range(first, first + len(rows)))


def _parse(stream: TextIO, delimiter: str, layout: Layout, labels: list[int]) -> pd.DataFrame:
    stream.seek(0)
    # Looking for padding slows the parser by a quarter.
    is_padded = f"{delimiter} " in stream.read(_SAMPLE_CHARACTERS)
    first = layout.rows[0].number
    above = [cell for record in islice(_records(stream, delimiter), first - 1) for cell in record]
    # Given a path, pandas parses bytes on several cores, but it miscounts unusual line breaks.
    by_path = stream.newlines in ("\n", "\r\n") and not any("\n" in cell for cell in above)
    is_wide = layout.width > _WIDE
    by_path &= not is_wide
    try:
        frame = pd.read_csv(
            Path(stream.name).absolute() if by_path else stream,
            skiprows=first - 1 if by_path else 0,
            encoding=stream.encoding,
            compression="gzip" if by_path and _is_gzipped(Path(stream.name)) else None,
            sep=r"\s+" if delimiter == " " else delimiter,
            decimal=layout.number_format.decimal,
            header=None,
            names=range(layout.width),
            dtype=dict.fromkeys(labels, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=is_padded,
            low_memory=not is_wide,  # Chunks multiply the cost of each column.
        )
    except pd.errors.ParserError as error:
        if match := re.search(r"in line (\d+), saw (\d+)", str(error)):
            row = int(match[1]) + (0 if by_path else first - 1)
            raise RefusalError(
                f"row {row} has {match[2]} cells, not {layout.width}; "
                "correct it, or quote cells that hold the delimiter"
            ) from None
        raise
    return frame.set_axis(range(first, first + len(frame)))
