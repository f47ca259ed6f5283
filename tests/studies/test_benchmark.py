"""The harness judges, not the optimizer."""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, NelderMead

import rmu
from problems import collection
from rmu.cli import main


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


def test_an_infeasible_start_that_is_cheap_reaches_no_target():
    case = collection.load("cone_direction")
    start = -case.problem.euclidean_gradient(case.start)
    study = rmu.compare(case.problem, [rmu.LBFGS()], initial_point=start / np.linalg.norm(start))
    assert study.gaps(study.runs[0])[[0, -1]].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert study.time_to_target().iloc[0, 0] > 0
    assert np.isfinite(study.areas().iloc[0, 0])


def test_an_edit_to_an_inner_optimizer_is_noticed(tmp_path, monkeypatch):
    class Mine(rmu.LBFGS):
        pass

    optimizers = [rmu.AugmentedLagrangian(Mine(), max_iterations=1)]
    monkeypatch.setitem(sys.modules, __name__, rmu.studies.tables)
    rows(optimizers, checkpoint=tmp_path)
    monkeypatch.setitem(sys.modules, __name__, rmu.studies.metrics)  # Any other source.
    with pytest.raises(ValueError, match=r"the code of .*inner"):
        rows(optimizers, checkpoint=tmp_path)


METHOD = """
import rmu

class Mine(rmu.LBFGS):
    def step(self, task, state):
        print("chatter")
        return super().step(task, state)
"""


def test_the_command_takes_a_users_module_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "a_method.py").write_text(METHOD)

    def run(*options):
        fixed = "benchmark --problems max_cut --optimizers RCG a_method:Mine --out out --json"
        status, (out, error) = main([*fixed.split(), *options]), capsys.readouterr()
        return json.loads(out) if status == 0 else error

    first, more = run("--runs", "1"), run("--runs", "2")
    assert more[:2] == first  # The times too: they were read, not run again.
    assert [(row["trial"], row["solved"]) for row in more] == [(0, True)] * 2 + [(1, True)] * 2
    assert "max\\_cut" in (tmp_path / "out/solved.tex").read_text()
    assert "belongs to another study: it has size = small" in run("--size", "large")
    (tmp_path / "a_method.py").write_text(METHOD.replace("chatter", "other words"))
    assert "the code of a_method:Mine" in run()
    assert run("--runs", "1", "--force") != first
    assert "cannot make a_method:Other" in run("--optimizers", "a_method:Other")
