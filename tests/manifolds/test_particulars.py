import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd import grad
from numpy.testing import assert_allclose
from pymanopt.manifolds import Oblique
from pymanopt.optimizers import TrustRegions
from scipy.linalg import eigh
from scipy.optimize import minimize

from manifolds import (
    Ellipsoid,
    ObliqueRotation,
    SphereTangentChart,
    TwistedSpectrahedron,
    karcher_mean,
)
from tests.expected import directions

AXIS = np.array([0.0, 0.0, 1.0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Ellipsoid(np.diag([1.0, -1.0])), "matrix.*indefinite"),
        (lambda: Ellipsoid([[1, 2], [2, 1]], metric="euclidean"), "matrix.*indefinite"),
        (lambda: Ellipsoid(np.diag([1.0, 0.0])), "singular.*euclidean"),
        (lambda: Ellipsoid([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Ellipsoid(np.ones((2, 3))), "square"),
        (lambda: Ellipsoid([[np.nan]]), "matrix has 1 NaN"),
        (lambda: Ellipsoid(np.eye(2) * 1j), "complex"),
        (lambda: Ellipsoid(np.eye(2), 0), "columns"),
        (lambda: Ellipsoid(np.eye(2), metric="other"), "metric"),
        (lambda: ObliqueRotation(2.5, 3), "rows"),
        (lambda: TwistedSpectrahedron([np.eye(2), 2 * np.eye(2)], 3), r"r\(r\+1\)/2"),
        (lambda: SphereTangentChart([1.0, 1.0], 2), "center.*unit length"),
        (lambda: SphereTangentChart(AXIS, 2, radius=4), "radius"),
        (lambda: SphereTangentChart(AXIS, 1, radius=1).from_sphere(np.eye(3)), "radius"),
        (lambda: karcher_mean(np.column_stack([AXIS, -AXIS])), "no mean direction"),
        (lambda: karcher_mean(np.ones((3, 2))), "unit length"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_ellipsoid_of_condition_1e10_gives_the_generalised_eigenvalue(rng):
    rotation = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    matrix, other = rotation * [1, 1e-3, 1e-6, 1e-10] @ rotation.T, np.diag([1.0, 2, 3, 4])
    manifold = Ellipsoid(matrix)
    cost = pymanopt.function.autograd(manifold)(lambda x: x @ other @ x)
    start = manifold.random_point(rng)
    found = TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, cost), initial_point=start)
    assert found.cost == pytest.approx(1 / eigh(matrix, other)[0][-1], rel=1e-8)
    assert found.point @ matrix @ found.point == pytest.approx(1, abs=1e-12)


def test_the_oblique_rotation_has_pymanopts_geometry(rng):
    ours, theirs = ObliqueRotation(4, 3), Oblique(4, 3)
    a, b = ours.random_point(rng), ours.random_point(rng)
    assert isinstance(ours, Oblique)
    assert ours.dist(a, b) == pytest.approx(theirs.dist(a, b))
    assert_allclose(ours.projection(a, b), theirs.projection(a, b))


def test_the_log_of_an_antipode_leads_there(rng):
    manifold = Ellipsoid(np.diag([1.0, 2, 3]))
    point = manifold.random_point(rng)
    assert_allclose(manifold.exp(point, manifold.log(point, -point)), -point, atol=1e-12)


def test_the_chart_inverts_beyond_a_right_angle():
    angles = np.array([0, 1e-10, 1, 1.75, 3])
    columns = np.array([np.sin(angles), 0 * angles, np.cos(angles)])
    chart = SphereTangentChart(AXIS, 5)
    assert_allclose(chart.from_sphere(columns), np.outer([1, 0, 0], angles), atol=1e-14)
    assert_allclose(chart.to_sphere(chart.from_sphere(columns)), columns, atol=1e-14)


def test_autograd_traces_the_chart_even_at_its_centre(rng):
    chart, weights = SphereTangentChart(AXIS, 2), rng.standard_normal((3, 2))
    point = chart.random_point(rng) * [1, 0]
    traced = grad(lambda v: anp.sum(weights * chart.to_sphere(v)))(point)
    assert_allclose(traced[:, 1], weights[:, 1])
    assert_allclose(chart.pull_back(point, weights), traced, atol=1e-12)


def test_the_karcher_mean_minimises_the_squared_angles(rng):
    columns = directions(rng.standard_normal((4, 30)) + 0.7)

    def spread(x):
        return np.sum(np.arccos(x @ columns / np.linalg.norm(x)) ** 2)

    expected = minimize(spread, np.ones(4), tol=1e-10).x
    assert_allclose(karcher_mean(columns), expected / np.linalg.norm(expected), atol=1e-6)


def test_the_karcher_mean_leaves_an_outvoted_antipode():
    # On a great circle, 2θ² + (π − θ)² is least at θ = π/3.
    mean = karcher_mean(np.column_stack([AXIS, AXIS, -AXIS]))
    assert mean @ AXIS == pytest.approx(np.cos(np.pi / 3))
