"""The products of a block's matrix, where each row has local columns only for its own level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.arrow import Arrow, Pattern, flat
from gamformula.design.blocks import BlockMatrix, sparse_bilinear
from gamformula.design.predictors import ColumnGroup, Pair, PredictorMatrices, summed

# So many slots may be those of a cluster of levels, of which a row fills few.
_WIDE = 16


@dataclass(frozen=True, eq=False)
class LocalColumns:
    """Z, with L b columns, of which each row fills only the b of its level."""

    values: Array  # n by b
    levels: np.ndarray
    n_levels: int

    @cached_property
    def scattered(self) -> Matrix:
        """Z as a sparse matrix."""
        nrows, width = self.values.shape
        if width >= _WIDE and 2 * np.count_nonzero(filled := self.values != 0) < filled.size:
            rows, slots = np.nonzero(filled)
            at = rows, width * self.levels[rows] + slots
            return sparse.csr_array((self.values[filled], at), (nrows, self.n_levels * width))
        columns = width * self.levels[:, None] + np.arange(width, dtype=self.levels.dtype)
        starts = width * np.arange(nrows + 1, dtype=self.levels.dtype)
        entries = self.values.ravel(), columns.ravel(), starts
        return sparse.csr_array(entries, (nrows, self.n_levels * width))

    def dot(self, coef: Array) -> Array:
        """Return Z times coefficients that are arranged by level and slot."""
        return self.scattered @ coef.reshape(self.scattered.shape[1], *coef.shape[2:])

    def transposed_dot(self, values: Array) -> Array:
        """Return Z' times a vector or matrix, arranged by level and slot."""
        return self._by_level(self.scattered.T @ values)

    def cross(self, weights: Array, other: BlockMatrix | LocalColumns) -> Array:
        """Return Z' diag(weights) times shared columns, or its blocks with other local ones."""
        own, (nrows, width) = self.scattered, self.values.shape
        factors = weights.repeat(width if own.nnz == nrows * width else np.diff(own.indptr))
        weighted = sparse.csc_array((own.data * factors, own.indices, own.indptr), own.shape[::-1])
        if isinstance(other, LocalColumns):
            return self._by_level(weighted @ other.values)
        border = weighted @ other.by_rows
        if other.sparse is not None:
            border = np.hstack([border, (weighted @ other.sparse).toarray()])
        return self._by_level(border)

    def bilinear(self, middle: Array, other: BlockMatrix | LocalColumns) -> Array:
        """Return the diagonal of Z M times the transpose of `other`, for M as `cross` gives it."""
        if isinstance(other, LocalColumns):
            return np.einsum("ij,ij->i", self.dot(middle), other.values)
        split = other.dense.shape[1]
        total = np.einsum("ij,ij->i", self.dot(middle[:, :, :split]), other.by_rows)
        if other.sparse is not None:
            total += sparse_bilinear(self.scattered, flat(middle)[:, split:], other.sparse)
        return total

    def _by_level(self, values: Array) -> Array:
        return values.reshape(self.n_levels, self.values.shape[1], *values.shape[1:])


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedMatrix(BlockMatrix):
    """The shared columns, dense and then sparse, followed by the local ones."""

    local: LocalColumns
    pattern: Pattern

    @property
    def width(self) -> int:
        return self.pattern.size

    @cached_property
    def shared(self) -> BlockMatrix:
        """The shared columns alone."""
        return BlockMatrix(self.dense, self.sparse)

    def dot(self, coef: Array) -> Array:
        shared, local = self.pattern.split(coef)
        return self.shared.dot(shared) + self.local.dot(local)

    def transposed_dot(self, values: Array) -> Array:
        parts = self.shared.transposed_dot(values), self.local.transposed_dot(values)
        return self.pattern.join(*parts)

    def rows(self, positions: Indices) -> GroupedMatrix:
        shared, local = self.shared.rows(positions), self.local
        local = replace(local, values=local.values[positions], levels=local.levels[positions])
        return replace(self, dense=shared.dense, sparse=shared.sparse, local=local)

    def take(self, columns: slice) -> Matrix:
        if (self.pattern.places[0][columns] < 0).all():
            return self.shared.take(columns)
        count = columns.stop - columns.start
        return self.times_sparse(sparse.csr_array(sparse.eye(self.width, count, -columns.start)))

    def times_sparse(self, coef: Matrix) -> Matrix:
        padded = sparse.vstack([coef, sparse.csr_array((1, coef.shape[1]))], format="csr")
        local = self.local.scattered @ padded[self.pattern.slots.ravel()]
        return self.shared.times_sparse(coef[self.pattern.shared]) + local

    def gram(self, weights: Array) -> Arrow:
        border, blocks = (self.local.cross(weights, each) for each in (self.shared, self.local))
        return Arrow(self.pattern, self.shared.gram(weights), border, blocks)

    def quadratic(self, middle: Arrow) -> Array:
        across = self.local.bilinear(middle.border, self.shared)
        within = self.local.bilinear(middle.blocks, self.local)
        return self.shared.quadratic(middle.corner) + 2 * across + within


