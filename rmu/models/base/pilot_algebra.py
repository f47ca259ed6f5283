"""Small operations on a pilot's rows, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from rmu.core.checks import Array
from rmu.engine.blocks import row_lengths
from rmu.engine.spectrum import LARGEST_GRAM, largest_pairs
from rmu.engine.weighting import scale_features

MOST = 0.9  # The share of the samples that sets the scale for the rest.

ScaledPairs = Callable[[Array, int], tuple[Array, Array]]


def leading_pairs(rows: Any, count: int) -> tuple[Array, Array]:
    """Return the largest variances about the origin, falling, and their axes as rows."""
    count = min(count, *rows.shape)
    if rows.shape[1] > LARGEST_GRAM:
        _, values, axes = randomized_svd(rows, count, random_state=0)
        return values**2 / rows.shape[0], axes
    values, axes = largest_pairs(gram_of(rows) / rows.shape[0], count)
    return np.maximum(values, 0), axes


def scaled_pairs(rows: Any) -> ScaledPairs:
    """Return `leading_pairs` as a function of the features' scales, from one Gram matrix."""
    if rows.shape[1] > LARGEST_GRAM:
        return lambda scales, count: leading_pairs(scale_features(rows, scales), count)
    gram = gram_of(rows) / rows.shape[0]
    return lambda scales, count: largest_pairs(
        gram * np.outer(scales, scales), min(count, *rows.shape)
    )


def frame_through(directions: Array, spread: Array, rank: int) -> tuple[Array, Array]:
    """Return the best subspace through some directions, and the variances beside those.

    The samples' second moments are spreadᵀ·spread, and the subspace comes as orthonormal rows.
    """
    taken = np.linalg.qr(directions.T).Q.T
    _, roots, axes = np.linalg.svd(spread - spread @ taken.T @ taken, full_matrices=False)
    frame = np.linalg.qr(np.vstack([taken, axes[: rank - len(directions)]]).T).Q.T
    return frame, np.pad(roots**2, (0, rank + 1))


def gram_of(rows: Any) -> Array:
    gram = rows.T @ rows
    return gram.toarray() if sparse.issparse(gram) else gram


def scale_rows(rows: Any, scales: Array) -> Any:
    return sparse.diags_array(scales) @ rows if sparse.issparse(rows) else rows * scales[:, None]


def reweighted(rows: Any, power: float) -> Any:
    """Scale the rows to squared lengths of mean 1, in proportion to a power of their lengths."""
    lengths = row_lengths(rows)
    weights = (lengths / lengths.max()) ** power
    return scale_rows(rows, np.sqrt(weights / weights.mean()) / np.maximum(lengths, 1e-300))


def most(distances: Array) -> Array:
    """Return what nine in ten stay under; no less than 1e-4, where the data are exact."""
    return np.maximum(np.quantile(distances, MOST, axis=-1), 1e-4)
