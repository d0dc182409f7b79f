"""One spline's smoothing parameter, from a target trace or by generalized cross-validation.

Searches run over rho, the log of sp / (sum of the weights).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.smoothers.cells import Cells
from gamformula.backfitting.smoothers.spline_system import SplineSystem

LINE = 30.0  # the rho of a straight line
_SMOOTHEST = 3.0  # GCV stops here, within about 1e-4 df of the line
_SCAN_STEP = 1.5
_DIFFERENCE = 0.05
# Local minima are compared at this cost of a degree of freedom (Kim and Gu 2004).
_CAUTION = 1.4


@dataclass(frozen=True)
class TermGCV:
    """What one term's GCV score needs to know about the rest of the model."""

    nobs: int
    other_df: float  # all but this term's non-linear part
    gamma: float
    least_variance: float  # the known scale, or else rounding error
    scan: bool  # whether to look beyond the present local minimum

    def score(self, squares: float, trace: float, cost: float = 1.0) -> float:
        """Return log GCV. Below `least_variance` it falls only linearly, as UBRE does."""
        left = 1 - cost * self.gamma * (self.other_df + trace - 2) / self.nobs
        ratio = squares / self.nobs / self.least_variance
        fit = math.log(ratio) if ratio > 1 else ratio - 1
        return fit - 2 * math.log(left) if left > 0 else math.inf

    @property
    def largest_trace(self) -> float:
        """Half way to interpolation, where GCV has a false minimum."""
        return 2 + max(self.nobs / max(self.gamma, 1) - self.other_df, 0) / 2


@dataclass(frozen=True, eq=False)
class Knots:
    """The rows' weights, gathered at the knots of a spline."""

    cells: Cells
    weights: Array

    def system(self, rho: float, traced: bool = True) -> SplineSystem:
        """Return the spline's equations."""
        sp = math.exp(min(max(rho, self.roughest), LINE)) * self._masses.sum()
        return SplineSystem(self._gaps, self._masses, sp, traced)

    @cached_property
    def roughest(self) -> float:
        """The rho at which the spline interpolates."""
        return max(3 * math.log(self._gaps.min() or 1e-300) - 50, -250.0)

    def rho_for_trace(self, target: float, start: float) -> float:
        """Return the rho that gives the smoother this trace, or comes nearest to it."""
        from scipy.optimize import brentq  # slow to import

        def excess(rho: float) -> float:
            return self.system(rho).trace - target

        rho, first = start, excess(start)
        if abs(first) < 1e-10:
            return rho
        step = math.copysign(min(max(8 * abs(first) / target, 1e-6), 4), first)
        while self.roughest < rho + step < LINE and excess(rho + step) * first > 0:
            rho, step = rho + step, 3 * step
        end = min(max(rho + step, self.roughest), LINE)
        return end if excess(end) * first > 0 else float(brentq(excess, rho, end, xtol=1e-10))

    @cached_property
    def _gaps(self) -> Array:
        (knots,) = self.cells.centres
        return np.diff(knots) / (knots[-1] - knots[0])

    @cached_property
    def _masses(self) -> Array:
        return self.cells.sums(self.weights)


@dataclass(frozen=True, eq=False)
class Scatter(Knots):
    """Weighted knots, with a response at each row."""

    y: Array

    def rho_by_gcv(self, gcv: TermGCV, start: float) -> float:
        """Return the rho at a local minimum of GCV: the best one, or that nearest to `start`."""
        if gcv.largest_trace <= 2:
            return LINE
        rho = self._scan(gcv) if gcv.scan else min(start, _SMOOTHEST)
        here, trace = self._score(gcv, rho)
        for _ in range(30):
            step = self._newton_step(gcv, rho, here)
            while (trial := self._score(gcv, rho + step))[0] > here and abs(step) > _DIFFERENCE:
                step /= 2
            rho, (here, trace) = rho + step, trial
            if abs(step) < 0.2 or trace > gcv.largest_trace:
                break
        if trace > gcv.largest_trace:
            return self.rho_for_trace(gcv.largest_trace, rho)
        return rho

    def _scan(self, gcv: TermGCV) -> float:
        best, least = _SMOOTHEST, math.inf
        for rho in np.arange(_SMOOTHEST, self.roughest, -_SCAN_STEP).tolist():
            squares, trace = self._fit(rho)
            if trace > min(gcv.largest_trace, len(self.cells) - 0.01):
                break
            if (score := gcv.score(squares, trace, _CAUTION)) < least - 1e-12:
                best, least = rho, score
        return best

    def _newton_step(self, gcv: TermGCV, rho: float, here: float) -> float:
        below, above = (self._score(gcv, rho + d)[0] for d in (-_DIFFERENCE, _DIFFERENCE))
        slope = (above - below) / (2 * _DIFFERENCE)
        curvature = (above - 2 * here + below) / _DIFFERENCE**2
        if not math.isfinite(curvature):
            return _SCAN_STEP
        step = -slope / max(curvature, abs(slope) / _SCAN_STEP, 1e-11)
        return min(max(rho + step, self.roughest), _SMOOTHEST) - rho

    def _score(self, gcv: TermGCV, rho: float) -> tuple[float, float]:
        squares, trace = self._fit(rho)
        return gcv.score(squares, trace), trace

    def _fit(self, rho: float) -> tuple[float, float]:
        """Return the weighted sum of squared residuals, and the trace."""
        system, (means, within) = self.system(rho), self._means
        fitted = system.taylor(self._masses * means)[::4]
        return within + float(self._masses @ (means - fitted) ** 2), system.trace

    @cached_property
    def _means(self) -> tuple[Array, float]:
        """The mean at each knot, and the sum of squares around those means."""
        means = self.cells.sums(self.weights * self.y) / self._masses
        return means, float(self.weights @ (self.y - means[self.cells.index]) ** 2)
