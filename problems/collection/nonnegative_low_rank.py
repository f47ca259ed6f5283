"""The nearest nonnegative matrix of a given rank.

Minimise ‖X − A‖² over X ≥ 0 of rank r. A is a product of sparse nonnegative factors, plus noise,
so that its truncated singular value decomposition has negative entries.
"""

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from ._parts import Built, by_hand, entries, to_factors

SOURCE = "Lai and Yoshise (2024), after Song and Ng"
SIZES = {"small": (20, 16, 3), "large": (120, 100, 6)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    left, right = (np.maximum(rng.uniform(-0.5, 1, (size, rank)), 0) for size in (m, n))
    data = left @ right.T + 0.05 * rng.standard_normal((m, n))
    problem = by_hand(
        FixedRankEmbedded(m, n, rank),
        lambda u, s, vt: np.sum(((u * s) @ vt - data) ** 2),
        lambda u, s, vt: to_factors(2 * ((u * s) @ vt - data), u, s, vt),
        inequalities=entries(np.ones((m, n), bool), sign=-1),
    )
    return problem, None
