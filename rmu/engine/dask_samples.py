"""The same passes over a Dask array: each chunk is cut into blocks where it lives."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np

from rmu.core.checks import Array

from .blocks import Block, Notes
from .samples import Rules, Samples, Survey, Value, add, cut, map_blocks, refuse_faults, survey
from .threads import thread_count


class DaskSamples(Samples):
    """The rows of a Dask array, on the local scheduler or the active `distributed` client.

    A pass sends its function, with the components inside it, and receives one sum for each chunk.
    Each chunk's lengths and warm starts stay beside it. They are only hints, so what a lost worker
    held is simply computed again. A cluster also keeps the chunks; the local scheduler reads them
    at each pass, so that they need not fit in memory.
    """

    def __init__(self, values: Any, rules: Rules, lazy: bool) -> None:
        if np.isnan(values.shape).any():
            values = values.compute_chunk_sizes()
        super().__init__(values)
        # A block holds whole samples. Joining the features may need shorter chunks.
        values = values if values.numblocks[1] == 1 else values.rechunk({0: "auto", 1: -1})
        if not lazy and _has_client():
            values = values.persist()
        self._values = values  # A cluster keeps the chunks only while this refers to them.
        self._rules, self.is_lazy = rules, lazy
        chunks = zip(
            values.to_delayed(optimize_graph=False).ravel(),
            np.cumsum([0, *values.chunks[0]]),
            values.chunks[0],
            strict=False,
        )
        self._chunks = [(chunk, int(start), size) for chunk, start, size in chunks if size]
        self.count = self.size
        if not lazy:
            task = dask.delayed(functools.partial(_survey, rules))
            tasks = [task(chunk, start) for chunk, start, _ in self._chunks]
            self._surveys = dask.persist(*tasks, **_local_threads())
            found = dask.compute(*(dask.delayed(_findings)(surveyed) for surveyed in self._surveys))
            self._take_stock([block for chunk in found for block in chunk], rules)

    def map(self, function: Callable[[Block], Value]) -> Iterator[Value]:
        return (value for chunk in self._on_chunks(function, list) for value in chunk)

    def sum(self, function: Callable[[Block], Value]) -> Value:
        total = functools.partial(functools.reduce, add)
        return total(self._on_chunks(function, total))

    def stack(
        self,
        function: Callable[[Block], Array],
        width: int,
        dtype: Any = float,
        progress: Any = None,
    ) -> Any:
        task = dask.delayed(functools.partial(_stack, function, dtype, self._rules))
        return da.concatenate(
            [
                da.from_delayed(task(chunk, start), (size, width), dtype)
                for chunk, start, size in self._chunks
            ]
        )

    def _on_chunks(self, function: Callable[[Block], Any], gather: Callable[..., Any]) -> Any:
        task = dask.delayed(functools.partial(_apply, function, gather), name="pass", pure=False)
        pairs = zip(self._chunks, self._surveys, strict=True)
        tasks = [task(chunk, surveyed) for (chunk, _, _), surveyed in pairs]
        return dask.compute(*tasks, **_local_threads())


def _local_threads() -> dict[str, int]:
    """Return the option that holds the local scheduler to this fit's share of the cores."""
    allowed = dask.config.get("num_workers", None) or thread_count()
    return {} if _has_client() else {"num_workers": min(allowed, thread_count())}


def _has_client() -> bool:
    scheduler = getattr(dask.base.get_scheduler(), "__self__", None)
    return hasattr(scheduler, "scheduler_info")


def _survey(rules: Rules, chunk: Any, start: int) -> list[tuple[Notes, Survey]]:
    return [survey(read(), first, rules) for read, first in cut(chunk, start)]


def _findings(surveyed: list[tuple[Notes, Survey]]) -> list[Survey]:
    return [found for _, found in surveyed]


def _apply(
    function: Callable[[Block], Any],
    gather: Callable[..., Any],
    chunk: Any,
    surveyed: list[tuple[Notes, Survey]],
) -> Any:
    # Dask already runs a task on each of its threads.
    return gather(map_blocks(function, cut(chunk), [notes for notes, _ in surveyed], alone=True))


def _stack(
    function: Callable[[Block], Array], dtype: Any, rules: Rules, chunk: Any, start: int
) -> Array:
    surveyed = _survey(rules, chunk, start)
    refuse_faults(_findings(surveyed), rules)
    return _apply(
        lambda block: function(block).T.astype(dtype),
        lambda parts: np.vstack(list(parts)),
        chunk,
        surveyed,
    )
