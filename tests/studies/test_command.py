"""`rmu benchmark` with a user's own module."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rmu.cli import main

MODULE = """
import atexit, ctypes, os, time
import rmu
from problems import collection

class Mine(rmu.LBFGS):
    def step(self, task, state):
        print("chatter")
        return super().step(task, state)

def problem(size, seed):
    return collection.load("max_cut", size, seed)

def only_the_first(size, seed):
    return None if seed else problem(size, seed)

def noisy():
    def shout():
        print("Python"), os.write(1, b"descriptor"), ctypes.CDLL(None).puts(b"C")

    class Noisy(Mine):
        def init(self, task, point):
            shout()
            return super().init(task, point)

    shout(), atexit.register(shout)
    return Noisy()

class Sleeper:
    def run(self, problem, initial_point):
        os.write(2, b"asleep\\n"), time.sleep(40)
"""
LINE = "benchmark --problems a_method:problem --optimizers a_method:Mine --runs 1 --out out --json"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs the C library and signals")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, undrawn):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "a_method", None)  # So that it is forgotten afterwards.
    del sys.modules["a_method"]
    monkeypatch.setattr("rmu.studies.Benchmark.plot_profiles", lambda *_: None)
    Path("a_method.py").write_text(MODULE)

    def command(options=""):
        status, (out, error) = main(f"{LINE} {options}".split()), capsys.readouterr()
        return json.loads(out) if status == 0 else error

    return command


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_the_command_takes_a_users_module_and_resumes(run):
    first, more = run(), run("--runs 2")
    assert more[:1] == first  # The times too: they were read, not run again.
    assert [(row["trial"], row["solved"]) for row in more] == [(0, True), (1, True)]
    assert "a\\_method:problem" in Path("out/solved.tex").read_text()
    assert "belongs to another study: it has size = small" in run("--size large")
    Path("a_method.py").write_text(MODULE.replace("chatter", "other words"))
    assert "the code of a_method:Mine" in run()
    assert run("--force")[0]["seconds"] != first[0]["seconds"]


def test_resuming_is_announced_only_for_trials_that_are_used(run, capsys):
    run("--problems a_method:problem max_cut")
    for other in "--seed 1", "--optimizers RCG":
        assert run(other).startswith("rmu: error: checkpoint")
    assert main(LINE.split()) == 0
    assert "resuming from 1 trial in" in capsys.readouterr().err


def test_a_refused_command_loses_nothing_even_with_force(run):
    run()
    before = contents()
    for mistake, cause in {
        "--problems max_cut maxcut": "a problem must be",
        "--problems a_method:other": "cannot make a_method:other",
        "--problems a_method:only_the_first --runs 2": "must return a problems.collection.Case",
        "--optimizers a_method:Other": "cannot make a_method:Other",
        "--optimizers builtins:dict": "must be an optimizer object",
    }.items():
        assert cause in run(f"{mistake} --force")
        assert contents() == before


def test_a_table_that_was_edited_is_replaced_only_with_force(run):
    run()
    with Path("out/summary.tex").open("a") as table:
        table.write("% my caption")
    before = contents()
    assert "summary.tex already exists" in run()
    assert contents() == before
    assert run("--force")[0]["solved"]


def started(options):
    line = [sys.executable, "-m", "rmu", *LINE.split(), *options.split()]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


@posix
def test_nothing_that_an_optimizer_prints_is_in_the_json(run):
    with started("--optimizers a_method:noisy") as process:
        out, error = process.communicate()
    assert json.loads(out)[0]["solved"]
    assert error.count(b"descriptor") >= 3


@posix
def test_workers_end_with_a_parent_that_is_killed(run):
    with started("--optimizers a_method:Sleeper --jobs 2 --max-time 40") as process:
        assert b"asleep\n" in iter(process.stderr.readline, b"")
        process.kill()
        killed = time.monotonic()
        process.communicate()  # A pipe closes when the last process that holds it has ended.
    assert time.monotonic() - killed < 30
