import json
import signal
import subprocess
import sys
import time
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from rmu import load_result
from rmu.cli import main
from rmu.cli.outputs import Output
from tests.expected import best_chordal_cost, chordal_cost, simplex_least_squares

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture
def drawn():
    """Have `rmu` render its figures."""


@pytest.fixture
def rmu(request, tmp_path, monkeypatch, capsys, X):
    """Run a command line in a folder that holds X.csv."""
    monkeypatch.chdir(tmp_path)
    if "drawn" not in request.fixturenames:
        request.getfixturevalue("undrawn")
    frame = pd.DataFrame(X, columns=["=1+1", "$x^$", *"abcdefghij"])
    frame.assign(site=[f"s{n}" for n in range(len(X))]).to_csv("X.csv", index=False)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_compare_runs_nine_times_on_the_digits(rmu, drawn, tmp_path):
    status, out, err = rmu("compare --json --max-time 0.05")
    rows = pd.DataFrame(json.loads(out))
    assert status == 0
    assert " ".join(rows) == "problem optimizer cost violation iterations seconds converged"
    assert list(rows.problem.unique()) == ["chordal", "l1-quartic", "tsnmf"]
    assert list(rows.optimizer) == ["RMU", "RCG", "DirectSearch"] * 3
    assert rows.violation.max() < 1e-8
    assert "comparison.png" in err
    assert (tmp_path / "results/comparison.png").stat().st_size > 10_000


def test_compare_says_why_a_run_did_not_converge(rmu):
    _, out, _ = rmu("compare X.csv --problem tsnmf --max-time 0.001")
    assert "DirectSearch did not converge on tsnmf. Stopped: max time reached" in out


def test_compare_takes_known_components(rmu, data, basis):
    np.save("W.npy", basis)
    _, out, _ = rmu("compare X.csv --problem chordal --components W.npy --json")
    assert_allclose([row["cost"] for row in json.loads(out)], best_chordal_cost(data, basis), 1e-6)


def test_fit_saves_factors_that_have_the_reported_cost(rmu, drawn, data):
    status, out, err = rmu("fit X.csv --rank 3 --seed 5 --out fit --json")
    record, result = json.loads(out), load_result("fit")
    assert (status, record["converged"]) == (0, True)
    assert (record["n_samples"], record["n_features"]) == (37, 12)
    fit = result.coefficients @ result.components
    assert record["cost"] == pytest.approx(chordal_cost(data, fit.T))
    assert (result.seed, result.settings["n_components"]) == (5, 3)
    assert "set aside as labels: site" in err
    assert pd.read_csv("fit/coefficients.csv").site[36] == "s36"


@pytest.mark.parametrize("model", ["simplex", "tight", "tight --measure area"])
def test_the_other_models_need_only_a_rank(rmu, model):
    status, out, _ = rmu(f"fit X.csv --rank 3 --model {model}")
    assert status == 0
    assert "converged after" in out
    assert load_result("results").model == model.split()[0]


@pytest.mark.parametrize("name", ["rows.csv", "columns.csv", "shuffled.csv", "both.mat"])
def test_known_components_are_read_either_way_round(rmu, data, basis, name):
    np.savetxt("rows.csv", basis.T, delimiter=",")
    np.savetxt("columns.csv", basis, delimiter=",")
    named = pd.DataFrame(basis.T, columns=["=1+1", "$x^$", *"abcdefghij"])
    named.iloc[:, ::-1].to_csv("shuffled.csv", index=False)
    savemat("both.mat", {"M": basis, "A": np.ones((4, 37))})
    assert rmu(f"fit X.csv --model simplex --components {name}")[0] == 0
    assert_allclose(
        load_result("results").coefficients.T, simplex_least_squares(basis, data), atol=1e-9
    )


def test_components_in_other_units_get_a_warning(rmu, basis):
    np.save("W.npy", basis * 2)
    assert "--normalize" in rmu("fit X.csv --model simplex --components W.npy")[2]
    assert rmu("fit X.csv --model simplex --components W.npy --normalize")[2] == ""


