"""Matrices in the shape of an arrow: a dense border beside many small diagonal blocks.

The variables are a few *shared* ones and, for each of L levels, up to b *local* ones that no other
level touches. Time and memory are linear in L.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Mask, Matrix
from gamformula.algebra.linalg import inverse_root

# Where sparse products with a border overtake BLAS.
_WIDE_BORDER, _SPARSE_SHARE = 100, 0.1


@dataclass(frozen=True, eq=False)
class Pattern:
    """Which entries of a vector are shared, and which belong to each level."""

    shared: Indices
    slots: Indices  # L by b positions; -1 where a level has no such variable

    @cached_property
    def filled(self) -> Mask:
        """Which slots hold a variable."""
        return self.slots >= 0

    @cached_property
    def size(self) -> int:
        """The number of variables."""
        return len(self.shared) + int(self.filled.sum())

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """Each variable's level, which is -1 if it is shared, and its slot or shared position."""
        levels, slots = np.indices(self.slots.shape)
        shared = np.arange(len(self.shared))
        return self.join(np.full(len(shared), -1), levels), self.join(shared, slots)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shared entries or rows, and the local ones with zeros in empty slots."""
        source = values if len(values) else np.zeros((1, *values.shape[1:]), dtype=values.dtype)
        local = source[self.slots]
        if self.size < len(self.shared) + self.slots.size:
            local[~self.filled] = 0
        return values[self.shared], local

    def join(self, shared: Any, local: Any) -> Any:
        """Undo `split`."""
        values = np.empty((self.size + 1, *shared.shape[1:]), dtype=shared.dtype)
        values[self.slots], values[self.shared] = local, shared
        return values[:-1]


@dataclass(frozen=True, eq=False)
class Arrow:
    """A symmetric matrix [[corner, border'], [border, diag(blocks)]], or those entries of one."""

    pattern: Pattern
    corner: Array  # d by d
    border: Array  # L by b by d
    blocks: Array  # L by b by b

    __array_ufunc__ = None  # so that NumPy leaves ``array @ self`` to this class

    def __add__(self, other: Arrow | float) -> Arrow:
        """Add a matrix of the same pattern, or the number zero."""
        if not isinstance(other, Arrow):
            return self
        parts = zip(self.parts, other.parts, strict=True)
        return Arrow(self.pattern, *(left + right for left, right in parts))

    __radd__ = __add__

    def __rmul__(self, factor: float) -> Arrow:
        return Arrow(self.pattern, *(factor * part for part in self.parts))

    def __matmul__(self, other: Array) -> Array:
        shared, local = self.pattern.split(other.reshape(len(other), -1))
        top = self.corner @ shared + flat(self.border).T @ flat(local)
        bottom = times(self.border, shared) + times(self.blocks, local)
        return self.pattern.join(top, bottom).reshape(other.shape)

    def __rmatmul__(self, other: Array) -> Array:
        return (self @ other.T).T

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        """Return the dense submatrix of two slices, or of the indices that ``numpy.ix_`` gives."""
        (row_level, row), (column_level, column) = (
            [each[index].ravel() for each in self.pattern.places] for index in key
        )
        result = np.zeros((len(row), len(column)))
        left, right = np.flatnonzero(row_level < 0), np.flatnonzero(column_level < 0)
        low, far = np.flatnonzero(row_level >= 0), np.flatnonzero(column_level >= 0)
        result[np.ix_(left, right)] = self.corner[np.ix_(row[left], column[right])]
        result[np.ix_(low, right)] = self.border[row_level[low], row[low]][:, column[right]]
        result[np.ix_(left, far)] = self.border[column_level[far], column[far]][:, row[left]].T
        i, j = np.nonzero(row_level[low, None] == column_level[far])
        result[low[i], far[j]] = self.blocks[row_level[low[i]], row[low[i]], column[far[j]]]
        return result

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        """The corner, the border and the blocks."""
        return self.corner, self.border, self.blocks

    @cached_property
    def border_factors(self) -> tuple[sparse.csr_array, Array] | None:
        """A sparse matrix and a square one whose product is the border, if that saves time."""
        width = self.border.shape[2]
        if self.border.shape[1] > 1 or width < _WIDE_BORDER:
            return None
        is_sparse = np.count_nonzero(self.border) <= _SPARSE_SHARE * self.border.size
        return (sparse.csr_array(flat(self.border)), np.eye(width)) if is_sparse else None

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self.pattern.join(self.corner.diagonal(), np.einsum("lii->li", self.blocks))

    def trace(self) -> float:
        """Return the sum of the diagonal."""
        return float(self.corner.trace() + np.einsum("lii->", self.blocks))

    def plus_diagonal(self, values: Array) -> Arrow:
        """Return the matrix with `values` added to its diagonal."""
        shared, local = self.pattern.split(values)
        blocks = self.blocks + local[:, :, None] * np.eye(local.shape[1])
        return replace(self, corner=self.corner + np.diag(shared), blocks=blocks)

    def entries(self) -> Array:
        """Return a vector whose inner product with another matrix's is their Frobenius product."""
        return np.r_[self.corner.ravel(), np.sqrt(2) * self.border.ravel(), self.blocks.ravel()]

    def product_diagonal(self, other: Arrow) -> Array:
        """Return the diagonal of the product with another symmetric matrix."""
        corner, border, blocks = (a * b for a, b in zip(self.parts, other.parts, strict=True))
        shared = corner.sum(axis=1) + flat(border).sum(axis=0)
        return self.pattern.join(shared, border.sum(axis=2) + blocks.sum(axis=2))

    def symmetric_product(self, other: Arrow) -> Arrow:
        """Return the entries of (AB + BA) / 2 that lie on the pattern."""
        corner = self.corner @ other.corner + flat(self.border).T @ flat(other.border)
        blocks = times(self.blocks, other.blocks) + times(self.border, swap(other.border))
        border = sum(
            times(a.border, b.corner) + times(a.blocks, b.border)
            for a, b in ((self, other), (other, self))
        )
        return 0.5 * Arrow(
            self.pattern, corner + corner.T, np.asarray(border), blocks + swap(blocks)
        )

    def half(self) -> BlockTriangular:
        """Return Φ, with Φ + Φ' the matrix, whose corner and blocks are upper triangular."""
        corner, blocks = (np.triu(a) - 0.5 * a * np.eye(a.shape[-1]) for a in self.parts[::2])
        return BlockTriangular(self.pattern, self.pattern, corner, self.border, blocks)


@dataclass(frozen=True, eq=False)
class BlockTriangular:
    """T = [[corner, 0], [border, diag(blocks)]], under which T' A T of an arrow is an arrow."""

    rows: Pattern
    columns: Pattern
    corner: Array
    border: Array | None  # None: zeros
    blocks: Array

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows.size, self.columns.size

    def __rmul__(self, factor: float) -> BlockTriangular:
        border = None if self.border is None else factor * self.border
        corner, blocks = factor * self.corner, factor * self.blocks
        return BlockTriangular(self.rows, self.columns, corner, border, blocks)

    def __abs__(self) -> BlockTriangular:
        border = None if self.border is None else abs(self.border)
        return BlockTriangular(self.rows, self.columns, abs(self.corner), border, abs(self.blocks))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, BlockTriangular):
            border = None if other.border is None else times(self.blocks, other.border)
            if self.border is not None:
                border = times(self.border, other.corner) + (0.0 if border is None else border)
            corner, blocks = self.corner @ other.corner, times(self.blocks, other.blocks)
            return BlockTriangular(self.rows, other.columns, corner, border, blocks)
        shared, local = self.columns.split(other[:, None] if other.ndim == 1 else other)
        bottom = times(self.blocks, local)
        bottom += self._border_times(shared)
        return self.rows.join(self.corner @ shared, bottom).reshape(
            self.rows.size, *other.shape[1:]
        )

    def __rmatmul__(self, other: Array) -> Array:
        shared, local = self.rows.split(np.atleast_2d(other).T)
        top = self.corner.T @ shared + self._border_transposed_times(local)
        product = self.columns.join(top, times(swap(self.blocks), local))
        return product.T.reshape(*other.shape[:-1], self.columns.size)

    def congruence(self, matrix: Arrow | None = None) -> Arrow:
        """Return T' A T, or T'T."""
        if matrix is None:
            top, bottom, blocks = self.corner, self._border, self.blocks
        else:
            top, bottom = matrix.corner @ self.corner, times(matrix.border, self.corner)
            blocks = times(matrix.blocks, self.blocks)
            if self.border is not None:
                top += flat(matrix.border).T @ flat(self.border)
                bottom += times(matrix.blocks, self.border)
        corner, own = self.corner.T @ top, swap(self.blocks)
        if self.border is not None:
            corner += flat(self.border).T @ flat(bottom)
        result = Arrow(self.columns, corner, times(own, bottom), times(own, blocks))
        if self.border is None and matrix and matrix.border_factors and own.shape[1] == 1:
            left, right = matrix.border_factors  # which the new border's entries would not show
            vars(result)["border_factors"] = scaled_rows(left, own.ravel()), right @ self.corner
        return result

    def spread(self, middle: Arrow | None = None) -> Arrow:
        """Return the entries of T M T', or of T T', that lie on the pattern of the rows."""
        top, left, right = self._times(middle)
        blocks = times(left, swap(self._border)) + times(right, swap(self.blocks))
        return Arrow(self.rows, top @ self.corner.T, times(left, self.corner.T), blocks)

    def row_quadratic(self, middle: Arrow | None = None) -> Array:
        """Return the diagonal of T M T', or of T T'."""
        top, left, right = self._times(middle)
        pairs = (left, self._border), (right, self.blocks)
        local = sum(np.einsum("lij,lij->li", *pair) for pair in pairs)
        return self.rows.join(np.einsum("ij,ij->i", top, self.corner), local)

    def shared_columns(self) -> Array:
        """Return the dense columns."""
        return self.rows.join(self.corner, self._border)

    def local_columns(self) -> Matrix:
        """Return the other columns, in the order of the levels and slots."""
        numbers = np.cumsum(self.columns.filled).reshape(self.columns.slots.shape) - 1
        level, row, column = np.nonzero(self.blocks)
        at = self.rows.slots[level, row], numbers[level, column]
        shape = self.rows.size, self.columns.size - len(self.columns.shared)
        return sparse.csr_array((self.blocks[level, row, column], at), shape)

    def toarray(self) -> Array:
        """Return the matrix in full."""
        full = np.empty(self.shape)
        full[:, self.columns.shared] = self.shared_columns()
        full[:, self.columns.slots[self.columns.filled]] = self.local_columns().toarray()
        return full

    @property
    def _border(self) -> Array:
        shape = *self.blocks.shape[:2], self.corner.shape[1]
        return np.zeros(shape) if self.border is None else self.border

    def _border_times(self, shared: Array) -> Array | float:
        return 0.0 if self.border is None else times(self.border, shared)

    def _border_transposed_times(self, local: Array) -> Array | float:
        return 0.0 if self.border is None else flat(self.border).T @ flat(local)

    def _times(self, middle: Arrow | None) -> tuple[Array, Array, Array]:
        """Return the entries of T M that lie where T has its own."""
        border = self._border
        if middle is None:
            return self.corner, border, self.blocks
        left = times(border, middle.corner) + times(self.blocks, middle.border)
        right = times(border, swap(middle.border)) + times(self.blocks, middle.blocks)
        return self.corner @ middle.corner, left, right


def times(stack: Array, other: Array) -> Array:
    """Multiply each level's matrix by its own matrix of another stack, or by one matrix."""
    if other.ndim == 2:
        return (flat(stack) @ other).reshape(*stack.shape[:2], other.shape[1])
    if stack.shape[2] == 1:
        return stack * other
    if stack.shape[1] == other.shape[2] == 1:
        return np.einsum("lij,ljk->lik", stack, other)
    return stack @ other


def scaled_rows(rows: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """Return diag(factors) B."""
    values = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)


def flat(stack: Array) -> Array:
    """Return the levels' matrices one below the other."""
    return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])


def swap(stack: Array) -> Array:
    """Transpose each level's matrix."""
    return stack.swapaxes(1, 2)


def inverse_roots(blocks: Array) -> tuple[Array, float]:
    """Return each block's F with F F' its inverse, and the sum of their log determinants.

    Raises ``numpy.linalg.LinAlgError`` unless all are positive definite.
    """
    if blocks.shape[1] > max(len(blocks), 1):  # then a loop over the blocks is the shorter one
        roots, log_dets = zip(*map(inverse_root, blocks), strict=True)
        return np.array(roots), sum(log_dets)
    lower = np.sqrt(blocks) if blocks.shape[1] == 1 else np.linalg.cholesky(blocks)
    log_det = 2 * float(np.log(np.einsum("lii->li", lower)).sum())
    if not np.isfinite(log_det):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    inverse = np.zeros(lower.shape)
    for i in range(lower.shape[1]):  # forward substitution, which ignores the scales of the rows
        inverse[:, i, :i] = -np.einsum("lj,ljk->lk", lower[:, i, :i], inverse[:, :i, :i])
        inverse[:, i, i] = 1
        inverse[:, i] /= lower[:, i, i, None]
    return swap(inverse), log_det
