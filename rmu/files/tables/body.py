"""From all the rows of a table to a dataset: every cell is accounted for, or refused."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from pandas import DataFrame

from rmu.files.dataset import Dataset, on_grid
from rmu.files.errors import Caution, RefusalError, listing, option
from rmu.files.options import Options
from rmu.files.selection import select_from_matrix
from rmu.files.tables.axis import is_counter, is_whole, numbers_named, wavelengths_in
from rmu.files.tables.cells import Kind, is_gap, kind_of
from rmu.files.tables.coordinates import label_rows, set_axes_aside
from rmu.files.tables.footer import count_footer
from rmu.files.tables.grids import find_grid
from rmu.files.tables.layout import Layout, numbers_in
from rmu.files.tables.long import unstack
from rmu.files.tables.table import Table
from rmu.files.tables.vocabulary import (
    band_property_named,
    coordinate_named,
    names_spectral_axis,
)

_TILE_ROWS = 1024


def table_dataset(
    frame: DataFrame, layout: Layout, labels: Sequence[int], options: Options, source: str
) -> Dataset:
    """Check a table's rows and make a dataset of them.

    Args:
        frame: The rows of data, indexed by their numbers in the file. Label columns hold text.
        layout: The top of the table.
        labels: The columns to set aside.
        options: The caller's choices.
        source: The format, in words.
    """
    table = _checked(frame, layout, labels, options, [", ".join([source, *layout.notes])])
    if long := unstack(table, options):
        table, axis, points = long
        return select_from_matrix(_in_rows(table, points.tolist(), axis), options)
    table = table.set_rows_aside(label_rows(table, options))
    table = set_axes_aside(table, options)
    names = layout.names and [_name(layout, column) for column in table.data]
    if options.samples == "columns":
        dataset = _in_columns(table, names)
    else:
        corner = next((key for key in table.labels if names_spectral_axis(layout.name(key))), None)
        dataset = _in_rows(table, names, corner)
    first, *rest = dataset.notes
    notes = (f"{first}, samples in {options.samples or 'rows'}", *rest)
    widths, flags = (_band_property(table, name, options) for name in ("fwhm", "bbl"))
    widths = widths if widths is not None and np.isfinite(widths).all() else None
    dataset = replace(dataset, notes=notes, widths=widths)
    return select_from_matrix(dataset, options, True if flags is None else flags != 0)


def _checked(
    frame: DataFrame, layout: Layout, labels: Sequence[int], options: Options, notes: list[str]
) -> Table:
    data = sorted(set(range(layout.width)) - set(labels))
    values = _to_matrix(frame, data, layout)
    complete = np.asarray(np.isfinite(values).all(axis=1))
    kept, unread = complete.copy(), frame[~complete].to_numpy(object)
    kept[~complete] = [not all(map(_is_blank, cells)) for cells in unread]
    rows = np.flatnonzero(kept)
    if len(repeats := _repeated_headers(values, data, layout)):
        notes.append(f"repeats of the header left out: {len(repeats)}")
        rows = np.setdiff1d(rows, repeats)
    if footer := count_footer(frame, values, rows):
        notes.append(f"totals and notes left out: from row {frame.index[rows[-footer]]} on")
        rows = rows[:-footer]
    takes_gaps, faulty = options.is_library or options.allow_missing, rows[~complete[rows]]
    for row, cells in zip(faulty, unread[np.isin(np.flatnonzero(~complete), faulty)], strict=True):
        for column in np.take(data, np.flatnonzero(~np.isfinite(values[row]))):
            if not (takes_gaps and is_gap(cells[column])):
                raise _cell_error(frame.iloc[rows], layout, frame.index[row], column, labels)
    texts = {column: frame[column].to_numpy(dtype=object, na_value="")[rows] for column in labels}
    texts = {key: cells for key, cells in texts.items() if _is_label(layout, key, cells, options)}
    values = values[: len(rows)] if rows[-1] == len(rows) - 1 else values[rows]
    return Table(layout, values, data, texts, frame.index.to_numpy()[rows], notes)


def _repeated_headers(values: np.ndarray, data: list[int], layout: Layout) -> np.ndarray:
    """Return the rows that hold the header's wavelengths, as where files have been joined."""
    first = layout.number_format.parse(layout.name(data[0]))
    rows = np.flatnonzero(values[:, 0] == first)
    if len(data) < 3 or not len(rows) or len(rows) == len(values):
        return rows[:0]
    headings = wavelengths_in([layout.name(key) for key in data], layout.number_format)[0]
    return rows[:0] if headings is None else rows[(values[rows] == headings).all(axis=1)]


