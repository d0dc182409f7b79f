"""How much to round the corner of the pinball loss (Fasiolo et al. 2021, section 3).

Rounding lowers the variance of a quantile and gives it a bias. The best bandwidth follows from the
density of the pilot's residuals, which is taken to be a sinh-arcsinh one (Jones and Pewsey 2009).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy
from scipy.special import expit, ndtr, ndtri

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.fit.problem import Problem
from gamformula.fit.result import Fit

# At the mode the formula's bias vanishes and its bandwidth is infinite, so it is used this far off.
_OFF_MODE = 0.05
# The bias allowed in the share of rows below the fit is 0.07 at 500 rows, and 0.004 at 2,000.
_FEW_ROWS, _NEGLIGIBLE_BIAS = 130, 0.003
_MOST_NARROWINGS = 3


@dataclass(frozen=True, eq=False)
class Residuals:
    """A sample of the pilot's residuals, each divided by its row's relative spread.

    Attributes
    ----------
    values, weights : numpy.ndarray
        The weights are positive, and add up to one.
    unit : float
        A typical size of the values, above zero.
    nobs : float
        The effective number of all the rows, given their weights.
    mean_weight : float
        The mean of the squared weights over the mean weight, among all the rows.
    edf : float
        The degrees of freedom of the pilot's mean.
    """

    values: Array
    weights: Array
    unit: float
    nobs: float
    mean_weight: float
    edf: float

    def loss_for(self, qu: float) -> ExtendedLogF:
        """Return the loss of a quantile, at the learning rate that would suit very many rows."""
        bandwidth = self._bandwidth(qu)
        shift = self._minimum(qu, bandwidth)
        above = expit((self.values - shift) / bandwidth)
        variance = self.weights @ (above - 1 + qu) ** 2
        curvature = self.weights @ (above * (1 - above)) / bandwidth
        # The bounds serve residuals that are all alike, or that leave a gap at the quantile.
        sigma = np.clip(variance / max(curvature, 1e-300), 1e-4 * bandwidth, 100 * self.unit)
        return ExtendedLogF(qu, sigma * self.mean_weight, bandwidth, shift)

    def _bandwidth(self, qu: float) -> float:
        shape = self._shape
        gap = qu - shape.mode_probability
        if abs(gap) < _OFF_MODE:
            side = math.copysign(_OFF_MODE, gap)
            qu = shape.mode_probability + (side if 0 < qu + side - gap < 1 else -side)
        density, slope = shape.density_at(qu)
        ratio = 9 * self.edf * density / (self.nobs * math.pi**4 * slope**2)
        return self.unit * ratio ** (1 / 3)

    def _minimum(self, qu: float, bandwidth: float) -> float:
        """Return the constant that minimizes the residuals' loss."""

        def excess(at: float) -> float:
            return float(self.weights @ expit((at - self.values) / bandwidth)) - qu

        reach = bandwidth * (1 - math.log(qu * (1 - qu)))
        ends = self.values.min() - reach, self.values.max() + reach
        return scipy.optimize.brentq(excess, *ends, xtol=1e-9 * bandwidth, maxiter=1000)

    @cached_property
    def _shape(self) -> SinhArcsinhShape:
        centre = weighted_quantile(self.values, self.weights, 0.5)
        return SinhArcsinhShape.fitted((self.values - centre) / self.unit, self.weights)


@dataclass(frozen=True)
class SinhArcsinhShape:
    """The distribution under which sinh(tail asinh(x / scale) - skew) is standard normal."""

    scale: float
    skew: float
    tail: float

    @classmethod
    def fitted(cls, values: Array, weights: Array) -> SinhArcsinhShape:
        """Estimate it, with a location, by maximum likelihood from values of about unit size."""
        best = scipy.optimize.minimize(
            _misfit,
            np.zeros(4),
            args=(values, weights),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-10, 10), (-4, 2), (-3, 3), (-2, 1.5)],
            options={"ftol": 1e-14, "gtol": 1e-8},
        ).x
        return cls(math.exp(best[1]), best[2], math.exp(best[3]))

    @cached_property
    def mode_probability(self) -> float:
        """The probability below the mode."""
        scores = np.linspace(-4, 4, 8001)
        return float(ndtr(scores[np.argmax(self._density(scores)[0])]))

    def density_at(self, probability: float) -> tuple[float, float]:
        """Return the density at a quantile, and its slope."""
        density, slope = self._density(ndtri(probability))
        return float(density), float(slope)

    def _density(self, score: Array) -> tuple[Array, Array]:
        inner = (np.arcsinh(score) + self.skew) / self.tail
        root, run = np.hypot(1, score), self.scale * np.cosh(inner)
        density = np.exp(-0.5 * score**2) / math.sqrt(2 * math.pi) * self.tail * root / run
        return density, density * (self.tail * (score / root - score * root) - np.tanh(inner)) / run


def narrowed(fit_at: Callable[[ExtendedLogF], Fit], family: ExtendedLogF, problem: Problem) -> Fit:
    """Fit, and narrow the bandwidth while its bias shows in the share of rows below the fit.

    The pilot cannot foresee that bias where the residuals change their shape or spread. With few
    rows the sampling error is the greater evil, and the published bandwidth stands.
    """
    fit = fit_at(family)
    for _ in range(_MOST_NARROWINGS):
        coef = problem.to_blocks @ fit.coef
        below, total = problem.loss.rows.reduce(partial(_weight_below, family, coef))
        allowed = max((_FEW_ROWS / fit.statistics.nobs) ** 2, _NEGLIGIBLE_BIAS)
        allowed = min(allowed, family.qu / 2, (1 - family.qu) / 2)  # a tail has less to spare
        excess = abs(below / total - family.qu) / allowed
        if excess < 1.25:
            break
        # The bias grows as the square of the bandwidth.
        family = replace(family, bandwidth=family.bandwidth * max(excess**-0.5, 0.5))
        fit = fit_at(family)
    return fit


def _weight_below(family: ExtendedLogF, coef: Array, block: Block) -> tuple[float, float]:
    """Count softly, so that rounding error cannot move a row from one side to the other."""
    gaps = (block.eta(coef) - block.y[:, 0]) / (family.bandwidth * block.y[:, 1])
    weights = block.weights / block.y[:, 1]  # as in the loss's own balance
    return float(weights @ expit(8 * gaps)), float(weights.sum())


def weighted_quantile(values: Array, weights: Array, probability: float | Array) -> Array:
    """Return quantiles of values whose weights are positive."""
    distinct, which = np.unique(values, return_inverse=True)
    masses = np.bincount(which, weights)
    middles = (np.cumsum(masses) - masses / 2) / masses.sum()
    return np.asarray(np.interp(probability, middles, distinct))


def _misfit(parameters: Array, values: Array, weights: Array) -> tuple[float, Array]:
    """Return minus the mean log density, and its gradient."""
    location, log_scale, skew, log_tail = parameters
    scale, tail = math.exp(log_scale), math.exp(log_tail)
    x = (values - location) / scale
    squared, inner = 1 + x * x, np.arcsinh(x)
    score = np.sinh(tail * inner - skew)
    root = np.sqrt(1 + score * score)
    loss = 0.5 * score * score + 0.5 * np.log(squared) - np.log(root)
    by_outer = score * root - score / root
    by_x = by_outer * tail / np.sqrt(squared) + x / squared
    slopes = np.array([-by_x / scale, 1 - by_x * x, -by_outer, by_outer * tail * inner - 1])
    return float(weights @ loss) + log_scale - log_tail, slopes @ weights
