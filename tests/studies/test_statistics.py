import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rmu
from rmu.studies import Run, Study


def run(trial, name, curve, violation=0.0):
    curve = np.array(curve, float)
    seconds, cost = curve[-1]
    return Run("p", trial, name, name, cost, violation, len(curve) - 1, seconds, curve=curve)


@pytest.fixture
def study():
    return Study(
        [
            run(0, "fast", [(0, 10), (1, 2)]),
            run(0, "slow_1", [(0, 10), (2, 4), (4, 2)]),
            run(1, "fast", [(0, 10), (1, 4)]),
            run(1, "slow_1", [(0, 10), (3, 0)], violation=1.0),
        ]
    )


def test_the_summary_leaves_infeasible_costs_out(study):
    assert_allclose(study.summary()[["mean_cost", "std_cost"]], [[3, np.sqrt(2)], [2, np.nan]])


def test_areas_share_a_horizon(study):
    assert_allclose(study.areas(), [[6 + 6, 14 + 6], [7 + 12, np.inf]])
    assert_allclose(study.areas(horizon=0.5).loc[0], [4, 4.625])


def test_times_to_a_gap_or_a_cost(study):
    assert_array_equal(study.time_to_target(), [[1, 4], [1, np.inf]])
    assert_array_equal(study.time_to_target(0.25).loc[0], [1, 2])
    assert_array_equal(study.time_to_target(cost=3), [[1, 4], [np.inf, np.inf]])


def test_ties_count_for_both(study):
    assert_array_equal(study.rank_counts("cost"), [[2, 0, 0], [1, 0, 1]])
    assert_array_equal(study.rank_counts("area"), [[2, 0, 0], [0, 1, 1]])
    assert_array_equal(study.rank_counts("time"), [[2, 0, 0], [0, 1, 1]])


def test_tables_export_in_three_formats(study, tmp_path):
    for suffix in ("csv", "md", "tex"):
        rmu.write_table(study.summary(), tmp_path / f"table.{suffix}")
    assert list(pd.read_csv(tmp_path / "table.csv").mean_cost) == [3, 2]
    assert "| slow_1" in (tmp_path / "table.md").read_text("utf-8")
    assert r"slow\_1" in (tmp_path / "table.tex").read_text("utf-8")
    with pytest.raises(ValueError, match=r"\.csv, \.md or \.tex"):
        rmu.write_table(study.summary(), tmp_path / "table.doc")


def test_angles_keep_their_digits_in_any_units():
    angles = rmu.spectral_angle([1e200, 0], [[1, 1], [1e-200, 1e-209], [-1, 0], [0, 0]])
    assert_allclose(angles, [np.pi / 4, 1e-9, np.pi, np.pi / 2])


def test_sid_is_the_symmetric_relative_entropy(rng):
    a, b = rng.random((2, 9))
    divergence = stats.entropy(a, b) + stats.entropy(b, a)
    cosine = a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    assert rmu.sid(a, b) == pytest.approx(divergence)
    assert rmu.sid_sam(a, b) == pytest.approx(divergence * np.tan(np.arccos(cosine)))
    with pytest.raises(ValueError, match="nonnegative"):
        rmu.sid(a, -b)


def test_rmse_and_sparsity():
    assert rmu.abundance_rmse([[1, 0], [0, 1]], [[1, 0], [1, 0]]) == pytest.approx(0.5**0.5)
    assert rmu.sparsity([0, 1e-7, 1e-5, -1]) == 0.5
    with pytest.raises(ValueError, match="shape"):
        rmu.abundance_rmse(np.ones((2, 3)), np.ones((3, 2)))


def test_matching_undoes_a_shuffle_and_a_scaling(basis):
    shuffled = 5 * basis.T[[2, 0, 3, 1]]
    assert_allclose(shuffled[rmu.match_components(shuffled, basis.T)], 5 * basis.T)


def test_residual_angles(X, basis, rng):
    X[3], coefficients = 0, rng.random((37, 4))
    expected = rmu.spectral_angle(X, coefficients @ basis.T)
    expected[3] = np.nan
    assert_allclose(rmu.residual_angles(sparse.csr_array(X), coefficients, basis.T), expected)
