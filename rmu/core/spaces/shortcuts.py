"""The projections and retractions of Pymanopt's manifolds, without its loops and spare products.

Each gives what Pymanopt's does, to rounding. A projection also takes a stack of vectors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymanopt import manifolds

from ..pymanopt_internals import retracts_by_polar_factor
from ..trees import Array

_FEW_COLUMNS = 4  # Up to this, arithmetic across a stack beats a LAPACK call for each matrix.
_NO_GEOMETRY = {"random_point", "dist", "log", "pair_mean"}  # No step depends on these.
_NEARLY_ORTHONORMAL = 0.01  # Of ‖AᴴA − I‖. Three steps then reach rounding, sooner than LAPACK.
_ONE_STEP = 1e-8  # Of the same: its square is rounding.


class Shortcuts(NamedTuple):
    """The map from a Euclidean gradient to a tangent vector, and the retraction."""

    project: Callable[[Array, Array], Array]
    retract: Callable[[Array, Array], Array]


def is_stock(manifold: Any, kind: type) -> bool:
    """Say whether a manifold is of one of Pymanopt's classes, with that class's geometry."""
    return isinstance(manifold, kind) and overridden(manifold, kind) <= _NO_GEOMETRY


def overridden(manifold: Any, kind: type) -> set[str]:
    """Return the names of the methods of a class that a manifold has replaced."""
    added = [manifold, *(base for base in type(manifold).__mro__ if base not in kind.__mro__)]
    names = (name for each in added for name in vars(each) if not name.startswith("__"))
    return {name for name in names if callable(getattr(kind, name, None))}


def shortcuts_for(manifold: Any) -> Shortcuts | None:
    """Return a manifold's shortcuts, if it has any."""
    factor = polar_factor if retracts_by_polar_factor(manifold) else q_factor
    grassmann = Shortcuts(lambda x, v: v - x @ (_adjoint(x) @ v), lambda x, v: polar_factor(x + v))
    group = Shortcuts(lambda x, v: _skew(_adjoint(x) @ v), lambda x, v: factor(x + x @ v))
    linear = Shortcuts(lambda x, v: v, np.add)
    table = {
        manifolds.Sphere: Shortcuts(_off_point, lambda x, v: _unit(x + v)),
        manifolds.Oblique: _unit_slices("...ij,...ij->...j", -2),
        manifolds.Elliptope: _unit_slices("...ij,...ij->...i", -1),
        manifolds.Stiefel: Shortcuts(_off_frame, lambda x, v: factor(x + v)),
        manifolds.Grassmann: grassmann,
        manifolds.ComplexGrassmann: grassmann,
        manifolds.SpecialOrthogonalGroup: group,
        manifolds.UnitaryGroup: group,
        manifolds.ComplexEuclidean: linear,
        manifolds.PSDFixedRank: linear,
        manifolds.PSDFixedRankComplex: linear,
    }
    return next((found for kind, found in table.items() if is_stock(manifold, kind)), None)


def q_factor(matrices: Array) -> Array:
    """Return the Q of A = QR, with R's diagonal positive. A's singular values must be near 1."""
    if matrices.ndim == 2 or matrices.shape[-1] > _FEW_COLUMNS:
        lower = np.linalg.cholesky(_adjoint(matrices) @ matrices)
        return _refined(q_factor, matrices @ _adjoint(np.linalg.inv(lower)), lower)
    columns = matrices.T.copy()  # Gram and Schmidt's process, on all the matrices at once.
    for index, column in enumerate(columns):
        for earlier in columns[:index]:
            column -= earlier * np.einsum("ik,ik->k", earlier.conj(), column)
        column /= np.sqrt(np.einsum("ik,ik->k", column.conj(), column).real)
    return columns.T.copy()


def polar_factor(matrices: Array) -> Array:
    """Return A(AᴴA)^(-1/2). After a short step, Newton and Schulz's iteration is quickest."""
    gram = _adjoint(matrices) @ matrices
    excess = gram - np.eye(size := gram.shape[-1])
    if (error := size * np.abs(excess).max()) < _NEARLY_ORTHONORMAL:
        nearer = matrices - matrices @ (excess * 0.5)
        return nearer if error < _ONE_STEP else polar_factor(nearer)
    squares, basis = np.linalg.eigh(gram)
    roots = np.sqrt(squares)[..., None, :]
    return _refined(polar_factor, matrices @ ((basis / roots) @ _adjoint(basis)), roots)


def _refined(factorize: Callable[[Array], Array], factor: Array, stretches: Array) -> Array:
    """Go once more after a long step, as AᴴA loses orthogonality by the square of the stretch."""
    return factorize(factor) if 10 < np.abs(stretches).max() < np.inf else factor


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def _skew(matrices: Array) -> Array:
    return (matrices - _adjoint(matrices)) * 0.5


def _unit(array: Array) -> Array:
    return array * np.vdot(array, array) ** -0.5


def _off_point(point: Array, vectors: Array) -> Array:
    if vectors.ndim == point.ndim:
        return vectors - np.vdot(point, vectors) * point
    return vectors - np.multiply.outer(vectors.reshape(len(vectors), -1) @ point.ravel(), point)


def _off_frame(point: Array, vectors: Array) -> Array:
    overlaps = point.mT @ vectors
    return vectors - point @ ((overlaps + overlaps.mT) * 0.5)


def _unit_slices(sums: str, axis: int) -> Shortcuts:
    index = (..., None) if axis == -1 else (..., None, slice(None))

    def retract(point: Array, vector: Array) -> Array:
        target = point + vector
        target *= 1 / np.sqrt(np.einsum(sums, target, target))[index]
        return target

    return Shortcuts(lambda x, v: v - x * np.einsum(sums, x, v)[index], retract)
