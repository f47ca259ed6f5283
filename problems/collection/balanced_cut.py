"""A relaxation of the least bisection of a random graph, whose Laplacian is L.

Minimise ¼⟨XL, X⟩ over unit columns in the plane, with X1 = 0.
"""

import numpy as np
from pymanopt.manifolds import Oblique
from scipy import sparse

from ._parts import Built, by_hand, linear, random_graph

SOURCE = "Liu and Boumal (2020)"
SIZES = {"small": (50,), "large": (500,)}


def build(rng: np.random.Generator, n: int) -> Built:
    graph = random_graph(rng, n, 0.1)
    laplacian = np.diag(graph.sum(axis=1)) - graph
    problem = by_hand(
        Oblique(2, n),
        lambda x: np.vdot(x @ laplacian, x) / 4,
        lambda x: x @ laplacian / 2,
        equalities=linear(sparse.csr_array(np.kron(np.eye(2), np.ones(n)))),
    )
    return problem, None
