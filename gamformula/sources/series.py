"""Which rows follow each other in time, and how closely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.errors import DataError, warn
from gamformula.formula.evaluate import NAMED_CONSTANTS, Scope
from gamformula.formula.mixed import Correlation
from gamformula.formula.syntax import Expression, names_in
from gamformula.formula.values import Value, as_coded
from gamformula.frame import Frame, as_table
from gamformula.frame.reading import read_column, read_labels
from gamformula.frame.tables import find_columns, row_values
from gamformula.sources.memory import MemorySource
from gamformula.sources.source import Source


@dataclass(frozen=True, eq=False)
class Series:
    """The fitted rows as time series, laid end to end.

    In that order a row comes `step` after the one before it, except at the positions `breaks`,
    where it comes `gaps` after. An infinite gap begins a series.
    """

    breaks: Indices
    gaps: Array
    order: Indices | None = None  # of the rows, if it is not the data's
    step: float = 1.0
    is_signed: bool = True  # whether a negative correlation has a meaning of its own

    @property
    def count(self) -> int:
        """The number of series."""
        return int(np.isinf(self.gaps).sum())

    def gaps_at(self, start: int, nrows: int) -> Array:
        """Return the time since the row before, for a run of rows."""
        gaps = np.full(nrows, self.step)
        own = slice(*np.searchsorted(self.breaks, [start, start + nrows]))
        gaps[self.breaks[own] - start] = self.gaps[own]
        return gaps

    def arranged(self, source: Source) -> Source:
        """Return the rows in the order of the series."""
        return source if self.order is None else MemorySource(source.frame.take(self.order))

    def without_rows(self) -> Series:
        """Forget all that concerns single rows."""
        return replace(self, breaks=self.breaks[:0], gaps=self.gaps[:0], order=None)


def leading_rows(source: Source, series: Series) -> Frame:
    """Return the rows in series order: all of them, or of a Dask frame the first few thousand."""
    if source.in_memory:
        return series.arranged(source).frame
    from gamformula.sources.partitioned.series import first_rows

    return first_rows(source)


class Starts(NamedTuple):
    """Of some consecutive rows: how many are fitted, and how many of those precede each event."""

    nrows: int
    starts: Indices
    holes: Indices  # rows that were dropped, other than at a start

    @classmethod
    def of(cls, flags: Mask, kept: Mask | None) -> Starts:
        """A series whose first row was dropped begins at its first row that is kept."""
        kept = np.ones(len(flags), dtype=bool) if kept is None else kept
        before: Indices = np.cumsum(kept) - kept
        return cls(int(kept.sum()), before[flags], np.unique(before[~kept & ~flags]))


def series_by_starts(data: Any, source: Source, ar_start: Any) -> Series:
    """Take the rows in their own order, with a new series wherever `ar_start` is true."""
    if not source.in_memory:
        from gamformula.sources.partitioned.series import partition_starts

        return _joined(partition_starts(source, ar_start))
    return _joined([Starts.of(start_flags(data, ar_start), source.frame.kept)])


def start_flags(data: Any, ar_start: Any) -> Mask:
    """Read `ar_start`: a column's name, a value for each row, or None."""
    table = as_table(data)
    if ar_start is None:
        return np.zeros(len(table.index), dtype=bool)
    if isinstance(ar_start, str):
        column = find_columns(table, [ar_start])[ar_start]
    else:
        column = row_values("ar_start", ar_start, table.index)
    value = read_column("ar_start", column)[1]
    wrong = np.full(len(column), True) if value.is_coded else ~np.isin(value.data, (0, 1))
    if wrong.any():
        raise DataError(
            f"ar_start must be True at the first row of each series and False elsewhere, but it "
            f"holds {column[wrong].tolist()[0]!r}. From a column that names the series, make it "
            "with data['id'] != data['id'].shift()."
        )
    return value.data == 1


def _joined(parts: Sequence[Starts]) -> Series:
    firsts = np.cumsum([0, *(part.nrows for part in parts)])
    placed = list(zip(firsts, parts, strict=False))
    starts = np.unique(np.concatenate([[0], *(first + part.starts for first, part in placed)]))
    holes = np.concatenate([first + part.holes for first, part in placed])
    _warn_of_holes(len(np.setdiff1d(holes, [*starts, firsts[-1]])))
    starts = starts[starts < firsts[-1]]
    return Series(starts, np.full(len(starts), np.inf))


