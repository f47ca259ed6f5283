"""The dominant invariant subspace of a symmetric matrix.

Minimise −tr(XᵀAX) on the Grassmann manifold. The optimum is minus the sum of the k largest
eigenvalues.
"""

import numpy as np
from pymanopt.manifolds import Grassmann

from ._parts import Built, by_hand, symmetric_noise

SOURCE = "Absil, Mahony and Sepulchre (2008)"
SIZES = {"small": (50, 3), "large": (1000, 5)}


def build(rng: np.random.Generator, n: int, k: int) -> Built:
    matrix = symmetric_noise(rng, n)
    problem = by_hand(
        Grassmann(n, k), lambda x: -np.vdot(x, matrix @ x), lambda x: -2 * (matrix @ x)
    )
    return problem, -np.linalg.eigvalsh(matrix)[-k:].sum()
