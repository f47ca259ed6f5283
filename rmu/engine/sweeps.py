"""Least squares at high rank, left unfinished: a few sweeps of coordinate descent from near by.

An exact solve costs r³ for each column and a sweep r², and the next iteration moves the target.
"""

import functools

import numpy as np

from rmu.core.checks import Array, axis_units

from .blocks import Block
from .kernels.sweeps import AT_ONCE, STRETCH, sweep_columns
from .least_squares import Cone
from .samples import Samples
from .threads import column_ranges, map_threads

SWEPT_RANK = 28  # Above this rank, enough sweeps cost less than an exact solve.
MEMORY = 2**29  # The bytes for coefficients between passes. The samples beyond are solved exactly.
_SINGLE_VALUES = 2**25
_SINGLE_COST = 5e-4  # The noise of float32, about 1e-8, is small beside the changes of such a cost.


def single_pays(samples: Samples, cost: float) -> bool:
    """Whether to take products in float32: the copy must be small, and the cost not."""
    is_dense = samples.stored == samples.size * samples.features
    return is_dense and samples.stored <= _SINGLE_VALUES and cost > _SINGLE_COST


class Sweeps:
    """Coordinate descent on ½hᵀGh − bᵀh over h ≥ 0, for a G whose diagonal is 1 or 0.

    Args:
        gram: G.
        work: The multiplications that one column's b took. The sweeps take nearly as many.
        turn: Picks the order. In a fixed order, entries that are all alike converge far slower.
    """

    def __init__(self, gram: Array, work: float, turn: int) -> None:
        rank = len(gram)
        self._couplings = np.zeros((rank + 1, rank + 1))
        self._couplings[:rank, :rank] = STRETCH * gram - np.diag(np.diag(gram))
        count = int(np.clip(0.75 * work / rank**2, 4, 8))
        orders = _orders(rank)
        self._order = orders[count * turn % (len(orders) - count) :][:count].reshape(-1, AT_ONCE)

    def improve(self, products: Array, coefficients: Array) -> None:
        """Move each column of `coefficients` towards its solution."""
        sweep_columns(self._couplings, self._order, products, coefficients)


@functools.lru_cache(maxsize=4)
def _orders(rank: int) -> Array:
    """Return many random orders of the entries, each filled up to whole runs with the spare one."""
    orders = np.full((509, -(-rank // AT_ONCE) * AT_ONCE), rank, np.uintp)
    orders[:, :rank] = np.random.default_rng(0).random((len(orders), rank)).argsort(axis=1)
    return orders


class SweptCone(Cone):
    """A cone whose solves go on from the coefficients of the last two passes.

    Args:
        components: As for a `Cone`.
        entries: How many numbers a sample holds, on average.
        turn: The number of passes before this one.
        momentum: The share of their last change that the coefficients repeat before the sweeps.
            None says that the last pass was rejected, and returns to the one before.
        single: Whether the products with the samples, which must be dense, are in float32.
    """

    def __init__(
        self, components: Array, entries: float, turn: int, momentum: float | None, single: bool
    ) -> None:
        super().__init__(components)
        self._sweeps = Sweeps(self.gram, entries * len(components), turn)
        self._turn, self._momentum, self._single = turn, momentum, single

    def view(self, block: Block) -> Block:
        return _SingleBlock(block) if self._single else block

    def solve(self, block: Block, products: Array) -> Array:
        """Return coefficients that leave each residual orthogonal to its fit, as exact ones do."""
        rank, hints = len(products), block.notes.hints
        turn, before, last = hints.pop("coefficients", (None, None, None))
        if self._turn == 0 or turn != self._turn - 1:
            before = found = super().solve(block, products)
        else:
            if self._momentum is None:
                found = before.copy()
            else:
                before, found = last, np.maximum(last + self._momentum * (last - before), 0)
            self._sweeps.improve(products, found)
            along = np.maximum(np.einsum("kj,kj->j", found, products), 0)
            found *= along / (np.einsum("kj,kj->j", found, self.gram @ found) + 1e-300)
            np.greater(found, 0, out=block.supports(rank))
        if 2 * found.itemsize * rank * block.span.stop <= MEMORY:
            hints["coefficients"] = self._turn, before, found
        return found


class _SingleBlock(Block):
    """A block whose products take half the time, from a float32 copy of its directions."""

    def __init__(self, block: Block) -> None:
        super().__init__(block.rows, block.notes)
        if (directions := block.notes.hints.get("single")) is None:
            directions = block.notes.hints["single"] = _single(block.directions())
        self._directions = directions

    def project(self, components: Array) -> Array:
        return (_single(components) @ self._directions.T).astype(float)

    def combine(self, weights: Array) -> Array:
        return (_single(weights) @ self._directions).astype(float)


def _single(values: Array) -> Array:
    """Return numbers of a size near 1 in float32, without those whose products are denormal."""
    single = values.astype(np.float32, order="C")
    single += 1e-11
    single -= 1e-11
    return single


def sweep_gram(gram: Array, products: Array, start: Array, entries: float, turn: int) -> Array:
    """Return columns between `start` and those of `solve_gram`, each of which sums `entries`."""
    units = axis_units(gram)[:, None]
    sweeps = Sweeps(gram * units * units.T, entries * len(gram), turn)
    found = np.empty_like(products)  # Sparse data give, and want, one feature after another.

    def improve(span: tuple[int, int]) -> None:
        columns = slice(*span)
        coefficients = np.divide(start[:, columns], units, order="C")
        sweeps.improve(np.multiply(products[:, columns], units, order="C"), coefficients)
        np.multiply(coefficients, units, out=found[:, columns])

    least = 10**6 // gram.size + 8  # Fewer columns are not worth waking a thread for.
    map_threads(improve, column_ranges(start.shape[1], 512, least))
    return found
