"""Expectations of Huber's function of the Pearson residual (Cantoni and Ronchetti 2001, 2006).

psi(r) is r clipped to [-c, c]. All three expectations follow from the distribution of r cut at
-c and at c, and for these families the cut moments need only the cdf and the density at the cut.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import DataError, GAMError
from gamformula.families.base import Family, dispersion
from gamformula.families.exponential.binomial import Binomial, binomial_cdf, whole_trials
from gamformula.families.exponential.gamma import Gamma
from gamformula.families.exponential.gaussian import Gaussian
from gamformula.families.exponential.poisson import Poisson
from gamformula.families.special import poisson_log_mass, poisson_peak

# Below this mean count the closed forms cancel, and the first few counts hold all probability.
_RARE_MEAN = 0.01
_RARE_COUNTS = 9
_TINY = 1e-300


class HuberMoments(NamedTuple):
    """E psi(r), E psi(r)^2 and E psi(r) r, for each row."""

    psi: Array
    psi_squared: Array
    psi_r: Array


class _Cut(NamedTuple):
    """The distribution of r cut at z; E[r^2; r <= z] is `below` - `tail` * `lever`."""

    below: Array  # P(r <= z)
    tail: Array  # E[r; r > z]
    lever: Array


def huber_moments(
    family: Family, mu: Array, weights: Array, scale: float, c: float
) -> HuberMoments:
    """Return the moments of psi(r) for r = (y - mu) sqrt(weights / (scale V(mu))).

    Parameters
    ----------
    family : Gaussian, Binomial, Poisson or Gamma
    mu : ndarray
        The means.
    weights : ndarray
        Precision weights: y is the mean of this many trials, or a count divided by this exposure.
        For weights that multiply the estimating equation instead, pass ones. Zero counts as one.
    scale : float
        The scale parameter, which is 1 for the binomial and Poisson families.
    c : float
        Huber's tuning constant.
    """
    c = min(c, 1e100)
    if isinstance(family, Gaussian):
        moments = _from_cuts(_normal_cut, c)
    elif isinstance(family, Gamma):
        shapes, rows = np.unique(1 / dispersion(weights, max(scale, 1e-24)), return_inverse=True)
        moments = _from_cuts(partial(_gamma_cut, shapes), c)[:, rows]
    elif isinstance(family, Poisson) and scale == 1:
        moments = _poisson_moments(np.maximum(mu / dispersion(weights, 1.0), _TINY), c)
    elif isinstance(family, Binomial) and scale == 1:
        moments = _binomial_moments(mu, _trials(weights), c)
    else:
        raise GAMError(
            f"A robust fit is not available for the {family.name} family with scale {scale:g}. "
            "Use gaussian or Gamma, or binomial or poisson with scale 1."
        )
    return HuberMoments(*(np.broadcast_to(moment, mu.shape).copy() for moment in moments))


def _trials(weights: Array) -> Array:
    trials = whole_trials(weights)
    fractional = (np.abs(weights - trials) > 1e-7 * trials) & (weights > 0)
    if fractional.any():
        raise DataError(
            f"A robust binomial fit needs whole numbers of trials, not {weights[fractional][0]:g}."
        )
    return trials


def _from_cuts(cut: Callable[[float], _Cut], c: float) -> Array:
    low, high = cut(-c), cut(c)
    above = 1 - high.below
    inner_square = high.below - high.tail * high.lever - (low.below - low.tail * low.lever)
    return np.array(
        [
            c * (above - low.below) + low.tail - high.tail,
            c * c * (above + low.below) + inner_square,
            c * (low.tail + high.tail) + inner_square,
        ]
    )


def _from_first_counts(mass: Array, mean: Array, sd: Array, odds: Array, c: float) -> Array:
    """Sum over the counts 0, 1, ...; P(0) is `mass` and P(k + 1) / P(k) is odds[k]."""
    total = np.zeros((3, len(mean)))
    for count in range(len(odds) + 1):
        if count:
            mass = mass * odds[count - 1]
        r = (count - mean) / sd
        psi = np.clip(r, -c, c)
        weighted = mass * psi
        total += [weighted, weighted * psi, weighted * r]
    return total


def _normal_cut(z: float) -> _Cut:
    at = np.array([z])
    return _Cut(special.ndtr(at), np.exp(-at * at / 2) / sqrt(2 * pi), at)


def _gamma_cut(shape: Array, z: float) -> _Cut:
    sd = np.sqrt(shape)
    x = np.maximum(shape + z * sd, 0.0)
    tail = np.where(x > 0, sd * np.exp(poisson_log_mass(shape, np.maximum(x, _TINY))), 0.0)
    return _Cut(special.gammainc(shape, x), tail, z + 1 / sd)


def _poisson_moments(mean: Array, c: float) -> Array:
    moments, is_rare = np.empty((3, len(mean))), mean < _RARE_MEAN
    moments[:, ~is_rare] = _from_cuts(partial(_poisson_cut, mean[~is_rare]), c)
    mean = mean[is_rare]
    odds = mean / np.arange(1.0, _RARE_COUNTS)[:, None]
    moments[:, is_rare] = _from_first_counts(np.exp(-mean), mean, np.sqrt(mean), odds, c)
    return moments


def _poisson_cut(mean: Array, z: float) -> _Cut:
    sd = np.sqrt(mean)
    count = np.floor(mean + z * sd)
    possible, count = count >= 0, np.maximum(count, 0.0)
    tail = sd * np.exp(poisson_log_mass(count, mean))
    below = special.gammaincc(count + 1, mean)
    return _Cut(possible * below, possible * tail, (count + 1 - mean) / sd)


def _binomial_moments(mu: Array, trials: Array, c: float) -> Array:
    p = np.maximum(np.minimum(mu, 1 - mu), _TINY)  # count the rarer outcome, and mirror below
    moments = np.empty((3, len(p)))
    is_few = (trials < _RARE_COUNTS) | (trials * p < _RARE_MEAN)
    moments[:, ~is_few] = _from_cuts(partial(_binomial_cut, p[~is_few], trials[~is_few]), c)
    p, trials = p[is_few], trials[is_few]
    counts = np.arange(min(trials.max(initial=1), _RARE_COUNTS - 1))[:, None]
    odds = (trials - counts) / (counts + 1) * (p / (1 - p))
    mass, sd = np.exp(trials * np.log1p(-p)), np.sqrt(trials * p * (1 - p))
    moments[:, is_few] = _from_first_counts(mass, trials * p, sd, odds, c)
    moments[0] *= np.where(mu > 0.5, -1.0, 1.0)
    return moments


def _binomial_cut(p: Array, trials: Array, z: float) -> _Cut:
    mean = trials * p
    sd = np.sqrt(mean * (1 - p))
    cut = np.floor(mean + z * sd)
    count = np.clip(cut, 0.0, trials)
    # Two Poisson counts are binomial, given their sum.
    log_mass = poisson_log_mass(count, mean) + poisson_log_mass(trials - count, trials - mean)
    tail = (cut >= 0) * p * (trials - count) / sd * np.exp(log_mass - poisson_peak(trials))
    return _Cut(binomial_cdf(cut, trials, p), tail, (count + 1 - p - mean) / sd)
