"""The columns that are fitted jointly by least squares, and which of them are aliased."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.linalg import triangle
from gamformula.errors import DataError
from gamformula.fit.aliases import split_aliases


class Projection:
    """Weighted least squares on independent columns."""

    def __init__(self, columns: Array, weights: Array) -> None:
        self.root_weights = np.sqrt(weights)
        weighted = columns * self.root_weights[:, None]
        self.orthonormal, self.triangle = qr(weighted, mode="economic", check_finite=False)
        self._columns = columns

    def coef(self, y: Array) -> Array:
        """Return the coefficients of `y`."""
        return self.solve(self.orthonormal.T @ (self.root_weights * y))

    def solve(self, rotated: Array) -> Array:
        """Return the coefficients of the columns, given those of their orthonormal basis."""
        if not len(rotated):
            return rotated
        return solve_triangular(self.triangle, rotated, check_finite=False)

    def fitted(self, y: Array) -> Array:
        """Return the projection of `y`."""
        return self._columns @ self.coef(y)

    def residual(self, y: Array) -> Array:
        """Return what the columns leave of `y`."""
        return y - self.fitted(y)


@dataclass(frozen=True, eq=False)
class Independent:
    """A matrix's independent columns, centred and scaled. The others' coefficients are zero."""

    standard: Array
    kept: Indices
    to_own: Array  # takes coefficients of `standard` to those of the matrix
    constant: Array  # the coefficients that give a column of ones; zeros if none were given
    null: Array  # the aliased directions, scaled as `split_aliases` does

    @classmethod
    def of(cls, matrix: Array, ones: Sequence[int] = ()) -> Independent:
        """Keep each column that earlier ones do not span. The columns `ones` add up to one."""
        size = np.abs(matrix).max(axis=0, initial=0.0)
        if size.max(initial=0) > 1e150:
            raise DataError("The squares of a linear term overflow. Express it in other units.")
        size[size == 0] = 1
        identity, place = np.eye(len(size)), np.arange(len(size))
        means = (place > max(ones, default=len(size))) * matrix.mean(axis=0)
        standard = (matrix - means) / size
        root, lengths = triangle(standard), np.linalg.norm(matrix / size, axis=0)
        kept, _, _, null = split_aliases(root, identity, lengths, len(matrix))
        # Some of `ones` may be aliased, as a level without weight is. Others take their share.
        constant, aliased = np.isin(place, ones).astype(float), np.delete(place, kept)
        null = null / size[:, None]
        constant -= null @ (constant[aliased] / null[aliased].diagonal())
        constant[aliased] = 0
        uncentre = identity - np.outer(constant, means)
        columns, to_own = np.asfortranarray(standard[:, kept]), (uncentre / size)[:, kept]
        return cls(columns, place[kept], to_own, constant, uncentre @ null)
