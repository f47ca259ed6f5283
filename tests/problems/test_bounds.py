import os
import subprocess
import sys

# Counts that are no multiple of the lanes, both layouts, and ranks on each side of every switch.
EVERY_KERNEL = """
import numpy as np
from problems import ChordalProblem, L1QuarticProblem
from rmu import RMU, SupportSearch
from rmu.engine.least_squares import nnls
from rmu.engine.sweeps import sweep_gram

rng = np.random.default_rng(0)
for features, count, rank in [(1, 1, 7), (29, 131, 7), (5, 9, 12), (33, 25, 70)]:
    for shift in (0, 0.5):
        data, basis = rng.random((features, count)) - shift, rng.random((features, rank)) - shift
        assert np.allclose(*(basis @ nnls(basis, x) for x in (data, np.asfortranarray(data))))
        sweep_gram(basis.T @ basis, basis.T @ data, np.zeros((rank, count)), 1, 0)
        quartic = L1QuarticProblem(data, basis, 0.01)
        SupportSearch().run(quartic)
        for problem in (ChordalProblem(data, basis), quartic):
            for accelerate in (False, True):
                RMU(accelerate, max_iterations=20).run(problem)
"""


def test_no_kernel_leaves_its_arrays(tmp_path):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", EVERY_KERNEL],
        env=os.environ | checked,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
