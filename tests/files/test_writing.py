import csv
import errno
import itertools
import signal
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_array_equal, assert_equal

from rmu import ChordalNMF
from rmu.files import (
    RESULT_FILES,
    Dataset,
    Georeference,
    Result,
    atomic_write,
    check_output,
    load_result,
    read_archive,
    read_data,
    results,
    write_archive,
    write_csv,
    write_result,
)
from rmu.files.folders import replacing
from rmu.files.geotiff import write_maps

COMPONENTS = np.array([[0.1, 0.7, 0.2], [0.9, 0.3, 0.4]])
COEFFICIENTS = np.array([[1.0, 0.0], [0.25, 0.75], [0.5, 0.5], [0.0, 2.0]])
RESULT = Result(COMPONENTS, COEFFICIENTS, "chordal", 0.5, True, np.ones(2), 0.25, {"rank": 2}, 7)
TABLE = Dataset(
    COEFFICIENTS @ COMPONENTS,
    feature_names=("Fe", "=Cu", "Zn"),
    labels={"id": np.array(["007", "Köln", "@x", "a,b"], dtype=object)},
)
SCENE = Dataset(
    COEFFICIENTS @ COMPONENTS,
    image_shape=(2, 3),
    pixel_order="F",
    valid=np.array([True, True, False, False, True, True]),
    wavelengths=np.array([400, 450.5, 500]),
    wavelength_units="nm",
    georeference=Georeference(rasterio.CRS.from_epsg(32633).to_wkt(), (30, 0, 100, 0, -30, 900)),
)


def cells(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("dataset", [TABLE, SCENE, Dataset(TABLE.values)])
def test_a_result_comes_back_with_its_datasets_metadata(tmp_path, dataset):
    written = write_result(tmp_path / "out", RESULT, dataset)
    assert set(written) == set((tmp_path / "out").iterdir())
    loaded = load_result(tmp_path / "out")
    for name in (field.name for field in fields(Result)):
        assert_equal(getattr(loaded, name), getattr(dataset, name, getattr(RESULT, name)))
    with np.load(written[-1], allow_pickle=False) as archive:
        assert dict(archive)["format_version"] == 1


@pytest.mark.parametrize("dataset", [TABLE, SCENE, Dataset(TABLE.values)])
def test_written_components_can_be_read_as_data(tmp_path, dataset):
    write_result(tmp_path, RESULT, dataset)
    assert_array_equal(read_data(tmp_path / "components.csv").values, COMPONENTS)


def test_tables_carry_the_users_names(tmp_path):
    write_result(tmp_path, RESULT, TABLE)
    assert cells(tmp_path / "components.csv")[0] == ["component", "Fe", "'=Cu", "Zn"]
    labels = [row[0] for row in cells(tmp_path / "coefficients.csv")]
    assert labels == ["id", "007", "Köln", "'@x", "a,b"]


def test_pixels_keep_their_places_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_CHUNK_ROWS", 2)
    write_result(tmp_path, RESULT, SCENE)
    table = pd.read_csv(tmp_path / "coefficients.csv")
    assert_array_equal(table[["row", "column"]], [[0, 0], [1, 0], [0, 2], [1, 2]])
    assert_array_equal(table[["component_1", "component_2"]], COEFFICIENTS)


def test_maps_lie_on_the_scenes_grid(tmp_path):
    write_result(tmp_path, RESULT, SCENE)
    with rasterio.open(tmp_path / "abundances.tif") as maps:
        assert (maps.crs.to_epsg(), tuple(maps.bounds)) == (32633, (100, 840, 190, 900))
        assert np.isnan(maps.nodata)
        assert_array_equal(maps.read(1), [[1, np.nan, 0.5], [0.25, np.nan, 0]])


def test_an_earlier_results_maps_do_not_linger(tmp_path):
    write_result(tmp_path, RESULT, SCENE)
    write_result(tmp_path, RESULT, TABLE)
    assert not (tmp_path / "abundances.tif").exists()


def test_a_result_must_fit_its_dataset(tmp_path):
    with pytest.raises(ValueError, match="do not factor"):
        write_result(tmp_path, RESULT, Dataset(np.ones((5, 3))))


@pytest.mark.parametrize(("version", "message"), [(2, "newer.*upgrade"), (1, "not a whole result")])
def test_other_archives_are_not_taken_for_results(tmp_path, version, message):
    write_archive(tmp_path / "result.npz", version, components=COMPONENTS)
    with pytest.raises(ValueError, match=message):
        load_result(tmp_path)


def test_archives_neither_write_nor_read_pickles(tmp_path):
    with pytest.raises(ValueError, match="Python objects"):
        write_archive(tmp_path / "a.npz", 1, state=np.array([{}]))
    np.savez(tmp_path / "a.npz", format_version=1, state=np.array([{}]))
    with pytest.raises(ValueError, match="pickle"):
        read_archive(tmp_path / "a.npz", 1)


def test_no_text_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " +A1", "-2+3", "\t=1", "x\r=1", "-2.5"]
    frame = pd.DataFrame({"@name": texts, "kind": pd.Categorical(["=x"] * 6), "value": -1.5})
    write_csv(frame, tmp_path / "a.csv")
    header, *rows = cells(tmp_path / "a.csv")
    assert (header, rows[0]) == (["'@name", "kind", "value"], ["'=1+1", "'=x", "-1.5"])
    assert [row[0] for row in rows[1:]] == ["' +A1", "'-2+3", "'\t=1", "x\r=1", "-2.5"]
    assert list(frame["@name"]) == texts


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    def interrupt():
        with atomic_write(tmp_path / "a.txt") as temporary:
            temporary.write_text("new")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupt()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_atomic_file_is_like_any_other(tmp_path):
    (tmp_path / "plain").touch()
    with atomic_write(tmp_path / "a.png") as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".png")
    assert (tmp_path / "a.png").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_output_is_checked_without_a_trace(tmp_path):
    check_output(tmp_path / "new" / "folder", RESULT_FILES, force=False)
    assert not list(tmp_path.iterdir())
    (tmp_path / "result.npz").touch()
    check_output(tmp_path, RESULT_FILES, force=True)
    with pytest.raises(FileExistsError, match="--force"):
        check_output(tmp_path, RESULT_FILES, force=False)
    with pytest.raises(OSError, match="cannot write"):
        check_output(tmp_path / "result.npz" / "out", RESULT_FILES, force=True)


