"""The simplex of least volume around a pilot's samples, as a start.

Only the few samples outside a face hold it in place, while an alternating step is as short as if
all of them did. So this takes Newton steps, in as few variables as will do.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rmu.core.checks import Array
from rmu.core.memo import LastCall
from rmu.engine.least_squares import unit_components
from rmu.engine.passes import Sums
from rmu.engine.samples import Samples
from rmu.engine.simplex import FaceSearch
from rmu.models.base.tracking import Run, Tracker

from .descent import SimplexCost, Volume

_SIGN_WEIGHT = 0.01  # A negative entry costs what a misfit in this share of the samples would.
_NEWTON_RANK = 16  # The Hessian has r⁴ entries. Above this rank, quasi-Newton steps cost less.
_FIRST_WEIGHT = 1e-3  # Of the volume, over the samples' least spread: its pull is then mild.
_FAINT = 0.02  # A sample with this share of the typical weight has seven times the noise.
_EASING = 10  # Each stage divides the volume's weight by this.


def smallest_simplex(
    pilot: Samples, cost: SimplexCost, axes: Array, start: Array, tracker: Tracker
) -> Run:
    """Minimise a cost without its penalty, within the span of some orthonormal rows.

    With little noise the faces are nearly hard walls, along which steps creep, and end wherever
    rounding leads. So the volume's weight comes down in stages, as a barrier's does.
    """
    enclosure, corners, volume = Enclosure(pilot, cost, axes), start @ axes.T, cost.volume
    excess = _FIRST_WEIGHT * enclosure.variances[: max(len(start) - 1, 1)].min() / volume.weight
    stages = int(np.log(max(excess, 1)) / np.log(_EASING)) if len(start) <= _NEWTON_RANK else 0
    for factor in _EASING ** np.arange(stages, -1, -1.0):
        enclosure.volume = Volume(volume.weight * factor, volume.blur * factor)
        corners, value = _minimise(enclosure, corners, tracker, 1e-7 if factor == 1 else 1e-2)
    return Run(np.maximum(corners @ axes, 0), [value])


class Enclosure:
    """The misfit of some corners to a pilot, with their volume, anchors and negative entries.

    Corners are rows of coordinates along `axes`.

    Attributes:
        volume: The volume's term.
        variances: Those of the samples about their mean, falling.
        turns: Their axes, as rows.
        count: The number of samples.
    """

    def __init__(self, pilot: Samples, cost: SimplexCost, axes: Array) -> None:
        placed = pilot.map(lambda block: cost.surface.place(block, pilot.unit))
        sizes, weights = (np.concatenate(parts) for parts in zip(*placed, strict=True))
        points, weights = (pilot.products(axes) * sizes)[:, weights > 0], weights[weights > 0]
        self._center = points @ weights / weights.sum()
        self._points, self._weights, self._axes = points - self._center[:, None], weights, axes
        variances, turns = np.linalg.eigh((self._points * weights) @ self._points.T / weights.sum())
        self.variances, self.turns = np.maximum(variances[::-1], 0), turns.T[::-1]
        self.volume, self.count, self._anchors = cost.volume, pilot.count, cost.anchors
        if len(held := cost.anchors.directions):
            self._anchors = replace(cost.anchors, directions=unit_components(held @ axes.T)[0])
        self._supports = np.empty((0, 0), bool)

    def shares(self, corners: Array) -> Array:
        """Return each sample's nearest point in the simplex, as a column of shares."""
        edges = corners - self._center
        if len(self._supports) != len(corners):
            self._supports = np.ones((len(corners), len(self._weights)), bool)
        size = np.square(edges).sum(axis=1).max() + self.volume.weight
        search = FaceSearch(edges @ edges.T / size, 0)
        return search.solve(edges @ self._points / size, self._supports)

    def signed(self, corners: Array) -> Array:
        """Return the barycentric coordinates of the samples that are not faint, one a row."""
        typical = np.average(self._weights, weights=self._weights)
        points = self._points[:, self._weights > _FAINT * typical].T + self._center
        others = (points - corners[0]) @ np.linalg.pinv(corners[1:] - corners[0])
        return np.column_stack([1 - others.sum(axis=1), others])

    def value_and_gradient(self, corners: Array, shares: Array) -> tuple[float, Array]:
        edges, negative = corners - self._center, np.minimum(corners @ self._axes, 0)
        misfit = self._weights @ np.square(self._points - edges.T @ shares).sum(axis=0) / 4
        weighted, sign_weight = shares * self._weights, _SIGN_WEIGHT * self.count
        sums = Sums(misfit, weighted @ shares.T, weighted @ self._points.T)
        sums = self.volume.add_to(sums, edges, self.count)
        strain = self._anchors.strain(corners)
        stiffness = self._anchors.weight * self.count
        value = (sign_weight * np.square(negative).sum() + stiffness * np.square(strain).sum()) / 4
        forces = sign_weight * negative @ self._axes.T + stiffness * strain
        return sums.cost + value, (sums.moments @ edges - sums.pull + forces) / 2

    def hessian(self, corners: Array, shares: Array) -> Array:
        """Return the second derivatives, of shape (r, axes, r, axes), as the shares follow."""
        edges, (rank, size) = corners - self._center, corners.shape
        outside = ~shares.all(axis=0) | (size >= rank)
        codes = (2 ** np.arange(rank)) @ (shares[:, outside] > 0)
        order = np.flatnonzero(outside)[np.argsort(codes, kind="stable")]
        firsts = np.flatnonzero(np.diff(np.sort(codes), prepend=-1))
        h, weights = shares[:, order].T, self._weights[order, None]
        errors = h @ edges - self._points.T[order]
        both = np.hstack([h, errors]) * np.sqrt(weights)
        moments = np.array([part.T @ part for part in np.split(both, firsts[1:])])[: len(firsts)]
        hh, he, ee = moments[:, :rank, :rank], moments[:, :rank, rank:], moments[:, rank:, rank:]
        # On each face, a change in the slopes moves the shares by this inverse of the Gram matrix.
        members = 1.0 * (h[firsts] > 0)
        centring = members[:, None] * (
            np.eye(rank) - members[..., None] / members.sum(1)[:, None, None]
        )
        gram = edges @ edges.T
        ridge = 1e-12 * np.trace(gram) + 1e-6 * self.volume.weight
        inverse = centring @ np.linalg.solve(
            centring @ gram @ centring + ridge * np.eye(rank), centring
        )
        dual = inverse @ edges
        crossed = np.tensordot(dual, he, (0, 0)).transpose(0, 3, 2, 1)
        total = _paired(hh, np.eye(size) - edges.T @ dual) - _paired(inverse, ee)
        total -= crossed + crossed.transpose(2, 3, 0, 1)
        total += self.volume.curvature(corners, self.count)
        for k, negative in enumerate(corners @ self._axes < 0):
            signed = self._axes[:, negative]
            total[k, :, k] += _SIGN_WEIGHT * self.count * signed @ signed.T
        for k, ray in enumerate(self._anchors.directions):
            total[k, :, k] += (
                self._anchors.weight * self.count * (np.eye(size) - np.outer(ray, ray))
            )
        return total / 2


