"""Variables of unlike sizes, far from the origin, or under nearly dependent constraints."""

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean, Product, Sphere, SymmetricPositiveDefinite
from scipy.optimize import nnls

from rmu import LBFGS, RCG, InteriorPoint
from rmu.optimizers.task import make_task
from rmu.optimizers.task.verdict import Judge
from tests.optimizers.test_constraints import problem_of
from tests.optimizers.test_verdict import by_hand

each_optimizer = pytest.mark.parametrize("optimizer", [LBFGS(), RCG()], ids=str)


@each_optimizer
@pytest.mark.parametrize("signs", [False, True])
@pytest.mark.parametrize("bounded", [False, True])
def test_variables_in_unlike_units(optimizer, signs, bounded):
    units, centre = np.array([1, 1e6, 1e-6]), np.array([2.0, 3, 4])
    problem = problem_of(
        Product([Euclidean(3), Sphere(2)]),
        lambda x, y: anp.sum((x / units - centre) ** 2) - y[0],
        nonnegative=signs,
        inequalities=(lambda x, y: x[0] - 1) if bounded else None,
    )
    result = optimizer.run(problem, [np.zeros(3), np.array([0.6, 0.8])])
    assert result.converged
    assert_allclose(result.point[0] / units, [2 - bounded, 3, 4], atol=1e-4)


@each_optimizer
def test_a_nonnegative_polynomial_fit_is_scipys(rng, optimizer):
    times = np.linspace(0, 30, 40)
    powers = np.vander(times, 7, increasing=True)
    values = powers @ (rng.random(7) / 30.0 ** np.arange(7)) + 0.01 * rng.standard_normal(40)
    problem = problem_of(
        Euclidean(7), lambda c: anp.sum((powers @ c - values) ** 2), nonnegative=True
    )
    result = optimizer.run(problem, np.zeros(7))
    assert result.cost == pytest.approx(nnls(powers / powers[-1], values)[1] ** 2, rel=1e-4)


@pytest.mark.parametrize("optimizer", [LBFGS(), RCG(), InteriorPoint(max_iterations=40)], ids=str)
def test_a_valley_far_from_the_origin_is_followed_or_not_called_converged(optimizer):
    def rosenbrock(point):
        x, y = point - 1e6
        return 100 * (y - x**2) ** 2 + (1 - x) ** 2

    start = 1e6 + np.array([-1.2, 1])
    result = optimizer.run(problem_of(Euclidean(2), rosenbrock, nonnegative=True), start)
    assert result.cost <= rosenbrock(start)
    assert result.converged == (result.cost < 1e-8)
    assert result.converged or isinstance(optimizer, InteriorPoint)


def test_a_cost_that_falls_ever_more_slowly_is_not_converged():
    problem = problem_of(
        Euclidean(2), lambda x: (x[1] - 1) ** 2 - anp.log1p(x[0]), nonnegative=True
    )
    result = RCG(max_iterations=60).run(problem, np.ones(2))
    assert result.point[0] > 1e45
    assert not result.converged


def test_nearly_parallel_equalities_are_no_trap():
    rows = np.array([[1, 1, 0], [1, 1.0001, 0]])
    problem = problem_of(
        Euclidean(3), lambda x: anp.sum((x - [1, 2, 3]) ** 2), equalities=lambda x: rows @ x
    )
    assert LBFGS().run(problem, np.ones(3)).cost == pytest.approx(5)


@pytest.mark.parametrize("optimizer", [LBFGS(), InteriorPoint()], ids=str)
def test_an_infinite_bound_and_a_constraint_with_no_gradient_at_the_start(optimizer):
    problem = problem_of(
        Euclidean(2),
        lambda x: x @ (x * np.array([1.0, 3])),
        inequalities=[lambda x: 1 - x @ x, lambda x: x - np.array([5, np.inf])],
    )
    assert optimizer.run(problem, np.zeros(2)).cost == pytest.approx(1)


@each_optimizer
def test_a_metric_that_changes_much_along_the_way(optimizer):
    target = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
    problem = problem_of(SymmetricPositiveDefinite(3), lambda x: anp.sum((x - target) ** 2))
    assert_allclose(optimizer.run(problem, np.diag([1, 1, 0.1])).point, target, atol=1e-6)


