"""The natural units of a task near a point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmu.core.trees import Array, flatten, unflatten

from ..task import Task
from ..task.terms import Terms

_ALIKE = 10  # The factor by which the cost's change may differ before the penalty follows it.
_NEAR = 0.5  # Of the point's size: the move after which they are measured again.
_FITTING = 5  # The factor by which a point may grow or shrink before its units are stale.


@dataclass(frozen=True)
class Units:
    """What frees the rounds' constants from the units of the point, the cost and the terms.

    Attributes:
        size: The point's size.
        cost: The change in the cost over a step that long.
        norms: The length of each row of the Jacobian.
        origin: The entries of the point at which they were measured.
    """

    size: float
    cost: float
    norms: Array
    origin: Array

    @classmethod
    def near(cls, task: Task, point: Any, derivative_free: bool) -> "Units":
        size, terms = task.space.extent(point), task.terms
        change = _sampled_change(task, point) if derivative_free else _change(task, point)
        norms = terms.norms(point)
        change += _nonsmooth_change(terms, terms.values(point), norms * size)
        cost = change if 0 < change < np.inf else 1.0
        return cls(size, cost, norms, flatten(point).copy())

    @cached_property
    def per_value(self) -> Array:
        """What turns a value into a distance, as a share of the size."""
        return 1 / (self.norms * self.size)

    def suit(self, size: float) -> bool:
        """Say whether they suit a point of some size."""
        return 1 / _FITTING < size / self.size < _FITTING

    def excess(self, terms: Terms, point: Any) -> float:
        """Return about how far a point is from the feasible set, as a share of the size."""
        return float(np.linalg.norm(terms.excess(terms.values(point)) * self.per_value))

    def renewed(self, task: Task, point: Any, derivative_free: bool, stalled: bool) -> "Units":
        """Return them for another point: measured again if it is far, or as far as that is free.

        They are also measured after a stall, which units taken beside a pole or a kink can cause.
        """
        space, moved = task.space, flatten(point) - self.origin
        if space.flat:
            is_near = space.norm(point, unflatten(moved, space.zero(point))) <= _NEAR * self.size
        else:
            is_near = bool(np.linalg.norm(moved) <= _NEAR * np.linalg.norm(self.origin))
        if stalled or not (is_near and self.suit(space.extent(point))):
            new = Units.near(task, point, derivative_free)
            alike = self.suit(new.size) and 1 / _ALIKE < new.cost / self.cost < _ALIKE
            return replace(new, size=self.size, cost=self.cost) if alike else new
        is_free = task.terms.are_few and task.terms.has_matrix
        return replace(self, norms=task.terms.norms(point)) if is_free else self


def _change(task: Task, point: Any) -> float:
    """Return what the slope and the curvature make of a long step; the slope alone may vanish."""
    space, gradient = task.space, task.gradient(point)
    size, direction = space.extent(point), space.random_direction(point, np.random.default_rng(0))
    try:
        bent = space.bend(task.gradient, point, gradient, direction * space.size(point))
    except (ArithmeticError, ValueError):
        bent = gradient
    return size * max(space.norm(point, space.dual(point, v)) for v in (gradient, bent))


def _nonsmooth_change(terms: Terms, values: Array, reach: Array) -> float:
    """Return the same for the terms. One of a residual may be near zero where it is steep."""
    change, rng = 0.0, np.random.default_rng(0)
    for span, term in terms.nonsmooth:
        step = reach[span] * rng.standard_normal(len(reach[span])) / terms.space.manifold.dim**0.5
        here = term.cost(values[span])
        change += (
            abs(here) if term.entries else max(abs(here), term.cost(values[span] + step) - here)
        )
    return change


def _sampled_change(task: Task, point: Any) -> float:
    """Return the same from the costs a good way off, in a few random directions."""
    space, rng, here, share = task.space, np.random.default_rng(0), np.sum(task.costs(point)), 0.3
    steps = (space.random_direction(point, rng, False) * space.size(point) for _ in range(8))
    reach = share / np.sqrt(dimension := max(space.manifold.dim, 1))
    changes = np.array([np.sum(task.costs(space.move(point, s * reach))) - here for s in steps])
    changes = changes[np.isfinite(changes)]
    return float(np.sqrt(np.mean(changes**2)) * dimension / share) if len(changes) else 0.0
