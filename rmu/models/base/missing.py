"""Warnings for samples with gaps, where they show too little."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import Block
from rmu.engine.gaps import is_scarce, least_values, warn_of_scarce_samples
from rmu.engine.pilot import pilot_rows
from rmu.engine.samples import Samples
from rmu.files.errors import counted, listing

_MOST_PAIRED = 512  # Of more features, an even draw is checked, since the pairs grow as the square.
_EXPECTED = 20  # Where chance gives so many samples with both features, it gives none once in e²⁰.


def check_fit(samples: Samples, rank: int) -> None:
    """Warn of the samples and features that show too little for a fit, and refuse if all do."""
    if samples.gaps is None:
        return
    if _count_scarce(samples, rank) == samples.size:
        raise ValueError(
            f"X has no sample with {least_values(rank, samples.features)} observed values, so it "
            f"cannot settle {rank} components; lower the rank"
        )
    check_samples(samples, rank)
    _check_links(np.isfinite(pilot_rows(samples)))
    needed = min(2 * rank, (samples.size + 1) // 2)
    scarce = np.flatnonzero(samples.size - samples.gaps.by_feature < needed)
    if len(scarce):
        warnings.warn(
            f"X has {counted(len(scarce), 'feature')} with under {needed} observed "
            f"values, too few for {rank} components (counting from 0: "
            f"{listing(list(map(str, scarce)))}); the components are a guess there, and 0 where "
            "nothing is observed",
            stacklevel=3,
        )


def _check_links(observed: Array) -> None:
    """Warn of features that no sample has together, where chance would give many that do."""
    chosen = np.arange(0, observed.shape[1], 1 + observed.shape[1] // _MOST_PAIRED)
    marks = observed[:, chosen].astype(np.float32)
    together = marks.T @ marks
    by_chance = np.outer(np.diag(together), np.diag(together)) / len(marks)
    if len(apart := np.argwhere((together == 0) & (by_chance > _EXPECTED))):
        warnings.warn(
            f"X has features that are never observed together, such as {chosen[apart[0, 0]]} and "
            f"{chosen[apart[0, 1]]} (counting from 0). Only the features between can link them, "
            "so the components and the fills may be far off; fit each group of samples apart, "
            "or add complete ones",
            stacklevel=4,
        )


def check_samples(samples: Samples, rank: int) -> None:
    """Warn of the samples that show too little to settle their coefficients."""
    if count := _count_scarce(samples, rank):
        warn_of_scarce_samples(count, rank, samples.features)


def stack_checked(
    samples: Samples, solve: Callable[[Block], Array], rank: int, progress: Any = None
) -> Any:
    """Return each sample's coefficients after `check_samples`, which lazy ones get as they run."""
    check_samples(samples, rank)

    def checked(block: Block) -> Array:
        if is_scarce(block, rank).any():
            warn_of_scarce_samples("some", rank, block.rows.shape[1])
        return solve(block)

    return samples.stack(checked if samples.is_lazy else solve, rank, samples.dtype, progress)


def _count_scarce(samples: Samples, rank: int) -> int:
    least = least_values(rank, samples.features)
    return 0 if samples.gaps is None else int(samples.gaps.by_count[:least].sum())
