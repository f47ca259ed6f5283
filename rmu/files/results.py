"""A factorization on disk: result.npz, and the same numbers for spreadsheets and GIS."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmu.files.archive import read_archive, write_archive
from rmu.files.csv_writer import write_csv
from rmu.files.dataset import Dataset, Georeference, Metadata
from rmu.files.geotiff import write_maps

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
RESULT_FILES = ("components.csv", "coefficients.csv", "abundances.tif", "result.npz")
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


def write_result(directory: str | os.PathLike[str], result: Result, dataset: Dataset) -> list[Path]:
    """Write a result, replacing any earlier one; `check_output` is the guard against that.

    Args:
        directory: The folder, which is created if need be.
        result: The fit.
        dataset: The data that were fitted, for their names and geometry.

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
    arrays = _to_arrays(result, dataset)
    names = [f"component_{number}" for number in range(1, rank + 1)]
    components, coefficients, maps, archive = (Path(directory, name) for name in RESULT_FILES)
    write_csv(_component_table(result.components, names, dataset), components)
    write_csv(_coefficient_chunks(result.coefficients, names, dataset), coefficients)
    if dataset.georeference:
        write_maps(maps, result.coefficients, names, dataset)
    else:
        # The maps of an earlier result would pass for this one's.
        maps.unlink(missing_ok=True)
    write_archive(archive, FORMAT_VERSION, **arrays)
    return [path for path in (components, coefficients, maps, archive) if path.exists()]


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
    labels = {name: list(map(str, column)) for name, column in dataset.labels.items()}
    arrays = {
        "components": result.components,
        "coefficients": result.coefficients,
        "model": result.model,
        "cost": result.cost,
        "converged": result.converged,
        "cost_history": result.cost_history,
        "lower_bound": result.lower_bound,
        "settings": json.dumps(result.settings),
        "seed": result.seed,
        "image_shape": dataset.image_shape,
        "pixel_order": dataset.pixel_order,
        "valid": dataset.valid,
        "feature_names": dataset.feature_names,
        "wavelengths": dataset.wavelengths,
        "wavelength_units": dataset.wavelength_units,
        # An array of strings would pad every label to the length of the longest.
        "labels": json.dumps(labels).encode(),
        **(asdict(dataset.georeference) if dataset.georeference else {}),
    }
    return {name: value for name, value in arrays.items() if value is not None}


def _from_arrays(arrays: dict[str, np.ndarray]) -> Result:
    def optional(name: str) -> Any:
        value = arrays[name].tolist() if name in arrays else None
        return tuple(value) if isinstance(value, list) else value

    labels = json.loads(arrays["labels"].item())
    transform = optional("transform")
    return Result(
        components=arrays["components"],
        coefficients=arrays["coefficients"],
        model=str(arrays["model"]),
        cost=float(arrays["cost"]),
        converged=bool(arrays["converged"]),
        cost_history=arrays["cost_history"],
        lower_bound=optional("lower_bound"),
        settings=json.loads(arrays["settings"].item()),
        seed=optional("seed"),
        image_shape=optional("image_shape"),
        pixel_order=arrays["pixel_order"].item(),
        valid=arrays.get("valid"),
        feature_names=optional("feature_names"),
        wavelengths=arrays.get("wavelengths"),
        wavelength_units=optional("wavelength_units"),
        labels={name: np.array(column, dtype=object) for name, column in labels.items()},
        georeference=transform and Georeference(optional("crs"), transform),
    )


def _component_table(components: np.ndarray, names: list[str], dataset: Dataset) -> DataFrame:
    from pandas import DataFrame

    features = [f"feature_{number}" for number in range(1, components.shape[1] + 1)]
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
        if dataset.image_shape is not None:
            row, column = np.unravel_index(pixels, dataset.image_shape, order=dataset.pixel_order)
            parts.append(DataFrame({"row": row, "column": column}))
        yield concat([*parts, DataFrame(coefficients[rows], columns=names)], axis=1)
