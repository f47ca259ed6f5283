import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad, make_jvp
from numpy.testing import assert_allclose

from problems import ChordalBasisProblem, ChordalProblem, L1QuarticProblem, TightSemiNMFProblem
from tests.expected import directions, scipy_nnls


def chordal(data, fit):
    return anp.mean(1 - anp.sum(directions(data) * fit, axis=0) / anp.sqrt(anp.sum(fit**2, axis=0)))


@pytest.fixture(params=[0.0, 0.4], ids=["nonnegative", "signed"])
def shift(request):
    return request.param


@pytest.fixture(params=["chordal", "basis", "quartic"])
def case(request, data, basis, rng, shift):
    """A problem, its cost as a formula, and a positive point."""
    X, W, H = data - shift, basis - shift, rng.random((4, data.shape[1]))
    problem, formula = {
        "chordal": (ChordalProblem(X, W), lambda h: chordal(X, W @ h)),
        "basis": (ChordalBasisProblem(X, H), lambda w: chordal(X, w @ H)),
        "quartic": (
            L1QuarticProblem(X, W, 0.1),
            lambda a: anp.sum((X - W @ a**2) ** 2) / 4 + 0.1 * anp.sum(a),
        ),
    }[request.param]
    return problem, formula, problem.manifold.normalize(rng.random(problem.manifold.shape))


def test_cost_gradient_and_hessian_match_autograd(case, rng):
    problem, formula, point = case
    direction = rng.standard_normal(point.shape)
    assert problem.cost(point) == pytest.approx(formula(point), rel=1e-12)
    assert_allclose(problem.euclidean_gradient(point), grad(formula)(point), atol=1e-12)
    expected = make_jvp(grad(formula))(point)(direction)[1]
    assert_allclose(problem.euclidean_hessian(point, direction), expected, atol=1e-11)


def test_the_split_is_nonnegative_and_gives_the_gradient(case):
    problem, formula, point = case
    positive, negative = problem.gradient_split(point)
    assert min(positive.min(), negative.min()) >= 0
    assert_allclose(positive - negative, grad(formula)(point), atol=1e-12)


def test_problems_pickle(case):
    problem, formula, point = case
    assert pickle.loads(pickle.dumps(problem)).cost(point) == pytest.approx(formula(point))


@pytest.mark.parametrize("measure", ["angle", "area"])
def test_tight_cost_and_constraints_match_differences(data, rng, shift, measure):
    X = data - shift
    problem = TightSemiNMFProblem(X, 3, 0.4, measure=measure)
    chart = problem.manifold
    point = problem.initial_point() + 0.05 * chart.random_tangent_vector(None, rng)
    direction, templates = chart.random_tangent_vector(point, rng), chart.to_sphere(point)

    def slope(function):
        return (function(point + 1e-6 * direction) - function(point - 1e-6 * direction)) / 2e-6

    residual = X - templates @ scipy_nnls(templates, X)
    assert problem.cost(point) == pytest.approx(np.sum(residual**2))
    assert np.sum(problem.riemannian_gradient(point) * direction) == pytest.approx(
        slope(problem.cost), rel=1e-5
    )
    normals = problem.inequality_gradients(point, np.eye(len(problem.inequality_values(point))))
    assert_allclose(
        np.sum(normals * direction, (1, 2)), slope(problem.inequality_values), atol=1e-7
    )
    gram = templates.T @ templates
    width = np.arccos(gram.min()) if measure == "angle" else np.sqrt(np.linalg.det(gram))
    assert problem.width(point) == pytest.approx(width)
