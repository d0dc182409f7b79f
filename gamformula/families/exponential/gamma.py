"""The gamma family."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.families.base import Saturated, by_log_scale
from gamformula.families.continuous import (
    TINY,
    PositiveFamily,
    precision,
)
from gamformula.families.special import LOG_2PI, stirling_error
from gamformula.families.variances import PowerVariance


@dataclass(frozen=True, init=False, repr=False)
class Gamma(PositiveFamily):
    """Positive responses with a constant coefficient of variation: variance scale mu^2 / weight.

    Parameters
    ----------
    link : str, default "inverse"
    """

    default_link = "inverse"
    name = "Gamma"
    variance_function = PowerVariance(2.0)

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        used = weights > 0
        y, weights = y[used], weights[used]
        is_uniform = len(y) > 0 and weights.min() == weights.max()
        shape, repeats = (weights[:1], len(y)) if is_uniform else (weights, 1)
        shape = shape * exp(-log_scale)
        _, slope, curvature = stirling_error(shape, 2)
        return by_log_scale(
            repeats * _gamma_peak(shape).sum() - np.log(y).sum(),
            repeats * (slope - 0.5).sum(),
            -repeats * curvature.sum(),
        )

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        scale = max(scale, TINY)
        peak = _gamma_peak(np.array([1 / scale])) - np.log(y)
        return weights * peak - self.loss(y, eta, weights, 0)[0] / scale

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        shape = precision(weights, scale)
        return scipy.stats.gamma.logpdf(y, shape, scale=mu / shape)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        shape = precision(weights, scale)
        with np.errstate(all="ignore"):
            return special.gammainc(shape, shape * np.maximum(y, 0.0) / self._possible(mu))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        shape = precision(weights, scale)
        return self._possible(mu) * (special.gammaincinv(shape, p) / shape)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        shape = precision(weights, scale)
        return rng.gamma(shape, mu / shape)


def _gamma_peak(shape: Array) -> Array:
    """Return the log density at 1 of the gamma distribution with mean 1."""
    return 0.5 * (np.log(shape) - LOG_2PI) - stirling_error(shape, 0)[0]