def _warn_of_holes(count: int) -> None:
    if count:
        warn(
            f"Rows with a missing value leave {count:,} gap{'s' * (count > 1)} within a series. As "
            "in mgcv, the rows on either side are taken to be neighbours. To allow for the time "
            "between them, use gamm(correlation='corAR1(form=~time|series)')."
        )


def series_by_time(data: Any, source: Source, correlation: Correlation) -> Series:
    """Sort the rows by group and time. Without a time, each group's rows are in their order."""
    frame, table = source.frame, as_table(data)
    kept = slice(None) if frame.kept is None else frame.kept
    codes = [as_coded(_evaluated(node, table, True)).data for node in correlation.groups]
    for node, each in zip(correlation.groups, codes, strict=True):
        _require_present(each[kept] >= 0, node, frame)
    groups = np.zeros(len(table.index), dtype=np.intp)
    for each in codes:
        groups = pd.factorize(groups * (each.max() + 2) + each + 1)[0]
    if correlation.time is None:
        times = pd.Series(groups).groupby(groups).cumcount().to_numpy(dtype=float)[kept]
    else:
        times = _times(correlation, table, frame)
    order = np.lexsort((times, groups[kept]))
    gaps = np.diff(times[order], prepend=-np.inf)
    gaps[np.flatnonzero(np.diff(groups[kept][order])) + 1] = np.inf
    if correlation.time is None:
        _warn_of_holes(int(np.sum(np.isfinite(gaps) & (gaps > 1))))
        gaps[np.isfinite(gaps)] = 1
    _require_distinct(gaps, order, correlation, frame)
    return _compressed(gaps if correlation.is_continuous else gaps.round(), order, correlation)


def _compressed(gaps: Array, order: Indices, correlation: Correlation) -> Series:
    within = gaps[np.isfinite(gaps)]
    step = float(np.quantile(within, 0.5, method="lower")) if len(within) else 1.0
    breaks = np.flatnonzero(gaps != step)
    is_signed = not correlation.is_continuous and bool(np.any(within % 2))
    is_sorted = bool(np.all(np.diff(order) > 0))
    return Series(breaks, gaps[breaks], None if is_sorted else order, step, is_signed)


def _evaluated(node: Expression, table: Any, is_label: bool) -> Value:
    present = set(map(str, table.columns))
    names = [name for name in names_in(node) if name in present or name not in NAMED_CONSTANTS]
    read = read_labels if is_label else read_column
    value = Scope({k: read(k, x)[1] for k, x in find_columns(table, names).items()}).evaluate(node)
    if not value.per_row or value.data.ndim != 1:
        raise DataError(f"In correlation=, {node.label} must have one value for each row.")
    return value


def _times(correlation: Correlation, table: Any, frame: Frame) -> Array:
    node = correlation.time
    assert node is not None
    value = _evaluated(node, table, False)
    if value.is_coded:
        raise DataError(
            f"In {correlation.name}, the time {node.label} must be numbers or dates, not labels. "
            f"If it names the series, write form=~1|{node.label}."
        )
    times = value.data if frame.kept is None else value.data[frame.kept]
    _require_present(np.isfinite(times), node, frame)
    since = times - times.min()
    if not correlation.is_continuous and (odd := np.abs(since - since.round()) > 1e-8).any():
        raise DataError(
            f"corAR1 needs times that are whole steps apart (days, for dates), but two values of "
            f"{node.label} differ by {since[odd][0]:g}. Use corCAR1, which takes any times."
        )
    return times


def _require_present(present: Mask, node: Expression, frame: Frame) -> None:
    if not present.all():
        raise DataError(
            f"In correlation=, {node.label} is missing or infinite in {np.sum(~present):,} rows, "
            f"the first at index {frame.index[~present].tolist()[0]!r}. Drop those rows."
        )


def _require_distinct(gaps: Array, order: Indices, correlation: Correlation, frame: Frame) -> None:
    repeats = np.flatnonzero(gaps <= (0 if correlation.is_continuous else 0.5))
    if len(repeats) and correlation.time is not None:
        first, second = frame.index[order[[repeats[0] - 1, repeats[0]]]].tolist()
        time, groups = correlation.time.label, [node.label for node in correlation.groups]
        raise DataError(
            f"The time {time} is repeated within a series, {len(repeats):,} times: first in the "
            f"rows at index {first!r} and {second!r}. Name what tells the series apart, as in "
            f"form=~{time}|{'/'.join([*groups, 'id'])}, or average the rows of one time."
        )
