"""Products of symmetric matrices with a change of variables, whether dense or arrow-shaped.

For arrows only the entries on the pattern are kept, which is all that a trace against another
arrow reads.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.arrow import Arrow, BlockTriangular


def congruence(matrix: Matrix | None, basis: Matrix) -> Matrix:
    """Return B'AB for symmetric A, or B'B."""
    if isinstance(basis, BlockTriangular):
        return basis.congruence(matrix)
    return basis.T @ basis if matrix is None else (matrix @ basis).T @ basis


def spread(basis: Matrix, middle: Matrix | None = None) -> Matrix:
    """Return B M B' for symmetric M, or B B'."""
    if isinstance(basis, BlockTriangular):
        return basis.spread(middle)
    return congruence(middle, basis.T)


def row_quadratic(basis: Matrix, middle: Matrix) -> Array:
    """Return the diagonal of B M B'."""
    if isinstance(basis, BlockTriangular):
        return basis.row_quadratic(middle)
    return np.einsum("ij,ij->i", basis @ middle, basis)


def symmetric_product(left: Matrix, right: Matrix) -> Matrix:
    """Return (AB + BA) / 2 for symmetric A and B."""
    if isinstance(left, Arrow):
        return left.symmetric_product(right)
    product = left @ right
    return (product + product.T) / 2


def plus_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """Return a symmetric matrix with `values` added to its diagonal."""
    return matrix.plus_diagonal(values) if isinstance(matrix, Arrow) else matrix + np.diag(values)


def inner_products(left: Iterable[Matrix], right: Iterable[Matrix]) -> Array:
    """Return tr(A B) for each A of one list of symmetric matrices and each B of another."""
    rows = _entries(left)
    return rows @ (rows if right is left else _entries(right)).T


def _entries(matrices: Iterable[Matrix]) -> Array:
    return np.array([m.entries() if isinstance(m, Arrow) else m.ravel() for m in matrices])
