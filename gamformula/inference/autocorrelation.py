"""Residuals and draws that follow the order of the rows in their series."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import triangle
from gamformula.algebra.split_root import SplitRoot
from gamformula.fit.autocorrelation.process import AR1
from gamformula.inference.bands import normal_multiple

_MOST_LAGS = 30


def innovations(process: AR1, errors: Any) -> Any:
    """Take from each of a Series of errors, pandas' or Dask's, what the one before it predicts."""
    if isinstance(errors, pd.Series):
        values = _in_order(process, process.innovations, errors.to_numpy())
        return pd.Series(values, errors.index, name=errors.name)
    import dask
    import dask.dataframe

    parts = errors.to_delayed()
    sizes, lasts = zip(*dask.compute(*map(dask.delayed(_end), parts)), strict=True)
    befores = accumulate(lasts, lambda old, new: old if new is None else new, initial=0.0)
    places = zip(parts, accumulate(sizes, initial=0), befores, strict=False)
    task = dask.delayed(_part_innovations)
    shared = dask.delayed(process, traverse=False)
    divisions = errors.divisions if errors.known_divisions else None
    return dask.dataframe.from_delayed(
        [task(shared, *place) for place in places],
        meta=dask.dataframe.utils.make_meta(errors),
        divisions=divisions if len(parts) == errors.npartitions else None,
    )


def _end(part: pd.Series) -> tuple[int, float | None]:
    return len(part), part.iloc[-1] if len(part) else None


def _part_innovations(process: AR1, part: pd.Series, start: int, before: float) -> pd.Series:
    values = process.innovations(part.to_numpy(), start, before)
    return pd.Series(values, part.index, name=part.name)


def correlated(process: AR1, noise: Array, weights: Array | None) -> Array:
    """Give columns of independent errors, of variance 1 / weights, their correlation."""
    root = 1.0 if weights is None else np.sqrt(weights)[:, None]
    return _in_order(process, process.errors, noise * root) / root


def _in_order(process: AR1, function: Callable[[Array], Array], values: Array) -> Array:
    if (order := process.series.order) is None:
        return function(values)
    result = np.empty(values.shape)
    result[order] = function(values[order])
    return result


def mixture_root(parts: Sequence[tuple[float, Matrix, Array]]) -> Matrix:
    """Return a root of the mean square of a mixture, given each part's share, root and mean."""
    dense, scattered = [], []
    for share, root, mean in parts:
        is_split = isinstance(root, SplitRoot)
        dense.append(math.sqrt(share) * np.column_stack([root.dense if is_split else root, mean]))
        scattered += [math.sqrt(share) * root.scattered] if is_split else []
    if scattered:
        return SplitRoot(np.hstack(dense), sparse.hstack(scattered, format="csr"))
    return triangle(np.hstack(dense).T).T


def autocorrelations(process: AR1, errors: Array) -> pd.DataFrame:
    """Return the autocorrelation of errors in series order, ``raw`` and ``normalized``, by lag.

    Pairs lie within one series, and a lag counts its rows. ``limit`` is what 95% of the values stay
    within if the rows are independent.
    """
    series = np.cumsum(np.isinf(process.series.gaps_at(0, len(errors))))
    both = np.array([errors, process.innovations(errors)])
    with np.errstate(all="ignore"):  # an exact fit has no errors
        both /= np.sqrt(np.mean(both**2, axis=1, keepdims=True))
    longest, rows = np.bincount(series).max(), {}
    for lag in range(1, min(_MOST_LAGS, max(longest // 3, 1), longest - 1) + 1):
        paired = series[lag:] == series[:-lag]
        means = (both[:, lag:] * both[:, :-lag]) @ paired / paired.sum()
        rows[lag] = *means, normal_multiple(0.95) / math.sqrt(paired.sum())
    columns = ["raw", "normalized", "limit"]
    return pd.DataFrame([*rows.values()], pd.Index(list(rows), name="lag"), columns, dtype=float)
