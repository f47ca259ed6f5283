"""The projection onto the nonnegative Stiefel manifold.

Minimise −2⟨X, C⟩ over X ≥ 0 with XᵀX = I. With C = X*Lᵀ and L = U[0, 1] + kI, X* is the optimum.
"""

import numpy as np
from pymanopt.manifolds import Stiefel

from ._parts import Built, by_hand, random_partition

SOURCE = "Jiang, Meng, Wen and Chen (2023)"
SIZES = {"small": (40, 8), "large": (2000, 10)}


def build(rng: np.random.Generator, n: int, k: int) -> Built:
    best = random_partition(rng, n, k)
    slope = -2 * best @ (rng.random((k, k)) + k * np.eye(k)).T
    problem = by_hand(Stiefel(n, k), lambda x: np.vdot(x, slope), lambda x: slope, nonnegative=True)
    return problem, np.vdot(best, slope)
