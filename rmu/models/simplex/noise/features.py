"""Which of a pilot's features are much noisier than the rest, and how far to damp them."""

from typing import Any

import numpy as np
from scipy import sparse

from rmu.core.checks import Array
from rmu.models.base.pilot_algebra import ScaledPairs, gram_of, scaled_pairs

_NOISY = 3.0  # A noisy feature has over this many times the median variance.
_LEANING = 0.25  # A feature with this much of its square in the subspace leans on it.
_SKEWED = 5  # Standard errors of the skew, which noise does not reach by chance.
_NO_LOSS = 1.25  # The subspace has room if its next variance grows by no more than this factor.


def feature_noises(rows: Any, rank: int) -> Array:
    """Return the variance of each feature that others do not predict (as HySime does)."""
    count, features = rows.shape
    groups = -(-features // max(min(count // 4, 256), 1))
    filled = (rows != 0).sum(axis=0)
    # Where most entries are zero, as in text, the features that vary most are the signal.
    if features // groups < 2 * rank + 8 or np.median(filled[filled > 0]) < count / 2:
        return np.ones(features)
    columns = rows.tocsc() if sparse.issparse(rows) else rows
    noises, ridge = np.empty(features), 1e-10 / features
    for first in range(groups):
        part = columns[:, first::groups]
        gram = gram_of(part) / count + ridge * np.eye(part.shape[1])
        noises[first::groups] = 1 / np.diag(np.linalg.inv(gram))
    return np.where(filled > 0, noises, np.median(noises[filled > 0])) + 1e3 * ridge


def spare_materials(rows: Any, noises: Array, rank: int) -> Array:
    """Return the noises, less what is really a material that only a few features show.

    No other feature predicts such a one either. But it leans on the subspace even when damped, or
    errs to one side as an amount does; and the subspace has room for it, at no loss to the rest.
    """
    if (damping(noises) == 1).all():
        return noises
    typical, pairs = np.median(noises), scaled_pairs(rows)
    for _ in range(rank):
        if not len(suspects := np.flatnonzero(damping(noises) < 1)):
            break
        columns = rows[:, suspects].toarray() if sparse.issparse(rows) else rows[:, suspects]
        lost, axes, errors = _leftovers(rows, pairs, noises, rank, columns)
        errors /= np.sqrt(np.square(errors).mean(axis=0)) + 1e-300
        skew = np.mean(errors**3, axis=0) / np.sqrt(15 / len(errors))  # In standard errors.
        claims = np.maximum(np.square(axes[:, suspects]).sum(axis=0) / _LEANING, skew / _SKEWED)
        if claims[best := np.argmax(claims)] < 1:
            break
        trial = noises.copy()
        trial[suspects[best]] = typical
        now_lost, _, errors = _leftovers(rows, pairs, trial, rank, columns)
        if now_lost > _NO_LOSS * lost:
            break
        explained = np.square(errors).mean(axis=0) <= _NOISY * typical
        if not explained[best]:
            break
        noises = noises.copy()
        noises[suspects[explained]] = typical
    return noises


def _leftovers(
    rows: Any, pairs: ScaledPairs, noises: Array, rank: int, columns: Array
) -> tuple[float, Array, Array]:
    """Return the damped subspace's next variance, its axes, and what it leaves of some columns."""
    values, axes = pairs(scales := damping(noises), rank + 1)
    points = rows @ (axes[:rank] * scales).T
    return values[-1], axes[:rank], columns - points @ np.linalg.lstsq(points, columns)[0]


def damping(variances: Array) -> Array:
    """Return scales that bring to the median each variance that is over thrice as large."""
    excess = variances / np.median(variances)
    return np.where(excess > _NOISY, excess**-0.5, 1.0)
