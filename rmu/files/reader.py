"""The one entry point for reading: pick a format's reader by the file's name."""

import importlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rmu.files.dataset import Dataset
from rmu.files.envi import find_header
from rmu.files.errors import RefusalError, explained
from rmu.files.options import Options

_READERS = {
    ".npy": "numpy_files.read_npy",
    ".npz": "numpy_files.read_npz",
    ".mtx": "matrix_market.read_matrix_market",
    ".mtx.gz": "matrix_market.read_matrix_market",
    ".mat": "matlab.read_matlab",
    ".tif": "geotiff.read_geotiff",
    ".tiff": "geotiff.read_geotiff",
    ".xlsx": "tables.workbook.read_workbook",
    ".xlsm": "tables.workbook.read_workbook",
    ".csv": "tables.text.read_text",
    ".tsv": "tables.text.read_text",
    ".txt": "tables.text.read_text",
}


def read_data(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    samples: str | None = None,
    lazy: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: str | bool | None = None,
    labels: str | Sequence[str | int] | None = None,
) -> Dataset:
    """Read a table, a matrix or a scene as samples × features.

    Whatever is left as None is worked out from the file; where the file is ambiguous, the error
    names the option that settles it. Formats that have no use for an option ignore it.

    Args:
        path: A CSV, TSV, xlsx, .npy, .npz, Matrix Market, .mat, ENVI or GeoTIFF file.
        variable: The matrix of a .mat or .npz file, or the sheet of a workbook.
        samples: "rows" or "columns": where a matrix or a table keeps its samples.
        lazy: Leave a large .npy or ENVI file on disk, to be read in blocks of rows.
        encoding: The encoding of a text table, such as "cp1251".
        delimiter: "comma", "semicolon", "tab", "space" or any one character.
        decimal: "point" or "comma"; the other mark may then group thousands.
        header: "yes" or "no" (or a bool): whether a table's first row holds names.
        labels: The columns to set aside besides those of text, by name or by number from 1, as a
            sequence or joined by commas; "none" keeps every numeric column.

    Raises:
        ValueError: If the file is ambiguous, damaged or too large.
        OSError: If it cannot be opened.
        ImportError: If its format needs the ``imaging`` extra.
    """
    options = Options(variable, samples, encoding, delimiter, decimal, header, labels, lazy)
    return _read(Path(path).expanduser(), options)


def read_components(path: Path, dataset: Dataset, variable: str | None = None) -> Dataset:
    """Read components for a dataset, as dense rows, whichever way round the file holds them."""
    features, failures = dataset.values.shape[1], []
    for samples in ("rows", "columns"):
        try:
            found = _read(path.expanduser(), Options(variable, samples, features=features))
        except ValueError as error:
            failures.append(re.sub(r"--variable NAME \(.*?\)", "--components-variable", str(error)))
            continue
        if found.values.shape[1] == features:
            values = found.values.toarray() if hasattr(found.values, "toarray") else found.values
            return replace(found, values=values[:, _matching(found, dataset)].astype(float))
        failures.append(
            f"{path} holds a matrix of shape {found.values.shape}, but the data have {features} "
            "features; give one component a row or a column, with a value for each feature"
        )
    raise ValueError(failures[0])


def _matching(components: Dataset, dataset: Dataset) -> list[int] | slice:
    """Return the order of the features that follows the data's, if both have the same names."""
    theirs, ours = components.feature_names, dataset.feature_names
    if theirs and ours and set(theirs) == set(ours) and len(set(ours)) == len(ours):
        return [theirs.index(name) for name in ours]
    return slice(None)


def _read(path: Path, options: Options) -> Dataset:
    with explained(path):
        module, _, function = _choose_reader(path).rpartition(".")
        dataset = getattr(importlib.import_module(f"rmu.files.{module}"), function)(path, options)
        if 0 in dataset.values.shape:
            raise RefusalError("the matrix is empty; check how it was saved")
    return replace(dataset, notes=(f"{path.name}: {dataset.notes[0]}", *dataset.notes[1:]))


def _choose_reader(path: Path) -> str:
    for suffix, reader in _READERS.items():
        if path.name.lower().endswith(suffix):
            return reader
    # ENVI data and instruments' text exports both go by any name at all.
    return "envi.read_envi" if find_header(path) else _READERS[".txt"]
