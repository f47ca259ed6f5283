"""Problems that a user brings, with nothing but a cost."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Euclidean,
    Grassmann,
    Oblique,
    Product,
    Sphere,
    Stiefel,
)
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from manifolds import Ellipsoid, ObliqueRotation, TwistedSpectrahedron
from problems import ConstrainedProblem
from rmu import (
    ADMM,
    RCG,
    RMU,
    AugmentedLagrangian,
    DirectSearch,
    ExactPenalty,
    InteriorPoint,
    ProjectedGradient,
)
from tests.expected import directions, scipy_nnls, slsqp
from tests.optimizers.test_constraints import problem_of

WRAPPED = [
    AugmentedLagrangian(inner(), max_iterations=3000)
    for inner in (SteepestDescent, ConjugateGradient, TrustRegions)
]
GENERAL = [RCG(), DirectSearch(0), ProjectedGradient()]


def plain(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


@pytest.mark.parametrize("accelerate", [True, False])
def test_rmu_solves_nonnegative_pca(rng, accelerate):
    spike = np.maximum(rng.standard_normal(10), 0)
    samples = np.outer(rng.standard_normal(60), spike) + 0.5 * rng.standard_normal((60, 10))

    def cost(x):
        return -anp.sum((samples @ x) ** 2)

    result = RMU(accelerate).run(plain(Sphere(10), cost))
    expected = slsqp(lambda x: cost(x) / 100, np.full(10, 10**-0.5), lambda x: x @ x - 1)
    assert result.converged
    assert_allclose(result.point, expected.x, atol=1e-4)


@pytest.mark.parametrize("metric", ["weighted", "euclidean"])
@pytest.mark.parametrize("seed", range(10))
def test_rmu_minimises_signed_quadratics_on_an_ellipsoid(metric, seed):
    rng = np.random.default_rng(seed)
    factor, design, target = (rng.standard_normal(shape) for shape in ((9, 5), (8, 5), 8))
    matrix = factor.T @ factor

    def cost(x):
        return anp.sum((design @ x - target) ** 2)

    result = RMU().run(plain(Ellipsoid(matrix, metric=metric), cost))
    polished = slsqp(cost, result.point, lambda x: x @ matrix @ x - 1)
    assert result.converged
    assert result.point.min() >= 0
    assert result.cost == pytest.approx(polished.fun, rel=1e-8)


@pytest.mark.parametrize("manifold", [Oblique(5, 3), ObliqueRotation(5, 3)], ids=str)
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_rmu_projects_onto_nonnegative_unit_columns(rng, manifold, scale):
    target = rng.standard_normal((5, 3)) + 0.3
    result = RMU().run(plain(manifold, lambda x: scale * anp.sum((x - target) ** 2)))
    assert_allclose(result.point, directions(np.maximum(target, 0)), atol=1e-5)


def test_rmu_on_a_spectrahedron(rng):
    matrix, target = np.array([[2.0, -0.5], [-0.5, 1.0]]), rng.standard_normal((4, 2))

    def cost(x):
        return anp.sum((x - target) ** 2)

    result = RMU().run(plain(TwistedSpectrahedron(matrix, 4), cost))
    expected = slsqp(cost, np.full((4, 2), 0.3), lambda x: np.sum(x * (x @ matrix)) - 1)
    assert result.cost == pytest.approx(expected.fun, rel=1e-8)


@pytest.mark.parametrize("optimizer", [RMU(), ADMM(), *GENERAL, *WRAPPED], ids=str)
def test_nonnegative_least_squares_in_flat_space(rng, optimizer):
    design, target = rng.standard_normal((9, 4)), rng.standard_normal(9)
    problem = problem_of(
        Euclidean(4), lambda x: anp.sum((design @ x - target) ** 2), nonnegative=True
    )
    assert_allclose(
        optimizer.run(problem).point, scipy_nnls(design, target[:, None])[:, 0], atol=1e-4
    )


def test_rmu_uses_a_given_split(data, basis):
    x, gram = data[:, 0], basis.T @ basis
    problem = problem_of(
        Euclidean(4),
        lambda h: anp.sum((basis @ h - x) ** 2) / 2,
        nonnegative=True,
        gradient_split=lambda h: (gram @ h, basis.T @ x),
    )
    step = RMU(accelerate=False, max_iterations=1).run(problem, initial_point=np.ones(4)).point
    assert_allclose(step, basis.T @ x / gram.sum(axis=1))
    assert_allclose(RMU().run(problem).point, scipy_nnls(basis, data)[:, 0], atol=1e-4)


def test_under_rmu_a_factor_with_no_signs_crosses_zero_even_with_a_split():
    problem = problem_of(
        Product([Euclidean(1), Euclidean(1)]),
        lambda x, y: (x[0] - 1) ** 2 / 2 + (y[0] + 2) ** 2 / 2,
        nonnegative=[True, False],
        gradient_split=lambda p: ([p[0], p[1].clip(0) + 2], [np.ones(1), -p[1].clip(max=0)]),
    )
    result = RMU(accelerate=False, max_iterations=500).run(problem)
    assert_allclose(result.point, [[1], [-2]], atol=1e-4)


def test_admm_does_not_give_signs_to_a_problem_that_has_none():
    with pytest.raises(ValueError, match="needs a nonnegative problem"):
        ADMM().run(plain(Euclidean(2), lambda x: anp.sum((x + 1) ** 2)))


@pytest.mark.parametrize("inner", [InteriorPoint(), ExactPenalty()], ids=str)
def test_an_inner_optimizer_that_cannot_take_a_round_is_refused(inner):
    with pytest.raises(ValueError, match="run it alone"):
        AugmentedLagrangian(inner)


@pytest.mark.parametrize(
    "manifold",
    [Grassmann(4, 2), TwistedSpectrahedron([np.eye(2), np.diag([1.5, 0.5])], 4)],
    ids=str,
)
def test_rmu_says_when_a_retraction_cannot_keep_signs(manifold):
    with pytest.raises(ValueError, match="keeps the signs"):
        RMU().run(plain(manifold, lambda x: anp.sum(x)))


@pytest.mark.parametrize("optimizer", [RMU(), *GENERAL, *WRAPPED], ids=str)
def test_inequalities_and_signs_together(optimizer):
    target = np.array([0.9, 0.5, -0.4, 0.3])

    def cost(x):
        return anp.sum((x - target) ** 2)

    problem = problem_of(Sphere(4), cost, nonnegative=True, inequalities=lambda x: x[:2] - 0.6)
    expected = slsqp(cost, np.full(4, 0.5), lambda x: x @ x - 1, lambda x: x[:2] - 0.6)
    result = optimizer.run(problem)
    assert result.constraint_violation < 1e-8
    assert result.cost == pytest.approx(expected.fun, rel=1e-4)


@pytest.mark.parametrize("optimizer", [*GENERAL, WRAPPED[1]], ids=str)
def test_signs_on_a_product(optimizer):
    a, b = np.array([1.0, -1, 2]), np.array([[1.0, -2], [-1, 3]])
    product = Product([Sphere(3), Euclidean(2, 2)])
    problem = problem_of(product, lambda x, y: -a @ x + anp.sum((y - b) ** 2), nonnegative=True)
    x, y = optimizer.run(problem).point
    assert_allclose(x, [1, 0, 2] / np.sqrt(5), atol=1e-3)
    assert_allclose(y, np.maximum(b, 0), atol=1e-3)


@pytest.mark.parametrize("optimizer", [RMU(), RCG(), ProjectedGradient(), WRAPPED[1]], ids=str)
def test_an_infeasible_minimum_of_the_penalty_is_no_trap(optimizer):
    # With x₂ = 0 no point is feasible, yet no first-order step leaves that face.
    bounds = [lambda x: x[0] - 0.8, lambda x: x[1] - 0.5]
    problem = problem_of(
        Sphere(3), lambda x: x[2] - 3 * x[0] - x[1], nonnegative=True, inequalities=bounds
    )
    assert_allclose(optimizer.run(problem).point, [0.8, 0.5, np.sqrt(0.11)], atol=1e-4)


def test_a_boolean_inequality_is_refused():
    with pytest.raises(ValueError, match="not booleans"):
        RCG().run(problem_of(Sphere(3), lambda x: x[1], inequalities=lambda x: x[0] <= 0.8))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("optimizer", [RCG(max_iterations=50), DirectSearch(0)], ids=str)
@pytest.mark.parametrize(
    "inequality", [lambda x: anp.sqrt(x[2]) - 0.9, lambda x: -anp.sqrt(x[2] - 0.3)]
)
def test_an_inequality_that_is_not_finite_leaves_a_feasible_point(optimizer, inequality):
    problem = problem_of(
        Sphere(3), lambda x: x[2] - x[0], nonnegative=True, inequalities=inequality
    )
    result = optimizer.run(problem)
    assert inequality(result.point) <= 0
    assert result.cost <= problem.cost(problem.initial_point())


def test_signs_on_stiefel():
    target = np.array([[1.0, -0.2], [0.8, -0.1], [-0.3, 1.0], [-0.1, 0.5]])
    problem = problem_of(Stiefel(4, 2), lambda x: -anp.sum(x * target), nonnegative=True)
    result = RCG().run(problem, initial_point=np.eye(4)[:, [0, 2]])
    assert_allclose(result.point, directions(np.maximum(target, 0)), atol=1e-4)


def test_direct_search_needs_no_gradient():
    sphere = Sphere(3)
    cost = pymanopt.function.numpy(sphere)(lambda x: -x[0])
    bound = pymanopt.function.numpy(sphere)(lambda x: x[0] - 0.9)
    assert DirectSearch(0).run(pymanopt.Problem(sphere, cost)).cost == pytest.approx(-1)
    problem = ConstrainedProblem(sphere, cost, nonnegative=True, inequalities=bound)
    assert DirectSearch(0).run(problem).cost == pytest.approx(-0.9, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "start", "inequality"),
    [
        (lambda x: -x[0], 1e150, None),
        (lambda x: x[0] if x[0] > 0.5 else np.nan, 1.0, None),
        (lambda x: x[0] if x[0] > 0.5 else np.nan, 1.0, lambda x: x - 2),
    ],
    ids=["overflow", "edge", "edge under a constraint"],
)
def test_with_no_gradient_the_end_of_the_domain_is_not_converged(cost, start, inequality):
    line = Euclidean(1)
    problem = ConstrainedProblem(line, pymanopt.function.numpy(line)(cost), inequalities=inequality)
    result = DirectSearch(0, max_iterations=400).run(problem, [start])
    assert not result.converged


@pytest.mark.parametrize(
    "optimizer", [RCG(max_iterations=50), DirectSearch(0, max_iterations=5)], ids=str
)
def test_an_empty_feasible_set_is_never_called_converged(optimizer):
    result = optimizer.run(problem_of(Sphere(3), lambda x: x[1], inequalities=lambda x: 2 - x[0]))
    assert not result.converged
    assert result.constraint_violation >= 1
