"""Comparisons of optimizers, Monte Carlo studies, and measures of a factorization.

What runs optimizers is loaded when it is first used, so that `rmu fit` pays for no Pymanopt.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .metrics import (
    abundance_rmse,
    match_components,
    residual_angles,
    sid,
    sid_sam,
    sparsity,
    spectral_angle,
)
from .tables import write_table

_HOMES = {
    "Benchmark": "benchmark_results",
    "benchmark": "benchmarking",
    "Comparison": "comparison",
    "compare": "comparison",
    "Run": "runs",
    "Study": "study",
    "monte_carlo": "trials",
}

if TYPE_CHECKING:
    from .benchmark_results import Benchmark
    from .benchmarking import benchmark
    from .comparison import Comparison, compare
    from .runs import Run
    from .study import Study
    from .trials import monte_carlo
else:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Benchmark",
    "Comparison",
    "Run",
    "Study",
    "abundance_rmse",
    "benchmark",
    "compare",
    "match_components",
    "monte_carlo",
    "residual_angles",
    "sid",
    "sid_sam",
    "sparsity",
    "spectral_angle",
    "write_table",
]
