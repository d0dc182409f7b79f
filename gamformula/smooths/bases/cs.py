"""Cubic regression splines that can shrink to zero (Marra and Wood 2011)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gamformula.smooths.bases.cr import CubicRegression
from gamformula.smooths.spec import SmoothSpec

# mgcv gives two straight lines 1/10 and 1/100 of the smallest positive eigenvalue, and rounding
# error decides which gets which. Both get the mean here.
_SHRINKAGE = 0.055


class ShrunkCubicRegression(CubicRegression):
    """A cubic regression spline with small penalties on its slope and its level."""

    @classmethod
    def learn(cls, spec: SmoothSpec) -> CubicRegression:
        basis = super().learn(spec)
        (penalty,), (knots,) = basis.penalties, basis.knots
        values = np.linalg.eigvalsh(penalty.matrix)
        smallest = max(values[2], 1e-13 * values[-1])
        slope = (knots - knots[0]) / (knots[-1] - knots[0])
        slope -= slope.mean()
        null_projection = np.outer(slope, slope) / (slope @ slope) + 1 / basis.size
        shrunk = penalty.matrix + _SHRINKAGE * smallest * null_projection
        return replace(basis, penalties=(replace(penalty, matrix=shrunk, rank=basis.size),))
