"""The distinct values of covariates, and summaries of them.

Nothing here depends on the order of the rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.smooths.basis import Columns

_BLOCK_ROWS = 8192
_CELLS = 2**14
_PROBES = 2000


def distinct(x: Array) -> Array:
    """Return the distinct values in increasing order; 0.1 + 0.2 and 0.3 count as one."""
    ordered = np.sort(x)
    if len(ordered) < 2 or (new := np.diff(ordered) > _rounding(ordered)).all():
        return ordered
    values = ordered[np.concatenate(([True], new))]
    values[-1] = ordered[-1]  # both extremes stay, so that the values cover x
    return values


def positions_among(values: Array, x: Array) -> Indices:
    """Return where each x lies in `values`, which are what `distinct` gave for it."""
    return np.searchsorted(values[:-1] + np.diff(values) / 2, x)


def _rounding(ordered: Array) -> float:
    """The largest gap that is only rounding error, and too narrow for any spline to resolve."""
    low, high = float(ordered[0]), float(ordered[-1])
    return min(1e-13 * max(-low, high), 1e-9 * (high - low))


def quantile_knots(values: Array, count: int) -> Array:
    """Return `count` evenly spaced quantiles of sorted values, the ends included."""
    position = np.arange(count) * (len(values) - 1) / (count - 1)
    below = np.minimum(position.astype(np.intp), len(values) - 2)
    knots = values[below] + (position - below) * (values[below + 1] - values[below])
    knots[-1] = values[-1]
    return knots


def tally(columns: Columns, counts: np.ndarray | None = None) -> tuple[Array, np.ndarray]:
    """Return the distinct points, one a row in lexicographic order, and how often each occurs.

    With `counts`, each row occurs so many times.
    """
    if len(columns) == 1 and counts is None:
        points = np.sort(columns[0])[:, None]
    else:
        order = np.lexsort(columns[::-1])
        points, counts = np.column_stack(columns)[order], None if counts is None else counts[order]
    new = (points[1:] != points[:-1]).any(axis=1)
    if new.all():
        return points, np.broadcast_to(np.intp(1), len(points)) if counts is None else counts
    edges = np.flatnonzero(np.concatenate(([True], new, [True])))
    firsts = edges[:-1]
    return points[firsts], np.diff(edges) if counts is None else np.add.reduceat(counts, firsts)


def without_near_ties(points: Array) -> Array:
    """Join the rows from `tally` that differ only by rounding error."""
    axes = [(distinct(x), x) for x in points.T]
    if any(len(values) == len(x) for values, x in axes):
        return points
    return tally([values[positions_among(values, x)] for values, x in axes])[0]


def even_ranks(total: int) -> Indices:
    """Return the ranks of a few evenly spaced points, which show where all of them lie."""
    return np.arange(_PROBES) * (total - 1) // (_PROBES - 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid, whose cells' means stand for a great many points in averages of smooth functions."""

    edges: list[Array]

    @classmethod
    def around(cls, probes: Array, columns: Columns) -> Cells:
        """Cut each axis evenly, for the tails, and at the quantiles of `probes`, for the bulk."""
        cuts = round(_CELLS ** (1 / len(columns)) - 1)  # none if there are very many covariates
        even, quantiles = (np.linspace(0, 1, n + 2)[1:-1] for n in (cuts // 2, cuts - cuts // 2))
        ranks = (quantiles * len(probes)).astype(np.intp)
        pairs = zip(probes.T, columns, strict=True)
        return cls([np.union1d(np.sort(p)[ranks], x.min() + even * np.ptp(x)) for p, x in pairs])

    def sums(self, points: Array, counts: np.ndarray) -> Array:
        """Return each cell's number of rows, then its sum of each covariate, given a `tally`."""
        if len(self.edges) == 1:  # the points are sorted, so each cell is a run of them
            runs = np.diff(points[:, 0].searchsorted(self.edges[0]), prepend=0, append=len(points))
            cell = np.arange(len(runs)).repeat(runs)
        else:
            cell = np.zeros(len(points), dtype=np.intp)
            for edges, x in zip(self.edges, points.T, strict=True):
                cell = cell * (len(edges) + 1) + edges.searchsorted(x, side="right")
        size = math.prod(len(edges) + 1 for edges in self.edges)
        return np.array([np.bincount(cell, counts * x, size) for x in (1.0, *points.T)])

    @staticmethod
    def means(sums: Array) -> tuple[Array, Array]:
        """Return the mean point of each cell that has rows, and its number of rows."""
        filled = sums[:, sums[0] > 0]
        return (filled[1:] / filled[0]).T, filled[0]


def row_blocks(columns: Columns, rows: int = _BLOCK_ROWS) -> Iterator[list[np.ndarray]]:
    """Cut the columns into blocks, so that no basis is ever evaluated on all rows at once."""
    for start in range(0, len(columns[0]), rows):
        yield [column[start : start + rows] for column in columns]


def counted_blocks(columns: Columns, counts: np.ndarray | None) -> Iterator[tuple[Array, Columns]]:
    """Yield how many rows each point of a block stands for, and the block."""
    counts = np.ones(len(columns[0])) if counts is None else counts
    return ((each, block) for each, *block in row_blocks([counts, *columns]))


def all_whole(x: Array) -> bool:
    """Tell whether every value is a whole number."""
    return all((block == np.rint(block)).all() for (block,) in row_blocks([x]))
