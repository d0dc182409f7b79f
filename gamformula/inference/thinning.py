"""Any number of points, reduced to those that a panel can tell apart, with none left unseen.

The plane is cut into cells, and one real point stands for the others in its cell, with their
``count``. The cells' sides are powers of two, so a coarser grid always joins whole cells of a finer
one: blocks of rows can be thinned apart and then together.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices

MAX_MARKS = 5000  # up to this many points are left as they are
GROSS = 0.25  # a row of less robust weight than this may not stretch the vertical axis
_CELLS, _FINE_CELLS, _TAIL = 256, 2048, 500
_MOST_WAITING = 2**17


def cell_size(values: Array, cells: int) -> float:
    """Return the least power of two of which `cells` span the values."""
    return float(2.0 ** np.ceil(np.log2(np.ptp(values) / cells or 1.0)))


def is_thinned(points: pd.DataFrame) -> bool:
    """Tell whether a table stands for too many points to draw each."""
    return "count" in points and points["count"].sum() > MAX_MARKS


def thin_points(points: pd.DataFrame) -> pd.DataFrame:
    """Thin a table of ``x``, ``count``, and any ``y`` and robust ``weight``; extremes are kept."""
    if not is_thinned(points):
        return points
    points = points[np.isfinite(points.filter(["x", "y"])).all(axis=1)]
    # Gross outliers get a grid of their own, as the axis will not reach them.
    gross = np.asarray(points.get("weight", np.ones(len(points)))) < GROSS
    parts = [_thin(part) for part in (points[~gross], points[gross]) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else points


def thin_sorted(values: pd.DataFrame) -> pd.DataFrame:
    """Sort and thin a table of ``x`` and ``count``, keeping both tails whole.

    What stands for a cell is its greatest value, so the running count is each value's exact rank.
    """
    values = values[np.isfinite(values["x"])].sort_values("x", ignore_index=True)
    if not is_thinned(values) or len(values) <= 2 * _TAIL:
        return values
    x, ranks = values["x"].to_numpy(), values["count"].to_numpy().cumsum()
    kept = np.diff(np.floor(x / cell_size(x, _FINE_CELLS)), append=np.inf) > 0
    kept[:_TAIL] = kept[-_TAIL - 1 :] = True
    return pd.DataFrame({"x": x[kept], "count": np.diff(ranks[kept], prepend=0)})


def joined(
    thin: Callable[[pd.DataFrame], pd.DataFrame], first: pd.DataFrame, second: pd.DataFrame
) -> pd.DataFrame:
    """Join two tables for `thin_points` or `thin_sorted`, thinning them only once they are long."""
    both = pd.concat([first, second], ignore_index=True)
    return thin(both) if len(both) > _MOST_WAITING else both


def _thin(points: pd.DataFrame) -> pd.DataFrame:
    columns = [points[name].to_numpy() for name in ("x", "y") if name in points]
    cells: Indices = np.zeros(len(points), dtype=np.intp)
    count = _CELLS if len(columns) == 2 else _FINE_CELLS // 2
    for values in columns:
        own = np.floor(values / cell_size(values, count))
        cells = cells * (count + 2) + (own - own.min()).astype(np.intp)
    extremes = np.unique([[values.argmin(), values.argmax()] for values in columns])
    cells[extremes] = cells.max() + 1 + np.arange(len(extremes))
    counts, rows = np.bincount(cells, points["count"]), np.zeros(cells.max() + 1, dtype=np.intp)
    rows[cells] = np.arange(len(cells))
    return points.iloc[rows[counts > 0]].assign(count=counts[counts > 0].astype(np.int64))
