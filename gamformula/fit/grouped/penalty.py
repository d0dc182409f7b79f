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
    """The shared coefficients and rows of the root come first. Each local row is a unit vector."""

    shared_root: Matrix
    rows: Pattern  # a local row has the slot of the coefficient that it penalizes

    def at(self, log_sp: Array) -> GroupedPenalty:
        return GroupedPenalty(self, log_sp)


class GroupedPenalty(TotalPenalty):
    """The total penalty, which is diagonal in the local coefficients."""

    penalties: GroupedPenalties

    def factorize(self, gram: Arrow) -> ArrowFactorization:
        """Eliminate each level, and factorize what that leaves of the shared coefficients.

        With blocks D = inv(F F') and border B, P = [[R, 0], [-F F' B R, F]], where R R' is the
        inverse of the Schur complement.
        """
        pattern, rows = gram.pattern, self.penalties.rows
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
            penalized = scaled_rows(left, scale.ravel())
            return CrossedFactorization(
                FactoredTriangular(pattern, pattern, root, left, right, own),
                FactoredTriangular(rows, pattern, top, penalized, right, scale * own),
                log_det + shared_log_det,
            )
        half = times(swap(own), gram.border)
        root, top, shared_log_det = self._corners(gram.corner - flat(half).T @ flat(half))
        multiply = np.multiply if own.shape[1] == 1 else np.matmul
        border = multiply(-own, times(half, root), out=half)
        return ArrowFactorization(
            BlockTriangular(pattern, pattern, root, border, own),
            BlockTriangular(rows, pattern, top, scale * border, scale * own),
            log_det + shared_log_det,
        )

    def _corners(self, schur: Array) -> tuple[Array, Array, float]:
        """Return the corners of P and of K, and the log determinant of the shared system."""
        root, log_det = self._inverse_root(schur)
        scale = self._row_scale[self.penalties.rows.shared, None]
        return root, scale * (self.penalties.shared_root @ root), log_det
