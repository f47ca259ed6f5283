"""`SQP`, and `Auto`: its choice, its second chances, and its many starts."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Euclidean, Oblique, Sphere

import rmu
from problems import collection
from tests.optimizers.test_constraints import capped_simplex, problem_of
from tests.optimizers.test_verdict import by_hand


def test_sqp_survives_dependent_constraints():
    rows = np.array([[1.0, 1, 0], [2, 2, 0], [0, 0, 1], [1, 1, 1]])
    problem = problem_of(Euclidean(3), lambda x: x @ x, equalities=lambda x: rows @ (x - 1))
    result = rmu.SQP().run(problem, np.array([5.0, 0, -1]))
    assert result.converged
    assert_allclose(result.point, 1, atol=1e-8)
    assert_allclose(rows.T @ result.multipliers.equalities, -2, atol=1e-5)


def test_a_cost_with_no_lower_bound_is_named():
    problem = problem_of(Euclidean(2), lambda x: x[1] ** 2 - x[0], inequalities=anp.diff)
    result = rmu.Auto().run(problem, np.ones(2))
    assert not result.converged
    assert "no lower bound" in result.stopping_criterion


@pytest.mark.parametrize("start", [[0.0, 0.0], [0.1, 0.0]])
def test_sqp_survives_inconsistent_linearisations(start):
    """At these starts, no step within the box meets the linearised ring."""
    problem = problem_of(
        Euclidean(2), lambda x: x[0] + 2 * x[1] ** 2, equalities=lambda x: x @ x - 1, bounds=(-2, 2)
    )
    result = rmu.SQP().run(problem, np.array(start))
    assert result.converged
    assert abs(result.point[0]) == pytest.approx(1)


def test_sqp_refuses_a_large_problem_before_any_evaluation():
    problem = by_hand(Sphere(5000), lambda x: 1 / 0, lambda x: x)
    with pytest.raises(ValueError, match="up to 500 entries, and this problem has 5000; use LBFGS"):
        rmu.SQP().run(problem)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("keep_out_rotation", "SQP"),
        ("max_cut", "LBFGS"),
        ("chordal", "RMU"),
        ("l1_quartic", "SupportSearch"),
    ],
)
def test_the_method_suits_the_problem(name, method):
    case = collection.load(name)
    result = rmu.Auto().run(case.problem, case.start)
    assert result.converged
    assert result.methods == (method,)
    assert case.best is None or result.cost == pytest.approx(case.best, rel=1e-6)


def test_with_no_gradient_it_searches():
    sphere = Sphere(3)
    result = rmu.Auto().run(
        pymanopt.Problem(sphere, pymanopt.function.numpy(sphere)(lambda x: x[0]))
    )
    assert result.methods == ("DirectSearch",)
    assert result.cost == pytest.approx(-1)


def test_a_method_that_fails_hands_over(monkeypatch):
    monkeypatch.setattr(
        rmu.SQP, "step", lambda self, task, state: setattr(state, "stalled", True) or state
    )
    seen = []
    result = rmu.Auto().run(capped_simplex(), np.array([3.0, 1, 4, 1]), seen.append)
    assert result.converged
    assert result.methods == ("SQP", "LBFGS")
    assert [now.iteration for now in seen] == list(range(1, result.iterations + 1))
    assert_allclose(result.point, [0.5, 0.35, 0.15, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("manifold", "constraints", "start", "least"),
    [
        (Sphere(40), {}, np.eye(40)[-1], 1),
        (Sphere(4), {"equalities": lambda x: x[0]}, np.eye(4)[-1], 2),
        (Sphere(4), {"nonnegative": True}, np.eye(4)[-1], 1),
        (Sphere(4), {"inequalities": lambda x: -x}, np.eye(4)[1], 1),
        (Euclidean(3), {"equalities": lambda x: x @ x - 1, "bounds": (0, 1)}, np.eye(3)[1], 1),
    ],
)
def test_a_saddle_is_left(manifold, constraints, start, least):
    weights = np.arange(1.0, len(start) + 1)
    problem = problem_of(manifold, lambda x: anp.sum(weights * x**2), **constraints)
    assert rmu.LBFGS().run(problem, start).cost > least + 0.5
    result = rmu.Auto().run(problem, start)
    assert result.converged
    assert result.cost == pytest.approx(least)


@pytest.mark.parametrize("budget", ["max_iterations", "max_time", "max_cost_evaluations"])
def test_no_budget_returns_the_start(budget):
    result = rmu.Auto(**{budget: 0}).run(
        problem_of(Sphere(2), lambda x: x[0]), np.array([0.6, 0.8])
    )
    assert (result.converged, result.iterations, result.cost) == (False, 0, 0.6)


def wells(calls=None):
    """The start's well is at 2π, and the lowest at 0."""

    def cost(x):
        if calls is not None and not calls.pop():
            raise KeyboardInterrupt
        return np.sum(x**2 / 50 - np.cos(x))

    return by_hand(Euclidean(1), cost, lambda x: x / 25 + np.sin(x), bounds=(-9, 9))


