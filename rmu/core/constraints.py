"""The constraints that a space's moves do not keep, as one vector of values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .checks import Array
from .clock import out_of_time
from .memo import LastCall
from .points import equalities_of, inequalities_of
from .spaces import Space
from .trees import flatten, tree_map, unflatten

_PROBES = 16


@dataclass(frozen=True)
class Block:
    """Constraints of one kind, each feasible at zero and, unless `equal`, below it.

    Attributes:
        values: Their values at a point, in one vector.
        pull_back: The Euclidean gradient of their sum at a point, given a weight for each.
        norm: The length of each one's gradient, if that is known.
    """

    values: Callable[[Any], Array]
    pull_back: Callable[[Any, Array], Any]
    equal: bool = False
    norm: float | None = None


class Constraints:
    """Blocks of constraints, reached by their values and by products with their Jacobian.

    Attributes:
        space: The space in whose form gradients are given.
        blocks: The blocks in the order of their values, by name: "equalities", "inequalities",
            or a kind and a factor's index, as ("signs", 0).
        equal: Which of the values belong to equalities.
        norms: The length of each constraint's gradient near the point last given to `measure`.
            A value over its norm is a distance, whatever the constraint's units.
        products: The number of products with the Jacobian so far.
    """

    equal: Array
    norms: Array

    def __init__(self, space: Space, blocks: dict[Any, Block]) -> None:
        self.space, self.blocks, self.products = space, blocks, 0
        self.values = LastCall(self._values)
        self._spans: dict[Any, slice] = {}

    def __bool__(self) -> bool:
        return bool(self.blocks)

    @property
    def has_signs(self) -> bool:
        """Whether the signs of some factor are among them."""
        return any(("signs", index) in self.blocks for index in range(len(self.space.factors)))

    def excess(self, values: Array) -> Array:
        """Return the part of the values that is infeasible."""
        return np.where(self.equal, values, np.maximum(values, 0))

    def gradient(self, point: Any, weights: Array) -> Any:
        """Return the gradient of the weighted sum of the constraints."""
        self.products += 1
        terms = [
            self.blocks[name].pull_back(point, share)
            for name, share in self.split(weights).items()
            if share.any()
        ]
        if not terms:
            return self.space.zero(point)
        return self.space.gradient(point, tree_map(lambda a, *b: sum(b, a), *terms))

    def slopes(self, point: Any) -> Callable[[Any], Array]:
        """Return the map from a direction to each constraint's slope, found by a difference."""
        space, step = self.space, 1e-7 * self.space.extent(point)
        here = self._values(space.curve(point, space.zero(point)))

        def along(direction: Any) -> Array:
            if not (length := space.norm(point, direction)) > 0:
                return 0 * here
            ahead = self._values(space.curve(point, direction * (step / length)))
            return (ahead - here) * (length / step)

        return along

    def measure(self, point: Any) -> None:
        """Bring `norms` up to date."""
        self.norms = self.norms_near(point)

    def norms_near(self, point: Any) -> Array:
        """Estimate the norms from the changes in the values over some random steps.

        The steps are long enough to see the curvature of a constraint whose gradient vanishes.
        """
        space, here, rng = self.space, self.values(point), np.random.default_rng(0)
        step = 0.3 * space.size(point) / np.sqrt(max(space.manifold.dim, 1))
        squares, counts = np.zeros(len(here)), np.zeros(len(here))
        unknown = any(block.norm is None for block in self.blocks.values())
        for _ in range(_PROBES if unknown else 0):
            direction = space.random_direction(point, rng, inside=False)
            change = self._values(space.move(point, direction * step)) - here
            finite = np.isfinite(change)
            squares, counts = squares + np.where(finite, change, 0) ** 2, counts + finite
            if out_of_time(0.1):
                break
        norms = np.sqrt(squares / np.maximum(counts, 1)) / (0.3 * space.extent(point))
        norms *= max(space.manifold.dim, 1)
        # A constraint that the manifold itself implies changes by rounding alone.
        norms = np.where(norms > 1e-12 * max(space.manifold.dim, 1), norms, 1.0)
        for name, block in self.blocks.items():
            if block.norm is not None:
                norms[self._spans[name]] = block.norm
        return norms

    def split(self, vector: Array) -> dict[Any, Array]:
        """Return each block's part of a vector with an entry for each constraint."""
        return {name: vector[span] for name, span in self._spans.items()}

    def join(self, parts: dict[Any, Array]) -> Array:
        """Undo `split`, which may have been that of other constraints. A missing part is zero."""
        zeros = self.split(np.zeros(len(self.equal)))
        return flatten([parts.get(name, zero) for name, zero in zeros.items()])

    def _values(self, point: Any) -> Array:
        parts = [block.values(point) for block in self.blocks.values()]
        if not self._spans:
            sizes = [len(part) for part in parts]
            ends = zip(self.blocks, sizes, np.cumsum(sizes), strict=True)
            self._spans = {name: slice(end - size, end) for name, size, end in ends}
            self.equal = np.repeat([b.equal for b in self.blocks.values()], sizes).astype(bool)
        return parts[0] if len(parts) == 1 else flatten(parts)


def constraints_of(problem: Any, space: Space, differences: bool = False) -> Constraints:
    """Return a problem's constraints, less the signs that a space keeps.

    Args:
        problem: A Pymanopt problem, with or without constraints of its own.
        space: A space of its manifold.
        differences: Whether a constraint with no gradient gets one by differences, entry by entry.
    """

    def block(values: Any, gradients: Any, equal: bool) -> Block:
        def pull_back(point: Any, weights: Array) -> Any:
            try:
                return gradients(point, weights[None])[0]
            except NotImplementedError:
                if not differences:
                    raise
                return _difference(lambda x: weights @ values(x), point)

        return Block(values, pull_back, equal)

    blocks: dict[Any, Block] = {}
    if equal := equalities_of(problem):
        blocks["equalities"] = block(equal.equality_values, equal.equality_gradients, True)
    if bound := inequalities_of(problem):
        blocks["inequalities"] = block(bound.inequality_values, bound.inequality_gradients, False)
    for index, factor in enumerate(space.factors):
        if factor.nonnegative and not factor.clips:
            parts = partial(_heights, space, index), partial(_pull_heights, space, index)
            blocks["signs", index] = Block(*parts, norm=1.0 if factor.flat else None)
    return Constraints(space, blocks)


def on_factor(space: Space, point: Any, index: int, gradient: Array) -> Any:
    """Return the Euclidean gradient of a function of one factor alone."""
    parts = enumerate(space.parts(point))
    return space.join([gradient if i == index else tree_map(np.zeros_like, x) for i, x in parts])


def _heights(space: Space, index: int, point: Any) -> Array:
    return (space.parts(point)[index] / -space.factors[index].units).ravel()


def _pull_heights(space: Space, index: int, point: Any, weights: Array) -> Any:
    gradient = weights.reshape(space.parts(point)[index].shape) / -space.factors[index].units
    return on_factor(space, point, index, gradient)


def _difference(function: Callable[[Any], float], point: Any) -> Any:
    entries = flatten(point)
    step, here = 1e-7 * (np.abs(entries).max() or 1.0), function(point)
    gradient = np.zeros(entries.size)
    for index in range(entries.size):
        if not out_of_time():
            moved = entries + step * (np.arange(entries.size) == index)
            gradient[index] = (function(unflatten(moved, point)) - here) / step
    return unflatten(gradient, point)
