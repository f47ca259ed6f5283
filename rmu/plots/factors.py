"""Figures of the factors. `dataset` is what `read_data` or `load_result` returned.

A result also gives the names of its components, if they have them.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rmu.files.resampling import WAVENUMBERS, unit_of
from rmu.files.results import distinct
from rmu.files.tables.axis import is_regular
from rmu.files.tables.headings import read_headings
from rmu.files.tables.vocabulary import names_features, quantity_named

from .style import BLUE, PALETTE, axes_or_new, label, legend

_MOST_LINES = 7
_MOST_NAMES = 30
_MOST_NAMED = 200  # Named features that a line can still show apart.
_LEADING, _MOST_LEADING = 8, 48  # Features shown for one component, and for all together.
_MOST_IMAGES = 64
_WORD = re.compile(r"[^\W_]+")
_MOST_CELLS = 300  # Across a heat map.
_MOST_PIXELS = 1500  # Along one side of a map.
_GAP = 5  # So many usual steps between two bands mean that some were left out.


def plot_components(
    components: ArrayLike,
    dataset: Any = None,
    ax: Axes | None = None,
    *,
    shape: tuple[int, int] | None = None,
) -> Axes:
    """Draw components over their wavelengths or features; more than seven as a heat map.

    Of over 200 features that have names and no order, each component's leading ones are shown.

    Args:
        components: One a row.
        dataset: The data that were fitted, or the result.
        ax: Where to draw.
        shape: (rows, columns), if each sample is an image, row by row. The components are then
            shown as images, the first 64 at most.
    """
    ax, rows = axes_or_new(ax), np.atleast_2d(components)
    wavelengths = getattr(dataset, "wavelengths", None)
    names, numbers = getattr(dataset, "feature_names", None), np.arange(1, rows.shape[1] + 1)
    titles = _titles(dataset, len(rows))
    if shape is not None:
        _draw_images(ax, rows[:_MOST_IMAGES], shape, titles)
    elif wavelengths is None and names and _are_many_words(names):
        _draw_leading(ax, rows, names, titles)
    elif wavelengths is not None and len(rows) <= _MOST_LINES:
        _draw_lines(ax, wavelengths, rows, _axis_title(dataset), titles)
    else:
        if len(rows) <= _MOST_LINES:
            _draw_lines(ax, numbers, rows, "feature", titles)
        else:
            _draw_heat_map(ax, rows, titles if getattr(dataset, "component_names", None) else [])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if names is not None and len(names) <= _MOST_NAMES:
            ax.set_xticks(numbers, _shorten(names, 20), rotation=45, ha="right", parse_math=False)
    return ax


def plot_abundances(
    coefficients: ArrayLike,
    dataset: Any,
    axes: Sequence[Axes] | np.ndarray | None = None,
    *,
    quantity: str | None = None,
) -> np.ndarray:
    """Draw a map of each component's coefficients, with no-data pixels in grey.

    Args:
        coefficients: Samples × components.
        dataset: The scene that was fitted.
        axes: One for each component.
        quantity: What the colour bar says. The default is "abundance" for a result's own
            `abundances`, and otherwise "coefficient".
    """
    is_physical = coefficients is getattr(dataset, "abundances", None)
    quantity = quantity or ("abundance" if is_physical else "coefficient")
    columns = np.asarray(coefficients).T
    if axes is None:
        import matplotlib.pyplot as plt

        axes = map_grid(plt.figure(layout="constrained"), len(columns), dataset)
    panels = np.asarray(axes, object).ravel()
    if len(panels) < len(columns):
        raise ValueError(f"axes has {len(panels)} panels, but there are {len(columns)} components")
    for ax, column, title in zip(panels, columns, _titles(dataset, len(columns)), strict=False):
        _draw_map(ax, column, dataset, "viridis", quantity)
        ax.set_title(title, parse_math=False)
    return panels


def plot_residual_angles(angles: ArrayLike, dataset: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a map of the `residual_angles`, or their histogram if the samples are no image."""
    ax, values = axes_or_new(ax), np.asarray(angles, float)
    if getattr(dataset, "image_shape", None) is not None:
        _draw_map(ax, values, dataset, "magma", "residual angle (rad)")
        return ax
    values = values[np.isfinite(values)]
    ax.hist(values, bins=50, range=(0, max(values.max(initial=0), 1e-6)), color=BLUE)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, "residual angle (rad)", "samples")
    return ax


