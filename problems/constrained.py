"""A Pymanopt problem that also states its constraints."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt import Problem

from rmu.core import optimality, restoration
from rmu.core.checks import Array
from rmu.core.functions import Constraint, ConstraintFunctions
from rmu.core.points import Signs, default_point, factors_of, keeps_signs, violation
from rmu.core.protocols import (
    HasCostScale,
    HasEqualities,
    HasInequalities,
    HasSigns,
    HasStart,
    general,
)


class ConstrainedProblem(Problem, HasSigns, HasEqualities, HasInequalities, HasStart, HasCostScale):
    """A cost on a manifold, with constraints that each of rmu's optimizers honours.

    Args:
        manifold: A Pymanopt manifold.
        cost: The cost, under one of Pymanopt's backend decorators.
        nonnegative: Whether every entry of a point must be at least zero. On a `Product`, this may
            be one flag for each factor.
        inequalities: A function, or a list of them, that must be at most zero. Each takes the
            cost's arguments and returns a number or an array. Write it for autograd or for the
            cost's back end, decorate it as a cost, or give a `(function, gradient)` pair.
        equalities: The same, for functions that must be zero. Their values may be complex.
        gradient_split: A function that returns nonnegative arrays (P, Q) with ∇f = P − Q.
            Without one, `RMU` makes its own from the gradient.
        **problem_options: As for Pymanopt's `Problem`, such as `euclidean_gradient`.
    """

    cost_scale: float | None = None

    def __init__(
        self,
        manifold: Any,
        cost: Any,
        *,
        nonnegative: bool | Sequence[bool] = False,
        inequalities: Constraint | Sequence[Constraint] | None = None,
        equalities: Constraint | Sequence[Constraint] | None = None,
        gradient_split: Callable[[Array], tuple[Array, Array]] | None = None,
        **problem_options: Any,
    ) -> None:
        super().__init__(manifold, cost, **problem_options)
        if gradient_split is not None and not callable(gradient_split):
            raise ValueError("gradient_split must be a function that returns (P, Q)")
        self.nonnegative = _checked_signs(manifold, nonnegative)
        self.gradient_split = gradient_split
        self._equalities = ConstraintFunctions("equalities", equalities, manifold, cost)
        self._inequalities = ConstraintFunctions("inequalities", inequalities, manifold, cost)
        self.has_equalities = bool(self._equalities)
        self.has_inequalities = bool(self._inequalities)

    def initial_point(self) -> Any:
        """Return the start that optimizers use when given none. It is the same at every call."""
        return self.restore(default_point(self.manifold, self.nonnegative))

    def constraint_violation(self, point: Any) -> float:
        """Return the most by which a point leaves the manifold or breaks a constraint."""
        return violation(self, point, self.nonnegative)

    @general
    def kkt_residual(self, point: Any) -> float:
        """Return how far a feasible point is from the first-order conditions.

        With constraints this is free of the units of the cost, the point and the constraints.
        Without any, it is Pymanopt's measure: the norm of the Riemannian gradient.
        """
        return optimality.kkt_residual(self, point)

    @general
    def restore(self, point: Any) -> Any:
        """Return a feasible point near a point of the manifold, or the nearest miss."""
        return restoration.restore(self, point)

    def equality_values(self, point: Any) -> Array:
        """Return the equalities' values, which are zero at a feasible point."""
        return self._equalities.values(point)

    def equality_gradients(self, point: Any, weights: Array) -> Sequence[Any]:
        """Return the Euclidean gradient of Σ wᵢhᵢ for each row w of `weights`."""
        return self._equalities.gradients(point, weights)

    def inequality_values(self, point: Any) -> Array:
        """Return the inequalities' values, which are at most zero at a feasible point."""
        return self._inequalities.values(point)

    def inequality_gradients(self, point: Any, weights: Array) -> Sequence[Any]:
        """Return the Euclidean gradient of Σ wᵢcᵢ for each row w of `weights`."""
        return self._inequalities.gradients(point, weights)


def _checked_signs(manifold: Any, nonnegative: Any) -> Signs:
    """Return one flag if all the factors agree, and otherwise one for each."""
    flags, count = np.asarray(nonnegative, object), len(factors_of(manifold, True))
    if flags.shape not in ((), (count,)) or any(map(np.ndim, flags.flat)):
        raise ValueError(
            f"nonnegative must be one flag, or one for each factor of a Product (here {count}), "
            "not a mask; state the signs of some entries as inequalities"
        )
    each = tuple(map(bool, flags.flat))
    signs = each if len(set(each)) > 1 else each[0]
    for factor, flag in factors_of(manifold, signs):
        if flag and not keeps_signs(factor):
            example = default_point(factor, False)
            if not isinstance(example, np.ndarray):
                raise ValueError(
                    f"nonnegative cannot apply to the factored points of '{factor}'; state the "
                    "signs of the matrix, as in inequalities=lambda u, s, vt: -(u * s) @ vt"
                )
            if np.iscomplexobj(example):
                raise ValueError(
                    f"nonnegative cannot apply to the complex points of '{factor}'; state the "
                    "signs of their real or imaginary parts as inequalities"
                )
    return signs
