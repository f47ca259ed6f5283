import json
import subprocess
import sys

import numpy as np

from rmu.cli import compile as command
from rmu.cli import fit, main
from rmu.engine.kernels.cache import Compilation

# Only RMU's general kernel is compiled here: those for each small rank would take a minute.
FORMS_AFTER_COMPILE = """
import gc, warnings, numba, numpy as np, rmu
from rmu.cli import compile, main
from rmu.engine.kernels.cache import KernelCache
from problems import L1QuarticProblem

def forms():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {k.__name__: len(k.signatures) for k in kernels if isinstance(k._cache, KernelCache)}

compile.UNROLLED_RANK = 0
rmu.engine.updates.UNROLLED_RANK = 0
assert main(["compile"]) == 0
before = forms()
assert all(before.values()), before
warnings.simplefilter("ignore")
X = np.random.default_rng(0).random((4100, 70))
for values in X, X.astype("f4"), np.asfortranarray(X), X[:, 1:]:
    rmu.ChordalNMF(3, max_iter=1).fit_transform(values)
rmu.ChordalNMF(3, max_iter=1, allow_missing=True).fit(np.where(X < 0.1, np.nan, X))
for model in rmu.ChordalNMF(30), rmu.SparseSimplexNMF(3), rmu.SparseSimplexNMF(11, penalty=0.01):
    model.set_params(max_iter=1).fit_transform(X[:99])
rmu.TightSemiNMF(2, bound=1, max_iter=1).fit_transform(X[:99])
rmu.RMU(max_iterations=1).run(L1QuarticProblem(X[:99].T, X[:9].T, 0.1))
assert forms() == before, (before, forms())
"""


def test_nothing_is_left_to_compile_afterwards():
    line = [sys.executable, "-c", FORMS_AFTER_COMPILE]
    run = subprocess.run(line, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_kernels_that_cannot_be_stored_are_an_error(monkeypatch, capsys):
    monkeypatch.setattr(command, "compilation", Compilation(error=OSError("disk full")))
    monkeypatch.setattr(command, "STEPS", {"nothing": list})
    assert main(["compile"]) == 1
    assert "(disk full); set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_fit_reports_compiling_apart(X, tmp_path, monkeypatch, capsys):
    compilation, readings = Compilation(), iter([1.0, 10.0])

    def clock():  # Of the nine seconds between its two readings, eight go on compiling.
        compilation.seconds += 8
        return next(readings)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit, "compilation", compilation)
    monkeypatch.setattr(fit, "time", type("Clock", (), {"perf_counter": clock}))
    monkeypatch.setattr(fit, "_draw", lambda *_: None)
    np.save("X.npy", X)
    assert main(["fit", "X.npy", "--rank", "2", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["seconds"], record["compile_seconds"]) == (1, 8)
