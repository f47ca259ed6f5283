"""Nonsmooth terms, against closed forms and other solvers.

On the sphere, the least of g(x) − ⟨a, x⟩ for a norm g is −‖p‖, at p/‖p‖, where p is g's proximal
map at a. So it is if g also holds the indicator of a convex cone.
"""

from types import SimpleNamespace

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import (
    ComplexEuclidean,
    Euclidean,
    Oblique,
    Product,
    Sphere,
    Stiefel,
)
from scipy.optimize import brentq, linprog
from sklearn.linear_model import Lasso, MultiTaskLasso

import rmu
from manifolds import ObliqueRotation
from problems import ConstrainedProblem, collection
from rmu.optimizers import L1, GroupL1, Max, Term

A = np.array([2.0, -0.3, 1.2, 0.1, -1.5, 0.45])
MATRIX = np.array([[2.0, -0.3], [0.2, 0.1], [-1.5, 0.9], [0.1, -1.2]])
both = pytest.mark.parametrize("optimizer", [rmu.LBFGS, rmu.ProximalGradient])


def shrink(values, amount):
    return np.sign(values) * np.maximum(np.abs(values) - amount, 0)


def shrink_rows(values, amount):
    return values * np.maximum(1 - amount / np.linalg.norm(values, axis=1, keepdims=True), 0)


def unit(values, axis=None):
    return values / np.linalg.norm(values, axis=axis)


def by_hand(manifold, cost, gradient, *terms, **constraints):
    numpy = pymanopt.function.numpy(manifold)
    return ConstrainedProblem(
        manifold, numpy(cost), euclidean_gradient=numpy(gradient), terms=terms, **constraints
    )


def linear(a, *terms, manifold=None, **constraints):
    manifold = manifold or Sphere(*a.shape)
    return by_hand(manifold, lambda x: -np.vdot(a, x), lambda x: -a, *terms, **constraints)


def nearest(a, *terms, **constraints):
    manifold = (ComplexEuclidean if np.iscomplexobj(a) else Euclidean)(*a.shape)
    return by_hand(
        manifold, lambda x: np.sum(abs(x - a) ** 2) / 2, lambda x: x - a, *terms, **constraints
    )


def assert_solved(result, point, cost, zeros=True):
    assert result.converged, result.stopping_criterion
    assert result.cost == pytest.approx(cost, rel=1e-6)
    assert result.history.cost[-1] == result.cost
    assert result.constraint_violation <= 1e-8
    assert_allclose(result.point, point, atol=1e-4)
    if zeros:
        assert_array_equal(result.point == 0, point == 0)


def assert_along(result, p, zeros=True):
    assert_solved(result, unit(p), -np.linalg.norm(p), zeros)
    assert np.linalg.norm(result.point) == pytest.approx(1, abs=1e-8)


class NuclearNorm:
    """An operator as PyProximal writes them."""

    def __call__(self, v):
        return 0.5 * np.linalg.norm(v.reshape(MATRIX.shape), "nuc")

    def prox(self, v, step):
        u, s, vt = np.linalg.svd(v.reshape(MATRIX.shape), full_matrices=False)
        return (u * shrink(s, 0.5 * step) @ vt).ravel()


class Orthant:
    def __init__(self, inside=True, outside=False):
        self.answers = outside, inside

    def __call__(self, v):
        return self.answers[bool(v.min() >= 0)]

    def prox(self, v, step):
        return np.maximum(v, 0)


@both
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
@pytest.mark.parametrize("weight", [0.5, np.array([0.0, 0.1, 2.0, 0.3, 1.0, 0.2])])
def test_l1_on_the_sphere_in_any_units(optimizer, scale, weight):
    result = optimizer().run(linear(scale * A, L1(scale * weight)))
    p = shrink(A, weight)
    assert_solved(result, unit(p), -scale * np.linalg.norm(p))
    assert result.cost / scale == pytest.approx(-np.linalg.norm(p), rel=1e-6)


