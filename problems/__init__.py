"""Pymanopt problems for nonnegative factorization. Each holds one sample a column."""

from importlib.util import find_spec

_spec = find_spec("manifolds")
if _spec is not None and not (_spec.submodule_search_locations and find_spec("manifolds.quadric")):
    raise ImportError(f"{_spec.origin} hides rmu's package 'manifolds'; rename it")

from . import synthetic
from .chordal import ChordalProblem
from .chordal_basis import ChordalBasisProblem
from .constrained import ConstrainedProblem
from .l1_quartic import L1QuarticProblem
from .l1_start import balanced_penalty, nndsvd_start
from .tight import TightSemiNMFProblem

__all__ = [
    "ChordalBasisProblem",
    "ChordalProblem",
    "ConstrainedProblem",
    "L1QuarticProblem",
    "TightSemiNMFProblem",
    "balanced_penalty",
    "nndsvd_start",
    "synthetic",
]
