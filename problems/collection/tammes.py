"""The packing of n points on a sphere in d dimensions.

Minimise t over unit columns X, with ⟨xᵢ, xⱼ⟩ ≤ t for each pair. Twelve points in space form an
icosahedron, at t = 1/√5. For d + 2 ≤ n ≤ 2d, the optimum is t = 0 (Rankin).
"""

import numpy as np
from pymanopt.manifolds import Euclidean, Oblique, Product

from rmu.core.checks import Array

from ._parts import Built, by_hand

SOURCE = "Tammes (1930)"
SIZES = {"small": (3, 12), "large": (40, 60)}


def build(rng: np.random.Generator, d: int, n: int) -> Built:
    pairs = np.triu_indices(n, 1)

    def pull_back(x: Array, t: Array) -> object:
        def weighted(weights: Array) -> list[Array]:
            upper = np.zeros((n, n))
            upper[pairs] = weights
            return [x @ (upper + upper.T), -weights.sum(keepdims=True)]

        return weighted

    problem = by_hand(
        Product([Oblique(d, n), Euclidean(1)]),
        lambda x, t: t[0],
        lambda x, t: [np.zeros((d, n)), np.ones(1)],
        inequalities=[(lambda x, t: (x.T @ x)[pairs] - t, pull_back)],
    )
    if (d, n) == (3, 12):
        return problem, 5**-0.5
    return problem, 0.0 if d + 2 <= n <= 2 * d else None
