import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rmu.files import read_data
from tests.files.spectra import AXES, GRID, SPECTRA, STEPS, follow_advice, long_table


@pytest.mark.parametrize(
    "keys", [GRID / 2, {"when": STEPS[:12] ** 2}, {"who": list("abcdefghijkl")}]
)
@pytest.mark.parametrize("layout", ["plain", "no header", "band by band", "reversed", "gzip"])
def test_one_row_a_value_is_read_as_spectra(save, keys, layout):
    frame = long_table(keys).rename(columns={0: "x", 1: "y"})
    if layout == "band by band":
        frame = frame.sort_values("q", kind="stable")
    frame = frame.iloc[:, ::-1] if layout == "reversed" else frame
    dataset = read_data(save(frame, layout != "no header", "a.txt" + ".gz" * (layout == "gzip")))
    assert_array_equal(dataset.values, SPECTRA)
    assert_allclose(dataset.wavelengths, AXES["calibrated"])
    assert dataset.image_shape == (None if isinstance(keys, dict) else (4, 3))


def test_renishaws_padded_header_is_understood(tmp_path):
    body = long_table(GRID).to_csv(sep="\t", header=False, index=False)
    (tmp_path / "a.txt").write_text("#X\t\t#Y\t\t#Wave\t\t#Intensity\n" + body)
    dataset = read_data(tmp_path / "a.txt")
    assert_array_equal(dataset.values, SPECTRA)
    assert list(dataset.labels) == ["#X", "#Y"]


def test_a_long_table_that_is_cut_short_is_refused(save):
    with pytest.raises(ValueError, match="no complete spectra"):
        read_data(save(long_table(GRID)[:-3], header=False))


@pytest.mark.parametrize("keys", [GRID / 2, {"sample": list("abcdefghijkl")}])
@pytest.mark.parametrize("axis", ["q", "wavelength", None])
@pytest.mark.parametrize("options", [{}, {"samples": "columns"}, {"labels": "1"}])
def test_a_long_table_with_errors_is_read_as_spectra_once_they_are_named(save, keys, axis, options):
    frame = long_table(keys).rename(columns={0: "x", 1: "y", "q": axis or "q"})
    frame = frame.assign(error=np.sqrt(frame["counts"]).round(-1), pixel=np.tile(STEPS, 12))
    path = save(frame.drop(columns=[] if axis == "wavelength" else "pixel"), axis is not None)
    with pytest.raises(ValueError, match="one row for each point"):
        read_data(path, **options)
    assert_array_equal(follow_advice(path, **options).values, SPECTRA)
    with pytest.raises(ValueError, match="no complete spectra"):
        read_data(save(frame.drop(columns="pixel")[:-3], axis is not None), **options)


def test_naming_a_long_tables_labels_keeps_it_long_and_a_panel_stays_in_rows(save):
    frame = long_table({"sample": list("abcdefghijkl")})
    assert_array_equal(read_data(save(frame), labels="sample").values, SPECTRA)
    assert read_data(save(frame), labels="q").values.shape == (480, 1)
    panel = frame.assign(more=SPECTRA.ravel()[::-1])
    assert_array_equal(read_data(save(panel), labels="q").values, panel[["counts", "more"]])


@pytest.mark.parametrize(("heading", "form"), [("band", "B{}"), ("wavelength", "{}nm")])
def test_a_long_table_may_name_its_bands_in_words(save, frame, heading, form):
    wide = frame.rename(columns=form.format)
    dataset = read_data(save(wide.reset_index().melt("id", var_name=heading)))
    assert_allclose(dataset.values, frame)
    assert dataset.feature_names == tuple(wide.columns)


def test_a_shuffled_long_table_has_its_wavelengths_in_order(save, frame):
    long = frame.reset_index().melt("id", var_name="wavelength").sample(frac=1, random_state=0)
    dataset = read_data(save(long))
    assert_allclose(dataset.values, frame.loc[dataset.labels["id"]])


@pytest.mark.parametrize("heading", ["wavelength", "mz"])
@pytest.mark.parametrize("samples", [None, "rows", "columns"])
@pytest.mark.parametrize("rows", [np.delete(np.arange(480), 7), np.arange(48)], ids=["cut", "few"])
def test_a_long_table_that_makes_no_spectra_is_refused(save, frame, heading, samples, rows):
    long = frame.reset_index().melt("id", var_name=heading).iloc[rows]
    with pytest.raises(ValueError, match="no complete spectra"):
        read_data(save(long), samples=samples)
