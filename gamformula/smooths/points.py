"""The distinct values of covariates, and evenly spread choices among them.

Nothing here depends on the order of the rows.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.smooths.basis import Columns

_BLOCK_ROWS = 8192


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


def without_near_ties(points: Array, counts: np.ndarray) -> tuple[Array, np.ndarray]:
    """Join the rows from `tally` that differ only by rounding error."""
    axes = [(distinct(x), x) for x in points.T]
    if any(len(values) == len(x) for values, x in axes):
        return points, counts
    return tally([values[positions_among(values, x)] for values, x in axes], counts)


def spread_subset(points: Array, count: int) -> Indices:
    """Choose `count` of the rows that `tally` gave, spread as the points themselves are."""
    total, dimension = points.shape
    if dimension == 1:
        # The middle of each run of neighbours. Like a typical random subset, and unlike one that
        # starts at the extremes, this spends no basis function on a few outlying values.
        return (2 * np.arange(count) + 1) * total // (2 * count)
    # Cut the points into slabs of equal count along each axis in turn, then take one point from
    # each run of neighbours. The golden ratio keeps the choice from lining up with a grid.
    slabs = round(count ** (1 / dimension))
    order = np.arange(total)
    for axis in range(1, dimension):
        cell = np.arange(total) * slabs**axis // total
        order = order[np.lexsort((points[order, axis], cell))]
    edges = np.arange(count + 1) * total // count
    within = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return np.sort(order[edges[:-1] + (within * np.diff(edges)).astype(np.intp)])


def row_blocks(columns: Columns, rows: int = _BLOCK_ROWS) -> Iterator[list[np.ndarray]]:
    """Cut the columns into blocks, so that no basis is ever evaluated on all rows at once."""
    for start in range(0, len(columns[0]), rows):
        yield [column[start : start + rows] for column in columns]


def all_whole(x: Array) -> bool:
    """Tell whether every value is a whole number."""
    return all((block == np.rint(block)).all() for (block,) in row_blocks([x]))
