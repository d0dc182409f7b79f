"""The Gaussian family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.families.base import Family, Saturated, dispersion
from gamformula.families.continuous import (
    TINY,
    normal_saturated,
)
from gamformula.families.special import LOG_2PI
from gamformula.families.variances import ConstantVariance


@dataclass(frozen=True, init=False, repr=False)
class Gaussian(Family):
    """Normally distributed responses, with variance scale / weight.

    Parameters
    ----------
    link : str, default "identity"
    """

    default_link = "identity"
    name = "gaussian"
    variance_function = ConstantVariance()

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        return normal_saturated(weights, LOG_2PI + log_scale)

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        scale = max(scale, TINY)
        peak = -0.5 * (LOG_2PI + np.log(dispersion(weights, scale)))
        return (weights > 0) * peak - self.loss(y, eta, weights, 0)[0] / scale

    def likelihood_scale(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        return (scale * weight_sum if known else deviance) / nobs

    def loglik_shift(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        # With a known scale mgcv puts the scaled deviance's expectation in place of its value.
        return nobs * (deviance / (scale * weight_sum) - 1) / 2 - 1 if known else 0.0

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return scipy.stats.norm.logpdf(y, mu, np.sqrt(dispersion(weights, max(scale, TINY))))

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return special.ndtr((y - mu) / np.sqrt(dispersion(weights, max(scale, TINY))))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return mu + special.ndtri(p) * np.sqrt(dispersion(weights, max(scale, TINY)))

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return rng.normal(mu, np.sqrt(dispersion(weights, scale)))