def test_frontier_saves_a_falling_curve(rmu, drawn, tmp_path):
    table = pd.DataFrame(json.loads(rmu("frontier X.csv --rank 2 --json")[1]))
    assert len(table) == 8
    assert table.cost.is_monotonic_decreasing
    with np.load("results/frontier.npz") as saved:
        assert saved["components"].shape == (8, 2, 12)
    assert (tmp_path / "results/frontier.png").exists()


def test_a_result_is_replaced_only_by_force(rmu):
    rmu("fit X.csv --rank 2")
    status, out, err = rmu("fit X.csv --rank 3 --out results")
    assert (status, out) == (1, "")
    assert "--force" in err
    rmu("fit X.csv --rank 1")
    assert [len(load_result(folder).components) for folder in ("results", "results-2")] == [2, 1]
    rmu("fit X.csv --rank 3 --out results --force")
    assert len(load_result("results").components) == 3


def test_a_checkpoint_resumes_from_the_command_line(rmu):
    assert "--max-iter" in rmu("fit X.csv --rank 3 --max-iter 2 --checkpoint c.npz --out a")[2]
    rmu("fit X.csv --rank 3 --checkpoint c.npz --out b")
    assert_allclose(load_result("b").cost_history[:3], load_result("a").cost_history)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("fit X.csv", "--rank"),
        ("fit X.csv --rank 0", "--rank"),
        ("fit absent.csv --rank 2", "absent.csv"),
        ("fit . --rank 2", "directory"),
        ("fit X.csv --rank 2 --penalty 1", "--model simplex"),
        ("fit X.csv --rank 2 --keep-outliers", "--model simplex"),
        ("fit X.csv --model simplex --components X.csv --keep-outliers", "leaves none out"),
        ("fit X.csv --rank 2 --model tight --bound 9", "bound"),
        ("fit X.csv --rank 2 --out X.csv", "X.csv"),
        ("fit X.csv --rank 2 --example digits", "one or the other"),
        ("fit --model simplex --components X.csv", "64 features"),
        ("compare --problem chordal --bound 1", "does not apply"),
        ("frontier X.csv --rank 1", "at least 2"),
        ("fit X.csv --rank 1000000", "the most is 256"),
        ("fit X.csv --rank 10000000000 --components X.csv", "the most is 256"),
        ("compare X.csv --rank 257", "the most is 256"),
        ("fit X.csv --rank 2 --nodata -3.4e38 --bands 13", "from 1 to 12"),
    ],
)
def test_a_mistake_gets_one_line(rmu, line, cause):
    status, _, err = rmu(line)
    assert status != 0
    assert err.count("\n") == 1
    assert cause in err


def test_a_scene_gets_maps_with_its_no_data_pixels(rmu, drawn, rng, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    cube = rng.integers(0, 20, (3, 9, 14), np.uint8)
    grid = {"crs": rasterio.CRS.from_epsg(32618), "transform": rasterio.Affine(3, 0, 9, 0, -3, 7)}
    sizes = {"count": 3, "height": 9, "width": 14}
    with rasterio.open("scene.tif", "w", dtype="uint8", nodata=0, **sizes, **grid) as scene:
        scene.write(cube)
    assert rmu("fit scene.tif --rank 2")[0] == 0
    with rasterio.open("results/abundances.tif") as maps:
        assert {"crs": maps.crs, "transform": maps.transform} == grid
        assert np.array_equal(np.isnan(maps.read(1)), (cube == 0).any(axis=0))
    assert [path.stat().st_size > 10_000 for path in tmp_path.glob("results/*.png")] == [True] * 4


def test_the_indian_pines_example(rmu, monkeypatch):
    pytest.importorskip("tensorly")
    assert "145 × 145" in rmu("fit --example indian-pines --rank 2 --max-iter 1")[1]
    monkeypatch.setitem(sys.modules, "tensorly.datasets", None)
    assert "rmu[examples]" in rmu("fit --example indian-pines --rank 2")[2]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_saves_the_best_result_so_far(rmu, tmp_path):
    line = "-m rmu fit X.csv --rank 3 --n-init 100000 --checkpoint c.npz --checkpoint-interval 0"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tmp_path / "c.npz").exists():
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == b"rmu: interrupted\n"
    assert process.returncode == 130
    assert not load_result("results").converged


