"""The minimum of ¼hᵀGh − ½bᵀh + λΣ√h inside one face of the simplex.

The penalty is concave, so its tangent lies above it. Replacing it by the tangent leaves least
squares with one factorization for every step, and each step lowers the cost. A face whose steps
leave it has its minimum on a smaller face.
"""

from typing import Any

import numpy as np

from .jit import allocator, helper, routine
from .lanes import absolute, any_lane, maximum, minimum, spread, sqrt, where
from .memory import lane_array

PRECISE, ROUGH = 1e-9, 1e-4  # The size of a solve's last step. The cost errs by its square.


@allocator
def face_arrays(rank: int) -> Any:
    """Return a face's G (lower triangle) and b, its point h, and three vectors of scratch."""
    vectors = lane_array(rank), lane_array(rank), lane_array(rank), lane_array(rank)
    return (lane_array(rank * rank), *vectors, lane_array(rank))


@routine
def solve_face(face: Any, size: int, penalty: float, lowest: Any, precision: float) -> Any:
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
    floor -= 0.25 * substitute(matrix, pivots, plain, size)
    alive = alive & (floor + penalty < lowest)
    cost, exits, last_change = spread(np.inf), spread(0.0), spread(1.0)
    for i in range(size):
        h[i], shift[i] = 1.0 / size, 0.0  # The tangent at the centre is flat.
    if not any_lane(alive):
        return cost
    roots = linear  # b has served its turn.
    for step in range(100):
        misfit = floor + 0.25 * substitute(matrix, pivots, shift, size)
        shift[last] = 1.0
        for i in range(last):
            shift[i] += plain[i]
            shift[last] -= shift[i]
        smallest, change = spread(1.0), spread(0.0)
        for i in range(size):
            smallest = minimum(smallest, shift[i])
            change = maximum(change, absolute(shift[i] - h[i]))
        inside, total = smallest > 0.0, spread(0.0)
        for i in range(size):
            # A step that leaves the face is cut short, in case the next one comes back.
            new = where(alive, where(shift[i] > 0.0, shift[i], 0.3 * h[i]), h[i])
            h[i], shift[i], roots[i] = new, new - h[i], sqrt(new)
            total += roots[i]
        exits += where(inside, 0.0, 1.0)
        before = cost
        cost = where(alive, where(inside, misfit + penalty * total, np.inf), cost)
        # The gains shrink geometrically, so a few times the last one bounds all that is to come.
        hopeless = (cost - 10.0 * absolute(before - cost) > lowest) & (cost <= before)
        alive = alive & (exits < 3.0) & (change > precision) & ~hopeless
        if not any_lane(alive):
            break
        # Every other step, Aitken's rule sums that series.
        if step >= 2 and step % 2 == 0 and step < 30:
            steady = alive & (change < 0.8 * last_change)
            leap = where(steady, change / (last_change - change), 0.0)
            for i in range(size):
                leap = where(leap * shift[i] > -0.5 * h[i], leap, 0.0)
            for i in range(size):
                h[i] += leap * shift[i]
                roots[i] = sqrt(h[i])
        last_change, edge = change, penalty / roots[last]
        for i in range(last):
            shift[i] = edge - penalty / roots[i]
    return cost


@helper
def substitute(matrix: Any, pivots: Any, x: Any, size: int) -> Any:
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
