"""Whether linear mixtures keep their brightness, judged from their coordinates in a subspace.

With no shade, shares that sum to 1 put the samples on a plane that misses the origin.
"""

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import row_lengths
from rmu.models.base.pilot_algebra import most

from .outliers import OUTLYING

FEW = 0.02  # So small a share of the samples must not speak for the rest.
FEWEST = 3  # The fewest samples that are a group. Two can be alike by chance.
_GROSS = 0.5  # A point that strays less may be shaded, or hold a material too faint to see.
# Noise alone gives the cloud one variance across its plane. Shade shows in so many, measured on its
# thinnest side or, more coarsely, from the plane of closure.
_THICK, _STRAYING = 1.5, 8


def brightness_ceiling(lengths: Array, material: float = 0.0) -> float:
    """Return the length past which a sample gains no weight.

    It is twice what nearly all stay under, or twice that of a rare material that is brighter.
    """
    return 2 * max(float(np.quantile(lengths, 1 - FEW, method="lower")), material)


def closure(points: Array, heights: Array | None = None) -> Array:
    """Return the v that best gives ⟨x, v⟩ = 1, or some other heights."""
    wanted = np.ones(len(points)) if heights is None else heights
    return np.linalg.lstsq(points, wanted, rcond=1e-6)[0]


def bulk_plane(points: Array, spared: Array, material: float) -> tuple[Array, float, Array]:
    """Return the closure of all but a few points, how far ⟨x, v⟩ may be from 1, and those points.

    If more than a few stray from it, or a group of the `spared`, all are returned, with the
    brightest dimmed to the `brightness_ceiling`.
    """
    lengths = np.maximum(row_lengths(points), 1e-300)
    dimming = np.minimum(brightness_ceiling(lengths, material) / lengths, 1)
    dimmed, near = points * dimming[:, None], np.ones(len(points), bool)
    for _ in range(4):
        normal = closure(dimmed[near], dimming[near])
        strays = np.abs(points @ normal - 1)
        slack = OUTLYING * float(most(strays))
        near = strays <= max(slack, _GROSS)
    if np.mean(~near) > FEW or np.sum(spared & ~near) >= FEWEST:
        return normal, np.inf, dimmed
    return normal, max(slack, 1.5 * float(strays[near].max())), points[near]


def spreads(points: Array) -> tuple[Array, Array]:
    """Return the variances about the mean, falling, and the coordinates along their axes."""
    centred = points - points.mean(axis=0)
    values, axes = np.linalg.eigh(centred.T @ centred / len(points))
    return np.maximum(values[::-1], 0), centred @ axes[:, ::-1]


def is_shaded(points: Array, variance: float) -> bool:
    """Whether the points stray from every plane that misses the origin by more than noise."""
    normal = closure(points)
    stray = np.mean(np.square(points @ normal - 1))
    # Their thinnest side is the sharper test, unless a material is so faint that it is thinner.
    thinnest = spreads(points)[0][-1]
    return bool(thinnest > _THICK * variance or stray > _STRAYING * variance * (normal @ normal))
