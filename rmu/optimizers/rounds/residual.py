"""The verdict on a point that comes with no run, and so with no multipliers."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.points import signs_of
from rmu.core.trees import flatten, tree_map

from ..task import NotFiniteError, make_task
from ..task.verdict import USUAL, Judge
from .units import Units
from .zeros import can_sharpen, sharpened

_SHORT = 0.01  # Of the usual proximal step. Its subgradient is then nearly one at the point itself.


def kkt_residual(problem: Any, point: Any, start: Any = None) -> float:
    """Return the residual at a point, with multipliers fitted afresh.

    A `start`, if it is known, tells how small a point must be to count as the origin.
    """
    with np.errstate(all="ignore"):
        task = make_task(problem, point, signs_of(problem), strict=True, by_column=False)
        space = task.space
        space.start_at(tree_map(np.ones_like, point) if start is None else start)
        clipped = space.clip(point)  # Rounding must not hide which entries are zero.
        moved = float(np.linalg.norm(flatten(clipped) - flatten(point))) / space.extent(clipped)
        with suppress(NotFiniteError):
            task.gradient(clipped)  # With none, there is no residual: let that error out.
        judge = Judge(task, clipped)
        guess = None
        if can_sharpen(task):
            units = Units.near(task, clipped, derivative_free=False)
            units = replace(units, cost=units.cost / _SHORT)
            guess = task.terms.split(sharpened(task, clipped, 0 * flatten(clipped), units)[1])
        verdict = judge.verdict(clipped, guess, enough=USUAL if guess else 0.0)
        return max(float(np.nan_to_num(verdict.residual, nan=np.inf, posinf=np.inf)), moved)
