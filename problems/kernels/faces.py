"""Support search: minimise ¼hᵀGh − ½bᵀh + λΣ√h on faces of the simplex, and keep the best.

On one face the penalty is concave, so its tangent lies above it. Replacing it by the tangent
leaves least squares with one factorization for every step, and each step lowers the cost. A face
whose steps leave it has its minimum on a smaller face.
"""

from typing import Any

import numpy as np

from manifolds.checks import Array

from .jit import helper, kernel, routine
from .lanes import WIDTH, absolute, any_lane, maximum, minimum, spread, sqrt, where
from .memory import gather, lane_array, scatter


@kernel
def search_all_faces(gram: Array, products: Array, penalty: float, shares: Array) -> None:
    """Fill `shares` with each column's best point over every face. The lanes are columns."""
    rank, count = products.shape
    b, best, members = lane_array(rank), lane_array(rank), np.empty(rank, np.intp)
    face = _face_arrays(rank)
    matrix, linear, h = face[:3]
    for first in range(0, count, WIDTH):
        gather(products, first, b)
        lowest = spread(np.inf)
        for size in range(1, rank + 1):  # Small faces first: they are cheap, and prune the rest.
            subset = (1 << size) - 1
            while subset < 1 << rank:
                taken = 0
                for i in range(rank):
                    if subset >> i & 1:
                        members[taken], linear[taken] = i, b[i]
                        taken += 1
                for i in range(size):
                    for j in range(i + 1):
                        matrix[i * size + j] = gram[members[i], members[j]]
                cost = _solve_face(face, size, penalty, lowest)
                better = cost < lowest
                if any_lane(better):
                    lowest = minimum(cost, lowest)
                    for i in range(rank):
                        best[i] = where(better, 0.0, best[i])
                    for i in range(size):
                        best[members[i]] = where(better, h[i], best[members[i]])
                subset = _next_subset(subset)
        scatter(best, shares, first)


@helper
def _next_subset(subset: int) -> int:
    """Return the next integer with as many bits set (Gosper's rule)."""
    lowest_bit = subset & -subset
    carried = subset + lowest_bit
    return carried | ((subset ^ carried) >> 2) // lowest_bit


@kernel
def search_nearby_faces(
    gram: Array, products: Array, penalty: float, supports: Array, shares: Array
) -> None:
    """Improve each column until no face one drop, addition or swap away is better.

    The search starts from the best vertex, from the unpenalised solution that `shares` holds on
    entry, and from `supports`. Both arrays are then updated. The lanes are faces.
    """
    rank, count = products.shape
    face, queue = _face_arrays(rank), np.empty((WIDTH, rank), np.intp)
    h, best, b = np.empty(rank), np.empty(rank), np.empty(rank)
    for column in range(count):
        vertex, lowest = 0, np.inf
        for i in range(rank):
            b[i] = products[i, column]
            if gram[i, i] - 2 * b[i] < gram[vertex, vertex] - 2 * b[vertex]:
                vertex = i
        for start in range(3):
            for i in range(rank):
                h[i] = (1.0 * (i == vertex), shares[i, column], 1.0 * supports[i, column])[start]
            cost = _descend(gram, b, penalty, h, face, queue, start == 1)
            if cost < lowest:
                lowest = cost
                for i in range(rank):
                    best[i] = h[i]
        for i in range(rank):
            shares[i, column], supports[i, column] = best[i], best[i] > 0


@routine
def _descend(
    gram: Array, b: Array, penalty: float, h: Array, face: Any, queue: Array, prune: bool
) -> float:
    """Move h from face to neighbouring face while that lowers the cost, and return the cost."""
    members = np.flatnonzero(h)
    cost = _try_faces(gram, b, penalty, h, np.inf, face, queue, members, 0, 0)
    while prune and cost == np.inf and len(members) > 1:  # The face holds no minimum: shrink it.
        smallest = members[0]
        for i in members:
            smallest = i if h[i] < h[smallest] else smallest
        h[smallest] = 0.0
        members = np.flatnonzero(h)
        cost = _try_faces(gram, b, penalty, h, np.inf, face, queue, members, 0, 0)
    move = 0
    while move < 3 and cost < np.inf:
        drops, additions = ((1, 0), (0, 1), (1, 1))[move]
        members = np.flatnonzero(h)
        lower = _try_faces(gram, b, penalty, h, cost, face, queue, members, drops, additions)
        cost, move = lower, 0 if lower < cost else move + 1
    return cost


