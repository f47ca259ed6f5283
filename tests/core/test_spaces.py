"""The batched geometry gives what Pymanopt's own does."""

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds as m
from scipy.linalg import polar

import rmu
from rmu.core.points import lent_global_state
from rmu.core.spaces import make_space
from rmu.core.spaces.riemannian import noise
from rmu.core.spaces.shortcuts import polar_factor
from rmu.core.trees import flatten, tree_map

BOTH = ("qr", "polar")
SAME_RETRACTION = [
    *(m.Sphere(4), m.Sphere(3, 2), m.Oblique(3, 4), m.Elliptope(4, 3), m.PSDFixedRank(4, 2)),
    *(m.Stiefel(7, p, k=k, retraction=r) for p in (2, 6) for k in (1, 3) for r in BOTH),
    *(
        m.SpecialOrthogonalGroup(n, k=k, retraction=r)
        for n in (2, 3, 5)
        for k in (1, 3)
        for r in BOTH
    ),
    *(kind(5, 2, k=k) for kind in (m.Grassmann, m.ComplexGrassmann) for k in (1, 3)),
    *(m.UnitaryGroup(3, k=k, retraction=r) for k in (1, 3) for r in BOTH),
    m.PoincareBall(3, k=2),
    m.FixedRankEmbedded(5, 4, 2),
]
OWN_RETRACTION = [
    m.SymmetricPositiveDefinite(3, k=2),
    m.HermitianPositiveDefinite(3, k=2),
    m.SpecialHermitianPositiveDefinite(3, k=2),
    m.Positive(2, 3, k=2),
]


def drawn(manifold, rng):
    with lent_global_state():
        point = manifold.random_point()
    space = make_space(manifold, False)
    return space, point, space.random_direction(point, rng)


@pytest.mark.parametrize("manifold", SAME_RETRACTION, ids=str)
@pytest.mark.parametrize("length", [0.1, 30])
def test_a_move_is_pymanopts_retraction(manifold, length, rng):
    space, point, direction = drawn(manifold, rng)
    expected = manifold.retraction(point, space.lift(point, direction * length))
    assert_allclose(flatten(space.move(point, direction * length)), flatten(expected), atol=1e-12)


@pytest.mark.parametrize("manifold", SAME_RETRACTION + OWN_RETRACTION, ids=str)
def test_a_slope_is_the_derivative_along_a_move(manifold, rng):
    space, point, direction = drawn(manifold, rng)
    slopes = tree_map(lambda array: noise(array, rng), point)
    if isinstance(manifold, m.Grassmann | m.ComplexGrassmann | m.FixedRankEmbedded):
        slopes = space.lift(point, space.gradient(point, slopes))  # A function of the class alone.
    if not isinstance(point, np.ndarray):
        rows = np.array([flatten(direction), flatten(slopes)])
        target = space.move(point, direction)
        expected = [flatten(manifold.transport(point, target, v)) for v in (direction, slopes)]
        assert_allclose(space.carry_rows(point, target, rows), expected, atol=1e-12)
        return
    ahead, behind = (flatten(space.move(point, direction * step)) for step in (1e-6, -1e-6))
    gradient = space.gradient(point, slopes)
    assert space.slope(point, gradient, direction) == pytest.approx(
        flatten(slopes) @ (ahead - behind) / 2e-6, rel=1e-6
    )
    assert manifold.norm(point, space.lift(point, direction)) == pytest.approx(1)
    assert_allclose(space.gradient_rows(point, flatten(slopes)[None])[0], flatten(gradient))


@pytest.mark.parametrize("name", ["retraction", "projection", "_normalize"])
def test_a_subclass_keeps_an_operation_that_it_overrides(name):
    calls = []

    def own(self, *arguments):
        calls.append(1)
        return getattr(m.Sphere, name)(self, *arguments)

    sphere = type("Mine", (m.Sphere,), {name: own})(5)
    cost = pymanopt.function.autograd(sphere)(lambda x: x @ (np.arange(1.0, 6) * x))
    result = rmu.LBFGS().run(pymanopt.Problem(sphere, cost))
    assert result.cost == pytest.approx(1)
    assert len(calls) >= result.iterations


@pytest.mark.parametrize("optimizer", [rmu.LBFGS, rmu.RCG])
@pytest.mark.parametrize(("kind", "shape"), [(m.Stiefel, (5, 2)), (m.Euclidean, (5, 2))])
def test_a_subclass_keeps_its_own_transport(optimizer, kind, shape):
    calls, target = [], np.random.default_rng(0).standard_normal(shape)

    def own(self, *arguments):
        calls.append(1)
        return kind.transport(self, *arguments)

    manifold = type("Mine", (kind,), {"transport": own})(*shape)
    cost = pymanopt.function.autograd(manifold)(lambda x: ((x - target) ** 2).sum())
    result = optimizer().run(pymanopt.Problem(manifold, cost))
    assert_allclose(result.point, polar(target)[0] if kind is m.Stiefel else target, atol=1e-5)
    assert len(calls) >= result.iterations


def test_a_subclass_with_its_own_random_points_stays_batched():
    manifold = type("Mine", (m.Stiefel,), {"random_point": lambda self: np.eye(3, 2)})(3, 2)
    assert make_space(manifold, False).batches


@pytest.mark.parametrize("step", [1e-9, 1e-5, 1e-2, 1])
def test_the_polar_factor_is_that_of_scipy_after_a_step_of_any_length(step):
    rng = np.random.default_rng(0)
    stack = np.linalg.qr(rng.standard_normal((4, 6, 3)))[0] + step * rng.standard_normal((4, 6, 3))
    assert_allclose(polar_factor(stack), [polar(matrix)[0] for matrix in stack], atol=1e-14)
