"""The sources whose rows stay in a Dask frame, and the fitter's passes over them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from operator import methodcaller
from typing import Any, TypeAlias, TypeVar

import pandas as pd
from dask.dataframe.utils import make_meta

from gamformula._core.arrays import Array
from gamformula._core.threads import block_threads
from gamformula.design.blocks import Block
from gamformula.design.layout import Layout
from gamformula.design.smooth_columns import SmoothColumns, learn_smooths
from gamformula.errors import Caution, DataError, held_warnings, warn
from gamformula.formula import SmoothCall
from gamformula.frame import Frame
from gamformula.frame.matrix_columns import is_matrix
from gamformula.sources.memory import block_builders, reduce_blocks, row_results
from gamformula.sources.partitioned.knots import Summaries
from gamformula.sources.partitioned.tasks import Partitions
from gamformula.sources.rows import MemoryRows, Rows, add
from gamformula.sources.source import (
    BlockMaker,
    Names,
    RandomRowFunction,
    RowFunction,
    Source,
    Tick,
    WarnOnce,
    seeded,
)

T = TypeVar("T")
Prepare: TypeAlias = Callable[[Any], Frame]
# Is given the number of a partition, the position of some rows in it, and those rows.
_PlacedFunction: TypeAlias = Callable[[int, int, Frame], Array]


@dataclass(frozen=True, eq=False)
class LazySource(Source):
    """Rows of a Dask frame, each partition of which `prepare` turns into a `Frame`."""

    frame: Frame
    data: Any
    table: Any  # only the columns in use
    prepare: Prepare

    @classmethod
    def of(cls, data: Any, prepare: Prepare, columns: Collection[str] | None) -> LazySource:
        """Open new data. What their columns alone reveal is raised or warned of at once."""
        table = data[[key for key in data.columns if columns is None or str(key) in columns]]
        with held_warnings() as held:
            source = cls(prepare(make_meta(table)), data, table, prepare)
        source.warn_once(held)
        return source

    @property
    def in_memory(self) -> bool:
        return False

    def changed(self, change: Callable[[Frame], Frame]) -> Source:
        prepare = partial(_then, self.prepare, change)
        return replace(self, frame=change(self.frame), prepare=prepare)

    def rows(self, maker: BlockMaker, cache_bytes: int, threads: int | None, tick: Tick) -> Rows:
        raise DataError("New data have no response, so no model can be fitted to them.")

    def per_row(self, function: RowFunction, names: Names, layout: Layout) -> Any:
        return self._mapped(partial(_unseeded, function), names, layout, self.table, None)

    def random_per_row(
        self, function: RandomRowFunction, names: Names, layout: Layout, seed: int
    ) -> Any:
        placed = partial(seeded, function, seed)
        # Dask renumbers the partitions of a slice, and merges files of which it reads few columns.
        # A running count is the same in every computation, if the partitions themselves are.
        for table in (self.table, self.data):
            ones = table.map_partitions(_one, meta=(None, int))
            if ones.optimize().npartitions == table.npartitions:
                return self._mapped(placed, names, layout, table, ones.cumsum())
        return self._mapped(placed, names, layout, self.table, None)

    def _mapped(
        self, function: _PlacedFunction, names: Names, layout: Layout, table: Any, numbers: Any
    ) -> Any:
        given = frozenset(self.warn_once.given)
        compute = partial(_partition_results, self.prepare, function, names, layout, given)
        empty = replace(self.frame.rows(0, 0), index=make_meta(table).index)
        meta = row_results(empty, partial(function, 0), names, layout, 1)
        options = {"meta": meta, "enforce_metadata": False, "align_dataframes": False}
        return table.map_partitions(compute, numbers, **options)


@dataclass(frozen=True, eq=False)
class PartitionedSource(LazySource):
    """The training rows: the `partitions` that have complete rows, and their `counts` of them."""

    partitions: Partitions
    counts: tuple[int, ...]

    @cached_property
    def warn_once(self) -> WarnOnce:
        return self.partitions.warn

    def learn_smooths(
        self, calls: Sequence[SmoothCall], knots: Mapping[str, Array]
    ) -> list[SmoothColumns]:
        is_whole = self.frame.nrows == sum(self.counts)
        summaries = None if is_whole else Summaries(self._frames())
        return learn_smooths(calls, self.frame.columns, knots, summaries)

    def rows(self, maker: BlockMaker, cache_bytes: int, threads: int | None, tick: Tick) -> Rows:
        starts = [0, *accumulate(self.counts)]
        frames = replace(self._frames(), threads=threads)
        rows = frames.map(partial(_partition_rows, maker), starts[:-1])
        n_kept = sum(stop * maker.row_bytes <= cache_bytes for stop in starts[1:])
        kept = rows.select(range(n_kept)).map(_built).persisted()
        return PartitionedRows(kept.followed_by(rows.select(range(n_kept, len(rows)))), tick)

    def reduce_frames(
        self, function: Callable[[int, Frame], T], combine: Callable[[T, T], T], layout: Layout
    ) -> T:
        each, starts = partial(reduce_blocks, function, combine, layout), accumulate(self.counts)
        return self._frames().map(each, [0, *starts][:-1]).reduce(lambda part: part, combine)

    def _frames(self) -> Partitions:
        return self.partitions.map(self.prepare)


@dataclass(frozen=True, eq=False)
class PartitionedRows(Rows):
    """Blocks on the workers: each of the `partitions` is a `Rows` of its own."""

    partitions: Partitions
    tick: Tick

    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T] = add) -> T:
        return self.partitions.reduce(methodcaller("reduce", function, combine), combine, self.tick)

    def transformed(self, change: Callable[[Block], Block]) -> Rows:
        return replace(self, partitions=self.partitions.map(methodcaller("transformed", change)))


def _then(prepare: Prepare, change: Callable[[Frame], Frame], table: Any) -> Frame:
    return change(prepare(table))


def _partition_rows(maker: BlockMaker, start: int, frame: Frame) -> Rows:
    maker.check(frame)
    return MemoryRows(block_builders(frame, maker, start), 0)


def _built(rows: Rows) -> Rows:
    """Build every block's matrix, to be kept on a worker."""
    blocks = rows.reduce(lambda block: [replace(block, _matrix=block.matrix)])
    return _BuiltRows([partial(replace, block) for block in blocks], 0)


