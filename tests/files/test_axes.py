import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rmu.files import Dataset, read_data
from rmu.files.components import read_components
from rmu.files.options import Options
from tests.files.spectra import AXES, GRID, SPECTRA, STEPS, follow_advice, long_table


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
@pytest.mark.parametrize("position", [0, 2, 5])
def test_an_axis_is_no_measurement_wherever_it_stands(save, axis, position):
    frame = pd.DataFrame(SPECTRA[:5].T, columns=list("abcde"))
    frame.insert(position, "Energy", axis)
    with pytest.raises(ValueError, match=f"column {position + 1} "):
        read_data(save(frame))
    dataset = read_data(save(frame), samples="columns", labels=[position + 1])
    assert_array_equal(dataset.values, SPECTRA[:5])
    assert_allclose(dataset.wavelengths, axis)


def test_an_axis_may_follow_a_counter_and_be_repeated_but_not_differ(save):
    axis = AXES["micrometres"]
    frame = pd.DataFrame({"": STEPS, "x1": axis, "a": SPECTRA[0], "x2": axis, "b": SPECTRA[1]})
    dataset = read_data(save(frame), samples="columns")
    assert_array_equal(dataset.values, SPECTRA[:2])
    assert_allclose(dataset.wavelengths, axis)
    with pytest.raises(ValueError, match="different axes"):
        read_data(save(frame.assign(x2=axis + 0.003)), samples="columns")


def test_an_axis_in_the_last_row_or_in_a_matrix_is_noticed(save, tmp_path):
    matrix = np.vstack([SPECTRA / 1000, AXES["even"]])
    with pytest.raises(ValueError, match="row 13 looks like an axis"):
        read_data(save(pd.DataFrame(matrix), header=False))
    np.save(tmp_path / "a.npy", matrix.T)
    with pytest.warns(UserWarning, match="feature 13 looks like an axis"):
        read_data(tmp_path / "a.npy")


def test_data_that_rise_steadily_are_no_axis_and_time_is_a_label(save):
    time = STEPS / 8
    curves = np.exp(-np.outer(time, [0.2, 0.5, 1]))
    frame = pd.DataFrame(np.c_[time, curves], columns=["time (s)", *"abc"])
    assert_allclose(read_data(save(frame.iloc[:, 1:])).values, curves)
    assert_allclose(read_data(save(frame)).values, curves)


@pytest.mark.parametrize(
    "rows",
    [range(12), np.arange(12).reshape(3, 4).T.ravel(), [3, 2, 1, 0, 4, 5, 7, 11, 10, 9, 8]],
    ids=["by x", "by y", "snaking, with a hole"],
)
@pytest.mark.parametrize(
    "names", [["", "", *AXES["even"]], ["X (µm)", "pos_y", *(f"b{k}" for k in STEPS)], None]
)
def test_coordinates_on_a_grid_make_a_map(save, rows, names):
    frame = pd.DataFrame(np.c_[GRID * [1.5, 0.7] - 3, SPECTRA], columns=names).iloc[list(rows)]
    path = save(frame, header=names is not None)
    if names is None:
        with pytest.raises(ValueError, match="--labels 1,2 "):
            read_data(path)
    dataset = read_data(path, labels=None if names else "1,2")
    expected = np.full((4, 3, 40), np.nan)
    expected[GRID[rows, 1], GRID[rows, 0]] = SPECTRA[rows]
    assert_array_equal(dataset.values, SPECTRA[rows])
    assert_array_equal(dataset.to_image(dataset.values), expected)


def test_a_map_keeps_its_places_when_no_data_samples_leave(save):
    frame = pd.DataFrame(np.c_[GRID, SPECTRA], columns=["x", "y", *AXES["even"]])[::-1].copy()
    frame.iloc[1, 5] = -1
    dataset = read_data(save(frame), nodata=-1)
    expected = np.where(np.arange(12) == 10, np.nan, SPECTRA[:, 0]).reshape(3, 4).T
    assert_array_equal(dataset.to_image(dataset.values[:, 0]), expected)


@pytest.mark.parametrize("cell", ["4I0", "n/a", ""])
@pytest.mark.parametrize("position", [0, 7])
@pytest.mark.parametrize("samples", ["rows", "columns"])
def test_one_bad_wavelength_gets_a_warning(save, cell, position, samples):
    names = [cell if step == position else str(400 + step * 10) for step in STEPS]
    frame = pd.DataFrame(SPECTRA, pd.Index(list("abcdefghijkl"), name="name"), names)
    frame = frame.T.rename_axis("wavelength") if samples == "columns" else frame
    with pytest.warns(UserWarning, match="wavelength"):
        read_data(save(frame.reset_index()), samples=samples)


