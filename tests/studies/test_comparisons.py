import time

import numpy as np
import pandas as pd
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.manifolds import Sphere
from pymanopt.optimizers import ConjugateGradient, NelderMead, ParticleSwarm, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from problems import ChordalProblem, synthetic
from rmu import RCG, RMU, AugmentedLagrangian, DirectSearch, compare, monte_carlo
from tests.expected import best_chordal_cost

COLUMNS = ["problem", "optimizer", "cost", "violation", "iterations", "seconds", "converged"]


class FixedSteps(Optimizer):
    """A user's own optimizer, which ignores signs, keeps no log and never asks for the cost."""

    def run(self, problem, *, initial_point):
        point, started = initial_point, time.time()
        for _ in range(200):
            point = problem.manifold.retraction(point, -0.1 * problem.riemannian_gradient(point))
        return self._return_result(
            start_time=started, point=point, cost=None, iterations=200, stopping_criterion="done"
        )


class Broken(Optimizer):
    def run(self, problem, *, initial_point):
        raise RuntimeError("out of luck")


def make_problem(rng):
    return ChordalProblem(*synthetic.rectified_gaussian(10, 6, 4, rng)[:2])


@pytest.fixture
def eigenproblem():
    sphere, matrix = Sphere(3), np.diag([1.0, 2, 3])
    return pymanopt.Problem(sphere, pymanopt.function.autograd(sphere)(lambda x: x @ matrix @ x))


def test_all_start_alike_and_pymanopts_own_get_the_constraints(data, basis, capsys):
    problem = ChordalProblem(data, basis)
    comparison = compare(problem, {"RMU": RMU(), "RCG": RCG(), "CG": ConjugateGradient()})
    frame = comparison.to_frame()
    assert list(frame)[:7] == COLUMNS
    assert list(frame.optimizer) == ["RMU", "RCG", "CG"]
    assert_allclose(frame.cost, best_chordal_cost(data, basis), rtol=1e-4)
    assert frame.violation.max() < 1e-8
    assert_allclose(
        [run.curve[0, 1] for run in comparison.runs], problem.cost(problem.initial_point())
    )
    assert problem.cost(comparison.results["CG"].point) == frame.cost[2]
    assert "CG: It ran inside AugmentedLagrangian" in str(comparison)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "optimizer", [TrustRegions(), NelderMead(), ParticleSwarm(), FixedSteps()], ids=str
)
def test_an_optimizer_with_no_log_gets_a_curve(eigenproblem, optimizer):
    state = np.random.get_state()[1].copy()
    (run,) = compare(eigenproblem, [optimizer]).runs
    assert run.cost == pytest.approx(1, abs=1e-3)
    assert len(run.curve) > 3
    assert np.diff(run.curve[:, 0]).min() >= 0
    assert_array_equal(run.curve[-1], [run.seconds, run.cost])
    assert ("own starts" in run.message) == isinstance(optimizer, NelderMead | ParticleSwarm)
    assert_array_equal(np.random.get_state()[1], state)


def test_rmu_on_a_plain_problem_gets_a_nonnegative_start_and_says_so(eigenproblem):
    frame = compare(eigenproblem, [RMU(), RCG()]).to_frame()
    assert_allclose(frame.cost, 1)
    assert "nonnegative" in frame.message[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"optimizers": [NelderMead()]}, "only on unconstrained problems"),
        ({"optimizers": {"RMU": RMU}}, "optimizer object"),
        ({"optimizers": [RMU(), RMU()]}, "its own name"),
        ({"optimizers": [RMU()], "initial_point": np.ones((4, 37))}, "off the manifold"),
    ],
)
def test_mistakes_are_refused_before_any_run(data, basis, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(ChordalProblem(data, basis), **arguments)


def test_trials_do_not_depend_on_the_workers_or_the_count():
    optimizers = [RCG(), DirectSearch(max_iterations=5)]
    serial = monte_carlo(make_problem, optimizers, runs=3, seed=1).to_frame()
    parallel = monte_carlo(make_problem, optimizers, runs=4, seed=1, n_jobs=2).to_frame()
    assert_array_equal(parallel.cost[:6], serial.cost)
    assert list(serial.trial) == [0, 0, 1, 1, 2, 2]
    assert serial.cost.nunique() == 6


def test_the_seed_reaches_a_search_inside_another_optimizer():
    wrapped = AugmentedLagrangian(DirectSearch(), max_iterations=5)
    first, again = (monte_carlo(make_problem, [wrapped], runs=1).runs[0] for _ in range(2))
    assert first.cost == again.cost < first.start_cost
    assert wrapped.inner.seed is None


def test_a_failure_is_a_row_and_an_infeasible_point_never_wins():
    def signed_problem(rng):
        return ChordalProblem(rng.standard_normal((10, 3)), rng.standard_normal((10, 7)))

    study = monte_carlo(signed_problem, [FixedSteps(), Broken(), RCG()], runs=3)
    frame = study.to_frame().set_index("optimizer")
    assert (frame.cost["FixedSteps"].to_numpy() < frame.cost["RCG"].to_numpy()).any()
    assert frame.message["Broken"].str.contains("out of luck").all()
    assert study.rank_counts("cost")[1].to_dict() == {"FixedSteps": 0, "Broken": 0, "RCG": 3}
    assert list(study.summary().infeasible) == [3, 0, 0]
    assert list(study.summary().failed) == [0, 3, 0]


def test_an_interrupted_study_resumes(tmp_path):
    made = []

    def counting(rng, fail_at=None):
        made.append(None)
        if len(made) == fail_at:
            raise KeyboardInterrupt
        return make_problem(rng)

    with pytest.raises(KeyboardInterrupt):
        monte_carlo(lambda rng: counting(rng, 4), [RCG()], runs=5, checkpoint=tmp_path)
    made.clear()
    resumed = monte_carlo(counting, [RCG()], runs=5, checkpoint=tmp_path)
    assert len(made) == 1 + 2  # One to recognise the study, and the two that were left.
    assert_array_equal(
        resumed.to_frame().cost, monte_carlo(make_problem, [RCG()], 5).to_frame().cost
    )
    again = monte_carlo(make_problem, [RCG()], runs=5, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(again.to_frame(), resumed.to_frame())
    pd.testing.assert_frame_equal(again.areas(), resumed.areas())


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"optimizers": [RCG(max_iterations=3)]},
        {"optimizers": [RCG(), RMU()]},
        {"make_problem": lambda rng: make_problem(rng.spawn(1)[0])},
    ],
)
def test_another_studys_trials_are_refused(tmp_path, change):
    study = {"make_problem": make_problem, "optimizers": [RCG()], "runs": 1, "checkpoint": tmp_path}
    monte_carlo(**study)
    with pytest.raises(ValueError, match="another study"):
        monte_carlo(**study | change)
