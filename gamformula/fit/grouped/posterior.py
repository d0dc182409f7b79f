"""The posterior of a grouped model, in memory that is linear in the number of levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula._core.memory import require_square
from gamformula.algebra.arrow import Arrow, BlockTriangular
from gamformula.algebra.linalg import gram_root, triangle
from gamformula.fit.posterior import Posterior


@dataclass(frozen=True, eq=False)
class GroupedPosterior:
    """The coefficients' uncertainty before any scale, with the members of a `Posterior`.

    X'WX is held itself, and not by a root. So that it loses no digits, the shared parametric
    columns are orthonormal in it: it goes with the coefficients that `orthonormal` returns.
    """

    root: BlockTriangular
    gram: Arrow
    change: Array  # of the shared coefficients
    edf: Array
    edf1: Array

    @classmethod
    def of(
        cls, gram: Arrow, to_blocks: BlockTriangular, root: BlockTriangular, parametric: Indices
    ) -> GroupedPosterior:
        """Return the posterior, given the blocks' X'WX and the parametric columns with data."""
        plain = np.flatnonzero(np.isin(root.rows.shared, parametric))
        change, corner = np.eye(len(root.corner)), to_blocks.corner.copy()
        upper = triangle(gram_root(gram.corner) @ corner[:, plain])
        if len(upper) == len(plain) and upper.diagonal().all():
            change[np.ix_(plain, plain)] = upper
            corner[:, plain] = corner[:, plain] @ np.linalg.inv(upper)
        gram = replace(to_blocks, corner=corner).congruence(gram)
        own = replace(root, corner=change @ root.corner)
        edf = own.spread().product_diagonal(gram)
        twice = own.spread(own.congruence(gram)).product_diagonal(gram)
        return cls(root, gram, change, edf, 2 * edf - twice)

    def orthonormal(self, coefs: Matrix) -> Matrix:
        """Restate columns of coefficients for `gram`. Those of the smooths stay as they are."""
        if isinstance(coefs, BlockTriangular):
            return replace(coefs, corner=self.change @ coefs.corner)
        shared, local = self.gram.pattern.split(coefs)
        return self.gram.pattern.join(self.change @ shared, local)

    def gram_root_of(self, columns: slice) -> Array:
        """Return a root of a smooth's part of X'WX."""
        return gram_root(self.gram[columns, columns])

    def dense(self) -> Posterior:
        """Return the same posterior in full matrices, if there is room for them."""
        require_square(size := self.gram.pattern.size, 6)
        variance = self.orthonormal(self.root).congruence(self.gram)[:, :]
        upper = gram_root(self.gram[:, :]) @ self.orthonormal(np.eye(size))
        return Posterior(self.root.toarray(), variance, upper, self.edf, self.edf1)
