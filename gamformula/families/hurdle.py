"""Counts that are zero with one probability, and otherwise Poisson counts known to be positive.

`log_rate` is the log of the Poisson mean, and `presence` the complementary log-log of the
probability of a positive count. The functions take arrays or Taylor series.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, apply
from gamformula.errors import DataError
from gamformula.families.calculus import bounded_exp
from gamformula.families.counts import draw_poisson
from gamformula.families.distributions import Distribution
from gamformula.families.links import Cloglog
from gamformula.families.special import invert_counts


def log_positive(log_rate: Value) -> Value:
    """Return the log probability that a Poisson count is positive."""
    return apply(Cloglog().log_inverse, log_rate)


def log_truncated(y: Array, log_rate: Value) -> Value:
    """Return the log probability of a Poisson count, given that it is positive."""
    return y * log_rate - log_positive(log_rate) - bounded_exp(log_rate) - special.gammaln(y + 1)


def log_mass(y: Array, log_rate: Value, presence: Value) -> Value:
    """Return the log probability of a count."""
    positive = log_positive(presence) + log_truncated(y, log_rate)
    return np.where(y > 0, positive, -bounded_exp(presence))


def log_mean(log_rate: Value, presence: Value) -> Value:
    """Return the log of the expected count."""
    return log_positive(presence) + (log_rate - log_positive(log_rate))


def truncated_variance(log_rate: Value) -> Value:
    """Return the variance of a Poisson count, given that it is positive."""
    log_if_positive = log_rate - log_positive(log_rate)
    return -bounded_exp(log_if_positive) * np.expm1(log_if_positive - bounded_exp(log_rate))


def moments(log_rate: Value, presence: Value) -> tuple[Value, Value]:
    """Return the mean and the variance."""
    log_share, log_if_positive = log_positive(presence), log_rate - log_positive(log_rate)
    mean = bounded_exp(log_share + log_if_positive)
    between = mean * bounded_exp(log_if_positive - bounded_exp(presence))
    return mean, np.exp(log_share) * truncated_variance(log_rate) + between


def likeliest_log_rate(mean: Array) -> Array:
    """Return the log rate at which positive counts have this mean."""
    excess = np.maximum(mean - 1, 1e-100)
    rate = mean + special.lambertw(-mean * np.exp(-mean)).real
    return np.log(np.where(excess < 1e-4, 2 * excess * (1 - excess / 3), rate))


@dataclass(frozen=True, eq=False)
class Hurdle(Distribution):
    """The distribution of such counts."""

    log_rate: Array
    presence: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.log_rate.shape

    def mean(self) -> Array:
        return moments(self.log_rate, self.presence)[0]

    def var(self) -> Array:
        return moments(self.log_rate, self.presence)[1]

    def _cdf(self, y: Array) -> Array:
        rate = np.exp(np.clip(self.log_rate, -300, 300))
        count = np.floor(np.clip(y, 0.0, 1e300))
        beyond = np.where(count == 0, 1.0, special.gammainc(count + 1, rate) / -np.expm1(-rate))
        within = np.exp(log_positive(self.presence)) * (1 - beyond)
        return (y >= 0) * np.minimum(np.exp(-bounded_exp(self.presence)) + within, 1.0)

    def _cdf_below(self, y: Array) -> Array:
        return self._cdf(np.ceil(y) - 1)

    def _ppf(self, q: Array) -> Array:
        return np.where(q == 1, np.inf, invert_counts(self._cdf, q, self.mean()))

    def _logpdf(self, y: Array) -> Array:
        is_impossible = (y < 0) | (y > np.floor(y)) | np.isinf(y)
        return np.where(is_impossible, -np.inf, log_mass(y, self.log_rate, self.presence) + 0 * y)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        # Draw the time of a Poisson process's first event, and count the events after it.
        rate = bounded_exp(self.log_rate)
        left = np.maximum(rate + np.log1p(rng.random(shape) * np.expm1(-rate)), 0.0)
        is_present = rng.exponential(size=shape) < bounded_exp(self.presence)
        return is_present * (1 + draw_poisson(rng, np.nan_to_num(left))) + 0 * self.mean()


def require_larger_counts(y: Array, family: str, label: str) -> None:
    """Refuse counts that say nothing about the rate."""
    if y.min() >= 0 and y.max() <= 1:
        raise DataError(
            f"The response {label} has no count above 1, so the {family} family cannot estimate "
            "the Poisson rate. For presence and absence use family='binomial'."
        )
