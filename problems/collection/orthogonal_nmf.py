"""Orthogonal nonnegative matrix factorization.

Minimise 1 − ‖XᵀA‖² over X ≥ 0 with XᵀX = I. A = X*·U[0, 1] has norm 1, so X* costs 0.
"""

import numpy as np
from pymanopt.manifolds import Stiefel

from ._parts import Built, by_hand, random_partition

SOURCE = "Jiang, Meng, Wen and Chen (2023)"
SIZES = {"small": (60, 4, 30), "large": (1000, 10, 100)}


def build(rng: np.random.Generator, n: int, k: int, samples: int) -> Built:
    data = random_partition(rng, n, k) @ rng.random((k, samples))
    data /= np.linalg.norm(data)
    problem = by_hand(
        Stiefel(n, k),
        lambda x: 1 - np.sum((x.T @ data) ** 2),
        lambda x: -2 * data @ (data.T @ x),
        nonnegative=True,
    )
    return problem, 0.0
