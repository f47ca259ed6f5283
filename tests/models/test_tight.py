import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.optimizers import ConjugateGradient

from problems import synthetic
from rmu import RCG, DirectSearch, TightSemiNMF, pareto_frontier
from tests.expected import IONOSPHERE, scipy_nnls


@pytest.mark.parametrize(("rank", "quarters"), IONOSPHERE)
def test_the_defaults_reach_the_best_known_cost(ionosphere, rank, quarters):
    bound = quarters * np.pi / 4
    model = TightSemiNMF(rank, bound=bound).fit(ionosphere.T)
    templates = model.components_.T
    cost = np.sum((ionosphere - templates @ scipy_nnls(templates, ionosphere)) ** 2)
    assert cost < IONOSPHERE[rank, quarters] * (1 + 1e-5)
    assert model.cost_ == pytest.approx(cost)
    assert_allclose(np.linalg.norm(templates, axis=0), 1)
    assert np.arccos((templates.T @ templates).min()) == pytest.approx(model.width_)
    assert model.width_ <= bound + 1e-8


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("solver", "gap"),
    [(DirectSearch(polish=False), 2e-2), (RCG(), 1e-3), (ConjugateGradient(), 1e-2)],
    ids=str,
)
def test_an_optimizer_can_be_the_solver(ionosphere, solver, gap):
    model = TightSemiNMF(2, bound=np.pi / 4, solver=solver, max_iter=300, random_state=0)
    assert model.fit(ionosphere.T).cost_ < IONOSPHERE[2, 1] * (1 + gap)
    assert model.width_ <= np.pi / 4 + 1e-8


def test_a_cone_is_fitted_exactly_at_its_own_area_and_not_below():
    data = synthetic.tight_cone(20, 500, 3, 0).data
    frontier = pareto_frontier(data.T, 3, [0.3, 0.5], measure="area")
    tight, loose = frontier.models
    assert loose.cost_ < 1e-6 < 1e-2 < tight.cost_
    assert np.sqrt(np.linalg.det(tight.components_ @ tight.components_.T)) == pytest.approx(0.3)


@pytest.mark.parametrize(("measure", "widest"), [("angle", np.pi), ("area", 1.0)])
def test_the_frontiers_error_never_falls_as_the_bound_tightens(X, rng, measure, widest):
    bounds = rng.permutation(np.geomspace(0.02, widest, 9))
    table = pareto_frontier(X - 0.3, 3, bounds, measure=measure).to_frame()
    assert list(table.bound) == list(bounds)
    assert table.sort_values("bound").cost.is_monotonic_decreasing
    assert (table.width <= table.bound + 1e-8).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["auto", DirectSearch()], ids=str)
def test_ten_thousand_features_need_no_square_matrix(solver):
    X = synthetic.tight_cone(10_000, 30, 3, 0).data.T
    model = TightSemiNMF(3, bound=0.3, solver=solver, max_iter=20, random_state=0).fit(X)
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2
    assert model.cost_ < model.cost_history_[0]
