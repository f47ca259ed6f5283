"""How large each variable is, and how strongly it bears on the Lagrangian.

A variable is an entry of a Euclidean factor, or the whole of another factor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.core.clock import out_of_time
from rmu.core.spaces import Space
from rmu.core.spaces.riemannian import DIFFERENCE
from rmu.core.trees import flatten, unflatten

from .task import Task

_SWEEPS = 6  # Each halves the logarithm of the imbalance, so these take 1e100 down to 1e2.
_BALANCED = 1e4  # Of a probe's effects. Beyond it, one variable's step may swamp another's.
TOGETHER = 1e-2  # Of that length. With all of it, soft entries would need needless digits.
_SHORTEST = 1e-4  # Of a variable's size: a difference over less is lost in its rounding.


@dataclass(frozen=True)
class Scales:
    """One number of each kind for each variable.

    Attributes:
        sizes: |x|.
        forces: t = |∇f| + |J|ᵀ|y|, the slopes that must cancel.
        couplings: The slopes of the active constraints, each as a share of its range. They
            give a length to a variable in which the Lagrangian is flat, as at a quartic minimum.
        curvatures: h, the Lagrangian's. Zero is a safe stand-in.
        nonsmooth: The size of the nonsmooth terms' forces, before they cancel.
        probes: The random trials behind each estimate. With few it may be much too small.
    """

    sizes: Array
    forces: Array
    couplings: Array
    curvatures: Array
    nonsmooth: float
    probes: int

    @classmethod
    def at(
        cls, task: Task, point: Any, weights: Array | None, norms: Array | None, probes: int = 1
    ) -> "Scales":
        """Return all but the curvatures, which take evaluations."""
        space, terms = task.space, task.terms

        def absolute(amounts: Array) -> Array:
            """Return |J|ᵀ·amounts or, with no rows, a sum with random signs that is no larger."""
            if terms.are_few:
                return moduli(space, point, np.abs(amounts) @ np.abs(terms.rows(point)))
            trials = amounts * np.random.default_rng(0).choice([-1.0, 1.0], (probes, len(amounts)))
            return _typical(
                [moduli(space, point, flatten(terms.gradient(point, w))) for w in trials]
            )

        sizes = flatten(
            [abs(x) if f.entrywise else f.extent(x) for f, x in by_part(space, point)]
        ).astype(float)
        forces = moduli(space, point, flatten(task.gradient(point)))
        if weights is None or norms is None:
            return cls(sizes, forces, 0 * sizes, 0 * sizes, 0.0, probes)
        couplings = absolute((terms.equal | (weights != 0)) / (norms * space.extent(point)))
        nonsmooth = np.linalg.norm((weights * norms)[terms.count :])
        return cls(
            sizes, forces + absolute(weights), couplings, 0 * sizes, float(nonsmooth), probes
        )

    def lengths(self, change: float, together: float = TOGETHER) -> Array:
        """Return ℓ, the step in each variable over which a term of the Lagrangian so changes.

        In a narrow valley an entry can go much farther along with the others than alone. So by
        curvature, none is much shorter than the typical entry's own size makes it.
        """
        typical = together**2 * np.median(self.curvatures * self.sizes**2)
        slopes = np.maximum(self.forces / change, np.sqrt(self.curvatures / max(change, typical)))
        return 1 / np.maximum(slopes, self.couplings)

    def curved(self, space: Space, point: Any, gradient_at: Callable[[Any], Any]) -> "Scales":
        """Measure the curvatures by differences along random steps, balanced as Ruiz does.

        One difference is enough unless the variables are in unlike units, or the condition is huge.
        """
        units = flatten([f.units + 0 * x if f.entrywise else 0.0 for f, x in by_part(space, point)])
        scaled = self.sizes[units > 0] / units[units > 0]
        typical = np.sqrt(np.mean(scaled**2)) if scaled.any() else 1.0
        steps, rng = np.maximum(self.sizes, typical * units), np.random.default_rng(0)
        curvatures, here = self.curvatures, gradient_at(point)
        for _ in range(_SWEEPS):
            curvatures = 0 * steps
            for _ in range(2):  # A second step tells a small effect from an unlucky one.
                found = [
                    _probe(space, point, steps, rng, gradient_at, here) for _ in range(self.probes)
                ]
                curvatures = np.maximum(curvatures, _typical(found))
                effects = curvatures * steps**2
                felt = effects[effects > 0]
                if not len(felt) or felt.max() <= _BALANCED * felt.min() or out_of_time():
                    return replace(self, curvatures=curvatures)
            balance = np.sqrt(np.median(felt) / np.where(effects > 0, effects, np.median(felt)))
            steps = np.maximum(steps * np.where(units > 0, balance, 1), _SHORTEST * self.sizes)
            if not units.any():
                break
        return replace(self, curvatures=curvatures)


def moduli(space: Space, point: Any, gradient: Array) -> Array:
    """Return the size of each variable's part of a flat gradient."""
    parts = space.parts(unflatten(gradient, space.zero(point)))
    return flatten(
        [
            np.abs(g) if f.entrywise else f.norm(x, f.dual(x, f.inside(x, g)))
            for (f, x), g in zip(by_part(space, point), parts, strict=True)
        ]
    ).astype(float)


def by_factor(space: Space, point: Any, numbers: Array) -> list[Any]:
    """Return each factor's numbers: shaped like its point if it is Euclidean, and else one."""
    shapes = [x.shape if f.entrywise else () for f, x in by_part(space, point)]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    return [p.reshape(s)[()] for p, s in zip(np.split(numbers, ends[:-1]), shapes, strict=True)]


def _typical(trials: list[Array]) -> Array:
    return np.hypot.reduce(trials) / len(trials) ** 0.5


def by_part(space: Space, point: Any) -> list[tuple[Space, Any]]:
    """Return each factor with its part of a point."""
    return list(zip(space.factors, space.parts(point), strict=True))


def _probe(
    space: Space,
    point: Any,
    steps: Array,
    rng: np.random.Generator,
    gradient_at: Callable[[Any], Any],
    here: Any,
) -> Array:
    """Return |Hp|/|p|, for a p of the given sizes and random signs. It stays off the bounds."""
    parts = []
    for (factor, x), step in zip(
        by_part(space, point), by_factor(space, point, DIFFERENCE * steps), strict=True
    ):
        if factor.entrywise:
            move = step * rng.choice([-1.0, 1.0], x.shape) * rng.uniform(0.5, 1.5, x.shape)
            parts.append(np.where(factor.displacement(x, 2 * move) == 2 * move, move, -move))
            parts[-1] = factor.inside(x, parts[-1])
        else:
            parts.append(factor.random_direction(x, rng) * float(step))
    for sign in (1.0, -1.0):  # The cost's domain may end on one side.
        probe = space.move(point, space.join([part * sign for part in parts]))
        try:
            change = space.carry(probe, point, gradient_at(probe)) - here
        except (ArithmeticError, ValueError):
            continue
        found = moduli(space, point, flatten(change))
        return np.nan_to_num(found / (DIFFERENCE * steps), posinf=0)
    return 0 * steps
