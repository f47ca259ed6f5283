"""What an optimizer asks of a problem, seen from the problem's side."""

import time
from collections.abc import Callable
from typing import Any

from rmu.core.points import FEASIBLE, signs_of, violation

from .time_limit import OutOfTime

_SPACING = 1.03  # Samples are spaced geometrically in time, so that a long run takes few.
_COSTS = ("cost", "column_costs")
_GRADIENTS = ("euclidean_gradient", "riemannian_gradient", "gradient_split")
_HESSIANS = ("euclidean_hessian", "riemannian_hessian")


class Recorder:
    """A stand-in for a problem, which counts its evaluations.

    The clock starts when it is made, and stops while a point is scored.

    Args:
        problem: The problem.
        start_cost: If given, `curve` goes on from it, with the best feasible point asked about.
        limit: The seconds after which an evaluation raises `OutOfTime`.

    Attributes:
        counts: The evaluations of the cost, and of the gradient. A product with the Hessian counts
            as a gradient, and a compiled update as one of each.
    """

    def __init__(self, problem: Any, start_cost: float | None, limit: float) -> None:
        self._problem, self._limit, self.counts = problem, limit, [0, 0]
        self.curve = [] if start_cost is None else [(0.0, start_cost)]
        self._origin, self._next_look = time.perf_counter(), 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._origin

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Pass an optimizer's `isinstance` test as the problem would."""
        return type(self._problem)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._problem, name)
        if attribute is not None and name in (*_COSTS, *_GRADIENTS, *_HESSIANS):
            return self._watch(attribute, name)
        if attribute is not None and name == "multiplicative_updates":
            return lambda *arguments: self._count_steps(attribute(*arguments))
        return attribute

    def _watch(self, function: Callable[..., Any], name: str) -> Callable[..., Any]:
        def watched(point: Any, *others: Any) -> Any:
            if self.elapsed > self._limit:
                raise OutOfTime
            value = function(point, *others)
            self.counts[name not in _COSTS] += 1
            if self.curve and name not in _HESSIANS:
                self._look(point, value if name == "cost" else None)
            return value

        return watched

    def _look(self, point: Any, known: float | None) -> None:
        if (now := self.elapsed) < self._next_look:
            return
        cost = self._problem.cost(point) if known is None else known
        lower = cost < self.curve[-1][1]
        if lower and is_feasible(self._problem, point):
            self.curve.append((now, float(cost)))
        if lower or known is None:  # Otherwise the look cost nothing.
            self._next_look = now * _SPACING
        self._origin += self.elapsed - now

    def _count_steps(self, updates: Any) -> Any:
        advance = updates.advance

        def counted(steps: int) -> int:
            taken = advance(steps)
            self.counts = [count + taken for count in self.counts]
            return taken

        updates.advance = counted
        return updates


def is_feasible(problem: Any, point: Any) -> bool:
    return violation(problem, point, signs_of(problem)) <= FEASIBLE
