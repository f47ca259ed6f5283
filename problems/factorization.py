"""What the four factorization problems share."""

import abc
from typing import Any

import numpy as np
import pymanopt

from rmu.core.checks import Array, finite_array

from .constrained import ConstrainedProblem

_ROUNDED = 1e-6  # A point may be this far out, as one that was saved in float32 is.


class FactorizationProblem(ConstrainedProblem, abc.ABC):
    """A problem with hand-written derivatives, whose points stand for factors of some data."""

    cost_scale: float

    def __init__(self, manifold: Any, *, nonnegative: bool = True) -> None:
        numpy = pymanopt.function.numpy(manifold)
        super().__init__(
            manifold,
            numpy(self._value),
            nonnegative=nonnegative,
            gradient_split=getattr(self, "_split", None),
            euclidean_gradient=numpy(self._gradient),
            euclidean_hessian=numpy(self._hessian),
        )

    def factors(self, point: Array) -> tuple[Array, Array]:
        """Return (W, H) with data ≈ WH, in the data's own units.

        Raises:
            ValueError: If the point is not feasible.
        """
        return self._factors(self.check_feasible(point))

    def check_feasible(self, point: Any) -> Array:
        """Return a copy of a feasible point, or say why it is not one."""
        point = finite_array(point, "point", (1, 2))
        if point.shape != self.manifold.shape:
            raise ValueError(f"point must have shape {self.manifold.shape}, not {point.shape}")
        violation = self.constraint_violation(point)
        if violation > _ROUNDED:
            raise ValueError(
                f"point is infeasible: it breaks the constraints by {violation:.3g}. Pymanopt's "
                "own optimizers ignore constraints; wrap them in rmu.AugmentedLagrangian"
            )
        return np.maximum(point, 0) if self.nonnegative else point

    def __getstate__(self) -> dict[str, Any]:
        # Pymanopt wraps the functions in closures, which do not pickle; they are rebuilt instead.
        wrapped = ("_cost", "_original_cost", "_euclidean_", "_riemannian_", "preconditioner")
        return {name: item for name, item in vars(self).items() if not name.startswith(wrapped)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        FactorizationProblem.__init__(self, state["manifold"])
        self.__dict__.update(state)

    @abc.abstractmethod
    def _value(self, point: Array) -> float: ...

    @abc.abstractmethod
    def _gradient(self, point: Array) -> Array: ...

    def _hessian(self, point: Array, direction: Array) -> Array:
        """Difference the gradient, for a cost that has a Hessian only piecewise."""
        step = 1e-6 / (np.linalg.norm(direction) or 1.0)
        ahead, behind = point + step * direction, point - step * direction
        return (self._gradient(ahead) - self._gradient(behind)) / (2 * step)

    @abc.abstractmethod
    def _factors(self, point: Array) -> tuple[Array, Array]: ...


def parts(matrix: Array) -> tuple[Array, Array]:
    """Return the nonnegative M⁺ and M⁻ with M = M⁺ − M⁻."""
    return np.maximum(matrix, 0), np.maximum(-matrix, 0)


def gram_matrix(columns: Array, name: str) -> Array:
    """Return CᵀC, refusing units so extreme that it cannot be represented."""
    if not columns.any():
        raise ValueError(f"{name} is all zero")
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        gram = columns.T @ columns
    if not np.isfinite(gram).all() or np.diag(gram)[columns.any(axis=0)].min() < 1e-305:
        raise ValueError(f"{name} has values too large or too small to square; rescale it")
    return gram
