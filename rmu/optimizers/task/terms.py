"""The sum Σ gᵢ(cᵢ(x)) that a space leaves to the rounds, with all the cᵢ as one vector c."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.functions import dense
from rmu.core.memo import LastCall
from rmu.core.spaces import PartitionSpace, Space
from rmu.core.spaces.riemannian import DIFFERENCE
from rmu.core.trees import flatten, is_finite, size_of, unflatten

from .form import REMEMBERED, Block, Form, NotFiniteError
from .row_lengths import PROBES, ambient, probed, shrunk

_DENSE_WORK = 4e6  # Rows² × entries: about a millisecond, and as long as a few plain steps.
_MOST_WORK = 2e9  # The same, at which a step with the rows takes a good part of a second.
_FEW_ROWS = 5  # So many cost less than a quasi-Newton memory does, at any size.
_MOST_PRODUCTS = 100  # Rows that are worth a product each, at every step, where no matrix is given.
_RENTED = 10  # Steps with the rows, whose work a run may first spend on steps without them.
_IMPLIED = 1e-12  # A row shorter than this is rounding: the manifold implies that constraint.
_FARTHEST = 10  # Sizes of the point. A row that vanishes, as ‖x‖²'s at 0, goes by its value.


class Terms:
    """Constraints, and after them nonsmooth terms, reached by values and Jacobian products.

    Args:
        form: The problem.
        space: The space, in whose form gradients are given. What it keeps is left out.
        point: Any point, for the sizes.
        extra: More constraints, by name.

    Attributes:
        blocks: By name, in the order of their values.
        count: The number of values that are constraints.
        equal: Which values must be zero.
        nonsmooth: The span of each nonsmooth term's values, and the term.
        has_matrix: Whether the user's constraints, if any, come with their Jacobian.
        are_few: Whether they are all constraints, and few enough for `rows` to be worth forming.
        break_even: The iterations after which steps should use those rows; ∞ if they cannot.
    """

    def __init__(
        self, form: Form, space: Space, point: Any, extra: dict[Any, Block] | None = None
    ) -> None:
        self.space, self._form = space, form
        self.blocks = form.constraints | _bounds(form, space, point) | (extra or {})
        self.blocks |= form.nonsmooth
        sizes = [len(block.values(point)) for block in self.blocks.values()]
        ends = zip(self.blocks, sizes, accumulate(sizes), strict=True)
        self._spans = {name: slice(end - size, end) for name, size, end in ends}
        self.equal = np.array([block.equal for block in self.blocks.values()], bool).repeat(sizes)
        self.nonsmooth = [(self._spans[name], block.term) for name, block in form.nonsmooth.items()]
        self.count = self.nonsmooth[0][0].start if self.nonsmooth else len(self.equal)
        self.has_matrix = not form.constraints or form.jacobian(point) is not None
        self._stated = sum(sizes[: len(form.constraints)])
        self._least_excess = np.where(self.equal, -np.inf, 0.0)
        self._floor = np.where(self.equal, 0.0, -np.inf)
        work = _dense_work(space, point, self.count) if self and not self.nonsmooth else np.inf
        products = 0 if self.has_matrix or self.count <= _MOST_PRODUCTS else self.count
        self.are_few = work <= _DENSE_WORK
        self.break_even = _RENTED * (products + (0 if self.are_few else work / _DENSE_WORK))
        self.rows = LastCall(self._rows, REMEMBERED)

    def __bool__(self) -> bool:
        return len(self.equal) > 0

    def values(self, point: Any) -> Array:
        parts = [block.values(point) for block in self.blocks.values()]
        return parts[0] if len(parts) == 1 else flatten(parts)

    def adopt_rows(self) -> None:
        """Work with the Jacobian's rows from now on, as a run that has been slow without them."""
        self.are_few, self.break_even = True, 0

    def check(self, start: Any) -> None:
        if not is_finite(self.values(start)):
            raise NotFiniteError("a constraint is NaN or infinite")

    def split(self, vector: Array) -> dict[Any, Array]:
        """Return each block's part of a vector with an entry for each value."""
        return {name: vector[span] for name, span in self._spans.items()}

    def join(self, parts: dict[Any, Array]) -> Array:
        """Undo `split`, which may have been that of other terms. A missing part is zero."""
        zeros = self.split(np.zeros(len(self.equal)))
        return flatten([parts.get(name, zero) for name, zero in zeros.items()])

    # g, given the values.

    def prox(self, values: Array, steps: Array) -> Array:
        """Return the z that minimises g(z) + Σ(z − c)²/(2·step)."""
        nearest = np.maximum(np.minimum(values, 0), self._floor)
        for span, term in self.nonsmooth:
            step = steps[span] if term.separable else steps[span.start]
            nearest[span] = term.prox(values[span], step)
        return nearest

    def cost(self, values: Array) -> float:
        """Return the sum of the nonsmooth terms."""
        return sum(term.cost(values[span]) for span, term in self.nonsmooth)

    def excess(self, values: Array) -> Array:
        """Return the part of the values that is infeasible."""
        excess = np.maximum(values, self._least_excess)
        for span, term in self.nonsmooth:
            excess[span] = term.excess(values[span])
        return excess

    # The Jacobian J of c.

    def pull(self, point: Any, weights: Array | None) -> Any:
        """Return the Euclidean gradient Jᵀw, or None if there are no weights."""
        if weights is None or not weights.any():
            return None
        return unflatten(self._pull_back(point, weights[None])[0], point)

    def gradient(self, point: Any, weights: Array) -> Any:
        """Return the same in the space's form."""
        pull = self.pull(point, weights)
        return self.space.zero(point) if pull is None else self.space.gradient(point, pull)

    def slopes(self, point: Any) -> Callable[[Any], Array]:
        """Return the map from a direction d to Jd. Only without a matrix does it difference c."""
        space, step = self.space, DIFFERENCE * self.space.extent(point)
        if self.are_few and self.has_matrix:
            return lambda direction: self.rows(point) @ flatten(direction)
        matrix, origin = self._form.jacobian(point), flatten(point)
        others = list(self.blocks.values())[0 if matrix is None else len(self._form.constraints) :]

        def values(x: Any) -> Array:
            linear = [] if matrix is None else [matrix @ (flatten(x) - origin)]
            return flatten(linear + [block.values(x) for block in others])

        here = values(space.curve(point, space.zero(point)))

        def along(direction: Any) -> Array:
            if not (length := space.norm(point, direction)) > 0:
                return 0 * here
            ahead = values(space.curve(point, direction * (step / length)))
            return np.nan_to_num((ahead - here) * (length / step), posinf=0, neginf=0)

        return along

    def norms(self, point: Any) -> Array:
        space, squares = self.space, np.zeros(len(self.equal))
        known = {name: self._known_norms(block, point) for name, block in self.blocks.items()}
        if self.are_few or (space.dots and not space.columns and len(squares) <= PROBES):
            squares = np.square(self.rows(point)) @ metric_of(space, point)
        elif any(norms is None for norms in known.values()):
            squares = probed(space, point, self.slopes(point))
            model = np.ones(len(squares))
            if space.flat and (matrix := self._form.jacobian(point)) is not None:
                model[: self._stated] = ambient(matrix, metric_of(space, point))
            squares = flatten([shrunk(squares[span], model[span]) for span in self._spans.values()])
        for name, norms in known.items():
            if norms is not None:
                squares[self._spans[name]] = np.square(norms)
        by_value = np.abs(self.values(point)) / (_FARTHEST * space.extent(point))
        squares = np.fmax(squares, by_value**2)
        for span, term in self.nonsmooth:
            if not (term.separable and term.entries):
                squares[span] = squares[span].mean()
        return np.where(squares > _IMPLIED**2, np.sqrt(squares), 1.0)

    def _known_norms(self, block: Block, point: Any) -> Any:
        if block.term is not None and block.term.entries and self.space.flat:
            return metric_of(self.space, point)[block.term.entries] ** 0.5
        return None if block.norms is None else block.norms()

    def _rows(self, point: Any) -> Array:
        """Return J, with each row a flat gradient in the space's form."""
        count = len(self.equal)
        if self.has_matrix and self._stated == count:
            rows = self._checked(dense(self._form.jacobian(point)))
        else:
            rows = self._pull_back(point, np.eye(count))
        return self.space.gradient_rows(point, rows)

    def _pull_back(self, point: Any, weights: Array) -> Array:
        matrix = self._form.jacobian(point) if self.are_few else None
        total = 0.0 if matrix is None else weights[:, : self._stated] @ dense(matrix)
        for name, span in self._spans.items():
            if matrix is None or span.start >= self._stated:
                if (rows := weights[:, span].any(axis=1)).all():
                    total = total + self.blocks[name].pull_back(point, weights[:, span])
                elif rows.any():
                    total = total + np.zeros((len(weights), size_of(point)))
                    total[rows] += self.blocks[name].pull_back(point, weights[rows, span])
        return self._checked(total)

    def _checked(self, gradients: Any) -> Array:
        if not is_finite(gradients):
            self._form.counts.failures += 1
            raise NotFiniteError("the gradient of a constraint is NaN or infinite")
        return gradients


