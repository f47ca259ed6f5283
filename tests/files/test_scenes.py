import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from rmu.files import pixels, read_data

CUBE = np.arange(1, 61, dtype=np.int16).reshape(3, 4, 5)
AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
GRID = (30.0, 0.0, 500_000.0, 0.0, -30.0, 4_000_000.0)


def save_envi(folder, cube, *extra, interleave="bil", order="<"):
    stored = cube.transpose(AXES[interleave]).astype(cube.dtype.newbyteorder(order))
    (folder / "scene.img").write_bytes(b"pad" + stored.tobytes())
    entries = [
        "ENVI",
        "lines = {}\nsamples = {}\nbands = {}".format(*cube.shape),
        f"Data Type = {2 if cube.dtype == np.int16 else 4}",
        f"interleave = {interleave}\nbyte order = {'<>'.index(order)}\nheader offset = 3",
        *extra,
    ]
    (folder / "scene.hdr").write_text("\n".join(entries) + "\n", encoding="cp1252")
    return folder / "scene.hdr"


def save_geotiff(path, cube, **profile):
    sizes = dict(zip(("height", "width", "count"), cube.shape, strict=True))
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(*GRID)}
    with rasterio.open(path, "w", dtype=cube.dtype, **sizes, **place, **profile) as target:
        target.write(cube.transpose(2, 0, 1))
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("interleave", AXES)
def test_envi_layouts_give_the_same_pixels_by_header_or_data_file(tmp_path, interleave, order):
    header = save_envi(tmp_path, CUBE, interleave=interleave, order=order)
    for path in (header, header.with_suffix(".img")):
        assert_array_equal(read_data(path).values, CUBE.reshape(12, 5), strict=True)


def test_envi_scale_bad_bands_and_ignore_value_apply(tmp_path):
    cube = CUBE.copy()
    cube[1, 2, 0] = cube[0, 0, 1] = cube[:, :, 4] = -9999
    path = save_envi(
        tmp_path,
        cube,
        "bbl = {1, 0, 1, 1, 1}\ndata ignore value = -9999\nreflectance scale factor = 100",
        "wavelength = {0.4, 0.5,\n 0.6, 0.7, 0.8}\nwavelength units = µm",
    )
    dataset = read_data(path)
    expected = CUBE[:, :, [0, 2, 3]] / 100
    expected[1, 2] = np.nan
    assert_allclose(dataset.to_image(dataset.values), expected)
    assert (list(dataset.wavelengths), dataset.wavelength_units) == ([0.4, 0.6, 0.7], "µm")


def test_envi_map_information_is_the_georeference(tmp_path):
    entry = "map info = {UTM, 1, 1, 500000, 4000000, 30, 30, 33, North, WGS-84}"
    place = read_data(save_envi(tmp_path, CUBE, entry)).georeference
    assert (place.transform, rasterio.CRS.from_wkt(place.crs).to_epsg()) == (GRID, 32633)


def test_an_envi_library_is_a_table_of_named_spectra(tmp_path):
    entries = "file type = ENVI Spectral Library\nspectra names = {soil, tree, water}"
    dataset = read_data(save_envi(tmp_path, CUBE[:, :, :1], entries))
    assert_array_equal(dataset.values, CUBE[:, :, 0])
    assert (list(dataset.labels["name"]), dataset.image_shape) == (["soil", "tree", "water"], None)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("lines = 4000000000", "truncated"),
        ("data type = 1", "correct its lines"),
        ("data type = 99", "'data type' is '99'"),
        ("lines = -3", "positive"),
        ("bands = many", "not numeric"),
        ("bbl = {1, 0}", "2 entries, not 5"),
        ("bbl = {0, 0, 0, 0, 0}", "is marked as bad"),
        ("reflectance scale factor = 0", "positive"),
        ("file compression = 1", "not supported"),
        ("wavelength = {1, 2,", "truncated"),
    ],
)
def test_a_wrong_envi_header_is_refused(tmp_path, entry, message):
    with pytest.raises(ValueError, match=message):
        read_data(save_envi(tmp_path, CUBE, entry))


