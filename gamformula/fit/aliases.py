"""Aliases: the unpenalized directions that the rows do not inform."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gamformula._core.arrays import Array

# R's limit for an alias, here relative to a column's spread so that its origin does not matter.
_ALIAS_TOLERANCE = 1e-7
_ROUNDING, _BLUR = 1e-13, 10 * np.finfo(float).eps
# A new row is outside the span of the fitted ones if it is so many times the limit away from it.
CLEARLY_OUTSIDE = 100.0


class Informed(NamedTuple):
    """Some directions D, split by whether the rows inform them: R D[:, kept] = Q T.

    Each column n of `null` is a direction with X n = 0. It is scaled so that a row x with
    |x n| > 1 is not a combination of the fitted rows, and its prediction cannot be estimated.
    """

    kept: list[int]
    orthonormal: Array  # Q
    triangle: Array  # T
    null: Array


def split_aliases(root: Array, directions: Array, sizes: Array, weight_sum: float) -> Informed:
    """Drop each direction that the earlier ones explain, or whose column is rounding error.

    R'R = X'WX for R = `root`, and `weight_sum` is the trace of W. `sizes` holds the length of each
    coefficient's column before any cancellation by a constraint.
    """
    # A column that has cancelled to rounding error looks sound beside its own length alone.
    entries = np.abs(directions)
    reach = sizes @ (entries + 0.01 * entries.max(axis=0, initial=0) * (entries > 0))
    count = directions.shape[1]
    rows, triangle = np.zeros((count, len(root))), np.zeros((count, count))
    blur = np.zeros(count)  # the rounding error in each orthonormal direction
    kept: list[int] = []
    null = []
    for position, column in enumerate((root @ directions).T):
        rank = len(kept)
        loadings, rest = _project(rows[:rank], column)
        length = math.sqrt(rest @ rest)
        spread = math.sqrt(length**2 + loadings[1:] @ loadings[1:])
        inherited = np.abs(loadings) @ blur[:rank]
        limit = max(_ALIAS_TOLERANCE * spread, _ROUNDING * reach[position], inherited)
        if length > limit:
            blur[rank] = _BLUR * math.sqrt(column @ column) / length
            triangle[: rank + 1, rank] = [*loadings, length]
            rows[rank] = rest / length
            kept.append(position)
            continue
        shares = solve_triangular(triangle[:rank, :rank], loadings) if rank else loadings
        per_row = max(CLEARLY_OUTSIDE * limit / np.sqrt(weight_sum), 1e-150)
        null.append((directions[:, position] - directions[:, kept] @ shares) / per_row)
    rank = len(kept)
    null_directions = np.reshape(null, (len(null), len(directions))).T
    return Informed(kept, rows[:rank].T, triangle[:rank, :rank], null_directions)


def _project(orthonormal_rows: Array, column: Array) -> tuple[Array, Array]:
    """Return a column's loadings and what is left of it; twice is enough for Gram-Schmidt."""
    loadings = orthonormal_rows @ column
    rest = column - loadings @ orthonormal_rows
    correction = orthonormal_rows @ rest
    return loadings + correction, rest - correction @ orthonormal_rows
