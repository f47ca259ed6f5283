"""Where a table starts, and whether it has a header, judged from its first rows."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from rmu.files.errors import RefusalError, option
from rmu.files.options import Options
from rmu.files.tables.axis import (
    Verdict,
    is_counter,
    is_outside,
    is_stepped,
    judge_axis,
    numbers_named,
)
from rmu.files.tables.cells import Kind, NumberFormat, detect_format, is_gap
from rmu.files.tables.layout import Layout, Row, numbers_in
from rmu.files.tables.vocabulary import (
    band_property_named,
    names_identifier,
    names_spectral_axis,
)


def find_layout(rows: list[Row], options: Options, delimiter: str = "") -> Layout:
    """Split the first rows into titles, a header and data."""
    columns, width = _numeric_columns(rows, options.allow_missing)
    # Renishaw pads its names with a second tab.
    if len(rows[0].kinds) == width < len(rows[0].cells) - 1 and not rows[0].numbers:
        rows = [Row(rows[0].number, [rows[0][key] for key in rows[0].kinds]), *rows[1:]]
    start = _find_start(rows, columns, width, delimiter)
    while options.allow_missing and start and _is_partial(rows[start - 1], columns, width):
        start -= 1
    titles, rows = rows[:start], rows[start:]
    wordy = list(takewhile(lambda row: _holds_names(row, columns), rows[:-1]))
    rows = rows[len(wordy) :]
    cells = (row[column] for row in rows for column in columns)
    spelling = detect_format(cells, options.decimal, delimiter)

    if options.header == "no":
        header = None
    elif wordy:
        header = _first_of_adjacent(wordy)
    elif options.header == "yes" or _starts_with_header(rows, columns, spelling):
        header = rows.pop(0)
    else:
        header = None
        _check_no_broken_header(titles, width)
    if header is not None:
        wordy += _take_annotations(rows, columns)
        is_final = len(rows) <= 1 or _is_axis(header, columns, spelling)
        if not is_final and _holds_wavelengths(rows, columns, spelling):
            wordy, header = [header, *wordy], rows.pop(0)
            wordy += _take_annotations(rows, columns)
    if not rows:
        raise RefusalError("there are no rows below the header; export the table again")
    if header is None:
        # Above a header it is an instrument's setting; without one it may be a damaged sample.
        _check_no_numbers(titles, columns)

    notes = [f"header in row {header.number}" if header else "no header"]
    if skipped := {row for row in titles + wordy if row is not header}:
        notes.append(f"title rows skipped: {len(skipped)}")
    if spelling.decimal == ",":
        notes.append("decimal commas")
    if header is None:
        return Layout(None, rows, spelling, notes)
    below = [row for row in wordy if row.number == header.number + 1 and not row.numbers]
    units = {
        key: str(row[key]).strip(" ()[]")
        for row in below
        for key in row.kinds
        if not is_gap(row[key])
    }
    band_rows = {name: row for row in wordy if (name := band_property_named(str(row[0])))}
    names = _names(header, rows, columns, spelling, options)
    return Layout(names, rows, spelling, notes, units, band_rows)


def _numeric_columns(rows: list[Row], has_gaps: bool) -> tuple[list[int], int]:
    """Return the columns that mostly hold numbers, and the usual width, from the later rows."""
    fullest = max((row.numbers for row in rows), default=0)
    numeric = [row for row in rows if 2 * row.numbers > fullest]
    later = numeric[len(numeric) // 2 :]
    counts = Counter(
        column for row in later for column, kind in row.kinds.items() if kind is Kind.NUMBER
    )
    # Where cells may be missing, only text counts against a column.
    words = Counter(key for row in later for key, kind in row.kinds.items() if kind is Kind.TEXT)
    needed = {key: words[key] if has_gaps else len(later) / 2 for key in counts}
    if not (columns := sorted(key for key, count in counts.items() if count >= needed[key])):
        raise RefusalError(
            f"no column holds plain numbers; remove units, or pass {option('delimiter', 'MARK')}"
        )
    return columns, Counter(len(row.cells) for row in later).most_common(1)[0][0]


def _find_start(rows: list[Row], columns: list[int], width: int, delimiter: str) -> int:
    """Return the position of the first row that has the shape of the table."""
    start = None
    for position, row in enumerate(rows):
        filled = row.count(columns, *Kind)
        # A sentence falls into more cells than the table has, above all when split by spaces.
        if max(row.kinds) >= width and _holds_names(row, columns):
            below = rows[position + 1 : position + 2]
            if delimiter == " " or any(_holds_names(other, columns) for other in below):
                continue
        if _holds_names(row, columns) and len(row.kinds) >= 2 and filled >= len(columns) - 1:
            return position
        if start is None and 2 * filled > len(columns):
            start = position
        if filled == len(columns):
            break
    return start or 0


def _is_partial(row: Row, columns: list[int], width: int) -> bool:
    """Whether a row is a sample with gaps: it has all its cells, some numbers and no text."""
    has_text = row.count(columns, Kind.TEXT)
    return len(row.cells) == width and bool(row.count(columns, Kind.NUMBER)) and not has_text


def _holds_names(row: Row, columns: list[int]) -> bool:
    words = row.count(columns, Kind.TEXT)
    return words > row.count(columns, Kind.NUMBER) or (
        # Quantities such as "400 nm" name columns; a row of "NA" repeats itself.
        row.count(columns, Kind.NUMBER) == 0
        and len({row[column] for column in columns}) == len(columns) > 1
    )


def _take_annotations(rows: list[Row], columns: list[int]) -> list[Row]:
    """Remove the rows of units, types or flags that stand between a header and the data."""
    taken: list[Row] = []
    while len(rows) > 1 and _is_annotation(rows[0], columns, follows_another=bool(taken)):
        taken.append(rows.pop(0))
    return taken


def _is_annotation(row: Row, columns: list[int], follows_another: bool) -> bool:
    if row.count(columns, Kind.NUMBER):
        return bool(band_property_named(str(row[0])))
    cells = [str(row[column]).strip() for column in columns]
    if any(re.match(r"[<>~≤≥]?\s*[-+]?[\d.,]*\d(\s|$)", cell) for cell in cells):
        return False
    if len(row.kinds) == 1 and _is_heading(str(row[0])):  # pandas gives the index's name a row.
        return True
    # A row of "NA", or a name alone, is a sample without values. A dash means "no unit".
    return follows_another or any(cell in ("-", "–") or not is_gap(cell) for cell in cells)


def _is_heading(word: str) -> bool:
    """Whether a word heads a column of labels. "id 1" names a sample."""
    return (names_identifier(word) or names_spectral_axis(word)) and not word[-1].isdigit()


def _first_of_adjacent(rows: list[Row]) -> Row:
    """Return the names, which stand above the units and below a title that a gap sets off."""
    adjacent = [row for back, row in enumerate(rows[::-1]) if row.number == rows[-1].number - back]
    return max(reversed(adjacent), key=lambda row: len(row.kinds))


def _holds_wavelengths(rows: list[Row], columns: list[int], spelling: NumberFormat) -> bool:
    """Whether the row under a header is a second one, of wavelengths."""
    columns = [column for column in columns if rows[0].kinds.get(column) is Kind.NUMBER]
    values = numbers_in(rows, columns, spelling)
    verdict = judge_axis(values[0], values[1:])
    return (
        names_spectral_axis(str(rows[0][0]))
        or (verdict is Verdict.AXIS and is_outside(values[0], values[1:]))
        or (verdict is not Verdict.DATA and _lacks_corner(rows))
    )


def _lacks_corner(rows: list[Row]) -> bool:
    """Whether the first row alone has nothing in the first column."""
    corner = min(rows[1].kinds) if rows[1:] else 0
    return corner not in rows[0].kinds and all(corner in row.kinds for row in rows[1:])


def _is_axis(header: Row, columns: list[int], spelling: NumberFormat) -> bool:
    """Whether a header is numbers already, other than those that count the bands."""
    values = numbers_in([header], columns, spelling)[0]
    return bool(np.isfinite(values).all() and not is_counter(values))


def _starts_with_header(rows: list[Row], columns: list[int], spelling: NumberFormat) -> bool:
    """Whether a first row that is mostly numbers names the columns."""
    first, rest = rows[0], rows[1:]
    if len(rest) > 1 and 2 * rest[0].count(columns, Kind.TEXT) > len(columns) > 1:
        return True  # A row of types or units follows.
    words = [
        (column, str(first[column])) for column, kind in first.kinds.items() if kind is Kind.TEXT
    ]
    for column, word in words:
        # A word that comes up again names a class.
        if _is_heading(word) and all(row[column] != word for row in rest):
            return True
    numeric = [column for column in columns if first.kinds.get(column) is Kind.NUMBER]
    values = numbers_in(rows, numeric, spelling)
    if rest and names_spectral_axis(str(rest[0][0])) and numeric and is_counter(values[0]):
        return True
    verdict = judge_axis(values[0], values[1:])
    lacks_corner = _lacks_corner(rows)
    has_odd_cell = lacks_corner or first.count(columns, Kind.TEXT) > 0
    if lacks_corner and len(numeric) >= 6 and is_outside(values[0], values[1:]):
        return True
    if verdict is Verdict.AXIS or (has_odd_cell and verdict is Verdict.DOUBT):
        return True
    if (
        verdict is Verdict.DOUBT
        or has_odd_cell
        or (len(rest) >= 5 and is_outside(values[0], values[1:]))
    ):
        shown = ", ".join(repr(cell) for cell in first.cells[:4])
        raise RefusalError(
            f"row {first.number} ({shown}, …) may be a header or a sample; "
            f"pass {option('header', 'yes')} or {option('header', 'no')}"
        )
    return False


def _check_no_broken_header(titles: list[Row], width: int) -> None:
    if titles and len(titles[-1].kinds) >= max(2, width / 2):
        raise RefusalError(
            f"row {titles[-1].number} does not name each column of numbers below it; complete it, "
            f"quote cells that hold the delimiter, or pass {option('header', 'no')} for a title"
        )


def _check_no_numbers(titles: list[Row], columns: list[int]) -> None:
    for row in titles:
        is_comment = str(row[0]).startswith("#")
        if row.count(columns, Kind.NUMBER) and not (is_comment or row.count(columns, Kind.TEXT)):
            raise RefusalError(f"row {row.number} is missing cells; fill them in or delete the row")


def _names(
    header: Row, rows: list[Row], columns: list[int], spelling: NumberFormat, options: Options
) -> list[str]:
    """Return the header's cells, with blanks for the leading labels that it does not name.

    R gives no heading to its row names, and instruments give none to a map's coordinates.
    """
    names = [str(cell).strip().removeprefix("# ") for cell in header.cells]
    if (missing := columns[-1] + 1 - len(names)) <= 0:
        return names
    is_band = np.isfinite(numbers_named(names, spelling)[0])
    start = int(is_band.argmax()) if is_band[-2:].all() else 0
    if not is_band[-1] and (not names[0] or names_identifier(names[0])):
        return names
    values = numbers_in(rows, range(columns[-1] + 1), spelling).T
    if all(
        key not in columns
        or str(key + 1) in (options.label_columns or ())
        or (is_stepped(values[key]) and not is_stepped(values[-1]))
        for key in range(start, start + missing)
    ):
        return names[:start] + [""] * missing + names[start:]
    leading = ",".join(map(str, range(1, start + missing + 1)))
    title = "" if header.numbers else f", or {option('header', 'no')} if it is a title"
    raise RefusalError(
        f"row {header.number} has {len(names)} names but the rows below have more cells; name "
        f"every column, quote cells that hold the delimiter, or pass {option('labels', leading)} "
        f"if the unnamed ones come first{title}"
    )
