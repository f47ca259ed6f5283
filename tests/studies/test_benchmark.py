"""The harness judges, not the optimizer."""

import io
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, NelderMead, SteepestDescent, TrustRegions

import rmu
from problems import ConstrainedProblem, collection
from rmu.studies.recorder import COUNTS


class Mock:
    """An optimizer that returns whatever a function makes of the problem and the start."""

    def __init__(self, answer):
        self.answer = answer

    def run(self, problem, initial_point):
        point = self.answer(problem, initial_point)
        return SimpleNamespace(point=point, cost=-1e9, converged=True, cost_evaluations=1)


def rows(optimizers, name="cone_direction", **options):
    return rmu.benchmark(optimizers, [name], runs=1, **options).to_frame().set_index("optimizer")


def test_claims_count_for_nothing_and_calls_are_counted():
    def dawdle(problem, start):
        for _ in range(7):
            problem.cost(start)
        problem.riemannian_gradient(start)
        return start

    cheat = Mock(lambda problem, start: -problem.euclidean_gradient(start))
    frame = rows(
        {"ours": rmu.LBFGS(), "CG": ConjugateGradient(), "idle": Mock(dawdle), "cheat": cheat}
    )
    assert frame.solved.tolist() == [True, True, False, False]
    assert frame.loc["idle", ["cost_evaluations", "gradient_evaluations"]].tolist() == [7, 1]
    assert frame.cost["cheat"] < frame.cost["ours"] == pytest.approx(-1)
    case = collection.load("cone_direction")
    direct = rmu.LBFGS().run(case.problem, case.start)
    assert frame.gradient_evaluations["ours"] == direct.gradient_evaluations
    assert frame.cost["idle"] == case.problem.cost(case.start)


def test_with_no_known_optimum_a_poor_kkt_point_is_not_solved():
    frame = rows(
        {"ours": rmu.LBFGS(), "vertex": Mock(lambda _, x: 0 * x + np.eye(4, 1))}, "l1_quartic"
    )
    assert (frame.kkt_residual <= 1e-6).all()
    assert frame.solved.tolist() == [True, False]


def forever(problem, start):
    while True:
        try:
            time.sleep(10)
        except Exception:
            continue


@pytest.mark.skipif(sys.platform == "win32", reason="A sleeping optimizer needs a signal.")
def test_each_failure_gets_a_row_and_the_rest_go_on():
    failures = {
        "ZeroDivisionError": Mock(lambda *_: 1 / 0),
        "SystemExit": Mock(lambda *_: sys.exit(3)),
        "must have shape": Mock(lambda _, x: x[:3]),
        "has NaN": Mock(lambda _, x: x * np.nan),
        "ignored the time limit": Mock(forever),
        "needs a nonnegative problem": rmu.RMU(),
        "ignores constraints": NelderMead(),
    }
    frame = rows({**failures, "last": Mock(lambda _, x: x)}, max_time=0.01)
    assert [name for name in failures if name not in frame.message[name]] == []
    assert frame.cost.notna().tolist() == [False] * len(failures) + [True]


def test_a_problem_of_ones_own_and_the_profiles():
    from matplotlib.figure import Figure

    def halved(size, seed):
        case = collection.load("dominant_subspace", size, seed)
        return collection.Case("mine", case.problem, case.start, case.best)

    optimizers = {"whole": rmu.LBFGS(), "cut short": rmu.LBFGS(max_iterations=2)}
    study = rmu.benchmark(optimizers, {"mine": halved}, runs=2)
    assert study.solved().loc["mine"].tolist() == ["2/2", "0/2"]
    assert study.rank_counts("cost").loc["whole", 1] == 2
    for ax in study.plot_profiles(Figure()).axes:
        assert [line.get_ydata()[-1] for line in ax.lines] == [1, 0]
        assert 3 <= len(ax.get_xticks()) <= 10


def test_an_infeasible_start_that_is_cheap_reaches_no_target():
    case = collection.load("cone_direction")
    start = -case.problem.euclidean_gradient(case.start)
    study = rmu.compare(case.problem, [rmu.LBFGS()], initial_point=start / np.linalg.norm(start))
    assert study.gaps(study.runs[0])[[0, -1]].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert study.time_to_target().iloc[0, 0] > 0
    assert np.isfinite(study.areas().iloc[0, 0])


def eigenproblem(scale=1.0, offset=0.0, known=True, start=None, calls=None, **constraints):
    """Return a loader of min xᵀ diag(1, …, 8) x on the sphere, which is 1 before it is scaled."""
    sphere, diagonal = pymanopt.manifolds.Sphere(8), scale * np.arange(1.0, 9)
    numpy = pymanopt.function.numpy(sphere)

    def noted(name, value):
        if calls is not None:
            calls.append(name)
        return value

    def load(size, seed):
        problem = ConstrainedProblem(
            sphere,
            numpy(lambda x: noted("cost", x @ (diagonal * x) + offset)),
            euclidean_gradient=numpy(lambda x: noted("gradient", 2 * diagonal * x)),
            euclidean_hessian=numpy(lambda x, v: 2 * diagonal * v),
            **constraints,
        )
        first = np.ones(8) / 8**0.5 if start is None else start
        return collection.Case("mine", problem, first, scale + offset if known else None)

    return load


