"""What a run asks of a back end: one pass for a value and its gradient, and one compilation."""

from collections import Counter

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Euclidean
from scipy import optimize

from problems import ConstrainedProblem
from rmu import LBFGS, Auto
from rmu.core.autodiff import hessian_product

SPACE, START = Euclidean(2), np.array([-1.2, 1])
BACK_ENDS = {"autograd": "autograd", "jax": "jax", "pytorch": "torch"}


def decorator(name):
    pytest.importorskip(BACK_ENDS[name])
    return getattr(pymanopt.function, name)(SPACE)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def counted(function, calls, name):
    def wrapper(x):
        calls[name] += 1
        return function(x)

    return wrapper


def test_jax_compiles_each_function_once_in_a_run():
    """Python runs a compiled function only to trace it, so a longer run calls it no more often."""

    def calls_in(iterations):
        calls = Counter()
        problem = ConstrainedProblem(
            SPACE,
            decorator("jax")(counted(rosenbrock, calls, "cost")),
            inequalities=decorator("jax")(counted(lambda x: x**2 - 4, calls, "box")),
        )
        return LBFGS(max_iterations=iterations).run(problem, START), calls

    (short, few), (long, many) = calls_in(2), calls_in(1000)
    assert long.converged
    assert long.gradient_evaluations > short.gradient_evaluations + 15
    assert many == few


def test_jax_falls_back_where_a_function_branches_on_a_value():
    problem = ConstrainedProblem(
        SPACE,
        decorator("jax")(lambda x: (x[0] - 2) ** 2 * (1 if x[0] > 0 else 3) + (x[1] - 2) ** 2),
        inequalities=decorator("jax")(lambda x: x[1] - 1 if x[0] > 0 else x[1] - 1 - x[0] ** 2),
    )
    assert_allclose(LBFGS().run(problem, START).point, [2, 1], atol=1e-5)


def test_jax_sees_a_variable_that_changed_between_runs():
    centre, ceiling = np.zeros(2), [5.0]
    problem = ConstrainedProblem(
        SPACE,
        decorator("jax")(lambda x: ((x - centre) ** 2).sum()),
        inequalities=decorator("jax")(lambda x: x[1] - ceiling[0]),
    )
    assert_allclose(LBFGS().run(problem, START).point, [0, 0], atol=1e-5)
    centre[:], ceiling[0] = 3, 2.0
    assert problem.inequality_values(START) == [-1]
    assert_allclose(LBFGS().run(problem, START).point, [3, 2], atol=1e-5)


@pytest.mark.parametrize("optimizer", [LBFGS(), Auto(starts=2)], ids=str)
def test_jax_sees_a_variable_that_a_callback_changed(optimizer):
    centre, ceiling = np.zeros(2), [5.0]
    problem = ConstrainedProblem(
        SPACE,
        decorator("jax")(lambda x: ((x - centre) ** 4 + (x - centre) ** 2).sum()),
        inequalities=decorator("jax")(lambda x: x[1] - ceiling[0]),
    )

    def change(_):
        centre[0], ceiling[0] = 0.1, -1.0

    result = optimizer.run(problem, 10 * START, change)
    assert_allclose(result.point, [0.1, -1], atol=1e-4)


@pytest.mark.parametrize("name", BACK_ENDS)
def test_the_value_and_the_gradient_come_from_one_pass(name):
    calls = Counter()
    cost = counted(lambda x: rosenbrock(x) if x[0] < 9 else x[0] ** 4, calls, "cost")  # Eager.
    result = LBFGS(max_iterations=12).run(pymanopt.Problem(SPACE, decorator(name)(cost)), START)
    assert result.gradient_evaluations > 12
    assert calls["cost"] <= result.cost_evaluations + 5


@pytest.mark.parametrize("name", BACK_ENDS)
def test_a_hessians_product_takes_linear_and_unused_arguments(name):
    decorator(name)
    vector = np.array([0.5, 2])
    product = hessian_product(lambda x, y, z: rosenbrock(x) + y[0], name)
    parts = product(*[START] * 3, *[vector] * 3)
    assert_allclose(parts, [optimize.rosen_hess(START) @ vector, [0, 0], [0, 0]])
    assert_allclose(hessian_product(lambda x: x[0], name)(START, vector), 0)
