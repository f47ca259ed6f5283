"""What a problem or a manifold may offer an optimizer, beyond Pymanopt's interface.

Ours inherit from these, so that mypy checks them. A user's object need only have the attributes.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from .checks import Array

Offer = TypeVar("Offer")

LEAST_ENTRY = 1e-20  # Under Fisher's metric. Its part of the gradient's norm, 1e-10, is negligible.

_members: dict[type, list[str]] = {}


def offered(source: object, protocol: type[Offer]) -> Offer | None:
    """Return `source` if it has all of a protocol's members. A method set to None is absent."""
    for name in members(protocol):
        is_method = name in vars(protocol)
        if getattr(source, name, None) is None and (is_method or not hasattr(source, name)):
            return None
    return source  # type: ignore[return-value]


def general(method: Offer) -> Offer:
    """Mark a method whose work an optimizer does better itself, from what it has at hand."""
    method.is_general = True  # type: ignore[attr-defined]
    return method


def specially(source: object, protocol: type[Offer]) -> Offer | None:
    """Return `source` if it offers a protocol through methods that are not marked `general`."""
    methods = (getattr(source, name, None) for name in members(protocol))
    return None if any(hasattr(m, "is_general") for m in methods) else offered(source, protocol)


def members(protocol: type) -> list[str]:
    """Return the names that a protocol declares."""
    if protocol not in _members:
        names = (*vars(protocol), *protocol.__annotations__)
        _members[protocol] = [name for name in names if not name.startswith("_")]
    return _members[protocol]


class KnowsViolation(Protocol):
    """A manifold that can say how far a point is from it."""

    def violation(self, point: Array) -> float: ...


class KeepsSigns(Protocol):
    """A manifold that says whether its retraction only rescales."""

    keeps_signs: bool


class HasNormal(Protocol):
    """A manifold {⟨x, N(x)⟩ = 1}, as `Quadric` describes it."""

    constraint_axis: int | None
    units: Array | float

    def normal(self, vector: Array) -> Array: ...
    def normal_parts(self, point: Array) -> tuple[Array, Array]: ...


class HasFisherMetric(Protocol):
    """A manifold {x > 0, Ax = 1} with the metric Σ ξη/x, as `FisherManifold` describes it."""

    def normalize(self, array: Array) -> Array: ...
    def reduced(self, point: Array, costs: Array) -> Array: ...
    def slacks(self, costs: Array) -> Array: ...


class HasLowerBound(Protocol):
    """A manifold whose entries lie above a number, from which multiplicative updates measure."""

    lower_bound: float


class HasSigns(Protocol):
    """A problem that says whether a point's entries must be at least zero, or each factor's."""

    nonnegative: bool | tuple[bool, ...]


class HasEqualities(Protocol):
    """A problem with constraints h(x) = 0, as `ConstrainedProblem` describes them."""

    has_equalities: bool

    def equality_values(self, point: Any) -> Array: ...
    def equality_gradients(self, point: Any, weights: Array) -> Any: ...


class HasInequalities(Protocol):
    """A problem with constraints c(x) ≤ 0, as `ConstrainedProblem` describes them."""

    has_inequalities: bool

    def inequality_values(self, point: Any) -> Array: ...
    def inequality_gradients(self, point: Any, weights: Array) -> Any: ...


class HasJacobian(Protocol):
    """A problem that may have the matrix of its equalities' and inequalities' derivatives."""

    def jacobian(self, point: Any) -> Any: ...


class HasBounds(Protocol):
    """A problem with None or (lower, upper) for its point, or on a product for each factor."""

    bounds: Any


class HasTerms(Protocol):
    """A problem whose cost is that of a `smooth` problem plus some `PlacedTerm`s."""

    terms: list[Any]
    smooth: Any


class HasStart(Protocol):
    """A problem with a start of its own."""

    def initial_point(self) -> Any: ...


class HasResidual(Protocol):
    """A problem with its own measure of the distance from the first-order conditions."""

    def kkt_residual(self, point: Any) -> float: ...


class HasGap(Protocol):
    """A problem that knows how far its cost can still fall, less what rounding explains."""

    def optimality_gap(self, point: Any) -> float: ...


class HasRestoration(Protocol):
    """A problem with its own quick way onto the feasible set."""

    def restore(self, point: Any) -> Any: ...


class HasCostScale(Protocol):
    """A problem that knows the change in one column's cost, or the whole, over a long step."""

    cost_scale: float | None


class HasColumnCosts(Protocol):
    """A problem whose columns are independent, so that each can take its own step."""

    def column_costs(self, point: Array) -> Array: ...


class HasGradientSplit(Protocol):
    """A problem that gives P, Q ≥ 0 with ∇f = P − Q."""

    def gradient_split(self, point: Array) -> tuple[Array, Array]: ...


class HasSearchSteps(Protocol):
    """A problem that gives a direct search its trial points, in order."""

    def search_steps(self, point: Array, step: float, rng: np.random.Generator) -> Iterator: ...


class HasSearchScale(Protocol):
    """A problem that gives the cost's unit for the test that those trial points must pass."""

    search_scale: float


class HasCompiledUpdates(Protocol):
    """A problem that runs the multiplicative update itself: see `CompiledUpdates`."""

    def multiplicative_updates(self, point: Array, accelerate: bool, tolerance: float) -> Any: ...


class HasCurvature(Protocol):
    """A problem that applies an estimate of its inverse Hessian to a stack of tangent vectors."""

    def inverse_curvature(self, point: Array, vectors: Array) -> Array: ...


class OnSimplex(Protocol):
    """The steps that are special to `L1QuarticProblem`."""

    penalty: float

    def best_supports(self, point: Array) -> Array: ...
    def warm_up(self) -> None: ...
    def leave_saddles(self, point: Array) -> Array: ...
    def euclidean_update(self, point: Array, *, adaptive: bool) -> Array: ...


class SumOfRatios(Protocol):
    """The steps that are special to `ChordalBasisProblem`."""

    def fractional_surrogate(self, point: Array) -> Callable[[Array], tuple[float, Array]]: ...
    def consensus_step(self, point: Array) -> Array: ...
