"""The uncertainty of the coefficients, and their degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import gram_root


@dataclass(frozen=True, eq=False)
class Posterior:
    """The coefficients' uncertainty, from Fisher's weights and before any scale."""

    root: Array  # P, with P P' = inv(X'WX + S)
    score_variance: Array  # so that P (score_variance) P' is the frequentist covariance
    gram_root: Array  # R, with R'R = X'WX
    edf: Array  # the diagonal of F = inv(X'WX + S) X'WX
    edf1: Array  # the diagonal of 2F - FF

    @classmethod
    def of(cls, gram: Array, to_blocks: Matrix, root: Array, block_root: Array) -> Posterior:
        """Return the posterior, given X'WX for the blocks' columns and P in both coordinates."""
        weighted = block_root.T @ gram
        influence = root @ (weighted @ to_blocks)
        edf = influence.diagonal().copy()
        return cls(
            root=root,
            score_variance=weighted @ block_root,
            gram_root=gram_root(gram) @ to_blocks,
            edf=edf,
            edf1=2 * edf - np.sum(influence * influence.T, axis=1),
        )

    def gram_root_of(self, columns: slice) -> Array:
        """Return a root of some columns' part of X'WX."""
        return self.gram_root[:, columns]

    def dense(self) -> Posterior:
        """Return the posterior in full matrices, as it is."""
        return self
