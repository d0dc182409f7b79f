"""K model matrices over one coefficient vector, as products of a block's one matrix.

Each formula's columns belong to one linear predictor, or to several if they are shared. A
symmetric K by K array of per-row values is held as a dict under pairs (a, b) with a <= b.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.design.blocks import BlockMatrix

Pair = tuple[int, int]


class ColumnGroup(NamedTuple):
    """The columns of a block that belong to the same linear predictors."""

    predictors: tuple[int, ...]
    dense: slice
    sparse: slice  # counted among all the columns
    slots: slice | None = None  # instead, a run of the local columns of a grouped layout

    @property
    def indices(self) -> Indices:
        """The positions of the dense columns, then of the sparse ones."""
        return np.r_[self.dense, self.sparse]


@dataclass(frozen=True, eq=False)
class PredictorMatrices:
    """X_1, ..., X_K for one block of rows: each is X with zeros in the others' columns."""

    matrix: BlockMatrix
    groups: tuple[ColumnGroup, ...]
    count: int

    @cached_property
    def parts(self) -> list[tuple[tuple[int, ...], Indices, BlockMatrix]]:
        """Each group's predictors, the positions of its columns, and those columns."""
        return [
            (group.predictors, group.indices, self.matrix.columns(group.dense, group.sparse))
            for group in self.groups
        ]

    def dot(self, coef: Array) -> Array:
        """Return each X_a times a vector, K by n, or times a matrix, K by its columns by n."""
        values = np.zeros((self.count, *coef.shape[1:], len(self.matrix.dense)))
        for predictors, columns, part in self.parts:
            values[list(predictors)] += part.dot(coef[columns]).T
        return values

    def transposed_dot(self, values: Mapping[int, Array]) -> Array:
        """Return the sum of X_a' values[a]."""
        total = np.zeros(self.matrix.width)
        for predictors, columns, part in self.parts:
            if own := [values[a] for a in predictors if a in values]:
                total[columns] = part.transposed_dot(sum(own[1:], own[0]))
        return total

    def gram(self, weights: Mapping[Pair, Array]) -> Matrix:
        """Return the sum of X_a' diag(weights[a, b]) X_b over all a and b."""
        total = np.zeros((self.matrix.width,) * 2)
        for pairs, rows, columns, left, right in self._pairs_of_groups():
            if (w := summed(weights, pairs)) is not None:
                block = left.gram(w) if left is right else left.cross(w, right)
                total[np.ix_(rows, columns)], total[np.ix_(columns, rows)] = block, block.T
        return total

    def quadratic(self, middle: Matrix) -> dict[Pair, Array]:
        """Return the diagonal of each X_a M X_b', for symmetric M."""
        total: dict[Pair, Array] = {}
        for pairs, rows, columns, left, right in self._pairs_of_groups():
            block = middle[np.ix_(rows, columns)]
            values = left.quadratic(block) if left is right else left.bilinear(block, right)
            for a, b in pairs if left is right else [*pairs, *(pair[::-1] for pair in pairs)]:
                if a <= b:
                    total[a, b] = total.get((a, b), 0) + values
        return total

    def _pairs_of_groups(
        self,
    ) -> Iterator[tuple[list[Pair], Indices, Indices, BlockMatrix, BlockMatrix]]:
        for first, second in combinations_with_replacement(self.parts, 2):
            yield list(product(first[0], second[0])), first[1], second[1], first[2], second[2]


def summed(weights: Mapping[Pair, Array], pairs: list[Pair]) -> Array | None:
    """Return the sum of the weights of some pairs of predictors, or None if they have none."""
    own = [weights[key] for a, b in pairs if (key := (min(a, b), max(a, b))) in weights]
    return sum(own[1:], own[0]) if own else None
