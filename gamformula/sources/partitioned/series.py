"""Where the time series of a Dask frame begin."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dask.dataframe.utils import make_meta

from gamformula.frame import Frame
from gamformula.frame.tables import find_columns
from gamformula.sources.partitioned.learn import column_arguments
from gamformula.sources.partitioned.source import PartitionedSource, Prepare
from gamformula.sources.partitioned.tasks import Partitions
from gamformula.sources.series import Starts, start_flags
from gamformula.sources.source import Source

_FIRST_ROWS = 20_000


def partition_starts(source: Source, ar_start: Any) -> list[Starts]:
    """Read every partition, since one that has no complete row may still begin a series."""
    assert isinstance(source, PartitionedSource)
    named = find_columns(make_meta(source.data), column_arguments(ar_start=ar_start).values())
    columns = dict.fromkeys([*source.table.columns, *(each.name for each in named.values())])
    partitions = Partitions.of(source.data[list(columns)])
    partitions.warn.given.update(source.warn_once.given)
    return partitions.gather(partial(_starts, source.prepare, ar_start))


def first_rows(source: Source) -> Frame:
    """Return the fitted rows among the first of the frame, from as few partitions as hold them."""
    assert isinstance(source, PartitionedSource)
    count = 1 + np.searchsorted(np.cumsum(source.counts)[:-1], _FIRST_ROWS)
    parts = source.partitions.select(range(count)).gather(lambda table: table)
    return source.prepare(pd.concat(parts)).rows(0, _FIRST_ROWS)


def _starts(prepare: Prepare, ar_start: str | None, table: pd.DataFrame) -> Starts:
    if not len(table):  # its columns may have any type
        return Starts.of(start_flags(table, None), None)
    return Starts.of(start_flags(table, ar_start), prepare(table).kept)