def test_a_closed_pipe_does_not_cost_the_result(rmu, monkeypatch):
    def write(_):
        raise BrokenPipeError

    monkeypatch.setattr(sys.stdout, "write", write)
    rmu("fit X.csv --rank 2")
    assert load_result("results").converged


def test_a_library_is_matched_and_named(rmu, drawn, basis):
    bands, shares = np.arange(12) * 50 + 400, np.array([[0.1, 0.2, 0.3, 0.4], [0.5, 0.5, 0, 0]])
    pd.DataFrame(shares @ basis.T, ["p", "q"], bands).to_csv("spectra.csv")
    names = ["soil", "$x^$", "grass", "water"]
    pd.DataFrame(basis * 100, bands / 1000, names)[:0:-1].to_csv("library.csv")
    line = "fit spectra.csv --model simplex --components library.csv --components-scale 0.01"
    status, out, err = rmu(line, "--names")
    assert (status, "0.300  soil" in out, "1 of 12 (400)" in err) == (0, True, True)
    assert_allclose(pd.read_csv("results/coefficients.csv")[names], shares, atol=1e-9)
    assert list(load_result("results").wavelengths) == list(bands[1:])


def test_other_names_are_refused_with_the_way_out(rmu, basis):
    pd.DataFrame(basis.T, columns=list("nopqrstuvwxy")).to_csv("other.csv", index=False)
    line = "compare X.csv --problem chordal --max-time 0.01 --components other.csv"
    assert "--by-position" in rmu(line)[2]
    assert rmu(line, "--by-position")[0] == 0


@pytest.mark.parametrize("force", ["", "--force"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("fit components.csv --rank 2", "components.csv"),
        ("fit X.csv --model simplex --components ./coefficients.csv", "coefficients.csv"),
        ("fit abundances.aux --rank 2", "abundances.aux"),
        ("fit X.csv --rank 2 --checkpoint result.npz", "other.csv"),
        ("rank rank.csv", "rank.csv"),
        ("compare comparison.csv", "comparison.csv"),
    ],
)
def test_a_file_that_is_read_is_never_replaced(rmu, tmp_path, line, name, force):
    (tmp_path / name).write_bytes(before := (tmp_path / "X.csv").read_bytes())
    status, _, err = rmu(f"{line} {force} --out", tmp_path)
    assert (status, (tmp_path / name).read_bytes()) == (1, before)
    assert "this command reads" in err
    assert "--force" not in err


def test_runs_at_once_never_share_a_folder(tmp_path, monkeypatch):
    def output(out=None, force=False):
        return Output(Namespace(out=out, force=force, json=False), ["a"])

    monkeypatch.chdir(tmp_path)
    with output() as first, output() as second, output(force=True) as third:
        assert len({first.folder, second.folder, third.folder}) == 3
        with pytest.raises(FileExistsError, match="another run"), output(first.folder, True):
            pass
    assert list(tmp_path.iterdir()) == []


def test_a_failed_save_keeps_the_old_result_and_the_new_fit(rmu, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "results").mkdir()
    (tmp_path / "results/result.npz").write_text("old")
    monkeypatch.setattr("rmu.cli.fit._draw", full_disk)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    status, out, err = rmu("fit X.csv --rank 2 --force")
    assert (status, err) == (1, "rmu: error: results: No space left on device\n")
    assert [path.read_text() for path in (tmp_path / "results").iterdir()] == ["old"]
    assert load_result(out.partition("kept in ")[2].strip()).components.shape == (2, 12)


