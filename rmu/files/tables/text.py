"""Delimited text: a sample of the first lines settles the dialect, then pandas parses once."""

import codecs
import csv
import gzip
import io
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, groupby, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pandas import DataFrame, Index, concat, errors, read_csv

from rmu.files.dataset import Dataset
from rmu.files.errors import RefusalError, option
from rmu.files.limits import check_memory
from rmu.files.options import Options
from rmu.files.tables.body import table_dataset
from rmu.files.tables.columns import with_labels
from rmu.files.tables.footer import count_notes
from rmu.files.tables.header import find_layout, numeric_columns
from rmu.files.tables.layout import Layout, Row, take_head

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_CHARACTERS = 2**16
_WIDE = 2000  # Columns. Beyond so many, what pandas pays for each outweighs its parsing.
_ALL_LINES = range(1, sys.maxsize)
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
    with _open(path, "rt", "utf-8-sig" if is_utf8 else encoding) as file:
        stream, numbers = _choose_lines(file, options)
        if "\0" in stream.read(_SAMPLE_CHARACTERS):
            raise RefusalError(
                "the file has NUL characters, so it is not text; export it again as CSV, xlsx, "
                ".npy, .npz, .mtx, .mat or GeoTIFF, or put its ENVI .hdr beside it"
            )
        delimiter = options.delimiter or _detect_delimiter(stream)
        head = take_head((numbers[at], cells) for at, cells in _records(stream, delimiter))
        layout = with_labels(find_layout(head, options, delimiter), options)
        skipped = numbers.index(layout.rows[0].number)
        if (frame := _parse_wide(stream, delimiter, layout, skipped)) is None:
            frame = _parse(stream, delimiter, layout, skipped, layout.width)
    source = f"{encoding} text split by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return table_dataset(_numbered(frame, layout, numbers[skipped:]), layout, options, source)


def _choose_lines(file: TextIO, options: Options) -> tuple[TextIO, Sequence[int]]:
    """Return the text that ``lines`` chooses, and the number in the file of each of its lines."""
    if options.lines is None:
        return file, _ALL_LINES
    lines = file.readlines()
    chosen = options.chosen("lines", len(lines))
    return io.StringIO("".join(compress(lines, chosen))), list(compress(_ALL_LINES, chosen))


def _numbered(frame: DataFrame, layout: Layout, numbers: Sequence[int]) -> DataFrame:
    """Index the rows by their first lines. A quoted label may run over several."""
    heights = np.ones(len(frame), int)
    for column in layout.labels:
        if "\n" in "".join(cells := frame[column].to_numpy(object, na_value="")):
            heights += [cell.count("\n") for cell in cells]
    return frame.set_axis(Index(numbers[: heights.sum()])[heights.cumsum() - heights])


def _records(
    stream: TextIO, delimiter: str, length: int | None = None
) -> Iterator[tuple[int, list[str]]]:
    """Split the lines into cells, cut at ``length``, and count the lines above each row."""
    stream.seek(0)
    lines: Iterable[str] = iter(stream.readline, "")
    if length is not None:
        lines = (line if '"' in line else line[:length] for line in lines)
    if delimiter == " ":
        lines = (_COMMENT.sub("", line.replace("\t", " ").strip()) + "\n" for line in lines)
    reader, above = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        yield above, cells
        above = reader.line_num


def _skip(stream: TextIO, count: int) -> str:
    stream.seek(0)
    return "".join(islice(iter(stream.readline, ""), count))


def _detect_delimiter(stream: TextIO) -> str:
    rows = {delimiter: _split_rows(stream, delimiter) for delimiter in _DELIMITERS}
    # Commas and spaces also occur inside numbers and names, so the other marks take precedence.
    # But a split at decimal commas leaves two numbers at most: with more, "1;2" is one cell.
    marks = "\t" if min((row.numbers for row in rows[","]), default=0) > 2 else "\t;|"
    shares = {mark: sum(row.numbers / len(row.kinds) for row in rows[mark]) for mark in " ,"}
    return next(filter(rows.get, marks), " " if shares[" "] > shares[","] else ",")


def _split_rows(stream: TextIO, delimiter: str) -> list[Row]:
    """Return some rows with numbers and several cells, or none if the delimiter makes no table."""
    try:
        rows = take_head(_records(stream, delimiter, _SAMPLE_CHARACTERS // 16))
    except csv.Error:
        return []
    end = len(rows) - count_notes(reversed(rows), numeric_columns(rows, has_gaps=False)[0])
    digits = [len(re.findall(r"\d", "".join(map(str, row.cells)))) for row in rows]
    if sum(digits[:end]) > sum(digits[end:]):  # Or those "notes" are the table, split wrongly.
        rows = rows[:end]
    later = rows[len(rows) // 2 :][-10:]
    split = [row for row in later if len(row.cells) > 1 and row.numbers]
    return split if 2 * len(split) >= len(later) else []


def _parse_wide(stream: TextIO, delimiter: str, layout: Layout, skipped: int) -> DataFrame | None:
    """Parse a wide, faultless table with NumPy, as pandas pays dearly for each column."""
    if layout.width <= _WIDE or layout.number_format.decimal != ".":
        return None
    _skip(stream, skipped)
    labels = set(layout.labels)
    runs = [list(run) for _, run in groupby(range(layout.width), labels.__contains__)]
    fields = [(f"f{run[0]}", object if run[0] in labels else float, (len(run),)) for run in runs]
    mark = None if delimiter == " " else delimiter
    try:
        rows = np.loadtxt(stream, fields, comments=None, delimiter=mark, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return concat([DataFrame(rows[f"f{run[0]}"], columns=run) for run in runs], axis=1)


def _parse(stream: TextIO, delimiter: str, layout: Layout, skipped: int, width: int) -> DataFrame:
    stream.seek(0)
    # Looking for padding slows the parser by a quarter.
    is_padded = f"{delimiter} " in stream.read(_SAMPLE_CHARACTERS)
    above, is_wide = _skip(stream, skipped), width > _WIDE
    # Given a path, pandas parses bytes on several cores, but it miscounts unusual line breaks.
    by_path = hasattr(stream, "name") and stream.newlines in ("\n", "\r\n") and not is_wide
    by_path &= all(line.count('"') % 2 == 0 for line in above.split("\n"))
    try:
        return read_csv(
            Path(stream.name).absolute() if by_path else stream,
            skiprows=skipped if by_path else 0,
            encoding=stream.encoding,
            compression="gzip" if by_path and _is_gzipped(Path(stream.name)) else None,
            sep=r"\s+" if delimiter == " " else delimiter,
            decimal=layout.number_format.decimal,
            header=None,
            names=range(width),
            dtype=dict.fromkeys(layout.labels, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=is_padded,
            low_memory=not is_wide,  # Chunks multiply the cost of each column.
        )
    except errors.ParserError as error:
        if match := re.search(r"in line \d+, saw (\d+)", str(error)):
            # Whether a longer row is a fault or a note below the table is judged with the rest.
            width = max(int(match[1]), width * 5 // 4)
            check_memory(16 * width * _skip(stream, sys.maxsize).count("\n"))
            return _parse(stream, delimiter, layout, skipped, width)
        raise RefusalError(
            f"a quote is not closed; close it, or leave its line out with {option('lines', 'LIST')}"
        ) from None
