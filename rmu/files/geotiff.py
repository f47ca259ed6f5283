"""GeoTIFF scenes in, and maps on the same grid out, through rasterio."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rmu.files.atomic import atomic_write
from rmu.files.dataset import Dataset, Georeference, Metadata
from rmu.files.errors import RefusalError, import_imaging
from rmu.files.limits import check_memory, check_stored
from rmu.files.options import Options
from rmu.files.pixels import Bands, scene_dataset


def read_geotiff(path: Path, options: Options) -> Dataset:
    """Read every band but alpha, leaving out masked and no-data pixels."""
    rasterio = import_imaging("rasterio", "reading GeoTIFF files")
    # Naming the driver keeps GDAL from following a disguised file to other files or servers.
    with rasterio.open(path.absolute(), driver="GTiff") as source:
        if source.subdatasets:
            raise RefusalError("the file holds several pages; save them as the bands of one image")
        pixels = source.height * source.width
        # The cube and the matrix of its pixels exist side by side for a moment.
        check_memory(2 * pixels * source.count * np.dtype(source.dtypes[0]).itemsize)
        _check_last_block(source, path.stat().st_size)
        has_mask = rasterio.enums.MaskFlags.per_dataset in source.mask_flag_enums[0]
        dataset = scene_dataset(
            source.read().transpose(1, 2, 0),
            _describe_bands(source),
            ["GeoTIFF"],
            valid=source.read_masks(1).ravel() > 0 if has_mask else None,
        )
        return replace(dataset, georeference=georeference_of(source))


def georeference_of(source: Any) -> Georeference | None:
    """Return where an open rasterio dataset lies, if it says."""
    if not source.crs and source.transform.is_identity:
        return None
    return Georeference(source.crs.to_wkt() if source.crs else None, tuple(source.transform)[:6])


def write_maps(path: Path, maps: np.ndarray, names: list[str], grid: Metadata) -> None:
    """Write each column of ``maps`` as a float32 band, with NaN for no-data."""
    rasterio = import_imaging("rasterio", "writing GeoTIFF files")
    assert grid.image_shape is not None
    assert grid.georeference is not None
    profile = {
        "height": grid.image_shape[0],
        "width": grid.image_shape[1],
        "count": len(names),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.georeference.crs,
        "transform": rasterio.Affine(*grid.georeference.transform),
        "interleave": "band",
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    with (
        atomic_write(path) as temporary,
        warnings.catch_warnings(action="ignore"),
        rasterio.open(temporary, "w", driver="GTiff", **profile) as target,
    ):
        target.descriptions = names
        for band, column in enumerate(maps.T, start=1):
            target.write(grid.to_image(column.astype(np.float32)), band)


def _check_last_block(source: Any, file_size: int) -> None:
    height, width = source.block_shapes[-1]
    block = f"{(source.width - 1) // width}_{(source.height - 1) // height}"
    offset, size = (
        int(source.get_tag_item(f"BLOCK_{item}_{block}", "TIFF", bidx=source.count) or 0)
        for item in ("OFFSET", "SIZE")
    )
    check_stored(offset + size, file_size)


def _describe_bands(source: Any) -> Bands:
    tags = [source.tags(band) for band in source.indexes]
    try:
        wavelengths = np.array([float(band["wavelength"]) for band in tags])
    except (KeyError, ValueError):
        wavelengths = None
    names = [name or f"band_{band}" for band, name in enumerate(source.descriptions, start=1)]
    return Bands(
        good=np.array([meaning.name != "alpha" for meaning in source.colorinterp]),
        no_data=source.nodata,
        gains=np.array(source.scales),
        offsets=np.array(source.offsets),
        names=names if any(source.descriptions) else None,
        wavelengths=wavelengths,
        wavelength_units=tags[0].get("wavelength_units"),
    )
