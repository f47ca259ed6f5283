"""A problem, read once: minimise f(x) + Σ gᵢ(cᵢ(x)) over a manifold, within signs and bounds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from rmu.core import pymanopt_internals as internals
from rmu.core.autodiff import hessian_product, tracer
from rmu.core.checks import Array
from rmu.core.clock import out_of_time
from rmu.core.functions import real_part
from rmu.core.memo import LastCall
from rmu.core.points import Signs, boxes_of, equalities_of, inequalities_of, terms_of
from rmu.core.protocols import (
    HasColumnCosts,
    HasCostScale,
    HasGap,
    HasJacobian,
    HasNormal,
    HasResidual,
    HasRestoration,
    offered,
    specially,
)
from rmu.core.spaces import Space
from rmu.core.spaces.riemannian import DIFFERENCE
from rmu.core.trees import copied, dot, flatten, is_finite, leaves, regroup, tree_map, unflatten

from .precision import Precision

REMEMBERED = 3  # Points: an iterate, its restored twin, and a probe beside that.


class NotFiniteError(ArithmeticError):
    """A gradient is NaN or infinite, or the cost is at a point that cannot be given up."""


@dataclass
class Counts:
    """A run's evaluations so far. `failures` are those that gave no number."""

    costs: int = 0
    gradients: int = 0
    constraints: int = 0
    products: int = 0
    failures: int = 0


@dataclass(frozen=True)
class Block:
    """One cᵢ, with its gᵢ: a nonsmooth `term`, or else the constraint c ≤ 0 or, if `equal`, c = 0.

    Attributes:
        values: c at a point, as one real vector.
        pull_back: The flat Euclidean gradient of ⟨w, c⟩, for a point and each row w of a matrix.
        norms: Gives the length of each value's gradient, if that is known.
        precision: That of the values.
    """

    values: Callable[[Any], Array]
    pull_back: Callable[[Any, Array], Array]
    equal: bool = False
    term: Any = None
    norms: Callable[[], Any] | None = None
    precision: Precision = field(default_factory=Precision)