@both
@pytest.mark.parametrize("axis", [0, -1])
def test_groups_on_the_sphere(optimizer, axis):
    a, p = (m if axis else m.T for m in (MATRIX, shrink_rows(MATRIX, 0.5)))
    assert_along(optimizer().run(linear(a, GroupL1(0.5, axis))), p)


@both
@pytest.mark.parametrize("kind", [Oblique, ObliqueRotation])
def test_each_unit_column_is_shrunk(optimizer, kind):
    result, p = optimizer().run(linear(MATRIX, L1(0.5), manifold=kind(4, 2))), shrink(MATRIX, 0.5)
    assert_solved(result, unit(p, 0), -np.linalg.norm(p, axis=0).sum())


@both
@pytest.mark.parametrize("count", [1, 2])
def test_shrunk_columns_that_do_not_overlap_are_the_optimum_on_stiefel(optimizer, count):
    a = np.array([[2.0, -0.3], [0.2, 1.1], [-1.5, 0.4], [0.1, -1.2], [0.3, 0.2]])
    a, p = (np.squeeze([m] * count) for m in (a, unit(shrink(a, 0.5), 0)))
    result = optimizer().run(linear(a, L1(0.5), manifold=Stiefel(5, 2, k=count)))
    assert_solved(result, p, -np.vdot(shrink(a, 0.5), p))
    assert np.abs(result.point.mT @ result.point - np.eye(2)).max() <= 1e-8


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
@pytest.mark.parametrize("positive", [False, True])
def test_the_lasso(rng, scale, positive):
    X = rng.standard_normal((30, 50))
    y = X[:, :5] @ [3, -2, 1.5, 1, -1] + 0.1 * rng.standard_normal(30)
    best = Lasso(0.2, fit_intercept=False, positive=positive, tol=1e-14, max_iter=10**5).fit(X, y)
    problem = by_hand(
        Euclidean(50),
        lambda w: scale * np.sum((X @ w - y) ** 2) / 60,
        lambda w: scale * X.T @ (X @ w - y) / 30,
        L1(0.2 * scale),
        nonnegative=positive,
    )
    result, w = rmu.LBFGS().run(problem), best.coef_
    cost = np.sum((X @ w - y) ** 2) / 60 + 0.2 * np.abs(w).sum()
    assert_solved(result, w, scale * cost)
    assert result.cost / scale == pytest.approx(cost, rel=1e-6)


def test_the_group_lasso(rng):
    X = rng.standard_normal((30, 12))
    Y = X[:, :3] @ rng.standard_normal((3, 4)) + 0.1 * rng.standard_normal((30, 4))
    W = MultiTaskLasso(0.2, fit_intercept=False, tol=1e-14).fit(X, Y).coef_.T
    cost, gradient = lambda W: np.sum((X @ W - Y) ** 2) / 60, lambda W: X.T @ (X @ W - Y) / 30
    result = rmu.LBFGS().run(by_hand(Euclidean(12, 4), cost, gradient, GroupL1(0.2)))
    assert_solved(result, W, cost(W) + 0.2 * np.linalg.norm(W, axis=1).sum())


def test_a_weight_that_zeroes_everything():
    assert_solved(rmu.LBFGS().run(nearest(A, L1(3))), 0 * A, A @ A / 2)


GENERAL = {
    "RMU": rmu.RMU(),
    "RCG": rmu.RCG(),
    "LBFGS": rmu.LBFGS(),
    "ProjectedGradient": rmu.ProjectedGradient(),
    "DirectSearch": rmu.DirectSearch(seed=0),
    "ExactPenalty": rmu.ExactPenalty(),
    "InteriorPoint": rmu.InteriorPoint(),
    "AugmentedLagrangian": rmu.AugmentedLagrangian(pymanopt.optimizers.ConjugateGradient()),
}


