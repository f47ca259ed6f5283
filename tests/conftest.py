import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def data_folder():
    if "RMU_DATA" not in os.environ:
        pytest.skip("RMU_DATA does not name the folder of public data")
    return Path(os.environ["RMU_DATA"]).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
