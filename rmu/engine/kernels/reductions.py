"""The sums that a pass takes over a block, each in one sweep.

In NumPy these would be a dozen short calls, and threads would spend longer handing each other the
interpreter's lock than computing.
"""

import numpy as np

from rmu.core.checks import Array

from .jit import kernel
from .lanes import WIDTH, any_lane, maximum, minimum, spread, sqrt, sum_lanes, where
from .memory import gather, lane_array, load, store


@kernel
def squared_lengths(matrix: Array, of_rows: bool) -> Array:
    """Return the sum of the squares in each row, or else in each column, in float64."""
    out = np.zeros((1, len(matrix) if of_rows else matrix.shape[1]))
    for i in range(len(matrix)):
        total = spread(0.0)
        for first in range(0, matrix.shape[1], WIDTH):
            entries = load(matrix, i, first, False)
            if of_rows:
                total += entries * entries
            else:
                store(out, 0, first, load(out, 0, first, False) + entries * entries)
        if of_rows:
            out[0, i] = sum_lanes(total)
    return out


@kernel
def chordal_sums(
    products: Array, coefficients: Array, lengths: Array, moments: Array
) -> tuple[float, bool]:
    """Return Σ(1 − cos) for the projections h of some directions onto a cone, and if a cos is 0.

    Args:
        products: The b, of shape (r, n), with cos² = ⟨b, h⟩. They are overwritten with h/cos.
        coefficients: The h, of shape (r, n).
        lengths: Of shape (1, n). A sample of length zero has no term.
        moments: Filled with Σ hhᵀ/cos, unless it is empty.
    """
    rank, summed = len(products), len(moments)
    h, sums = lane_array(rank), lane_array(summed * summed + 1)
    cost = worst = spread(0.0)
    for first in range(0, products.shape[1], WIDTH):
        gather(coefficients, first, h)
        explained = spread(0.0)
        for i in range(rank):
            explained += load(products, i, first, False) * h[i]
        cosine = sqrt(minimum(maximum(explained, 0.0), 1.0))
        weight = where(cosine > 0.0, 1.0 / cosine, 0.0)
        term = where(load(lengths, 0, first, False) > 0.0, 1.0 - cosine, 0.0)
        cost, worst = cost + term, maximum(worst, term)
        for i in range(rank):
            store(products, i, first, weight * h[i])
        for i in range(summed):
            weighted = weight * h[i]
            for j in range(i + 1):
                sums[i * summed + j] += weighted * h[j]
    for i in range(summed):
        for j in range(i + 1):
            moments[i, j] = moments[j, i] = sum_lanes(sums[i * summed + j])
    return sum_lanes(cost), any_lane(worst == 1.0)