def _to_matrix(frame: DataFrame, data: list[int], layout: Layout) -> np.ndarray:
    dtypes, spelling = frame.dtypes.tolist(), layout.number_format
    if len(data) > len(frame) and all(dtypes[key].kind in "iuf" for key in data):
        return np.array(frame.iloc[:, data].to_numpy(float), order="C")
    columns = [
        frame[key].to_numpy()
        if dtypes[key].kind in "iuf"
        else spelling.parse_all(frame[key].tolist())
        for key in data
    ]
    values = np.empty((len(frame), len(data)))
    # A few rows at a time stay in cache, which makes the transposition several times faster.
    for start in range(0, len(values), _TILE_ROWS):
        tile = slice(start, start + _TILE_ROWS)
        values[tile] = np.array([column[tile] for column in columns], dtype=float).T
    return values


def _is_blank(cell: Any) -> bool:
    # \x1a ends the files of DOS programs.
    return not cell.strip().strip("\x1a") if isinstance(cell, str) else cell != cell


def _cell_error(
    frame: DataFrame, layout: Layout, row: int, column: int, labels: Sequence[int]
) -> RefusalError:
    cell = frame.at[row, column]
    place = f"row {row}, {layout.spell(column)}"
    setting_aside = layout.labels_option([*filter(layout.holds_numbers, labels), column])
    remedies = f"delete the row, or set the column aside with {setting_aside}"
    if len(labels) + 1 == layout.width or frame.loc[row].drop(labels).map(_is_blank).all():
        remedies = "or delete the row"
    if is_gap(cell):
        remedies += f"; {option('allow_missing')} leaves such cells out of a fit"
    if _is_blank(cell):
        filled = frame.index[~frame[column].map(_is_blank).to_numpy(bool)]
        if not layout.name(column) and 0 < 2 * len(filled) < len(frame):
            return RefusalError(
                f"row {filled[0]} has a number in column {column + 1}, where most rows have none; "
                "delete it, or quote cells that hold the delimiter"
            )
        return RefusalError(f"{place} is missing, or the file is truncated; fill it in, {remedies}")
    if isinstance(cell, str) and kind_of(cell) is Kind.NUMBER:
        is_point = layout.number_format.decimal == "."
        mark, other = ("point", "comma") if is_point else ("comma", "point")
        return RefusalError(
            f"{place} holds {cell!r}, which is no number with a decimal {mark}; correct it, or "
            f"pass {option('decimal', other)} if that is the mark of all the numbers"
        )
    return RefusalError(f"{place} holds {str(cell)[:40]!r}, not a number; correct it, {remedies}")


def _is_label(layout: Layout, column: int, cells: np.ndarray, options: Options) -> bool:
    """Whether a column that is set aside is more than padding."""
    if any(column in row.kinds for row in layout.rows):
        return True
    filled = [cell for cell in cells if cell.strip()]
    if options.labels is None and any(kind_of(cell) is Kind.NUMBER for cell in filled):
        raise RefusalError(
            f"{layout.spell(column)} is empty at first but has numbers further down; "
            f"fill it in, or set it aside with {layout.labels_option([column])}"
        )
    return bool(filled or layout.name(column))


def _name(layout: Layout, column: int) -> str:
    return layout.name(column) or f"column_{column + 1}"


def _band_property(table: Table, name: str, options: Options) -> np.ndarray | None:
    """Return each feature's "fwhm" or "bbl", from the row or the column of that name."""
    layout = table.layout
    if options.samples == "columns":
        named = [key for key in table.labels if band_property_named(layout.name(key)) == name]
        return layout.number_format.parse_all(table.labels[named[0]].tolist()) if named else None
    row = layout.band_rows.get(name)
    return None if row is None else numbers_in([row], table.data, layout.number_format)[0]


