"""Pymanopt problems for nonnegative factorization. Each holds one sample a column."""

from .chordal import ChordalProblem
from .chordal_basis import ChordalBasisProblem
from .constrained import ConstrainedProblem
from .l1_quartic import L1QuarticProblem
from .tight import TightSemiNMFProblem

__all__ = [
    "ChordalBasisProblem",
    "ChordalProblem",
    "ConstrainedProblem",
    "L1QuarticProblem",
    "TightSemiNMFProblem",
]