@routine
def _try_faces(
    gram: Array,
    b: Array,
    penalty: float,
    h: Array,
    lowest: float,
    face: Any,
    queue: Array,
    members: Array,
    drops: int,
    additions: int,
) -> float:
    """Solve each face made by dropping and adding 0 or 1 members. Put any better point in h."""
    matrix, linear, found = face[:3]
    size, outsiders = len(members) - drops + additions, np.flatnonzero(h == 0)
    choices = len(outsiders) if additions else 1
    total = choices * (len(members) if drops else 1) if size > 0 else 0
    for first in range(0, total, WIDTH):
        for lane in range(WIDTH):
            dropped, added = divmod(min(first + lane, total - 1), choices)
            for i in range(len(members) - drops):
                queue[lane, i] = members[i + (drops > 0 and i >= dropped)]
            if additions:
                queue[lane, size - 1] = outsiders[added]
            for i in range(size):
                linear.values[i, lane] = b[queue[lane, i]]
                for j in range(i + 1):
                    matrix.values[i * size + j, lane] = gram[queue[lane, i], queue[lane, j]]
        linear[0] = _solve_face(face, size, penalty, spread(lowest))
        for lane in range(WIDTH):
            if linear.values[0, lane] < lowest - 1e-14:
                lowest = linear.values[0, lane]
                for i in range(len(h)):
                    h[i] = 0.0
                for i in range(size):
                    h[queue[lane, i]] = found.values[i, lane]
    return lowest


@helper
def _face_arrays(rank: int) -> Any:
    """Return a face's G (lower triangle) and b, its point h, and three vectors of scratch."""
    vectors = lane_array(rank), lane_array(rank), lane_array(rank), lane_array(rank)
    return (lane_array(rank * rank), *vectors, lane_array(rank))


@routine
def _solve_face(face: Any, size: int, penalty: float, lowest: Any) -> Any:
    """Return the cost of the minimum inside each lane's face, or ∞ if none is below `lowest`."""
    matrix, linear, h, plain, shift, pivots = face
    last = size - 1
    corner = matrix[last * size + last]
    floor = 0.25 * corner - 0.5 * linear[last]
    if size == 1:
        h[0] = 1.0
        return floor + penalty
    # Eliminate the last entry by Σh = 1, factorize what is left as LDLᵀ, and solve without λ.
    alive = spread(0.0) == 0.0
    for i in range(last):
        plain[i] = linear[i] - linear[last] - matrix[last * size + i] + corner
        for j in range(i + 1):
            entry = (
                matrix[i * size + j] - matrix[last * size + i] - matrix[last * size + j] + corner
            )
            for k in range(j):
                entry -= shift[k] * matrix[j * size + k]
            shift[j] = entry
            if j < i:
                matrix[i * size + j] = entry * pivots[j]
        alive = alive & (shift[i] > 1e-13)
        pivots[i] = where(alive, 1.0 / shift[i], 0.0)
    floor -= 0.25 * _substitute(matrix, pivots, plain, size)
    alive = alive & (floor + penalty < lowest)
    for i in range(size):
        h[i] = 1.0 / size
    cost, exits = spread(np.inf), spread(0.0)
    if not any_lane(alive):
        return cost
    for _ in range(100):
        edge = penalty / sqrt(h[last])
        for i in range(last):
            shift[i] = edge - penalty / sqrt(h[i])
        misfit = floor + 0.25 * _substitute(matrix, pivots, shift, size)
        shift[last] = 1.0
        for i in range(last):
            shift[i] += plain[i]
            shift[last] -= shift[i]
        smallest, change, roots = spread(1.0), spread(0.0), spread(0.0)
        for i in range(size):
            smallest = minimum(smallest, shift[i])
            change = maximum(change, absolute(shift[i] - h[i]))
        # A step that leaves the face is cut short, in case the next one comes back.
        inside = smallest > 0.0
        for i in range(size):
            h[i] = where(alive, where(shift[i] > 0.0, shift[i], 0.3 * h[i]), h[i])
            roots += sqrt(h[i])
        exits += where(inside, 0.0, 1.0)
        cost = where(alive, where(inside, misfit + penalty * roots, np.inf), cost)
        alive = alive & (exits < 3.0) & (change > 1e-9)
        if not any_lane(alive):
            break
    return cost


@helper
def _substitute(matrix: Any, pivots: Any, x: Any, size: int) -> Any:
    """Overwrite x with R⁻¹x, where R is the factorized matrix, and return xᵀR⁻¹x."""
    energy = spread(0.0)
    for i in range(size - 1):
        entry = x[i]
        for k in range(i):
            entry -= matrix[i * size + k] * x[k]
        x[i] = entry
        energy += entry * entry * pivots[i]
    for i in range(size - 2, -1, -1):
        entry = x[i] * pivots[i]
        for k in range(i + 1, size - 1):
            entry -= matrix[k * size + i] * x[k]
        x[i] = entry
    return energy
