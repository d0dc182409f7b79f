"""A penalty matrix that the user gives in ``xt=``."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from gamformula.errors import FormulaError


def symmetric_matrix(where: str, value: object) -> tuple[sparse.csr_array, tuple[str, ...] | None]:
    """Read an array, sparse matrix, list of rows or data frame; also return any column names."""
    names = tuple(value) if isinstance(value, Mapping) else None
    rows = tuple(value.values()) if isinstance(value, Mapping) else value
    try:
        matrix = sparse.csr_array(rows if sparse.issparse(rows) else np.array(rows, dtype=float))
    except (TypeError, ValueError):
        raise FormulaError(f"{where} must be a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise FormulaError(f"{where} must be a square matrix, not one of shape {matrix.shape}.")
    if not np.isfinite(matrix.data).all() or not matrix.data.any():
        raise FormulaError(f"{where} must hold finite numbers that are not all zero.")
    if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise FormulaError(f"{where} must be symmetric.")
    return sparse.csr_array((matrix + matrix.T) / 2), names
