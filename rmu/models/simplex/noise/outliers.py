"""Which of a pilot's samples lie too far from the subspace of the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import as_block
from rmu.engine.weighting import OutlierRule
from rmu.models.base.pilot_algebra import MOST, leading_pairs, most, scale_rows

AXES = 4  # How many directions outside the subspace are looked at one by one.
OUTLYING = 5.0  # An outlier is this many times as far out as nine samples in ten.
_SAMPLES_PER_AXIS = 10  # With fewer, an outlier can take an axis for itself.


def outlier_rule(rows: Any, rank: int) -> OutlierRule | None:
    """Fit a subspace on which a sample's pull is bounded, and see how far most lie from it."""
    block, (count, features) = as_block(rows), rows.shape
    if features <= rank or count < _SAMPLES_PER_AXIS * (rank + AXES):
        return None
    length = float(np.median(block.lengths))
    rows = scale_rows(rows, 1 / np.maximum(block.lengths, length))

    def fitted(weights: Array) -> tuple[OutlierRule, Array]:
        axes = leading_pairs(scale_rows(rows, weights), rank + AXES)[1]
        rule = OutlierRule(axes[:rank], axes[rank:], np.empty(0), length)
        return rule, np.vstack([np.abs(axes[:rank] @ rows.T), rule.distances(block)])

    # Outliers can take over an axis, so the first subspace does without the far end of each.
    reach = fitted(np.ones(count))[1]
    extremity = (reach / most(reach)[:, None]).max(axis=0)
    weights = 1.0 * (extremity <= np.quantile(extremity, 0.95))
    # They then return with a bounded pull, which is enough for a rare material to claim an axis.
    for _ in range(3):
        rule, reach = fitted(weights)
        weights = 1 / np.maximum(reach[-1] / (OUTLYING / 2 * _most_inliers(reach[-1])), 1)
    inliers = reach[-1] <= OUTLYING * _most_inliers(reach[-1])
    crowded = inliers.mean() < MOST
    return replace(rule, limits=OUTLYING * most(reach[rank:, inliers] if crowded else reach[rank:]))


def _most_inliers(distances: Array) -> Array:
    """Return `most`, of the nearer group alone if over a tenth of all lie beyond a gap."""
    near = distances <= np.quantile(distances, 2 / 3)
    while near.mean() < MOST:
        reached = distances <= OUTLYING * most(distances[near])
        if reached.sum() <= near.sum():
            return most(distances[near])
        near = reached
    return most(distances)
