"""What ManPG does besides reaching the optima of test_nonsmooth.py."""

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Grassmann,
    Stiefel,
)

import rmu
from problems import collection
from rmu.optimizers import L1, GroupL1, Term
from tests.optimizers.test_nonsmooth import MATRIX, A, Orthant, assert_along, assert_solved, linear


def test_the_proximal_gradient_descends_to_a_kkt_point():
    case = collection.load("sparse_pca")
    result = rmu.ProximalGradient().run(case.problem, case.start)
    assert result.converged
    assert np.diff(result.history.cost).max() <= 1e-10
    assert result.history.cost[0] == pytest.approx(case.problem.cost(case.start))
    assert_allclose(result.point.T @ result.point, np.eye(3), atol=1e-8)
    # Off the zeros, the gradient of the whole cost is XΛ for a symmetric Λ.
    X = result.point
    gradient = case.problem.smooth.euclidean_gradient(X) + 0.5 * np.sign(X)
    units = np.eye(9).reshape(9, 3, 3)
    normals = (X @ (units + units.mT)).reshape(9, -1).T
    support, gradient = X.ravel() != 0, gradient.ravel()
    rest = gradient - normals @ np.linalg.lstsq(normals[support], gradient[support])[0]
    assert_allclose(rest[support], 0, atol=1e-5)
    assert np.abs(rest[~support]).max() <= 0.5


def test_a_start_at_a_minimum_is_kept():
    case = collection.load("sparse_pca")
    first = rmu.ProximalGradient().run(case.problem, case.start)
    assert_solved(rmu.LBFGS().run(case.problem, first.point), first.point, first.cost)


def test_a_proximal_gradient_that_is_cut_short_keeps_its_zeros():
    case = collection.load("sparse_pca")
    result = rmu.ProximalGradient(max_iterations=20).run(case.problem, case.start)
    assert (result.converged, result.iterations) == (False, 20)
    assert result.cost == pytest.approx(case.problem.cost(result.point))
    assert np.mean(result.point == 0) > 0.2
    assert result.constraint_violation <= 1e-8


def test_the_proximal_gradient_with_a_heavy_term_that_is_constant_on_the_manifold(rng):
    a, start = rng.standard_normal((4, 4)), np.eye(4)
    u, s, vt = np.linalg.svd(a)
    start[0, 0] = np.linalg.det(u @ vt)  # The manifold has two components.
    problem = linear(a, GroupL1(30), manifold=Stiefel(4, 4))
    result = rmu.ProximalGradient().run(problem, start)
    assert result.converged
    assert result.cost - 120 == pytest.approx(-s.sum(), rel=1e-6)


def test_the_proximal_gradient_needs_no_term():
    assert_along(rmu.ProximalGradient().run(linear(A)), A)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ([L1(of=anp.sin)], {}, r"`of=` of terms\[0\] \(L1\)"),
        ([L1(), GroupL1()], {}, "more than one term"),
        ([Term(Orthant())], {}, r"terms\[0\] \(Term\), a constraint"),
        ([L1()], {"nonnegative": True}, "signs"),
        ([L1()], {"bounds": (None, 0.5)}, "bounds"),
        ([L1()], {"equalities": anp.sum}, "take equalities"),
        ([L1()], {"inequalities": anp.sum}, "inequalities"),
        ([L1()], {"manifold": Grassmann(4, 2)}, "Grassmann"),
    ],
)
def test_the_proximal_gradient_names_what_it_cannot_take(terms, options, message):
    with pytest.raises(ValueError, match=f"ProximalGradient cannot.*{message}"):
        rmu.ProximalGradient().run(linear(MATRIX, *terms, **options))
