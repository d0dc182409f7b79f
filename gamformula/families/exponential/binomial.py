"""The binomial family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import DataError, warn
from gamformula.families.base import Family, Saturated, by_log_scale
from gamformula.families.counts import LARGEST_DRAWN
from gamformula.families.special import incomplete_beta, invert_counts
from gamformula.families.variances import BinomialVariance
from gamformula.frame import Factor


def two_classes(response: Factor, label: str) -> Array:
    """Return 0 for a factor's first level and 1 for its second."""
    if len(response.levels) != 2:
        raise DataError(
            f"The response {label} has {len(response.levels)} levels, and a binomial one needs "
            f"two. Model one of them, as in I({label} == {response.levels[-1]!r})."
        )
    return response.codes.astype(float)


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
    is_discrete = True
    has_precision_weights = True
    name = "binomial"
    variance_function = BinomialVariance()

    def codes(self, response: Factor, label: str) -> Array:
        return two_classes(response, label)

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

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        trials = whole_trials(weights)
        count = np.rint(y * trials)
        is_whole = np.abs(y * trials - count) <= 1e-7 + 1e-12 * trials
        return np.where(is_whole, scipy.stats.binom.logpmf(count, trials, mu), -np.inf)

    def _dispersion(self, weights: Array, scale: float) -> Array:
        return 1 / whole_trials(weights)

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
        trials = np.minimum(whole_trials(weights), LARGEST_DRAWN)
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
