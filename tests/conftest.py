import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.io import loadmat

from tests.expected import directions

# By default the collector looks after every 700 objects, and so keeps going through the libraries'.
gc.set_threshold(50_000)
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # The modules and the tests live to the end.


@pytest.fixture(scope="session", autouse=True)
def child_processes():
    """Have them import this copy of rmu, and start quickly. Pytest's own workers keep JAX."""
    here = Path(__file__).parent
    with pytest.MonkeyPatch.context() as patch:
        for folder in here.parent, here / "children":
            patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield


@pytest.fixture
def undrawn(monkeypatch):
    """Have figures built but not rendered, which takes far longer than a small fit."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def data_folder():
    if "RMU_DATA" not in os.environ:
        pytest.skip("RMU_DATA does not name the folder of public data")
    return Path(os.environ["RMU_DATA"]).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def basis():
    return np.random.default_rng(1).random((12, 4))


@pytest.fixture
def data(basis):
    """Noisy, sparse mixtures of `basis`, one a column, so that some constraints are active."""
    rng = np.random.default_rng(2)
    shares = rng.dirichlet(np.full(4, 0.4), 37).T
    return np.abs(basis @ shares + 0.05 * rng.standard_normal((12, 37)))


@pytest.fixture
def X(data):
    """The same samples, one a row."""
    return np.ascontiguousarray(data.T)


@pytest.fixture(scope="session")
def jasper(data_folder):
    """The data, the labelled endmembers and the labelled abundances, one pixel a column."""
    labels = loadmat(data_folder / "jasper/Jasper_GT.mat")
    scene = loadmat(data_folder / "jasper/jasperRidge2_R198.mat")
    return scene["Y"] / 5000, labels["M"], labels["A"]


@pytest.fixture(scope="session")
def samson(data_folder):
    labels = loadmat(data_folder / "samson/Samson_GT.mat")
    return loadmat(data_folder / "samson/Samson.mat")["V"], labels["M"], labels["A"]


@pytest.fixture(scope="session")
def apulia(data_folder):
    return loadmat(data_folder / "apulia/X.mat")["X1"].reshape(-1, 12, order="F").T.astype(float)


@pytest.fixture(scope="session")
def ionosphere(data_folder):
    table = np.loadtxt(data_folder / "ionosphere.csv", delimiter=",", usecols=range(34))
    return directions(table[table[:, 0] != 0, 2:].T)


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The files that the commands in the manual name."""
    import matplotlib.pyplot as plt

    from problems import synthetic

    monkeypatch.chdir(tmp_path)
    data, basis, _ = synthetic.sparse_mixtures(9, 120, 4, 0, zeros=0.5, noise=0.02)
    data.astype("<f4").tofile("scene.img")
    Path("scene.hdr").write_text(
        "ENVI\nsamples = 12\nlines = 10\nbands = 9\ndata type = 4\ninterleave = bsq\n"
    )
    np.savetxt("table.csv", data.T, delimiter=",")
    np.savetxt("library.csv", basis.T, delimiter=",")
    yield
    plt.close("all")
