"""Memory maps, threads, processes, warm starts and checkpoints."""

import multiprocessing
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from rmu import RMU, ChordalNMF, SparseSimplexNMF, TightSemiNMF
from rmu.engine.threads import thread_count, thread_limit

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(params=[ChordalNMF(3), SparseSimplexNMF(3), TightSemiNMF(3, bound=0.3)], ids=str)
def model(request):
    return clone(request.param)


def peak_bytes(function):
    function()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_a_memory_map_is_never_copied_whole(model, rng, tmp_path, dtype):
    np.save(
        tmp_path / "X.npy", (rng.random((100_000, 3)) @ rng.random((3, 200)) * 99).astype(dtype)
    )
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    model.set_params(max_iter=2, n_jobs=2)
    assert peak_bytes(lambda: model.fit_transform(X)) < X.size * 2


def test_sparse_data_are_never_made_dense(model, rng):
    X = sparse.random_array((5000, 20_000), density=1e-3, rng=rng, format="csc")
    assert peak_bytes(lambda: model.set_params(max_iter=2).fit_transform(X)) < 5000 * 20_000 / 2


def test_warm_start_continues_a_fit(model, X):
    best, stopped = clone(model).fit(X).cost_, model.set_params(max_iter=3).fit(X).cost_
    model.set_params(warm_start=True, max_iter=2000).fit(X)
    assert model.cost_history_[0] == pytest.approx(stopped)
    assert model.cost_ == pytest.approx(best, rel=1e-2)


def test_a_checkpoint_resumes_with_its_history(model, X, tmp_path):
    model.set_params(checkpoint=tmp_path / "fit.npz")
    first = clone(model).set_params(max_iter=4).fit(X)
    assert_allclose(model.fit(X).cost_history_[:5], first.cost_history_)
    assert model.converged_
    assert clone(model).fit(X).cost_ == pytest.approx(model.cost_, rel=1e-4)


def test_another_fits_checkpoint_is_refused_and_kept(X, tmp_path):
    path = tmp_path / "fit.npz"
    ChordalNMF(3, checkpoint=path).fit(X)
    saved = path.read_bytes()
    for model, values in [
        (ChordalNMF(2), X),
        (ChordalNMF(3), X[:, ::-1]),
        (SparseSimplexNMF(3), X),
    ]:
        with pytest.raises(ValueError, match="belongs to another fit"):
            model.set_params(checkpoint=path).fit(values)
    assert path.read_bytes() == saved


def test_a_bound_of_one_resumes_whether_or_not_it_is_a_float(X, tmp_path):
    first = TightSemiNMF(2, bound=1, checkpoint=tmp_path / "fit.npz").fit(X)
    again = TightSemiNMF(2, bound=1.0, checkpoint=tmp_path / "fit.npz").fit(X)
    assert_allclose(again.components_, first.components_, atol=1e-3)


def test_a_killed_fit_leaves_a_whole_checkpoint(X, tmp_path):
    np.save(tmp_path / "X.npy", X)
    script = (
        "import numpy, rmu; rmu.ChordalNMF(3, n_init=10**5, checkpoint='fit.npz', "
        "checkpoint_interval=0).fit(numpy.load('X.npy'))"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "fit.npz").exists():
            time.sleep(0.05)
        time.sleep(0.2)
        process.kill()
    resumed = ChordalNMF(3, checkpoint=tmp_path / "fit.npz").fit(X)
    assert resumed.cost_ == pytest.approx(ChordalNMF(3).fit(X).cost_, rel=1e-3)


def test_ctrl_c_keeps_the_best_result_so_far(X, request):
    # A shell starts a background job with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    class Impatient(RMU):
        def run(self, problem, initial_point):
            signal.raise_signal(signal.SIGINT)
            return super().run(problem, initial_point)

    model = ChordalNMF(4, coefficient_solver=Impatient())
    with pytest.raises(KeyboardInterrupt):
        model.fit(X)
    assert (model.n_iter_, model.converged_) == (1, False)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def fit_components(seed):
    return ChordalNMF(3, max_iter=10).fit(np.random.default_rng(seed).random((3000, 8))).components_


def test_fits_run_from_several_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(
            list(pool.map(fit_components, range(8))), list(map(fit_components, range(8)))
        )


FORKED = """
import multiprocessing, numpy as np, rmu

def fit(seed):
    X = np.random.default_rng(seed).random((3000, 8))
    return rmu.ChordalNMF(3, max_iter=10).fit(X).components_

expected = list(map(fit, range(2)))
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert np.array_equal(pool.map_async(fit, range(2)).get(60), expected)
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_fits_run_in_a_forked_pool_after_one_in_the_parent():
    """In a process of its own: this one may have started JAX, which does not survive a fork."""
    run = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_threads_are_limited_and_shared_out_among_workers(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with thread_limit(1):
        assert thread_count() == 1
    assert thread_count() == cpu_count()
    assert Parallel(2)(delayed(thread_count)() for _ in range(2)) == [max(cpu_count() // 2, 1)] * 2
