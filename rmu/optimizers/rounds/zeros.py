"""The zeros and the multipliers of one term of the point, from one proximal step.

On Stiefel, columns that barely overlap make the constraints on the zeros nearly dependent. The
multipliers then creep for thousands of rounds, where a semismooth Newton method needs a few steps.
"""

from typing import Any

from rmu.core.checks import Array

from ..steps.tangent_prox import frames_of, tangent_prox
from ..task import Task
from .units import Units


def can_sharpen(task: Task) -> bool:
    """Say whether a task is just one term of the point, on a manifold that has `Frames`."""
    terms = task.terms
    alone = len(terms.nonsmooth) == 1 and not (terms.count or task.space.clips)
    if not (alone and terms.nonsmooth[0][1].entries and terms.nonsmooth[0][1].is_finite):
        return False
    return frames_of(task.space.manifold) is not None and task.form.has_gradient


def sharpened(
    task: Task, point: Array, weights: Array, units: Units, placed: bool = False
) -> tuple[Array, Array]:
    """Take ManPG's step with the length that the curvature allows, and return its subgradient.

    Before it comes the point: if `placed`, a nearby one with the step's zeros, where there is one.
    """
    frames: Any = frames_of(task.space.manifold)
    term, step = task.terms.nonsmooth[0][1].term, units.size**2 / units.cost
    guess = frames.gram(point, weights.reshape(point.shape))
    found = tangent_prox(frames, point, task.gradient(point), term, step, guess)
    sparse = frames.on_support(found.target) if placed else None
    return point if sparse is None else sparse, found.subgradient.ravel()
