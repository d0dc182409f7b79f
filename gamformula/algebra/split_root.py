"""The root of a large covariance matrix, held as a few dense columns and many sparse ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.arrow import BlockTriangular


@dataclass(frozen=True, eq=False)
class SplitRoot:
    """The matrix [dense, scattered]."""

    dense: Array
    scattered: Matrix

    @classmethod
    def of(cls, roots: Sequence[BlockTriangular], extra: Sequence[Array] = ()) -> SplitRoot:
        """Put some matrices side by side."""
        dense = np.hstack([*(root.shared_columns() for root in roots), *extra])
        return cls(dense, sparse.hstack([root.local_columns() for root in roots], format="csr"))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.dense), self.dense.shape[1] + self.scattered.shape[1]

    def __matmul__(self, other: Array) -> Array:
        split = self.dense.shape[1]
        return self.dense @ other[:split] + self.scattered @ other[split:]

    def __getitem__(self, rows: Sequence[int] | slice) -> Matrix:
        return side_by_side(self.dense[rows], self.scattered[rows])


def side_by_side(dense: Array, scattered: Matrix | None) -> Matrix:
    """Return dense columns followed by sparse ones; a sparse matrix if there are any of those."""
    if scattered is None:
        return dense
    nrows, width = dense.shape
    columns, starts = np.tile(np.arange(width), nrows), width * np.arange(nrows + 1)
    left = sparse.csr_array((dense.ravel(), columns, starts), dense.shape)
    return sparse.hstack([left, sparse.csr_array(scattered)], format="csr")


def without_zero_columns(matrix: Matrix) -> Array:
    """Return a matrix as an array, leaving out the columns in which a sparse one has no entry."""
    return matrix[:, np.unique(matrix.indices)].toarray() if sparse.issparse(matrix) else matrix
