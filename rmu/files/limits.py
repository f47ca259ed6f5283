"""Checks of what a header claims, made before anything is allocated."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from rmu.files.errors import RefusalError

# Deflate cannot do better than this, so a compressed file bounds its own contents.
MAXIMUM_COMPRESSION = 1032

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_size() -> float:
    """Return the bytes of memory of the machine or its container; infinity if neither says."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(name).read_text()))
    return min(sizes)


def check_memory(needed: int) -> None:
    """Refuse to allocate more bytes than there is memory."""
    if needed > (available := memory_size()):
        raise RefusalError(
            f"the data need {needed / 1e9:,.1f} GB but the memory holds {available / 1e9:,.1f} GB; "
            "read a smaller part, or stream them from a .npy or ENVI file (lazy=True)"
        )


def check_stored(claimed: int, stored: int) -> None:
    """Refuse a header that claims more bytes than the file can hold."""
    if not 0 <= claimed <= stored:
        raise RefusalError(
            f"the header claims {claimed:,} bytes but the file holds at most {stored:,}, so it is "
            "truncated or its header is wrong; copy or export it again"
        )


def check_real(dtype: np.dtype) -> None:
    """Refuse values that are not real numbers."""
    if dtype.kind not in "biuf":
        raise RefusalError(f"the values are of type {dtype}, not real numbers; save them as floats")
