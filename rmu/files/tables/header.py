"""Where a table starts, and whether it has a header, judged from its first rows."""

import re
from collections import Counter
from itertools import pairwise, takewhile
from statistics import mode

import numpy as np

from rmu.files.errors import RefusalError, option
from rmu.files.options import Options
from rmu.files.tables.axis import Verdict, is_counter, is_outside, is_stepped, judge_axis
from rmu.files.tables.cells import Kind, NumberFormat, detect_format, is_gap
from rmu.files.tables.footer import count_notes
from rmu.files.tables.headings import read_headings
from rmu.files.tables.layout import NO_ROW, Layout, Row, numbers_in
from rmu.files.tables.vocabulary import band_property_named, names_identifier, names_spectral_axis

_FEWEST_BANDS, _FEWEST_ROWS = 6, 5  # With fewer, a first row lies outside the others by chance.


def find_layout(rows: list[Row], options: Options, delimiter: str = "") -> Layout:
    """Split the first rows into titles, a header and data."""
    columns, width = numeric_columns(rows, options.allow_missing)
    if not columns:
        raise RefusalError(
            f"no column holds plain numbers; remove units, pass {option('delimiter', 'MARK')}, "
            f"or say where the table is with {option('lines', 'LIST')}"
        )
    rows = rows[: len(rows) - count_notes(reversed(rows), columns)]
    # Renishaw pads its names with a second tab.
    if len(rows[0].kinds) == width < len(rows[0].cells) - 1 and not rows[0].numbers:
        rows = [Row(rows[0].number, [rows[0][key] for key in rows[0].kinds]), *rows[1:]]
    start = _find_start(rows, columns, width, delimiter)
    # Above it may be samples with gaps: they have all their cells, some numbers and no text.
    while options.allow_missing and start and len((row := rows[start - 1]).cells) == width:
        if row.count(columns, Kind.TEXT) or not row.count(columns, Kind.NUMBER):
            break
        start -= 1
    titles, rows = rows[:start], rows[start:]
    wordy = list(takewhile(lambda row: _holds_names(row, columns), rows[:-1]))
    rows = rows[len(wordy) :]
    cells = (row[column] for row in rows for column in columns)
    spelling = detect_format(cells, options.decimal, delimiter)

    header = None
    if wordy and options.header != "no":
        # The names stand above the units, and below a title that a gap sets off.
        first = max((at for at, row in enumerate(wordy) if row.follows_gap), default=0)
        header = max(wordy[first:], key=lambda row: len(row.kinds))
    elif options.header == "yes" or (not options.header and _is_header(rows, columns, spelling)):
        header = rows.pop(0)
    if header is not None:
        wordy += _take_annotations(rows, columns)
        if len(rows) > 1 and _is_subheader(header, rows, columns, spelling):
            wordy, header = [header, *wordy], rows.pop(0)
            wordy += _take_annotations(rows, columns)
    if not rows:
        raise RefusalError("there are no rows below the header; export the table again")

    notes = [f"header in row {header.number}" if header else "no header"]
    if skipped := {row for row in titles + wordy if row is not header}:
        notes.append(f"title rows skipped: {len(skipped)}")
    if spelling.decimal == ",":
        notes.append("decimal commas")
    if header is None:
        _check_titles(titles, columns, width, options)
        return Layout(None, rows, columns, spelling, notes)
    top = sorted({*titles, *wordy, header}, key=lambda row: row.number)
    above, _, below = [NO_ROW, *top, NO_ROW][top.index(header) :][:3]
    below = NO_ROW if below.numbers or below.follows_gap else below
    band_rows = {name: row for row in wordy if (name := band_property_named(str(row[0])))}
    names = _names(header, rows, columns, spelling, options)
    return Layout(names, rows, columns, spelling, notes, above, below, band_rows)


