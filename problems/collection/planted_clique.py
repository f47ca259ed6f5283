"""The largest clique of a graph, whose adjacency matrix is A.

Minimise −xᵀAx over x ≥ 0 with Σx = 1. The optimum is 1/k − 1 if the largest clique has k vertices.
Here that clique is planted in a random graph whose own cliques are far smaller.
"""

import numpy as np
from pymanopt.manifolds import Euclidean

from ._parts import Built, by_hand, linear, random_graph

SOURCE = "Motzkin and Straus (1965)"
SIZES = {"small": (60, 20), "large": (1000, 100)}


def build(rng: np.random.Generator, n: int, k: int) -> Built:
    graph, clique = random_graph(rng, n, 0.3), rng.permutation(n)[:k]
    graph[np.ix_(clique, clique)] = 1 - np.eye(k)
    problem = by_hand(
        Euclidean(n),
        lambda x: -x @ graph @ x,
        lambda x: -2 * (graph @ x),
        nonnegative=True,
        equalities=linear(np.ones((1, n)), 1.0),
    )
    return problem, 1 / k - 1
