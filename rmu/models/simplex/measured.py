"""The objective of `penalty="auto"`, and the search for its start."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import row_lengths
from rmu.engine.inputs import as_samples
from rmu.engine.least_squares import Cone, unit_components
from rmu.engine.samples import Samples
from rmu.engine.simplex import Surface
from rmu.engine.spectrum import Spectrum
from rmu.engine.starts import nonnegative_directions, typical_extremes
from rmu.engine.weighting import WeightedSamples
from rmu.models.base.held import NONE_HELD, match_rows, put_first, restore
from rmu.models.base.tracking import Run, Tracker

from .ambiguity import loose_corners
from .descent import Anchors, SimplexDescent
from .doubts import warn_of_loose_corners, warn_of_plan
from .known import absent_components, warn_of_mixtures
from .noise.outliers import OUTLYING
from .noise.shade import closure
from .objective import SimplexObjective, fitting_unit
from .plan import plan_fit
from .smallest import Enclosure, smallest_simplex
from .weights import choose_cost

_EXTREME_SHARES = 0.002, 0.01, 0.04  # Of the samples, for each corner of a further start.
_SETTLED = 1e-4  # The default `tol`.
_CLEAR_GAIN = 0.005  # Minima closer in cost than this are not told apart by it.
_SAME_LENGTH = 0.1  # Lengths that differ by a larger share belong to other data.


class MeasuredObjective(SimplexObjective):
    """The cost whose weights follow from the noise, on samples weighted by it.

    A known component is anchored to its direction, not held: no reference is exact, and the free
    components would have to make up for its error. `to_attribute` returns the direction as given.
    `lengths` are those of the last fit's components before `to_attribute`, for a warm start.
    """

    def __init__(
        self,
        samples: Samples,
        rank: int,
        normalize: bool,
        keep_outliers: bool,
        lengths: Array | None,
        held: Array,
    ) -> None:
        power = 1 if normalize else 2
        plan = plan_fit(samples, rank, power, keep_outliers)
        if len(held):
            self.absent = absent_components(held, plan, rank)
        if len(self.absent):
            rank -= len(self.absent)
            plan = plan_fit(samples, rank, power, keep_outliers)
        (rows, filler, _), noise, _ = plan
        if not normalize:  # Brightness is then part of what is fitted.
            noise = replace(noise, weighting=replace(noise.weighting, ceiling=np.inf))
        scales, cone = noise.weighting.scales, None if filler is None else Cone(filler)
        weighted = WeightedSamples(samples, replace(noise.weighting, filler=cone))
        pilot = WeightedSamples(as_samples(rows), noise.weighting)
        if not noise.structured and filler is None:  # A rare, bright material lengthens a pilot.
            noise = replace(noise, variance=noise.variance * (pilot.unit / weighted.unit) ** 2)
        pilot.unit, unit = weighted.unit, fitting_unit(weighted, normalize)
        warn_of_plan(plan, rank, len(held), len(self.absent))
        self._kept_rows = rows[np.delete(np.arange(pilot.size), pilot.outliers)]
        self._noise, self._held = noise, held
        self._present = np.delete(np.arange(len(held)), self.absent)
        self._normalize, self._outliers, self._lengths = normalize, weighted.outliers, lengths
        rays = unit_components(held[self._present] * scales)[0] if self._present.size else NONE_HELD
        spectrum = Spectrum(pilot, rank, power if noise.structured else 2)
        cost = choose_cost(pilot, spectrum, noise, rank, normalize, rays)
        self._trial = SimplexDescent(pilot, cost)
        self.least_shown = OUTLYING * np.sqrt(noise.variance) * weighted.unit
        self.shade_slack = 0.0 if cost.surface.normalize else self.least_shown
        cost = cost.with_gaps(None if filler is None else filler * scales, samples.coverage)
        super().__init__(SimplexDescent(weighted, cost), pilot, spectrum, rank, unit)

    def searched_start(self, name: str, seed: int, tracker: Tracker) -> Array:
        run = self._search(name, seed, tracker)
        if self._creeps:
            return self._settle(run.components, tracker)
        # A trial's last gains fit the luck of the draw, and can lead to another, equal minimum.
        near = (found for cost, found in run.trail or () if cost <= (1 + _CLEAR_GAIN) * run.cost)
        return next(near, run.components)

    def searched_from(self, given: Array, seed: int, tracker: Tracker) -> Run:
        """Step from them to the better of what the search makes of them and of the default."""
        best, own = self._search("auto", seed, tracker), self._improve(given, tracker)
        if own.cost < (1 - _CLEAR_GAIN) * best.cost:
            best = own
        found = self._settle(best.components, tracker)
        free = slice(len(self._trial.cost.anchors.directions), None)
        found[free] = found[free][match_rows(given[free], found[free])]
        costs = [self._descent.fit_samples(self._descent.tidy(c)).cost for c in (given, found)]
        # Those of a finished fit are as good already, and it then goes on from where it ended.
        is_better = costs[1] < (1 - _SETTLED) * costs[0] and not tracker.must_end
        return Run(found, costs) if is_better else Run(given)

    def descend(self, components: Array, tracker: Tracker, seed: int, continued: bool) -> bool:
        if len(components) > self._rank:  # A released checkpoint has the absent ones too.
            given = np.delete(components, self.absent, axis=0)
            components = self.searched_from(given, seed, tracker).components
        return super().descend(components, tracker, seed, continued)

    @property
    def _creeps(self) -> bool:
        """Whether faces pivot on a known corner, so slowly that `tol` would see a stall."""
        return len(self._trial.cost.anchors.directions) > 0 and not self._noise.structured

    def _settle(self, start: Array, tracker: Tracker) -> Array:
        limits = {"max_iter": 400, "tol": 1e-7} if self._creeps else {"tol": _SETTLED}
        return tracker.try_out(self._trial.alternate, start, **limits).components

    def _search(self, name: str, seed: int, tracker: Tracker) -> Run:
        """Return the best that `_improve` makes of the starts that a name stands for."""
        best = self._improve(self.start(name, seed), tracker)
        if not self._noise.structured or name != "auto":
            return best
        for count in sorted({int(share * self._pilot.count) for share in _EXTREME_SHARES} - {0, 1}):
            typical = typical_extremes(self._pilot, self._spectrum, self._rank, count)
            other = self._improve(self._trial.cost.surface.hold(typical), tracker)
            if other.cost < (1 - _CLEAR_GAIN) * best.cost:
                best = other
        return best

    def _improve(self, start: Array, tracker: Tracker) -> Run:
        """Return a better start from the pilot, with a cost by which to compare it with others."""
        cost = self._trial.cost
        rays = cost.anchors.directions
        if self._noise.structured:
            start = put_first(rays, start)
            return tracker.try_out(self._trial.alternate, start, tol=_CLEAR_GAIN, keep_trail=True)
        shrink = partial(
            smallest_simplex, self._pilot, axes=self._spectrum.vectors, tracker=tracker
        )
        if len(rays):  # The corners show which of them is the known one only once they are found.
            start = put_first(
                rays, shrink(replace(cost, anchors=Anchors()), start=start).components
            )
        return shrink(cost, start=start)

    def kept_rows(self) -> Any:
        return self._kept_rows

    def review(self, components: Array) -> None:
        rays = self._trial.cost.anchors.directions
        warn_of_mixtures(components, rays, self._present, self._noise.variance)
        if self._noise.structured or self._noise.idle:
            return
        corners, known = components @ self._spectrum.vectors.T, len(self._present)
        shares = Enclosure(self._pilot, self._trial.cost, self._spectrum.vectors).signed(corners)
        loose = np.flatnonzero(loose_corners(corners, shares)[known:])
        warn_of_loose_corners(len(self._held) + loose)

    def to_attribute(self, components: Array) -> Array:
        found, count = components / self._noise.weighting.scales, len(self._held)
        if count:
            lengths = row_lengths(found)
            present = len(self._present)
            known = np.full(count, lengths.mean())
            known[self._present] = lengths[:present]
            found = restore(self._held, np.vstack([self._held * known[:, None], found[present:]]))
        if not self._normalize:
            return found * self._unit
        return nonnegative_directions(found) * self._common_length(components)

    def from_attribute(self, components: Array) -> Array:
        components = np.delete(put_first(self._held, components), self.absent, axis=0)
        found, surface = components * self._noise.weighting.scales, self._descent.cost.surface
        if not self._normalize:
            return found / self._unit
        if not surface.normalize:  # The samples keep their brightness, which directions lack.
            axes = self._spectrum.vectors
            surface = Surface(True, closure(self._pilot.coordinates(axes)) @ axes)
        directions, lengths = unit_components(surface.hold(found) * self._common_length(components))
        last = lengths if self._lengths is None else self._lengths
        if last.shape == lengths.shape and np.allclose(last, lengths, rtol=_SAME_LENGTH):
            lengths = last
        return directions * lengths[:, None]

    def findings(self) -> dict[str, Any]:
        return super().findings() | {
            "noise_": float(np.sqrt(self._noise.variance)),
            "feature_weights_": self._noise.weighting.scales,
            "outliers_": self._outliers,
        }

    def _common_length(self, components: Array) -> float:
        on_sphere = self._descent.cost.surface.is_sphere
        return unit_components(components)[1].mean() if on_sphere else 1.0