class Form:
    """What a problem offers. Its functions are counted, checked, remembered, and given copies.

    Args:
        problem: A Pymanopt problem, with or without constraints and terms.
        signs: Whether it is nonnegative, or each factor.
        differences: Whether a constraint with no gradient gets one by differences, entry by entry.

    Attributes:
        cost: f, which is ∞ outside its domain.
        column_costs: Its share for each of some independent columns, or None.
        constraints: The blocks "equalities" and "inequalities", if there are any.
        nonsmooth: A block for each term.
        jacobian: Gives the matrix of `constraints`, or None if the user gave none.
        precision: That of the cost.
    """

    def __init__(self, problem: Any, signs: Signs, differences: bool = False) -> None:
        self.problem, self.manifold, self.signs = problem, problem.manifold, signs
        self.boxes, self.counts, self._differences = boxes_of(problem), Counts(), differences
        self._smooth = smooth = problem.smooth if terms_of(problem) else problem
        self.preconditioner = internals.preconditioner_of(problem)
        self.cost_scale = known.cost_scale if (known := offered(problem, HasCostScale)) else None
        self.own_residual = own.kkt_residual if (own := specially(problem, HasResidual)) else None
        self.own_gap = gap.optimality_gap if (gap := offered(problem, HasGap)) else None
        self.own_restore = way.restore if (way := specially(problem, HasRestoration)) else None

        self.constraints: dict[Any, Block] = {}
        if equal := equalities_of(problem):
            block = self._block(equal.equality_values, equal.equality_gradients, equal=True)
            self.constraints["equalities"] = block
        if bound := inequalities_of(problem):
            block = self._block(bound.inequality_values, bound.inequality_gradients)
            self.constraints["inequalities"] = block
        self.nonsmooth = {
            ("terms", index): self._block(term.values, term.pull_back, term=term)
            for index, term in enumerate(terms_of(problem))
        }
        self._has_jacobian = bool(offered(problem, HasJacobian)) and bool(self.constraints)
        self.jacobian = LastCall(self._jacobian, REMEMBERED)

        self._prefers_euclidean = internals.is_inherited(
            smooth, "riemannian_gradient"
        ) and not internals.written(smooth, "riemannian_gradient")
        self.has_gradient = has_gradient(problem)
        self._written = _automatic(smooth)
        self._trace = tracer(*self._written) if self._written else None
        # Only autograd's trace costs much beside a plain call; JAX's is what gets compiled.
        self._always_traces = bool(self._written) and self._written[1] != "autograd"
        self._untraced, self.precision = REMEMBERED, Precision()
        self._product: Any = None
        self._traced = LastCall(self._one_pass)
        self.cost = LastCall(self._cost, REMEMBERED)
        by_column = offered(problem, HasColumnCosts)
        self.column_costs = LastCall(self._column_costs) if by_column else None
        self.euclidean_gradient = LastCall(self._euclidean_gradient, REMEMBERED)
        self._riemannian_gradient = LastCall(self._counted("riemannian_gradient"), REMEMBERED)

    def single_constraints(self) -> list[str]:
        """Return the kinds of constraint that are computed in float32."""
        return [name for name, block in self.constraints.items() if block.precision.is_single]

    def gradient(self, space: Space, point: Any, pull: Any = None) -> Any:
        """Return the gradient of f in a space's form, with a Euclidean gradient `pull` added."""
        if self._prefers_euclidean or space.wants_euclidean:
            try:
                total = self.euclidean_gradient(point)
            except NotImplementedError:
                if any(f.wants_euclidean and offered(f.manifold, HasNormal) for f in space.factors):
                    raise  # Elsewhere the Riemannian gradient serves as well.
            else:
                return space.gradient(point, total if pull is None else _sum(pull, total))
        gradient = space.adopt(point, self._riemannian_gradient(point))
        return gradient if pull is None else gradient + space.gradient(point, pull)

    def radial_slope(self, point: Any) -> float:
        """Return |⟨∇f, x⟩|, or zero with no Euclidean gradient."""
        if not self._prefers_euclidean:
            return 0.0
        return abs(float(dot(flatten(self.euclidean_gradient(point)), flatten(point))))

    def least_slope(self, point: Any) -> float:
        """Return the least nonzero |∂f/∂xᵢ|, or ∞ with no Euclidean gradient."""
        slopes = np.abs(flatten(self.euclidean_gradient(point) if self._prefers_euclidean else []))
        return float(slopes.min(initial=np.inf, where=slopes > 0))

    def hessian(
        self, space: Space, point: Any, pull: Callable[[Any], Any]
    ) -> Callable[[Any], Any] | None:
        """Return the product with the Hessian of f and of what has the gradient `pull`, or None.

        That of f is the problem's own. The manifold's curvature and the pull's are differences.
        """
        smooth, parts = self._smooth, space.parts(point)
        convert: Callable[[Any, Any], Any]
        if internals.written(smooth, "riemannian_hessian"):
            name, convert, fixed = "riemannian_hessian", space.adopt, tree_map(np.zeros_like, point)
        elif has_hessian(smooth) and all(isinstance(part, np.ndarray) for part in parts):
            name, convert = "euclidean_hessian", space.gradient
            fixed = self.euclidean_gradient(point)
        else:
            return None

        def frozen(x: Any) -> Any:
            return space.gradient(x, fixed if (extra := pull(x)) is None else _sum(extra, fixed))

        here, evaluate = frozen(point), self._counted(name)
        # Pymanopt's Product forgets to embed its vector.
        embeds = name == "euclidean_hessian" and isinstance(self.manifold, Product)
        if self._always_traces and self._trace and not internals.written(smooth, name):
            evaluate, embeds = self._automatic_hessian, True

        def product(direction: Any) -> Any:
            vector = space.lift(point, direction)
            if embeds:
                groups = zip(space.factors, parts, space.parts(vector), strict=True)
                vector = space.join([f.manifold.embedding(x, v) for f, x, v in groups])
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # If f is linear.
                own = convert(point, evaluate(point, vector))
            return own + space.bend(frozen, point, here, direction)

        return product

    def _cost(self, point: Any) -> Any:
        """Keep the trace too, if gradients have lately been asked for."""
        self._untraced += 1
        if self._trace is None or (self._untraced > REMEMBERED and not self._always_traces):
            value = self._evaluate(self._smooth.cost, point)
        else:
            value = self._evaluate(lambda x: self._traced(x)[0][0], point)
        if not isinstance(value, float):
            value = real_part(np.asarray(value), "the cost must be a real number, not complex")
            value = value.reshape(())[()]
        if not -np.inf < value < np.inf:
            self.counts.failures += 1
            return np.float64(np.inf)
        self.precision.note(value)
        return np.float64(value)

    def _column_costs(self, point: Array) -> Array:
        self.counts.costs += 1
        costs = self.problem.column_costs(point.copy())
        self.counts.failures += not is_finite(costs)
        return np.where(np.isfinite(costs), costs, np.inf)

    def _evaluate(self, cost: Callable[[Any], Any], point: Any) -> Any:
        if not is_finite(point):
            return np.nan
        self.counts.costs += 1
        try:
            return cost(copied(point))
        except (ArithmeticError, np.linalg.LinAlgError):
            if self.counts.costs == 1:
                raise
            return np.nan

    def _one_pass(self, point: Any) -> Any:
        return self._trace(*leaves(copied(point)))  # type: ignore[misc]

    def _euclidean_gradient(self, point: Any) -> Any:
        if self._trace is None:
            gradient = self._smooth.euclidean_gradient(copied(point))
        else:
            gradient, self._untraced = regroup(self._traced(point)[1]([np.ones(())]), point), 0
        if not self.counts.gradients:
            _check_shapes(gradient, point)
        return self._checked(gradient)

    def _automatic_hessian(self, point: Any, vector: Any) -> Any:
        """Pymanopt's own is not compiled under JAX, and fails on a linear cost under PyTorch."""
        self._product = self._product or hessian_product(*self._written)
        return self._checked(regroup(leaves(self._product(*leaves(point), *leaves(vector))), point))

    def _counted(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self._checked(getattr(self._smooth, name)(*copied(arguments)))

    def _checked(self, gradient: Any) -> Any:
        self.counts.gradients += 1
        if not is_finite(gradient := copied(gradient)):
            self.counts.failures += 1
            raise NotFiniteError("the gradient is NaN or infinite")
        return gradient

    def _jacobian(self, point: Any) -> Any:
        matrix = self.problem.jacobian(point) if self._has_jacobian else None
        self._has_jacobian = matrix is not None
        self.counts.products += self._has_jacobian
        return matrix

    def _block(self, function: Any, gradients: Any, **kind: Any) -> Block:
        counts = Counts() if kind.get("term") and kind["term"].entries else self.counts
        precision = Precision()

        def evaluate(point: Any) -> Array:
            counts.constraints += 1
            precision.note(values := function(point))
            return values

        def pull_back(point: Any, weights: Array) -> Array:
            try:
                found = gradients(point, weights)
            except NotImplementedError:
                if not self._differences:
                    raise
                return _difference(lambda x: weights @ evaluate(x), point)
            counts.products += len(weights)
            return np.array([flatten(gradient) for gradient in found])

        return Block(LastCall(evaluate, REMEMBERED), pull_back, precision=precision, **kind)


def has_gradient(problem: Any) -> bool:
    """Say whether the gradient of a problem's smooth cost was given, or comes from its back end."""
    smooth = problem.smooth if terms_of(problem) else problem
    try:
        return bool(internals.written(smooth, "riemannian_gradient") or smooth.euclidean_gradient)
    except NotImplementedError:
        return not internals.is_inherited(smooth, "riemannian_gradient")


def has_hessian(problem: Any) -> bool:
    """Say whether a problem's Hessian was given, or comes from its back end."""
    try:
        return bool(internals.written(problem, "riemannian_hessian") or problem.euclidean_hessian)
    except (NotImplementedError, AttributeError):
        return False


def _automatic(problem: Any) -> Any:
    """Return the cost as it was written and its back end, if its gradient is to come from there."""
    names = "euclidean_gradient", "riemannian_gradient"
    stock = type(problem) is problem.__class__ and not any(
        internals.written(problem, name) for name in names
    )
    stock = stock and all(internals.is_inherited(problem, name) for name in ("cost", *names))
    return internals.undecorated(internals.written(problem, "cost")) if stock else None


def _sum(pull: Any, gradient: Any) -> Any:
    return tree_map(np.add, pull, gradient)


def _check_shapes(gradient: Any, point: Any) -> None:
    found, wanted = ([np.shape(array) for array in leaves(tree)] for tree in (gradient, point))
    if found != wanted:
        shapes = (", ".join(map(str, shapes)) for shapes in (found, wanted))
        raise ValueError("the gradient has shape {}, but must have the point's: {}".format(*shapes))


def _difference(function: Callable[[Any], Array], point: Any) -> Array:
    entries = flatten(point)
    step, here = DIFFERENCE * (np.abs(entries).max() or 1.0), function(point)
    jacobian = np.zeros((len(here), entries.size))
    for index in range(entries.size):
        if not out_of_time():
            moved = entries + step * (np.arange(entries.size) == index)
            jacobian[:, index] = (function(unflatten(moved, point)) - here) / step
    return jacobian
