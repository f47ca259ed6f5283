"""A whole default `ChordalNMF` fit, beside scikit-learn's NMF stopped as soon as it is as good."""

import time
import warnings
from typing import Any

import numpy as np
from public_data import RANKS, samples, unit_rows
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from timing import fewest, race, show

import rmu

BEST_KNOWN = {
    "Apulia": 0.001278436,
    "Samson": 0.000651355,
    "Jasper": 0.001847765,
    "Indian Pines": 0.000520256,
    "CBCL": 0.008184948,
    "digits": 0.055795987,
}
PATIENCE = 20.0  # The seconds that the peer is charged if it never gets there.


def against_nmf(X: Any, rank: int, target: float) -> dict[str, Any]:
    """Time both fits on unit-length rows. The peer gets just the iterations that reach `target`."""

    def theirs(count: int) -> tuple[np.ndarray, np.ndarray]:
        model = NMF(rank, tol=0, max_iter=count, random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return model.fit_transform(X), model.components_

    def reaches(count: int) -> bool:
        started = time.perf_counter()
        factors = theirs(count)
        seconds = time.perf_counter() - started
        if np.nanmean(1 - np.cos(rmu.residual_angles(X, *factors))) <= target:
            return True
        if seconds > PATIENCE:
            raise TimeoutError
        return False

    model = rmu.ChordalNMF(rank).fit(X)
    try:
        count = fewest(reaches, 10**7)
        ours, peer = race(lambda: model.fit(X), lambda: theirs(count), rounds=3)
    except TimeoutError:
        count, (ours,), peer = "never", race(lambda: model.fit(X)), PATIENCE
    return {
        "rank": rank,
        "iterations": model.n_iter_,
        "NMF iterations": count,
        "rmu (s)": ours,
        "NMF (s)": min(peer, PATIENCE),
        "ratio": min(peer, PATIENCE) / ours,
    }


def measure(name: str) -> dict[str, Any]:
    X, best = unit_rows(samples(name)), BEST_KNOWN[name]
    gap = rmu.ChordalNMF(RANKS[name]).fit(X).cost_ / best - 1
    # The digits have many local minima about 1% above the best.
    target = best * (1.011 if name == "digits" else 1.001)
    return {"data": name, "gap": gap} | against_nmf(X, RANKS[name], target)


if __name__ == "__main__":
    rows = [measure(name) for name in BEST_KNOWN]
    show("ChordalNMF beside scikit-learn's NMF", rows)
    mean = np.exp(np.mean([np.log(row["ratio"]) for row in rows[:5]]))
    print(f"\nGeometric mean over the first five: {mean:.3g}")
