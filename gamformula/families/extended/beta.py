"""The beta regression family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import log

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import require_number, warn
from gamformula.families.base import Family, Saturated, pack_one_parameter
from gamformula.families.calculus import MAX_EXPONENT, compose, product, weigh
from gamformula.families.extended.parameters import ThetaFamily
from gamformula.families.links import Link, Logit
from gamformula.families.special import LOG_2PI, stirling_error
from gamformula.families.variances import BinomialVariance

DEFAULT_EPS = 100 * float(np.finfo(float).eps)


@dataclass(frozen=True, init=False, repr=False)
class Beta(ThetaFamily):
    """Proportions inside (0, 1), with variance mu (1 - mu) / (1 + theta); mgcv's ``betar()``.

    Prior weights multiply the log-likelihood.

    Parameters
    ----------
    theta : float, optional
        The precision. By default it is estimated.
    link : str, default "logit"
    eps : float, optional
        Responses are moved into [eps, 1 - eps], with a warning.
    estimated : bool, optional
        If true, estimate theta, starting from the given value.
    """

    theta: float | None
    eps: float
    estimated: bool

    default_link = "logit"
    known_scale = 1.0
    variance_function = BinomialVariance()
    is_extended = True
    _bounds = (log(1e-6), log(1e12))

    def __init__(
        self,
        theta: float | None = None,
        link: Link | str | None = None,
        *,
        eps: float = DEFAULT_EPS,
        estimated: bool = False,
    ) -> None:
        super().__init__(theta, link, estimated=estimated)
        self._set(eps=require_number("eps", eps, 1e-16, 0.5))

    @property
    def name(self) -> str:
        return "Beta regression" + ("" if self.theta is None else f"({round(self.theta, 3):.15g})")

    @property
    def is_canonical(self) -> bool:
        return self.link.name == "identity"

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require((y >= 0) & (y <= 1), y, label, "values between 0 and 1")
        inside = np.clip(y, self.eps, 1 - self.eps)
        if (inside != y)[weights > 0].any():
            warn(
                f"The response {label} has values at 0 or 1, which a beta distribution cannot "
                f"have. They were moved inwards to eps={self.eps:.3g}, and the fit depends on that "
                "choice. Set eps to the precision of the measurements, or use quasibinomial."
            )
        return inside

    def start(self, y: Array, weights: Array) -> Array:
        return self.link.link(np.clip(y, 0.01, 0.99))

    def _sides(self, link: Link, eta: Array, order: int, depth: int) -> list[_Side]:
        logs = link.log_inverse(eta, order), link.log_complement(eta, order)
        return [_Side.at(log_share, self._theta, depth) for log_share in logs]

    def _loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        logs = np.log(y), np.log1p(-y)
        sides = self._sides(link, eta, order, order)
        terms = [side.loss(log_y, order, 0) for side, log_y in zip(sides, logs, strict=True)]
        result = [first + second for first, second in zip(*terms, strict=True)]
        result[0] += logs[0] + logs[1] + LOG_2PI / 2 - _remainder(self._unconstrained, 0)[0]
        return result

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        with np.errstate(all="ignore"):
            return weigh(weights, self._loss(self.link, y, eta, order))

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        sides = self._sides(self.link, eta, order + 1, order + 2)
        with np.errstate(all="ignore"):
            terms = zip(*(side.information(order) for side in sides), strict=True)
            return [weights * (first + second) for first, second in terms]

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        return super().pearson(y, eta, weights * (1 + self._theta), order)

    def variance(self, mu: Array, order: int = 0) -> list[Array]:
        return [term / (1 + self._theta) for term in super().variance(mu, order)]

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        best = self._loss(Logit(), y, self._likeliest_logit(y), 0)[0]
        return 2 * np.maximum(self.loss(y, eta, weights, 0)[0] - weights * best, 0.0)

    def _likeliest_logit(self, y: Array) -> Array:
        """Solve digamma(a) - digamma(b) = logit(y): the likeliest mean is not y itself."""
        theta = self._theta
        logit = np.log((theta * y + 0.5) / (theta * (1 - y) + 0.5))
        rows, log_y, log_rest = np.arange(len(y)), np.log(y), np.log1p(-y)
        for _ in range(50):
            success, failure = self._sides(Logit(), logit[rows], 1, 2)
            score = success.loss(log_y[rows], 1, 0)[1] + failure.loss(log_rest[rows], 1, 0)[1]
            step = score / (success.information(0)[0] + failure.information(0)[0])
            logit[rows] -= np.clip(step, -1.0, 1.0)
            rows = rows[np.abs(step) > 1e-4]  # the loss is then within step^4 of its minimum
            if not rows.size:
                break
        return logit

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.theta is not None or not weights.any():
            return self
        mu = self._pilot_mean(y, eta, weights)
        spread, error = float(weights @ (mu * (1 - mu))), float(weights @ (y - mu) ** 2)
        return replace(self, theta=max(spread / max(error, 1e-8 * spread, 1e-300) - 1, 0.5))

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        if not self.estimated:
            return super().loss_by_parameters(y, eta, weights)
        sides = list(zip(self._sides(self.link, eta, 3, 4), (np.log(y), np.log1p(-y)), strict=True))
        constant = _remainder(self._unconstrained, 2)
        results = []
        for times in (1, 2):
            terms = [side.loss(log_y, 4 - times, times) for side, log_y in sides]
            total = [first + second for first, second in zip(*terms, strict=True)]
            total[0] -= constant[times]
            results.append(weigh(weights, total))
        return pack_one_parameter(*results)

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        size = 1 + self.estimated
        return 0.0, np.zeros(size), np.zeros((size, size))

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        return -self.loss(y, eta, weights, 0)[0]

    def _shapes(self, mu: Array) -> tuple[Array, Array]:
        mu = self._possible(mu)
        return np.maximum(self._theta * mu, 1e-300), np.maximum(self._theta * (1 - mu), 1e-300)

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return scipy.stats.beta.logpdf(y, *self._shapes(mu))

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return special.betainc(*self._shapes(mu), np.clip(y, 0.0, 1.0))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return special.betaincinv(*self._shapes(mu), p)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return rng.beta(*self._shapes(mu))


@dataclass(frozen=True, eq=False)
class _Side:
    """The terms of the loss that belong to one shape parameter, theta mu or theta (1 - mu).

    With m the log of mu or 1 - mu, and y to match, they are
    shape (m - log y) + remainder(log shape): Stirling's form, which neither overflows in the
    tails nor cancels for a large theta.
    """

    log_share: list[Array]  # m and its derivatives by eta
    shape: Array
    remainder: list[Array]

    @classmethod
    def at(cls, log_share: list[Array], theta: float, depth: int) -> _Side:
        log_shape = log_share[0] + log(theta)
        return cls(log_share, np.exp(log_shape), _remainder(log_shape, depth))

    def loss(self, log_y: Array, order: int, times: int) -> list[Array]:
        """Return the derivatives by eta, each differentiated `times` by log(theta)."""
        gap = self.log_share[0] - log_y
        # The two shapes add up to a constant, so one shape is left out of each derivative.
        by_log_share = [
            self.shape * (gap + max(k - 1, 0)) + self.remainder[k + times] for k in range(order + 1)
        ]
        return compose(by_log_share, self.log_share)

    def information(self, order: int) -> list[Array]:
        """Return shape^2 trigamma(shape) (dm/deta)^2 and its derivatives by eta."""
        terms = [
            self.shape + self.remainder[k + 2] - self.remainder[k + 1] for k in range(order + 1)
        ]
        slope = self.log_share[1:]
        return product(compose(terms, self.log_share), product(slope, slope))


def _remainder(log_x: Array, order: int) -> list[Array]:
    """Return log Gamma(x) - x log(x) + x - log(2 pi) / 2 and its derivatives by log(x)."""
    held = np.maximum(log_x, -MAX_EXPONENT)
    result = list(stirling_error(np.exp(held), order))
    result[0] += held / 2 - log_x
    if order:
        result[1] -= 0.5
    return result
