"""The Tweedie family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_number
from gamformula.families.base import Family, Saturated, by_log_scale, dispersion, pack_one_parameter
from gamformula.families.calculus import bounded_exp, weigh
from gamformula.families.extended.parameters import ParameterFamily
from gamformula.families.extended.tweedie_distribution import CompoundPoisson
from gamformula.families.extended.tweedie_series import (
    peak_log_density,
    summed_peak_density,
)
from gamformula.families.links import Link
from gamformula.families.variances import PowerVariance

_LOWEST_POWER = 1.00001
_SMALLEST_SCALE = 1e-150


@dataclass(frozen=True, init=False, repr=False)
class Tweedie(ParameterFamily):
    """Positive responses and exact zeros, with variance scale mu^p for 1 < p < 2.

    As in mgcv, prior weights multiply the log-likelihood.

    Parameters
    ----------
    p : float, optional
        By default it is estimated, as by mgcv's ``tw()``. A number fixes it, as ``Tweedie()``.
    link : str, default "log"
    limits : (float, float), default (1.01, 1.99)
        The range of an estimated p.
    estimated : bool, optional
        If true, estimate p, starting from the given value.
    extended : bool, default False
        True fits a fixed p as ``tw(theta=)`` does: by REML, reporting REML's estimate of the scale.
    """

    p: float | None
    limits: tuple[float, float]
    estimated: bool
    extended: bool

    default_link = "log"
    _bounds = (-15.0, 15.0)

    def __init__(
        self,
        p: float | None = None,
        link: Link | str | None = None,
        *,
        limits: tuple[float, float] = (1.01, 1.99),
        estimated: bool = False,
        extended: bool = False,
    ) -> None:
        super().__init__(link)
        low, high = power_limits(limits)
        estimated = bool(estimated) or p is None
        if p is not None:
            allowed = (low, high) if estimated else (_LOWEST_POWER, 2.0)
            p = require_number("Tweedie's p (1 is quasipoisson and 2 is Gamma)", p, *allowed)
        self._set(
            p=p, limits=(low, high), estimated=estimated, extended=bool(extended) or estimated
        )

    @property
    def name(self) -> str:
        if self.p is None:
            return "Tweedie"
        return f"Tweedie(p={round(self.p, 3):g})" if self.extended else f"Tweedie({self.p:.15g})"

    @property
    def is_extended(self) -> bool:
        return self.extended

    @property
    def _p(self) -> float:
        return self.p or sum(self.limits) / 2

    @property
    def variance_function(self) -> PowerVariance:
        return PowerVariance(self._p)

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y >= 0, y, label, "values of 0 or more")
        return y

    @property
    def _unconstrained(self) -> Array:
        """The logit of p's place between its limits."""
        low, high = self.limits
        return special.logit([(self._p - low) / (high - low)])

    def _with_unconstrained(self, values: Array) -> Family:
        low, high = self.limits
        return replace(self, p=low + (high - low) * special.expit(values[0]))

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        return replace(self, p=self._p)

    @property
    def _p_slopes(self) -> tuple[float, float]:
        """The first two derivatives of p by its unconstrained parameter."""
        low, high = self.limits
        slope = (self._p - low) * (high - self._p) / (high - low)
        return slope, slope * (low + high - 2 * self._p) / (high - low)

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        if not self.estimated:
            return super().loss_by_parameters(y, eta, weights)
        a, b = 2 - self._p, 1 - self._p
        log_mu, log_y = self.link.log_inverse(eta, 0)[0], np.log(y + (y == 0))
        # The loss is G(a, log mu) - y G(b, log mu) less its value at mu = y; G = exp(a t) / a.
        terms = _by_exponent(a, log_mu, 1.0, 4) - _by_exponent(b, log_mu, y, 4)
        terms[:, :1] -= _by_exponent(a, log_y, np.sign(y), 1) - _by_exponent(b, log_y, y, 1)
        slope, curvature = self._p_slopes
        first = -slope * terms[0]
        second = slope * slope * terms[1, :3] - curvature * terms[0, :3]
        return pack_one_parameter(
            *(weigh(weights, self.link.chain_log(list(terms), eta)) for terms in (first, second))
        )

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        used = (y > 0) & (weights > 0)  # a zero is certain under a mean of zero
        log_y, weights = np.log(y[used]), weights[used]
        value, fp, fs, fpp, fps, fss = summed_peak_density(log_y, weights, self._p, log_scale)
        value -= weights @ log_y
        if not self.estimated:
            return by_log_scale(value, fs, fss)
        slope, curvature = self._p_slopes
        hessian = [[fpp * slope * slope + fp * curvature, fps * slope], [fps * slope, fss]]
        return float(value), np.array([fp * slope, fs]), np.array(hessian)

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        scale = max(scale, _SMALLEST_SCALE)
        peak, log_y = np.zeros(len(y)), np.log(y[y > 0])
        peak[y > 0] = peak_log_density(log_y, self._p, log(scale)) - log_y
        return weights * peak - self.loss(y, eta, weights, 0)[0] / scale

    def _dispersion(self, weights: Array, scale: float) -> Array:
        # The likelihood's scale belongs to every row, the Pearson scale to a row of weight one.
        return dispersion(np.ones_like(weights) if self.extended else weights, scale)

    def _at(self, mu: Array, weights: Array, scale: float) -> CompoundPoisson:
        spread = np.maximum(self._dispersion(weights, scale), _SMALLEST_SCALE)
        return CompoundPoisson(self._possible(mu), self._p, np.log(spread))

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights, scale).logpdf(y)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights, scale).cdf(y)

    def cdf_below(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights, scale).cdf_below(y)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights, scale).ppf(p)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights, scale).rvs(random_state=rng)


def power_limits(limits: tuple[float, float]) -> tuple[float, float]:
    """Return the limits of an estimated p, refusing any that are not inside (1, 2)."""
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise GAMError(f"limits must be a pair such as (1.01, 1.99), not {limits!r}.")
    low = require_number("The lower limit of Tweedie's p", limits[0], _LOWEST_POWER, 2)
    high = require_number("The upper limit of Tweedie's p", limits[1], low, 2)
    return low, high


def _by_exponent(a: float, t: Array, factor: Array | float, count: int) -> Array:
    """Differentiate factor exp(a t) / a: [i, k] is i + 1 times by a and k < count times by t."""
    value = factor * bounded_exp(a * t)
    result = np.empty((2, count, len(t)))
    for k in range(count):
        n = k - 1  # the k-th derivative by t is a^n exp(a t)
        result[0, k] = a**n * value * (t + n / a)
        result[1, k] = a**n * value * (t * (t + 2 * n / a) + n * (n - 1) / a**2)
    return result
