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
    swap,
    times,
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
        half = times(swap(own), gram.border)
        root, shared_log_det = self._inverse_root(gram.corner - flat(half).T @ flat(half))
        border, scale = times(half, root), np.sqrt(local)[:, :, None]
        border = (np.multiply if own.shape[1] == 1 else np.matmul)(-own, border, out=half)
        top = self._row_scale[rows.shared, None] * (self.penalties.shared_root @ root)
        return ArrowFactorization(
            BlockTriangular(pattern, pattern, root, border, own),
            BlockTriangular(rows, pattern, top, scale * border, scale * own),
            log_det + shared_log_det,
        )
