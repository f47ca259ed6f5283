"""Sparse least squares on the simplex.

Minimise ¼‖X − W(A ⊙ A)‖² + λ‖A‖₁ over A ≥ 0 with unit columns. Each vertex is a local minimum.
"""

import numpy as np

from ..l1_quartic import L1QuarticProblem
from ._parts import Built

SOURCE = "Esposito and Ang, on the oblique manifold for sparse simplex constraints"
SIZES = {"small": (30, 20, 4), "large": (100, 1000, 6)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    basis = rng.random((m, rank))
    data = basis @ rng.dirichlet(np.full(rank, 0.3), n).T + 0.05 * rng.standard_normal((m, n))
    return L1QuarticProblem(data, basis, penalty=m / 2000), None
