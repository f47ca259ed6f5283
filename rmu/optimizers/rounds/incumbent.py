"""The best point so far, for the methods whose iterates break constraints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.points import FEASIBLE
from rmu.core.spaces.riemannian import DIFFERENCE
from rmu.core.trees import flatten, unflatten

from ..task import Candidate, NotFiniteError, State, Task
from ..task.monitor import Monitor, Outcome, Stop, own_point
from ..task.terms import Terms
from ..task.verdict import Judge, Verdict
from .restoration import MOST_STEPS, restored

_ROUNDED = 1e-15  # Of the point's size: no point is nearer to a constraint than this.
_ROUNDED_SINGLE = 5e-7  # The same four last bits, of a float32.
_HOLD = 100  # Steps towards the active constraints. More than there are variables may seem active.
_FIT = 30  # Products that may go on better multipliers than a round's own.


class Incumbent:
    """Moves iterates onto the feasible set, has them judged, and keeps the best.

    Args:
        judge: The run's.
        start: Its first point.
        norms: The lengths of the Jacobian's rows there, by block.
        tolerance: The KKT residual at which a point is optimal.

    Attributes:
        best: The lowest feasible point so far or, with none, the least infeasible.
        norms: As given, for the method to keep up to date.
    """

    def __init__(self, judge: Judge, start: Any, norms: dict[Any, Array], tolerance: float) -> None:
        self._judge, self._task, self._tolerance, self.norms = judge, judge.task, tolerance, norms
        self.best = self._candidate(start, None)
        self._first_cost = self.best.cost

    @property
    def is_optimal(self) -> bool:
        return self.best.verdict is not None and self.best.verdict.passes(self._tolerance)

    @contextmanager
    def reporting(
        self, monitor: Monitor, terms: Terms | None, iterate: Callable[[], tuple[Any, Any]]
    ) -> Iterator[None]:
        """Show the monitor the best point while a method runs, and however that ends.

        Args:
            monitor: The run's.
            terms: The method's, by which an iterate may be feasible as it is; or None.
            iterate: Gives its latest point, and the multipliers there by block.
        """
        began = monitor.iteration

        def show(_: Task, state: State) -> Candidate:
            if terms is not None and not terms.excess(terms.values(state.point)).any():
                cost = self._task.whole_cost(state.point)
                self.keep(Candidate(state.point, cost, weights=self.best.weights))
            return self.best

        monitor.settle(self.best)
        monitor.show = show
        try:
            yield
            self.offer(*iterate())
        except (Stop, NotFiniteError) as stop:
            if getattr(stop, "outcome", None) is Outcome.CALLBACK and monitor.best.feasible:
                self.best = monitor.best  # The callback gets the point that it accepted.
            elif monitor.iteration > began or not self.best.feasible:
                self.offer(*iterate())
            raise
        finally:
            monitor.show = own_point
            monitor.settle(self.best)

    def keep(self, candidate: Candidate) -> None:
        """Keep a candidate if it is better than the best, and that has not been found optimal."""
        if not self.is_optimal:
            self.best = _better(candidate, self.best)

    def offer(self, point: Any, weights: dict[Any, Array] | None, most: int = MOST_STEPS) -> None:
        """Restore a point, and keep it if it is the best."""
        if not self.is_optimal:
            self.keep(self._candidate(self._restored(point, None, most), weights))

    def verify(
        self,
        point: Any,
        weights: dict[Any, Array],
        held: dict[Any, Array],
        enough: float,
        settled: bool = False,
    ) -> tuple[Verdict, bool]:
        """Restore a point that seems optimal, judge it, and keep it unless the best is lower.

        `held` marks the values that are to be zero. The last two are as for `Judge.verdict`.

        Returns:
            The verdict, and whether the point is optimal only locally, as the best is lower.
        """
        terms = self._task.terms
        mask = terms.join(held) > 0 if terms else None
        candidate = self._candidate(self._restored(point, mask, _HOLD), weights)
        if not candidate.feasible:
            candidate = self._candidate(self._restored(candidate.point, None, MOST_STEPS), weights)
        verdict = Verdict(np.inf)
        if candidate.feasible:
            verdict = self._judge.verdict(
                candidate.point, weights, enough=enough, most=_FIT, settled=settled
            )
        candidate, best = candidate._replace(verdict=verdict), self.best
        if not verdict.passes(self._tolerance):
            self.keep(candidate)
        elif best.feasible and best.cost < candidate.cost - self._margin(candidate):
            return verdict, not self.is_optimal
        elif not (self.is_optimal and best.verdict.residual < verdict.residual):
            self.best = candidate
        return verdict, False

    def _restored(self, point: Any, held: Array | None, most: int) -> Any:
        task = self._task
        if task.form.own_restore is not None:
            return task.form.own_restore(point)
        return restored(task, point, held, task.terms.join(self.norms), most)

    def _candidate(self, point: Any, weights: dict[Any, Array] | None) -> Candidate:
        task, terms = self._task, self._task.terms
        cost, worst = task.whole_cost(point), task.violation(point)
        feasible = worst <= FEASIBLE
        if terms:  # In tiny units anything passes for feasible, and in huge ones nothing can.
            excess = np.abs(terms.excess(terms.values(point)))
            distance = (excess / terms.join(self.norms)).max() / task.space.extent(point)
            nearest = _ROUNDED_SINGLE if task.form.single_constraints() else _ROUNDED
            if feasible:
                feasible = bool(distance <= FEASIBLE)
            elif distance <= nearest and worst <= excess.max():
                feasible = bool(
                    (excess <= np.maximum(nearest * self._magnitudes(point), FEASIBLE)).all()
                )
        if not np.isfinite(cost):
            worst, feasible = np.inf, False
        return Candidate(point, cost, worst, feasible, weights)

    def _magnitudes(self, point: Any) -> Array:
        """Return about |J||x|, the size of the terms in each value. No unit enters it."""
        terms, entries = self._task.terms, flatten(point)
        moves = DIFFERENCE * np.random.default_rng(0).standard_normal((3, len(entries)))
        beside = (self._task.space.clip(unflatten(entries * (1 + m), point)) for m in moves)
        return (
            np.abs([terms.values(x) for x in beside] - terms.values(point)).sum(axis=0) / DIFFERENCE
        )

    def _margin(self, candidate: Candidate) -> float:
        """Return how far below an optimal point the best may be: by tolerance, or by violation."""
        terms, descent = self._task.terms, abs(self._first_cost - candidate.cost)
        margin = self._tolerance * (abs(candidate.cost) + self._tolerance * descent)
        if terms:
            excess = terms.excess(terms.values(self.best.point))
            margin += 2 * np.abs(terms.join(candidate.weights or {})) @ np.abs(excess)
        return margin


def _better(new: Candidate, old: Candidate) -> Candidate:
    if new.feasible and old.feasible:
        return new if new.cost <= old.cost else old
    return new if not old.feasible and (new.feasible or new.violation < old.violation) else old
