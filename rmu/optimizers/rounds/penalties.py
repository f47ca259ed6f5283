"""What stands for the terms during one round."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rmu.core.spaces.riemannian import DIFFERENCE
from rmu.core.trees import Array, dot

from ..task.terms import Terms
from .units import Units

_CENTRAL = 3  # Gaps: the error within which a point is near the central path.
_FALLS = 0.01, 0.2  # The least and the most that is left of μ. The second is IPOPT's.
_LEAST_GAP = 1e-20  # Far below rounding, and far above underflow.


class Effect(NamedTuple):
    """A penalty at some values c, in the problem's units.

    Attributes:
        costs: Each value's share of the penalty.
        slopes: Their derivatives, which are the next multipliers.
        errors: c − z, for the z that stands for c.
        nonsmooth: g(z).
    """

    costs: Array
    slopes: Array
    errors: Array
    nonsmooth: float


@dataclass(frozen=True)
class Quadratic:
    """The augmented Lagrangian: the least of g(z) + ⟨y, c − z⟩ + ρ‖c − z‖²/2 over z.

    Attributes:
        terms: g and c.
        units: Those in which `stiffness` is ρ.
        weights: y.
    """

    terms: Terms
    units: Units
    weights: Array
    stiffness: float

    @cached_property
    def steps(self) -> Array:
        """1/ρ for each value, in the problem's units."""
        return 1 / (self.stiffness * self.units.cost * self.units.per_value**2)

    @cached_property
    def shift(self) -> Array:
        return self.weights * self.steps

    def effect(self, values: Array) -> Effect:
        shifted = values + self.shift
        nearest = self.terms.prox(shifted, self.steps)
        slopes, errors = (shifted - nearest) / self.steps, values - nearest
        return Effect(
            errors * (self.weights + slopes) / 2, slopes, errors, self.terms.cost(nearest)
        )

    def error(self, effect: Effect) -> float:
        """Return the distance from feasibility and complementarity, as a share of the size."""
        distances = effect.errors * self.units.per_value
        return float(dot(distances, distances)) ** 0.5

    def bend(self, values: Array, change: Array) -> Array:
        """Return the derivative of the slopes along a change in the values."""
        step = DIFFERENCE**1.5 / (np.linalg.norm(change * self.units.per_value) or 1.0)
        return (self.effect(values + step * change).slopes - self.effect(values).slopes) / step

    def multipliers(self, values: Array) -> Array:
        """Return the estimate of the problem's multipliers."""
        return self.effect(values).slopes

    def updated(self, values: Array, growth: float, solved: bool) -> Self:
        """Return the next round's penalty."""
        return replace(self, weights=self.effect(values).slopes, stiffness=self.stiffness * growth)

    def _with_constraints(
        self, values: Array, costs: Array, slopes: Array, errors: Array
    ) -> Effect:
        """Return the effect with another for the constraints, which is in natural units."""
        effect, count, units = Quadratic.effect(self, values), self.terms.count, self.units
        effect.costs[:count] = (costs * units.cost)[:count]
        effect.slopes[:count] = (slopes * units.cost * units.per_value)[:count]
        effect.errors[:count] = (errors / units.per_value)[:count]
        return effect


@dataclass(frozen=True)
class Huber(Quadratic):
    """Liu and Boumal's exact penalty ρ|v| or ρ·max(v, 0), rounded off within u = ρ/stiffness of 0.

    An equality has ρ√(v² + u²), and an inequality is quadratic up to u and then linear.

    Attributes:
        level: ρ, unless the stiffness is higher in the first round.
    """

    level: float = 0.0

    def effect(self, values: Array) -> Effect:
        level, equal = self._level, self.terms.equal
        v, u = self.terms.excess(values) * self.units.per_value, level / self.stiffness
        bent, root = np.minimum(v, u), np.hypot(v, u)
        costs = level * np.where(equal, v * v / (root + u), bent * (v - bent / 2) / u)
        slopes = level * v / np.where(equal, root, np.maximum(v, u))
        return self._with_constraints(values, costs, slopes, v)

    def updated(self, values: Array, growth: float, solved: bool) -> Self:
        """Narrow the rounding, and raise ρ as much if the violation reaches beyond it."""
        worst = np.abs(self.terms.excess(values) * self.units.per_value).max()
        rise = growth if worst * self.stiffness > self._level else 1
        return replace(super().updated(values, growth * rise, solved), level=self._level * rise)

    @property
    def _level(self) -> float:
        return self.level or max(self.stiffness, 1.0)


@dataclass(frozen=True)
class Barrier(Quadratic):
    """The least of −μ log s + y(v + s) + ρ(v + s)²/2 over the slack s of each inequality.

    Attributes:
        gap: μ times their number.
    """

    gap: float = 0.1

    def effect(self, values: Array) -> Effect:
        v, y, slacks = self._natural(values)
        bound, rho = ~self.terms.equal, self.stiffness
        slopes = np.where(bound, self._mu / slacks, y + rho * v)
        errors = (slopes - y) / rho
        costs = errors * (y + slopes) / 2 - self._mu * np.log(slacks) * bound
        return self._with_constraints(values, costs, slopes, errors)

    def error(self, effect: Effect) -> float:
        return max(super().error(effect), self.gap * (self._count > 0))

    def bend(self, values: Array, change: Array) -> Array:
        slacks, count, units = self._natural(values)[2], self.terms.count, self.units
        softness = slacks**2 / self._mu * ~self.terms.equal + 1 / self.stiffness
        bent = super().bend(values, change) if self.terms.nonsmooth else 0 * change
        bent[:count] = (change * units.cost * units.per_value**2 / softness)[:count]
        return bent

    def multipliers(self, values: Array) -> Array:
        """Leave out those that only the barrier holds up."""
        v, _, slacks = self._natural(values)
        held = self.terms.equal | (self._mu / slacks > -v) | (np.arange(len(v)) >= self.terms.count)
        return self.effect(values).slopes * held

    def updated(self, values: Array, growth: float, solved: bool) -> Self:
        """Lower μ near the central path, at last superlinearly (Wächter and Biegler 2006)."""
        near = solved and super().error(self.effect(values)) <= _CENTRAL * self.gap
        lower = max(self.gap * float(np.clip(self.gap**0.5, *_FALLS)), _LEAST_GAP)
        return replace(super().updated(values, growth, solved), gap=lower if near else self.gap)

    @cached_property
    def _count(self) -> int:
        return int(np.count_nonzero(~self.terms.equal[: self.terms.count]))

    @property
    def _mu(self) -> float:
        return self.gap / max(self._count, 1)

    def _natural(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the values, the multipliers and the best slacks, in natural units."""
        units = self.units
        v, y = values * units.per_value, self.weights / (units.per_value * units.cost)
        shifted, product = v + y / self.stiffness, self._mu / self.stiffness
        larger = (np.sqrt(shifted**2 + 4 * product) + np.abs(shifted)) / 2
        return v, y, np.where(shifted < 0, larger, product / larger)