@dataclass(frozen=True, eq=False)
class GroupedPredictorMatrices(PredictorMatrices):
    """The same products for several linear predictors, each with its own run of the slots."""

    matrix: GroupedMatrix

    @cached_property
    def _shared(self) -> PredictorMatrices:
        groups = tuple(group for group in self.groups if group.slots is None)
        return PredictorMatrices(self.matrix.shared, groups, self.count)

    @cached_property
    def _local(self) -> list[tuple[tuple[int, ...], slice, LocalColumns]]:
        whole = self.matrix.local
        return [
            (group.predictors, group.slots, replace(whole, values=whole.values[:, group.slots]))
            for group in self.groups
            if group.slots is not None
        ]

    def dot(self, coef: Array) -> Array:
        shared, local = self.matrix.pattern.split(coef)
        values = self._shared.dot(shared)
        for predictors, slots, part in self._local:
            values[list(predictors)] += part.dot(local[:, slots]).T
        return values

    def transposed_dot(self, values: Mapping[int, Array]) -> Array:
        local = np.zeros(self.matrix.pattern.slots.shape)
        for predictors, slots, part in self._local:
            if own := [values[a] for a in predictors if a in values]:
                local[:, slots] = part.transposed_dot(sum(own[1:], own[0]))
        return self.matrix.pattern.join(self._shared.transposed_dot(values), local)

    def gram(self, weights: Mapping[Pair, Array]) -> Arrow:
        corner, (n_levels, width) = self._shared.gram(weights), self.matrix.pattern.slots.shape
        border, blocks = (np.zeros((n_levels, width, size)) for size in (len(corner), width))
        for pairs, slots, columns, left, right in self._with_local():
            if (w := summed(weights, pairs)) is not None:
                target = blocks if isinstance(right, LocalColumns) else border
                target[:, slots, columns] = left.cross(w, right)
        return Arrow(self.matrix.pattern, corner, border, blocks)

    def quadratic(self, middle: Arrow) -> dict[Pair, Array]:
        total = self._shared.quadratic(middle.corner)
        for pairs, slots, columns, left, right in self._with_local():
            is_local = isinstance(right, LocalColumns)
            entries = (middle.blocks if is_local else middle.border)[:, slots, columns]
            values = left.bilinear(entries, right)
            for a, b in pairs if is_local else [*pairs, *(pair[::-1] for pair in pairs)]:
                if a <= b:
                    total[a, b] = total.get((a, b), 0) + values
        return total

    def _with_local(self) -> Iterator[tuple]:
        """Pair each run of slots with each group of shared columns, and with each run."""
        for left, right in product(self._local, [*self._shared.parts, *self._local]):
            yield list(product(left[0], right[0])), left[1], right[1], left[2], right[2]


def predictor_matrices(
    matrix: BlockMatrix, groups: tuple[ColumnGroup, ...], count: int
) -> PredictorMatrices:
    """Return the model matrices of `count` linear predictors."""
    if isinstance(matrix, GroupedMatrix):
        return GroupedPredictorMatrices(matrix, groups, count)
    return PredictorMatrices(matrix, groups, count)
