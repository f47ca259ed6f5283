"""ENVI scenes and spectral libraries: Spectral Python parses the header, NumPy maps the data."""

import math
import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rmu.files.dataset import Dataset, Georeference
from rmu.files.errors import Caution, RefusalError, import_extra, listing
from rmu.files.geotiff import locate
from rmu.files.limits import check_stored
from rmu.files.options import Options
from rmu.files.pixels import Bands, is_present, scene_dataset

Header = dict[str, Any]

_CUBE_AXES = ("lines", "samples", "bands")
_STORED_AXES = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": _CUBE_AXES,
}
_BYTE_ORDERS = {"0": "<", "1": ">"}
_DATA_SUFFIXES = (".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".sli", ".envi", ".cube")
_PLACE_KEYS = ("map info", "geo points", "rpc info", "projection info", "coordinate system string")
_WORLD_FILES = (".wld", ".blw", ".bqw", ".bpw", ".igw")
_HEADER_BYTES = 2**24


def find_header(path: Path) -> Path | None:
    """Return the header that ``path`` is, or the one that lies beside it."""
    names = [stem + suffix for stem in (path.name, path.stem) for suffix in (".hdr", ".HDR")]
    candidates = [path] if path.suffix.lower() == ".hdr" else map(path.with_name, names)
    return next(filter(Path.is_file, candidates), None)


def read_envi(path: Path, options: Options) -> Dataset:
    """Read a scene or a spectral library, given its header or its data file."""
    envi = import_extra("spectral.io.envi", "reading ENVI files")
    header_path = find_header(path) or path
    header = _parse_header(envi, header_path)
    data_path = _find_data(path) if path == header_path else path
    cube = _map_cube(data_path, header, _lookup(header, "data type", envi.envi_to_dtype))
    notes = [f"ENVI, {header['interleave'].upper()}, {cube.dtype.name} in {data_path.name}"]
    if "byte order" not in header and cube.itemsize > 1:
        notes.append("the header gives no byte order, so little-endian is assumed")
    if str(header.get("file type")).lower() == "envi spectral library":
        return _library_dataset(cube.transpose(0, 2, 1), header, notes, options)
    place, remarks = _locate(data_path, header)
    dataset = scene_dataset(cube, _describe_bands(header, cube.shape[2]), notes + remarks, options)
    return replace(dataset, georeference=place)


def _parse_header(envi: Any, path: Path) -> Header:
    with path.open("rb") as stream:
        raw = stream.read(min(path.stat().st_size, _HEADER_BYTES))
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    # The parser takes only a file name, and decodes it in the locale's encoding.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.hdr")
        copy.write_text(text, encoding="locale", errors="replace", newline="")
        header = envi.read_envi_header(copy)
    for key in (*_CUBE_AXES, "data type", "interleave"):
        if key not in header:
            raise RefusalError(f"the header does not give {key!r}; add that line to {path.name}")
    for key in ("file compression", "major frame offsets", "minor frame offsets"):
        if _numbers(header, key, np.size(header.get(key, [])), 0).any():
            raise RefusalError(f"{key!r} is not supported; export the scene as plain ENVI")
    return header


def _find_data(header: Path) -> Path:
    suffixes = ("", *_DATA_SUFFIXES, *map(str.upper, _DATA_SUFFIXES))
    found = [path for end in suffixes if (path := header.with_name(header.stem + end)).is_file()]
    if not found:
        raise FileNotFoundError(
            f"{header}: no data file such as {header.stem}.img lies beside this header; "
            "put it there, or give the data file's path"
        )
    if not all(map(found[0].samefile, found)):
        names = listing([path.name for path in found])
        raise RefusalError(f"the header could belong to {names}; give the data file's path")
    return found[0]


def _map_cube(path: Path, header: Header, type_code: str) -> np.ndarray:
    axes = _lookup(header, "interleave", _STORED_AXES)
    order = _lookup({"byte order": "0"} | header, "byte order", _BYTE_ORDERS)
    dtype = np.dtype(type_code).newbyteorder(order)
    shape = tuple(int(_numbers(header, axis, 1, 0)[0]) for axis in axes)
    offset = int(_numbers(header, "header offset", 1, 0)[0])
    if min(shape) < 1 or offset < 0:
        raise RefusalError("lines, samples and bands must be positive; correct the header")
    size, stored = math.prod(shape) * dtype.itemsize, path.stat().st_size
    check_stored(offset + size, stored)
    # A little padding is common; room for one more line, column or band means a wrong header.
    if stored - offset - size >= size // max(shape):
        raise RefusalError(
            f"the header describes {offset + size:,} bytes but {path.name} holds {stored:,}; "
            "correct its lines, samples, bands or data type"
        )
    cube = np.memmap(path, dtype, mode="r", offset=offset, shape=shape)
    return cube.transpose([axes.index(axis) for axis in _CUBE_AXES])


def _describe_bands(header: Header, count: int) -> Bands:
    scale = _numbers(header, "reflectance scale factor", 1, 1)
    if not 0 < scale[0] < math.inf:
        raise RefusalError("'reflectance scale factor' must be positive; correct the header")
    no_data = _numbers(header, "data ignore value", 1, math.nan).item()
    names, units = header.get("band names", []), header.get("wavelength units")
    units = " ".join(units) if isinstance(units, list) else units  # Some put it in braces.
    # Band numbers are no wavelengths.
    has_wavelengths = "wavelength" in header and str(units).lower() != "index"
    return Bands(
        good=_numbers(header, "bbl", count, 1) != 0,
        no_data=None if math.isnan(no_data) else no_data,
        gains=_numbers(header, "data gain values", count, 1) / scale,
        offsets=_numbers(header, "data offset values", count, 0) / scale,
        names=names if len(names) == count else None,
        wavelengths=_numbers(header, "wavelength", count, 0) if has_wavelengths else None,
        wavelength_units=None if str(units).lower() == "unknown" else units,
        widths=_widths(header, count),
    )


def _widths(header: Header, count: int) -> np.ndarray | None:
    try:
        return _numbers(header, "fwhm", count, 0) if "fwhm" in header else None
    except RefusalError:  # Only resampling needs them, and it says whether it used them.
        return None


def _library_dataset(
    cube: np.ndarray, header: Header, notes: list[str], options: Options
) -> Dataset:
    """Read a library, in which a missing value costs its band rather than its spectrum."""
    bands = _describe_bands(header, cube.shape[2])
    present = is_present(cube[:, 0], options.no_data(bands.no_data))
    assert bands.good is not None
    good = bands.good & present[present.any(axis=1)].all(axis=0)
    bands = bands if options.is_library or options.allow_missing else replace(bands, good=good)
    notes = [*notes, "spectral library"]
    scene = scene_dataset(cube, bands, notes, replace(options, lazy=False))
    names = np.array(header.get("spectra names", []), dtype=object)
    kept = slice(None) if scene.valid is None else scene.valid
    labels = {"name": names[kept]} if len(names) == len(cube) else {}
    if empty := len(cube) - len(scene.values):
        scene = replace(scene, notes=(*scene.notes, Caution(f"empty spectra left out: {empty}")))
    return replace(scene, image_shape=None, valid=None, labels=labels)


def _locate(data_path: Path, header: Header) -> tuple[Georeference | None, list[str]]:
    """Ask GDAL, with a tidy copy of the header: a long line or a byte-order mark stops it."""
    entries = {key: np.atleast_1d(header[key]) for key in _PLACE_KEYS if key in header}
    side_file = data_path.with_name(f"{data_path.name}.aux.xml")
    has_place = side_file.is_file() and re.search(rb"<(GeoTransform|GCP)", side_file.read_bytes())
    if not (has_place or entries.keys() & _PLACE_KEYS[:3]):
        if any(data_path.with_suffix(end).exists() for end in _WORLD_FILES):
            return None, ["the georeference is lost: a world file is not read beside ENVI data"]
        return None, []
    rasterio = import_extra("rasterio", "reading ENVI map information")
    lines = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1"]
    lines += [f"{key} = {{" + ",\n".join(items) + "}" for key, items in entries.items()]
    place, notes = None, list[str]()
    with tempfile.TemporaryDirectory() as folder, suppress(rasterio.RasterioIOError):
        Path(folder, "copy.hdr").write_text("\n".join(lines) + "\n", encoding="utf-8")
        Path(folder, "copy").write_bytes(bytes(2))
        if side_file.is_file():
            shutil.copy(side_file, Path(folder, "copy.aux.xml"))
        with rasterio.open(Path(folder, "copy"), driver="ENVI") as source:
            place, notes = locate(source)
    if place is None and not notes:
        notes = ["the georeference is lost: GDAL finds none that it can read in the header"]
    return place, notes


def _lookup(header: Header, key: str, choices: dict[str, Any]) -> Any:
    if (value := str(header[key]).lower()) not in choices:
        raise RefusalError(f"the header's {key!r} is {value!r}; use one of {listing([*choices])}")
    return choices[value]


def _numbers(header: Header, key: str, count: int, default: float) -> np.ndarray:
    if key not in header:
        return np.full(count, float(default))
    entries = [entry for entry in np.atleast_1d(header[key]).tolist() if entry]
    if len(entries) != count:
        raise RefusalError(
            f"the header's {key!r} has {len(entries)} entries, not {count:,}; correct or delete it"
        )
    try:
        return np.array(entries, dtype=float)
    except ValueError:
        raise RefusalError(f"the header's {key!r} is not numeric; correct it") from None
