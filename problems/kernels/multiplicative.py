"""The Riemannian multiplicative update on independent columns: chordal, or L1-quartic.

`WIDTH` columns stay in the first-level cache through all their iterations. The steps are those of
`rmu.optimizers.multiplicative`, which is the readable version that tests compare these with.
"""

from typing import Any, NamedTuple

import numpy as np

from manifolds.checks import Array

from .jit import helper, kernel
from .lanes import WIDTH, absolute, any_lane, maximum, minimum, spread, sqrt, where
from .memory import gather, lane_array, scatter

COST, RESIDUAL, AGE, DAMPING, IDLE = range(5)  # The rows of a column's `status`.
PATIENCE = 64

_TINY = 1e-100
_NEGLIGIBLE = 1e-60
_LIFT = 0.1


class Cost(NamedTuple):
    """What the columns share.

    Attributes:
        positive: The positive part of the Gram matrix, scaled to a largest entry of 1.
        negative: Its negative part.
        signed: Whether the Gram matrix or any product has a negative entry.
        quartic: Whether this is the L1-quartic cost rather than the chordal.
        penalty: The L1-quartic's λ, on the Gram matrix's scale.
    """

    positive: Array
    negative: Array
    signed: bool
    quartic: bool
    penalty: float


@kernel
def published_updates(
    cost: Cost, products: Array, point: Array, status: Array, start: int, stop: int, steps: int
) -> int:
    """Take `steps` steps x ← normalise(x ⊙ g⁻ ⊘ g⁺) in the columns from `start` to `stop`."""
    rank = len(point)
    b, x, up, down = lane_array(rank), lane_array(rank), lane_array(rank), lane_array(rank)
    scores = lane_array(len(status))
    for first in range(start, stop, WIDTH):
        gather(products, first, b)
        gather(point, first, x)
        for step in range(steps + 1):
            scores[COST] = _split(cost, b, x, up, down)
            for i in range(rank if step < steps else 0):
                x[i] = _multiply(x[i], up[i], down[i])
        scores[RESIDUAL] = _residual(cost, b, x, up, down)
        scatter(x, point, first)
        scatter(scores, status, first)
    return steps


@kernel
def accelerated_updates(
    cost: Cost,
    products: Array,
    point: Array,
    previous: Array,
    status: Array,
    start: int,
    stop: int,
    steps: int,
    tolerance: float,
) -> int:
    """Take extrapolated, safeguarded steps until each column is done. Return the most taken."""
    rank, taken = len(point), 0
    b, x, up, down = lane_array(rank), lane_array(rank), lane_array(rank), lane_array(rank)
    last, y, y_up, y_down = lane_array(rank), lane_array(rank), lane_array(rank), lane_array(rank)
    s = lane_array(len(status))
    for first in range(start, stop, WIDTH):
        gather(status, first, s)
        if not any_lane((s[RESIDUAL] > tolerance) & (s[IDLE] < PATIENCE)):
            continue
        gather(products, first, b)
        gather(point, first, x)
        gather(previous, first, last)
        s[COST] = _split(cost, b, x, up, down)
        s[RESIDUAL] = _residual(cost, b, x, up, down)
        for step in range(steps):
            active = (s[RESIDUAL] > tolerance) & (s[IDLE] < PATIENCE)
            if not any_lane(active):
                break
            taken = max(taken, step + 1)
            momentum, largest = s[AGE] / (s[AGE] + 3.0), spread(0.0)
            for i in range(rank):
                plain = _lifted_step(x[i], up[i], down[i], s[DAMPING])
                y[i], last[i] = maximum(plain + momentum * (plain - last[i]), 0.0), plain
                largest = maximum(largest, down[i])
            y_cost = _split(cost, b, y, y_up, y_down)
            accepted = active & (y_cost <= s[COST])
            for i in range(rank):
                x[i] = where(accepted, y[i], x[i])
                up[i], down[i] = where(accepted, y_up[i], up[i]), where(accepted, y_down[i], down[i])
            needs_damping = (s[AGE] == 0.0) & (s[DAMPING] == 0.0)
            raised = where(needs_damping, largest, 2.0 * s[DAMPING])
            s[DAMPING] = where(active, where(accepted, 0.8 * s[DAMPING], raised), s[DAMPING])
            s[AGE] = where(accepted, s[AGE] + 1.0, 0.0)
            s[IDLE] = where(active, where(y_cost < s[COST], 0.0, s[IDLE] + 1.0), s[IDLE])
            s[COST] = where(accepted, y_cost, s[COST])
            s[RESIDUAL] = _residual(cost, b, x, up, down)
        scatter(x, point, first)
        scatter(last, previous, first)
        scatter(s, status, first)
    return taken


