"""Order statistics of data on the workers, by a sample sort of their distinct points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.smooths.basis import Columns
from gamformula.smooths.points import tally
from gamformula.smooths.subset import differs_from_previous
from gamformula.sources.partitioned.tasks import Partitions

# Distinct points, one a row in lexicographic order, and how often each occurs.
Tally: TypeAlias = tuple[Array, np.ndarray]

_BUCKET_NUMBERS = 2**22  # about how many one task sorts
_PROBES = 256  # points of each partition by which the buckets are balanced


def compact_tally(columns: Columns, counts: np.ndarray | None = None) -> Tally:
    """Tally some points, with counts in the smallest type that holds them."""
    points, counts = tally(columns, counts)
    return points, counts.astype(np.min_scalar_type(counts.max(initial=1)))


@dataclass(frozen=True, eq=False)
class Ranking:
    """The distinct points of all the partitions, held in order in buckets on the workers."""

    buckets: Partitions
    starts: Indices  # the number of distinct points before each bucket, and in all
    row_starts: Indices  # the same for rows

    @classmethod
    def of(cls, tallies: Partitions) -> Ranking:
        """Merge the partitions' tallies."""
        tallies = tallies.persisted()
        edges = _bucket_edges(tallies.gather(_probe))
        cuts = [partial(_between, low, high) for low, high in pairwise([None, *edges, None])]
        return cls._counted(tallies.regrouped(cuts, _merged).persisted())

    @classmethod
    def _counted(cls, buckets: Partitions) -> Ranking:
        starts, row_starts = np.cumsum([(0, 0), *buckets.gather(_sizes)], axis=0).T
        return cls(buckets, starts, row_starts)

    def __len__(self) -> int:
        return int(self.starts[-1])

    def unique(self, key: Callable[[Array], Array]) -> Ranking:
        """Keep the first of each run of points with equal keys, and the count of that one alone."""
        previous = [None, *self.at(self.starts[1:-1] - 1)[0]]
        return self._counted(self.buckets.map(partial(_first_of_runs, key), previous))

    def at(self, ranks: Indices) -> tuple[Array, Array, Array]:
        """Return the points of these ranks, their counts, and the number of rows below each."""
        found = self._look_up(_at_ranks, ranks, self.starts)
        return found[:, :-2], found[:, -2], found[:, -1]

    def quantiles(self, shares: Array) -> Array:
        """Return quantiles of the rows of a single variable, as `numpy.quantile` does."""
        place = shares * (self.row_starts[-1] - 1)
        positions = np.concatenate([np.floor(place), np.ceil(place)]).astype(np.intp)
        low, high = self._look_up(_at_rows, positions, self.row_starts).reshape(2, -1)
        return np.where(low == high, low, low + place % 1 * (high - low))

    def _look_up(self, read: Callable[..., Array], wanted: Indices, starts: Indices) -> Array:
        distinct, places = np.unique(wanted, return_inverse=True)
        shares = np.split(distinct, np.searchsorted(distinct, starts[1:-1]))
        local = [share - start for share, start in zip(shares, starts, strict=False)]
        found = self.buckets.map(read, local, self.row_starts[:-1]).gather(np.asarray)
        return np.concatenate(found)[places]


def _probe(part: Tally) -> tuple[Array, int]:
    """Return a few of the points, and how many points each stands for."""
    stride = len(part[0]) // _PROBES + 1
    return part[0][stride // 2 :: stride].copy(), stride


def _bucket_edges(probes: list[tuple[Array, int]]) -> Array:
    points = np.concatenate([points for points, _ in probes])
    strides = np.concatenate([np.full(len(points), stride) for points, stride in probes])
    points, strides = tally([*points.T], strides)
    reached = np.cumsum(strides) * points.shape[1] // _BUCKET_NUMBERS
    return points[np.flatnonzero(np.diff(reached)) + 1]


def _between(low: Array | None, high: Array | None, part: Tally) -> Tally:
    points, counts = part
    record = np.dtype([("", float)] * points.shape[1])  # records compare lexicographically
    records = np.ascontiguousarray(points).view(record).ravel()
    start, stop = (
        None if edge is None else records.searchsorted(np.array(tuple(edge), record))
        for edge in (low, high)
    )
    return points[start:stop].copy(), counts[start:stop].copy()


def _merged(*parts: Tally) -> Tally:
    points, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
    return compact_tally([*points.T], counts.astype(np.intp) if (counts > 1).any() else None)


def _first_of_runs(key: Callable[[Array], Array], previous: Array | None, bucket: Tally) -> Tally:
    points, counts = bucket
    keys = key(points)
    first = differs_from_previous([*keys.T])
    if previous is not None:
        first[0] = (keys[0] != key(previous[None])).any()
    return bucket if first.all() else (points[first], counts[first])


def _sizes(bucket: Tally) -> tuple[int, int]:
    return len(bucket[0]), int(bucket[1].sum())


def _at_ranks(ranks: Indices, rows_before: int, bucket: Tally) -> Array:
    points, counts = bucket
    below = rows_before + np.cumsum(counts, dtype=np.intp)[ranks] - counts[ranks]
    return np.column_stack([points[ranks], counts[ranks], below])


def _at_rows(positions: Indices, rows_before: int, bucket: Tally) -> Array:
    points, counts = bucket
    return points[np.cumsum(counts, dtype=np.intp).searchsorted(positions, side="right"), 0]
