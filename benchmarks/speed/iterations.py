"""What an iteration costs: `ChordalNMF` at each rank, and `SparseSimplexNMF` beside it."""

import warnings

from sklearn.exceptions import ConvergenceWarning

import rmu
from benchmarks.public_data import samples
from benchmarks.timing import iteration_seconds, show

RANKS = 16, 24, 28, 29, 32, 48, 64, 65, 100


def beside_chordal(rank: int) -> dict[str, float]:
    X = samples("Indian Pines")
    models = rmu.SparseSimplexNMF(rank, init="spa"), rmu.ChordalNMF(rank)
    simplex, chordal = (1e3 * iteration_seconds(model, X) for model in models)
    return {
        "rank": rank,
        "SparseSimplexNMF (ms)": simplex,
        "ChordalNMF (ms)": chordal,
        "ratio": simplex / chordal,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    faces = samples("CBCL")
    times = {f"rank {r}": 1e3 * iteration_seconds(rmu.ChordalNMF(r), faces) for r in RANKS}
    show("An iteration of ChordalNMF on CBCL (ms)", [times])
    show("An iteration on Indian Pines", map(beside_chordal, (6, 16)))