def test_importing_loads_no_heavy_library():
    heavy = {"pandas", "scipy", "h5py", "rasterio", "spectral", "openpyxl"}
    script = f"import sys, rmu.files; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("failing", range(1, 13))
def test_a_failed_rename_leaves_the_old_result_as_it_was(tmp_path, monkeypatch, failing):
    write_result(tmp_path, RESULT, SCENE)
    (tmp_path / "abundances.tif.ovr").write_text("old")
    before, calls, rename = contents(tmp_path), itertools.count(1), Path.replace

    def replace_or_fail(source, target):
        if next(calls) == failing:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", replace_or_fail)
    with pytest.raises(KeyboardInterrupt):
        write_result(tmp_path, replace(RESULT, coefficients=COEFFICIENTS / 2), SCENE)
    assert contents(tmp_path) == before


KILLED = """
import pathlib, signal
from contextlib import nullcontext
from rmu.files import atomic_write
from rmu.files.folders import replacing

here = pathlib.Path()
with {}:
    signal.raise_signal(signal.{})
"""


def killed(folder, during, name):
    run = subprocess.run([sys.executable, "-c", KILLED.format(during, name)], cwd=folder)
    assert run.returncode == -getattr(signal, name)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("during", ["replacing(here, ['a'])", "nullcontext(here)"])