def _paired(left: Array, right: Array) -> Array:
    """Return Σ left[f, k, l]·right[f, a, b] over f, in the order k, a, l, b."""
    return np.tensordot(left, right, (0, 0)).transpose(0, 2, 1, 3)


def _minimise(
    enclosure: Enclosure, corners: Array, tracker: Tracker, tolerance: float
) -> tuple[Array, float]:
    """Return the best corners near some, and their cost in units of the volume's weight."""
    # In units of the samples' spread, a step means as much along each axis.
    spread = enclosure.turns * np.sqrt(enclosure.variances + enclosure.volume.weight)[:, None]
    scale = enclosure.volume.weight * enclosure.count

    @LastCall
    def at(step: Array) -> tuple[Array, Array]:
        moved = corners + step.reshape(corners.shape) @ spread
        return moved, enclosure.shares(moved)

    def value_and_gradient(step: Array) -> tuple[float, Array]:
        value, gradient = enclosure.value_and_gradient(*at(step))
        return value / scale, (gradient @ spread.T).ravel() / scale

    def hessian(step: Array) -> Array:
        whole = np.kron(np.eye(len(corners)), spread)
        return whole @ enclosure.hessian(*at(step)).reshape(len(step), -1) @ whole.T / scale

    def watch_the_clock(_: Any) -> None:
        if tracker.must_end:
            raise StopIteration

    method: dict[str, Any] = (
        {"method": "trust-exact", "hess": hessian, "options": {"gtol": tolerance, "maxiter": 200}}
        if len(corners) <= _NEWTON_RANK
        else {"method": "L-BFGS-B", "options": {"maxcor": 30, "maxfun": 400, "ftol": 1e-9}}
    )
    start = np.zeros(corners.size)
    found = minimize(value_and_gradient, start, jac=True, callback=watch_the_clock, **method)
    return at(found.x)[0], float(found.fun)
