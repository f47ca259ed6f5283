"""The Riemannian primal–dual interior point method of Lai and Yoshise, with no matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmu.core.clock import out_of_time
from rmu.core.trees import flatten, unflatten

from .loop import IterativeOptimizer
from .rounds.penalties import Barrier
from .rounds.settings import RoundSettings
from .steps.line_search import ARMIJO, Patience, noise_in
from .task import NotFiniteError, State, Task

_MOST_PRODUCTS = 400
_LONGEST = 0.5  # Of the point's size: the most that a step may go on a quadratic model.
_PATIENCE = 8  # Newton's steps with no gain, after which rounding has ended the descent.
_FURTHER = 1e-5  # Of the tolerance. Newton's last steps cost little, and each doubles the digits.


@dataclass(kw_only=True)
class NewtonState(State):
    """`radius` bounds the next step, as a share of the point's size."""

    radius: float
    patience: Patience


class InteriorPoint(IterativeOptimizer):
    """Newton's method on the KKT conditions, with slacks s and complementarity relaxed to sz = μ.

    An iteration solves the condensed Newton equation by conjugate gradients, on products with the
    problem's Hessian or, with none, on differences of gradients. Signs are among the inequalities.
    Once it is within the tolerance it goes on while it gains, to a residual 10⁵ times smaller.

    The equation is Lai and Yoshise's, but for a damping of the multipliers' step, which bounds
    its condition and allows dependent constraints. The line search is on a barrier function with
    the slacks at their best, since one on the residual leads as soon to a saddle. The point may
    break the inequalities on the way, so the cost must be smooth there.

    Args:
        **options: As for `IterativeOptimizer`.
    """

    default_iterations = 500
    runs_alone = True
    clips = by_column = False
    penalty_kind = Barrier
    round_settings = RoundSettings(penalty=3.0, progress=0.25, grace=1, accuracy=0.3, patience=20)

    @property
    def aim(self) -> float:
        return _FURTHER * self._min_gradient_norm

    def init(self, task: Task, point: Any) -> NewtonState:
        costs, gradient = task.costs(point), task.gradient(point)
        return NewtonState(
            point=point, costs=costs, gradient=gradient, radius=_LONGEST, patience=Patience()
        )

    def step(self, task: Task, state: NewtonState) -> NewtonState:
        space, point = task.space, state.point
        size = space.extent(point)
        step = _newton_step(task, point, state.gradient, state.radius * size)
        slope, length = space.slope(point, state.gradient, step), space.norm(point, step) / size
        for share in 0.5 ** np.arange(40 * bool(length > 0)):
            trial = space.move(point, step * share)
            allowed = ARMIJO * share * min(slope, 0) + noise_in(task, state.costs, share * length)
            if (costs := task.costs(trial)) <= state.costs + allowed:
                try:
                    gradient = task.gradient(trial)
                except NotFiniteError:
                    continue
                patience = state.patience.after(task, costs, task.steepness(trial, gradient))
                radius = max(4 * share * length, state.radius if share == 1 else 0)
                return NewtonState(
                    point=trial,
                    costs=costs,
                    gradient=gradient,
                    radius=min(radius, _LONGEST),
                    patience=patience,
                    stalled=patience.idle >= _PATIENCE,
                )
        return replace(state, stalled=True)


def _newton_step(task: Task, point: Any, gradient: Any, radius: float) -> Any:
    """Solve Hd = −g by Steihaug's conjugate gradients, up to a radius or negative curvature.

    An entry that reaches its bound stays there, and the iteration starts again on the others.
    """
    space, hessian, like = task.space, task.hessian(point), gradient  # type: ignore[misc]
    lower, upper = map(flatten, space.limits(point))
    free = flatten(space.free(point, gradient, unflatten(np.ones(len(lower)), like))) != 0

    def on_face(vector: Any) -> Any:
        return unflatten(flatten(vector) * free, like) if space.clips else vector

    def length(vector: Any) -> float:
        return space.norm(point, space.dual(point, on_face(vector)))

    step = direction = space.zero(point)
    residual, square = gradient * -1.0, np.inf
    enough = min(0.1, task.steepness(point, gradient) ** 0.5) * length(gradient)
    for _ in range(_MOST_PRODUCTS):
        ascent = on_face(space.ascent(point, on_face(residual)))
        square, before = space.slope(point, residual, ascent), square
        if not square > 0 or length(residual) <= enough:
            break
        direction = space.tangent(point, ascent + direction * (square / before))
        product = hessian(direction)
        curvature = space.slope(point, product, direction)
        room = (radius - space.norm(point, step)) / space.norm(point, direction)
        amount = square / curvature if (inside := curvature * room > square) else room
        if space.clips:
            heading = flatten(direction)
            rooms = (np.where(heading > 0, upper, lower) - flatten(step)) / heading
            if (reach := np.where(heading != 0, rooms, np.inf)).min() < amount:
                amount, inside, square = max(reach.min(), 0.0), True, np.inf
                free &= reach > amount
        step, residual = step + direction * amount, residual - product * amount
        if not inside or out_of_time(0):
            break
    return step
