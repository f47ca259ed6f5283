import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.optimizers import ConjugateGradient
from scipy import sparse

from problems import ChordalBasisProblem, ChordalProblem, L1QuarticProblem, TightSemiNMFProblem
from rmu import ADMM, RCG, RMU, DirectSearch, ProjectedGradient, SupportSearch
from tests.expected import best_chordal_cost, chordal_cost, quartic_costs, simplex_least_squares

OPTIMIZERS = [RMU(), RCG(), DirectSearch(0), ProjectedGradient(), ADMM()]
each_optimizer = pytest.mark.parametrize("optimizer", OPTIMIZERS, ids=str)


def spoiled(data, value):
    data = data.copy()
    data[3, 17] = value
    return data


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda X, W: ChordalProblem(spoiled(X, np.nan), W), "data has 1 NaN.*column 17"),
        (lambda X, W: ChordalProblem(spoiled(X, np.inf), W), "data has 1 infinite.*column 17"),
        (lambda X, W: ChordalProblem(X.T, W), "basis has 12 rows but data has 37"),
        (lambda X, W: ChordalProblem(X[0], W), "data must have 2 dimensions"),
        (lambda X, W: ChordalProblem(X + 0j, W), "data is complex"),
        (lambda X, W: ChordalProblem(np.ma.masked_less(X, 0.2), W), "data has .* masked"),
        (lambda X, W: ChordalProblem(0 * X, W), "data is all zero"),
        (lambda X, W: ChordalProblem(X, 0 * W), "basis is all zero"),
        (lambda X, W: ChordalProblem(X, W * np.nan), "basis has 48 NaN"),
        (lambda X, W: ChordalBasisProblem(X, W), "coefficients has 4 columns"),
        (lambda X, W: L1QuarticProblem(X, W, -1), "penalty"),
        (lambda X, W: TightSemiNMFProblem(X, 2, 4.0), "bound"),
        (lambda X, W: TightSemiNMFProblem(X, 2, 1.5, measure="area"), "bound"),
        (lambda X, W: TightSemiNMFProblem(X, 2, 1, measure="volume"), "measure"),
        (lambda X, W: TightSemiNMFProblem(X, 0, 1), "rank"),
        (lambda X, W: TightSemiNMFProblem(np.hstack([X, -X]), 2, 1), "no mean direction"),
    ],
)
def test_bad_arguments_are_named(data, basis, build, message):
    with pytest.raises(ValueError, match=message):
        build(data, basis)


def test_factors_refuses_what_an_unwrapped_optimizer_returns(data, basis):
    problem = ChordalProblem(data, basis)
    point = ConjugateGradient(verbosity=0).run(problem, initial_point=problem.initial_point()).point
    with pytest.raises(ValueError, match="AugmentedLagrangian"):
        problem.factors(point)


@pytest.mark.parametrize("build", [ChordalProblem, lambda X, W: L1QuarticProblem(X, W, 0.01)])
def test_an_iteration_never_touches_the_data_again(data, basis, build):
    expected, problem = RMU().run(build(data.copy(), basis.copy())).cost, build(data, basis)
    data[:], basis[:] = np.nan, np.nan
    assert RMU().run(problem).cost == expected


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype(np.uint8),
        lambda X: X.astype(np.float32),
        lambda X: X.astype(">f8"),
        lambda X: np.broadcast_to(X, X.shape),
        np.asfortranarray,
        lambda X: np.kron(X, np.ones((2, 2)))[::2, ::2],
        lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
        np.ndarray.tolist,
        pd.DataFrame,
        np.ma.asarray,
        sparse.coo_matrix,
    ],
)
def test_every_kind_of_array_gives_the_same_cost(data, basis, convert):
    X = np.round(200 * data)
    found = RMU().run(ChordalProblem(convert(X), basis))
    assert found.cost == pytest.approx(best_chordal_cost(X, basis), rel=1e-6)


@each_optimizer
@pytest.mark.parametrize("scale", [1e-150, 1e-20, 1e20, 1e150])
def test_units_do_not_matter(data, basis, rng, optimizer, scale):
    lengths = scale * 10.0 ** rng.uniform(-2, 2, data.shape[1])
    problem = ChordalProblem(data * lengths, basis * scale)
    result = optimizer.run(problem)
    assert result.cost == pytest.approx(best_chordal_cost(data, basis), rel=1e-6)
    W, H = problem.factors(result.point)
    assert_allclose(np.linalg.norm(W @ H / lengths, axis=0), np.linalg.norm(data, axis=0))


@pytest.mark.parametrize("optimizer", [*OPTIMIZERS, SupportSearch()], ids=str)
@pytest.mark.parametrize(("scale", "samples"), [(1e-150, 8), (1, 37), (1e150, 8)])
def test_the_simplex_is_found_in_any_units(data, basis, optimizer, scale, samples):
    data = data[:, :samples]
    problem = L1QuarticProblem(data * scale, basis * scale, 0)
    shares = problem.factors(optimizer.run(problem).point)[1]
    best = quartic_costs(data, basis, simplex_least_squares(basis, data), 0).sum()
    assert quartic_costs(data, basis, shares, 0).sum() == pytest.approx(best, rel=1e-5)
    assert shares.min() >= 0
    assert_allclose(shares.sum(axis=0), 1, atol=1e-12)


@each_optimizer
def test_empty_parts_give_finite_optimal_factors(data, basis, optimizer):
    data[:, 0], data[0], basis[:, 1], basis[:2] = 0, 0, 0, 0
    data[:, 5] = np.eye(12)[1]  # Orthogonal to every component.
    problem = ChordalProblem(data, basis)
    W, H = problem.factors(optimizer.run(problem).point)
    assert chordal_cost(data, W @ H) == pytest.approx(best_chordal_cost(data, basis), rel=1e-6)
    assert_array_equal(H[:, 0], 0)


@each_optimizer
@pytest.mark.parametrize(
    "cut",
    [
        lambda X, W: (X, W[:, :1]),
        lambda X, W: (X[:, :1], W),
        lambda X, W: (X[:1], W[:1]),
        lambda X, W: (X[:10, :3], W[:10]),
        lambda X, W: (X[:, [0] * 9], W),
        lambda X, W: (X, W[:, [0, 1, 1, 2]]),
        lambda X, W: (W @ X[:4], W),
    ],
    ids=["rank 1", "one sample", "one feature", "3 samples", "identical", "duplicate", "exact"],
)
def test_degenerate_sizes_reach_the_optimum(data, basis, optimizer, cut):
    X, W = cut(data, basis)
    result = optimizer.run(ChordalProblem(X, W))
    assert result.cost >= 0
    assert result.cost == pytest.approx(best_chordal_cost(X, W), abs=1e-8)
    quartic = optimizer.run(L1QuarticProblem(X, W, 0.01), callback=lambda now: now.iteration == 50)
    assert quartic.constraint_violation < 1e-12
