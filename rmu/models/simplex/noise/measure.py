"""What a pilot's residual says: which samples and features to distrust, and what the rest is.

A fit cannot see the error inside its own subspace, which is the error that moves its components.
All that follows takes the error just outside the subspace as the measure of it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rmu.core.checks import Array
from rmu.engine.blocks import as_block, negative_lengths, row_lengths
from rmu.engine.weighting import OutlierRule, PlaneRule, Weighting, scale_features
from rmu.models.base.pilot_algebra import leading_pairs, most, reweighted, scale_rows

from .edges import edge_blur
from .features import damping, feature_noises, spare_materials
from .groups import NO_GROUPS, Groups
from .outliers import AXES, OUTLYING
from .shade import brightness_ceiling, bulk_plane, is_shaded, spreads

_LEAST_STRUCTURE = 0.02  # Variability counts from this share of the weakest signal's variance.
_LEAST_NOISE = 1e-5  # Clean data are taken to have this share of it as noise.
_MOST_UNSEEN = 1e-3  # An error that does not show is taken to be at most about 3%.
_MOST_LACKING = 8  # Further out, even variability runs out of directions.
_EXACT = 1e-14  # A variance under this is rounding.
_BLANK = 0.4  # Of a row's length, in negative values. Pure noise has 0.7, and a signal none.
_FEWEST_FOR_EDGES = 500  # `edge_blur` rests on a fiftieth of the points, which is then ten.
_SHARP, _BLURRED = 0.15, 0.25  # `edge_blur` is 0.1 at a hard face, and 0.35 at a Gaussian one.


@dataclass(frozen=True)
class Noise:
    """The error in some samples, in units of their mean squared length.

    Attributes:
        weighting: What damps the noisy features and leaves out the outliers.
        variance: The largest variance along one direction outside the subspace.
        structured: Whether like samples have like errors, as when a material varies from place to
            place. Otherwise the samples are linear mixtures plus noise.
        shaded: Whether brightness differs between samples of one mixture.
        idle: How many of the subspace's directions hold only noise, where that is plain.
        lacking: How many directions outside the subspace are like those inside, if that is plain.
        erased: Whether the samples seem to have an error, but were projected on the subspace.
    """

    weighting: Weighting
    variance: float
    structured: bool
    shaded: bool = True
    idle: int = 0
    erased: bool = False
    lacking: int = 0


def measure_noise(
    rows: Any,
    rule: OutlierRule | None,
    rank: int,
    power: float,
    shares: Any = 1.0,
    groups: Groups = NO_GROUPS,
) -> Noise:
    """Measure the error that a subspace of some rank leaves in nonzero rows, whose copies adjoin.

    A structured error is measured with each direction weighted by its length to that power.
    `shares` says how much of each feature was observed. The rest was filled in, and shows no error.
    The rows that `rule` rejects do not count, unless they are in one of the kept `groups`.
    """
    screen = Weighting(np.ones(rows.shape[1]), () if rule is None else (rule,), spared=groups.kept)
    rows = rows[np.r_[True, (rows[1:] != rows[:-1]).sum(axis=1) > 0]]  # A copy is no evidence.
    if rows.shape[0] <= rank:  # Each sample can be a component of its own.
        return Noise(screen, 0.0, True)
    rows = rows[~screen.rejects(as_block(rows))]
    undimmed, lengths = rows, row_lengths(rows)
    lit = _lit(rows, lengths)
    dimming = np.minimum(brightness_ceiling(lengths[lit], groups.length) / 2 / lengths, 1)
    rows = reweighted(scale_rows(rows, dimming), 2)
    noises = spare_materials(rows, feature_noises(rows, rank) / np.maximum(shares, 0.05), rank)
    # Gaps hide noise by this share and magnify it as much in the subspace. Structure shrinks twice.
    shown = float(np.mean(shares)) ** 2
    scales = damping(noises)
    damped = reweighted(scale_features(rows, scales), 2)
    values, axes = leading_pairs(damped, rank + _MOST_LACKING + AXES)
    found = partial(Noise, lacking=_lacking_directions(values, rank))
    values, axes = values[: rank + AXES], axes[: rank + AXES]
    lengths = row_lengths(scale_features(undimmed, scales))
    unit = row_lengths((lengths * dimming)[None])[0] / np.sqrt(len(lengths))
    frame = axes[:rank] * scales / unit
    spared = np.zeros(len(lengths), bool) if groups.kept is None else groups.kept.holds(undimmed)
    normal, slack, points = bulk_plane(undimmed @ frame.T, spared, groups.length / unit)
    unseen = _unseen_variance(points, values, rank)
    if unseen is None:
        structure = _structure(damped @ axes.T, values, rank, shown)
    else:
        structure = float(values[0]) if unseen == np.inf else 0.0
    if structure == 0:
        variance = unseen or _independent_variance(values, rows.shape, rank)
        idle = _idle_directions(values[:rank], variance, rows.shape)
        if is_shaded(points, variance / shown):
            weighting = replace(
                screen, scales=scales, ceiling=brightness_ceiling(lengths[lit], groups.length)
            )
            return found(weighting, variance / shown, False, True, idle)
        weighting = replace(
            screen, scales=scales, rules=(*screen.rules, PlaneRule(normal @ frame, slack))
        )
        return found(weighting, variance / shown, False, False, idle)
    scales = damping(noises + structure / shown)  # Beside variability, few features are noisy.
    ceiling = brightness_ceiling(row_lengths(scale_features(undimmed, scales))[lit], groups.length)
    values = leading_pairs(reweighted(scale_features(rows, scales), power), rank + 1)[0]
    # Few features leave the error little room to show, and the spectrum is continued instead.
    spare = max(rows.shape[1] - rank, 0)
    continued = min(_weakest(values[:rank]) / (4 if unseen else 4 + spare), _MOST_UNSEEN)
    variance = max(values[rank:].sum() / shown, continued)
    erased = unseen == np.inf and spare > 0
    return found(replace(screen, scales=scales, ceiling=ceiling), variance, True, erased=erased)


def _lit(rows: Any, lengths: Array) -> Array:
    """Return which rows hold more than a blank's noise, half of which is negative; or else all."""
    lit = negative_lengths(rows) < _BLANK * lengths
    return lit if lit.sum() > 1 else np.ones(len(lit), bool)