def test_gzipped_text_that_is_cut_short_or_expands_beyond_memory_is_refused(tmp_path, monkeypatch):
    packed = gzip.compress(b"1,2\n" * 100_000)
    (tmp_path / "a.csv.gz").write_bytes(packed[:-9])
    with pytest.raises(ValueError, match="truncated"):
        read_data(tmp_path / "a.csv.gz")
    (tmp_path / "a.csv.gz").write_bytes(packed)
    monkeypatch.setattr("rmu.files.limits.memory_size", lambda: 10**5)
    with pytest.raises(ValueError, match="memory"):
        read_data(tmp_path / "a.csv.gz")


@pytest.mark.parametrize(
    ("name", "samples", "shape", "image_shape"),
    [
        ("map_test.xyz", None, (16, 9), (4, 4)),
        ("Witec-Map_full.txt", "columns", (25, 1024), None),
        ("chondro-19-spectra.txt", None, (19, 1272), None),
        ("laser.txt.gz", None, (84, 140), None),
    ],
)
def test_instruments_exports_are_spectra(data_folder, name, samples, shape, image_shape):
    dataset = read_data(data_folder / "formats" / name, samples=samples)
    assert (dataset.values.shape, dataset.image_shape) == (shape, image_shape)
    assert len(dataset.wavelengths) == shape[1]


