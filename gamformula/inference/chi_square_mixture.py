"""Upper tail probabilities of weighted sums of independent chi-square variables.

With K the cumulant generating function of Q, P(Q > x) is the integral of
exp(K(s) - sx) / (2πi s) along any path that crosses the real axis upwards between 0 and K's first
singularity. On a hyperbola through the saddle point the integrand falls off quickly and barely
oscillates, so the trapezoid rule keeps its relative accuracy however small the probability is
(Rice 1980, SIAM J. Sci. Stat. Comput. 1, 438-448).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gamformula._core.arrays import Array

_STEP = 0.04
_NODES_PER_BLOCK = 128
_MAX_BLOCKS = 16
_NEGLIGIBLE = 1e-15


def chi_square_tail(x: float, df: float, residual_df: float | None = None) -> float:
    """Return P(χ²(df) > x), or with `residual_df` the matching tail of F at x / df."""
    if residual_df is None:
        return float(special.chdtrc(df, x))
    return float(special.fdtrc(df, residual_df, x / df))


def mixture_tail(
    x: float, weights: ArrayLike, df: ArrayLike = 1.0, residual_df: float | None = None
) -> float:
    """Return P(Q > x) for Q = Σ weights[j] χ²(df[j]), to about nine significant digits.

    Parameters
    ----------
    x : float
        The observed value.
    weights, df : array_like
        Each component's non-negative weight and degrees of freedom; at least one has both positive.
    residual_df : float, optional
        Divide Q by an independent χ²(residual_df) / residual_df, as an estimated scale does.
    """
    w, h = np.broadcast_arrays(np.asarray(weights, dtype=float), np.asarray(df, dtype=float))
    present = (w > 0) & (h > 0)
    w, h = w[present], h[present]
    x, w = float(x) / float(w.max()), w / w.max()
    if math.isnan(x) or (residual_df is not None and not residual_df > 0):
        return math.nan
    if x < 1e-40 or x > 1e100:
        return float(x < 1)
    upper = x > w @ h
    if residual_df is None:
        integrand, bend = _Integrand(w, h, x), 0.4
        # Below this the slope of the integrand's logarithm is negative.
        lowest = -(h.sum() + 2) / x
    else:
        # The ratio exceeds x when Q - x χ²(ν) / ν exceeds 0.
        integrand = _Integrand(np.append(w, -x / residual_df), np.append(h, residual_df), 0.0)
        # The integrand grows near the singularities of a side with many degrees of freedom:
        # Q's lie to the right, the denominator's to the left.
        bend = -0.4 if residual_df < 20 else 0.4 * min(1.0, math.sqrt(residual_df / h.sum()))
        lowest = -min(residual_df, 2 * h.sum() + 4) / (2 * x)
    # Integrate the smaller tail; a path to the left of the pole at 0 gives minus the lower one.
    integral = integrand.integrate(integrand.saddle(0.5 if upper else lowest), bend)
    return min(max(integral if upper else 1 + integral, 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class _Integrand:
    """The function exp(K(s) - sx) / s, for weights of either sign."""

    weights: Array
    df: Array
    x: float

    def log_derivatives(self, s: float) -> tuple[float, float]:
        """Return the first two derivatives of the logarithm, at a real point."""
        tilted = self.weights / (1 - 2 * s * self.weights)
        return float(self.df @ tilted) - self.x - 1 / s, 2 * float(self.df @ tilted**2) + 1 / s**2

    def saddle(self, end: float) -> float:
        """Locate the minimum of the modulus between 0 and `end`, by safeguarded Newton steps."""
        low, high = sorted((0.0, end))
        s = end / 2
        for _ in range(50):
            slope, curvature = self.log_derivatives(s)
            if slope**2 < 0.01 * curvature:  # any nearby point serves equally well
                break
            low, high = (s, high) if slope < 0 else (low, s)
            s -= slope / curvature
            if not low < s < high:
                s = (low + high) / 2
        return s

    def integrate(self, saddle: float, bend: float) -> float:
        """Integrate, over 2πi, along the hyperbola whose arms lean right with slope `bend`."""
        width = 1 / math.sqrt(self.log_derivatives(saddle)[1])
        tilted = 2 * self.weights / (1 - 2 * saddle * self.weights)
        total = 0.0
        for block in range(_MAX_BLOCKS):
            t = _STEP * (np.arange(_NODES_PER_BLOCK) + block * _NODES_PER_BLOCK + 0.5)
            sinh, cosh = np.sinh(t), np.cosh(t)
            shift = width * (bend * (cosh - 1) + 1j * sinh)
            exponent = -0.5 * special.log1p(-np.outer(shift, tilted)) @ self.df - self.x * shift
            terms = np.exp(exponent) * width * (bend * sinh + 1j * cosh) / (saddle + shift)
            total += terms.imag.sum()
            if abs(terms[-1]) < _NEGLIGIBLE * abs(total):
                break
        peak = -0.5 * self.df @ np.log1p(-2 * saddle * self.weights) - self.x * saddle
        return float(math.exp(peak) * total * _STEP / math.pi)
