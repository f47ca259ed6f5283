"""k-means clustering of the rows of A.

Minimise ‖A‖² − ‖XᵀA‖² over X ≥ 0 with XᵀX = I and XXᵀ1 = 1. The feasible points are isolated: one
for each partition. The small problem is Fisher's irises, on which only the start is drawn. The
large one has Gaussian clusters, so far apart that they are the best partition.
"""

import numpy as np
from pymanopt.manifolds import Stiefel

from rmu.core.checks import Array

from ._parts import Built, by_hand

SOURCE = "Liu and Boumal (2020), after Carson, Mixon, Villar and Ward"
SIZES = {"small": (150, 3), "large": (600, 5)}

_IRISES = 78.85144142614601  # The least known cost, which Lloyd's algorithm also reaches.


def build(rng: np.random.Generator, n: int, k: int) -> Built:
    if (n, k) == SIZES["small"]:
        from sklearn.datasets import load_iris

        data, best = load_iris().data, _IRISES
    else:
        labels = rng.permutation(n) % k
        data = 12 * np.eye(k, 2 * k)[labels] + rng.standard_normal((n, 2 * k))
        best = sum(np.sum((data[labels == j] - data[labels == j].mean(0)) ** 2) for j in range(k))
    data = data - data.mean(axis=0)
    total = np.sum(data**2)

    def pull_back(x: Array) -> object:
        return lambda weights: np.outer(weights, x.sum(axis=0)) + weights @ x

    problem = by_hand(
        Stiefel(n, k),
        lambda x: total - np.sum((x.T @ data) ** 2),
        lambda x: -2 * data @ (data.T @ x),
        nonnegative=True,
        equalities=[(lambda x: x @ x.sum(axis=0) - 1, pull_back)],
    )
    return problem, best
