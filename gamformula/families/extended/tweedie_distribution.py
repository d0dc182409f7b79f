"""The Tweedie distribution, with a mean, a power p and a scale for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, assemble
from gamformula.families.continuous import searched_quantile
from gamformula.families.counts import draw_poisson
from gamformula.families.distributions import Distribution
from gamformula.families.extended.tweedie_series import compound_cdf, rowwise_peak_density


def half_deviance(y: Array, mean: Value, p: Value, log_scale: Value) -> Value:
    """Return half the scaled deviance, from arrays or Taylor series."""
    a, b, log_y = 2 - p, 1 - p, np.log(y + (y == 0))
    u = np.log(mean) - log_y
    rising = np.expm1(a * u) / a
    relative = np.where(y > 0, rising - np.expm1(b * u) / b, np.exp(a * u) / a)
    return np.exp(a * log_y - log_scale) * relative


def log_density(y: Array, mean: Value, p: Value, log_scale: Value) -> Value:
    """Return the log density of a positive response and the log probability of a zero."""
    rows = np.flatnonzero(y > 0)
    log_y = np.log(y[rows])
    peak = rowwise_peak_density(log_y, p[rows], log_scale[rows]) - log_y
    return assemble([(rows, peak)], len(y)) - half_deviance(y, mean, p, log_scale)


@dataclass(frozen=True, eq=False)
class CompoundPoisson(Distribution):
    """The sum of a Poisson number of gamma variables."""

    mu: Array
    p: Array | float
    log_scale: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.mu.shape, self.log_scale.shape)

    @property
    def _jump_shape(self) -> Array:
        return np.divide(2 - self.p, self.p - 1)

    @property
    def _rate(self) -> Array:
        """The expected number of gamma variables."""
        a = 2 - self.p
        return np.minimum(self.mu**a / a * np.exp(-self.log_scale), 1e24)

    def mean(self) -> Array:
        return np.broadcast_to(self.mu, self.shape).copy()

    def var(self) -> Array:
        return np.exp(self.log_scale) * self.mu**self.p

    def _cdf(self, y: Array) -> Array:
        return _cdf(y, self.mu, self._rate, self._jump_shape)

    def _cdf_below(self, y: Array) -> Array:
        return (y > 0) * self._cdf(y)

    def _ppf(self, q: Array) -> Array:
        spread = np.exp(self.log_scale) * self.mu ** (self.p - 2)
        return searched_quantile(_cdf, q, spread, self.mu, self._rate, self._jump_shape)

    def _logpdf(self, y: Array) -> Array:
        y, *parameters = np.broadcast_arrays(y, self.mu, self.p, self.log_scale)
        result = log_density(y.ravel(), *map(np.ravel, parameters)).reshape(y.shape)
        return np.where((y < 0) | np.isinf(y), -np.inf, result)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        rate, jump = np.broadcast_to(np.nan_to_num(self._rate), shape), self._jump_shape
        total = rng.gamma(np.nan_to_num(jump * draw_poisson(rng, rate)))
        return total * (self.mu / (jump * self._rate + (rate == 0)))


def _cdf(y: Array, mu: Array, rate: Array, jump_shape: Array) -> Array:
    ratio = np.clip(y, 0.0, 1e150) / np.maximum(mu, 1e-150)
    arrays = np.broadcast_arrays(ratio, rate, jump_shape)
    return (y >= 0) * compound_cdf(*map(np.ravel, arrays)).reshape(arrays[0].shape)
