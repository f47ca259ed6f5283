"""The one test of convergence, for every optimizer and for the benchmark.

docs/optimizers.md gives the formula, in the letters that are used here.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rmu.core.checks import EPSILON, Array
from rmu.core.points import FEASIBLE
from rmu.core.spaces import BoxSpace, FisherSpace, RescalingSpace
from rmu.core.trees import flatten, is_finite, unflatten

from .equilibration import better_units, probes_for
from .form import NotFiniteError
from .multipliers import Multipliers, fit, named
from .scales import TOGETHER, Scales, by_factor, moduli
from .task import Task

USUAL = 1e-6  # The default tolerance, beside which the levels below are set.
_ZERO = 1e-5  # At that tolerance, a cost is zero if a move of 1e-11 of the point explains it.
_OFFSET = 1e-4  # Of the cost: with a lower level, its rounding would hide the last steps.
_NOISIEST = 1e-13  # Of T + C. A larger jump in the gradient is a kink, not rounding.
_HIDDEN = 1e-4  # Of the cost: the most gain that rounding may hide in a point that passes.
_NEAR = 1e-3  # Of a variable's length: a bound that is farther gets no multiplier.
_SAME = 0.01  # Of the point and the forces: over less, the curvatures need no new probes.
_GAP = 100  # Tolerances of the cost. A duality gap is of first order, so it overstates the error.


@dataclass(frozen=True)
class Verdict:
    """How far a point is from the KKT conditions.

    Attributes:
        residual: What a result reports. With no gradient it is NaN.
        multipliers: Those that satisfy the conditions to that residual.
        gap: If the problem knows how far its cost can fall, that in the residual's terms.
        by_search: With no gradient, whether a search has settled at the point.
        lower: A notably lower point that the metric hides, from which a run should go on; or None.
    """

    residual: float
    multipliers: Multipliers | None = None
    gap: float = 0.0
    by_search: bool = False
    lower: Any = None

    def passes(self, tolerance: float) -> bool:
        return self.by_search or (self.residual <= tolerance and self.gap <= tolerance)


class Judge:
    """Gives verdicts on the points of one task.

    Args:
        task: A task in the problem's own units.
        start: Any point.

    Attributes:
        task: The same in the space that keeps all the signs and bounds it can.
        defers: Whether the problem has a residual of its own, and signs alone, as the papers' do.
    """

    def __init__(self, task: Task, start: Any) -> None:
        self.task, self._spaces = task.strict(start), [task.space]
        self._spaces.append(self.task.space)
        signs_alone = isinstance(self.task.space, RescalingSpace) and not self.task.terms
        self.defers = signs_alone and task.form.own_residual is not None
        self._curved: tuple[Array, Array] | None = None  # Where they were measured, and they.

    def verdict(
        self,
        point: Any,
        guess: dict[Any, Array] | None = None,
        *,
        enough: float = 0.0,
        most: int = 5000,
        settled: bool = False,
    ) -> Verdict:
        """Return the verdict on a feasible point.

        Args:
            point: The point.
            guess: Multipliers to try before any are fitted.
            enough: A residual that is not worth lowering by more work.
            most: The most products with the Jacobian for that fit.
            settled: Whether a search without gradients has found no way down.
        """
        task = self.task
        try:
            if not task.terms:
                return self._verdict(point, None, None, enough)
            weights, best = None if guess is None else task.terms.join(guess), Verdict(np.inf)
            norms = task.terms.norms(point)
            if weights is not None:
                best = self._verdict(point, weights, norms, enough)
            if not best.residual <= enough and (most or task.terms.are_few or weights is None):
                fitted = self._verdict(point, fit(task, point, norms, weights, most), norms, enough)
                best = min(fitted, best, key=lambda verdict: verdict.residual)
            return best
        except NotImplementedError:
            return Verdict(np.nan, by_search=settled and not task.is_at_edge(point))
        except NotFiniteError:
            return Verdict(np.nan)

    def own_verdict(self, point: Any, cost: float, tolerance: float) -> Verdict:
        """Return a problem's own residual and, if that passes, its duality gap."""
        form = self.task.form
        residual = form.own_residual(point)  # type: ignore[misc]
        if form.own_gap is None or not residual <= tolerance:
            return Verdict(residual)
        gap = form.own_gap(point)
        return Verdict(residual, gap=gap / (_GAP * abs(cost)) if gap > 0 else 0.0)

    def completed(self, verdict: Verdict, point: Any) -> Verdict:
        """Add the signs' multipliers to the problem's own verdict, if the judge `defers`."""
        space, gradient = self.task.space, self.task.gradient(point)
        near = _NEAR * space.units * np.max(point / space.units)
        kept = space.bound_multipliers(point, gradient, near)[0]
        return replace(verdict, multipliers=named(self.task, point, None, [kept]))

    def rescale(
        self, point: Any, guess: dict[Any, Array] | None = None, least: float = 0.0
    ) -> bool:
        """Give Euclidean entries their lengths as units, if those are far from the present ones.

        `least` is a change in the cost that is known to matter. Far from the feasible set, the cost
        itself may be all but zero.
        """
        task, space, terms = self.task, self.task.space, self.task.terms
        if space.columns or not any(factor.entrywise for factor in space.factors):
            return False
        point, probes = space.clip(point), probes_for(space, point)
        try:
            weights, norms = (
                (terms.join(guess or {}), terms.norms(point)) if terms else (None, None)
            )
            scales = Scales.at(task, point, weights, norms, probes)
            scales = self._with_curvatures(scales, point, weights)
        except (NotImplementedError, NotFiniteError):
            return False
        cost = max(abs(task.whole_cost(point)), least)
        if (parts := better_units(space, point, scales, cost)) is None:
            return False
        for each in self._spaces:
            for factor, x, part in zip(each.factors, space.parts(point), parts, strict=True):
                if isinstance(factor, BoxSpace) and factor.entrywise:
                    factor.adopt_units(x, part)
        return True

    def _verdict(self, point: Any, weights: Array | None, norms: Any, enough: float) -> Verdict:
        task, gap = self.task, 0.0
        if weights is not None:
            weights, gap = _complementary(task, point, weights, norms)
        gradient, cost = task.lagrangian_gradient(point, weights), task.whole_cost(point)
        if not (is_finite(gradient) and np.isfinite(cost + gap)):
            return Verdict(np.inf)
        test = _Test(task, point, cost, gradient, gap, Scales.at(task, point, weights, norms))
        residual, kept = test.residual()
        if task.form.own_residual is not None:
            verdict = self.own_verdict(point, cost, max(enough, USUAL))
        else:
            # Curvature and noise can only lower the residual, so each is measured only if needed.
            if not residual <= enough:
                test = replace(test, scales=self._with_curvatures(test.scales, point, weights))
                residual, kept = test.residual()
            if not residual <= enough and test.residual(np.inf)[0] < min(residual, USUAL):
                residual, kept = test.residual(test.noise(weights))
            verdict = Verdict(residual)
            if task.space.is_open:
                hidden, lower = test.hidden(weights, max(residual, enough or USUAL))
                verdict = Verdict(max(residual, hidden), lower=lower)
        return replace(verdict, multipliers=named(task, point, weights, kept))

    def _with_curvatures(self, scales: Scales, point: Any, weights: Array | None) -> Scales:
        """Measure the curvatures, unless that was done at nearly this point and these forces."""
        where = flatten([point, scales.forces * (weights is not None), scales.probes])
        if self._curved is None or not np.allclose(where, self._curved[0], rtol=_SAME, atol=0):
            gradient_at = partial(self.task.lagrangian_gradient, weights=weights)
            self._curved = where, scales.curved(self.task.space, point, gradient_at).curvatures
        return replace(scales, curvatures=self._curved[1])