@helper
def _multiply(x: Any, up: Any, down: Any) -> Any:
    """Return x·up/down, but lift a zero that should grow."""
    gain = where(x == 0.0, maximum(up - down, 0.0), 0.0)
    new = (x * (up + _TINY) + _LIFT * gain) / (down + _TINY + gain)
    return where(new > _NEGLIGIBLE, new, 0.0)  # Denormal numbers are slow.


@helper
def _lifted_step(x: Any, up: Any, down: Any, damping: Any) -> Any:
    """Move x by the fraction that up/down asks, as if it were at least `_LIFT`."""
    new = x + maximum(x, _LIFT) * (up - down) / (maximum(up, down) + (damping + _TINY))
    return where(new > _NEGLIGIBLE, new, 0.0)


@helper
def _split(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    """Normalise x, write g⁻ into `up` and g⁺ into `down`, and return the cost."""
    if cost.quartic:
        return _quartic_split(cost, b, x, up, down)
    if cost.signed:
        return _signed_chordal_split(cost, b, x, up, down)
    rank = len(cost.positive)
    square = cosine = spread(0.0)
    for i in range(rank):
        down[i] = _row_dot(cost.positive, i, x)
        square += x[i] * down[i]
        cosine += x[i] * b[i]
    shrink = 1.0 / sqrt(square)
    cosine *= shrink
    for i in range(rank):
        pull = cosine * shrink * down[i]
        x[i], up[i], down[i] = x[i] * shrink, b[i] + pull, pull + pull
    return 1.0 - cosine


@helper
def _signed_chordal_split(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    rank = len(cost.positive)
    square_plus = square_minus = plus = minus = spread(0.0)
    for i in range(rank):
        down[i], up[i] = _row_dot(cost.positive, i, x), _row_dot(cost.negative, i, x)
        square_plus += x[i] * down[i]
        square_minus += x[i] * up[i]
        plus += x[i] * maximum(b[i], 0.0)
        minus += x[i] * maximum(-b[i], 0.0)
    shrink = 1.0 / sqrt(square_plus - square_minus)
    plus, minus = plus * shrink, minus * shrink
    multiplier = (plus * square_plus + minus * square_minus) * shrink * shrink + minus
    same, other = (plus + multiplier) * shrink, (minus + multiplier) * shrink
    for i in range(rank):
        normal_plus, normal_minus = down[i], up[i]
        down[i] = same * normal_plus + other * normal_minus + maximum(-b[i], 0.0)
        up[i] = other * normal_plus + same * normal_minus + maximum(b[i], 0.0)
        x[i] *= shrink
    return 1.0 - (plus - minus)


@helper
def _quartic_split(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    """The cost leaves out its constant. With no penalty, the split leaves out its factor x."""
    rank = len(cost.positive)
    square = total = spread(0.0)
    for i in range(rank):
        up[i] = x[i] * x[i]
        square += up[i]
        total += x[i]
    shrink = 1.0 / sqrt(square)
    sparsity = cost.penalty * total * shrink
    for i in range(rank):
        down[i] = _row_dot(cost.positive, i, up) * (shrink * shrink)
        x[i] *= shrink
    plus = minus = linear = spread(0.0)
    for i in range(rank):
        share, push = x[i] * x[i], b[i]
        if cost.signed:
            push = maximum(b[i], 0.0)
            for k in range(rank):
                push += cost.negative[i, k] * x[k] * x[k]
            down[i] += maximum(-b[i], 0.0)
        up[i] = push
        plus += share * down[i]
        minus += share * push
        linear += share * b[i]
    for i in range(rank):
        factor = x[i] if cost.penalty > 0 else spread(1.0)
        up[i] = factor * (up[i] + (plus + sparsity))
        down[i] = factor * (down[i] + minus) + cost.penalty
    return 0.25 * (plus - minus - linear) + sparsity


@helper
def _row_dot(matrix: Array, row: int, x: Any) -> Any:
    total = spread(0.0)
    for k in range(len(matrix)):
        total += matrix[row, k] * x[k]
    return total


@helper
def _residual(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    """Return the largest |min(x, g)|, as the problem's `kkt_residual` defines it."""
    rank, scale, worst = len(cost.positive), spread(1.0), spread(0.0)
    if cost.quartic:
        for i in range(rank):
            scale = maximum(scale, absolute(b[i]))
        scale = 1.0 / (scale + cost.penalty)
    for i in range(rank):
        size = x[i] * x[i] if cost.quartic and cost.penalty == 0 else x[i]
        worst = maximum(worst, absolute(minimum(size, (down[i] - up[i]) * scale)))
    return worst


def fresh_status(count: int) -> Array:
    """Return the status of columns that have not been looked at."""
    status = np.zeros((5, count))
    status[RESIDUAL] = np.inf
    return status