def test_many_starts_find_the_lowest_well_on_any_number_of_cores():
    one, two = (rmu.Auto(starts=12, n_jobs=jobs).run(wells(), [6.0]) for jobs in (None, 2))
    assert one.cost == pytest.approx(-1)
    assert one.start_costs[0] > -0.5
    assert_array_equal(one.start_costs, two.start_costs)
    assert_array_equal(one.point, two.point)
    assert not np.array_equal(one.start_costs, rmu.Auto(12, seed=1).run(wells(), [6.0]).start_costs)
    assert f"{np.sum(one.start_costs < -0.99)} of 12 reached this cost" in str(one)


def test_ctrl_c_keeps_the_best_so_far():
    result = rmu.Auto(starts=1000).run(wells([False] + [True] * 100), [6.0])
    assert 3 < len(result.start_costs) < 100
    assert result.cost == pytest.approx(result.start_costs.min())
    assert "interrupted" in result.stopping_criterion


def test_the_starts_share_the_time():
    assert len(rmu.Auto(starts=10**6, max_time=0).run(wells()).start_costs) == 1


def test_a_random_start_outside_the_domain_is_skipped():
    problem = problem_of(Euclidean(1), lambda x: x[0] - anp.log(x[0]))
    result = rmu.Auto(starts=10).run(problem, [0.5])
    assert result.cost == pytest.approx(1)
    assert np.isnan(result.start_costs).any()


def test_the_best_known_energy_of_a_hundred_charges():
    def squares(x):
        return 2 - 2 * x.T @ x + np.diag(np.full(100, np.inf))

    problem = by_hand(
        Oblique(3, 100), lambda x: np.sum(squares(x) ** -0.5) / 2, lambda x: x @ squares(x) ** -1.5
    )
    assert rmu.Auto(starts=12).run(problem).cost == pytest.approx(4448.350634, abs=1e-5)


def test_k_means_of_the_irises():
    case = collection.load("k_means")
    assert rmu.Auto(starts=2).run(case.problem).cost == pytest.approx(78.85144, abs=1e-5)


def test_a_rounded_cost_is_left_to_direct_search():
    result = rmu.minimize(lambda x: anp.round(anp.sum((x - 2) ** 2), 3), Euclidean(3), np.ones(3))
    assert result.methods[-1] == "DirectSearch"
    assert result.cost <= 1e-3


def test_an_unknown_option_is_answered_with_the_known_ones():
    with pytest.raises(TypeError, match=r"no option 'tol'.*min_gradient_norm"):
        rmu.minimize(anp.sum, Sphere(3), tol=1e-8)


def test_the_message_says_converged_only_of_the_point_that_is_returned():
    """A cost that rises during a run leaves an earlier point with the lowest cost on record."""
    weight, space = [1.0], pymanopt.manifolds.Euclidean(3)
    cost = pymanopt.function.autograd(space)(
        lambda x: ((x - 1) ** 4 + weight[0] * (x + 3) ** 4).sum()
    )

    def change(now):
        weight[0] = 8.0 if now.iteration >= 4 else 1.0

    result = rmu.Auto().run(pymanopt.Problem(space, cost), np.array([9.0, 5, 7]), change)
    assert result.stopping_criterion.startswith("Converged") == result.converged
