"""Tight semi-NMF of signed data.

Minimise ‖X − WH‖² over H ≥ 0 and unit columns W that are at most π/4 apart. The samples fill a
wider cone, so the bound is active.
"""

import numpy as np

from ..tight import TightSemiNMFProblem
from ._parts import Built

SOURCE = "Dreisigmeyer, Tight semi-nonnegative matrix factorization"
SIZES = {"small": (12, 100, 3), "large": (400, 500, 4)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    templates = rng.standard_normal((m, 1)) + rng.standard_normal((m, rank))
    data = templates @ rng.dirichlet(np.full(rank, 0.3), n).T + 0.1 * rng.standard_normal((m, n))
    return TightSemiNMFProblem(data / np.linalg.norm(data, axis=0), rank, np.pi / 4), None
