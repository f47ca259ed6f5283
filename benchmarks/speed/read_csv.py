"""`read_data` beside `pandas.read_csv`, on a tall table and a wide one."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import race, show
from rmu.files import read_data


def write_table(path: Path, rows: int, columns: int) -> None:
    """Write labelled spectra under a header of wavelengths."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("sample", *range(400, 400 + 5 * columns, 5), sep=",", file=file)
        for row in range(rows):
            print(f"s{row}", *rng.random(columns).round(6).tolist(), sep=",", file=file)


def against_pandas(rows: int, columns: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder, "spectra.csv"), rows, columns)
        ours, theirs = race(lambda: read_data(path), lambda: pd.read_csv(path), rounds=3)
    return {"table": f"{rows:,} × {columns:,}", "rmu (s)": ours, "over pandas": ours / theirs}


if __name__ == "__main__":
    show("Reading a CSV file", [against_pandas(100_000, 100), against_pandas(200, 50_000)])
