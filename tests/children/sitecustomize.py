"""Python runs this as it starts each process that a test makes, a worker of joblib or Dask too.

Those spend most of their short lives on imports, and this spares them what no test needs.
"""

import gc
import sys


class WithoutBackends:
    """Pymanopt imports each of these that is installed, which takes a second or more."""

    @staticmethod
    def find_spec(name, *_):
        if name in ("jax", "tensorflow", "torch"):
            raise ModuleNotFoundError(f"{name} is hidden by {__file__}", name=name)


sys.meta_path.insert(0, WithoutBackends)
gc.set_threshold(50_000)  # As in tests/conftest.py.