@pytest.mark.parametrize("name", GENERAL)
def test_every_general_optimizer_takes_a_term(name):
    signs = name == "RMU"
    problem, seen = linear(A[:4], L1(0.5), nonnegative=signs), []
    result = GENERAL[name].run(problem, unit(np.ones(4)), seen.append)
    assert_along(result, shrink(np.maximum(A[:4], 0) if signs else A[:4], 0.5))
    assert result.history.cost[0] == pytest.approx(1 - A[:4].sum() / 2)
    for step in seen:
        assert step.cost == pytest.approx(0.5 * np.abs(step.point).sum() - A[:4] @ step.point)


@pytest.mark.parametrize("name", ["ADMM", "SupportSearch", "EMUProj", "SMUL1", "ConsensusRMU"])
def test_a_special_optimizer_takes_the_term_or_refuses(name):
    try:
        result = getattr(rmu, name)().run(linear(A, L1(0.5), nonnegative=True))
    except ValueError as error:
        assert name in str(error)  # noqa: PT017
    else:
        assert_along(result, shrink(np.maximum(A, 0), 0.5))


def test_l1_and_groups_together():
    result = rmu.LBFGS().run(linear(MATRIX, L1(0.15), GroupL1(0.5)))
    assert_along(result, shrink_rows(shrink(MATRIX, 0.15), 0.5))


def test_with_signs():
    result = rmu.LBFGS().run(linear(A, L1(0.5), nonnegative=True))
    assert_along(result, shrink(np.maximum(A, 0), 0.5))


def test_with_bounds():
    lower = np.array([-1, -1, -1, 0.2, -0.4, -1])
    x, result = (
        np.clip(shrink(A, 0.5), lower, 1),
        rmu.LBFGS().run(nearest(A, L1(0.5), bounds=(lower, 1))),
    )
    assert_solved(result, x, np.sum((x - A) ** 2) / 2 + 0.5 * np.abs(x).sum())


@pytest.mark.parametrize("kind", ["equalities", "inequalities"])
def test_with_a_constraint_on_the_sum(kind):
    multiplier = brentq(lambda y: shrink(A - y, 0.5).sum(), 0, 1)
    result = rmu.LBFGS().run(linear(A, L1(0.5), **{kind: anp.sum}))
    assert_along(result, shrink(A - multiplier, 0.5))
    assert abs(result.point.sum()) <= 1e-8
    assert getattr(result.multipliers, kind) == pytest.approx([multiplier], abs=1e-4)


@pytest.mark.parametrize("whole", [True, False])
def test_on_a_product(whole):
    terms = [L1(0.5)] if whole else [L1(0.5, lambda x, y: x), GroupL1(0.5, of=lambda x, y: y)]
    problem = by_hand(
        Product([Sphere(6), Euclidean(4, 2)]),
        lambda x, y: np.sum((y - MATRIX) ** 2) / 2 - A @ x,
        lambda x, y: [-A, y - MATRIX],
        *terms,
    )
    result = rmu.LBFGS().run(problem)
    assert result.converged
    best = unit(shrink(A, 0.5)), (shrink if whole else shrink_rows)(MATRIX, 0.5)
    for found, expected in zip(result.point, best, strict=True):
        assert_allclose(found, expected, atol=1e-4)
        assert_array_equal(found == 0, expected == 0)


def test_complex_values_are_shrunk_by_their_modulus():
    a = np.array([3 + 4j, 0.3 - 0.3j, 0.8 + 0.8j, -2j])
    x = a * np.maximum(1 - 1 / abs(a), 0)
    assert_solved(rmu.LBFGS().run(nearest(a, L1())), x, np.sum(abs(x - a) ** 2 / 2 + abs(x)))