def write_rows(tmp_path, rows):
    (tmp_path / "a.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return tmp_path / "a.txt"


@pytest.mark.parametrize("corner", [[], [""], ["", ""]])
@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_a_short_header_names_the_last_columns(tmp_path, corner, axis):
    path = write_rows(tmp_path, [[*corner, *axis], *np.c_[GRID * 2.5, SPECTRA]])
    dataset = read_data(path)
    assert_array_equal(dataset.values, SPECTRA)
    assert_array_equal(dataset.wavelengths, axis)
    assert dataset.image_shape == (4, 3)


def test_a_short_header_over_irregular_columns_is_put_to_the_user(tmp_path, rng):
    path = write_rows(tmp_path, [AXES["even"], *np.c_[rng.random((12, 2)), SPECTRA]])
    with pytest.raises(ValueError, match="40 names"):
        read_data(path)
    assert_array_equal(follow_advice(path).values, SPECTRA)


@pytest.mark.parametrize("heading", ["Wavelength", "name", "Energy", "", None])
@pytest.mark.parametrize("place", ["above", "below"])
def test_rows_of_coordinates_make_a_map_of_spectra_in_columns(tmp_path, heading, place):
    header = [] if heading is None else [[heading, *"abcdefghijkl"]]
    places = [["X", *GRID[:, 0]], ["Y", *GRID[:, 1]]]
    body = list(np.c_[AXES["calibrated"], SPECTRA.T])
    path = write_rows(tmp_path, header + (places + body if place == "above" else body + places))
    dataset = follow_advice(path, header=heading is not None)
    assert_array_equal(dataset.values, SPECTRA)
    assert_array_equal(dataset.to_image(dataset.values[:, 0]).T.ravel(), SPECTRA[:, 0])
    assert_allclose(dataset.wavelengths, AXES["calibrated"])


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_the_advice_for_headerless_spectra_in_columns_reads_them(tmp_path, axis):
    dataset = follow_advice(write_rows(tmp_path, np.c_[axis, SPECTRA.T]))
    assert_array_equal(dataset.values, SPECTRA)


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
def test_wavelengths_under_a_row_of_names_are_no_sample(tmp_path, axis):
    names = [f"ch{step}" for step in STEPS]
    body = [[name, *row] for name, row in zip("abcdefghijkl", SPECTRA, strict=True)]
    dataset = read_data(write_rows(tmp_path, [["id", *names], ["", *axis], *body]))
    assert_array_equal(dataset.values, SPECTRA)
    assert_array_equal(dataset.wavelengths, axis)
    with pytest.raises(ValueError, match="row 2 looks like an axis"):
        read_data(write_rows(tmp_path, [names, axis, *SPECTRA]))


@pytest.mark.parametrize("samples", ["rows", "columns"])
def test_fwhm_gives_the_widths(tmp_path, samples):
    rows = [["wavelength", *AXES["even"]], ["FWHM", *[7.5] * 40], ["a", *SPECTRA[0]]]
    rows += [["b", *SPECTRA[1]]]
    rows = rows if samples == "rows" else zip(*rows, strict=True)
    dataset = read_data(write_rows(tmp_path, rows), samples=samples, labels=[1])
    assert_array_equal(dataset.values, SPECTRA[:2])
    assert (list(dataset.widths), dataset.wavelength_units) == ([7.5] * 40, None)


@pytest.mark.parametrize("samples", ["rows", "columns"])
def test_bbl_leaves_bands_out_and_bands_counts_them_as_stored(tmp_path, samples):
    good = STEPS % 7 != 1
    rows = [["wavelength", *AXES["even"]], ["bbl", *good * 1], ["a", *SPECTRA[0]]]
    rows += [["b", *SPECTRA[1]]]
    path = write_rows(tmp_path, rows if samples == "rows" else zip(*rows, strict=True))
    dataset = read_data(path, samples=samples, bands="1-10")
    assert_array_equal(dataset.values, SPECTRA[:2, good & (STEPS < 10)])
    assert_array_equal(dataset.wavelengths, AXES["even"][good & (STEPS < 10)])
    scene = Dataset(SPECTRA, wavelengths=AXES["even"])
    known, _ = read_components(path, scene, Options())
    assert_array_equal(known.values, np.where(good, SPECTRA[:2], np.nan))


def test_axes_and_maps_are_found_with_decimal_commas_too(tmp_path):
    def save(frame):
        frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
        return tmp_path / "a.csv"

    spectra = pd.DataFrame(SPECTRA).add_prefix("b")
    assert read_data(save(spectra.assign(x=GRID[:, 0] / 2, y=GRID[:, 1] / 2))).image_shape == (4, 3)
    long = read_data(save(long_table(GRID / 2).rename(columns={0: "x", 1: "y"})))
    assert long.image_shape == (4, 3)
    assert_allclose(long.wavelengths, AXES["calibrated"])
    with pytest.raises(ValueError, match="one spectrum a column"):
        read_data(save(spectra.T.add_prefix("s").assign(wavelength=AXES["calibrated"])))


def test_advice_names_the_right_column_under_headings_that_are_numbers(tmp_path):
    path = write_rows(tmp_path, [range(4), [1.5, "<0.1", 2, 3], [2.5, 4.5, 1, 6]])
    assert_array_equal(follow_advice(path, header=True).values, [[1.5, 2, 3], [2.5, 1, 6]])


@pytest.mark.parametrize("corner", ["Wavelength (nm)", "ppm", ""])
@pytest.mark.parametrize("headings", [range(0, 60, 5), range(101, 113)])
def test_times_in_the_header_do_not_hide_an_axis_in_the_first_column(save, frame, corner, headings):
    path = save(frame.set_axis(headings).T.reset_index(names=corner))
    with pytest.raises(ValueError, match="one spectrum a column"):
        read_data(path)
    assert_allclose(read_data(path, samples="columns").values, frame)


@pytest.mark.parametrize("corner", ["Wavelength (nm)", "temperature", ""])
def test_times_in_the_first_column_are_no_cause_for_a_question(save, frame, corner):
    path = save(frame.set_axis(range(0, 60, 5)).reset_index(names=corner))
    assert_allclose(read_data(path).values, frame)


def test_an_axis_under_a_numeric_corner_is_not_fitted(save, frame):
    path = save(frame.set_axis(range(5, 65, 5)).T.reset_index(names="0"))
    with pytest.raises(ValueError, match=r"an axis .* may be in column 1"):
        read_data(path, header="yes")


@pytest.mark.parametrize("form", ["{}nm", "{} (cm-1)", "X{}", "wl_{}"])
@pytest.mark.parametrize("position", [0, 40])
def test_a_word_beside_wavelengths_with_affixes_is_a_label(save, frame, form, position):
    table = frame.rename(columns=form.format)
    table.insert(position, "moisture", SPECTRA[::-1, 0])
    dataset = read_data(save(table))
    assert_allclose(dataset.values, frame)
    assert list(dataset.labels) == ["moisture"]


def test_joined_files_repeat_their_header(frame, tmp_path):
    (tmp_path / "a.csv").write_text(frame[:5].to_csv() + frame[5:].to_csv())
    dataset = read_data(tmp_path / "a.csv", header="yes")
    assert_allclose(dataset.values, frame)
    assert list(dataset.labels["id"]) == list(frame.index)


def test_the_two_header_rows_of_pandas(frame, tmp_path):
    frame.set_axis([["VIS"] * 30 + ["NIR"] * 10, frame.columns], axis=1).to_csv(tmp_path / "a.csv")
    dataset = read_data(tmp_path / "a.csv")
    assert_allclose(dataset.values, frame)
    assert_array_equal(dataset.wavelengths, frame.columns)


def test_a_mean_and_its_deviation_are_no_spectra(save, frame):
    table = frame.T.assign(Mean=frame.mean(), SD=frame.std()).reset_index(names="wavelength")
    assert_allclose(read_data(save(table), samples="columns").values, frame)
