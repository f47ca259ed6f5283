"""What a model needs for samples with gaps: a warning where they show too little, and a pilot."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import Block, row_lengths
from rmu.engine.gaps import is_scarce, least_values, warn_of_scarce_samples
from rmu.engine.inputs import as_samples
from rmu.engine.least_squares import Cone
from rmu.engine.pilot import pilot_rows
from rmu.engine.samples import Samples
from rmu.engine.spectrum import Spectrum
from rmu.engine.starts import nonnegative_directions, purest_samples
from rmu.engine.weighting import WeightedSamples
from rmu.files.errors import counted, listing

from .chordal_descent import ChordalDescent
from .noise import Noise, measure_noise
from .tracking import rough_run


class Pilot(NamedTuple):
    """A pilot with its gaps filled. It plans a fit, which then sees only the observed values.

    Attributes:
        rows: The samples.
        filler: The components that filled them, if they had gaps.
        shares: The share of each feature's values that were observed.
    """

    rows: Any
    filler: Array | None = None
    shares: Any = 1.0


def filled_pilot(samples: Samples, rank: int, scales: Any = 1.0, kept: Any = slice(None)) -> Pilot:
    """Return `pilot_rows`, filled from a short chordal fit of their observed values.

    That fit multiplies the features by `scales`, and sees the rows that `kept` selects.
    """
    rows = pilot_rows(samples)
    if samples.gaps is None:
        return Pilot(rows)
    enough = np.isfinite(rows).sum(axis=1) >= least_values(rank, samples.features)
    rows = (rows[enough] if enough.any() else rows) * scales
    guessed = as_samples(_filled_by_mean(rows[kept]))
    fitted, pilot = (as_samples(part, allow_missing=True) for part in (rows[kept], rows))
    start = nonnegative_directions(purest_samples(guessed, Spectrum(guessed, rank), rank))
    cone = Cone(rough_run(ChordalDescent(fitted).alternate, start).components)
    filled = np.vstack(list(pilot.map(lambda block: cone.complete(block).rows)))
    filler = nonnegative_directions(cone.components / scales)
    return Pilot(filled / scales, filler, np.isfinite(rows).mean(axis=0))


def measured_pilot(samples: Samples, rank: int, power: float) -> tuple[Pilot, Noise]:
    """Return a filled pilot and its noise. Outliers and noisy features then spoil no later fill."""
    pilot = filled_pilot(samples, rank)
    noise = measure_noise(pilot.rows, rank, power, pilot.shares)
    for _ in range(0 if samples.gaps is None else 2):
        outliers = WeightedSamples(as_samples(pilot.rows), noise.weighting).outliers
        if not len(outliers) and (noise.weighting.scales == 1).all():
            break
        kept = np.delete(np.arange(len(pilot.rows)), outliers)
        pilot = filled_pilot(samples, rank, noise.weighting.scales, kept)
        noise = measure_noise(pilot.rows, rank, power, pilot.shares)
    return pilot, noise


def _filled_by_mean(rows: Array) -> Array:
    """Return directions whose gaps hold the mean direction, at each sample's own brightness."""
    observed, values = np.isfinite(rows), np.nan_to_num(rows)
    values /= row_lengths(values)[:, None]
    sizes = np.ones(len(rows))
    for _ in range(3):
        mean = sizes @ values / np.maximum(sizes**2 @ observed, 1e-300)
        sizes = values @ mean / np.maximum(observed @ mean**2, 1e-6 * mean @ mean + 1e-300)
    return np.where(observed, values, np.outer(sizes, mean))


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
    chosen = np.arange(0, observed.shape[1], 1 + observed.shape[1] // 512)
    marks = observed[:, chosen].astype(np.float32)
    together = marks.T @ marks
    by_chance = np.outer(np.diag(together), np.diag(together)) / len(marks)
    if len(apart := np.argwhere((together == 0) & (by_chance > 20))):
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
