"""The frame of an iterative fit: its settings, its starts, and what it leaves behind."""

import abc
import warnings
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from tqdm.auto import tqdm

from rmu.core.checks import Array, nonnegative_number, one_of, whole_number
from rmu.engine.kernels.cache import working_time
from rmu.engine.least_squares import unit_components
from rmu.engine.samples import Samples
from rmu.files.limits import check_rank

from .checkpoints import Checkpoint
from .held import NONE_HELD
from .interrupts import deferred_interrupt
from .leverage import check_leverage
from .missing import check_fit
from .tracking import Run, Tracker
from .transformer import ComponentTransformer

# A fit seldom needs all of `max_iter`, so the bar promises no time of arrival.
_BAR = "{desc}: {bar}| {n_fmt} of at most {total_fmt} iterations [{elapsed}{postfix}]"


class Objective(abc.ABC):
    """A model's cost on some samples, and how to lower it.

    Attributes:
        cost_unit: What its costs are multiplied by to give `cost_`.
    """

    cost_unit = 1.0

    @abc.abstractmethod
    def start(self, name: str, seed: int) -> Array:
        """Return the components of a named start, or of a "restart" drawn from the data."""

    def searched_start(self, name: str, seed: int, tracker: Tracker) -> Array:
        """Return that start after any search for a better one, which must heed `must_end`."""
        return self.start(name, seed)

    def searched_from(self, given: Array, seed: int, tracker: Tracker) -> Run:
        """Return a run from given components, with the same search as its first iteration."""
        return Run(given)

    @abc.abstractmethod
    def descend(self, components: Array, tracker: Tracker, seed: int, continued: bool) -> bool:
        """Record iterates, the start first, until told to stop. Return True if none is left."""

    def to_attribute(self, components: Array) -> Array:
        """Return its components as `components_` holds them."""
        return components

    def from_attribute(self, components: Array) -> Array:
        """Undo `to_attribute`."""
        return components

    def findings(self) -> dict[str, Any]:
        """Return the fitted attributes that are special to the model."""
        return {}


