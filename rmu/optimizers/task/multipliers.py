"""The multipliers at a point: fitting them, and naming them for the user."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.clock import out_of_time
from rmu.core.trees import flatten, tree_map

from .subproblem import Linearised, flat_limits
from .task import Task, descent_step
from .terms import metric_of

THOROUGH = 300  # Products, for the multipliers of a point that a run returns.
_MARGIN = 1.2  # On the secant's estimate of the dual's curvature, which is from below.
_SETTLED = 1e-3  # Of the step that the multipliers leave: a change that is not worth going on for.
_REACH = 100  # Sizes of the point. So long a step finds the constraints that are nearly active.


@dataclass(frozen=True)
class Multipliers:
    """The multipliers of the Lagrangian f + λᵀh + μᵀc − ⟨ν, x⟩ + ⟨ζ, x⟩, in the cost's own units.

    Attributes:
        equalities: λ, flat and in the order given. A complex value has two: for its real part,
            and then for its imaginary part.
        inequalities: μ ≥ 0, flat and in the order given.
        signs: ν ≥ 0, shaped like the point.
        bounds: ζ, shaped like the point: ≥ 0 at an upper bound, and ≤ 0 at a lower one.
        terms: For each nonsmooth term, the flat subgradient that stands for it in the Lagrangian.
    """

    equalities: Array
    inequalities: Array
    signs: Any
    bounds: Any = None
    terms: list[Array] = field(default_factory=list)


def named(task: Task, point: Any, weights: Array | None, kept: list[Any]) -> Multipliers:
    """Return the multipliers, given those of the terms and, by factor, of the bounds kept."""
    space, rows = task.space, {} if weights is None else task.terms.split(weights)
    signs, bounds = [], []
    for index, (factor, part) in enumerate(zip(space.factors, space.parts(point), strict=True)):
        box, zeta = task.form.boxes[index], kept[index]
        if zeta is None:
            zeta = tree_map(lambda array: np.zeros(array.shape), part)
        nu = tree_map(np.zeros_like, zeta)
        if factor.nonnegative:
            by_sign = (zeta < 0) & (box[0] < 0 if box and factor.entrywise else True)
            nu, zeta = np.where(by_sign, -zeta, 0.0), np.where(by_sign, 0.0, zeta)
            nu += rows.get(("signs", index), 0 * nu).reshape(nu.shape)
        for name, sign, side in zip(("lower", "upper"), (-1, 1), box or (), strict=False):
            if (name, index) in rows:
                zeta[np.isfinite(side)] += sign * rows[name, index]
        signs.append(nu)
        bounds.append(zeta)
    return Multipliers(
        rows.get("equalities", np.empty(0)),
        rows.get("inequalities", np.empty(0)),
        space.join(signs),
        space.join(bounds),
        [rows[name] for name in task.form.nonsmooth],
    )


def fit(task: Task, point: Any, norms: Array, guess: Array | None, most: int) -> Array:
    """Return the multipliers of min ⟨∇f, d⟩ + ‖d‖²/2t + g(c + Jd), whose d is 0 at a KKT point.

    Args:
        task: A task in the problem's own units.
        point: A feasible point.
        norms: The lengths of the Jacobian's rows.
        guess: Where the search starts.
        most: The most products with J and its transpose, where its rows are not at hand.
    """
    space, terms, gradient = task.space, task.terms, task.gradient(point)
    values, size = terms.values(point), space.extent(point)
    values = values - terms.excess(values)
    change = space.norm(point, space.dual(point, gradient)) * size + abs(terms.cost(values))
    step = size**2 / (change or 1.0)
    if terms.are_few:
        metric = metric_of(space, point) * (_REACH * step)
        model = Linearised(flatten(gradient), terms.rows(point), values, terms.equal, 0.0)
        with suppress(np.linalg.LinAlgError):
            return model.solve(lambda rows: rows * metric, flat_limits(space, point)).weights
    weights = 0 * values if guess is None else guess
    return _ascend(task, point, values, norms, _REACH * step, weights, most)


def _ascend(
    task: Task, point: Any, values: Array, norms: Array, step: float, weights: Array, most: int
) -> Array:
    """Solve the dual by Beck and Teboulle's FISTA, with O'Donoghue and Candès's restarts."""
    space, terms = task.space, task.terms
    gradient, slopes = task.gradient(point), terms.slopes(point)
    ahead, age, bound, last = weights, 0, 1.0, None
    for _ in range(most):
        direction = descent_step(space, point, (gradient + terms.gradient(point, ahead)) * step)
        reached = slopes(direction)
        if last is not None:  # The secant shows how long a step the dual can take.
            moved, rise = (ahead - last[0]) * norms, (reached - last[1]) / norms
            bound = max(bound, np.linalg.norm(rise) / (step * np.linalg.norm(moved) or np.inf))
        steps = _MARGIN * bound * step * norms**2
        shifted = values + reached + ahead * steps
        new = (shifted - terms.prox(shifted, steps)) / steps
        error = np.linalg.norm((new - ahead) * steps / norms)
        age = 0 if (new - ahead) @ ((new - weights) * steps) < 0 else age + 1
        last, ahead, weights = (ahead, reached), new + age / (age + 3) * (new - weights), new
        enough = max(_SETTLED * space.norm(point, direction), 1e-13 * space.extent(point))
        if not error > enough or out_of_time(0.7):
            break
    return weights
