import subprocess
import sys

import pytest

import rmu


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_every_public_name_loads():
    assert all(callable(getattr(rmu, name)) for name in rmu.__all__)
    assert set(rmu.__all__) < set(dir(rmu))
    assert not hasattr(rmu, "absent")


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from rmu import RMU, compare", "numba sklearn matplotlib pandas problems"),
        ("import manifolds", "numba sklearn matplotlib rmu.optimizers rmu.engine"),
        ("import rmu.cli; rmu.cli.make_parser()", "numpy"),
        (
            "import rmu; X = [[1, 2], [3, 1], [2, 2]]; "
            "rmu.ChordalNMF(2).fit(X), rmu.SparseSimplexNMF(2).fit(X); "
            "import sys; assert 'matplotlib' not in sys.modules; "
            "import rmu.cli.rank; assert not rmu.cli.main(['fit', '--rank=1', '--max-iter=0'])",
            "pymanopt",
        ),
    ],
)
def test_an_import_pays_only_for_what_it_needs(tmp_path, code, unwanted):
    loaded = python(f"{code}; import sys; print(*sys.modules)", tmp_path).stdout.split()
    assert "sys" in loaded
    assert not set(loaded) & set(unwanted.split())


FITS = """
import numpy as np
X = np.random.default_rng(0).random((30, 5))
rmu.ChordalNMF(2).fit(X), rmu.SparseSimplexNMF(2).fit(X), rmu.nnls(X[:2].T, X.T)
"""
RUNS = """
import pymanopt, sys
sphere = pymanopt.manifolds.Sphere(3)
problem = pymanopt.Problem(sphere, pymanopt.function.autograd(sphere)(lambda x: -x[0]))
assert all(run.converged for run in rmu.compare(problem, [rmu.RMU(), rmu.RCG()]).runs)
assert "numba" not in sys.modules
"""


@pytest.mark.parametrize(
    ("names", "works", "needs_it"),
    [
        ("problems", RUNS + FITS, "rmu.TightSemiNMF(2, bound=1).fit(X)"),
        ("problems manifolds", RUNS, "rmu.spectral_angle([1], [1])"),
        ("manifolds", "", "import problems"),
    ],
    ids=["problems", "both", "manifolds"],
)
def test_a_users_file_stops_only_what_needs_the_hidden_package(tmp_path, names, works, needs_it):
    for name in names.split():
        (tmp_path / f"{name}.py").write_text("")
    run = python(f"import rmu\n{works}\nprint('worked')\n{needs_it}", tmp_path)
    assert run.stdout == "worked\n", run.stderr
    assert f"{name}.py hides" in run.stderr
