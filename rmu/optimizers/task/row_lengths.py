"""The lengths of a Jacobian's rows, from a few products with it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from rmu.core.checks import Array
from rmu.core.clock import out_of_time
from rmu.core.spaces import Space

PROBES = 16  # Random directions, which give a row's length to about 18%.
_CHANCE = 2 / (PROBES - 1)  # The variance of the logarithm of a χ² with so many degrees.
_UNLUCKY = 5 * _CHANCE**0.5  # The most by which chance moves one such logarithm among thousands.
_SEED = 7_499_125  # Not a usual one, lest the directions be the rows of a user's random matrix.


def probed(space: Space, point: Any, slopes: Callable[[Any], Array]) -> Array:
    """Estimate each row's square, given the product with a direction."""
    rng = np.random.default_rng(_SEED)
    squares: list[Array] = []
    while len(squares) < PROBES and not (squares and out_of_time(0.1)):
        squares.append(slopes(space.random_direction(point, rng, inside=False)) ** 2)
    return np.mean(squares, axis=0) * max(space.manifold.dim, 1)


def shrunk(squares: Array, model: Array) -> Array:
    """Draw estimates towards a multiple of a model, as far as chance explains their spread.

    This is James and Stein's estimator, on those that chance could have parted from the median.
    Left in, the noise makes the rounds two or three times as long.
    """
    logs = np.log(squares / model)
    if np.count_nonzero(felt := np.isfinite(logs)) <= PROBES:
        return squares
    alike = np.abs(logs - np.quantile(logs[felt], 0.5, method="lower")) < _UNLUCKY
    spread = np.where(alike, logs - logs[alike].mean(), 0)
    return squares * np.exp(-spread * _CHANCE / max(spread[alike].var(), _CHANCE))


def ambient(matrix: Any, metric: Array) -> Array:
    """Return the squares of a matrix's rows, as they would be with no manifold."""
    return (matrix.multiply(matrix) if sparse.issparse(matrix) else np.square(matrix)) @ metric
