"""Where a command's words, figures and files go."""

import itertools
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rmu.files import atomic_write, check_output


class Output:
    """A folder that has been checked before the work starts, and the two streams.

    Args:
        arguments: The parsed options.
        names: Every file that the command may write.
    """

    def __init__(self, arguments: Namespace, names: Sequence[str]) -> None:
        self._json, self._names = arguments.json, names
        self.folder: Path = arguments.out or next(
            folder
            for folder in (Path("results" + f"-{n}" * (n > 1)) for n in itertools.count(1))
            if arguments.force or not _is_taken(folder, names)
        )
        self.on_terminal = sys.stderr.isatty()
        check_output(self.folder, names, arguments.force)

    def say(self, text: str) -> None:
        """Print for a person: on standard error if standard output is kept for JSON."""
        print(text, file=sys.stderr if self._json else sys.stdout, flush=True)

    def report(self, text: str, record: Any) -> None:
        """Print the outcome as text or as JSON, and say what was saved."""
        print(json.dumps(record, allow_nan=False) if self._json else f"\n{text}\n", flush=True)
        saved = [name for name in self._names if (self.folder / name).exists()]
        self.say("\n".join(f"saved {self.folder / name}" for name in saved))

    @contextmanager
    def figure(self, name: str, size: tuple[float, float] = (7.5, 4.5)) -> Iterator[Any]:
        """Yield a Matplotlib figure that needs no display, and then save it atomically."""
        from matplotlib.figure import Figure

        figure = Figure(size, layout="constrained")
        yield figure
        with atomic_write(self.folder / name) as temporary:
            figure.savefig(temporary, dpi=130)


def _is_taken(folder: Path, names: Sequence[str]) -> bool:
    return folder.is_file() or any(os.path.lexists(folder / name) for name in names)