def test_a_header_alone_asks_for_its_data(tmp_path):
    save_envi(tmp_path, CUBE).with_suffix(".img").unlink()
    with pytest.raises(FileNotFoundError, match="no data file"):
        read_data(tmp_path / "scene.hdr")


@pytest.mark.parametrize("interleave", AXES)
def test_lazy_rows_are_right_from_any_thread(tmp_path, rng, monkeypatch, interleave):
    monkeypatch.setattr(pixels, "LAZY_BYTES", 0)
    cube = rng.random((150, 101, 3), dtype=np.float32)
    cube[rng.random((150, 101)) < 0.3] = cube[30:120] = np.nan
    expected = cube[~np.isnan(cube[:, :, 0])][:, 1:] / 2
    entries = "bbl = {0, 1, 1}\nreflectance scale factor = 2"
    path = save_envi(tmp_path, cube, entries, interleave=interleave, order=">")
    values = read_data(path, lazy=True).values
    assert not isinstance(values, np.ndarray)
    with ThreadPoolExecutor(4) as pool:
        blocks = pool.map(lambda start: values[start : start + 333], range(0, 6000, 333))
    assert_array_equal(np.concatenate(list(blocks)), expected, strict=True)


@pytest.mark.parametrize("kind", ["envi", "<f4", ">f4"])
def test_a_large_file_is_never_loaded_whole(tmp_path, kind):
    if kind == "envi":
        path = save_envi(tmp_path, CUBE, "lines = 500\nsamples = 400\nbands = 100\ndata type = 4")
        with path.with_suffix(".img").open("wb") as stream:
            stream.truncate(3 + 80_000_000)
        read_data(path, lazy=True)
    else:
        path = tmp_path / "a.npy"
        np.lib.format.open_memmap(path, "w+", kind, (200_000, 100)).flush()
    tracemalloc.start()
    values = read_data(path, lazy=True).values
    block = values[199_000:300_000]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_array_equal(block, np.zeros((1000, 100), np.float32), strict=True)
    assert peak < 10_000_000


def test_geotiff_no_data_scales_and_names_apply(tmp_path):
    path = save_geotiff(tmp_path / "a.tif", CUBE, nodata=7)
    with rasterio.open(path, "r+") as target:
        target.scales, target.offsets, target.descriptions = [0.5] * 5, [1] * 5, list("abcde")
    dataset = read_data(path)
    assert_array_equal(dataset.values, np.delete(CUBE.reshape(12, 5), 1, axis=0) / 2 + 1)
    assert (dataset.feature_names, dataset.georeference.transform) == (tuple("abcde"), GRID)


def test_an_alpha_band_is_a_mask_and_no_feature(tmp_path):
    cube = CUBE[:, :, :4].astype(np.uint8)
    cube[1:, :, 3], cube[0, 0, 3] = 255, 0
    dataset = read_data(save_geotiff(tmp_path / "a.tif", cube, photometric="RGB", alpha="YES"))
    assert_array_equal(dataset.values, cube.reshape(12, 4)[1:, :3])


def test_a_truncated_geotiff_is_refused_quietly(tmp_path, rng, capfd):
    path = save_geotiff(tmp_path / "a.tif", rng.random((50, 50, 3)))
    path.write_bytes(path.read_bytes()[:30_000])
    with pytest.raises(ValueError, match="truncated"):
        read_data(path)
    assert capfd.readouterr().err == ""


def test_a_geotiff_beyond_the_memory_is_refused(tmp_path):
    sizes = {"height": 10**6, "width": 10**6, "count": 9, "blockysize": 10**5, "sparse_ok": True}
    path = tmp_path / "a.tif"
    rasterio.open(path, "w", dtype="uint16", transform=rasterio.Affine(*GRID), **sizes).close()
    with pytest.raises(ValueError, match="memory"):
        read_data(path)


