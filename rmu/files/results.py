"""A factorization on disk: result.npz, and the same numbers for spreadsheets and GIS."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmu.files.archive import read_archive, write_archive
from rmu.files.csv_writer import write_csv
from rmu.files.dataset import Dataset, Georeference, Metadata
from rmu.files.folders import replacing
from rmu.files.geotiff import write_maps

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
RESULT_FILES = ("components.csv", "coefficients.csv", "abundances.tif", "result.npz")
_TUPLES = ("component_names", "feature_names", "image_shape", "transform", "control_points")
_CHUNK_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Result(Metadata):
    """A fitted factorization. Once loaded, it has the `Metadata` of its dataset too.

    Attributes:
        components: Rank × features.
        coefficients: Fitted samples × rank.
        model: The model's name.
        cost: The final cost.
        converged: Whether the fit met its tolerance.
        cost_history: Entry k is the cost after k iterations.
        lower_bound: A certified bound on the cost, if the model has one.
        settings: The options of the fit, as anything that JSON can hold.
        seed: The random seed, if there was one.
        component_names: The names of known components, if their file had them.
        abundances: Physical proportions, shaped like the coefficients, if the model has them.
    """

    components: np.ndarray
    coefficients: np.ndarray
    model: str
    cost: float
    converged: bool
    cost_history: np.ndarray
    lower_bound: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    component_names: tuple[str, ...] | None = field(default=None, kw_only=True)
    abundances: np.ndarray | None = field(default=None, kw_only=True)


def write_result(
    directory: str | os.PathLike[str],
    result: Result,
    dataset: Dataset,
    *,
    named: bool = False,
    physical: bool = False,
) -> list[Path]:
    """Write a result in place of an earlier one; `check_output` is the guard against that.

    If the writing fails, the earlier result stays as it was.

    Args:
        directory: The folder, which is created if need be.
        result: The fit.
        dataset: The data that were fitted, for their names and geometry.
        named: Whether the CSV files use ``result.component_names``, as the other files do.
        physical: Whether ``result.abundances`` follow the coefficients in their CSV file, and
            replace them in the GeoTIFF.

    Returns:
        The files written, in order. result.npz is the last.
    """
    rank = len(result.components)
    samples, features = dataset.values.shape
    if (result.coefficients.shape, result.components.shape) != ((samples, rank), (rank, features)):
        raise ValueError(
            f"coefficients {result.coefficients.shape} and components {result.components.shape} "
            f"do not factor data of shape {(samples, features)}; pass the dataset that was fitted"
        )
    if result.component_names is not None and len(result.component_names) != rank:
        raise ValueError(f"component_names must have {rank} names, one a component")
    mapped = result.abundances if physical else result.coefficients
    if mapped is None or mapped.shape != (samples, rank):
        raise ValueError(f"physical=True needs result.abundances, of shape {(samples, rank)}")
    names = list(result.component_names or numbered("component", rank))
    headers = distinct(names) if named else numbered("component", rank)
    table, columns = result.coefficients, headers
    if physical:
        table = np.hstack([table, mapped])
        columns = headers + numbered("abundance", rank)
    with replacing(Path(directory), RESULT_FILES) as folder:
        components, coefficients, maps, archive = (folder / name for name in RESULT_FILES)
        write_csv(_component_table(result.components, headers, dataset), components)
        write_csv(_coefficient_chunks(table, columns, dataset), coefficients)
        if dataset.georeference:
            write_maps(maps, mapped, names, dataset)
        write_result_archive(archive, result, dataset)
    return [path for name in RESULT_FILES if (path := Path(directory, name)).exists()]


def write_result_archive(path: Path, result: Result, dataset: Dataset) -> None:
    """Write result.npz alone."""
    write_archive(path, FORMAT_VERSION, **_to_arrays(result, dataset))


def numbered(noun: str, count: int) -> list[str]:
    """Return names such as component_1 and component_2."""
    return [f"{noun}_{number}" for number in range(1, count + 1)]


def distinct(names: Sequence[str]) -> list[str]:
    """Tell equal names apart by their components' numbers."""
    counts = Counter(names)
    return [f"{name} ({key})" if counts[name] > 1 else name for key, name in enumerate(names, 1)]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Load a result.npz, given the file or its folder.

    Raises:
        ValueError: If the file is damaged, is not a result, or has a newer format.
    """
    path = Path(path, RESULT_FILES[-1]) if Path(path).is_dir() else Path(path)
    arrays = read_archive(path, FORMAT_VERSION)
    try:
        return _from_arrays(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path}: not a whole result ({error}); give a fit's result.npz") from None


def _to_arrays(result: Result, dataset: Dataset) -> dict[str, Any]:
    """Store each field of a `Result` under its name. The `Metadata` are the dataset's."""
    arrays = {key.name: getattr(result, key.name) for key in fields(Result)}
    arrays |= {key.name: getattr(dataset, key.name) for key in fields(Metadata)}
    labels = {name: list(map(str, column)) for name, column in dataset.labels.items()}
    # An array of strings would pad every label to the length of the longest.
    arrays |= {"settings": json.dumps(result.settings), "labels": json.dumps(labels).encode()}
    arrays["axis_name"] = dataset.axis_name or None
    if place := arrays.pop("georeference"):
        arrays |= asdict(place)
    return {name: value for name, value in arrays.items() if value is not None}


def _from_arrays(arrays: dict[str, np.ndarray]) -> Result:
    found: dict[str, Any] = {
        name: array if array.ndim else array.item() for name, array in arrays.items()
    }
    found |= {name: tuple(arrays[name].tolist()) for name in _TUPLES if name in arrays}
    found["settings"], labels = json.loads(found["settings"]), json.loads(found["labels"])
    found["labels"] = {name: np.array(column, dtype=object) for name, column in labels.items()}
    if "transform" in found:
        points = tuple(map(tuple, found.get("control_points", ()))) or None
        found["georeference"] = Georeference(found.get("crs"), found["transform"], points)
    return Result(**{key.name: found[key.name] for key in fields(Result) if key.name in found})


def _component_table(components: np.ndarray, names: list[str], dataset: Dataset) -> DataFrame:
    from pandas import DataFrame

    features = numbered("feature", components.shape[1])
    if dataset.wavelengths is not None:
        features = [f"{wavelength:.10g}" for wavelength in dataset.wavelengths]
    table = DataFrame(components, columns=dataset.feature_names or features)
    table.insert(0, "component", names, allow_duplicates=True)
    return table


def _coefficient_chunks(
    coefficients: np.ndarray, names: list[str], dataset: Dataset
) -> Iterator[DataFrame]:
    from pandas import DataFrame, concat

    valid, start = dataset.valid, 0
    total = len(coefficients) if valid is None else len(valid)
    for first in range(0, total, _CHUNK_ROWS):
        pixels = np.arange(first, min(first + _CHUNK_ROWS, total))
        pixels = pixels if valid is None else pixels[valid[pixels]]
        rows = slice(start, start + len(pixels))
        start = rows.stop
        parts = [DataFrame({name: column[rows] for name, column in dataset.labels.items()})]
        # A table's map has its own coordinates among the labels.
        if dataset.image_shape is not None and not dataset.labels:
            row, column = np.unravel_index(pixels, dataset.image_shape, order=dataset.pixel_order)
            parts.append(DataFrame({"row": row, "column": column}))
        yield concat([*parts, DataFrame(coefficients[rows], columns=names)], axis=1)
