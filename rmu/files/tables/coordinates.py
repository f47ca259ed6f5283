"""Axes, coordinates and strays among a table's numbers, known by their shape or their heading.

What is certain is set aside. What is merely likely is put to the user.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rmu.files.errors import RefusalError, option
from rmu.files.options import Options
from rmu.files.tables import vocabulary as words
from rmu.files.tables.axis import (
    Verdict,
    is_counter,
    is_like_wavelengths,
    is_ordered,
    is_outside,
    is_reciprocal,
    is_smooth,
    judge_axis,
    ordered_lines,
    outlying_axes,
    repeats_an_axis,
)
from rmu.files.tables.grids import LEAST_SHARE, find_grid, lattice
from rmu.files.tables.strays import ask_or_warn
from rmu.files.tables.table import Table

_EDGE = 8  # In a large table, coordinates are sought this near its sides.
_FEWEST_PLACES, _NEARLY_FULL = 6, 0.8  # Small counts fill a smaller or an emptier grid by chance.


def set_strays_aside(table: Table, options: Options) -> Table:
    """Return the table without what is no measurement among its data, or ask about it."""
    if options.label_columns == []:
        return table
    table = table.set_rows_aside(_label_rows(table, options))
    in_columns = options.samples == "columns"
    axis = None if in_columns else table.layout.headings(table.data).wavelengths()
    certain: set[int] = set()
    if is_headed := axis is not None:
        doubtful = {table.data[position] for position in outlying_axes(table.values.T)}
    else:
        certain, doubtful = _axes(table, in_columns)
        named, unnamed = (set(), set()) if in_columns else _coordinates(table)
        certain, doubtful = certain | named, doubtful | unnamed
    if options.labels is not None:
        doubtful |= certain
    elif len(certain) < len(table.data):
        table = table.set_aside(certain)
    rows = [] if in_columns or options.header == "no" else _axis_rows(table, axis, options)
    table = ask_or_warn(table, {*doubtful, *table.layout.doubtful}, rows, options)
    if options.labels is None:
        _check_orientation(table, is_headed, options)
    return table


def _label_rows(table: Table, options: Options) -> list[int]:
    """Return the rows that describe samples in columns: X and Y, or what stands beside bands."""
    if not table.labels or options.samples == "rows":
        return []
    column, cells = min(table.labels), table.row_names
    roles = {words.coordinate_named(cells[row]): row for row in _near_sides(range(len(cells)))}
    rows = [roles[role] for role in "xyz" if role in roles]
    if not find_grid([(cells[row], table.values[row]) for row in rows]):
        rows = []
    if options.samples or column in table.layout.numeric:
        headings = table.layout.as_headings(cells)
        others = headings.outsiders(of_features=bool(options.samples))
        axis = headings.numbers[np.isfinite(headings.numbers)]
        is_likely = rows or options.samples or _is_axis(table.layout.name(column), axis, options)
        if is_likely and others.any() and is_ordered(axis):
            rows = np.flatnonzero(others).tolist()
    if rows and options.samples is None:
        raise _orientation_error(table, column)
    return rows if len(rows) < len(cells) - 1 else []


def _axes(table: Table, in_columns: bool) -> tuple[set[int], set[int]]:
    """Return the data columns that are axes, and those that may be."""
    ordered = ordered_lines(lines := table.values.T)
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
            words.names_spectral_axis(table.layout.name(column))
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
    roles = {key: words.coordinate_named(table.layout.name(key)) for key in columns}
    named = {role: key for key, role in roles.items() if role}
    doubtful = {key for key in columns if repeats_an_axis(table.numbers(key))}
    if {"x", "y"} <= named.keys():
        if lattice(table.numbers(named["x"]), table.numbers(named["y"]), LEAST_SHARE):
            return set(named.values()), set()
        # Three columns named x, y and z are points in space.
        if len(set(table.data) - set(named.values())) >= 3:
            return set(), doubtful | set(named.values())
    for x, y in pairwise(columns if len(table.rows) >= _FEWEST_PLACES else ()):
        if lattice(table.numbers(x), table.numbers(y), _NEARLY_FULL):
            doubtful |= {x, y}
    return set(), doubtful


def _near_sides(items: Sequence[int]) -> Sequence[int]:
    return items if len(items) <= 8 * _EDGE else [*items[:_EDGE], *items[-_EDGE:]]


def _axis_rows(table: Table, axis: np.ndarray | None, options: Options) -> list[int]:
    """Return the rows that look like an axis, although the samples are in rows."""
    near = _near_sides(range(len(table.rows)))
    signs = words.names_spectral_axis, words.band_property_named
    found = [at for at in near if any(sign(table.row_names[at]) for sign in signs)]
    if axis is not None:
        found += [at for at in near if is_reciprocal(table.values[at], axis)]
    # Under mere names, the first row may be the wavelengths. A library may start with a ramp.
    if (found := found or outlying_axes(table.values)) or options.is_library or axis is not None:
        return found
    return [0] * (judge_axis(table.values[0], table.values[1:50]) is Verdict.AXIS)


def _is_axis(name: str, line: np.ndarray, options: Options) -> bool:
    """Whether a numeric label is the axis of spectra in columns, unless the user says otherwise."""
    is_order = words.names_sequence(name) or words.names_identifier(name)
    may_be = (options.samples == "columns" or not is_order) and is_smooth(line)
    return words.names_spectral_axis(name) or (may_be and not is_counter(line))


def _orientation_error(table: Table, axis: int) -> RefusalError:
    return RefusalError(
        f"{table.layout.spell(axis)} suggests one spectrum a column; "
        f"pass {option('samples', 'columns')} or {option('samples', 'rows')}"
    )


def _check_orientation(table: Table, is_headed: bool, options: Options) -> None:
    """Ask which way round a table with an axis is, and refuse spectra on axes of their own."""
    layout, axes = table.layout, {}
    for column, line in table.numeric_labels.items():
        is_axis = _is_axis(name := layout.name(column), line, options)
        if is_axis and is_headed:  # The headings may be the times of spectra in columns.
            quantity = words.quantity_named(name)
            is_named = words.names_spectral_axis(name) or quantity in ("ppm", "mz", "shift")
            is_odd = not is_like_wavelengths(layout.headings(table.data).numbers)
            signs = is_named + is_like_wavelengths(line) + is_odd
            is_axis = (is_named or not name) and is_smooth(line) and signs >= 2
        if is_axis:
            axes[column] = line
    if axes and options.samples is None:
        raise _orientation_error(table, min(axes))
    if options.samples == "columns" and len(axes) >= max(2, len(table.data)):
        axis, *others = axes.values()
        if any(np.allclose(x, axis, 0.5) and not np.allclose(x, axis, 1e-6) for x in others):
            raise RefusalError(
                f"{layout.spell(*axes)} give their spectra different axes; "
                f"resample them, or pass {layout.labels_option(axes)} to use the first"
            )
