"""The coefficient step of chordal NMF.

Minimise the mean of 1 − cos∠(xⱼ, Whⱼ) over H ≥ 0. Nonnegative least squares gives the optimum.
"""

import numpy as np
from scipy.optimize import nnls

from ..chordal import ChordalProblem
from ._parts import Built

SOURCE = "Esposito and Ang (2024)"
SIZES = {"small": (30, 20, 4), "large": (100, 1000, 6)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    basis = rng.random((m, rank))
    data = basis @ rng.dirichlet(np.full(rank, 0.3), n).T + 0.1 * rng.standard_normal((m, n))
    sines = np.array([nnls(basis, sample)[1] / np.linalg.norm(sample) for sample in data.T])
    return ChordalProblem(data, basis), np.mean(1 - np.sqrt(1 - sines**2))
