"""One pass over the data for each model: fit every sample, and sum what the basis needs.

Components are rows here, as in the estimators: W is `components.T`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmu.core.checks import Array

from .blocks import Block
from .gaps import is_scarce
from .kernels.reductions import chordal_sums
from .least_squares import Cone
from .samples import Samples
from .simplex import Simplex, Surface

_FUSED_RANK = 16  # Up to here the kernel sums the moments sooner than BLAS.


class Sums(NamedTuple):
    """A cost, and the G and B for which its gradient in the components is a multiple of GC − B.

    Where values are missing, each feature has a G of its own, along a first axis.
    """

    cost: float
    moments: Array
    pull: Array

    def steadied(self, components: Array, count: int) -> "Sums":
        """Shorten the step of a feature that few of `count` samples have. The gradient stays.

        The step of one that no sample has leads to zero.
        """
        if self.moments.ndim == 2:
            return self
        diagonals = np.diagonal(self.moments, axis1=1, axis2=2)
        drag = 0.1 * diagonals.max(axis=0) / count
        pull = self.pull + drag[:, None] * components * diagonals.any(axis=1)
        return Sums(self.cost, self.moments + np.diag(drag), pull)


def chordal_pass(
    samples: Samples, components: Array, solver: Callable[[Array], Cone] = Cone
) -> Sums:
    """Sum the mean of 1 − cos∠(xⱼ, Whⱼ), for components of length 1 or 0."""
    cone = solver(components)

    def sums(block: Block) -> Sums:
        block = cone.view(block)
        products = block.project(cone.components)
        coefficients = cone.solve(block, products)
        lengths = block.lengths
        if block.observed is not None:
            counted = ~is_scarce(block, len(products))
            lengths, coefficients = lengths * counted, coefficients * counted
        is_fused = len(products) <= _FUSED_RANK and block.observed is None
        moments = np.empty((len(products) * is_fused,) * 2)
        cost, has_strays = chordal_sums(products, coefficients, lengths[None], moments)
        if has_strays:
            products[_strays(block.project(cone.components), lengths, block.span.start)] = 1
        moments = moments if is_fused else block.moments(products, coefficients)
        return Sums(cost, moments, block.combine(products))

    cost, moments, pull = samples.sum(sums)
    return Sums(cost / samples.count, (moments + moments.mT) / 2, pull).steadied(
        components, samples.count
    )


def _strays(products: Array, lengths: Array, first: int) -> tuple[Array, Array]:
    """Return a component and a column for each sample that is at right angles to the cone.

    Such a sample has no coefficients and so no pull, yet gains from a step towards it. They take
    the components by turns, since an even pull would lead to a saddle.
    """
    columns = np.flatnonzero((products.max(axis=0) == 0) & (lengths > 0))
    turns = (np.arange(len(products))[:, None] - (first + columns)) % len(products)
    return np.where(products[:, columns] == 0, turns, np.inf).argmin(axis=0), columns


def cone_pass(samples: Samples, components: Array) -> Sums:
    """Sum ‖X − WH‖²/‖X‖² with H ≥ 0, for components of length 1 or 0."""
    cone, norm = Cone(components), samples.unit * np.sqrt(samples.count)
    # The best templates can be nearly dependent. A residual from their Gram matrix would then be
    # noise, which an optimizer finds and exploits, so it is measured in an orthonormal frame.
    frame, triangle = np.linalg.qr(components.T)

    def sums(block: Block) -> Sums:
        inside = block.project(frame.T)
        coefficients = cone.solve(block, triangle.T @ inside)
        fit, shares = triangle @ coefficients, (block.lengths / norm) ** 2
        misfits = np.maximum(1 - np.einsum("kj,kj->j", fit, 2 * inside - fit), 0)
        weighted = coefficients * shares
        return Sums(shares @ misfits, weighted @ coefficients.T, block.combine(weighted))

    return samples.sum(sums)


def simplex_pass(
    samples: Samples, components: Array, penalty: float, surface: Surface, turn: int | None = None
) -> Sums:
    """Sum wⱼ(¼‖yⱼ − Whⱼ‖² + λΣ√hⱼ) with each hⱼ on the simplex, in the samples' `unit`."""
    simplex, unit = Simplex(components, penalty, turn), samples.unit

    def sums(block: Block) -> Sums:
        cost, shares, weighted, sizes = _simplex_terms(block, simplex, penalty, surface, unit)
        return Sums(cost, block.moments(weighted, shares), block.combine(weighted * sizes))

    return samples.sum(sums).steadied(components, samples.count)


def simplex_cost(samples: Samples, components: Array, penalty: float, surface: Surface) -> float:
    """Return the cost of `simplex_pass` alone."""
    simplex, unit = Simplex(components, penalty), samples.unit
    return samples.sum(lambda block: _simplex_terms(block, simplex, penalty, surface, unit)[0])


def _simplex_terms(
    block: Block, simplex: Simplex, penalty: float, surface: Surface, unit: float
) -> tuple[float, Array, Array, Array]:
    """Return a block's cost, its shares without and with their weights, and its samples' sizes."""
    sizes, weights = surface.place(block, unit)
    shares, misfits = simplex.project(block, sizes)
    if block.observed is not None:
        weights = weights * ~is_scarce(block, len(shares))
    costs = misfits / 4 + penalty * np.sqrt(shares).sum(axis=0)
    return weights @ costs, shares, shares * weights, sizes
