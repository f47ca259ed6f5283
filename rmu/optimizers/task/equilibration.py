"""Units for the entries of Euclidean factors, in which each bears alike on the Lagrangian."""

import math
from typing import Any

import numpy as np

from rmu.core.spaces import Space
from rmu.core.trees import flatten

from .scales import Scales, by_factor, by_part, moduli

_UNLIKE = 30  # The spread of units that is worth a restart: a condition of 1e3.
_SUSPECT = 300  # The same for a start's entries, which chance alone spreads widely.
_MOST = 1e4  # The most that a unit moves at once. One look is no guide to more.


def seems_unlike(space: Space, start: Any) -> bool:
    """Say whether a start's entries differ so much in size that the first steps would be lost."""
    sizes = np.abs(flatten([x[x != 0] for factor, x in by_part(space, start) if factor.entrywise]))
    return len(sizes) > 1 and sizes.max() > _SUSPECT * sizes.min()


def probes_for(space: Space, point: Any) -> int:
    """Return the k for which chance takes no estimate below about a quarter: n^(-1/k) of n."""
    count = sum(x.size for f, x in by_part(space, point) if f.entrywise)
    return max(math.ceil(math.log2(count) / 2), 1)


def better_units(space: Space, point: Any, scales: Scales, cost: float) -> list[Any] | None:
    """Return the lengths ℓ by factor, or None if the present units are near enough to them."""
    groups = by_part(space, point)

    def each(entries: Any, other: float) -> Any:
        return flatten([entries(f, x) + 0 * x if f.entrywise else other for f, x in groups])

    change = np.median(scales.curvatures * scales.sizes**2 + scales.forces * scales.sizes)
    lengths = scales.lengths(max(change, cost) or 1.0)
    units, whole = each(lambda f, x: f.units, 1.0), each(lambda f, x: 0, 1.0) > 0
    lower, upper = map(flatten, space.limits(point))
    widths = moduli(space, point, np.minimum(upper - lower, 1e300))
    ratios = np.where(whole, lengths, np.minimum(lengths, widths)) / units
    if not (felt := np.isfinite(ratios) & (ratios > 0)).any():
        return None
    # The curvature is not measured on a bound, and may vanish at 0: such an ℓ may be far too long.
    inside = felt & (scales.sizes > 0) & (each(lambda f, x: f.inside(x, 1.0), 1.0) > 0)
    if inside.any():
        ratios = np.where(inside, ratios, np.minimum(ratios, np.median(ratios[inside])))
    ratios = np.clip(ratios / np.median(ratios[felt]), 1 / _MOST, _MOST)
    if ratios[felt].max() < _UNLIKE * ratios[felt].min():
        return None
    reference = np.median(ratios[felt & whole] if (felt & whole).any() else ratios[felt])
    return by_factor(space, point, units * np.where(felt, ratios / reference, 1.0))