def _in_rows(table: Table, names: Sequence[str] | None, axis: int | None) -> Dataset:
    layout = table.layout
    labels: dict[str, np.ndarray] = {}
    for column, cells in table.labels.items():
        name = _name(layout, column)
        labels[f"{name}_{column + 1}" if name in labels else name] = cells
    dataset = _dataset(table, table.values, names, names, axis, labels)
    grid = find_grid([(layout.name(key), line) for key, line in table.numeric_labels.items()])
    if dataset.wavelengths is not None and table.data:  # A long table has no such headings.
        odd = [key for key in table.numeric_labels if _may_be_band(table, key, bool(grid))]
        dataset = _warned(dataset, [layout.spell(column) for column in odd])
    return on_grid(dataset, *grid) if grid else dataset


def _warned(dataset: Dataset, set_aside: list[str]) -> Dataset:
    caution = Caution(f"set aside, for a heading that is no wavelength: {listing(set_aside)}")
    return replace(dataset, notes=(*dataset.notes, caution)) if set_aside else dataset


def _may_be_band(table: Table, column: int, is_map: bool) -> bool:
    """Whether a numeric label beside wavelengths may be a band whose heading is damaged."""
    name, line = table.layout.name(column), table.numbers(column)
    if table.data[0] < column < table.data[-1] or re.search(r"\d\d|^\d", name):
        return True
    # Bands resemble their neighbours, as counters and coordinates do not.
    near = table.values[:, :3] if column < table.data[0] else table.values[:, -3:]
    is_like = near.min() <= np.median(line) <= near.max() and is_whole(line) == is_whole(near).all()
    return bool(not (name or is_map) and is_like and len(np.unique(np.sign(np.diff(line)))) > 1)


def _in_columns(table: Table, samples: Sequence[str] | None) -> Dataset:
    """Transpose a table. Its first label names the features, and an axis gives wavelengths."""
    layout, notes = table.layout, table.notes
    labels = {"sample": np.array(samples, dtype=object)} if samples else {}
    columns = [key for key in table.labels if not band_property_named(layout.name(key))]
    if not columns:
        return _dataset(table, table.values.T, None, None, None, labels)
    first, numeric = columns[0], table.numeric_labels
    axes = [key for key in columns if names_spectral_axis(layout.name(key))]
    axes += [key for key in columns if key in numeric and not is_counter(numeric[key])]
    axis = axes[0] if axes else first
    # Text may label the features better than their wavelengths do, but a row's number does not.
    named = axis if first in numeric else first
    note = f"features named by {_name(layout, named)!r}; columns set aside: {len(table.labels)}"
    names, points = table.labels[named].tolist(), table.labels[axis].tolist()
    for row, (name, line) in table.label_rows.items():
        labels[name if name and name not in labels else f"row_{row}"] = (
            layout.number_format.spell_all(line)
        )
    table = replace(table, notes=[*notes, note])
    dataset = _dataset(table, table.values.T, names, points, axis, labels)
    if grid := find_grid(list(table.label_rows.values())):
        dataset = on_grid(dataset, *grid)
    odd = [
        f"row {row} ({name!r})"
        for row, (name, _) in table.label_rows.items()
        if not (coordinate_named(name) if name else grid)
    ]
    return _warned(dataset, odd)


def _dataset(
    table: Table,
    values: np.ndarray,
    names: Sequence[str] | None,
    points: Sequence[str] | None,
    axis: int | None,
    labels: dict[str, np.ndarray],
) -> Dataset:
    """Take ``points`` for wavelengths if they are numbers, in the units of the column ``axis``."""
    layout, notes = table.layout, list(table.notes)
    wavelengths, units = wavelengths_in(points or [], layout.number_format)
    if wavelengths is not None and axis is not None:
        units = units or layout.units_of(axis)
    if wavelengths is None and points:
        faulty = np.isnan(numbers_named(points, layout.number_format)[0])
        if 0 < 3 * np.count_nonzero(faulty) <= len(faulty):
            cells = listing(list(map(repr, compress(points, faulty))), 3)
            notes.append(Caution(f"the wavelengths are lost, as one is no number: {cells}"))
    return Dataset(
        np.ascontiguousarray(values),
        tuple(notes),
        feature_names=tuple(names) if names else None,
        wavelengths=wavelengths,
        wavelength_units=units,
        labels=labels,
        axis_name="" if axis is None else layout.name(axis),
    )
