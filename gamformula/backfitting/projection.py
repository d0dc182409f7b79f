"""The columns that are fitted jointly by least squares, and which of them are aliased."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.linalg import triangle
from gamformula.errors import DataError

_ALIASED = 1e-9  # of a column's spread
_ROUNDING = 1e-14  # of its size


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
    """A matrix's independent columns, centred and scaled."""

    standard: Array
    kept: Indices
    to_own: Array  # takes coefficients of `standard` to those of the matrix; aliased ones are zero

    @classmethod
    def of(cls, matrix: Array, constant: Array | None = None) -> Independent:
        """Keep each column that earlier ones do not span. ``matrix @ constant`` is all ones."""
        size = np.abs(matrix).max(axis=0, initial=0.0)
        if size.max(initial=0) > 1e150:
            raise DataError("The squares of a linear term overflow. Express it in other units.")
        size[size == 0] = 1
        means = np.zeros(len(size))
        to_own = np.eye(len(size))
        if constant is not None:
            later = np.arange(len(size)) > np.flatnonzero(constant)[-1]
            means = later * matrix.mean(axis=0)
            to_own -= np.outer(constant, means)
        standard = (matrix - means) / size
        kept = _independent(triangle(standard), _ROUNDING * np.sqrt(len(matrix)))
        return cls(np.asfortranarray(standard[:, kept]), kept, (to_own / size)[:, kept])


def _independent(matrix: Array, rounding: float) -> Indices:
    """Gram-Schmidt, twice over, in the columns' own order."""
    basis = np.empty((min(matrix.shape), len(matrix)))
    kept: list[int] = []
    for number, column in enumerate(matrix.T):
        known, rest = basis[: len(kept)], column
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > _ALIASED * np.linalg.norm(column) + rounding:
            basis[len(kept)] = rest / length
            kept.append(number)
    return np.array(kept, dtype=np.intp)