def test_a_table_that_cannot_be_saved_is_still_printed(rmu, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("rmu.cli.frontier.write_archive", full_disk)
    status, out, _ = rmu("frontier X.csv --rank 2 --bounds 0.125")
    assert status == 1
    assert "0.125" in out


def test_fit_says_what_it_chose_and_saves_physical_abundances(rmu, rng, tmp_path):
    spectra = rng.random((3, 30)) * [[1], [2], [5]]
    shares = rng.dirichlet(np.full(3, 0.3), 300)
    data = shares @ spectra + rng.normal(0, 0.01, (300, 30))
    data[17, 4] += 50
    np.save("mixed.npy", data)
    status, out, _ = rmu("fit mixed.npy --rank 3 --model simplex --abundances")
    assert status == 0
    assert "independent" in out
    in_all = float(out.partition("% in all")[0].rpartition("(")[2]) / 100
    assert in_all == pytest.approx(0.01 / np.sqrt(np.mean(np.square(shares @ spectra))), rel=0.2)
    assert "0 noisy features damped, 1 outlier set aside" in out
    saved = pd.read_csv(tmp_path / "results/coefficients.csv").filter(like="abundance").to_numpy()
    assert_allclose(saved, load_result("results").abundances, atol=1e-6)
    assert_allclose(*(np.sort(np.delete(a, 17, axis=0)) for a in (saved, shares)), atol=0.02)
    status, out, _ = rmu("fit mixed.npy --rank 3 --model simplex --out results --force --json")
    assert json.loads(out)["chosen"]["outliers"] == [17]
    assert rmu("fit mixed.npy --rank 3 --abundances")[0] != 0
    out = rmu("fit mixed.npy --rank 3 --model simplex --keep-outliers --out kept --json")[1]
    assert json.loads(out)["chosen"]["outliers"] == []


@pytest.mark.parametrize("model", ["chordal", "simplex"])
def test_fit_leaves_missing_cells_out_and_counts_them(rmu, X, model):
    X[3, 4] = X[20, 0] = X[20, 7] = np.nan
    pd.DataFrame(X).add_prefix("f").to_csv("gaps.csv", index=False)
    np.save("gaps.npy", X)
    for name in "gaps.csv", "gaps.npy":
        status, _, err = rmu(f"fit {name} --rank 4 --model {model}")
        assert (status, "--allow-missing" in err) == (1, True)
    status, out, err = rmu(f"fit gaps.csv --rank 4 --model {model} --allow-missing --json")
    record = json.loads(out)
    assert (status, record["n_missing"], record["lower_bound"]) == (0, 3, None)
    assert "missing values: 3 (0.676%), in 2 of the samples" in err
    assert np.isfinite(load_result("results").coefficients).all()


@pytest.mark.parametrize("model", ["chordal", "simplex"])
def test_fit_holds_known_components_and_learns_the_rest(rmu, basis, X, model):
    np.save("X.npy", X)
    pd.DataFrame(basis.T[:2], ["water", "soil"]).add_prefix("f").to_csv("known.csv")
    assert rmu(f"fit X.npy --rank 4 --model {model} --components known.csv")[0] == 0
    result = load_result("results")
    assert result.component_names == ("water", "soil", "component_3", "component_4")
    assert np.ptp(result.components[:2] / basis.T[:2], axis=1).max() < 1e-12
    assert "holds 2 components" in rmu("fit X.npy --rank 1 --components known.csv")[2]


def test_rank_prints_and_saves_the_curve(rmu, drawn, rng, tmp_path):
    np.save("X.npy", rng.random((200, 3)) ** 3 @ rng.random((3, 30)) + 0.01 * rng.random((200, 30)))
    status, out, _ = rmu("rank X.npy --ranks 2 3 4 --tol 0.01 --json")
    record = json.loads(out)
    assert (status, record["best"], record["clear"]) == (0, 3, True)
    assert_allclose(pd.read_csv("results/rank.csv").error, pd.DataFrame(record["curve"]).error)
    assert (tmp_path / "results/rank.png").stat().st_size > 10_000
    assert "no clear rank" in rmu("rank X.npy --ranks 1 2")[1]
