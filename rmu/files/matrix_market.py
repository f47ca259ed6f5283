"""Matrix Market files, plain or gzipped."""

from pathlib import Path

from scipy.io import mminfo, mmread

from rmu.files.dataset import Dataset
from rmu.files.limits import MAXIMUM_COMPRESSION, check_memory, check_stored
from rmu.files.matrices import array_dataset
from rmu.files.options import Options


def read_matrix_market(path: Path, options: Options) -> Dataset:
    """Read a coordinate file as a sparse matrix and an array file as a dense one."""
    _, _, entries, layout, _, _ = mminfo(path)
    # An entry takes at least two characters, and a symmetric array stores half of its entries.
    check_stored(
        entries, path.stat().st_size * (MAXIMUM_COMPRESSION if path.suffix == ".gz" else 1)
    )
    check_memory(entries * (8 if layout == "array" else 16))
    return array_dataset(mmread(path, spmatrix=False), options.samples, "Matrix Market")
