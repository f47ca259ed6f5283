"""A proximal map within a tangent space of {XᵀX = I}, by a semismooth Newton method on its dual."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymanopt.manifolds import Oblique, Sphere, Stiefel

from rmu.core.checks import EPSILON, Array
from rmu.core.nonsmooth import GroupL1
from rmu.core.points import FEASIBLE, example_point, keeps_signs
from rmu.core.protocols import HasNormal, offered
from rmu.core.spaces.riemannian import DIFFERENCE

Map = Callable[[Array], Array]

_MOST_STEPS = 30  # Of Newton's. From the last multipliers, one or two are usual.
_MOST_PRODUCTS = 50
_DAMPING = 0.1  # The most that is added to the dual's curvature, which lies between 0 and 1.
_INEXACT = 0.5  # The share of a move's gain that may be lost: what the line search does not ask.
_ON_MANIFOLD = 1e-12  # The defect that is aimed at, in a point that is returned with its zeros.
_FORCING = 0.1  # The share of the error that conjugate gradients may leave.


@dataclass(frozen=True)
class Frames:
    """Orthonormal columns or, if not `orthogonal`, unit vectors along an axis or over all."""

    orthogonal: bool
    axis: int | None = None

    def gram(self, point: Array, vector: Array) -> Array:
        """Return sym(XᵀV), which is zero just if V is tangent."""
        if not self.orthogonal:
            return (point * vector).sum(axis=self.axis, keepdims=True)
        overlaps = point.mT @ vector
        return (overlaps + overlaps.mT) * 0.5

    def normal(self, point: Array, multipliers: Array) -> Array:
        """Return XΛ."""
        return point @ multipliers if self.orthogonal else point * multipliers

    def correction(self, point: Array, slope: Map, diagonal: Any, error: Array) -> Array:
        """Solve sym(XᵀD(XΛ)) = −E, damped, by conjugate gradients. D is a prox's derivative."""
        damping = min(_DAMPING, size := float(np.linalg.norm(error)))
        scales = self.gram(point * point, diagonal) + damping
        solution, direction, residual, square = 0 * error, 0 * error, -error, np.inf
        for _ in range(_MOST_PRODUCTS):
            square, before = float(np.vdot(residual, scaled := residual / scales)), square
            direction = scaled + direction * (square / before)
            product = self.gram(point, slope(self.normal(point, direction))) + damping * direction
            if not (curvature := np.vdot(direction, product)) > 0:
                break
            solution = solution + direction * (square / curvature)
            residual = residual - product * (square / curvature)
            if np.linalg.norm(residual) <= _FORCING * size:
                break
        return solution

    def defect(self, point: Array) -> Array:
        """Return XᵀX − I."""
        return self.gram(point, point) - (np.eye(point.shape[-1]) if self.orthogonal else 1.0)

    def on_support(self, point: Array) -> Array | None:
        """Return a nearby point of the manifold with the same zeros, if Newton's steps find one."""
        support = 1.0 * (point != 0)
        for _ in range(_MOST_STEPS):
            if np.abs(defect := self.defect(point)).max() <= _ON_MANIFOLD:
                return point
            change = self.correction(point, support.__mul__, support, defect / 2)
            point = point + support * self.normal(point, change)
        # Columns that barely overlap make the equations singular, and the last digits slow.
        return point if np.abs(self.defect(point)).max() <= FEASIBLE else None


def frames_of(manifold: Any) -> Frames | None:
    """Return the frames that a manifold is, if it is such."""
    if isinstance(manifold, Stiefel | Sphere | Oblique):
        return Frames(isinstance(manifold, Stiefel), 0 if isinstance(manifold, Oblique) else None)
    if quadric := offered(manifold, HasNormal):
        point = example_point(manifold)
        if keeps_signs(manifold) and np.array_equal(quadric.normal(point), point):
            return Frames(False, quadric.constraint_axis)
    return None


class ProximalStep(NamedTuple):
    """The solution Z = X + V, the term's subgradient there, and the tangent space's multipliers."""

    target: Array
    subgradient: Array
    multipliers: Array


def tangent_prox(
    frames: Frames, point: Array, gradient: Array, term: Any, step: float, guess: Array
) -> ProximalStep:
    """Minimise ⟨∇f, V⟩ + ‖V‖²/2t + g(X + V) over tangent V, from a guess at the multipliers.

    The solution is Z = prox(X − t∇f + XΛ), at the root Λ of E = sym(XᵀV), the dual's gradient.
    """
    centre, multipliers = point - step * gradient, guess * step

    def at(multipliers: Array) -> tuple[Array, Array, Array]:
        target = term.prox(shifted := centre + frames.normal(point, multipliers), step)
        return shifted, target, frames.gram(point, target - point)

    shifted, target, error = at(multipliers)
    for _ in range(_MOST_STEPS):
        # A retraction undoes E, at a loss of ‖E‖·‖step·∂g‖, while the move gains its own square.
        size, move, pull = map(np.linalg.norm, (error, target - point, shifted - target))
        rounding = 4 * EPSILON * np.linalg.norm(shifted)
        if size <= rounding or size * max(pull, move) <= _INEXACT * move**2:
            break
        change = frames.correction(point, *_derivative(term, shifted, target, step), error)
        for _ in range(_MOST_STEPS):
            shifted, target, error = at(multipliers + change)
            if np.vdot(error, change) <= 0 or np.linalg.norm(error) <= size / 2:
                break
            change = change / 2
        multipliers = multipliers + change
    return ProximalStep(target, (shifted - target) / step, multipliers / step)


def _derivative(term: Any, values: Array, image: Array, step: float) -> tuple[Map, Array]:
    """Return the product with a generalised Jacobian of a term's prox, and about its diagonal."""
    if not isinstance(term, GroupL1):

        def difference(vector: Array) -> Array:
            amount = DIFFERENCE * np.linalg.norm(values) / (np.linalg.norm(vector) or 1.0)
            return (term.prox(values + amount * vector, step) - image) / amount

        return difference, np.ones(values.shape)
    if np.shape(moduli := term.moduli(values)) == values.shape:
        support = 1.0 * (image != 0)
        return support.__mul__, support
    moduli = term.spread(np.where(moduli > 0, moduli, 1))
    kept = term.spread(term.moduli(image)) / moduli
    axes = values * (np.sqrt(np.abs(1 - kept)) * (kept > 0) / moduli)
    return (
        lambda vector: kept * vector + axes * (axes * vector).sum(axis=term.axis, keepdims=True),
        kept + axes**2,
    )