@pytest.mark.parametrize("kind", [SteepestDescent, ConjugateGradient, TrustRegions])
def test_pymanopts_methods_run_as_they_do_alone(kind):
    calls = []
    case = eigenproblem(calls=calls)("small", 0)
    bare = kind(verbosity=0).run(case.problem, initial_point=case.start)
    expected = [calls.count("cost"), calls.count("gradient"), 0, 0]  # A Hessian asks for one too.
    comparison = rmu.compare(case.problem, [kind()], initial_point=case.start)
    np.testing.assert_array_equal(comparison.results[kind.__name__].point, bare.point)
    for study in comparison, rmu.benchmark([kind()], {"mine": eigenproblem()}, runs=1):
        (run,) = study.runs
        assert [getattr(run, name) for name in COUNTS] == expected
        assert (run.cost, run.iterations) == (case.problem.cost(bare.point), bare.iterations)


def test_the_constraints_are_counted_also_inside_restore():
    def work(problem, start):
        problem.inequality_gradients(start, weights=np.ones((3, 1)))
        return problem.restore(start)

    class Counting(ConstrainedProblem):
        def inequality_values(self, point):
            made[0] += 1
            return super().inequality_values(point)

        def inequality_gradients(self, point, weights):
            made[1] += len(weights)
            return super().inequality_gradients(point, weights)

    load, made = eigenproblem(inequalities=lambda x: x[0] - 0.1), [0, 0]
    case = load("small", 0)
    case.problem.__class__ = Counting
    work(case.problem, case.start)
    study = rmu.benchmark([Mock(work)], {"mine": load}, runs=1)
    (run,) = study.runs
    assert [run.constraint_evaluations, run.jacobian_products] == made
    assert made[1] > 3
    run.solved = True
    assert study.efforts("evaluations").iloc[0, 0] == sum(made)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (rmu.EMUProj, "l1_quartic"),
        (rmu.ConsensusRMU, "chordal_basis"),
        (rmu.FractionalProgramming, "chordal_basis"),
    ],
)
def test_a_step_that_the_problem_takes_is_not_free(kind, name):
    (run,) = rmu.compare(collection.load(name).problem, [kind(max_iterations=5)]).runs
    assert run.gradient_evaluations >= run.iterations == 5


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e7), (1, -1)])
def test_solved_depends_on_neither_the_costs_unit_nor_its_zero(scale, offset, known):
    def near(distance):
        return Mock(lambda *_: np.append([np.cos(distance), np.sin(distance)], np.zeros(6)))

    def solved(*optimizers, **options):
        load = eigenproblem(scale, offset, known, **options)
        return [run.solved for run in rmu.benchmark(optimizers, {"mine": load}, runs=1).runs]

    idle = Mock(lambda _, x: x)
    assert solved(idle) == [False]
    assert solved(near(1e-8), near(1e-2)) == [True, False]
    assert solved(idle, near(1e-2), start=np.eye(8)[0]) == [True, False]


def test_a_far_infeasible_start_does_not_loosen_the_test():
    plane = pymanopt.manifolds.Euclidean(2)
    cost = pymanopt.function.autograd(plane)(lambda x: x @ x)
    problem = ConstrainedProblem(plane, cost, equalities=lambda x: x[0])
    case = collection.Case("mine", problem, np.array([1e5, 1.0]), 0.0)
    optimizers = [Mock(lambda *_, y=y: np.array([0, y])) for y in (0.1, 1e-4)]
    study = rmu.benchmark(optimizers, {"mine": lambda *_: case}, runs=1)
    assert [run.solved for run in study.runs] == [False, True]


@pytest.mark.parametrize(
    ("cost", "parts", "cause"),
    [
        (lambda x: (x @ x) ** 0.5 + x[0] + 1, {}, "point a gradient or a constraint is not finite"),
        (lambda x: x[0], {"inequalities": lambda x: -x[0] - 10}, "relative, is 0"),
        (lambda x: x[0], {"terms": [rmu.Max(lambda x: x - np.arange(3))]}, "relative, is 0"),
        (lambda x: x[0] + 1, {"inequalities": lambda x: -x[0] - 10}, None),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_residual_that_is_unbounded_is_explained(cost, parts, cause):
    space = pymanopt.manifolds.Euclidean(3)
    problem = ConstrainedProblem(space, pymanopt.function.autograd(space)(cost), **parts)
    case = collection.Case("mine", problem, np.zeros(3), None)
    (run,) = rmu.benchmark([Mock(lambda _, x: x)], {"mine": lambda *_: case}, runs=1).runs
    assert not run.solved
    assert (run.kkt_residual > 1e300) == ("KKT" in run.message) == bool(cause)
    assert (cause or "") in run.message


def test_a_refuted_optimum_is_an_error_in_the_problem_until_it_is_corrected(tmp_path):
    def study(best):
        problems = {"mine": lambda *given: replace(eigenproblem()(*given), best=best)}
        optimizers = {"ours": rmu.LBFGS(), "at 2": Mock(lambda *_: np.eye(8)[1])}
        return rmu.benchmark(optimizers, problems, runs=1, checkpoint=tmp_path)

    with pytest.warns(UserWarning, match="Error in the problem mine.* below its known optimum, 2"):
        wrong = study(2.0)
    assert "Error in the problem" in str(wrong)
    assert [run.solved for run in wrong.runs] == [False, False]
    right = study(1.0)
    assert [run.solved for run in right.runs] == [True, False]
    assert right.runs[0].seconds == wrong.runs[0].seconds


def test_tables_print_in_ascii_under_headings_that_say_what_they_hold(monkeypatch):
    study = rmu.benchmark({"Łódź": Mock(lambda *_: 1 / 0)}, {"mine": eigenproblem()}, runs=1)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    print(study, rmu.studies.Study(study.runs), rmu.studies.Comparison(study.runs, {}))
    assert str(study).count("evaluations") == 3
    assert "costs" not in str(study)
