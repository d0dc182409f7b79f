"""The cubic smoothing spline as one banded linear system.

The spline minimizes sum w (y - f)^2 + sp * integral f''^2 on [0, 1]. Reinsch's equations and the
B-spline normal equations for it divide by the gaps between knots, and their condition grows as
the fourth power of the number of knots. Here the unknowns are f and its three derivatives at
every knot, and the equations are those of the first-order boundary value problem:

- f, f' and f'' follow their Taylor series from each knot to the next;
- f''' jumps at a knot by w (y - f) / sp;
- f'' and f''' vanish outside the knots.

No gap is ever a divisor, so knots may be as close as they like. The matrix has two diagonals on
each side of the main one, and LAPACK factorizes it with pivoting in O(n).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from gamformula._core.arrays import Array
from gamformula.errors import FitError

_HALF_BAND = 2
_DIAGONAL = 2 * _HALF_BAND  # its row in LAPACK's band storage
_COMPLEX_STEP = 1e-20
_CACHED_KNOTS = 2048


class SplineSystem:
    """The factorized equations for one set of knots, weights and smoothing parameter.

    With ``traced=True`` the smoother matrix's trace comes too. It is the derivative of
    log det(tW + sp K) at t = 1, which a complex step in t reads off the pivots to full precision
    (Squire and Trapp 1998).
    """

    def __init__(self, gaps: Array, weights: Array, sp: float, traced: bool = False) -> None:
        total = float(weights.sum())
        relative = sp / total
        # Measuring x in bandwidths keeps the four unknowns of a knot alike in size.
        unit = min(relative**0.25, 1.0)
        flexibility = min(1 / relative, 1.0)
        self._load = 1 / (total * unit)
        self._to_taylor = np.array([1, 1, flexibility / 2, flexibility / 6]) / unit ** np.arange(4)
        load = weights * self._load * (1 + _COMPLEX_STEP * 1j if traced else 1)
        band = _band(gaps / unit, load, flexibility)
        factorize, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._lu, self._pivots, singular = factorize(band, _HALF_BAND, _HALF_BAND, overwrite_ab=1)
        if singular:
            raise FitError("A spline has weight at fewer than two of its covariate's values.")

    @property
    def trace(self) -> float:
        """The trace of the smoother matrix."""
        pivots = self._lu[_DIAGONAL]
        return float(np.sum(pivots.imag / pivots.real)) / _COMPLEX_STEP

    def taylor(self, sums: Array) -> Array:
        """Smooth the sums of w y at the knots, or several columns of them.

        Rows 4i to 4i + 3 of the result hold the cubic to the right of knot i.
        """
        right = np.zeros((4 * len(sums), *sums.shape[1:]), self._lu.dtype, order="F")
        right[1::4] = sums * self._load
        solved, _ = self._solve(
            self._lu, _HALF_BAND, _HALF_BAND, right, self._pivots, overwrite_b=1
        )
        by_knot = solved.real.reshape(len(sums), 4, -1) * self._to_taylor[:, None]
        return by_knot.reshape(right.shape)


def _band(gaps: Array, load: Any, flexibility: float) -> Any:
    """Lay out the matrix. Knot i has rows 4i to 4i + 3: f'', the jump in f''', f and f'."""
    # band[i, k, _DIAGONAL + d] is d rows below the diagonal, in the column of derivative k at i.
    band, gaps = np.zeros((len(load), 4, 3 * _HALF_BAND + 1), load.dtype), np.append(gaps, 0.0)
    for start in range(0, len(load), _CACHED_KNOTS):
        knots = slice(start, start + _CACHED_KNOTS)
        value, slope, curvature, third = band[knots].transpose(1, 2, 0)
        gap, bend = gaps[knots], flexibility * gaps[knots]
        band[knots, :, 2], band[knots, :, 6] = 1, -1
        value[5], slope[5] = load[knots], -gap
        curvature[4], curvature[5] = -bend * gap / 2, -bend
        third[3], third[4], third[5] = -bend * gap**2 / 6, -bend * gap / 2, -gap
    band[-1, :2, 6], band[-1, 2:, 4] = 0, 1  # the last two rows: a straight line beyond the end
    return band.reshape(-1, band.shape[2]).T
