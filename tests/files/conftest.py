from contextlib import contextmanager

import pandas as pd
import pytest

from tests.files.spectra import AXES, SPECTRA


@pytest.fixture
def file_size_limit():
    """A context in which files cannot grow beyond a size, as on a full disk."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limit(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limit


@pytest.fixture
def save(tmp_path):
    def save(frame, header=True, name="a.csv"):
        frame.to_csv(tmp_path / name, header=header, index=False)
        return tmp_path / name

    return save


@pytest.fixture
def frame():
    names = pd.Index([f"s{key}" for key in range(12)], name="id")
    return pd.DataFrame(SPECTRA / 1000, names, AXES["even"].astype(int))
