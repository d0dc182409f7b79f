"""A block of rows, and the products of its matrix that every estimator is built from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from gamformula._core.arrays import Array, Indices, Matrix

_CACHED_ROWS = 4096
# A product with a matrix of no more entries than this is not worth cutting up.
_SMALL_PRODUCT = 2**16
# With no more multiplications than this, not even symmetry is worth using.
_TINY_PRODUCT = 2**19


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """Rows X of the unconstrained bases: the dense columns, then any sparse ones."""

    dense: Array
    sparse: Matrix | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.dense.shape[1] + (0 if self.sparse is None else self.sparse.shape[1])

    @cached_property
    def by_rows(self) -> Array:
        """The dense columns with each row contiguous, as sparse products need them."""
        return np.ascontiguousarray(self.dense)

    def columns(self, dense: slice, scattered: slice) -> BlockMatrix:
        """Return a run of the dense columns and a run of the sparse ones."""
        has_sparse = scattered.stop > scattered.start
        return BlockMatrix(self.dense[:, dense], self.take(scattered) if has_sparse else None)

    def dot(self, coef: Array) -> Array:
        """Return X times a vector or matrix."""
        split = self.dense.shape[1]
        product = (coef[:split].T @ self.dense.T).T  # each column contiguous, like X's own
        if self.sparse is not None:
            product += self.sparse @ coef[split:]
        return product

    def times_sparse(self, coef: Matrix) -> Matrix:
        """Return X times a sparse matrix, as a sparse matrix."""
        split = self.dense.shape[1]
        used = np.flatnonzero(np.diff(coef.indptr[: split + 1]))
        product = scipy.sparse.csr_array(self.dense[:, used]) @ coef[used]
        return product if self.sparse is None else product + self.sparse @ coef[split:]

    def transposed_dot(self, values: Array) -> Array:
        """Return X' times a vector or matrix."""
        if self.sparse is None:
            return self.dense.T @ values
        return np.concatenate([self.dense.T @ values, self.sparse.T @ values])

    def rows(self, positions: Indices) -> BlockMatrix:
        """Return some rows."""
        scattered = None if self.sparse is None else self.sparse[positions]
        return BlockMatrix(self.dense[positions], scattered)

    def take(self, columns: slice) -> Matrix:
        """Return a run of columns that is wholly dense or wholly sparse."""
        split = self.dense.shape[1]
        if self.sparse is None or columns.start < split:
            return self.dense[:, columns]
        return self.sparse[:, columns.start - split : columns.stop - split]

    def gram(self, weights: Array) -> Matrix:
        """Return X' diag(weights) X; the weights may have either sign."""
        top = _dense_gram(self.dense, weights)
        if self.sparse is None:
            return top
        cross = self.sparse.T @ (self.dense * weights[:, None])
        bottom = (self.sparse.T @ self.sparse.multiply(weights[:, None])).toarray()
        return np.block([[top, cross.T], [cross, bottom]])

    def cross(self, weights: Array, other: BlockMatrix) -> Array:
        """Return X' diag(weights) Z, for other columns Z of the same rows."""
        if other.dense.shape[1] > self.dense.shape[1]:  # weigh the narrower one
            return other.cross(weights, self).T
        product = self.transposed_dot(other.dense * weights[:, None])
        if other.sparse is None:
            return product
        weighted = other.sparse.multiply(weights[:, None]).tocsr()
        blocks = [(weighted.T @ self.dense).T]
        if self.sparse is not None:
            blocks.append((self.sparse.T @ weighted).toarray())
        return np.hstack([product, np.vstack(blocks)])

    def bilinear(self, middle: Array, other: BlockMatrix) -> Array:
        """Return the diagonal of X M Z', for other columns Z of the same rows."""
        split, own = other.dense.shape[1], self.dense.shape[1]
        total = np.einsum("ij,ij->i", self.dot(middle[:, :split]), other.dense)
        if other.sparse is None:
            return total
        total += np.einsum("ij,ij->i", other.sparse @ middle[:own, split:].T, self.dense)
        if self.sparse is not None:
            total += sparse_bilinear(self.sparse, middle[own:, split:], other.sparse)
        return total

    def quadratic(self, middle: Matrix) -> Array:
        """Return the diagonal of X M X' for symmetric M."""
        split = self.dense.shape[1]
        total = _dense_quadratic(self.dense, middle[:split, :split])
        if self.sparse is None:
            return total
        total += 2 * np.einsum("ij,ij->i", self.sparse @ middle[split:, :split], self.dense)
        return total + sparse_bilinear(self.sparse, middle[split:, split:], self.sparse)


