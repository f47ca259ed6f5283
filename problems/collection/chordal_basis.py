"""The basis step of chordal NMF.

Minimise the mean of 1 − cos∠(xⱼ, Whⱼ) over W ≥ 0. Each sample is a multiple of W*hⱼ, for a W* with
zeros, so the optimum is 0.
"""

import numpy as np

from ..chordal_basis import ChordalBasisProblem
from ._parts import Built

SOURCE = "Esposito and Ang (2024)"
SIZES = {"small": (20, 60, 4), "large": (300, 1000, 8)}


def build(rng: np.random.Generator, m: int, n: int, rank: int) -> Built:
    basis, coefficients = np.maximum(rng.uniform(-0.5, 1, (m, rank)), 0), rng.random((rank, n))
    return ChordalBasisProblem(basis @ coefficients * rng.uniform(0.1, 1, n), coefficients), 0.0
