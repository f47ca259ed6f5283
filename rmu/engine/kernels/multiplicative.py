"""The Riemannian multiplicative update on independent columns: chordal, or L1-quartic.

`WIDTH` columns stay in the first-level cache through all their iterations. The steps are those of
`rmu.optimizers.multiplicative`, which is the readable version that tests compare these with.
"""

from typing import Any, NamedTuple

import numpy as np

from rmu.core.checks import Array

from .jit import helper, kernel, routine
from .lanes import WIDTH, absolute, any_lane, maximum, minimum, spread, sqrt, where
from .memory import gather, lane_array, lanes_like, part, scatter, store

COST, RESIDUAL, AGE, DAMPING, IDLE = range(5)  # The rows of a column's `status`.
PATIENCE = 64

_TINY = 1e-100
_NEGLIGIBLE = 1e-60
_LIFT = 0.1
_TILE = 16  # Groups of `WIDTH` columns.


class Cost(NamedTuple):
    """What the columns share.

    Attributes:
        positive: The positive part of the Gram matrix, scaled to a largest entry of 1, `in_runs`.
        negative: Its negative part.
        signed: Whether the Gram matrix or any product has a negative entry.
        quartic: Whether this is the L1-quartic cost rather than the chordal.
        penalty: The L1-quartic's λ, on the Gram matrix's scale.
        contrast: The share of the split that does not cancel. An accelerated step is that much
            longer, which preconditions it for spectra that have a baseline in common.
        axes: Anything as long as the rank. A tuple's length is part of its type, so the kernel is
            compiled for that rank, with its loops unrolled and its vectors in registers.
        run: A tuple as long as the rows of a product that are summed together. They share each
            load, and do not wait on each other.
    """

    positive: Array
    negative: Array
    signed: bool
    quartic: bool
    penalty: float
    contrast: float
    axes: Any
    run: tuple[int, ...]


