"""Which columns are data and which are labels."""

import re
from collections import Counter

import numpy as np

from rmu.files.errors import RefusalError, listing, option
from rmu.files.options import Options
from rmu.files.tables.axis import Verdict, is_even, is_outside, is_whole, judge_axis
from rmu.files.tables.cells import Kind, kind_of
from rmu.files.tables.layout import Layout, numbers_in
from rmu.files.tables.vocabulary import names_identifier, names_spectral_axis, names_summary


def find_labels(layout: Layout, options: Options) -> list[int]:
    """Return the columns to set aside: text, identifiers, and those that ``labels`` lists."""
    columns = range(layout.width)
    labels = {column for column in columns if _holds_text(layout, column)}
    if options.label_columns is not None:
        labels |= {_find_column(layout, name) for name in options.label_columns}
    else:
        labels |= _named_as_labels(layout, [key for key in columns if key not in labels], options)
        data = [column for column in columns if column not in labels]
        if len(data) > 1 and _starts_with_axis(layout, data, options):
            labels.add(data[0])
    if len(labels) == layout.width:
        raise RefusalError(
            f"every column is a label, which leaves no data; pass {option('labels', 'none')}"
        )
    return sorted(labels)


def spell_column(layout: Layout, column: int) -> str:
    """Refer to a column in a message."""
    name = layout.name(column)
    return f"column {column + 1}" + (f" ({name!r})" if name else "")


def _holds_text(layout: Layout, column: int) -> bool:
    kinds = Counter(row.kinds.get(column) for row in layout.rows)
    if not kinds[Kind.NUMBER]:
        return kinds[Kind.TEXT] >= kinds[Kind.UNUSABLE] or (column == 0 and kinds[Kind.TEXT] > 0)
    # A few numbers may be among the names of samples, but "absent" repeats itself among numbers.
    texts = {row[column] for row in layout.rows if row.kinds.get(column) is Kind.TEXT}
    return column == 0 and len(texts) > max(kinds[Kind.NUMBER], 1)


def _find_column(layout: Layout, name: str) -> int:
    if layout.names and name in layout.names:
        return layout.names.index(name)
    if name.isdecimal() and 1 <= int(name) <= layout.width:
        return int(name) - 1
    names = f" or one of {listing(layout.names)}" if layout.names else ""
    raise RefusalError(
        f"there is no column {name!r}; give {option('labels', 'COLUMNS')} "
        f"a number from 1 to {layout.width}{names}"
    )


def _named_as_labels(layout: Layout, columns: list[int], options: Options) -> set[int]:
    if layout.names is None or not columns:
        return set()
    names = {column: layout.name(column) for column in columns}
    first = columns[0]
    labels = {column for column in columns if _is_identifier(layout, column)}
    labels |= {column for column in columns[-1:] if names_summary(names[column])}
    if not names[first] and not any(any(row[key] for row in layout.rows) for key in range(first)):
        labels.add(first)
    if names_spectral_axis(names[first]) and options.samples != "rows":
        if options.samples is None:
            raise RefusalError(
                f"{spell_column(layout, first)} suggests one spectrum a column; "
                f"pass {option('samples', 'columns')} or {option('samples', 'rows')}"
            )
        labels.add(first)
    # Beside a run of wavelengths, a column with a word for a name is something else.
    words = {column for column in columns if kind_of(names[column]) is Kind.TEXT}
    numbers = sum(kind_of(name) is Kind.NUMBER for name in names.values())
    return labels | words if numbers >= max(2, 2 * len(words)) else labels


def _is_identifier(layout: Layout, column: int) -> bool:
    cells = [str(row[column]).strip() for row in layout.rows]
    if not names_identifier(layout.name(column)):
        return False
    # A measurement may be called "index" or "target" too, but identifiers have no fractions.
    values = numbers_in(layout.rows, [column], layout.number_format)[:, 0]
    if is_whole(values[np.isfinite(values)]):
        return True
    raise RefusalError(
        f"{spell_column(layout, column)} is named like a label but holds numbers such as "
        f"{max(cells, key=len)}; {_ask_about(column)}"
    )


def _starts_with_axis(layout: Layout, data: list[int], options: Options) -> bool:
    """Whether the first numeric column counts the rows, or gives their wavelengths."""
    first, second = (re.sub(r"[\d.,]+", "0", layout.name(column)) for column in data[:2])
    if (first and first == second) or names_spectral_axis(first):
        return False
    if any(re.fullmatch(r"0\d+", str(row[data[0]]).strip()) for row in layout.rows):
        verdict = Verdict.DOUBT
    else:
        verdict = Verdict.DATA
    values = numbers_in(layout.rows, data, layout.number_format)
    values = values[np.isfinite(values).all(axis=1)].T
    # The last row may be a total, which breaks the order.
    line, others = (
        (values[0], values[1:]) if len(values[0]) < 9 else (values[0, :-1], values[1:, :-1])
    )
    if (judged := judge_axis(line, others)) is not Verdict.DATA:
        verdict = judged
    if options.samples != "columns" and verdict is not Verdict.DATA and not is_even(line):
        # Samples are often sorted by their first feature.
        verdict = Verdict.DOUBT if is_whole(line) or is_outside(line, others) else Verdict.DATA
    if verdict is Verdict.DOUBT:
        raise RefusalError(
            f"{spell_column(layout, data[0])} may label the rows or be data; {_ask_about(data[0])}"
        )
    return verdict is Verdict.AXIS


def _ask_about(column: int) -> str:
    return (
        f"pass {option('labels', str(column + 1))} to set it aside, "
        f"or {option('labels', 'none')} to fit it"
    )