@pytest.mark.parametrize("form", ["autograd", "jax", "matrix", "product"])
def test_a_term_of_a_function(form, rng):
    Q, sphere = np.linalg.qr(rng.standard_normal((6, 6)))[0], Sphere(6)
    forms = {
        "matrix": (Q.__matmul__, lambda x: Q),
        "product": (Q.__matmul__, lambda x: Q.T.__matmul__),
    }
    of = forms.get(form, lambda x: Q @ x)
    if form == "jax":
        jnp = pytest.importorskip("jax.numpy")
        of = pymanopt.function.jax(sphere)(lambda x: jnp.dot(Q, x))
    result = rmu.LBFGS().run(linear(A, L1(0.5, of)))
    assert_along(result, Q.T @ shrink(Q @ A, 0.5), zeros=False)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_chebyshev_fit_is_the_linear_programmes(rng, scale):
    X, y = rng.standard_normal((12, 3)), rng.standard_normal(12)
    X, y = np.vstack([X, -X]), np.append(y, -y)
    best = linprog([0, 0, 0, 1], np.c_[X, -np.ones(24)], y, bounds=(None, None))
    term = Max((lambda w: scale * (X @ w - y), lambda w: scale * X))
    result = rmu.LBFGS().run(ConstrainedProblem(Euclidean(3), None, terms=[term]))
    assert_solved(result, best.x[:3], scale * best.fun)
    assert result.cost / scale == pytest.approx(best.fun, rel=1e-6)


def test_the_largest_overlap_of_four_directions_is_the_tetrahedrons():
    term = Max(lambda x: (x.T @ x)[np.triu_indices(4, 1)])
    result = rmu.LBFGS().run(ConstrainedProblem(Oblique(3, 4), None, terms=[term]))
    assert result.converged
    assert result.cost == pytest.approx(-1 / 3, rel=1e-6)


@both
def test_an_operator(optimizer):
    u, s, vt = np.linalg.svd(MATRIX, full_matrices=False)
    assert_along(optimizer().run(linear(MATRIX, Term(NuclearNorm()))), u * (s - 0.5) @ vt)


@pytest.mark.parametrize("answers", [(True, False), (np.True_, np.False_), (0.0, np.inf)])
def test_an_indicator_is_a_constraint(answers):
    problem = linear(A, Term(Orthant(*answers)))
    assert_along(rmu.LBFGS().run(problem), np.maximum(A, 0), zeros=False)
    assert problem.constraint_violation(unit(A)) == pytest.approx(-unit(A).min())


def test_pyproximals_operators():
    pyproximal = pytest.importorskip("pyproximal")
    u, s, vt = np.linalg.svd(MATRIX, full_matrices=False)
    for operator, p in [
        (pyproximal.L1(0.5), shrink(MATRIX, 0.5)),
        (pyproximal.Nuclear(MATRIX.shape, 0.5), u * (s - 0.5) @ vt),
        (pyproximal.Box(0, np.inf), np.maximum(MATRIX, 0)),
    ]:
        assert_along(rmu.LBFGS().run(linear(MATRIX, Term(operator))), p, zeros=False)
    for operator, x in [
        (pyproximal.EuclideanBall(0 * A, 1), unit(A)),
        (pyproximal.Simplex(6, 1, maxiter=200, ftol=1e-14, xtol=1e-14), np.maximum(A - 1.1, 0)),
    ]:
        result = rmu.LBFGS().run(nearest(A, Term(operator)))
        assert_solved(result, x, np.sum((x - A) ** 2) / 2, zeros=False)


@pytest.mark.parametrize("of", [None, lambda x: x[::-1]])
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_minimum_at_a_kink_passes_and_a_point_near_it_does_not(of, scale):
    problem, best = linear(scale * A, L1(0.5 * scale, of)), unit(shrink(A, 0.5))
    assert problem.kkt_residual(best) <= 1e-6
    assert problem.kkt_residual(unit(best + 1e-4 * (best == 0))) > 1e-5
    assert problem.kkt_residual(np.eye(6)[0]) > 1e-2  # A kink that is no minimum.


class Misshapen(Orthant):
    def prox(self, v, step):
        return v[1:]


