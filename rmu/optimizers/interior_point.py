"""The Riemannian primal–dual interior point method of Lai and Yoshise, with no matrix."""

from typing import Any

import numpy as np

from rmu.core.clock import time_left
from rmu.core.trees import Array, flatten, is_finite

from .infeasible import InfeasibleMethod
from .line_search import rounding
from .loop import IterativeOptimizer
from .state import Candidate, Method
from .task import NotFiniteError, Task
from .units import Units

_LEAST_DAMPING = 1e-4
_MOST_PRODUCTS = 400


class InteriorPoint(IterativeOptimizer):
    """Newton's method on the KKT conditions, with slacks s and complementarity relaxed to sz = μ.

    An iteration solves the condensed Newton equation by conjugate gradients, on Hessian–vector
    products that are differences of gradients. The signs are among the inequalities. Once it is
    within the tolerance it goes on while it gains quickly, to a residual 10⁵ times smaller.

    The Newton equation is Lai and Yoshise's, but for a damping δ of the multipliers' step, which
    bounds its condition and allows dependent constraints. The line search is our own: it is on a
    barrier function with the slacks at their best, since one on the residual leads as soon to a
    saddle. The point may break the inequalities on the way, so the cost must be smooth there.

    Args:
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 500
    clips = by_column = False

    def method(self, task: Task) -> Method:
        return _PathFollowing(self._min_gradient_norm)


class _PathFollowing(InfeasibleMethod):
    """One run. `_gap` is μ times the number of inequalities; `_damping` is δ."""

    _point: Any
    _least: float  # The least error so far, and the iterations since it fell by much.
    _idle: int

    def init(self, task: Task, point: Any) -> Candidate:
        self._set_up(task, point, task, point)
        self._space, self._constraints = task.space, task.constraints
        self._bound = ~task.constraints.equal
        self._count, self._damping = max(self._bound.sum(), 1), 0.3
        self._begin(point)
        return self._incumbent.report(0, False)

    def advance(self, task: Task, state: Candidate, most: int) -> Candidate:
        before = self._point
        self._search(*self._newton_step())
        if np.array_equal(flatten(before), flatten(self._point)) and self._excess(before) > 1e-6:
            rng = np.random.default_rng(state.iteration)  # A constraint has no gradient here.
            direction = self._space.random_direction(before, rng)
            self._search(direction * (0.1 * self._units.size), None)
        size = self._space.extent(self._point)
        if not self._units.fit(size):
            first, now = self._excess(self._origin), self._excess(self._point)
            if size > self._units.size and now > max(2 * first, 0.05):  # φ is not bounded below.
                self._damping, self._point = self._damping / 10, self._origin
            self._adopt(Units.near(task, self._point))
            self._begin(self._point)
        error = self._follow_path()
        self._idle = 0 if error < 0.7 * self._least else self._idle + 1
        self._least = self._least if self._idle else error
        rests = self._idle >= 8 and error <= self._tolerance
        if rests or error <= max(1e-5 * self._tolerance, 1e-13):
            self._incumbent.verify(*self._iterate(), stalled=True)
        else:
            self._incumbent.note(*self._iterate(), task.counts.gradients)
        return self._incumbent.report(state.iteration + 1, self._idle >= (20 if rests else 200))

    def _iterate(self) -> tuple[Any, dict[Any, Array]]:
        """Leave out the multipliers that only the barrier holds up."""
        held = ~self._bound | (self._weights > -self._distances(self._point))
        return self._point, self._in_task_units(self._weights * held)

    def _begin(self, point: Any) -> None:
        self._point = self._origin = point
        self._gap, self._least, self._idle = 0.1, np.inf, 0
        slacks = np.maximum(-self._distances(point), self._count**-0.5)
        self._weights = self._mu / slacks * self._bound

    def _follow_path(self) -> float:
        """Lower μ if the iterate is near the central path, and return the error at μ = 0."""
        values, weights, bound = self._distances(self._point), self._weights, self._bound
        steepness = self._length(self._pull(self._point, weights))
        error = max(steepness, float(np.linalg.norm(values + self._slacks(values))))
        if error <= 3 * self._gap:
            self._gap = max(min(0.2 * self._gap, max(self._gap**1.5, 0.01 * self._gap)), 1e-20)
        misses = np.where(bound, np.maximum(values, -weights), values)
        return float(np.max([steepness, np.linalg.norm(misses), -values[bound] @ weights[bound]]))

    def _newton_step(self) -> tuple[Any, Array | None]:
        """Solve (H + JᵀDJ)Δx = −∇φ, with D⁻¹ = s/z + δ. Return Δx and, if it is whole, Δz."""
        space, point, size = self._space, self._point, self._units.size
        values, slopes = self._distances(point), self._constraints.slopes(point)
        slacks, safe = self._slacks(values), np.where(self._bound, self._weights, 1.0)
        stiffness = 1 / (slacks / safe + self._damping)
        implied = np.where(self._bound, self._mu / slacks, self._weights + values / self._damping)
        gradient = self._pull(point, implied)

        # Conjugate gradients, which stop at negative curvature or at half of the point's size.
        residual, step, change = gradient * -1.0, space.zero(point), 0 * values
        direction = space.ascent(point, residual)
        square, steepness = space.slope(point, residual, direction), self._length(gradient)
        enough = max(min(0.1, steepness**0.5) * min(steepness, self._least), 1e-15)
        for _ in range(_MOST_PRODUCTS * bool(square > 0)):
            along = slopes(direction) / self._units.norms
            bent = space.bend(lambda x: self._pull(x, implied), point, gradient, direction) * size
            product = bent + self._normal(point, stiffness * along)
            curvature = space.slope(point, product, direction)
            room = (0.5 - space.norm(point, step)) / space.norm(point, direction)
            if not curvature * room > square:
                return (step + direction * room) * size, None
            amount = square / curvature
            step, change = step + direction * amount, change + amount * along
            residual = residual - product * amount
            if self._length(residual) <= enough or time_left() <= 0:
                break
            ascent = space.ascent(point, residual)
            square, before = space.slope(point, residual, ascent), square
            direction = ascent + direction * (square / before)
        return step * size, implied - self._weights + stiffness * change

    def _search(self, step: Any, change: Array | None) -> None:
        """Halve a step until φ does not rise. A whole one also moves z, and keeps it above 0."""
        level = self._barrier(self._point)
        for share in 0.5 ** np.arange(30):
            point = self._space.move(self._point, step * share)
            if self._barrier(point) <= level + 1000 * rounding(level):
                self._point = point
                break
        if change is not None:
            moved = self._weights + share * change
            self._weights = np.where(self._bound, np.maximum(moved, 0.005 * self._weights), moved)
            self._damping = max(self._damping / 2, _LEAST_DAMPING) if share == 1 else self._damping

    def _slacks(self, values: Array) -> Array:
        """Return the s > 0 at which φ is least. An equality's is zero."""
        shifted, product = values + self._damping * self._weights, self._mu * self._damping
        larger = (np.sqrt(shifted**2 + 4 * product) + np.abs(shifted)) / 2
        return np.where(shifted < 0, larger, product / larger) * self._bound

    def _barrier(self, point: Any) -> float:
        """Return φ = f − μΣ log s + zᵀr + ‖r‖²/2δ for r = c + s, which a Newton step lowers."""
        slacks = self._slacks(values := self._distances(point))
        cost, misses = self._task.costs(point) / self._units.cost, values + slacks
        barrier = self._mu * np.log(slacks[self._bound]).sum()
        return float(cost - barrier + misses @ (self._weights + misses / (2 * self._damping)))

    @property
    def _mu(self) -> float:
        return self._gap / self._count

    def _normal(self, point: Any, weights: Array) -> Any:
        return self._constraints.gradient(point, weights / self._units.norms)

    def _pull(self, point: Any, weights: Array) -> Any:
        """Return the gradient of the Lagrangian."""
        gradient = self._task.gradient(point) * (self._units.size / self._units.cost)
        if not is_finite(normal := self._normal(point, weights)):
            raise NotFiniteError("the gradient of a constraint is NaN or infinite")
        return gradient + normal

    def _length(self, gradient: Any) -> float:
        return self._space.norm(self._point, self._space.dual(self._point, gradient))
