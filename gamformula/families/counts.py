"""What the families of counts share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import warn
from gamformula.families.base import Family, Saturated, by_log_scale
from gamformula.families.special import invert_counts

# Past this mean NumPy draws no counts, and their relative spread is below 1e-9.
LARGEST_DRAWN = 1e18


def draw_poisson(rng: np.random.Generator, mean: Array) -> Array:
    """Draw Poisson counts, as floats."""
    return np.where(mean < LARGEST_DRAWN, rng.poisson(np.minimum(mean, LARGEST_DRAWN)), mean)


class CountFamily(Family):
    """A family on 0, 1, 2, ... whose weights multiply the log-likelihood, as in R."""

    default_link = "log"
    known_scale = 1.0
    is_discrete = True

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y >= 0, y, label, "counts of 0 or more")
        if (np.abs(y - np.rint(y)) > 1e-7 * np.maximum(y, 1.0)).any():
            warn(
                f"The response {label} has values that are not whole numbers, so the likelihood "
                "and AIC are not those of counts. Consider an offset, quasipoisson or tw()."
            )
        return y

    @abstractmethod
    def _peak(self, y: Array) -> Array:
        """Return the log probability of each count under the mean that equals it."""

    @abstractmethod
    def _count_cdf(self, count: Array, mu: Array) -> Array:
        """Return P(Y <= count) for whole counts of 0 or more."""

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        values, totals = tabulate(y, weights)
        return by_log_scale(float(totals @ self._peak(values)))

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        return weights * self._peak(y) - self.loss(y, eta, weights, 0)[0]

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        is_count = (y >= 0) & (y == np.floor(y)) & np.isfinite(y)
        return np.where(is_count, super()._log_density(y, mu, weights, scale), -np.inf)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return (y >= 0) * self._count_cdf(np.floor(np.maximum(y, 0.0)), self._possible(mu))

    def cdf_below(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self.cdf(np.ceil(y) - 1, mu, weights, scale)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        counts = invert_counts(lambda y: self.cdf(y, mu, weights, scale), p, self._possible(mu))
        return np.where((p == 1) & (mu > 0), np.inf, counts)


def tabulate(y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the possible counts and the total weight of each, if that is a shorter list."""
    if len(y) and y.max() < len(y) / 2:
        counts = y.astype(np.intp)
        if (counts == y).all():
            totals = np.bincount(counts, weights).astype(float)
            return np.arange(len(totals), dtype=float), totals
    return y, weights