@pytest.mark.parametrize(
    ("dtype", "stored", "declared"),
    [
        ("f4", np.finfo("f4").min, -3.4e38),
        ("f4", np.finfo("f4").max, 3.40282e38),
        ("f4", -9999.9, -9999.9),
        ("f8", np.float32(-1.23e34), -1.23e34),
        ("f4", 7.001, 7),
        ("f4", 1e-30, 0),
    ],
)
def test_no_data_pixels_are_those_that_gdal_masks(tmp_path, dtype, stored, declared):
    cube = CUBE.astype(dtype)
    cube[0, 0] = stored
    path = save_geotiff(tmp_path / "a.tif", cube, nodata=declared)
    with rasterio.open(path) as source:
        assert_array_equal(read_data(path).values, cube[source.read_masks().all(axis=0)])


@pytest.mark.parametrize(("dtype", "opaque"), [("u1", 255), ("u2", 65535), ("f4", 1)])
@pytest.mark.parametrize("depth", [2, 3, 5])
def test_alpha_masks_at_other_band_counts_and_types(tmp_path, dtype, opaque, depth):
    cube = CUBE[:, :, :depth].astype(dtype)
    cube[:, :, -1] = opaque
    cube[0, :2, -1] = 0, opaque * 0.75
    path = save_geotiff(tmp_path / "a.tif", cube, photometric="minisblack")
    with rasterio.open(path, "r+") as target:
        target.colorinterp = [*target.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
    assert_array_equal(read_data(path).values, cube.reshape(12, depth)[1:, :-1])
    with pytest.warns(UserWarning, match="looks like a mask"):
        assert read_data(path, bands=[depth]).values.shape == (12, 1)


def test_near_infrared_that_is_tagged_as_alpha_is_kept_with_its_zeros(tmp_path):
    cube = CUBE[:, :, :4].astype(np.uint8)
    cube[0, 0, 3] = 0
    dataset = read_data(save_geotiff(tmp_path / "a.tif", cube))
    assert_array_equal(dataset.values, cube.reshape(12, 4))
    assert "tagged as alpha" in dataset.describe()


@pytest.mark.parametrize("per_band", [True, False])
def test_geotiff_tags_give_bad_bands_wavelengths_and_widths(tmp_path, per_band):
    tags = {"bbl": [1, 0, 1, 1, 0], "Wavelength": [4, 5, 6, 7, 8], "fwhm": [1, 2, 3, 4, 5]}
    with rasterio.open(save_geotiff(tmp_path / "a.tif", CUBE), "r+") as target:
        for key, items in tags.items():
            for band, item in enumerate(items if per_band else [], start=1):
                target.update_tags(band, **{key: item})
            if not per_band:
                target.update_tags(ns="ENVI", **{key: "{" + str(items)[1:-1] + "}"})
    dataset = read_data(tmp_path / "a.tif")
    assert (list(dataset.wavelengths), list(dataset.widths)) == ([4, 6, 7], [1, 3, 4])


def test_the_georeference_survives_a_long_line_and_a_byte_order_mark(tmp_path):
    wkt = rasterio.CRS.from_epsg(3035).to_wkt(version="WKT1_ESRI")
    path = save_envi(
        tmp_path,
        CUBE,
        "description = {" + "word " * 4000 + "}",
        "map info = {Lambert Azimuthal Equal Area, 1, 1, 500000, 4000000, 30, 30}",
        f"coordinate system string = {{{wkt}}}",
    )
    path.write_text(path.read_text(), "utf-8-sig")
    place = read_data(path).georeference
    assert (place.transform, rasterio.CRS.from_wkt(place.crs).to_epsg()) == (GRID, 3035)


def test_a_grid_that_only_an_envi_side_file_gives_is_reported_as_lost(tmp_path):
    side = "<PAMDataset><GeoTransform>5e5, 30, 0, 4e6, 0, -30</GeoTransform></PAMDataset>"
    (tmp_path / "scene.img.aux.xml").write_text(side)
    assert "is lost" in read_data(save_envi(tmp_path, CUBE)).describe()


@pytest.mark.parametrize("entry", ["map info = {UTM, 1}", "rpc info = {" + "1, " * 92 + "1}"])
def test_a_georeference_that_is_lost_is_reported(tmp_path, entry):
    assert "georeference is lost" in read_data(save_envi(tmp_path, CUBE, entry)).describe()


def test_a_librarys_missing_value_costs_its_band(tmp_path):
    entries = "file type = ENVI Spectral Library\ndata ignore value = 6"
    dataset = read_data(save_envi(tmp_path, CUBE[:, :, :1], entries))
    assert_array_equal(dataset.values, CUBE[:, [0, 2, 3], 0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["scene.hdr", "a.tif", "cube.npy", "matrix.npy", "a.csv"])
def test_a_fill_is_noticed_and_nodata_and_bands_leave_it_out(tmp_path, monkeypatch, name, lazy):
    monkeypatch.setattr(pixels, "LAZY_BYTES", 0)
    cube = np.random.default_rng(0).integers(1, 99, CUBE.shape, np.int16)
    cube[0, 1, 0] = cube[2, 2, 1] = -9999
    matrix = cube.reshape(12, 5)
    save_envi(tmp_path, cube), save_geotiff(tmp_path / "a.tif", cube)
    np.save(tmp_path / "cube.npy", cube), np.save(tmp_path / "matrix.npy", matrix)
    np.savetxt(tmp_path / "a.csv", matrix, "%d", ",", header="a,b,c,d,e", comments="")
    with pytest.warns(UserWarning, match="--nodata -9999"):
        read_data(tmp_path / name, lazy=lazy)
    dataset = read_data(tmp_path / name, lazy=lazy, nodata=-9999, bands="1,3-")
    assert_array_equal(dataset.values[:], np.delete(matrix, 1, axis=0)[:, [0, 2, 3, 4]])
    with pytest.raises(ValueError, match="from 1 to 5"):
        read_data(tmp_path / name, bands=[0, 1])


@pytest.mark.parametrize("way", ["NODATA_VALUES", "a value for each band"])
def test_gdals_other_marks_of_no_data_are_honoured(tmp_path, way):
    cube = CUBE[:, :, :3].astype(np.uint8)
    cube[0, 0], cube[0, 1] = (250, 251, 252), (251, 252, 250)
    path = save_geotiff(tmp_path / "a.tif", cube)
    if way == "NODATA_VALUES":
        with rasterio.open(path, "r+") as target:
            target.update_tags(NODATA_VALUES="250 251 252")
    else:
        band = '<PAMRasterBand band="{}"><NoDataValue>{}</NoDataValue></PAMRasterBand>'
        bands = "".join(band.format(number, 249 + number) for number in (1, 2, 3))
        (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    assert_array_equal(read_data(path).values, cube.reshape(12, 3)[1:])


def test_a_band_that_is_not_read_needs_no_wavelength(tmp_path):
    with rasterio.open(save_geotiff(tmp_path / "a.tif", CUBE), "r+") as target:
        for band in range(1, 5):
            target.update_tags(band, wavelength=400 + band)
    assert list(read_data(tmp_path / "a.tif", bands="1-4").wavelengths) == [401, 402, 403, 404]


def test_envi_units_may_stand_in_braces(tmp_path):
    path = save_envi(tmp_path, CUBE, "wavelength = {4, 5, 6, 7, 8}\nwavelength units = {nm}")
    assert read_data(path).wavelength_units == "nm"


def test_a_band_that_costs_many_pixels_is_named(tmp_path):
    cube = np.ones((5, 4, 3))
    cube[0], cube[1:4, :, 1] = np.nan, np.nan
    np.save(tmp_path / "a.npy", cube)
    with pytest.warns(UserWarning, match=r"75% of the pixels .* band 2"):
        read_data(tmp_path / "a.npy")
