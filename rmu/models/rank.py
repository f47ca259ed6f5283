"""Choosing the rank: fit each one with some entries hidden, and see which predicts them."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from rmu.core.checks import Array, whole_number
from rmu.engine.blocks import row_lengths
from rmu.engine.inputs import as_samples
from rmu.engine.pilot import pilot_rows
from rmu.engine.spectrum import Spectrum
from rmu.engine.threads import serial_blas, thread_limit

from .chordal import ChordalNMF

_HIDDEN = 0.1
_STEP = 3  # A clear rank beats the one before it by this many standard errors.
_KNEE = 3  # It also lowers the cost this many times as much as the next one does.
_EXACT = 1e-3  # Errors below this say how long a fit ran, and nothing about its rank.


@dataclass(frozen=True)
class RankCurve:
    """How well `ChordalNMF` predicts hidden entries. Each array has one entry for each rank.

    Attributes:
        ranks: The ranks, rising.
        errors: The root mean square error on the hidden entries of unit-length samples, over that
            of the entries themselves.
        standard_errors: How much it would vary if other entries were hidden.
        costs: The chordal cost on the entries that were fitted, which the certificate does not
            bound.
        lower_bounds: The certificate for all the data, or NaN if they have missing values.
        converged: Whether the fit met its `tol`.
    """

    ranks: Array
    errors: Array
    standard_errors: Array
    costs: Array
    lower_bounds: Array
    converged: Array

    @property
    def best(self) -> int:
        """The least rank within one standard error of the lowest error. See `is_clear`."""
        return int(self.ranks[self._index])

    @property
    def is_clear(self) -> bool:
        """Whether the error drops sharply to `best`, and a higher rank was tried to no avail."""
        index = self._index
        if (index and self.ranks[index - 1] < self.best - 1) or (not index and self.best > 1):
            return False
        if self.errors[index] <= _EXACT or index == len(self.ranks) - 1:
            return bool(self.errors[index] <= _EXACT)
        # With no component, the error and the cost are both 1.
        errors, costs = np.r_[1, self.errors], np.log(np.r_[1, self.costs] + 1e-16)
        gain, next_gain = -np.diff(costs[index : index + 3])
        is_knee = gain > _KNEE * next_gain / (self.ranks[index + 1] - self.best)
        return bool(
            is_knee and errors[index] - errors[index + 1] > _STEP * self.standard_errors[index]
        )

    @property
    def verdict(self) -> str:
        """What the curve says, in a sentence."""
        if self.is_clear:
            return f"rank {self.best}: the error on hidden entries stops falling there"
        if self.best == self.ranks[-1]:
            reason = f"is lowest at {self.best}, the highest rank tried"
        elif self.best == self.ranks[0]:
            reason = f"is about as low as it gets at {self.best}, the lowest rank tried"
        elif self.best - 1 not in self.ranks:
            reason = f"levels off by rank {self.best}, but {self.best - 1} was not tried"
        else:
            reason = f"levels off only gradually, near rank {self.best}"
        return f"no clear rank: the error on hidden entries {reason}"

    @property
    def _index(self) -> int:
        lowest = np.argmin(self.errors)
        limit = max(self.errors[lowest] + self.standard_errors[lowest], _EXACT)
        return int(np.argmax(self.errors <= limit))

    def to_frame(self) -> Any:
        """Return a DataFrame of rank, error, standard_error, lower_bound and converged."""
        import pandas as pd

        names = "rank", "error", "standard_error", "lower_bound", "converged"
        columns = self.ranks, self.errors, self.standard_errors, self.lower_bounds, self.converged
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the error and the certificate against the rank, and return the Matplotlib axes."""
        from rmu.plots import plot_rank_curve

        return plot_rank_curve(self, ax)


def rank_curve(
    X: Any,
    ranks: Iterable[int],
    *,
    random_state: Any = 0,
    verbose: bool = False,
    **options: Any,
) -> RankCurve:
    """Hide a tenth of the entries, fit `ChordalNMF` at each rank, and measure the error on them.

    It fits up to 4,096 evenly drawn samples, and warns if it finds no clear rank.

    Args:
        X: Samples × features, in a form that `fit` takes.
        ranks: The ranks to try, in any order.
        random_state: A seed or a `Generator`, for the entries to hide.
        verbose: Whether to show a progress bar on standard error.
        **options: For `ChordalNMF`, such as `allow_missing`, `tol` or `n_jobs`.
    """
    *_, curve = trace_ranks(X, ranks, random_state, verbose, options)
    if not curve.is_clear:
        warnings.warn(f"rank_curve found {curve.verdict}", stacklevel=2)
    return curve


