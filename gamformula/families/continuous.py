"""The Gaussian, gamma and inverse Gaussian families."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.families.base import Family, Saturated, by_log_scale, dispersion
from gamformula.families.special import LOG_2PI, invert_positive, stirling_error
from gamformula.families.variances import ConstantVariance, PowerVariance

_TINY = float(np.finfo(float).tiny)


def normal_saturated(weights: Array, log_variance: float) -> Saturated:
    """Return the sum of -log(variance / weight) / 2 over the rows that have weight."""
    used = weights[weights > 0]
    return by_log_scale((np.log(used).sum() - len(used) * log_variance) / 2, -len(used) / 2)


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
        scale = max(scale, _TINY)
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

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return special.ndtr((y - mu) / np.sqrt(dispersion(weights, max(scale, _TINY))))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return mu + special.ndtri(p) * np.sqrt(dispersion(weights, max(scale, _TINY)))

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return rng.normal(mu, np.sqrt(dispersion(weights, scale)))


def searched_quantile(
    family: Family, p: Array | float, mu: Array, weights: Array, scale: float
) -> Array:
    """Invert the cdf of a family that is continuous on y > 0 and may have mass at zero."""
    p, mu, weights = np.broadcast_arrays(p, mu, weights)
    at_zero = np.where(mu == 0, 1.0, family.cdf(np.zeros(mu.shape), mu, weights, scale))
    result = np.select([p <= at_zero * (1 + 1e-12), (p == 1) & (mu > 0)], [0.0, np.inf], np.nan)
    is_open = (p > at_zero * (1 + 1e-12)) & (p < 1)
    mu, weights = mu[is_open], weights[is_open]
    result[is_open] = invert_positive(
        lambda y, rows: family.cdf(y, mu[rows], weights[rows], scale),
        p[is_open],
        mu,
        family.variance(mu)[0] / mu / mu / _shape(weights, scale),
    )
    return result


class PositiveFamily(Family):
    """A family of strictly positive responses."""

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y > 0, y, label, "positive values; tw() also allows zeros")
        return y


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
        scale = max(scale, _TINY)
        peak = _gamma_peak(np.array([1 / scale])) - np.log(y)
        return weights * peak - self.loss(y, eta, weights, 0)[0] / scale

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        shape = _shape(weights, scale)
        with np.errstate(all="ignore"):
            return special.gammainc(shape, shape * np.maximum(y, 0.0) / self._possible(mu))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        shape = _shape(weights, scale)
        return self._possible(mu) * (special.gammaincinv(shape, p) / shape)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        shape = _shape(weights, scale)
        return rng.gamma(shape, mu / shape)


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
        scale = max(scale, _TINY)
        peak = -0.5 * (LOG_2PI + np.log(scale) + 3 * np.log(y))
        return weights * peak - self.loss(y, eta, weights, 0)[0] / scale

    def loglik_shift(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        # mgcv puts the scaled deviance's expectation in place of its value.
        return (deviance / max(scale, _TINY) - weight_sum) / 2 - known

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        mu, y = self._possible(mu), np.maximum(y, 0.0)
        with np.errstate(all="ignore"):
            root = np.sqrt(_shape(weights, scale) / y)
            below, above = root * (y / mu - 1), root * (y / mu + 1)
            reflected = 0.5 * np.exp(-0.5 * below * below) * special.erfcx(above / np.sqrt(2))
        return np.minimum(special.ndtr(below) + reflected, 1.0)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return searched_quantile(self, p, mu, weights, scale)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return mu * rng.wald(1.0, _shape(weights, scale) / np.maximum(mu, 1e-150))


def _shape(weights: Array, scale: float) -> Array:
    """Return weights / scale, finite also after an exact fit."""
    return 1 / dispersion(weights, max(scale, 1e-150))


def _gamma_peak(shape: Array) -> Array:
    """Return the log density at 1 of the gamma distribution with mean 1."""
    return 0.5 * (np.log(shape) - LOG_2PI) - stirling_error(shape, 0)[0]