@dataclass(frozen=True)
class _Test:
    """The formula, given the Lagrangian's gradient and the gap in complementarity."""

    task: Task
    point: Any
    cost: float
    gradient: Any
    gap: float
    scales: Scales

    def residual(self, noise: float = 0.0) -> tuple[float, list[Any]]:
        """Return the residual, and by factor the multipliers of the bounds that the space keeps."""
        cost, (first, second) = abs(self.cost), self._changes(self.scales.sizes)
        level = self._scale(first, second)
        excused = min(noise, _NOISIEST * (first + second), _HIDDEN * level) / USUAL
        ordinary = self._share(level, excused)
        # A cost that tends to zero is no measure for its own gradient.
        first, second = self._changes(self._sizes_off_the_origin())
        move = 2 * cost / (first + np.hypot(first, 2 * second**0.5 * cost**0.5)) if cost else 0.0
        if not move / _ZERO < ordinary[0]:
            return ordinary
        share, kept = self._share(first + _ZERO * second)
        return min(ordinary, (max(share, move / _ZERO), kept), key=lambda pair: pair[0])

    def noise(self, weights: Array | None) -> float:
        """Return what the point's last bits do to the gain that the gradient promises.

        Without this excuse, nearly half of the optima of condition 1e12 would not pass.
        """
        space, entries = self.task.space, flatten(self.point)
        bits = 2 * EPSILON * np.random.default_rng(0).choice([-1.0, 1.0], len(entries))
        beside = space.clip(unflatten(entries * (1 + bits), self.point))
        change = self.task.lagrangian_gradient(beside, weights) - self.gradient
        change = moduli(space, self.point, flatten(space.inside(self.point, change)))
        return 1.5 * float(np.linalg.norm(change * self.scales.sizes))

    def hidden(self, weights: Array | None, least: float) -> tuple[float, Any]:
        """Return the gain of a cone's best straight step, if it is above `least`, and its end."""
        task, level = self.task, self._scale(*self._changes(self.scales.sizes))

        def lagrangian(x: Any) -> float:
            return np.sum(task.costs(x)) + (
                0 if weights is None else weights @ task.terms.values(x)
            )

        here, gain, lower = lagrangian(self.point), least * level, None
        for share in 10.0 ** -np.arange(16):
            trial, promise = task.space.straight(self.point, self.gradient, share)
            if not promise > gain:
                break
            if (fall := min(here - lagrangian(trial), promise)) > gain:
                gain, lower = fall, trial
        return (0.0 if lower is None else gain / level), lower

    def _scale(self, first: float, second: float) -> float:
        """Return F."""
        cost = abs(self.cost)
        return np.clip(first + second, _OFFSET * cost, cost) + FEASIBLE / USUAL * first

    def _changes(self, sizes: Array) -> tuple[float, float]:
        """Return T and C: the Lagrangian's terms change by Tδ + Cδ² as the point does by δ."""
        scales, space = self.scales, self.task.space
        # Dependent constraints can have huge forces that cancel, so the cost's own is the limit.
        own = space.norm(self.point, space.dual(self.point, self.task.gradient(self.point)))
        limit = (own + scales.nonsmooth) * space.extent(self.point) + abs(self.cost)
        first = min(float(np.linalg.norm(scales.forces * sizes)), limit)
        if any(isinstance(factor, FisherSpace) for factor in space.factors):
            # A huge slope at a vanishing entry, as forbids a match, must not excuse the others.
            first = min(first, USUAL / FEASIBLE * self.task.form.least_slope(self.point))
        # The manifold takes a force too, which is all that is left of a fit with no residual.
        if not all(factor.entrywise for factor in space.factors):
            first += self.task.form.radial_slope(self.point)
        return float(first), float(np.linalg.norm(scales.curvatures * sizes**2))

    def _sizes_off_the_origin(self) -> Array:
        space = self.task.space
        parts = by_factor(space, self.point, self.scales.sizes)
        return flatten(
            [
                size * (f.extent(x) / (f.norm(x, x) or np.inf)) if f.entrywise else size
                for f, x, size in zip(space.factors, space.parts(self.point), parts, strict=True)
            ]
        ).astype(float)

    def _share(self, level: float, excused: float = 0.0) -> tuple[float, list[Any]]:
        """Return the gain that a long step promises to first order, as a share of a level."""
        space, level = self.task.space, level or np.finfo(float).tiny
        # Rounding in the large entries is no excuse for one that lags near zero.
        lengths = self.scales.lengths(level + excused, 1.0 if excused else TOGETHER)
        lengths = np.maximum(self.scales.sizes, lengths)
        gains, gap = [], self.gap
        kept: list[Any] = []
        trees = map(space.parts, (self.point, self.gradient))
        for factor, length, x, g in zip(
            space.factors, by_factor(space, self.point, lengths), *trees, strict=True
        ):
            kept.append(None)
            if factor.clips:
                near = length if factor.entrywise else factor.units * np.max(x / factor.units)
                kept[-1], room = factor.bound_multipliers(x, g, _NEAR * near)
                g = factor.free(x, g, g) * (kept[-1] == 0)
                gap += np.sum(np.abs(kept[-1]) * room)
            slopes = np.abs(g) if factor.entrywise else factor.norm(x, factor.dual(x, g))
            gains.append(np.where(slopes > 0, slopes * length / (level + excused), 0.0))
        share = np.maximum(np.linalg.norm(flatten(gains)), gap / level)
        return float(share) if share == share else np.inf, kept


def _complementary(task: Task, point: Any, weights: Array, norms: Any) -> tuple[Array, float]:
    """Return nearby multipliers y ∈ ∂g(z), and the gap g(c) − g(z) − ⟨y, c − z⟩, by its parts."""
    terms, values = task.terms, task.terms.values(point)
    signed = terms.equal | (np.arange(len(values)) >= terms.count)
    weights = np.where(signed, weights, np.maximum(weights, 0))
    gap = np.abs(weights[: terms.count]) @ np.abs(values[: terms.count])
    for span, term in terms.nonsmooth:
        value, guess = values[span], weights[span]
        reach = task.space.extent(point) * norms[span].mean()
        step = reach / (np.linalg.norm(guess) or abs(task.whole_cost(point)) / reach or 1.0)
        nearest = term.prox(shifted := value + step * guess, step)
        weights[span] = slope = (shifted - nearest) / step
        gap += abs(term.cost(value) - term.cost(nearest) - slope @ (value - nearest))
    return weights, float(gap)