def sparse_bilinear(left: Matrix, middle: Array, right: Matrix) -> Array:
    """Return the diagonal of A M B', for sparse A and B with few entries in a row."""
    (rows, factors), (columns, values) = _padded_rows(left), _padded_rows(right)
    total = np.zeros(len(rows))
    for row, factor in zip(rows.T, factors.T, strict=True):
        total += factor * np.einsum("ij,ij->i", middle[row[:, None], columns], values)
    return total


def _padded_rows(matrix: Matrix) -> tuple[Indices, Array]:
    """Return the columns and values of each row's entries, filled out with zeros."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    columns, values = np.zeros(filled.shape, dtype=np.intp), np.zeros(filled.shape)
    columns[filled], values[filled] = matrix.indices, matrix.data
    return columns, values


def _runs(matrix: Array) -> list[slice]:
    """Cut the rows into runs whose temporaries stay in the cache."""
    nrows, width = matrix.shape
    step = max(_CACHED_ROWS, 4 * width)
    return [slice(start, start + step) for start in range(0, nrows, step)]


def _panels(rows: Array) -> list[slice]:
    """Cut the columns into a few panels, so that a symmetric product can skip one triangle."""
    width = rows.shape[1]
    step = max(16, width // 4)
    return [slice(start, start + step) for start in range(0, width, step)]


def _dense_gram(matrix: Array, weights: Array) -> Array:
    positive = matrix.size * matrix.shape[1] > _TINY_PRODUCT and weights.min() >= 0
    if matrix.size <= _SMALL_PRODUCT and not positive:
        return (matrix.T * weights) @ matrix
    total = np.zeros((matrix.shape[1],) * 2)
    for run in _runs(matrix):
        rows, factors = matrix[run], weights[run, None]
        if positive:
            weighted = rows * np.sqrt(factors)
            total += weighted.T @ weighted  # BLAS knows that this is symmetric
            continue
        for panel in _panels(rows):
            lower = rows[:, panel.start :].T @ (rows[:, panel] * factors)
            total[panel.start :, panel] += lower
            total[panel, panel.stop :] += lower[lower.shape[1] :].T
    return total


def _dense_quadratic(matrix: Array, middle: Array) -> Array:
    if matrix.size <= _SMALL_PRODUCT:
        return np.einsum("ij,ji->i", matrix, middle @ matrix.T)
    total = np.zeros(len(matrix))
    for run in _runs(matrix):
        rows = matrix[run]
        for panel in _panels(rows):
            upper = np.hstack([middle[panel, panel], 2 * middle[panel, panel.stop :]])
            total[run] += np.einsum("ij,ji->i", rows[:, panel], upper @ rows[:, panel.start :].T)
    return total


@dataclass(eq=False)
class Block:
    """Consecutive rows of the data. The matrix is built only if a pass asks for it."""

    y: Array
    weights: Array
    offset: Array
    trials: Array | None
    start: int  # the position of its first row among all the rows
    columns: Mapping[str, Any]  # the covariates, which only the design layer reads
    build_matrix: Callable[[], BlockMatrix]
    dot: Callable[[Array], Array] | None = None  # multiplies by the matrix without building it
    _matrix: BlockMatrix | None = None

    @property
    def matrix(self) -> BlockMatrix:
        """The block's rows of the unconstrained bases."""
        if self._matrix is None:
            self._matrix = self.build_matrix()
        return self._matrix

    def eta(self, coef: Array) -> Array:
        """Return the linear predictor, offset included."""
        return self.matrix.dot(coef) + self.offset

    def eta_alone(self, coef: Array) -> Array:
        """Return the linear predictor, in a pass that has no other use for the matrix."""
        if self._matrix is None and self.dot is not None:
            return self.dot(coef) + self.offset
        return self.eta(coef)

    def rebased(self, change: Array) -> Block:
        """Return the block with its dense columns multiplied by `change`."""
        return replace(self, build_matrix=partial(_rebase, self, change), dot=None, _matrix=None)


def _rebase(block: Block, change: Array) -> BlockMatrix:
    matrix = block._matrix or block.build_matrix()
    return replace(matrix, dense=(change.T @ matrix.dense.T).T)