class _BuiltRows(MemoryRows):
    def __sizeof__(self) -> int:  # by which a worker decides what to spill to disk
        return self.reduce(lambda b: b.matrix.dense.nbytes + (4 + len(b.columns)) * b.y.nbytes)


def _one(table: pd.DataFrame) -> pd.Series:
    return pd.Series([1])


def _unseeded(function: RowFunction, partition: int, start: int, frame: Frame) -> Array:
    return function(frame)


def _partition_results(
    prepare: Prepare,
    function: _PlacedFunction,
    names: Names,
    layout: Layout,
    given: Collection[Caution],
    table: pd.DataFrame,
    counted: pd.Series | None,
    partition_info: Mapping[str, Any],
) -> Any:
    if counted is None:  # the first rows tell apart partitions that are computed one by one
        head = table.iloc[:8, [not is_matrix(column) for _, column in table.iloc[:8].items()]]
        number = partition_info["number"] + sum(pd.util.hash_pandas_object(head).tolist())
    else:
        number = int(counted.iloc[0]) - 1
    placed = partial(function, number)
    with held_warnings() as held, block_threads(0):
        result = row_results(prepare(table), placed, names, layout, 1)
    for caution in dict.fromkeys(held):
        if caution not in given:
            _tell_client(*caution)
    return result


def _tell_client(message: str, category: Any) -> None:
    """Give a warning from a lazy result, which no call of ours is waiting for."""
    try:
        from distributed import get_worker
        from distributed import warn as warn_clients

        get_worker()
    except (ImportError, ValueError):  # this is the client's own process
        warn(message, category)
    else:
        warn_clients(message, category)
