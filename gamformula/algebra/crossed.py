"""The factorization of an arrow with blocks of one variable and a border of mostly zeros.

Crossed random effects give one: a level of the first factor meets few levels of the second. The
factors' borders are dense, so they are kept as products until something needs their entries.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.algebra.arrow import BlockTriangular, Pattern, scaled_rows
from gamformula.algebra.factorization import ArrowFactorization
from gamformula.algebra.products import inner_products


def weighted_gram(rows: sparse.csr_array, weights: Array) -> Array:
    """Return B' diag(weights) B, in full."""
    return (rows.T @ scaled_rows(rows, weights)).toarray()


class FactoredTriangular(BlockTriangular):
    """A block triangular matrix whose border is ``left @ right``, of which `left` is sparse."""

    def __init__(
        self,
        rows: Pattern,
        columns: Pattern,
        corner: Array,
        left: sparse.csr_array,
        right: Array,
        blocks: Array,
    ) -> None:
        vars(self).update(rows=rows, columns=columns, corner=corner, blocks=blocks)
        self.left, self.right = left, right

    @cached_property
    def border(self) -> Array:
        """The product itself."""
        return (self.left @ self.right)[:, None]

    def _border_times(self, shared: Array) -> Array:
        return (self.left @ (self.right @ shared))[:, None]

    def _border_transposed_times(self, local: Array) -> Array:
        return self.right.T @ (self.left.T @ local[:, 0])


@dataclass(frozen=True, eq=False)
class CrossedFactorization(ArrowFactorization):
    """An arrow's factorization in which P and K are `FactoredTriangular`."""

    def removed(self, member: Array) -> tuple[Array, Array]:
        k: Any = self.k
        shared, local = k.rows.split(member.T > 0)
        own, grams = self._own.ravel(), np.empty((len(member), *[k.right.shape[1]] * 2))
        first, near = np.zeros((2, len(member)))
        for j in range(len(member)):
            top, chosen = k.corner[shared[:, j]], np.flatnonzero(local[:, 0, j])
            grams[j] = top.T @ top
            if len(chosen):
                rows, shares = k.left[chosen], own[chosen]
                grams[j] += k.right.T @ (rows.T @ rows).toarray() @ k.right
                mixed = np.vdot(weighted_gram(rows, shares) @ k.right, k.right)
                first[j], near[j] = shares.sum(), shares @ shares + 2 * mixed
        return first + np.einsum("jii->j", grams), np.diag(near) + inner_products(grams, grams)
