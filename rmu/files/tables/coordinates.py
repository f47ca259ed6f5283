"""Axes and coordinates among a table's numbers, known by their shape or by their heading.

What is certain is set aside. What is merely likely is put to the user.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rmu.files.errors import Caution, RefusalError, option
from rmu.files.options import Options
from rmu.files.tables.axis import (
    Verdict,
    is_counter,
    is_like_wavelengths,
    is_ordered,
    is_outside,
    is_smooth,
    judge_axis,
    numbers_named,
    ordered_lines,
    outlying_axes,
    repeats_an_axis,
)
from rmu.files.tables.columns import ask_about
from rmu.files.tables.grids import find_grid, is_staircase, lattice
from rmu.files.tables.table import Table
from rmu.files.tables.vocabulary import (
    band_property_named,
    coordinate_named,
    names_sequence,
    names_spectral_axis,
    quantity_named,
)

_EDGE = 8  # In a large table, coordinates are sought this near its sides.


def set_axes_aside(table: Table, options: Options) -> Table:
    """Return the table without axes and coordinates among its data, or ask about them."""
    if options.label_columns == []:
        return table
    _check_rows(table, options)
    is_headed = options.samples != "columns" and table.layout.has_wavelengths(table.data)
    certain: set[int] = set()
    if is_headed:
        doubtful = {table.data[position] for position in outlying_axes(table.values.T)}
    else:
        certain, doubtful = _axes(table, options)
        if options.samples != "columns":
            named, unnamed = _coordinates(table)
            certain, doubtful = certain | named, (doubtful | unnamed) - named
    if options.labels is not None:
        certain, doubtful = set(), certain | doubtful
    if len(certain) < len(table.data):
        table = table.set_aside(certain)
    if doubtful := (doubtful - table.labels.keys()):
        columns = table.layout.spell(*sorted(doubtful))
        cause = f"an axis or a map's coordinates may be in {columns}"
        # No option settles a file of components.
        if options.labels is not None or options.is_library:
            return replace(table, notes=[*table.notes, Caution(f"{cause}, which is fitted")])
        if len(doubtful) < len(table.data):
            first, *more = map(table.numbers, doubtful)
            may_be_axis = not (more or options.samples) and bool(is_ordered(first))
            answers = ask_about(table.layout, doubtful, table.numeric_labels, may_be_axis)
            raise RefusalError(f"{cause}; {answers}")
    if options.labels is None:
        if not is_headed:
            _check_orientation(table, options)
        elif options.samples is None:
            _check_two_axes(table)
    return table


def label_rows(table: Table, options: Options) -> list[int]:
    """Return the rows, above or below the features, that describe samples in columns.

    They are X and Y, or whatever else has no number in a column that is otherwise an axis.
    """
    if not table.labels or options.samples == "rows" or options.label_columns == []:
        return []
    column, cells = next(iter(table.labels.items()))
    name = table.layout.name(column)
    roles = {coordinate_named(cells[row]): row for row in _near_sides(range(len(cells)))}
    rows = [roles[role] for role in "xyz" if role in roles]
    if not find_grid([(cells[row], table.values[row]) for row in rows]):
        rows = []
    parse = table.layout.number_format.parse_all
    top, middle, bottom = np.isfinite(parse(cells[[0, len(cells) // 2, -1]].tolist()))
    if middle and not (top and bottom):
        line = parse(cells.tolist())
        first, last = np.flatnonzero(np.isfinite(line))[[0, -1]]
        axis = line[first : last + 1]
        if len(axis) > 1 and np.isfinite(axis).all() and (rows or _is_axis(name, axis, options)):
            rows = [*range(first), *range(last + 1, len(line))]
    if rows and options.samples is None:
        raise _orientation_error(table, column)
    return rows if len(rows) < len(cells) - 1 else []


def _axes(table: Table, options: Options) -> tuple[set[int], set[int]]:
    """Return the data columns that are axes, and those that may be."""
    lines, in_columns = table.values.T, options.samples == "columns"
    ordered = ordered_lines(lines)
    # Where most columns rise or fall steadily, that is what these data are like.
    if len(ordered) > (len(lines) + 1) // 2:
        ordered = ordered[:0]
    rest = np.delete(lines[: 2 * len(ordered) + 64], ordered[ordered < 2 * len(ordered) + 64], 0)
    known = [line for line in table.numeric_labels.values() if not is_counter(line)]
    certain, doubtful = set(), set()
    for position in ordered:
        column, line = table.data[position], lines[position]
        smooth, outside = is_smooth(line), is_outside(line, rest)
        if (
            names_spectral_axis(table.layout.name(column))
            or (outside and (smooth or in_columns))
            or (in_columns and smooth and position == 0 and not known)
            or (in_columns and any(np.allclose(line, axis, 0.05) for axis in known))
        ):
            certain.add(column)
            known.append(line)
        elif (outside or smooth) and not (in_columns and known):
            doubtful.add(column)
            known += [line] * in_columns
    return certain, set() if len(doubtful) > 2 else doubtful


def _coordinates(table: Table) -> tuple[set[int], set[int]]:
    """Return the columns that are coordinates, and those that may be."""
    columns = sorted({*table.numeric_labels, *_near_sides(table.data)})
    roles = {key: coordinate_named(table.layout.name(key)) for key in columns}
    named = {role: key for key, role in roles.items() if role}
    doubtful = {key for key in columns if repeats_an_axis(table.numbers(key))}
    if {"x", "y"} <= named.keys():
        if lattice(table.numbers(named["x"]), table.numbers(named["y"]), least_share=0.25):
            return set(named.values()), set()
        # Three columns named x, y and z are points in space.
        if len(set(table.data) - set(named.values())) >= 3:
            return set(), doubtful | set(named.values())
    for pair in pairwise(columns):
        first, second = map(table.numbers, pair)
        is_scan = len(first) >= 8 and any(map(is_staircase, (first, second)))
        if lattice(first, second, least_share=0.5 if is_scan else 1) and len(first) >= 6:
            doubtful |= set(pair)
        # A line scan holds one coordinate still, and a scan's stage jitters.
        for key, other, line in ((*pair, second), (*pair[::-1], first)):
            moves = key in doubtful or is_smooth(table.numbers(key), bend=1.1)
            if moves and not table.layout.name(other) and line.any() and is_staircase(line):
                doubtful |= {key, other}
    return set(), doubtful


def _near_sides(items: Sequence[int]) -> Sequence[int]:
    return items if len(items) <= 8 * _EDGE else [*items[:_EDGE], *items[-_EDGE:]]


def _check_rows(table: Table, options: Options) -> None:
    """Refuse an axis that stands in a row other than the header."""
    if options.samples == "columns" or options.header == "no" or options.labels is not None:
        return
    names = next(iter(table.labels.values()), ())
    found = [
        row
        for row in _near_sides(range(len(names)))
        if names_spectral_axis(names[row]) or band_property_named(names[row])
    ] or outlying_axes(table.values)
    # Under mere names, the first row may be the wavelengths. A library may start with a ramp.
    if not (found or options.is_library or table.layout.has_wavelengths(table.data)):
        found = [0] * (judge_axis(table.values[0], table.values[1:50]) is Verdict.AXIS)
    if found:
        raise RefusalError(
            f"row {table.rows[found[0]]} looks like an axis, not a sample; make it the header or "
            f"delete it, or pass {option('labels', 'none')} to fit it"
        )


def _is_axis(name: str, line: np.ndarray, options: Options) -> bool:
    """Whether a numeric label is the axis of spectra in columns, unless the user says otherwise."""
    orders_samples = is_counter(line) or (names_sequence(name) and options.samples != "columns")
    return names_spectral_axis(name) or (is_smooth(line) and not orders_samples)


def _orientation_error(table: Table, axis: int) -> RefusalError:
    return RefusalError(
        f"{table.layout.spell(axis)} suggests one spectrum a column; "
        f"pass {option('samples', 'columns')} or {option('samples', 'rows')}"
    )


def _check_two_axes(table: Table) -> None:
    """Ask which way round a table is, if its headings may be the times of spectra in columns."""
    layout = table.layout
    for column, line in table.numeric_labels.items():
        name = layout.name(column)
        is_named = names_spectral_axis(name) or quantity_named(name) in ("ppm", "mz", "shift")
        if (is_named or not name) and is_smooth(line) and not is_counter(line):
            names = [layout.name(key) for key in table.data]
            headings = numbers_named(names, layout.number_format)[0]
            if is_named + is_like_wavelengths(line) + (not is_like_wavelengths(headings)) >= 2:
                raise _orientation_error(table, column)


def _check_orientation(table: Table, options: Options) -> None:
    """Ask which way round a table with an axis is, and refuse spectra on axes of their own."""
    axes = {
        column: line
        for column, line in table.numeric_labels.items()
        if _is_axis(table.layout.name(column), line, options)
    }
    if axes and options.samples is None:
        raise _orientation_error(table, min(axes))
    if options.samples == "columns" and len(axes) >= max(2, len(table.data)):
        (first, axis), *others = axes.items()
        for column, line in others:
            if np.allclose(line, axis, 0.5) and not np.allclose(line, axis, 1e-6):
                raise RefusalError(
                    f"columns {first + 1} and {column + 1} give their spectra different axes; "
                    "resample the spectra to one axis"
                )
