import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems import L1QuarticProblem
from rmu import LBFGS, RCG, RMU, SupportSearch
from tests.expected import quartic_costs, simplex_least_squares

SAMPLE = np.array([[0.3], [0.7], [0]])


def least_on_the_first_edge(penalty):
    share = np.linspace(0, 1, 100_001)
    return np.min((share - 0.3) ** 2 / 2 + penalty * (np.sqrt(share) + np.sqrt(1 - share)))


@pytest.mark.parametrize("optimizer", [RMU, RCG, LBFGS])
@pytest.mark.parametrize("length", [300, 1e4, 1e6])
@pytest.mark.parametrize("penalty", [0, 1e-3])
def test_a_long_column_neither_fakes_convergence_nor_breaks_a_budget(optimizer, length, penalty):
    result = optimizer(max_iterations=30).run(
        L1QuarticProblem(SAMPLE, np.diag([1, 1, length]), penalty)
    )
    assert result.iterations <= 30
    is_vertex = penalty and result.point.max() > 1 - 1e-9  # Each is a local minimum.
    assert (
        not result.converged or is_vertex or result.cost < least_on_the_first_edge(penalty) + 1e-6
    )


@pytest.mark.parametrize("length", [1e3, 1e8])
@pytest.mark.parametrize("penalty", [0, 1e-3])
def test_support_search_is_not_misled_by_a_long_column(rng, length, penalty):
    basis = rng.random((20, 4))
    data = basis @ rng.dirichlet(np.full(4, 3), 10).T
    longer = np.c_[basis[:, :2], length * rng.random(20), basis[:, 2:]]
    shares = SupportSearch().run(L1QuarticProblem(data, longer, penalty)).point ** 2
    plain = quartic_costs(data, basis, simplex_least_squares(basis, data), penalty)
    assert np.all(quartic_costs(data, longer, shares, penalty) <= plain + 1e-12)
    assert_allclose(shares[2], 0, atol=1e-12)


def test_an_offset_that_swamps_the_differences_gets_a_warning():
    with pytest.warns(UserWarning, match="subtract one of them"):
        L1QuarticProblem(SAMPLE + 1e7, np.eye(3) + 1e7, 0)
