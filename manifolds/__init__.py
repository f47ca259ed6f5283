"""Pymanopt manifolds for nonnegative factorization. Each holds one sample a column."""

from .chart import SphereTangentChart
from .ellipsoid import Ellipsoid
from .karcher import karcher_mean
from .oblique import ObliqueRotation
from .spectrahedron import TwistedSpectrahedron

__all__ = [
    "Ellipsoid",
    "ObliqueRotation",
    "SphereTangentChart",
    "TwistedSpectrahedron",
    "karcher_mean",
]