@pytest.mark.parametrize("optimizer", [LBFGS(), RCG()], ids=str)
def test_a_start_where_the_constraints_gradient_all_but_vanishes(optimizer):
    slopes = np.array([1.0, 2, -2])
    problem = problem_of(Euclidean(3), lambda x: slopes @ x, equalities=lambda x: x @ x - 1e6)
    result = optimizer.run(problem, np.full(3, 1e-9))
    assert result.converged
    assert result.cost == pytest.approx(-1e3 * np.linalg.norm(slopes))


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("as_matrix", [True, False])
def test_the_lengths_of_many_rows_are_found_without_the_probes_noise(spread, as_matrix, rng):
    rows = rng.standard_normal((400, 300)) * 10 ** rng.uniform(-spread, spread, (400, 1))
    rows[0] *= 1e4  # One that stands out must not be drawn to the others.
    derivative = (lambda x: rows) if as_matrix else (lambda x: lambda weights: weights @ rows)
    problem = by_hand(
        Euclidean(300),
        lambda x: x @ x,
        lambda x: 2 * x,
        inequalities=[(lambda x: rows @ x, derivative)],
    )
    point = rng.standard_normal(300)
    errors = np.log(
        make_task(problem, point, False).terms.norms(point) / np.linalg.norm(rows, axis=1)
    )
    assert np.abs(errors).max() < 1.5
    # Sixteen probes alone leave 0.18.
    assert errors[1:].std() < (0.09 if as_matrix else 0.12 if spread == 0 else 0.22)


@pytest.mark.parametrize("spread", [0, 2])
def test_units_follow_the_curvatures_and_not_the_bounds_or_chance(spread, rng):
    units, size = 10 ** rng.uniform(-spread, spread, 500), 500
    stiffness = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    problem = by_hand(
        Euclidean(size),
        lambda x: (x / units) @ stiffness @ (x / units),
        lambda x: 2 * stiffness @ (x / units) / units,
        bounds=(None, units),
    )
    point = units * np.minimum(1.2 * np.sin(np.linspace(0.1, 3, size)), 1)
    judge = Judge(task := make_task(problem, point, False), point)
    with np.errstate(all="ignore"):  # As in a run.
        assert judge.rescale(point) == (spread > 0)
    assert np.log10(task.space.units / units)[point < units].std() < 0.6


@pytest.mark.parametrize("optimizer", [LBFGS(), RCG()], ids=str)
def test_only_what_rounding_explains_is_called_rounding(optimizer):
    """A product's slopes vanish in a corner of the orthant, where units are of no help."""
    problem = problem_of(
        Euclidean(4),
        lambda x: x[0] * x[1] * (x[2] ** 2 + x[3] ** 2),
        nonnegative=True,
        bounds=(None, 20),
        inequalities=lambda x: 2 - anp.prod(x),
    )
    result = optimizer.run(problem, np.array([5.0, 4, 12, 11]))
    assert result.constraint_violation <= 1e-8
    assert "Rounding" not in result.stopping_criterion


def test_a_constraint_in_huge_units_is_met_to_rounding():
    slope = np.array([1.0, 2, -2])
    problem = problem_of(
        Euclidean(3), lambda x: slope @ x, equalities=lambda x: 1e13 * (anp.sum(x**2) - 0.7) + 1e-3
    )
    result = LBFGS().run(problem, np.ones(3))
    assert result.cost == pytest.approx(-3 * 0.7**0.5)
    assert not result.converged
    assert "Rounding alone" in result.stopping_criterion


def test_a_broken_sign_is_not_taken_for_curvature(rng):
    problem = by_hand(Euclidean(50), lambda x: (x - 1) @ (x - 1), lambda x: 2 * x - 2)
    point = rng.uniform(-1, 3, 50)
    with np.errstate(all="ignore"):
        assert not Judge(make_task(problem, point, True, clips=False), point).rescale(point)


def test_a_discretised_equation_is_solved_with_its_rows_once_the_plain_steps_are_slow():
    """The least-energy control of a double integrator, by the trapezoidal rule."""
    steps = 100
    h, changes = 1 / steps, np.diff(np.eye(steps + 1), axis=0)
    rows = np.block(
        [
            [changes, -h * abs(changes) / 2, np.zeros((steps, steps))],
            [0 * changes, changes, -h * np.eye(steps)],
            [np.eye(3 * steps + 2)[[0, steps + 1, 2 * steps + 1, steps]]],
        ]
    )
    is_control, ends = np.arange(3 * steps + 2) > 2 * steps + 1, np.eye(len(rows))[-1]
    problem = by_hand(
        Euclidean(3 * steps + 2),
        lambda z: h * is_control @ z**2,
        lambda z: 2 * h * is_control * z,
        equalities=[(lambda z: rows @ z - ends, lambda z: rows)],
    )
    result = LBFGS(max_iterations=1000).run(problem, np.zeros(3 * steps + 2))
    assert result.converged
    assert result.cost == pytest.approx(12 / (1 - h**2))
