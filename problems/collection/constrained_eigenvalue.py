"""The least eigenvalue under linear constraints.

Minimise xᵀAx on the sphere, with Cx = 0. The optimum is the least eigenvalue of A on the null
space of C.
"""

import numpy as np
from pymanopt.manifolds import Sphere
from scipy.linalg import null_space

from ._parts import Built, by_hand, linear, symmetric_noise

SOURCE = "Golub (1973)"
SIZES = {"small": (50, 5), "large": (1000, 20)}


def build(rng: np.random.Generator, n: int, rows: int) -> Built:
    matrix, normals = symmetric_noise(rng, n), rng.standard_normal((rows, n))
    problem = by_hand(
        Sphere(n), lambda x: x @ matrix @ x, lambda x: 2 * (matrix @ x), equalities=linear(normals)
    )
    basis = null_space(normals)
    return problem, np.linalg.eigvalsh(basis.T @ matrix @ basis)[0]