def numeric_columns(rows: list[Row], has_gaps: bool) -> tuple[list[int], int]:
    """Return the columns that mostly hold numbers, and the usual width, from the later rows."""
    # Of two rows together, as one alone may be a list of settings.
    fullest = max((min(a.numbers, b.numbers) for a, b in pairwise(rows)), default=0)
    numeric = [row for row in rows if 2 * row.numbers > fullest]
    later, number = numeric[len(numeric) // 2 :], Kind.NUMBER
    counts = Counter(key for row in later for key, kind in row.kinds.items() if kind is number)
    # Where cells may be missing, only text counts against a column.
    words = Counter(key for row in later for key in row.words)
    needed = {key: words[key] if has_gaps else len(later) / 2 for key in counts}
    columns = sorted(key for key, count in counts.items() if count >= needed[key])
    return columns, mode([len(row.cells) for row in later] or [0])


def _find_start(rows: list[Row], columns: list[int], width: int, delimiter: str) -> int:
    """Return the position of the first row that has the shape of the table."""
    start, full = None, [row.count(columns, Kind.NUMBER) for row in rows]
    # A lone word such as XYDATA, below an instrument's settings, says where the numbers begin.
    above = rows[: full.index(max(full))]
    if any(full[: len(above)]) and len(above[-1].cells) == above[-1].count(columns, Kind.TEXT) == 1:
        return len(above)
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


def _is_subheader(top: Row, rows: list[Row], columns: list[int], spelling: NumberFormat) -> bool:
    """Whether wavelengths stand under a header that only names or counts the bands."""
    if np.isfinite(line := numbers_in([top], columns, spelling)[0]).all() and not is_counter(line):
        return False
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


def _is_header(rows: list[Row], columns: list[int], spelling: NumberFormat) -> bool:
    """Whether a first row that is mostly numbers names the columns."""
    first, rest = rows[0], rows[1:]
    if len(rest) > 1 and 2 * rest[0].count(columns, Kind.TEXT) > len(columns) > 1:
        return True  # A row of types or units follows.
    if any(_is_heading(w) and all(row[key] != w for row in rest) for key, w in first.words.items()):
        return True  # Whereas a word that comes up again names a class.
    numeric = [column for column in columns if first.kinds.get(column) is Kind.NUMBER]
    values = numbers_in(rows, numeric, spelling)
    if np.isnan(values[0]).any():  # Headings may group thousands where the data never do.
        values[0] = read_headings([str(first[column]) for column in numeric], spelling).numbers
    if rest and names_spectral_axis(str(rest[0][0])) and numeric and is_counter(values[0]):
        return True
    verdict = judge_axis(values[0], values[1:])
    lacks_corner = _lacks_corner(rows)
    has_odd_cell = lacks_corner or first.count(columns, Kind.TEXT) > 0
    is_far = is_outside(values[0], values[1:])
    is_likely = verdict is Verdict.DOUBT or (
        lacks_corner and is_far and len(numeric) >= _FEWEST_BANDS
    )
    if verdict is Verdict.AXIS or (has_odd_cell and is_likely):
        return True
    if verdict is Verdict.DOUBT or has_odd_cell or (is_far and len(rest) >= _FEWEST_ROWS):
        shown = ", ".join(repr(cell) for cell in first.cells[:4])
        raise RefusalError(
            f"row {first.number} ({shown}, …) may be a header or a sample; "
            f"pass {option('header', 'yes')} or {option('header', 'no')}"
        )
    return False


def _check_titles(titles: list[Row], columns: list[int], width: int, options: Options) -> None:
    """Without a header, a title may be a damaged header, and a setting a damaged sample."""
    way_out = f"or pass {options.without(row.number for row in titles)}" if titles else ""
    if titles and options.header is None and len(titles[-1].kinds) >= max(2, width / 2):
        raise RefusalError(
            f"row {titles[-1].number} does not name each column of numbers below it; complete it, "
            f"quote cells that hold the delimiter, {way_out} for a title"
        )
    for row in titles:
        is_comment = str(row[0]).startswith("#")
        if row.count(columns, Kind.NUMBER) and not (is_comment or row.count(columns, Kind.TEXT)):
            raise RefusalError(f"row {row.number} is missing cells; fill them in, {way_out}")


def _names(
    header: Row, rows: list[Row], columns: list[int], spelling: NumberFormat, options: Options
) -> list[str]:
    """Return the header's cells, with blanks for the leading labels that it does not name.

    R gives no heading to its row names, and instruments give none to a map's coordinates.
    """
    names = [str(cell).strip().removeprefix("# ") for cell in header.cells]
    if (missing := columns[-1] + 1 - len(names)) <= 0:
        return names
    headings = read_headings(names, spelling)
    is_band = np.isfinite(headings.numbers) & headings.is_quantity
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
    leading = [*(options.label_columns or ()), *map(str, range(1, start + missing + 1))]
    raise RefusalError(
        f"row {header.number} has {len(names)} names but the rows below have more cells; name "
        "every column, quote cells that hold the delimiter, or pass "
        f"{option('labels', ','.join(dict.fromkeys(leading)))} if the unnamed ones come first, "
        f"or {options.without([header.number])} if it is a title"
    )
