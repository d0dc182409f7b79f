"""Rows held in this process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.memory import block_rows
from gamformula._core.threads import block_threads
from gamformula.design.blocks import Block
from gamformula.design.layout import Layout
from gamformula.errors import Caution, held_warnings, warn
from gamformula.frame import Frame
from gamformula.sources.rows import MemoryRows, Rows, map_in_order
from gamformula.sources.source import (
    BlockMaker,
    Names,
    RandomRowFunction,
    RowFunction,
    Source,
    Tick,
    seeded,
)

T = TypeVar("T")
# The response is checked so many rows at a time, which keeps the temporaries in the cache.
_CHECKED_ROWS = 2**16


@dataclass(frozen=True, eq=False)
class MemorySource(Source):
    """Rows held in this process."""

    frame: Frame

    def rows(self, maker: BlockMaker, cache_bytes: int, threads: int | None, tick: Tick) -> Rows:
        with held_warnings() as held:
            for _, chunk in _chunks(self.frame, _CHECKED_ROWS):
                maker.check(chunk)
        self.warn_once(held)
        builders = block_builders(self.frame, maker)
        n_kept = cache_bytes * len(builders) // (maker.row_bytes * max(self.frame.nrows, 1))
        return MemoryRows(builders, int(n_kept), threads or 1, tick)

    def reduce_frames(
        self, function: Callable[[int, Frame], T], combine: Callable[[T, T], T], layout: Layout
    ) -> T:
        with held_warnings() as held:
            result = reduce_blocks(function, combine, layout, 0, self.frame)
        self.warn_once(held)
        return result

    def per_row(self, function: RowFunction, names: Names, layout: Layout) -> Any:
        return self._mapped(lambda start, rows: function(rows), names, layout)

    def random_per_row(
        self, function: RandomRowFunction, names: Names, layout: Layout, seed: int
    ) -> Any:
        return self._mapped(partial(seeded, function, seed, 0), names, layout)

    def _mapped(self, function: Callable[[int, Frame], Array], names: Names, layout: Layout) -> Any:
        with held_warnings() as held, block_threads(layout.width) as threads:
            result = row_results(self.frame, function, names, layout, threads)
        self.warn_once(held)
        return padded(result, self.frame)


def padded(result: Any, frame: Frame) -> Any:
    """Give the dropped rows of a fit their places back, with NaN, if `na_action` asked for that."""
    if frame.whole_index is None or frame.kept is None:
        return result
    placed = result.set_axis(np.flatnonzero(frame.kept))  # labels may repeat; places do not
    return placed.reindex(range(len(frame.kept))).set_axis(frame.whole_index.view())


def unpadded(result: Any, frame: Frame) -> Any:
    """Undo `padded`."""
    return result if frame.whole_index is None else result[frame.kept]


def block_builders(frame: Frame, maker: BlockMaker, start: int = 0) -> list[Callable[[], Block]]:
    """Return what builds each block of a frame whose first row is at `start` among all rows."""
    size = block_rows(maker.layout.gram_size, maker.layout.n_dense or maker.layout.row_width)
    return [partial(maker, chunk, start + first) for first, chunk in _chunks(frame, size)]


def reduce_blocks(
    function: Callable[[int, Frame], T],
    combine: Callable[[T, T], T],
    layout: Layout,
    start: int,
    frame: Frame,
) -> T:
    """Do as `Source.reduce_frames` does, for a frame whose first row is at `start`."""
    chunks = _chunks(frame, _result_rows(layout))
    return reduce(combine, (function(start + first, chunk) for first, chunk in chunks))


def row_results(
    frame: Frame,
    function: Callable[[int, Frame], Array],
    names: Names,
    layout: Layout,
    threads: int,
) -> pd.Series | pd.DataFrame:
    """Lay ``function(start, block)`` of every block on the frame's index."""
    single, index = isinstance(names, str), frame.index.view()
    values = np.empty(len(index) if single else (len(index), len(names)))

    def fill(chunk: tuple[int, Frame]) -> list[Caution]:
        start, rows = chunk
        with held_warnings() as held:  # to be given on the caller's thread
            values[start : start + rows.nrows] = function(start, rows)
        return held

    chunks = _chunks(frame, _result_rows(layout)) if len(index) else []
    for held in map_in_order(fill, chunks, threads):
        for caution in held:
            warn(*caution)
    if single:
        return pd.Series(values, index=index, name=names, copy=False)
    return pd.DataFrame(values, index=index, columns=pd.Index(names), copy=False)


def _result_rows(layout: Layout) -> int:
    """Return the rows in a block of results, whose errors may take a number for each column."""
    # Each block also reads every coefficient, which only a long block outweighs.
    return max(block_rows(1, layout.width), min(layout.width, block_rows(1, 1)))


def _chunks(frame: Frame, size: int) -> list[tuple[int, Frame]]:
    """Cut the rows into equal chunks of at most `size`, so that threads finish together."""
    nrows = frame.nrows
    if nrows <= size:
        return [(0, frame)]
    size = -(-nrows // -(-nrows // size))
    return [(start, frame.rows(start, start + size)) for start in range(0, nrows, size)]