def _structure(coordinates: Array, values: Array, rank: int, shown: float) -> float:
    """Return the variance that neighbours in the subspace share outside it, or 0 if it is slight.

    Noise of any colour is independent from sample to sample, and they share none of it.
    """
    if len(values) <= rank:
        return float(values[0])  # Nothing can be seen, and measured scenes do vary.
    if values[rank] < _EXACT:
        return 0.0
    coordinates = np.unique(np.round(coordinates, 12), axis=0)  # Nor is a multiple.
    inside, outside = coordinates[:, :rank] / np.sqrt(values[:rank]), coordinates[:, rank:]
    if len(inside) < 2:
        return 0.0
    nearest = KDTree(inside).query(inside, [2], eps=0.5)[1][:, 0]
    # It must show in the bulk of the samples, and not only in a few that escaped as outliers.
    bulk = np.clip(outside, -most(np.abs(outside.T)), most(np.abs(outside.T)))
    # Most pairs are counted twice, so this is about three and a half standard errors.
    needed = 4.5 * np.square(bulk).mean(axis=0) / np.sqrt(len(bulk))
    significant = (bulk * bulk[nearest]).mean(axis=0) > needed
    shared = (outside * outside[nearest]).mean(axis=0)
    structure = float(shared[significant].max(initial=0))
    return structure if structure > shown * _LEAST_STRUCTURE * values[rank - 1] else 0.0


def _unseen_variance(points: Array, values: Array, rank: int) -> float | None:
    """Return the noise of samples that leave none outside the subspace, from their shape inside it.

    It is infinite if they have an error that cannot be measured, and None if the shape is no help.
    """
    if not 2 <= rank <= len(values) or not values[rank:].sum() < _EXACT < values[rank - 1]:
        return None
    if len(points) < _FEWEST_FOR_EDGES or (edges := edge_blur(points)) is None:
        return None
    (blur, allowed), (sides, coordinates) = edges, spreads(points)
    least = _LEAST_NOISE * float(values[rank - 1])
    # Shares that sum to 1 spare one direction, where noise shows as the cloud's thickness.
    is_thin = least < sides[-1] < min(sides[-2] / 4, _MOST_UNSEEN)
    if is_thin and not _structure(coordinates, sides, rank - 1, 0.0):
        return max(min(float(sides[-1]), allowed), least)
    if blur < _SHARP:
        return least
    return np.inf if blur > _BLURRED and sides[-1] > least else None


def _idle_directions(values: Array, variance: float, shape: tuple[int, int]) -> int:
    """Count the variances that noise alone would give, if two or more others stand well clear."""
    roots = np.sqrt(shape)
    edge = max(variance * (roots.sum() / roots[0]) ** 2, _EXACT)
    scatter = np.cbrt((1 / roots).sum()) / roots.sum()  # Of the edge (Tracy and Widom).
    seen = values[values > (1 + 4 * scatter) * edge]
    return len(values) - len(seen) if len(seen) > 1 and seen[-1] > 5 * edge else 0


def _lacking_directions(values: Array, rank: int) -> int:
    """Count the variances past the rank that come before the spectrum's cliff, if it has one.

    Materials end in a drop that dwarfs the next few, whereas their variability fades away, or is
    slight beside them.
    """
    values = np.maximum(values[rank - 1 :], _EXACT)
    if len(values) <= AXES + 1:
        return 0
    above, below, beyond = values[:-AXES], values[1 : 1 - AXES], values[AXES:]
    is_cliff = above / below > OUTLYING * below / beyond
    return int(np.flatnonzero(is_cliff & (above > _LEAST_STRUCTURE * values[0])).max(initial=0))


def _independent_variance(values: Array, shape: tuple[int, int], rank: int) -> float:
    """Return the variance along the worst direction outside the subspace, from the spectrum.

    White noise alone lifts the next eigenvalue to (1 + √ratio)² times its variance (Marchenko and
    Pastur), which is far where there are few samples. Only what passes that edge is colour.
    """
    count, features = shape[0] - rank, shape[1] - rank
    ratio, unbiased = features / count, shape[0] / count
    mean = (1 - values[:rank].sum()) * unbiased / features
    worst = values[rank] * unbiased - mean * (ratio + 2 * np.sqrt(ratio))
    return float(max(mean, worst, _LEAST_NOISE * max(_weakest(values[:rank]), 1e-12)))


def _weakest(values: Array) -> float:
    """Return the least variance that sets materials apart. The first is their common brightness."""
    return float(values[-1]) if len(values) > 1 else 0.0
