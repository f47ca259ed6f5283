"""Nonnegative PCA of a spiked matrix.

Minimise −xᵀAx over x ≥ 0 on the sphere, where A = √2·vvᵀ + noise and v ≥ 0 has 30% nonzeros.
"""

import numpy as np
from pymanopt.manifolds import Sphere

from ._parts import Built, by_hand, symmetric_noise

SOURCE = "Liu and Boumal (2020)"
SIZES = {"small": (50,), "large": (1000,)}


def build(rng: np.random.Generator, n: int) -> Built:
    spike = 1.0 * (rng.permutation(n) < 0.3 * n)
    matrix = np.sqrt(2) * np.outer(spike, spike) / spike.sum() + symmetric_noise(rng, n)
    problem = by_hand(
        Sphere(n), lambda x: -x @ matrix @ x, lambda x: -2 * (matrix @ x), nonnegative=True
    )
    return problem, None
