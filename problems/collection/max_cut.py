"""The semidefinite relaxation of the largest cut of a graph, whose Laplacian is L.

Minimise −¼⟨LY, Y⟩ over Y with unit rows. The graph is a random circulant: all its vertices are
alike, so the optimum is −n/4 times the largest eigenvalue of L (Delorme and Poljak).
"""

import numpy as np
from pymanopt.manifolds import Elliptope
from scipy import linalg, sparse

from ._parts import Built, by_hand

SOURCE = "Goemans and Williamson (1995), as Burer and Monteiro factor it"
SIZES = {"small": (31, 5), "large": (1001, 10)}


def build(rng: np.random.Generator, n: int, rank: int) -> Built:
    column, offsets = np.zeros(n), 1 + rng.permutation(n // 2)[:5]
    column[0], column[offsets], column[-offsets] = 2 * len(offsets), -1, -1
    laplacian = sparse.csr_array(linalg.circulant(column))
    problem = by_hand(
        Elliptope(n, rank), lambda y: -np.vdot(laplacian @ y, y) / 4, lambda y: -(laplacian @ y) / 2
    )
    return problem, -n / 4 * np.fft.fft(column).real.max()
