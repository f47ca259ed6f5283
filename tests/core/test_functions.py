"""Constraints for each back end, real or complex, and the errors that name them."""

import importlib
import math

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import ComplexEuclidean, Euclidean, FixedRankEmbedded, Product, Sphere
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from problems import ConstrainedProblem
from rmu import LBFGS, RCG

MODULES = {"autograd": "autograd.numpy", "jax": "jax.numpy", "pytorch": "torch"}


@pytest.fixture(params=MODULES)
def back_end(request):
    pytest.importorskip(MODULES[request.param].partition(".")[0])
    return getattr(pymanopt.function, request.param), importlib.import_module(
        MODULES[request.param]
    )


@pytest.mark.parametrize("decorated", [True, False])
def test_arrays_of_constraints_on_a_product(back_end, decorated):
    (decorator, xp), product = back_end, Product([Sphere(3), Euclidean(2, 2)])
    wrap = decorator(product) if decorated else lambda function: function
    problem = ConstrainedProblem(
        product,
        decorator(product)(lambda x, y: -3 * x[0] - x[1] + x[2] + xp.sum(y**2)),
        nonnegative=[True, False],
        inequalities=wrap(lambda x, y: xp.exp(x) - np.exp(0.8)),
        equalities=wrap(lambda x, y: xp.sinh(y) - np.sinh(1.0)),
    )
    result = LBFGS().run(problem)
    assert_allclose(result.point[0], [0.8, 0.6, 0], atol=1e-6)
    assert_allclose(result.point[1], 1, atol=1e-8)
    assert_allclose(result.multipliers.equalities, np.full(4, -2 / np.cosh(1)), atol=1e-4)


def test_complex_constraints_of_a_complex_point(back_end):
    (decorator, xp), space = back_end, ComplexEuclidean(2)
    wrap = decorator(space)
    problem = ConstrainedProblem(
        space,
        wrap(lambda z: xp.abs(z[0] - 3 - 4j) ** 2 + xp.abs(z[1] - 1j) ** 2),
        inequalities=wrap(lambda z: xp.conj(z[0]) * z[0] - 1),
        equalities=wrap(lambda z: 1j * z[1] - 2j),
    )
    result = LBFGS().run(problem)
    assert_allclose(result.point, [0.6 + 0.8j, 2], atol=1e-6)
    assert_allclose(result.multipliers.inequalities, [4], atol=1e-4)
    assert_allclose(result.multipliers.equalities, [-2, -4], atol=1e-4)


MATRIX = np.array([[1.0, 2, 0], [0, 1, -1]])


def least_norm(space=None, **constraints):
    space = space or Euclidean(3)
    cost = pymanopt.function.autograd(space)(lambda x: anp.real(anp.sum(x * anp.conj(x))))
    return ConstrainedProblem(space, cost, **constraints)


@pytest.mark.parametrize(
    "jacobian",
    [MATRIX, sparse.csr_array(MATRIX), aslinearoperator(MATRIX), lambda weights: weights @ MATRIX],
    ids=["dense", "sparse", "operator", "function"],
)
@pytest.mark.parametrize("listed", [True, False])
def test_a_gradient_by_hand(jacobian, listed):
    pair = (lambda x: np.asarray(MATRIX @ x - 1), lambda x: jacobian)
    result = RCG().run(least_norm(equalities=[pair] if listed else pair))
    assert_allclose(result.point, np.linalg.pinv(MATRIX).sum(axis=1), atol=1e-5)


def test_the_jacobian_of_complex_values_is_their_derivative():
    matrix = MATRIX + 1j * MATRIX[::-1, ::-1]
    problem = least_norm(
        ComplexEuclidean(3), equalities=[(lambda z: matrix @ z - 1, lambda z: matrix)]
    )
    assert_allclose(LBFGS().run(problem).point, np.linalg.pinv(matrix).sum(axis=1), atol=1e-5)


def test_a_large_constant_does_not_turn_a_gradient_into_a_constraint():
    problem = least_norm(inequalities=(lambda x: x @ x - 1e8, lambda x: 2 * x))
    assert_allclose(problem.inequality_values(np.ones(3)), [3 - 1e8])


def test_a_tuple_that_could_be_either_is_refused():
    with pytest.raises(ValueError, match="or two constraints"):
        least_norm(inequalities=(lambda x: -np.log(x - 5).sum(), lambda x: 1 / (5 - x)))


def test_a_tuple_of_two_constraints_is_no_pair():
    problem = least_norm(inequalities=(lambda x: 2 - x[0], lambda x: 1 - x))
    assert_allclose(LBFGS().run(problem).point, [2, 1, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda x: x == 1, "must return numbers, not booleans"),
        (lambda x: None, "must return a number"),
        (lambda x, y: x, "failed on the cost's arguments"),
        (lambda x: MATRIX.T @ x, r"failed on the cost's arguments, of shape \(3,\)"),
        (lambda x: math.hypot(*x) - 1, "cannot be differentiated"),
        (pymanopt.function.numpy(Euclidean(3))(lambda x: x - 1), "cannot be differentiated"),
        ((lambda x: MATRIX @ x - 1, lambda x: MATRIX.T), r"has shape \(3, 2\), but must have"),
        (lambda x: x[x < 1.1] - 2, "must not depend on the point"),
        (3.0, "must be a function"),
    ],
)
def test_a_bad_constraint_is_named(constraint, message):
    with pytest.raises(ValueError, match=rf"equalities\[1\].* {message}"):
        LBFGS().run(least_norm(equalities=[lambda x: x[0] - 1, constraint]), np.ones(3))


def test_a_complex_inequality_is_refused():
    with pytest.raises(ValueError, match=r"inequalities\[0\] is complex"):
        LBFGS().run(least_norm(ComplexEuclidean(2), inequalities=lambda z: z))


@pytest.mark.parametrize(
    ("manifold", "flags", "message"),
    [
        (Product([Sphere(2), Sphere(2)]), [True], "one for each factor"),
        (Euclidean(2, 2), [[True, False], [False, False]], "not a mask"),
        (Product([Sphere(2), Sphere(3)]), [[True, False], [False] * 3], "not a mask"),
        (FixedRankEmbedded(3, 3, 1), True, "factored points"),
        (ComplexEuclidean(2), True, "complex points"),
    ],
)
def test_signs_that_mean_nothing_are_refused(manifold, flags, message):
    with pytest.raises(ValueError, match=message):
        ConstrainedProblem(
            manifold, pymanopt.function.numpy(manifold)(lambda *x: 0), nonnegative=flags
        )
