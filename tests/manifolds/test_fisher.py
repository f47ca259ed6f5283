"""The simplex and the doubly stochastic matrices, at least costs that lie on their boundary."""

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Product, Sphere
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy.optimize import LinearConstraint, linprog, minimize
from scipy.special import softmax

from manifolds import DoublyStochastic, Simplex
from problems import ConstrainedProblem
from rmu import LBFGS, RCG, InteriorPoint, ProjectedGradient

MANIFOLDS = [Simplex(30), Simplex(4, 3), DoublyStochastic(3), DoublyStochastic(5)]
each_manifold = pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
each_optimizer = pytest.mark.parametrize(
    "optimizer", [LBFGS, RCG, ProjectedGradient, InteriorPoint]
)


def sums(manifold):
    """Return the independent rows of A in Ax = 1."""
    size = np.prod(manifold.shape)
    entries = np.eye(size).reshape(manifold.shape[0], -1, size)
    rows = entries.sum(axis=1)[1:] if isinstance(manifold, DoublyStochastic) else []
    return np.array([*entries.sum(axis=0), *rows])


def quadratic(manifold, costs, curvature=0.0, **options):
    numpy = pymanopt.function.numpy(manifold)
    return ConstrainedProblem(
        manifold,
        numpy(lambda x: np.sum(costs * x + curvature * x**2 / 2)),
        euclidean_gradient=numpy(lambda x: costs + curvature * x),
        euclidean_hessian=numpy(lambda x, v: curvature * v),
        **options,
    )


def drawn(manifold, seed):
    """Return a linear cost for an even seed, else a convex one; a start; and SciPy's optimum."""
    rng, matrix = np.random.default_rng(seed), sums(manifold)
    costs, start = rng.standard_normal(manifold.shape), manifold.random_point(rng)
    problem = quadratic(manifold, costs, seed % 2 * rng.uniform(0.5, 2, manifold.shape))
    best = linprog(costs.ravel(), A_eq=matrix, b_eq=np.ones(len(matrix)))
    if seed % 2:
        best = minimize(
            lambda x: problem.cost(x.reshape(start.shape)),
            start.ravel(),
            jac=lambda x: problem.euclidean_gradient(x.reshape(start.shape)).ravel(),
            method="SLSQP",
            bounds=[(0, None)] * start.size,
            constraints=LinearConstraint(matrix, 1, 1),
            tol=1e-13,
        )
    assert best.x.min() < 1e-10
    return problem, start, best.fun


def worst_vertex(manifold, costs):
    matrix = sums(manifold)
    return linprog(-costs.ravel(), A_eq=matrix, b_eq=np.ones(len(matrix))).x.reshape(costs.shape)


@each_manifold
@each_optimizer
@pytest.mark.parametrize("seed", range(4))
def test_a_least_cost_on_the_boundary_is_reached(manifold, optimizer, seed):
    problem, start, best = drawn(manifold, seed)
    result = optimizer().run(problem, start)
    assert result.converged
    assert result.cost == pytest.approx(best, abs=1e-6)
    assert result.point.min() > 0
    assert_allclose(sums(manifold) @ result.point.ravel(), 1, atol=1e-12)


@pytest.mark.parametrize("manifold", MANIFOLDS[1:3], ids=str)
@pytest.mark.parametrize("optimizer", [ConjugateGradient, TrustRegions])
@pytest.mark.parametrize("seed", range(2))
def test_pymanopts_optimizers_reach_it_too(manifold, optimizer, seed):
    problem, start, best = drawn(manifold, seed)
    result = optimizer(verbosity=0, max_iterations=200).run(problem, initial_point=start)
    assert result.cost == pytest.approx(best, abs=1e-6)


