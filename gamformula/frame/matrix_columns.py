"""Columns whose cells are lists of one length, which are the rows of a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gamformula.errors import DataError

_LISTS = (list, tuple, np.ndarray)


def is_matrix(series: pd.Series) -> bool:
    """Tell whether a column's first cell that is not missing is a list."""
    if series.dtype != object:
        return False
    return _is_list(next((cell for cell in series.to_numpy() if not _is_missing(cell)), None))


def flattened(name: str, series: pd.Series) -> tuple[pd.Series, int]:
    """Return the elements row by row, and the number in each. A missing cell is a missing row."""
    cells = series.to_numpy()
    present = np.array([not _is_missing(cell) for cell in cells])
    first = int(present.argmax())
    width = len(cells[first])
    for row in np.flatnonzero(present):
        if not _is_list(cells[row]) or len(cells[row]) != width or not width:
            found = f"{len(cells[row])} values" if _is_list(cells[row]) else f"{cells[row]!r:.40}"
            one, other = series.index[[first, row]].tolist()
            raise DataError(
                f"Column {name!r} has {width} values at index {one!r} but {found} at index "
                f"{other!r}. A matrix needs the same number, one or more, in every row."
            )
    elements = _stacked(name, cells[present].tolist(), width)
    if not present.all():
        kind = float if elements.dtype.kind in "biuf" else object
        filled = np.full((len(cells), width), np.nan, dtype=kind)
        filled[present], elements = elements, filled
    return pd.Series(elements.ravel(), copy=False), width


def _stacked(name: str, rows: list[Any], width: int) -> np.ndarray:
    try:
        elements = np.array(rows)
    except (TypeError, ValueError, OverflowError):
        elements = np.empty(0)
    if elements.shape != (len(rows), width):
        raise DataError(f"Column {name!r} holds lists within lists. A matrix has one list a row.")
    # NumPy turns the numbers and NaN among strings into text.
    return np.array(rows, dtype=object) if elements.dtype.kind in "US" else elements


def _is_list(cell: object) -> bool:
    return isinstance(cell, _LISTS) and getattr(cell, "ndim", 1) > 0


def _is_missing(cell: Any) -> bool:
    return not isinstance(cell, _LISTS) and pd.isna(cell) is True
