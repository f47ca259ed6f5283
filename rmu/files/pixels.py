"""From an image cube, in memory or on disk, to a matrix of its valid pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from rmu.files.dataset import Dataset
from rmu.files.errors import RefusalError
from rmu.files.limits import check_memory, check_real

LAZY_BYTES = 32 * 2**20
_BLOCK_VALUES = 2**19
_INDEX_STRIDE = 4096


@dataclass(frozen=True, eq=False)
class Bands:
    """What a file says about its bands; each array has one entry for each stored band.

    A value is ``stored * gains + offsets``. A stored value that equals ``no_data`` or is not
    finite is missing.
    """

    good: np.ndarray | None = None
    no_data: float | None = None
    gains: np.ndarray | None = None
    offsets: np.ndarray | None = None
    names: Sequence[str] | None = None
    wavelengths: np.ndarray | None = None
    wavelength_units: str | None = None


class PixelRows:
    """A cube seen as pixels × bands and decoded on demand. Reading is safe from any thread.

    Args:
        cube: Lines × pixels × bands, with any strides and byte order.
        kept: The indices of the bands to read.
        valid: Which pixels to read, or None for all.
        bands: The gains and offsets to apply.
    """

    ndim = 2

    def __init__(
        self, cube: np.ndarray, kept: np.ndarray, valid: np.ndarray | None, bands: Bands
    ) -> None:
        self._cube, self._kept, self._valid = cube, kept, valid
        self._gains = 1.0 if bands.gains is None else bands.gains[kept]
        self._offsets = 0.0 if bands.offsets is None else bands.offsets[kept]
        self.is_scaled = bool(np.any(self._gains != 1) or np.any(self._offsets != 0))
        stored = cube.dtype.newbyteorder("=")
        self.dtype = np.result_type(stored, np.float32) if self.is_scaled else stored
        pixels = cube.shape[0] * cube.shape[1] if valid is None else int(np.count_nonzero(valid))
        self.shape = (pixels, len(kept))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("a file on disk is read by consecutive rows, as values[start:stop]")
        start, stop, _ = rows.indices(len(self))
        values = np.empty((max(stop - start, 0), self.shape[1]), self.dtype)
        for first, block in self.stored_blocks(start, stop):
            decoded = block * self._gains + self._offsets if self.is_scaled else block
            values[first - start :][: len(block)] = decoded
        return values

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        check_memory(self.shape[0] * self.shape[1] * self.dtype.itemsize)
        return np.asarray(self[:], dtype)

    def stored_blocks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield a range of rows as they are stored, a few at a time, each with its first index."""
        _, width, depth = self._cube.shape
        step = max(_BLOCK_VALUES // depth, 1)
        for first in range(start, stop, step):
            block = self._cube[np.divmod(self._pixels(first, min(first + step, stop)), width)]
            yield first, block if len(self._kept) == depth else block.take(self._kept, axis=1)

    def _pixels(self, start: int, stop: int) -> np.ndarray:
        if self._valid is None:
            return np.arange(start, stop)
        first, last = np.searchsorted(self._rows_before, [start, stop - 1], side="right") - 1
        window = self._valid[first * _INDEX_STRIDE : (last + 1) * _INDEX_STRIDE]
        found = np.flatnonzero(window)[start - self._rows_before[first] :][: stop - start]
        return found + first * _INDEX_STRIDE

    @cached_property
    def _rows_before(self) -> np.ndarray:
        # A full index would take eight bytes a pixel: 800 MB for a satellite tile.
        assert self._valid is not None
        stretches = np.split(self._valid, range(_INDEX_STRIDE, self._valid.size, _INDEX_STRIDE))
        return np.cumsum([0, *map(np.count_nonzero, stretches)])


def scene_dataset(
    cube: np.ndarray,
    bands: Bands,
    notes: Sequence[str],
    *,
    order: Literal["C", "F"] = "C",
    lazy: bool = False,
    valid: np.ndarray | None = None,
) -> Dataset:
    """Make a dataset of the pixels that have a value in every good band.

    Args:
        cube: Rows × columns × bands.
        bands: What the file says about the bands.
        notes: How the file has been understood so far.
        order: The order in which pixels become samples.
        lazy: Leave a large cube where it is.
        valid: The file's own mask, in pixel order.
    """
    check_real(cube.dtype)
    rows, columns, depth = cube.shape
    cube = np.asarray(cube if order == "C" else cube.transpose(1, 0, 2))
    stays_on_disk = lazy and cube.nbytes > LAZY_BYTES
    check_memory(rows * columns if stays_on_disk else cube.nbytes)
    kept = np.arange(depth) if bands.good is None else np.flatnonzero(bands.good)
    complete, kept = _find_complete(cube, kept, bands)
    valid = complete if valid is None else valid & complete
    if not (kept.size and valid.any()):
        raise RefusalError(
            "no pixel has data in every good band; check the no-data value and the bad bands"
        )
    valid = None if valid.all() else valid
    pixels = PixelRows(cube, kept, valid, bands)
    notes = list(notes)
    if len(kept) < depth:
        notes.append(f"bad or empty bands left out: {depth - len(kept)} of {depth}")
    if pixels.is_scaled:
        notes.append("the file's scale factors are applied")
    return Dataset(
        pixels if stays_on_disk else np.asarray(pixels),
        tuple(notes),
        image_shape=(rows, columns),
        pixel_order=order,
        valid=valid,
        feature_names=None if bands.names is None else tuple(np.take(bands.names, kept).tolist()),
        wavelengths=None if bands.wavelengths is None else bands.wavelengths[kept],
        wavelength_units=bands.wavelength_units,
    )


def _find_complete(
    cube: np.ndarray, kept: np.ndarray, bands: Bands
) -> tuple[np.ndarray, np.ndarray]:
    """Return which pixels miss no value, and the bands that were taken into account."""
    pixels = PixelRows(cube, kept, None, bands)
    complete = np.ones(len(pixels), bool)
    if not (cube.size and kept.size) or (cube.dtype.kind != "f" and bands.no_data is None):
        return complete, kept
    has_data = np.zeros(len(kept), bool)
    for first, block in pixels.stored_blocks(0, len(pixels)):
        present = np.isfinite(block)
        if bands.no_data is not None:
            present &= block != bands.no_data
        complete[first:][: len(block)] = present.all(axis=1)
        has_data |= present.any(axis=0)
    # One band without any data would otherwise take every pixel with it.
    return (complete, kept) if has_data.all() else _find_complete(cube, kept[has_data], bands)
