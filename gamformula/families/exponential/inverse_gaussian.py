"""The inverse Gaussian family."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.families.base import Saturated
from gamformula.families.continuous import (
    TINY,
    PositiveFamily,
    normal_saturated,
    precision,
    searched_quantile,
)
from gamformula.families.special import LOG_2PI
from gamformula.families.variances import PowerVariance


@dataclass(frozen=True, init=False, repr=False)
class InverseGaussian(PositiveFamily):
    """Positive responses with variance scale mu^3 / weight.

    Parameters
    ----------
    link : str, default "1/mu^2"
    """

    default_link = "1/mu^2"
    name = "inverse.gaussian"
    variance_function = PowerVariance(3.0)

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        value, gradient, hessian = normal_saturated(weights, LOG_2PI + log_scale)
        return value - 1.5 * float(np.log(y[weights > 0]).sum()), gradient, hessian

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        scale = max(scale, TINY)
        peak = -0.5 * (LOG_2PI + np.log(scale) + 3 * np.log(y))
        return weights * peak - self.loss(y, eta, weights, 0)[0] / scale

    def loglik_shift(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        # mgcv puts the scaled deviance's expectation in place of its value.
        return (deviance / max(scale, TINY) - weight_sum) / 2 - known

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        shape = precision(weights, scale)
        return scipy.stats.invgauss.logpdf(y, mu / shape, scale=shape)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        mu, y = self._possible(mu), np.maximum(y, 0.0)
        with np.errstate(all="ignore"):
            root = np.sqrt(precision(weights, scale) / y)
            below, above = root * (y / mu - 1), root * (y / mu + 1)
            reflected = 0.5 * np.exp(-0.5 * below * below) * special.erfcx(above / np.sqrt(2))
        return np.minimum(special.ndtr(below) + reflected, 1.0)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        spread = mu / precision(weights, scale)
        return searched_quantile(partial(self.cdf, scale=scale), p, spread, mu, weights)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return mu * rng.wald(1.0, precision(weights, scale) / np.maximum(mu, 1e-150))