def trace_ranks(
    X: Any, ranks: Iterable[int], random_state: Any, verbose: bool, options: dict[str, Any]
) -> Iterator[RankCurve]:
    """Yield the curve so far after each rank, from the lowest."""
    if not np.iterable(ranks) or not (rising := sorted({whole_number(r, "a rank") for r in ranks})):
        raise ValueError(f"ranks must list the ranks to try, such as range(2, 11), not {ranks!r}")
    # A stream of its own: data simulated from the same seed would have their least entries hidden.
    rng = np.random.default_rng(np.random.default_rng(random_state).integers(2**63))
    values = X.to_numpy(float, na_value=np.nan) if hasattr(X, "isna") else X
    with thread_limit(options.get("n_jobs")), serial_blas():
        samples = as_samples(values, allow_missing=options.get("allow_missing", False))
        samples.require_direction("X")
        rows = pilot_rows(samples)
        rows = rows.toarray() if sparse.issparse(rows) else rows
        rows = rows / row_lengths(np.nan_to_num(rows))[:, None]
        hidden = _choose_hidden(rows, rising[-1], rng)
        bounds = np.full(len(rising), np.nan)
        if samples.gaps is None:
            spectrum = Spectrum(samples, rising[-1])
            bounds = np.array([spectrum.chordal_bound_at(rank) for rank in rising])
    shown: Any = np.where(hidden, np.nan, rows)
    found: list[tuple[Any, ...]] = []
    if hasattr(X, "columns"):  # So that `fixed_components` are matched to them.
        import pandas as pd

        shown = pd.DataFrame(shown, columns=X.columns)
    settings: dict[str, Any] = {"random_state": rng} | options | {"allow_missing": True}
    for rank in tqdm(rising, desc="rank", unit="rank", disable=not verbose):
        model = ChordalNMF(rank, **settings)
        with warnings.catch_warnings():
            if found:  # The first fit has said what there is to say of the data.
                warnings.simplefilter("ignore", UserWarning)
            warnings.filterwarnings("ignore", "X has .* (observed values|gaps|all-zero)")
            warnings.simplefilter("ignore", ConvergenceWarning)
            guess = model.inverse_transform(model.fit_transform(shown))
        errors = _hidden_error(rows, guess, hidden)
        found.append((rank, *errors, model.cost_, bounds[len(found)], model.converged_))
        yield RankCurve(*map(np.array, zip(*found, strict=True)))
    if unfinished := [row[0] for row in found if not row[-1]]:
        message = f"the fits at the ranks {unfinished} did not converge; raise max_iter or tol"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def _choose_hidden(rows: Array, rank: int, rng: np.random.Generator) -> Array:
    """Hide a share of each sample's values: at least one, but never so many that `rank` is left."""
    observed = np.isfinite(rows)
    counts = observed.sum(axis=1)
    wanted = np.clip(np.maximum(np.round(_HIDDEN * counts), 1), 0, np.maximum(counts - rank, 0))
    if rank >= len(rows) or np.count_nonzero(wanted) < 2:
        raise ValueError(
            f"rank {rank} leaves nothing to predict in {len(rows)} samples of up to {counts.max()} "
            "values; the ranks must be below both numbers"
        )
    turns = np.where(observed, rng.random(rows.shape), 2).argsort(axis=1).argsort(axis=1)
    return turns < wanted[:, None]


def _hidden_error(rows: Array, guess: Array, hidden: Array) -> tuple[float, float]:
    """Return the relative error on the hidden entries, and its standard error."""
    misses, tested = np.square(np.nan_to_num(guess - rows)), hidden.any(axis=1)
    squares, fitted = ((misses * part).sum(axis=1)[tested] for part in (hidden, ~hidden))
    size = np.square(rows[hidden]).sum() / len(squares) or 1.0
    # A noisy sample is noisy whichever entries are hidden, so that part is no spread.
    known = np.column_stack([np.ones(len(fitted)), fitted])
    chance = squares - known @ np.linalg.lstsq(known, squares)[0]
    error, spread = np.sqrt(squares.mean() / size), chance.std(ddof=1) / np.sqrt(len(squares))
    return float(error), float(spread / size / (2 * error)) if error else 0.0
