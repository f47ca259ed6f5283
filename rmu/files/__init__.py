"""Readers and writers. Files hold one sample a row.

Importing this package loads NumPy alone; each format's library loads when it is first needed.
"""

from rmu.files.archive import read_archive, write_archive
from rmu.files.atomic import atomic_write, check_output
from rmu.files.csv_writer import write_csv
from rmu.files.dataset import Dataset, Georeference
from rmu.files.reader import read_data
from rmu.files.results import RESULT_FILES, Result, load_result, write_result

__all__ = [
    "RESULT_FILES",
    "Dataset",
    "Georeference",
    "Result",
    "atomic_write",
    "check_output",
    "load_result",
    "read_archive",
    "read_data",
    "write_archive",
    "write_csv",
    "write_result",
]
