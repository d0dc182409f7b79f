"""The Poisson and binomial families."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import DataError, warn
from gamformula.families.base import Family, Saturated, by_log_scale
from gamformula.families.special import incomplete_beta, invert_counts, poisson_peak
from gamformula.families.variances import BinomialVariance, PowerVariance

# Past this mean NumPy draws no counts, and their relative spread is below 1e-9.
_LARGEST_DRAWN = 1e18


def draw_poisson(rng: np.random.Generator, mean: Array) -> Array:
    """Draw Poisson counts, as floats."""
    return np.where(mean < _LARGEST_DRAWN, rng.poisson(np.minimum(mean, _LARGEST_DRAWN)), mean)


class CountFamily(Family):
    """A family on 0, 1, 2, ... whose weights multiply the log-likelihood, as in R."""

    default_link = "log"
    known_scale = 1.0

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


@dataclass(frozen=True, init=False, repr=False)
class Poisson(CountFamily):
    """Counts with variance mu.

    Parameters
    ----------
    link : str, default "log"
    """

    name = "poisson"
    variance_function = PowerVariance(1.0)

    def _peak(self, y: Array) -> Array:
        return poisson_peak(y)

    def _count_cdf(self, count: Array, mu: Array) -> Array:
        return special.gammaincc(count + 1, mu)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return draw_poisson(rng, mu)


def to_proportions(counts: Array, weights: Array, label: str) -> tuple[Array, Array, Array]:
    """Turn cbind(successes, failures) into proportions, their weights and the trials."""
    if counts.shape[1] != 2:
        raise DataError(
            f"The response {label} has {counts.shape[1]} columns. "
            "Give two: cbind(successes, failures)."
        )
    if (unusable := ~(np.isfinite(counts) & (counts >= 0))).any():
        raise DataError(
            f"The response {label} has the value {counts[unusable][0]:.10g}, "
            "but the numbers of successes and failures must be 0 or more."
        )
    trials = counts[:, 0] + counts[:, 1]
    return counts[:, 0] / (trials + (trials == 0)), weights * trials, trials


PROPORTIONS = "values from 0 to 1; give counts as cbind(successes, failures)"


@dataclass(frozen=True, init=False, repr=False)
class Binomial(Family):
    """Binary outcomes, proportions weighted by their trials, or cbind(successes, failures).

    Parameters
    ----------
    link : str, default "logit"
    """

    default_link = "logit"
    known_scale = 1.0
    name = "binomial"
    variance_function = BinomialVariance()

    def prepare(
        self, response: Array, weights: Array, label: str
    ) -> tuple[Array, Array, Array | None]:
        if response.ndim == 2:
            y, weights, trials = to_proportions(response, weights, label)
            counts = response
        else:
            y, trials = response, None
            self._require((y >= 0) & (y <= 1), y, label, PROPORTIONS)
            counts = weights * y
        if (np.abs(counts - np.rint(counts)) > 1e-3).any():
            warn(
                f"The response {label} implies numbers of successes that are not whole, which the "
                "likelihood and AIC round. Weight proportions by their numbers of trials, or use "
                "quasibinomial or betar()."
            )
        return y, weights, trials

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        mixed = np.flatnonzero((y > 0) & (y < 1))  # the other rows have probability one
        y, trials = y[mixed], None if trials is None else trials[mixed]
        terms = _log_probability(y, np.log(y), np.log1p(-y), weights[mixed], trials)
        return by_log_scale(terms.sum())

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        logs = self.link.log_inverse(eta, 0)[0], self.link.log_complement(eta, 0)[0]
        return _log_probability(y, *logs, weights, trials)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        trials = whole_trials(weights)
        return binomial_cdf(np.floor(y * trials * (1 + 1e-12) + 1e-7), trials, self._possible(mu))

    def cdf_below(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        trials = whole_trials(weights)
        count = np.ceil(y * trials * (1 - 1e-12) - 1e-7) - 1
        return binomial_cdf(count, trials, self._possible(mu))

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        trials, mu = whole_trials(weights), self._possible(mu)
        counts = invert_counts(lambda count: binomial_cdf(count, trials, mu), p, trials * mu)
        return np.where((p == 1) & (mu > 0), 1.0, counts / trials)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        trials = np.minimum(whole_trials(weights), _LARGEST_DRAWN)
        return rng.binomial(trials.astype(np.int64), mu) / trials


def whole_trials(weights: Array) -> Array:
    """Return the number of trials that each binomial weight stands for."""
    return np.maximum(np.rint(weights), 1.0)


def binomial_cdf(count: Array, trials: Array, mu: Array) -> Array:
    """Return P(successes <= count), for any whole count."""
    inside = np.clip(count, 0.0, trials - 1)
    probability = incomplete_beta(trials - inside, inside + 1, 1 - mu, mu)
    return np.where(count < 0, 0.0, np.where(count >= trials, 1.0, probability)) + 0.0 * mu


def _log_probability(
    y: Array, log_mu: Array, log_complement: Array, weights: Array, trials: Array | None
) -> Array:
    """Return the weighted binomial log probability of the nearest whole counts, as R does."""
    size = weights if trials is None else trials
    total, successes = np.rint(size), np.rint(size * y)
    failures = total - successes
    terms = successes * log_mu + failures * log_complement
    mixed = np.flatnonzero(successes * failures)
    terms[mixed] -= special.betaln(successes[mixed] + 1, failures[mixed] + 1) + np.log1p(
        total[mixed]
    )
    return weights / (size + (size == 0)) * terms