def metric_of(space: Space, point: Any) -> Array:
    """Return the square of each flat entry's unit, by which a gradient becomes a direction."""
    zero = space.zero(point)
    return flatten(space.dual(point, unflatten(np.ones(size_of(zero)), zero)))


def _dense_work(space: Space, point: Any, count: int) -> float:
    """Return the work of a step that uses some rows, and one for each bounded entry; or ∞."""
    if space.columns or not space.dots or any(isinstance(f, PartitionSpace) for f in space.factors):
        return np.inf
    lower, upper = map(flatten, space.limits(point))
    count += int(np.count_nonzero(np.isfinite(lower) | np.isfinite(upper)))
    work = count**2 * lower.size * (count > _FEW_ROWS)
    if work > _DENSE_WORK:
        work += count**3  # Factoring their Gram matrix now counts too.
    return work if work <= _MOST_WORK else np.inf


def _bounds(form: Form, space: Space, point: Any) -> dict[Any, Block]:
    """Return as inequalities the signs and bounds that the space's moves do not keep."""
    blocks, parts, end = {}, space.parts(point), 0
    for index, (factor, box, part) in enumerate(zip(space.factors, form.boxes, parts, strict=True)):
        start, end = end, end + size_of(part)
        sides = {}
        if factor.nonnegative and not factor.clips:
            sides["signs"] = -1.0, np.zeros(part.size)
        if box and not (factor.entrywise and factor.clips):
            sides |= {"lower": (-1.0, box[0].ravel()), "upper": (1.0, box[1].ravel())}
        for name, (sign, side) in sides.items():
            if len(finite := np.flatnonzero(np.isfinite(side))):
                blocks[name, index] = _side(factor, part.shape, start, finite, sign, side[finite])
    return blocks


def _side(
    factor: Space, shape: tuple[int, ...], start: int, finite: Array, sign: float, side: Array
) -> Block:
    """Return the constraints sign·(x − side) ≤ 0 on some of a factor's entries."""
    whole = len(finite) == np.prod(shape)
    entries = slice(start, start + len(finite)) if whole else start + finite

    def pull_back(point: Any, weights: Array) -> Array:
        spread = np.zeros((len(weights), size_of(point)))
        spread[:, entries] = sign * weights
        return spread

    def norms() -> Array:
        return np.broadcast_to(factor.units, shape).ravel()[finite]

    return Block(
        lambda point: sign * (flatten(point)[entries] - side),
        pull_back,
        norms=norms if factor.flat else None,
    )
