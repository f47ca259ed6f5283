"""A quick support search: go from face to face of the simplex, by the moves that look best.

Once a face is solved, its factorization prices each drop, addition and swap of one entry, with the
other entries' penalty taken at its tangent. Only the cheapest move is then solved. The lanes are
columns whose faces are of one size.
"""

from typing import Any

import numpy as np

from rmu.core.checks import Array

from .jit import helper, kernel
from .lanes import WIDTH, maximum, minimum, spread, sqrt, where
from .memory import lane_array
from .one_face import ROUGH, face_arrays, solve_face, substitute

_HOPE = 0.2  # The tangent overprices a move, so one is tried at up to this share of its penalties.


@kernel
def search_likely_faces(
    gram: Array,
    products: Array,
    penalty: float,
    starts: Array,
    costs: Array,
    shares: Array,
) -> None:
    """Descend from each column's face in `starts`, unless it is empty.

    A point that costs less than `costs` says replaces that, and the column of `shares`.
    """
    rank, count = products.shape
    face, outcome, weights = face_arrays(rank), lane_array(3), lane_array(rank)
    around = lane_array(rank * (rank + 1)), lane_array(rank), lane_array(rank)
    linear, h = face[1], face[2].values
    lowest, trials = np.empty(count), np.empty((count, rank + 1), np.intp)
    # The columns whose next face has one size form a chain, from `firsts` through `links`.
    firsts, links = np.empty(rank + 1, np.intp), np.empty(count, np.intp)
    batch, waiting, size = np.empty(WIDTH, np.intp), 0, 0
    for i in range(rank + 1):
        firsts[i] = -1
    for column in range(count - 1, -1, -1):
        held = 0
        for i in range(rank):
            trials[column, held] = i
            held += starts[i, column]
        lowest[column], links[column], firsts[held] = np.inf, firsts[held], column
        waiting += held > 0
    while waiting:
        while size == 0 or firsts[size] < 0:
            size = size - 1 if size else rank
        taken = 0
        for lane in range(WIDTH):
            if firsts[size] >= 0:
                batch[lane], firsts[size], taken = firsts[size], links[firsts[size]], taken + 1
            column = batch[min(lane, taken - 1)]
            own = gram if gram.ndim == 2 else gram[:, :, column]
            _fill_lane(own, products[:, column], trials[column], size, lane, face, around)
        last_product, waiting = linear[size - 1], waiting - taken
        outcome[0] = solve_face(face, size, penalty, spread(np.inf), ROUGH)
        outcome[1], outcome[2] = _best_move(face, size, penalty, last_product, around, weights)
        for lane in range(taken):
            column, cost, dropped, added = batch[lane], outcome.values[0, lane], -1, -1
            if cost < costs[column]:
                costs[column] = cost
                for i in range(rank):
                    shares[i, column] = 0.0
                for i in range(size):
                    shares[trials[column, i], column] = h[i, lane]
            if cost < lowest[column] - 1e-14:
                lowest[column] = cost
                dropped, added = int(outcome.values[1, lane]), int(outcome.values[2, lane])
            elif cost == np.inf and size > 1:  # The face holds no minimum: shrink it.
                dropped = 0
                for i in range(size):
                    dropped = i if h[i, lane] < h[dropped, lane] else dropped
            if dropped >= 0 or added >= 0:
                held = _move(trials[column], size, dropped, added)
                links[column], firsts[held], waiting = firsts[held], column, waiting + 1


@helper
def _fill_lane(
    gram: Array, products: Array, members: Array, size: int, lane: int, face: Any, around: Any
) -> None:
    """Copy a column's face, and what is around it, into one lane.

    `around` is each member's row of G and then its diagonal; b; and 1 for each entry outside.
    """
    matrix, linear, rank = face[0].values, face[1].values, len(gram)
    rows, b, outside = around[0].values, around[1].values, around[2].values
    for j in range(rank):
        rows[size * rank + j, lane], b[j, lane], outside[j, lane] = gram[j, j], products[j], 1.0
    for i in range(size):
        member = members[i]
        linear[i, lane], outside[member, lane] = products[member], 0.0
        for j in range(rank):
            rows[i * rank + j, lane] = gram[member, j]
        for j in range(i + 1):
            matrix[i * size + j, lane] = gram[member, members[j]]


@helper
def _best_move(
    face: Any, size: int, penalty: float, last_product: Any, around: Any, weights: Any
) -> Any:
    """Return the place of the member to drop, and the entry to add. Either is −1 for none.

    The face is solved, and still factorized. `weights` is scratch, for the curvature that forcing
    each member to zero meets. A price is 4 times the change in the cost.
    """
    matrix, _, h, refunds, a, pivots = face
    rows, b, outside = around
    rank, last = len(b), size - 1
    corner, level = matrix[last * size + last], penalty / sqrt(h[last]) - last_product
    best, dropped, added = spread(np.inf), spread(-1.0), spread(-1.0)
    for i in range(size):
        level += matrix[last * size + i] * h[i]
        for k in range(last):
            a[k] = 1.0 if i == last else 1.0 * (i == k)
        weights[i] = 1.0 / (substitute(matrix, pivots, a, size) + 1e-12)
        refunds[i] = 2.0 * penalty * sqrt(h[i])
        price = weights[i] * h[i] * h[i] - refunds[i]
        if size > 1:
            wins = price < minimum(best, _HOPE * refunds[i])
            dropped, best = where(wins, i, dropped), where(wins, price, best)
    for j in range(rank):
        # Entry j is the combination a of the members, and a remainder of squared length `height`.
        slope, edge = level + b[j] - rows[last * rank + j] * h[last], corner - rows[last * rank + j]
        for i in range(last):
            slope -= rows[i * rank + j] * h[i]
            a[i] = rows[i * rank + j] - matrix[last * size + i] + edge
        height = rows[size * rank + j] + 2.0 * edge - corner - substitute(matrix, pivots, a, size)
        height, a[last] = maximum(height, 1e-13), 1.0
        for i in range(last):
            a[last] -= a[i]
        for i in range(-1, size):  # It takes the share t, and member i or none is forced to zero.
            place, swaps = max(i, 0), 1.0 * (i >= 0)
            weight = swaps * weights[place]
            pull = weight * a[place]
            t = minimum((slope + pull * h[place]) / (height + pull * a[place]), 1.0)
            rest = h[place] - t * a[place]
            price = t * (height * t - 2.0 * slope) + weight * rest * rest
            fee, refund = 4.0 * penalty * sqrt(t), swaps * refunds[place]  # NaN if t is negative.
            price += fee - refund
            wins = (price < minimum(best, _HOPE * (fee + refund))) & (outside[j] > 0.0)
            dropped, added = where(wins, i, dropped), where(wins, j, added)
            best = where(wins, price, best)
    return dropped, added


@helper
def _move(members: Array, size: int, dropped: int, added: int) -> int:
    """Change a face, whose members stay in order. Return its size."""
    if dropped >= 0:
        size -= 1
        for i in range(dropped, size):
            members[i] = members[i + 1]
    if added < 0:
        return size
    place = size
    while place > 0 and members[place - 1] > added:
        members[place] = members[place - 1]
        place -= 1
    members[place] = added
    return size + 1