@each_manifold
def test_a_wrong_vertex_fails_the_verdict_and_is_left(manifold):
    problem, start, best = drawn(manifold, 0)
    vertex = worst_vertex(manifold, problem.euclidean_gradient(start))
    assert manifold.norm(vertex, problem.riemannian_gradient(vertex)) < 1e-8
    assert problem.kkt_residual(vertex) > 0.1
    assert not LBFGS(max_iterations=0).run(problem, vertex).converged
    assert LBFGS().run(problem, vertex).cost == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("manifold", [Simplex(1), Simplex(4, 4), DoublyStochastic(4)], ids=str)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_least_cost_of_zero_converges_in_any_units(manifold, scale):
    best = np.eye(manifold.shape[0]).reshape(manifold.shape)
    result = LBFGS().run(quadratic(manifold, scale * (1 - best)))
    assert result.converged
    assert_allclose(result.point, best, atol=1e-9)


@each_manifold
def test_an_inequality_on_the_boundary(manifold, rng):
    costs, matrix = rng.random(manifold.shape), sums(manifold)
    normal = 0.3 * rng.random(manifold.shape) - costs
    limit = np.sum(normal * manifold.random_point(rng))
    best = linprog(costs.ravel(), [normal.ravel()], [limit], matrix, np.ones(len(matrix)))
    inequality = lambda x: np.sum(normal * x) - limit, lambda x: normal
    result = LBFGS().run(quadratic(manifold, costs, inequalities=[inequality], nonnegative=True))
    assert result.converged
    assert result.cost == pytest.approx(best.fun, abs=1e-6)
    assert result.multipliers.inequalities == pytest.approx(-best.ineqlin.marginals, 1e-3)


def test_an_entropy_on_a_product_gives_the_softmax(rng):
    product, costs = Product([Simplex(20), Sphere(2)]), 5 * rng.standard_normal(20)
    numpy = pymanopt.function.numpy(product)
    problem = pymanopt.Problem(
        product,
        numpy(lambda x, y: x @ (costs + np.log(x)) + y[0]),
        euclidean_gradient=numpy(lambda x, y: [costs + np.log(x) + 1, np.array([1.0, 0.0])]),
    )
    result = LBFGS().run(problem)
    assert result.converged
    assert_allclose(result.point[0], softmax(-costs), rtol=1e-4, atol=1e-12)


def test_the_distance_is_twice_bhattacharyyas_angle():
    p, q = np.array([0.2, 0.3, 0.5]), np.array([0.7, 0.2, 0.1])
    assert Simplex(3).dist(p, q) == pytest.approx(2 * np.arccos(np.sqrt(p * q).sum()))


def test_a_triangular_matrix_is_scaled_though_sinkhorn_would_crawl():
    point = DoublyStochastic(30).normalize(np.tri(30))
    assert_allclose([point.sum(axis=0), point.sum(axis=1)], 1, atol=1e-13)
    assert point.min() > 0


def test_bad_sizes_and_starts_are_refused():
    with pytest.raises(ValueError, match="columns"):
        Simplex(3, 0)
    with pytest.raises(ValueError, match=r"off the manifold by 0\.5"):
        LBFGS().run(quadratic(Simplex(2), np.ones(2)), np.array([1.5, -0.5]))


@pytest.mark.parametrize("forbidding", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("optimizer", [LBFGS, RCG])
def test_a_huge_cost_on_a_vanishing_entry_is_no_excuse(optimizer, forbidding):
    result = optimizer(max_iterations=200).run(
        quadratic(Simplex(4), np.array([1, 2, 3, forbidding]))
    )
    assert result.converged
    assert result.cost == pytest.approx(1, abs=1e-6)


def test_an_equality_can_hold_an_entry_at_the_boundary():
    first = [(lambda x: x[0], lambda x: np.eye(4)[0])]
    result = LBFGS().run(quadratic(Simplex(4), np.array([-1.0, 0, 0, 0]), 1.0, equalities=first))
    assert result.converged
    assert_allclose(result.point, [0, 1 / 3, 1 / 3, 1 / 3], atol=1e-5)


@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("forbidding", [1e16, 1e20, 1e30])
def test_a_cost_beyond_the_least_entry_is_not_called_converged(forbidding, least):
    costs = np.array([forbidding, least, 2, 3, 4])
    result = LBFGS(max_iterations=100).run(quadratic(Simplex(5), costs))
    assert result.cost == pytest.approx(least, abs=1e-6) or not result.converged