def test_sigterm_during_a_save_ends_the_process_and_leaves_nothing_behind(tmp_path, during):
    (tmp_path / "a").write_text("old")
    killed(tmp_path, f"{during} as new, atomic_write(new / 'a')", "SIGTERM")
    assert contents(tmp_path) == {"a": b"old"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_next_save_removes_what_a_killed_one_was_writing_and_no_more(tmp_path):
    kept = {".new-features", f".new-{'0' * 32}", f".old-{'0' * 32}"}  # A user's; a swap cut short.
    for name in kept:
        (tmp_path / name).mkdir()
    killed(tmp_path, "replacing(here, ['a'])", "SIGKILL")
    assert len(list(tmp_path.glob(".new-*"))) == 3
    written = write_result(tmp_path, RESULT, TABLE)
    assert {path.name for path in set(tmp_path.iterdir()) - set(written)} == kept


def test_without_locks_a_save_leaves_one_that_is_under_way_alone(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", no_locks)
    with replacing(tmp_path, ["a"]) as first:
        (first / "a").write_text("first")
        with replacing(tmp_path, ["b"]) as second:
            (second / "b").write_text("second")
    assert contents(tmp_path) == {"a": b"first", "b": b"second"}


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_a_save_leaves_the_handling_of_sigterm_as_it_was(tmp_path, request, handler):
    inherited = signal.signal(signal.SIGTERM, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, inherited))
    write_result(tmp_path, RESULT, TABLE)
    assert signal.getsignal(signal.SIGTERM) is handler


@pytest.mark.parametrize("missing", [1, 300, 6000])
def test_maps_that_the_disk_cuts_short_are_an_error(tmp_path, rng, file_size_limit, missing):
    grid, maps = replace(SCENE, image_shape=(40, 40), valid=None), rng.random((1600, 2))
    write_maps(tmp_path / "a.tif", maps, ["a", "b"], grid)
    size = (tmp_path / "a.tif").stat().st_size
    with pytest.raises(OSError, match="whole"), file_size_limit(size - missing):
        write_maps(tmp_path / "b.tif", maps, ["a", "b"], grid)


def test_side_files_come_and_go_with_their_maps(tmp_path):
    # GeoTIFF's own keys cannot hold this projection.
    crs = rasterio.CRS.from_string("+proj=eqearth +datum=WGS84")
    write_result(
        tmp_path, RESULT, replace(SCENE, georeference=Georeference(crs.wkt, (2, 0, 0) * 2))
    )
    with rasterio.open(tmp_path / "abundances.tif") as maps:
        assert maps.crs == crs
    (tmp_path / "abundances.tif.ovr").touch()
    write_result(tmp_path, RESULT, SCENE)
    assert set(contents(tmp_path)) == set(RESULT_FILES)


def test_control_points_reach_the_maps_and_the_archive(tmp_path):
    points = ((0, 0, 10, 50, 0), (0, 3, 16, 51, 0), (2, 0, 9, 44, 0), (2, 3, 17, 45, 0))
    place = replace(SCENE.georeference, control_points=points)
    write_result(tmp_path, RESULT, replace(SCENE, georeference=place))
    again = read_data(tmp_path / "abundances.tif").georeference
    assert (again.control_points, again.crs) == (points, place.crs)
    assert load_result(tmp_path).georeference == place


@pytest.mark.parametrize(
    ("named", "header"), [(False, ["component_1", "component_2"]), (True, ["soil (1)", "soil (2)"])]
)
def test_names_reach_the_csv_files_only_on_request(tmp_path, named, header):
    write_result(tmp_path, replace(RESULT, component_names=("soil", "soil")), SCENE, named=named)
    assert cells(tmp_path / "coefficients.csv")[0] == ["row", "column", *header]
    assert load_result(tmp_path).component_names == ("soil", "soil")
    assert read_data(tmp_path / "abundances.tif").feature_names == ("soil", "soil")


def test_a_checkpoint_is_tried_before_the_fit_and_a_later_failure_keeps_the_fit(
    tmp_path, X, file_size_limit
):
    expected = ChordalNMF(2, random_state=0).fit(X).components_
    model = ChordalNMF(2, random_state=0, checkpoint=tmp_path / "c.npz", checkpoint_interval=0)
    with pytest.raises(OSError, match="checkpoint: cannot write"), file_size_limit(0):
        model.fit(X)
    with pytest.warns(UserWarning, match="not saved") as caught, file_size_limit(50):
        model.fit(X)
    assert_array_equal(model.components_, expected)
    assert (len(caught), contents(tmp_path)) == (1, {})
