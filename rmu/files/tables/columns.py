"""Which columns are data and which are labels."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from rmu.files.errors import RefusalError, listing, option
from rmu.files.options import Options
from rmu.files.tables.axis import (
    Verdict,
    is_counter,
    is_even,
    is_like_wavelengths,
    is_ordered,
    is_outside,
    is_smooth,
    is_whole,
    judge_axis,
    numbers_named,
)
from rmu.files.tables.cells import Kind, kinds_of
from rmu.files.tables.layout import Layout, numbers_in
from rmu.files.tables.vocabulary import (
    AFFIXED,
    band_property_named,
    names_identifier,
    names_spectral_axis,
    names_statistic,
    names_summary,
    units_in,
)


def find_labels(layout: Layout, options: Options) -> list[int]:
    """Return the columns to set aside: text, identifiers, and those that ``labels`` lists."""
    columns = range(layout.width)
    labels = {column for column in columns if _holds_text(layout, column)}
    if options.allow_missing:
        labels -= _empty_at_first(layout, labels)
    if options.samples == "columns" and options.label_columns != []:
        labels |= {column for column in columns if band_property_named(layout.name(column))}
    if options.label_columns is not None:
        labels |= {_find_column(layout, name) for name in options.label_columns}
    else:
        labels |= _named_as_labels(layout, [key for key in columns if key not in labels], options)
        data = [column for column in columns if column not in labels]
        if len(data) > 1 and _starts_with_axis(layout, data, labels, options):
            labels.add(data[0])
    if len(labels) == layout.width:
        way_out = f"pass {option('labels', 'none')}"
        if options.label_columns == []:
            way_out = "correct the text among the numbers"
        raise RefusalError(f"every column is a label, which leaves no data; {way_out}")
    return sorted(labels)


def ask_about(
    layout: Layout, doubtful: Iterable[int], labels: Iterable[int], may_be_axis: bool
) -> str:
    """Offer each answer. They repeat the numeric labels, since they replace what was inferred."""
    turn = f"{option('samples', 'columns')} if it is the axis of one spectrum a column, "
    return (
        f"pass {turn * may_be_axis}{layout.labels_option([*labels, *doubtful])} to set that aside, "
        f"or {layout.labels_option(labels)} to fit it"
    )


def _holds_text(layout: Layout, column: int) -> bool:
    if column and layout.holds_numbers(column):
        return False
    kinds = Counter(row.kinds.get(column) for row in layout.rows)
    if not kinds[Kind.NUMBER]:
        return kinds[Kind.TEXT] >= kinds[Kind.UNUSABLE] or (column == 0 and kinds[Kind.TEXT] > 0)
    # A few numbers may be among the names of samples, but "absent" repeats itself among numbers.
    texts = {row[column] for row in layout.rows if row.kinds.get(column) is Kind.TEXT}
    return column == 0 and len(texts) > max(kinds[Kind.NUMBER], 1)


def _empty_at_first(layout: Layout, labels: set[int]) -> set[int]:
    """Return the columns that show nothing yet, but have a name or lie among the data."""
    data = set(range(layout.width)) - labels
    return {
        column
        for column in labels
        if not any(column in row.kinds for row in layout.rows)
        and (layout.name(column) or min(data, default=0) < column < max(data, default=0))
    }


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
    kinds = dict(zip(columns, kinds_of(list(names.values())), strict=True))
    words = {column for column in columns if kinds[column] in (Kind.TEXT, Kind.EMPTY)}
    labels = {column for column in words if names_identifier(names[column])}
    # With samples in columns, the first column names the features, whatever it holds.
    for column in sorted(labels - ({0} if options.samples == "columns" else set())):
        _check_identifier(layout, column, labels, options)
    statistics = len(list(takewhile(lambda key: names_statistic(names[key]), columns[:0:-1])))
    if names_summary(names[columns[-1 - statistics]]):
        labels |= set(columns[-1 - statistics :])
    if not names[first] and not any(any(row[key] for row in layout.rows) for key in range(first)):
        labels.add(first)
    if names_spectral_axis(names[first]) and options.samples != "rows":
        labels.add(first)
    # Beside a run of wavelengths, a column with a word or nothing for a name is something else.
    bands = _affixed_wavelengths({key: names[key] for key in words})
    if 3 * len(bands) > 2 * len(columns):
        return labels | (words - bands)
    numbers = np.isfinite(
        numbers_named([names[key] for key in columns if key not in words], layout.number_format)[0]
    ).sum()
    return labels | words if numbers >= max(2, 2 * len(words)) else labels


def _affixed_wavelengths(names: dict[int, str]) -> set[int]:
    """Return the columns whose names are wavelengths in the same words, as in X400 or 400nm."""
    parts = {key: part for key, name in names.items() if (part := AFFIXED.fullmatch(name))}
    if not (affixes := Counter(part.group(1, 3) for part in parts.values())):
        return set()
    usual = affixes.most_common(1)[0][0]
    bands = sorted(key for key, part in parts.items() if part.group(1, 3) == usual)
    line = np.array([float(parts[key][2]) for key in bands])
    is_axis = len(line) > 2 and is_ordered(line) and not is_counter(line)
    return set(bands) if is_axis and (units_in(usual[1]) or is_like_wavelengths(line)) else set()


def _check_identifier(layout: Layout, column: int, labels: set[int], options: Options) -> None:
    # A measurement may be called "index" or "target" too, but identifiers have no fractions.
    values = numbers_in(layout.rows, [column], layout.number_format)[:, 0]
    if not is_whole(values[np.isfinite(values)]):
        longest = max((str(row[column]).strip() for row in layout.rows), key=len)
        may_be_axis = not (column or options.samples) and is_smooth(values[np.isfinite(values)])
        raise RefusalError(
            f"{layout.spell(column)} is named like a label but holds numbers such as "
            f"{longest}; {ask_about(layout, [column], labels - {column}, may_be_axis)}"
        )


def _starts_with_axis(layout: Layout, data: list[int], labels: set[int], options: Options) -> bool:
    """Whether the first numeric column counts the rows, or gives their wavelengths."""
    first, second = (re.sub(r"[\d.,]+", "0", layout.name(column)) for column in data[:2])
    if (first and first == second) or names_spectral_axis(first):
        return False
    values = numbers_in(layout.rows, data, layout.number_format)
    values = values[np.isfinite(values).all(axis=1)].T
    # The last row may be a total, which breaks the order.
    values = values if values.shape[1] < 9 else values[:, :-1]
    line, others = values[0], values[1:]
    verdict = judge_axis(line, others)
    has_leading_zeros = any(re.fullmatch(r"0\d+", str(row[data[0]]).strip()) for row in layout.rows)
    if verdict is Verdict.DATA and has_leading_zeros:
        verdict = Verdict.DOUBT
    if options.samples != "columns" and verdict is not Verdict.DATA and not is_even(line):
        # Samples are often sorted by their first feature.
        verdict = Verdict.DOUBT if is_whole(line) or is_outside(line, others) else Verdict.DATA
    # A smooth column is judged again, once all of it is known.
    if verdict is Verdict.DOUBT and not is_smooth(line, bend=2):
        numeric = list(filter(layout.holds_numbers, labels))
        may_be_axis = not options.samples and bool(is_ordered(line))
        raise RefusalError(
            f"{layout.spell(data[0])} may label the rows or be data; "
            f"{ask_about(layout, data[:1], numeric, may_be_axis)}"
        )
    return verdict is Verdict.AXIS