def map_grid(figure: Any, count: int, dataset: Any) -> list[Axes]:
    """Size a figure for `count` maps of a scene, and return their axes."""
    rows, columns = dataset.image_shape or (1, 1)
    tallness = float(np.clip(rows / columns, 0.4, 2))
    down = -(-count // max(int(np.ceil(np.sqrt(count * tallness))), 3 if count == 3 else 1))
    across = -(-count // down)
    figure.set_size_inches(4.3 * across, (2.7 * tallness + 0.75) * down)
    return [figure.add_subplot(down, across, index + 1) for index in range(count)]


def _titles(dataset: Any, count: int) -> list[str]:
    names = getattr(dataset, "component_names", None)
    if names is None or len(names) != count:
        return [f"component {number}" for number in range(1, count + 1)]
    return _shorten(names, 36)


def _shorten(names: Sequence[str], length: int) -> list[str]:
    """Cut long names short. Those that begin alike first lose the words that they share."""
    short = []
    for name in names:
        alike = {other for other in names if other[: length - 1] == name[: length - 1]}
        if len(name) > length and len(alike) > 1:
            shared = set.intersection(*(set(_WORD.findall(other)) for other in alike))
            words = ("…" if word in shared else word for word in _WORD.findall(name))
            name = re.sub(r" ?…[ …]*", "…", " ".join(words))
            if len(name) > length:
                name = f"{name[: length // 2]}…{name[1 - length // 2 :]}"
        short.append(name if len(name) <= length else f"{name[: length - 1]}…")
    return distinct(short)


def _axis_title(dataset: Any) -> str:
    """Say what the axis is and in which unit, as far as the file did."""
    name, units, unit = dataset.axis_name, dataset.wavelength_units or "", unit_of(dataset)
    if unit is None:
        is_wavelength = re.fullmatch(r"(?i)wave ?lengths?|wv?l|lambda|λ", name)
        return "wavelength" if is_wavelength else name or "axis (no unit given)"
    if not quantity_named(name):
        is_length = isinstance(unit, tuple) and unit[1] == 1
        kinds: dict[Any, str] = {"shift": "Raman shift", WAVENUMBERS: "wavenumber"}
        # A length under a heading of the file's own may be a distance.
        length = name if units in name != units and not names_features(name) else "wavelength"
        name = length if is_length else kinds.get(unit, units)
    return name if units in name else f"{name} ({units})"


def _are_many_words(names: Sequence[str]) -> bool:
    """Whether features are too many to tell apart, and not numbered in order as bands are."""
    return len(names) > _MOST_NAMED and not is_regular(read_headings(names).numbers)


def _draw_leading(ax: Axes, rows: np.ndarray, names: Sequence[str], titles: list[str]) -> None:
    """Draw a heat map of the features that are largest in some component."""
    count = np.clip(_MOST_LEADING // len(rows), 1, _LEADING)
    leading = np.argsort(-abs(rows), axis=1, kind="stable")[:, :count]
    shown = list(dict.fromkeys(leading.ravel().tolist()))
    peaks = abs(rows).max(axis=1, keepdims=True)
    cells = rows[:, shown] / np.where(peaks, peaks, 1)
    image = ax.imshow(cells, "cividis", aspect="auto", vmin=min(cells.min(), 0), vmax=1)
    ax.figure.colorbar(image, ax=ax, label="value / the component's largest")
    short = _shorten([names[feature] for feature in shown], 20)
    ax.set_xticks(range(len(shown)), short, rotation=90, fontsize="x-small", parse_math=False)
    step = -(-len(rows) // _MOST_NAMES)
    ax.set_yticks(range(0, len(rows), step), titles[::step], fontsize="small", parse_math=False)
    ax.set_xlabel(f"each component's leading {count} of {len(names):,} features")


def _draw_images(ax: Axes, rows: np.ndarray, shape: tuple[int, int], titles: list[str]) -> None:
    if np.prod(shape) != rows.shape[1]:
        raise ValueError(f"shape is {shape}, but the components have {rows.shape[1]} features")
    down = round(np.sqrt(len(rows) / 2)) or 1
    across = -(-len(rows) // down)
    ax.set_axis_off()
    for index, (row, title) in enumerate(zip(rows, titles, strict=False)):
        left, top = index % across / across, 1 - index // across / down
        panel = ax.inset_axes((left, top - 0.95 / down, 0.9 / across, 0.75 / down))
        size, colours = abs(row).max() or 1, "RdBu_r" if rows.min() < 0 else "gray_r"
        panel.imshow(row.reshape(shape), colours, vmin=-size * (rows.min() < 0), vmax=size)
        panel.set(xticks=[], yticks=[])
        panel.set_title(title, fontsize=min(10, 55 / across), pad=3, parse_math=False)


def _draw_heat_map(ax: Axes, rows: np.ndarray, titles: list[str]) -> None:
    extent = (0.5, rows.shape[1] + 0.5, len(rows) + 0.5, 0.5)
    # A peak narrower than a pixel would vanish, so neighbours are pooled by their largest.
    pool = -(-rows.shape[1] // _MOST_CELLS)
    starts = np.arange(0, rows.shape[1], pool)
    cells = rows if pool == 1 else np.maximum.reduceat(abs(rows), starts, axis=1)
    image = ax.imshow(cells, "cividis", aspect="auto", extent=extent, interpolation="nearest")
    name = "value" if pool == 1 else f"largest size among {pool} features"
    ax.figure.colorbar(image, ax=ax, label=name)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="feature", ylabel="component")
    if 0 < len(titles) <= _MOST_NAMES:
        ax.set_yticks(range(1, len(rows) + 1), titles, fontsize="x-small", parse_math=False)


def _draw_lines(
    ax: Axes, positions: np.ndarray, rows: np.ndarray, name: str, titles: list[str]
) -> None:
    order = np.argsort(positions, kind="stable")
    x, y = np.asarray(positions, float)[order], rows[:, order].astype(float)
    few = len(x) <= _MOST_NAMES
    if not few:  # Break the lines where bands were left out.
        gaps = 1 + np.flatnonzero(np.diff(x) > _GAP * np.median(np.diff(x)))
        gaps = gaps if len(gaps) < len(x) / 10 else gaps[:0]
        x, y = np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan, axis=1)
    lines = {
        title: ax.plot(x, row, color=colour, marker="." if few else None)[0]
        for title, row, colour in zip(titles, y, PALETTE, strict=False)
    }
    label(ax, name, "value")
    legend(ax, lines, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_map(ax: Axes, values: np.ndarray, dataset: Any, colours: str, name: str) -> None:
    image = dataset.to_image(values)
    stride = -(-max(image.shape) // _MOST_PIXELS)
    extent = (-0.5, image.shape[1] - 0.5, image.shape[0] - 0.5, -0.5)
    image = image[::stride, ::stride].copy()
    finite = image[np.isfinite(image)]
    # A few outliers must not leave the rest of the map dark.
    top = (np.percentile(finite, 99.5) or finite.max()) if finite.any() else 1.0
    colormap = colormaps[colours].with_extremes(bad="#BBBBBB")
    shown = ax.imshow(image, colormap, vmin=0, vmax=top, extent=extent)
    clipped = finite.max(initial=0) > top
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(shown, cax=bar, label=name, extend="max" if clipped else "neither")
    ax.set(xlabel="column", ylabel="row")
    ax.locator_params(integer=True, min_n_ticks=1)
