"""Whether two lines of numbers are the coordinates of a map."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rmu.files.tables.vocabulary import coordinate_named, names_identifier

LEAST_SHARE = 0.25  # Of its grid, which a map need not fill: it may follow a specimen's outline.
_FIRST_ROWS = 4096


def find_grid(labels: Sequence[tuple[str, np.ndarray]]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each sample's row and column, if two numeric labels are a map's coordinates."""
    named = [line for role in "xy" for name, line in labels if coordinate_named(name) == role]
    plain = [line for name, line in labels if not names_identifier(name)]
    for x, y in (*pairwise(named), *pairwise(plain)):
        if places := lattice(x, y, LEAST_SHARE):
            return places[1], places[0]
    return None


def lattice(
    first: np.ndarray, second: np.ndarray, least_share: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the steps along each of two columns, if each row has its own point of a grid."""
    for rows in (slice(_FIRST_ROWS), slice(None)):  # Most columns fail early.
        across, down = _steps(first[rows]), _steps(second[rows])
        if across is None or down is None:
            return None
        if len(np.unique(across * (down.max() + 1) + down)) < len(down):
            return None
        size, places = (across.max() + 1) * (down.max() + 1), (across, down)
    return places if len(first) >= max(4, least_share * size) and all(map(np.any, places)) else None


def _steps(line: np.ndarray) -> np.ndarray | None:
    """Return how many equal steps each value lies above the least, if that is a whole number."""
    levels, codes = np.unique(line, return_inverse=True)
    if not (gaps := np.diff(levels)).size or not np.isfinite(levels).all():
        return None if gaps.size else codes
    for jitter in (0, 0.05 * gaps.max()):  # A stage does not return to just the same place.
        least = gaps[gaps > jitter].min()
        steps = gaps / np.median(gaps[(gaps > jitter) & (gaps < 1.5 * least)])
        is_tight = steps[gaps <= jitter].sum() < 0.2 * steps.sum()
        if is_tight and np.abs(steps - steps.round()).max() < 0.2 and steps.sum() < len(line):
            return np.cumsum([0, *steps.round()]).astype(int)[codes]
    return None
