"""The negative binomial family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import log

import numpy as np

from gamformula._core.arrays import Array
from gamformula.families.base import Family, Saturated, pack_one_parameter
from gamformula.families.calculus import log_ratio, weigh
from gamformula.families.counts import CountFamily, draw_poisson, tabulate
from gamformula.families.extended.parameters import ThetaFamily
from gamformula.families.links import Link
from gamformula.families.special import incomplete_beta, poisson_peak, stirling_error
from gamformula.families.variances import NegativeBinomialVariance


@dataclass(frozen=True, init=False, repr=False)
class NegativeBinomial(ThetaFamily, CountFamily):
    """Overdispersed counts, with variance mu + mu^2 / theta.

    Parameters
    ----------
    theta : float, optional
        By default it is estimated, as by mgcv's ``nb()``. A number fixes it, as ``negbin()``.
    link : str, default "log"
    estimated : bool, optional
        If true, estimate theta, starting from the given value.
    extended : bool, default False
        True makes REML the default method also for a fixed theta, as for ``nb(theta=)``.
    """

    theta: float | None
    estimated: bool
    extended: bool

    _bounds = (log(1e-8), log(1e14))

    def __init__(
        self,
        theta: float | None = None,
        link: Link | str | None = None,
        *,
        estimated: bool = False,
        extended: bool = False,
    ) -> None:
        super().__init__(theta, link, estimated=estimated)
        self._set(extended=bool(extended) or self.estimated)

    @property
    def name(self) -> str:
        if self.theta is None:
            return "negative binomial"
        return f"Negative Binomial({round(self.theta, 3):.15g})"

    @property
    def is_extended(self) -> bool:
        return self.extended

    @property
    def variance_function(self) -> NegativeBinomialVariance:
        return NegativeBinomialVariance(self._theta)

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.theta is not None or not weights.any():
            return self
        mu = self._pilot_mean(y, eta, weights)
        # Match the excess of the squared errors over the Poisson variance, counting rows with
        # large means equally. The likelihood is flat towards the Poisson: start short of it.
        precision = weights / (1 + mu) ** 2
        size = float(precision @ (mu * mu))
        excess = max(float(precision @ ((y - mu) ** 2 - mu)), 0.1 * float(precision @ mu))
        return replace(self, theta=max(size / excess, 0.1) if excess > 0 else 1.0)

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        if not self.estimated:
            return super().loss_by_parameters(y, eta, weights)
        theta = self._theta
        mu, s, c = self.variance_function.mean_and_shares(self.link, eta)
        error, total = mu - y, y + theta
        score = c * error
        v = s * c  # with v1 and v2, its derivatives by log(mu / theta)
        v1, v2 = v * (c - s), v * (1 - 6 * v)
        slope = theta * log_ratio(mu + theta, total, error) - score
        first = [slope, v * error, theta * v - total * v1, theta * v1 - total * v2]
        second = [slope - score * score / total, -v1 * error, theta * (v - 2 * v1) + total * v2]
        return pack_one_parameter(
            *(weigh(weights, self.link.chain_log(terms, eta)) for terms in (first, second))
        )

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        if not self.estimated:
            return super().saturated(y, weights, log_scale)
        y, weights = tabulate(y, weights)
        share = self._theta / (y + self._theta)
        at_total = stirling_error(y + self._theta, 2)
        at_theta = stirling_error(np.array([self._theta]), 2)
        slope = (1 - share) / 2 + share * at_total[1] - at_theta[1]
        curvature = share * (1 - share) * (at_total[1] - 0.5) + share**2 * at_total[2] - at_theta[2]
        gradient = np.array([weights @ slope, 0.0])
        return float(weights @ self._peak(y)), gradient, np.diag([weights @ curvature, 0.0])

    def _peak(self, y: Array) -> Array:
        theta = np.array([self._theta])
        correction = stirling_error(y + theta, 0)[0] - stirling_error(theta, 0)[0]
        return poisson_peak(y) - 0.5 * np.log1p(y / theta) + correction

    def _count_cdf(self, count: Array, mu: Array) -> Array:
        theta = self._theta
        return incomplete_beta(theta, count + 1, theta / (mu + theta), mu / (mu + theta))

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return draw_poisson(rng, rng.gamma(self._theta, mu / self._theta))
