"""The direction in a polyhedral cone that is nearest to a given one.

Minimise −dᵀx on the sphere, with Cx ≤ 0. Here d = x* + Cᵀμ, with μ > 0 on a quarter of the
half-spaces, whose boundaries hold the unit vector x*. So x* is the projection of d onto the cone.
"""

import numpy as np
from pymanopt.manifolds import Sphere

from ._parts import Built, by_hand, linear

SOURCE = "Moreau's decomposition (1962)"
SIZES = {"small": (50, 100), "large": (1000, 2000)}


def build(rng: np.random.Generator, n: int, rows: int) -> Built:
    best, normals, active = rng.standard_normal(n), rng.standard_normal((rows, n)), rows // 4
    best /= np.linalg.norm(best)
    normals *= -np.sign(normals @ best)[:, None]
    normals[:active] -= np.outer(normals[:active] @ best, best)
    target = best + rng.uniform(0.5, 2, active) @ normals[:active] / np.sqrt(n * active)
    problem = by_hand(
        Sphere(n), lambda x: -target @ x, lambda x: -target, inequalities=linear(normals)
    )
    return problem, -1.0
