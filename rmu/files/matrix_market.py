"""Matrix Market files, plain or gzipped."""

import gzip
from pathlib import Path

from scipy.io import mminfo, mmread

from rmu.files.dataset import Dataset
from rmu.files.errors import RefusalError
from rmu.files.limits import check_memory, check_stored
from rmu.files.matrices import array_dataset
from rmu.files.options import Options


def read_matrix_market(path: Path, options: Options) -> Dataset:
    """Read a coordinate file as a sparse matrix and an array file as a dense one."""
    _, _, entries, layout, _, _ = mminfo(path)
    # An entry takes at least two characters, and a symmetric array stores half of its entries.
    check_stored(entries, _checked_size(path))
    check_memory(entries * (8 if layout == "array" else 16))
    return array_dataset(mmread(path, spmatrix=False), options.samples, "Matrix Market")


def _checked_size(path: Path) -> int:
    """Return the length of the text, once it is known to be safe for SciPy's parser.

    That parser crashes the process at a zero byte, or at a number that the file's end cuts short.
    """
    size, last = 0, b""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        while block := stream.read(2**20):
            if b"\0" in block:
                raise RefusalError("the text is damaged by zero bytes; copy or export it again")
            size, last = size + len(block), block[-1:]
    if last != b"\n":
        raise RefusalError(
            "the last line has no line break, as in a truncated file; add one if it is whole"
        )
    return size
