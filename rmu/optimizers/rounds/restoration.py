"""The last small move onto the feasible set, and onto the zeros of the nonsmooth terms."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.clock import out_of_time
from rmu.core.points import FEASIBLE, has_functions, keeps_signs, signs_of
from rmu.core.spaces import Space, make_space
from rmu.core.trees import dot, flatten, size_of, unflatten

from ..steps.memory import Memory
from ..steps.secant import secant_start, secant_step
from ..task import NotFiniteError, Task, make_task
from ..task.subproblem import Linearised, flat_limits
from ..task.terms import metric_of

_CLOSE = 1e-11  # Of the point's size. Beside the default tolerance, such a miss costs nothing.
MOST_STEPS = 500  # Of L-BFGS, where the rows are not at hand.
FEW_STEPS = 50  # For a trial point; and of Gauss and Newton, which halve the way to a double root.
_SHARES = 0.3 ** np.arange(8)  # Of such a step, to try in turn.
_RIDGE = 0.1  # Times the distance, so that the steps converge fast (Fan and Yuan 2005).
_STUCK = 0.99  # Of the last distance: a step that ends above this is at a nearest miss.


def restore(problem: Any, point: Any) -> Any:
    """Return a feasible point near a point of the manifold, or the nearest miss."""
    manifold, signs = problem.manifold, signs_of(problem)
    if keeps_signs(manifold) and not has_functions(problem):
        return make_space(manifold, signs).clip(point)
    with np.errstate(all="ignore"):
        options = {"strict": True, "by_column": False, "derivative_free": True}
        return restored(make_task(problem, point, signs, **options), point)


def restored(
    task: Task,
    point: Any,
    held: Array | None = None,
    norms: Array | None = None,
    most: int = MOST_STEPS,
) -> Any:
    """Clip a point, and move it the least way onto the constraints.

    Args:
        task: The problem in a space that keeps all the signs and bounds it can.
        point: A point of the manifold.
        held: The values that are to be zero. If given, entries on a bound stay there too.
        norms: The lengths of the Jacobian's rows, if they are at hand.
        most: The most iterations, where its rows are not at hand.
    """
    space, terms = task.space, task.terms
    point = space.clip(point)
    if not terms:
        return point
    equal = terms.equal if held is None else terms.equal | held
    space = space if held is None else space.pinned(point)

    def misses(x: Any) -> Array:
        values = terms.values(x)
        return np.where(equal, values, terms.excess(values))

    if misses(point).any():
        with suppress(NotFiniteError, np.linalg.LinAlgError):
            norms = terms.norms(point) if norms is None else norms

            def is_close(x: Any) -> bool:
                distance = np.linalg.norm(misses(x) / norms) / space.extent(x)
                return bool(distance <= _CLOSE and np.abs(misses(x)).max() <= FEASIBLE / 100)

            descend = _gauss_newton if terms.are_few else _least_squares
            steps = descend(task, space, point, misses, equal, norms)
            for _ in range(min(most, FEW_STEPS) if terms.are_few else most):
                if is_close(point) or out_of_time() or (better := next(steps, None)) is None:
                    break
                point = better
    return point if held is None else _with_zeros(task, point, held)


def _gauss_newton(
    task: Task, space: Space, point: Any, misses: Callable[[Any], Array], equal: Array, norms: Array
) -> Any:
    """Yield ever nearer points. The ridge, as Levenberg's, allows for inconsistent rows."""
    terms, error = task.terms, np.linalg.norm(misses(point) / norms)
    while True:
        rows, metric = terms.rows(point), metric_of(space, point)
        ridge = _RIDGE * min(error / space.extent(point), _RIDGE) * norms**2
        model = Linearised(0 * metric, rows, terms.values(point), equal, ridge)
        step = model.solve(metric.__mul__, flat_limits(space, point)).direction
        step = space.tangent(point, unflatten(step, space.zero(point)))
        trials = (space.move(point, step * share) for share in _SHARES)
        point = next((x for x in trials if np.linalg.norm(misses(x) / norms) < error), None)
        if point is None:
            return
        yield point
        before, error = error, np.linalg.norm(misses(point) / norms)
        if error > _STUCK * before:
            return


def _least_squares(
    task: Task, space: Space, point: Any, misses: Callable[[Any], Array], equal: Array, norms: Array
) -> Any:
    """Yield the iterates of L-BFGS on half the sum of the squared distances."""
    first = np.sum((misses(point) / norms) ** 2)
    weights = 1 / (norms**2 * first)

    def costs(x: Any) -> Any:
        total = dot(missed := misses(x), missed * weights) / 2
        return total if total == total else np.float64(np.inf)

    squares = task.subproblem(
        space=space, costs=costs, gradient=lambda x: task.terms.gradient(x, misses(x) * weights)
    )
    state = secant_start(squares, point, Memory(10, size_of(space.zero(point))))
    while not (state := secant_step(squares, state, 0.0, first)).stalled:
        yield state.point


def _with_zeros(task: Task, point: Any, held: Array) -> Any:
    """Write 0.0 where a term of the point itself is held, if the manifold allows so much."""
    entries = flatten(point).copy()
    for span, term in task.terms.nonsmooth:
        if term.entries:
            entries[term.entries][held[span]] = 0.0
    zeroed = unflatten(entries, point)
    changed = not np.array_equal(entries, flatten(point))
    return zeroed if changed and task.violation(zeroed) <= FEASIBLE / 10 else point
