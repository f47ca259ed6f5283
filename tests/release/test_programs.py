"""A program or a shell script that was written for a release keeps working."""

import functools
import inspect
import pkgutil
import re
import shlex
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from sklearn.base import clone

import manifolds
import rmu
from problems import collection
from tests.release import cases
from tests.release.cases import FIXTURES, RELEASES, SECOND, recorded

ROOT = Path(__file__).parents[2]
LINES = dict.fromkeys(
    line
    for release in RELEASES.values()
    for line in (release / "interface.txt").read_text("utf-8").splitlines()
)
SIGNATURES = [re.fullmatch(r"([\w.]+)\((.*)\)", line).groups() for line in LINES if "(" in line]
ATTRIBUTES = [line.rsplit(".", 1) for line in LINES if "(" not in line]
FACTORY = object()  # A dataclass's fresh default, which has no value to compare.


def resolve(name):
    package, *path = name.split(".")
    return functools.reduce(getattr, path, pkgutil.resolve_name(package))


def broken_promises(name, signature):
    names = {"inf": np.inf, "nan": np.nan, "FACTORY": FACTORY}
    released = eval(f"lambda {signature.replace('<factory>', 'FACTORY')}: None", names)
    old = inspect.signature(released).parameters
    new = {k: p for k, p in inspect.signature(resolve(name)).parameters.items() if k != "self"}
    for position, was in enumerate(old.values()):
        now = new.get(was.name)
        if was.kind is was.VAR_KEYWORD:
            if not any(p.kind is p.VAR_KEYWORD for p in new.values()):
                yield f"{was} is gone"
        elif now is None or now.kind is not was.kind:
            yield f"{was.name} is gone, or is no longer {was.kind.description}"
        elif was.kind is not was.KEYWORD_ONLY and list(new).index(was.name) != position:
            yield f"{was.name} has moved"
        elif was.default is FACTORY:
            if now.default is now.empty:
                yield f"{was.name} has lost its default"
        elif was.default is not was.empty and repr(now.default) != repr(was.default):
            yield f"{was} now defaults to {now.default!r}"
    for now in new.values():
        variadic = now.kind in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        if now.name not in old and now.default is now.empty and not variadic:
            yield f"{now.name} is new and required"


def test_every_function_class_and_method_takes_the_same_arguments():
    assert [
        f"{name}: {cause}" for name, old in SIGNATURES for cause in broken_promises(name, old)
    ] == []


def test_the_optimizers_take_the_shared_options():
    options = dict.fromkeys(
        re.findall(r"(\w+)=", dict(SIGNATURES)["rmu.optimizers.IterativeOptimizer"]), 1
    )
    for optimizer in (
        rmu.RMU,
        rmu.DirectSearch,
        rmu.ProjectedGradient,
        rmu.LBFGS,
        rmu.ExactPenalty,
    ):
        optimizer(**options)
    rmu.AugmentedLagrangian(rmu.RCG(), **options)


@pytest.mark.filterwarnings("ignore:rank_curve found")
def test_every_documented_attribute_is_there():
    X, problem, seen = cases.samples(), cases.make_problem(np.random.default_rng(0)), []
    result = rmu.RCG().run(problem, callback=seen.append)
    comparison = rmu.compare(problem, [rmu.RCG()])
    objects = [
        manifolds.SphereTangentChart(np.eye(3)[0], 2),
        collection.load("max_cut"),
        result,
        result.multipliers,
        seen[0],
        rmu.optimizers.State(point=result.point, costs=result.cost),
        *(clone(model).fit(X) for model in cases.FITS.values()),
        rmu.SparseSimplexCoder(cases.dictionary()).fit(X),
        rmu.pareto_frontier(X, 3, [0.3]),
        rmu.rank_curve(X, [2, 3]),
        comparison,
        rmu.studies.Benchmark(comparison.runs),
        comparison.runs[0],
        rmu.studies.Study(comparison.runs),
        rmu.read_data(FIXTURES / "table.csv"),
        rmu.load_result(FIXTURES / "table"),
    ]
    examples = {type(item): item for item in objects}
    assert [pair for pair in ATTRIBUTES if not hasattr(examples[resolve(pair[0])], pair[1])] == []
    assert {"iteration", "time", "cost"} <= set(result.history.dtype.names)


def test_the_tables_keep_their_columns():
    problem = cases.make_problem(np.random.default_rng(0))
    columns = [*recorded("keys")["compare"], "trial", "sparsity", "message"]
    assert set(columns) <= set(rmu.compare(problem, [rmu.RCG()]).to_frame())


def test_the_collection_keeps_its_problems():
    assert set(recorded("collection", SECOND)["names"]) <= set(collection.names())


@pytest.mark.parametrize("command", recorded("flags", SECOND))
def test_every_flag_and_choice_is_accepted(command):
    offered = cases.flags(command)
    released = recorded("flags").get(command, {}) | recorded("flags", SECOND)[command]
    for flag, takes in released.items():
        assert flag in offered
        assert (offered[flag] is None) == (takes is None), flag
        for value in takes if isinstance(takes, list) else ["1"] if takes else []:
            cases.output(command, flag, value, "--help")  # A refused value ends it before the help.


@pytest.mark.parametrize("name", cases.SECOND_COMMANDS)
def test_the_json_keeps_its_keys(name, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(FIXTURES)
    released = {*recorded("keys").get(name, ()), *recorded("keys", SECOND)[name]}
    assert released <= set(cases.json_keys(name, tmp_path))


def examples_of(*pages):
    texts = (page.read_text("utf-8") for page in pages if page.exists())
    return list(dict.fromkeys(example for text in texts for example in cases.examples(text)))


def released_examples(page):
    """Return the second release's examples, then those that only the first had."""
    return examples_of(SECOND / f"manual/{page}.txt", FIXTURES / f"manual/{page}.txt")


def todays_examples(page):
    """Return those that tests/test_docs.py runs."""
    return examples_of(ROOT / f"{page}.md", ROOT / f"docs/{page}.md")


def has_changed(page):
    return not set(released_examples(page)) <= set(todays_examples(page))


PAGES = sorted({page.stem for page in FIXTURES.glob("**/manual/*.txt")})


@pytest.mark.parametrize("page", list(filter(has_changed, PAGES)))
def test_the_examples_of_the_released_manuals_run(page, users_folder):
    # A cluster takes seconds to start, and no later example uses it, so once is enough.
    clusters = [example for example in todays_examples(page) if "distributed" in example]
    text = "".join(example for example in released_examples(page) if example not in clusters)
    names, done = {"__name__": "__main__"}, set()
    if "distributed" in text:
        pytest.importorskip("distributed")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        for line in re.findall(r"^rmu (.*)", code, re.M) if language == "sh" else ():
            if line not in done and "indian-pines" not in line:  # A whole scene takes seconds.
                with mock.patch("matplotlib.figure.Figure.savefig"):  # tests/cli renders each kind.
                    cases.output(*shlex.split(line, comments=True))
                done.add(line)
