"""mgcv's summation convention: with matrices X and L, row i of s(X, by=L) is Σ_j L_ij f(X_ij).

A vector beside a matrix has one value for its whole row. Vectors alone give f at single points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.errors import DataError
from gamformula.smooths.basis import Columns

_CELLS = 2**19  # of the basis at once, whatever the rows and columns of the covariates


def common_width(label: str, arguments: Mapping[str, np.ndarray]) -> int:
    """Return the number of columns of a term's matrices, or 0 if it has none."""
    widths = {name: values.shape[1] for name, values in arguments.items() if values.ndim == 2}
    if len(set(widths.values())) > 1:
        listed = " and ".join(f"{name} has {width}" for name, width in widths.items())
        raise DataError(
            f"{label}: its matrices need the same number of columns, but {listed}. Each column of "
            "one goes with the same column of the others."
        )
    return max(widths.values(), default=0)


def elements(arguments: Columns, width: int) -> list[np.ndarray]:
    """Return the points at which the smooth is evaluated, some perhaps several times."""
    if not width:
        return list(arguments)
    matrices = [_widened(values, width) for values in arguments]
    return [matrix[: 1 if _rows_are_alike(matrices) else None].ravel() for matrix in matrices]


def distinct_points(columns: Columns) -> list[np.ndarray]:
    """Return each distinct point once, keeping the integer codes of factors as they are."""
    if len(columns) == 1:
        return [np.unique(columns[0])]
    order = np.lexsort(columns[::-1])
    ordered = [column[order] for column in columns]
    new = np.append(True, np.any([column[1:] != column[:-1] for column in ordered], axis=0))
    return [column[new] for column in ordered]


def summed(
    evaluate: Callable[[Columns], Matrix], size: int, arguments: Columns, by: np.ndarray | None
) -> Matrix:
    """Add up each row's weighted values of `size` functions, a few rows at a time."""
    weights = np.ones(len(arguments[0])) if by is None else by
    width = max(values.shape[1] for values in (*arguments, weights) if values.ndim == 2)
    weights, *matrices = (_widened(values, width) for values in (weights, *arguments))
    if _rows_are_alike(matrices):  # as in signal regression, where one evaluation serves them all
        values = evaluate([matrix[0] for matrix in matrices])
        return (sparse.csr_array(weights * 1.0) if sparse.issparse(values) else weights) @ values
    parts = [
        _adding(weights[rows]) @ evaluate([matrix[rows].ravel() for matrix in matrices])
        for rows in _runs(len(weights), _CELLS // (width * size) + 1)
    ]
    return (
        sparse.vstack(parts, format="csr") if sparse.issparse(parts[0]) else np.concatenate(parts)
    )


def row_totals(by: np.ndarray) -> Array:
    """Return what multiplies a constant function in each row."""
    if by.ndim == 1:
        return by
    totals = by.sum(axis=1)
    return np.where(np.abs(totals) > 1e-13 * np.abs(by).sum(axis=1), totals, 0.0)


def _widened(values: np.ndarray, width: int) -> np.ndarray:
    return values if values.ndim == 2 else np.broadcast_to(values[:, None], (len(values), width))


def _rows_are_alike(matrices: Sequence[np.ndarray]) -> bool:
    # The last row nearly always settles it.
    return all(len(m) and (m[-1] == m[0]).all() and (m == m[0]).all() for m in matrices)


def _runs(nrows: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, max(nrows, 1), step))


def _adding(weights: np.ndarray) -> Matrix:
    """Return the matrix that takes values at the elements to each row's weighted sum."""
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    data = weights.ravel().astype(float)
    return sparse.csr_array((data, np.arange(weights.size), starts), (len(weights), weights.size))
