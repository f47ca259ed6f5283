"""A fit's state on disk, so that a fit that was killed can go on."""

import json
import math
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rmu.files import check_output, read_archive, write_archive

FORMAT_VERSION = 1


class Checkpoint:
    """An archive that is replaced atomically, and that only the same fit may resume from.

    Args:
        path: The file.
        interval: The least number of seconds between two writes.
        identity: What defines the cost: the model, its settings and a fingerprint of the data.
    """

    def __init__(self, path: Any, interval: float, identity: dict[str, Any]) -> None:
        self._path, self._interval, self._identity = Path(path), interval, identity
        self._written, self._failing = time.monotonic(), False
        if not self._path.parent.is_dir():
            raise ValueError(f"checkpoint: the folder {self._path.parent} does not exist")
        try:
            check_output(self._path.parent, [self._path.name], force=True)
        except OSError as error:
            raise type(error)(f"checkpoint: {error}") from None

    def is_due(self) -> bool:
        return time.monotonic() - self._written >= self._interval

    def write(self, start: int, runs: list[dict[str, Any]]) -> None:
        """Save the best finished run, if there is one, and the present run.

        A failure is only a warning, since the fit in memory is worth more than its copy.
        """
        try:
            self._write(start, runs)
            self._failing = False
        except OSError as error:
            if not self._failing:
                warnings.warn(
                    f"checkpoint {self._path} was not saved ({error.strerror or error}); the fit "
                    "is kept, but cannot be resumed from this point",
                    stacklevel=2,
                )
            self._failing = True
        self._written = time.monotonic()

    def _write(self, start: int, runs: list[dict[str, Any]]) -> None:
        write_archive(
            self._path,
            FORMAT_VERSION,
            identity=np.array(json.dumps(self._identity)),
            start=np.array(start),
            components=np.array([run["components"] for run in runs]),
            converged=np.array([run["converged"] for run in runs]),
            history=np.concatenate([run["history"] for run in runs]),
            lengths=np.array([len(run["history"]) for run in runs]),
        )

    def read(self) -> tuple[int, list[dict[str, Any]]] | None:
        """Return what `write` was last given, or None if there is no file yet."""
        if not self._path.exists():
            return None
        saved = read_archive(self._path, FORMAT_VERSION)
        if "identity" not in saved:
            raise ValueError(f"checkpoint {self._path} is some other archive; name another file")
        identity = json.loads(str(saved["identity"]))
        for name, value in self._identity.items():
            if not _is_same(value, theirs := identity.get(name)):
                raise ValueError(
                    f"checkpoint {self._path} belongs to another fit: its {name} is {theirs}, "
                    f"not {value}; delete it, or name another file"
                )
        histories = np.split(saved["history"], np.cumsum(saved["lengths"])[:-1])
        runs = zip(saved["components"], histories, saved["converged"], strict=True)
        return int(saved["start"]), [
            {"components": components, "history": history.tolist(), "converged": bool(converged)}
            for components, history, converged in runs
        ]


def _is_same(ours: Any, theirs: Any) -> bool:
    """Compare two entries of an identity. A setting is saved as text, where 1 is also 1.0."""
    with suppress(TypeError, ValueError):
        return ours == theirs or math.isclose(float(ours), float(theirs), rel_tol=1e-9)
    return False


def saved_setting(path: Any, name: str) -> Any:
    """Return an entry of the identity in a checkpoint, or None if there is no such thing."""
    if path is None or not Path(path).is_file():
        return None
    return json.loads(str(read_archive(Path(path), FORMAT_VERSION).get("identity", "{}"))).get(name)
