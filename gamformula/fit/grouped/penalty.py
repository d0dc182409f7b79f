"""The total penalty of a grouped model, and the factorization of its arrow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.arrow import (
    Arrow,
    BlockTriangular,
    Pattern,
    flat,
    inverse_roots,
    scaled_rows,
    swap,
    times,
)
from gamformula.algebra.crossed import (
    CrossedFactorization,
    FactoredTriangular,
    weighted_gram,
)
from gamformula.algebra.factorization import ArrowFactorization
from gamformula.fit.penalty import Penalties, TotalPenalty


@dataclass(frozen=True, eq=False)
class GroupedPenalties(Penalties):
    """The shared coefficients and rows of the root come first."""

    shared_root: Matrix
    rows: Pattern  # a lone local row has the slot of the coefficient that it penalizes
    local_root: Array | None  # each level's rows over its slots, unless they are all lone

    def at(self, log_sp: Array) -> GroupedPenalty:
        return GroupedPenalty(self, log_sp)


class GroupedPenalty(TotalPenalty):
    """The total penalty, which is diagonal in the local coefficients, or is made so."""

    penalties: GroupedPenalties

    def factorize(self, gram: Arrow) -> ArrowFactorization:
        """Eliminate each level, and factorize what that leaves of the shared coefficients.

        With blocks D = inv(F F') and border B, P = [[R, 0], [-F F' B R, F]], where R R' is the
        inverse of the Schur complement.
        """
        pattern, rows, local_root = gram.pattern, self.penalties.rows, self.penalties.local_root
        if local_root is not None:
            gram = (change := self._local_change(pattern)).congruence(gram)
        local = self._diagonal[pattern.slots] * pattern.filled
        identity = np.eye(local.shape[1])
        own, log_det = inverse_roots(gram.blocks + (local + ~pattern.filled)[:, :, None] * identity)
        own *= pattern.filled[:, :, None]
        scale = np.sqrt(local)[:, :, None]
        if gram.border_factors:
            (left, right), inverse = gram.border_factors, own.ravel() ** 2
            schur = gram.corner - right.T @ weighted_gram(left, inverse) @ right
            root, top, shared_log_det = self._corners(schur)
            left, right = scaled_rows(left, -inverse), right @ root
            scaled = scaled_rows(left, scale.ravel())
            return CrossedFactorization(
                FactoredTriangular(pattern, pattern, root, left, right, own),
                FactoredTriangular(rows, pattern, top, scaled, right, scale * own),
                log_det + shared_log_det,
            )
        half = times(swap(own), gram.border)
        root, top, shared_log_det = self._corners(gram.corner - flat(half).T @ flat(half))
        multiply = np.multiply if own.shape[1] == 1 else np.matmul
        border = multiply(-own, times(half, root), out=half)
        if local_root is None:
            penalized = scale * border, scale * own
        else:
            border, own = change.blocks @ border, change.blocks @ own
            scaled = rows.split(self._row_scale)[1][:, :, None] * local_root
            penalized = scaled @ border, scaled @ own
        return ArrowFactorization(
            BlockTriangular(pattern, pattern, root, border, own),
            BlockTriangular(rows, pattern, top, *penalized),
            log_det + shared_log_det,
        )

    def _local_change(self, pattern: Pattern) -> BlockTriangular:
        """Return the change of coordinates that makes the levels' overlaps diagonal."""
        blocks = pattern.filled[:, :, None] * np.eye(pattern.slots.shape[1])
        for overlap, _, right in self._changes:
            levels, slots = (each[overlap.columns] for each in pattern.places)
            if levels[0] >= 0:
                blocks[levels[0], slots[:, None], slots] = right
        return BlockTriangular(pattern, pattern, np.eye(len(pattern.shared)), None, blocks)

    def _corners(self, schur: Array) -> tuple[Array, Array, float]:
        """Return the corners of P and of K, and the log determinant of the shared system."""
        root, log_det = self._inverse_root(schur)
        scale = self._row_scale[self.penalties.rows.shared, None]
        return root, scale * (self.penalties.shared_root @ root), log_det
