"""Pymanopt optimizers that honour a problem's constraints: one algorithm a file, one loop."""

from .admm import ADMM
from .augmented_lagrangian import AugmentedLagrangian
from .basis_steps import ConsensusRMU, FractionalProgramming
from .conjugate_gradient import RCG
from .direct_search import DirectSearch
from .euclidean_updates import SMUL1, EMUProj
from .loop import IterativeOptimizer, Progress, Result
from .multiplicative import RMU
from .projected_gradient import ProjectedGradient
from .state import State
from .support_search import SupportSearch

__all__ = [
    "ADMM",
    "RCG",
    "RMU",
    "SMUL1",
    "AugmentedLagrangian",
    "ConsensusRMU",
    "DirectSearch",
    "EMUProj",
    "FractionalProgramming",
    "IterativeOptimizer",
    "Progress",
    "ProjectedGradient",
    "Result",
    "State",
    "SupportSearch",
]