@dataclass(eq=False, repr=False)
class Factorizer(ComponentTransformer):
    """The base of the estimators that learn their components. They all take these arguments.

    Args:
        n_components: The rank.
        init: The name of a start, or an array of components, of shape (n_components, features).
            If it and X are both DataFrames, their columns are matched.
        n_init: The number of starts; the lowest cost wins. All but the first are random samples.
        max_iter: The most iterations from each start. Zero returns the start.
        tol: The fit stops once it stalls: the cost's last ten changes, and those that their trend
            predicts, are within this fraction of it. It also stops that near a lower bound, and
            only then is the gain that is left known to be so small. Zero turns both tests off.
        max_time: The most seconds for the whole fit, checked after each iteration. Compiling
            does not count.
        random_state: An integer, a `RandomState` or a `Generator`. The global state is not used.
        warm_start: Whether `fit` goes on from the last fit's components.
        checkpoint: A file to save the fit in as it runs. If it exists, `fit` resumes from it.
        checkpoint_interval: The seconds between saves.
        n_jobs: The most threads. None is every core, or this worker's share under joblib or Dask.
        verbose: Whether to show a progress bar on standard error.

    Attributes:
        components_: The components, of shape (n_components, features).
        cost_: The cost that they reach.
        cost_history_: Entry k is the cost after k iterations, from the start that won.
        n_iter_: The number of iterations from that start.
        converged_: Whether it met `tol`. If not, `fit` warns. After Ctrl-C these attributes hold
            the best result so far, and this is False.
    """

    n_components: int
    _: KW_ONLY
    init: Any = "auto"
    n_init: int = 1
    max_iter: int = 2000
    tol: float = 1e-4
    max_time: float | None = None
    random_state: Any = None
    warm_start: bool = False
    checkpoint: Any = None
    checkpoint_interval: float = 60.0
    n_jobs: int | None = None
    verbose: bool = False

    _starts: ClassVar[tuple[str, ...]] = ("auto", "spa", "nndsvd", "random")
    _cost_settings: ClassVar[tuple[str, ...]] = ()
    _signed: ClassVar[bool] = False

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components.

        Args:
            X: Samples × features: an array, a DataFrame, a sparse matrix, a memory map or a Dask
                array. It is only read, a block at a time. A sparse matrix is held as CSR.
            y: Ignored.
        """
        self._check_settings()
        warm = self.warm_start and hasattr(self, "components_")
        bar = (
            tqdm(total=self.max_iter, desc=type(self).__name__, bar_format=_BAR)
            if self.verbose
            else None
        )
        deadline = working_time() + (np.inf if self.max_time is None else self.max_time)
        with (
            deferred_interrupt() as interrupt,
            self._threads(),
            nullcontext() if bar is None else bar,
        ):
            samples = self._samples(X, reset=not warm)
            samples.require_direction("X")
            check_rank(self.n_components, samples.size, samples.features)
            check_fit(samples, self.n_components)
            first = self._given(self.components_ if warm else self.init, samples)
            objective, checkpoint = self._objective(samples), self._checkpoint(samples)
            tracker = Tracker(self.max_iter, self.tol, deadline, interrupt, bar, checkpoint)
            try:
                self._run_starts(objective, tracker, first, warm)
            except KeyboardInterrupt:
                interrupt.set()
            self._keep(objective, tracker, samples, interrupt.is_set())
            if tracker.best is not None:
                check_leverage(samples, self._fitted_components())
        if not self.converged_:
            budget = "max_time" if tracker.must_end else "max_iter"
            if (
                not tracker.must_end
                and self.n_iter_ < self.max_iter
                and getattr(self, "solver", "auto") != "auto"
            ):
                budget = "the solver's own budget"
            warnings.warn(
                f"{type(self).__name__} stopped after {self.n_iter_} iterations without "
                f"converging; raise {budget} or tol",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _objective(self, samples: Samples) -> Objective:
        raise NotImplementedError

    def _run_starts(self, objective: Objective, tracker: Tracker, first: Any, warm: bool) -> None:
        seeds = _seeds(self.random_state, self.n_init)
        resumed = tracker.resume()
        count = 1 if warm or not isinstance(first, str) else self.n_init
        begin = 0 if resumed is None else resumed[0]
        for start in range(begin, max(count, begin + 1)):
            seed = seeds[start % len(seeds)]
            # A run that never left its start may have been stopped in the search for it.
            if resumed is not None and start == begin and len(resumed[1].history) > 1:
                run = resumed[1]
            elif isinstance(first, str):
                name = first if start == 0 else "restart"
                run = Run(objective.searched_start(name, seed, tracker))
            else:
                given = objective.from_attribute(first)
                run = objective.searched_from(given, seed, tracker) if self.max_iter else Run(given)
            continued = warm or bool(run.history)
            tracker.begin(start, run)
            run.converged = (
                objective.descend(run.components, tracker, seed, continued) or run.converged
            )
            if tracker.must_end:
                break

    def _keep(
        self, objective: Objective, tracker: Tracker, samples: Samples, interrupted: bool
    ) -> None:
        if (best := tracker.best) is None:
            return
        tracker.save()
        components = objective.to_attribute(best.components)
        self.components_ = np.array(components, samples.dtype, order="C")
        self.cost_history_ = np.array(best.history) * objective.cost_unit
        self.cost_ = float(best.cost * objective.cost_unit)
        self.n_iter_ = len(best.history) - 1
        self.converged_ = best.converged and not interrupted
        self.__dict__.update(objective.findings())

    def _check_settings(self) -> None:
        whole_number(self.n_components, "n_components")
        whole_number(self.n_init, "n_init")
        whole_number(self.max_iter, "max_iter", 0)
        nonnegative_number(self.tol, "tol")
        nonnegative_number(self.checkpoint_interval, "checkpoint_interval")
        if self.max_time is not None and self.max_time != np.inf:
            nonnegative_number(self.max_time, "max_time")

    def _given(self, init: Any, samples: Samples) -> Any:
        """Return the name of a start, or checked components."""
        if isinstance(init, str) or init is None:
            return one_of(init, "init", self._starts)
        components = self._on_own_features(init, "init")
        shape = (self.n_components, samples.features)
        if components.shape != shape:
            raise ValueError(
                f"init, or the components that warm_start continues, must have shape "
                f"(n_components, features) = {shape}, not {components.shape}"
            )
        if not components.any() or (components.min() < 0 and not self._signed):
            raise ValueError(
                f"init must be {'' if self._signed else 'nonnegative, and '}not all zero"
            )
        return components

    def _held(self, samples: Samples) -> Array:
        """Return the directions of `fixed_components`, if the model has any."""
        table: Any = getattr(self, "fixed_components", None)
        if table is None:
            return NONE_HELD
        if np.ndim(table) == 1:
            table = table.to_frame().T if hasattr(table, "to_frame") else [table]
        held = self._on_own_features(table, "fixed_components")
        if held.shape[1] != samples.features or len(held) > self.n_components:
            raise ValueError(
                f"fixed_components has shape {held.shape}, but must have a column for each of the "
                f"{samples.features} features, and at most n_components = {self.n_components} rows"
            )
        if held.min() < 0 or not held.any(axis=1).all():
            raise ValueError(
                "fixed_components must be nonnegative, with no row of zeros; if its negative "
                "values are only noise, clip them at 0"
            )
        held = unit_components(held)[0]
        if len(twins := np.argwhere(np.triu(held @ held.T, 1) > 1 - 1e-12)):
            raise ValueError(
                f"fixed_components has one direction twice, in the rows {twins[0].tolist()}; "
                "leave one out"
            )
        return held

    def _checkpoint(self, samples: Samples) -> Checkpoint | None:
        if self.checkpoint is None:
            return None
        held = self._held(samples)
        places = np.sqrt(np.arange(held.size) + 1)
        identity = {
            "model": type(self).__name__,
            "n_components": int(self.n_components),
            "shape": [samples.size, samples.features],
            "sample length": samples.unit,
            "data fingerprint": float(
                samples.total_direction() @ np.sqrt(np.arange(samples.features) + 1)
            ),
            "fingerprint of fixed_components": float(held.ravel() @ places) if len(held) else None,
        }
        return Checkpoint(self.checkpoint, self.checkpoint_interval, identity | self._cost_names())

    def _cost_names(self) -> dict[str, Any]:
        """Return the settings that define the cost, as a checkpoint records them."""
        return {name: str(getattr(self, name)) for name in self._cost_settings}


def _seeds(random_state: Any, count: int) -> list[int]:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state).integers(2**31, size=count).tolist()
    return check_random_state(random_state).randint(2**31, size=count).tolist()