class Unsummed(Orthant):
    def __call__(self, v):
        return np.abs(v)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: L1(-1), "weight of L1 must be finite and nonnegative"),
        (lambda: GroupL1([1, np.nan]), "weight of GroupL1"),
        (lambda: L1(np.ones(3)), r"terms\[1\] \(L1\).*shape \(3,\)"),
        (lambda: GroupL1(np.ones(2)), r"terms\[1\] \(GroupL1\).*shape \(2,\)"),
        (lambda: GroupL1(axis=2), r"terms\[1\] \(GroupL1\).*axis 2"),
        (lambda: GroupL1(axis=None), "axis of GroupL1"),
        (lambda: GroupL1(of=lambda x: [x[:1], x[1:]]), r"terms\[1\] \(GroupL1\).*several arrays"),
        (lambda: L1(of=lambda x: [x, 1j * x]), r"terms\[1\] \(L1\).*real and complex"),
        (lambda: Term(Misshapen()), r"terms\[1\] \(Term\).*prox returned shape \(7,\)"),
        (lambda: Term(Unsummed()), r"terms\[1\] \(Term\).*not one number"),
        (lambda: Term(abs), "Term needs"),
        (lambda: Max(lambda x: 1j * x), r"terms\[1\] \(Max\).*real"),
        (lambda: L1(of=lambda x: x @ A), r"terms\[1\] \(L1\) failed"),
        (NuclearNorm, r"terms\[1\] must be.*rmu.Term"),
    ],
)
def test_an_error_names_the_term(make, message):
    with pytest.raises(ValueError, match=message):
        linear(MATRIX, L1(), make())


class Outsider:
    """Knows the closed form, and reaches the term through the problem."""

    def run(self, problem, initial_point):
        pull = -problem.smooth.euclidean_gradient(initial_point)
        return SimpleNamespace(point=unit(problem.terms[0].prox(pull, 1.0)))


class Forgetful:
    def run(self, problem, initial_point):
        return SimpleNamespace(point=unit(A), cost=-np.linalg.norm(A))


@pytest.mark.parametrize("known", [True, False])
def test_the_harness_judges_outside_optimizers_by_the_whole_cost(known):
    best = -np.linalg.norm(shrink(A, 0.5))

    def case(size, seed):
        return collection.Case("l1", linear(A, L1(0.5)), unit(np.ones(6)), best if known else None)

    optimizers = {"ours": rmu.LBFGS(), "outsider": Outsider(), "forgetful": Forgetful()}
    frame = rmu.benchmark(optimizers, {"l1": case}, runs=1).to_frame()
    assert list(frame.solved) == [True, True, False]
    assert_allclose(frame.cost, [best, best, 0.5 * abs(unit(A)).sum() - A @ unit(A)], rtol=1e-6)


@pytest.mark.parametrize("degree", [3, 5])
@pytest.mark.parametrize("minimax", [False, True])
def test_ill_conditioned_polynomial_fits_agree_with_a_linear_programme(degree, minimax, rng):
    times = np.linspace(0, 1, 40)
    powers, data = np.vander(times, degree + 1), np.sin(5 * times) + rng.normal(0, 0.01, 40)
    rows, sides = np.r_[powers, -powers], np.r_[data, -data]
    slacks = np.ones((80, 1)) if minimax else np.r_[np.eye(40), np.eye(40)]
    prices = np.r_[np.zeros(degree + 1), np.ones(slacks.shape[1])]
    least = linprog(prices, np.c_[rows, -slacks], sides, bounds=(None, None)).fun
    term = (
        rmu.Max(lambda x: rows @ x - sides) if minimax else rmu.L1(of=lambda x: powers @ x - data)
    )
    result = rmu.LBFGS().run(ConstrainedProblem(Euclidean(degree + 1), None, terms=[term]))
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-5)


def test_a_converged_point_passes_with_multipliers_that_are_found_afresh():
    """These modes barely overlap, so the constraints on their zeros are nearly dependent."""
    case = collection.load("compressed_modes", "large")
    result = rmu.LBFGS().run(case.problem, case.start)
    assert result.converged
    assert case.problem.kkt_residual(result.point) <= 1e-6
