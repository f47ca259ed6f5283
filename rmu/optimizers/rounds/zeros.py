"""The zeros and the multipliers of one term of the point, from one proximal step.

On Stiefel, columns that barely overlap make the constraints on the zeros nearly dependent. The
multipliers then creep for thousands of rounds, where a semismooth Newton method needs a few steps.
"""

from typing import Any, NamedTuple

from rmu.core.checks import Array

from ..steps.tangent_prox import frames_of, tangent_prox
from ..task import Task
from .units import Units


class Sharpened(NamedTuple):
    """A point near an iterate with the term's structure, or None; and the term's subgradient."""

    point: Any
    weights: Array


def can_sharpen(task: Task) -> bool:
    """Say whether a task is just one term of the point, on a manifold that has `Frames`."""
    terms = task.terms
    alone = len(terms.nonsmooth) == 1 and not (terms.count or task.space.clips)
    if not (alone and terms.nonsmooth[0][1].entries and terms.nonsmooth[0][1].is_finite):
        return False
    return frames_of(task.space.manifold) is not None and task.form.has_gradient


def sharpened(task: Task, point: Array, weights: Array, units: Units, placed: bool) -> Sharpened:
    """Take ManPG's step with the length that the curvature allows. Only if asked is it `placed`."""
    frames: Any = frames_of(task.space.manifold)
    term, step = task.terms.nonsmooth[0][1].term, units.size**2 / units.cost
    guess = frames.gram(point, weights.reshape(point.shape))
    found = tangent_prox(frames, point, task.gradient(point), term, step, guess)
    return Sharpened(frames.on_support(found.target) if placed else None, found.subgradient.ravel())