@kernel
def published_updates(
    cost: Cost, products: Array, point: Array, status: Array, start: int, stop: int, steps: int
) -> int:
    """Take `steps` steps x ← normalise(x ⊙ g⁻ ⊘ g⁺) in the columns from `start` to `stop`."""
    axes, rank = cost.axes, len(cost.axes)
    up, down = lanes_like(axes), lanes_like(axes)
    tile = lane_array(2 * rank * _TILE)  # Each group's x, and then its b.
    for corner in range(start, stop, _TILE * WIDTH):
        groups = min(_TILE, (stop - corner + WIDTH - 1) // WIDTH)
        for group in range(groups):
            gather(point, corner + group * WIDTH, part(tile, 2 * group, axes))
            gather(products, corner + group * WIDTH, part(tile, 2 * group + 1, axes))
        left = steps
        while left >= 0:
            for group in range(groups):
                x, b = part(tile, 2 * group, axes), part(tile, 2 * group + 1, axes)
                value, first = _split(cost, b, x, up, down), corner + group * WIDTH
                if left == 0:
                    store(status, COST, first, value)
                    store(status, RESIDUAL, first, _residual(cost, b, x, up, down))
                    scatter(x, point, first)
                for i in range(rank):
                    x[i] = _multiply(x[i], up[i], down[i])
            # Normalising and lifting zeros can wait a few dozen steps.
            lean = 0 if cost.signed else max(min(left - 1, 48), 0)
            if cost.quartic:
                _lean_quartic_steps(cost, tile, groups, lean)
            else:
                _lean_chordal_steps(cost, tile, groups, lean)
            left -= lean + 1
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
    axes, rank, taken = cost.axes, len(cost.axes), 0
    b, x, up, down = lanes_like(axes), lanes_like(axes), lanes_like(axes), lanes_like(axes)
    last, y, y_up, y_down = lanes_like(axes), lanes_like(axes), lanes_like(axes), lanes_like(axes)
    s = lanes_like((COST, RESIDUAL, AGE, DAMPING, IDLE))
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
                plain = _lifted_step(x[i], up[i], down[i], s[DAMPING], cost.contrast)
                y[i], last[i] = maximum(plain + momentum * (plain - last[i]), 0.0), plain
                largest = maximum(largest, down[i])
            y_cost = _split(cost, b, y, y_up, y_down)
            accepted = active & (y_cost <= s[COST])
            for i in range(rank):
                x[i] = where(accepted, y[i], x[i])
                up[i], down[i] = (
                    where(accepted, y_up[i], up[i]),
                    where(accepted, y_down[i], down[i]),
                )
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


@routine
def _lean_chordal_steps(cost: Cost, tile: Any, groups: int, steps: int) -> None:
    """Take published steps on nonnegative data, each up to a factor that the next ignores."""
    rank, growth, normals = len(cost.axes), lanes_like(cost.axes), lanes_like(cost.run)
    for _ in range(steps):
        # One column's steps wait on each other, so the inner loop goes across columns.
        for group in range(groups):
            x, b = part(tile, 2 * group, cost.axes), part(tile, 2 * group + 1, cost.axes)
            square = product = spread(0.0)
            for run in range(_runs(cost)):  # Its divisions overlap the next run's products.
                _times_run(cost.positive, run, x, normals)
                for n in range(len(normals)):
                    i = run * len(normals) + n
                    if i < rank:
                        term = x[i] * b[i]
                        square, product = square + x[i] * normals[n], product + term
                        growth[i] = term / (normals[n] + _TINY)
            rate = square / (product + _TINY)
            for i in range(rank):
                x[i] += rate * growth[i]


@routine
def _lean_quartic_steps(cost: Cost, tile: Any, groups: int, steps: int) -> None:
    """Take published steps on nonnegative data, each leaving its normalisation to the next."""
    rank, shares, fits = len(cost.axes), lanes_like(cost.axes), lanes_like(cost.run)
    for _ in range(steps):
        for group in range(groups):
            x, b = part(tile, 2 * group, cost.axes), part(tile, 2 * group + 1, cost.axes)
            square = total = plus = minus = spread(0.0)
            for i in range(rank):
                shares[i] = x[i] * x[i]
                square, total, minus = square + shares[i], total + x[i], minus + shares[i] * b[i]
            # Powers of ‖x‖ make each term of the split homogeneous.
            inverse, penalty = 1.0 / square, cost.penalty * sqrt(square)
            floor = penalty * square + _TINY
            for run in range(_runs(cost)):
                _times_run(cost.positive, run, shares, fits)
                for n in range(len(fits)):
                    i = run * len(fits) + n
                    if i < rank:
                        plus += shares[i] * fits[n]
                        x[i] = shares[i] / (x[i] * (fits[n] + minus) + floor)
            plus = (plus * inverse + penalty * total) * inverse
            for i in range(rank):
                new = x[i] * (b[i] + plus)
                x[i] = where(new > _NEGLIGIBLE, new, 0.0)


@helper
def _lifted_step(x: Any, up: Any, down: Any, damping: Any, contrast: float) -> Any:
    """Move x by the fraction that up/down asks, as if it were at least `_LIFT`."""
    size = maximum(contrast * maximum(up, down), absolute(up - down))
    new = x + maximum(x, _LIFT) * (up - down) / (size + (contrast * damping + _TINY))
    return where(new > _NEGLIGIBLE, new, 0.0)


@helper
def _split(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    """Normalise x, write g⁻ into `up` and g⁺ into `down`, and return the cost."""
    if cost.quartic:
        return _quartic_split(cost, b, x, up, down)
    if cost.signed:
        return _signed_chordal_split(cost, b, x, up, down)
    rank = len(x)
    square = cosine = spread(0.0)
    _times(cost, cost.positive, x, down)
    for i in range(rank):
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
    rank = len(x)
    square_plus = square_minus = plus = minus = spread(0.0)
    _times(cost, cost.positive, x, down)
    _times(cost, cost.negative, x, up)
    for i in range(rank):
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
    rank = len(x)
    square = total = spread(0.0)
    for i in range(rank):
        up[i] = x[i] * x[i]
        square += up[i]
        total += x[i]
    shrink = 1.0 / sqrt(square)
    sparsity = cost.penalty * total * shrink
    _times(cost, cost.positive, up, down)
    for i in range(rank):
        down[i] *= shrink * shrink
        x[i] *= shrink
    plus = minus = linear = spread(0.0)
    for i in range(rank):
        share, push = x[i] * x[i], b[i]
        if cost.signed:
            push = maximum(b[i], 0.0)
            for k in range(rank):
                push += cost.negative[i // len(cost.run), k, i % len(cost.run)] * x[k] * x[k]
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
def _times(cost: Cost, matrix: Array, x: Any, out: Any) -> None:
    """Write matrix @ x."""
    sums = lanes_like(cost.run)
    for run in range(_runs(cost)):
        _times_run(matrix, run, x, sums)
        for n in range(len(sums)):
            if run * len(sums) + n < len(x):
                out[run * len(sums) + n] = sums[n]


@helper
def _times_run(matrix: Array, run: int, x: Any, sums: Any) -> None:
    """Write one run of the entries of matrix @ x."""
    for n in range(len(sums)):
        sums[n] = 0.0
    for k in range(len(x)):
        entry = x[k]
        for n in range(len(sums)):
            sums[n] += matrix[run, k, n] * entry


@helper
def _runs(cost: Cost) -> int:
    return (len(cost.axes) - 1) // len(cost.run) + 1


@helper
def _residual(cost: Cost, b: Any, x: Any, up: Any, down: Any) -> Any:
    """Return the largest |min(x, g)|, as the problem's `kkt_residual` defines it."""
    rank, scale, worst = len(x), spread(1.0), spread(0.0)
    if cost.quartic:
        for i in range(rank):
            scale = maximum(scale, absolute(b[i]))
        scale = scale + cost.penalty
    scale = 1.0 / (scale * min(30.0 * cost.contrast, 1.0))
    for i in range(rank):
        size = x[i] * x[i] if cost.quartic and cost.penalty == 0 else x[i]
        worst = maximum(worst, absolute(minimum(size, (down[i] - up[i]) * scale)))
    return worst


def in_runs(matrix: Array, length: int) -> Array:
    """Return a matrix with its entry (i, k) at [i // length, k, i % length], padded with zeros."""
    padded = np.concatenate([matrix, np.zeros((-len(matrix) % length, len(matrix)))])
    return np.ascontiguousarray(padded.reshape(-1, length, len(matrix)).mT)


def fresh_status(count: int) -> Array:
    """Return the status of columns that have not been looked at."""
    status = np.zeros((5, count))
    status[RESIDUAL] = np.inf
    return status
