"""Nonnegative low-rank completion, with some entries held.

Minimise ½‖X − A‖² over the observed entries, for X of rank r. A tenth of them must be met, and the
entries that are not observed must be nonnegative. A itself has rank r, and costs 0.
"""

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from ._parts import Built, by_hand, entries, to_factors

SOURCE = "Obara, Okuno and Takeda (2022)"
SIZES = {"small": (15, 20, 2), "large": (120, 150, 5)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    data, draws = rng.random((m, rank)) @ rng.random((rank, n)), rng.random((m, n))
    held, fitted, hidden = draws < 0.06, (draws >= 0.06) & (draws < 0.6), draws >= 0.6
    problem = by_hand(
        FixedRankEmbedded(m, n, rank),
        lambda u, s, vt: np.sum((fitted * ((u * s) @ vt - data)) ** 2) / 2,
        lambda u, s, vt: to_factors(fitted * ((u * s) @ vt - data), u, s, vt),
        equalities=entries(held, data),
        inequalities=entries(hidden, sign=-1),
    )
    return problem, 0.0
