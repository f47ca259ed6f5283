"""The Riemannian mean of positive definite matrices.

Minimise the mean of ½‖log(X⁻¹Aᵢ)‖². With Aᵢ = L·exp(Sᵢ)·Lᵀ and symmetric Sᵢ that sum to zero, the
mean is LLᵀ, and the optimum is the mean of ½‖Sᵢ‖².
"""

import numpy as np
from pymanopt.manifolds import SymmetricPositiveDefinite
from scipy.linalg import expm

from rmu.core.checks import Array

from ._parts import Built, by_hand, symmetric_noise

SOURCE = "Karcher (1977)"
SIZES = {"small": (6, 10), "large": (64, 10)}


def build(rng: np.random.Generator, n: int, count: int) -> Built:
    root = expm(symmetric_noise(rng, n) / 2)
    spreads = np.array([symmetric_noise(rng, n) for _ in range(count)])
    spreads -= spreads.mean(axis=0)
    matrices = root @ expm(spreads) @ root.T

    def cost(x: Array) -> float:
        whiten = np.linalg.inv(np.linalg.cholesky(x))
        return np.sum(np.log(np.linalg.eigvalsh(whiten @ matrices @ whiten.T)) ** 2) / (2 * count)

    def gradient(x: Array) -> Array:
        whiten = np.linalg.inv(np.linalg.cholesky(x))
        values, vectors = np.linalg.eigh(whiten @ matrices @ whiten.T)
        logarithms = (vectors * np.log(values)[:, None]) @ vectors.mT
        return -whiten.T @ logarithms.mean(axis=0) @ whiten

    return by_hand(SymmetricPositiveDefinite(n), cost, gradient), np.sum(spreads**2) / (2 * count)
