"""Variance functions, and what follows from one alone: quasi-likelihood and Pearson's statistic.

Everything here is per row and for unit weights; derivatives are by the linear predictor.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.families.calculus import (
    MAX_EXPONENT,
    bounded_exp,
    compose,
    log_ratio,
    power_derivatives,
    product,
)
from gamformula.families.links import Identity, Link, Log, Logit, Power


@dataclass(frozen=True)
class Variance(ABC):
    """How the response's variance depends on its mean."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, inf)

    @abstractmethod
    def derivatives(self, mu: Array, order: int) -> list[Array]:
        """Return [V, dV/dmu, ...]."""

    @abstractmethod
    def loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        """Return half the unit deviance, the integral of (t - y) / V(t) from y to mu."""

    @abstractmethod
    def fisher(self, link: Link, eta: Array, order: int) -> list[Array]:
        """Return mu'^2 / V, the expected second derivative of the loss."""

    @abstractmethod
    def standardized(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        """Return Pearson's residual, (y - mu) / sqrt(V)."""

    @abstractmethod
    def start(self, y: Array, weights: Array) -> Array:
        """Return means near the response and inside the range."""

    def is_canonical(self, link: Link) -> bool:
        """Tell whether the loss's second derivative under this link is free of y."""
        return False


@dataclass(frozen=True)
class ConstantVariance(Variance):
    """V = 1."""

    mean_range = (-inf, inf)

    def derivatives(self, mu: Array, order: int) -> list[Array]:
        return power_derivatives(mu, 0.0, order)

    def loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        error = link.derivatives(eta, 0)[0] - y
        by_mean = [0.5 * error * error, error, *self.derivatives(eta, order - 2)]
        return link.chain(by_mean[: order + 1], eta)

    def fisher(self, link: Link, eta: Array, order: int) -> list[Array]:
        slope = link.derivatives(eta, order + 1)[1:]
        return product(slope, slope)

    def standardized(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        mu, *slopes = link.derivatives(eta, order)
        return [y - mu, *(-slope for slope in slopes)]

    def start(self, y: Array, weights: Array) -> Array:
        return y

    def is_canonical(self, link: Link) -> bool:
        return isinstance(link, Identity)


@dataclass(frozen=True)
class PowerVariance(Variance):
    """V = mu ** p with p >= 1. Its functions are sums of exponentials in log(mu)."""

    p: float

    def derivatives(self, mu: Array, order: int) -> list[Array]:
        with np.errstate(divide="ignore", over="ignore"):
            return power_derivatives(mu, self.p, order)

    def loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        log_mu = link.log_inverse(eta, 0)[0]
        if self.p == 1:
            by_log_mean = _poisson_loss(y, log_mu, order)
        elif self.p == 2:
            by_log_mean = _gamma_loss(y, log_mu, order)
        else:
            by_log_mean = _power_loss(y, log_mu, order, self.p)
        return link.chain_log(by_log_mean[: order + 1], eta)

    def fisher(self, link: Link, eta: Array, order: int) -> list[Array]:
        log_mu = link.log_inverse(eta, 0)[0]
        return by_log_mean_squared(link, eta, _exponential(log_mu, 2 - self.p, order))

    def standardized(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        log_mu = link.log_inverse(eta, 0)[0]
        observed = _exponential(log_mu, -self.p / 2, order)
        expected = _exponential(log_mu, 1 - self.p / 2, order)
        return link.chain_log([y * o - e for o, e in zip(observed, expected, strict=True)], eta)

    def start(self, y: Array, weights: Array) -> Array:
        if self.p >= 2 and y.all():
            return y
        typical = float(y.mean()) if y.any() else 1.0
        return y + 0.1 * (min(typical, 1.0) if self.p == 1 else typical)

    def is_canonical(self, link: Link) -> bool:
        if isinstance(link, Power):
            return link.exponent == 1 - self.p
        return self.p == 1 and isinstance(link, Log)


@dataclass(frozen=True)
class BinomialVariance(Variance):
    """V = mu (1 - mu). Its functions are written in log(mu) and log(1 - mu), for the tails."""

    mean_range = (0.0, 1.0)

    def derivatives(self, mu: Array, order: int) -> list[Array]:
        constants = (np.full_like(mu, -2.0 * (k == 2)) for k in range(2, order + 1))
        return [mu * (1 - mu), 1 - 2 * mu, *constants][: order + 1]

    def loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        if isinstance(link, Logit):
            result = _logistic_loss(y, eta, order)
        else:
            logs = zip(link.log_inverse(eta, order), link.log_complement(eta, order), strict=True)
            result = [(y - 1) * failure - y * success for success, failure in logs]
        mixed = np.flatnonzero((y > 0) & (y < 1))
        if mixed.size:
            share = y[mixed]
            entropy = -share * np.log(share) - (1 - share) * np.log1p(-share)
            result[0][mixed] = np.maximum(result[0][mixed] - entropy, 0.0)
        return result

    def fisher(self, link: Link, eta: Array, order: int) -> list[Array]:
        if isinstance(link, Logit):
            return _logistic_density(eta, np.exp(-np.abs(eta)), order)
        success, failure = link.log_inverse(eta, order + 1), link.log_complement(eta, order + 1)
        return [-term for term in product(success[1:], failure[1:])]

    def standardized(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        logs = zip(link.log_inverse(eta, order), link.log_complement(eta, order), strict=True)
        half_log_odds = [(success - failure) / 2 for success, failure in logs]
        limit = MAX_EXPONENT / 2
        falling = y * np.exp(np.minimum(-half_log_odds[0], limit))
        rising = (1 - y) * np.exp(np.minimum(half_log_odds[0], limit))
        return compose([(-1) ** k * falling - rising for k in range(order + 1)], half_log_odds)

    def start(self, y: Array, weights: Array) -> Array:
        return (weights * y + 0.5) / (weights + 1)

    def is_canonical(self, link: Link) -> bool:
        return isinstance(link, Logit)


@dataclass(frozen=True)
class NegativeBinomialVariance(Variance):
    """V = mu + mu ** 2 / theta."""

    theta: float

    def derivatives(self, mu: Array, order: int) -> list[Array]:
        terms = zip(*(power_derivatives(mu, p, order) for p in (1.0, 2.0)), strict=True)
        return [linear + square / self.theta for linear, square in terms]

    def mean_and_shares(self, link: Link, eta: Array) -> tuple[Array, Array, Array]:
        """Return mu, mu / (mu + theta) and theta / (mu + theta)."""
        mu = _held_mean(link.log_inverse(eta, 0)[0])
        total = mu + self.theta
        return mu, mu / total, self.theta / total

    def loss(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        theta = self.theta
        mu, s, c = self.mean_and_shares(link, eta)
        error, total = mu - y, y + theta
        score = c * error
        value = theta * log_ratio(mu + theta, total, error)
        value -= y * log_ratio(s * total, y + (y == 0), score)
        value += _loss_below_held_mean(y, link.log_inverse(eta, 0)[0])
        result = [value, score, total * s * c]
        if order > 2:
            result += [result[2] * (c - s), result[2] * (1 - 6 * s * c)]
        return link.chain_log(result[: order + 1], eta)

    def fisher(self, link: Link, eta: Array, order: int) -> list[Array]:
        mu, s, c = self.mean_and_shares(link, eta)
        weight = mu * c
        by_log_mean = [weight, weight * c, weight * c * (c - s)]
        return by_log_mean_squared(link, eta, by_log_mean[: order + 1])

    def standardized(self, link: Link, y: Array, eta: Array, order: int) -> list[Array]:
        mu, s, c = self.mean_and_shares(link, eta)
        precision, rate = np.sqrt(c / mu), -(1 + s) / 2
        inverse_sd = [precision, precision * rate, precision * (rate * rate - s * c / 2)]
        return link.chain_log(product([y - mu, -mu, -mu], inverse_sd[: order + 1]), eta)

    def start(self, y: Array, weights: Array) -> Array:
        return y + 1 / 6


def by_log_mean_squared(link: Link, eta: Array, information: list[Array]) -> list[Array]:
    """Turn the information about log(mu), with its derivatives, into that about eta."""
    if isinstance(link, Log):
        return information
    slope = link.log_inverse(eta, len(information))[1:]
    return product(link.chain_log(information, eta), product(slope, slope))


def _exponential(x: Array, rate: float, order: int) -> list[Array]:
    value = bounded_exp(rate * x)
    return [value, *(rate**k * value for k in range(1, order + 1))]


def _held_mean(log_mu: Array) -> Array:
    return np.exp(np.minimum(np.maximum(log_mu, -MAX_EXPONENT), MAX_EXPONENT))


def _loss_below_held_mean(y: Array, log_mu: Array) -> Array | float:
    """Continue the loss of a count as a straight line where `_held_mean` stops falling."""
    if log_mu.min(initial=0.0) >= -MAX_EXPONENT:
        return 0.0
    return y * np.maximum(-MAX_EXPONENT - log_mu, 0.0)


def _poisson_loss(y: Array, log_mu: Array, order: int) -> list[Array]:
    mu = _held_mean(log_mu)
    # Both terms take the same rounded ratio, so its error cancels, however large the count.
    ratio = y / mu
    value = mu * (ratio * np.log(ratio + 1e-300) + (1 - ratio))
    return [value + _loss_below_held_mean(y, log_mu), mu - y, *[mu] * (order - 1)]


def _gamma_loss(y: Array, log_mu: Array, order: int) -> list[Array]:
    ratio = y * bounded_exp(-log_mu)
    score = 1 - ratio
    # At a zero, which only quasi() admits, R drops the infinite log(y).
    log_ratio = np.log(ratio) if np.all(y) else np.log(ratio, where=y != 0, out=ratio - log_mu)
    return [-score - log_ratio, score, *(-ratio if k % 2 else ratio for k in range(order - 1))]


def _power_loss(y: Array, log_mu: Array, order: int, p: float) -> list[Array]:
    a, b = 2 - p, 1 - p
    is_zero = y == 0
    # In u = log(mu / y) the loss does not cancel near the response, nor as p nears 1 or 2.
    u = log_mu - np.log(y + is_zero)
    rising, falling = (np.expm1(np.minimum(rate * u, MAX_EXPONENT)) for rate in (a, b))
    size, mean_term = y**a, bounded_exp(a * log_mu)
    value = size * (rising / a - falling / b) + is_zero * (mean_term / a)
    response_term = size * bounded_exp(b * u)
    return [value, *(a**k * mean_term - b**k * response_term for k in range(order))]


def _logistic_loss(y: Array, eta: Array, order: int) -> list[Array]:
    """Return log(1 + exp(eta)) - y eta and its derivatives, from one exponential."""
    odds = np.exp(-np.abs(eta))  # of the less likely outcome
    miss = (~np.signbit(eta)).astype(float) - y  # the likelier outcome less the observed one
    result = [miss * eta + np.log1p(odds)]
    if order:
        result.append(miss - np.copysign(odds / (1 + odds), eta))
    return result + _logistic_density(eta, odds, order - 2) if order > 1 else result


def _logistic_density(eta: Array, odds: Array, order: int) -> list[Array]:
    """Return mu (1 - mu) and its derivatives, given odds = exp(-|eta|)."""
    total = 1 + odds
    density = odds / (total * total)
    if not order:
        return [density]
    slope = density * np.copysign((1 - odds) / total, -eta)
    return [density, slope, density * (1 - 6 * density)][: order + 1]
