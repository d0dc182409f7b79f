"""Special functions in the forms that do not cancel, and the inversion of distributions."""

from __future__ import annotations

from collections.abc import Callable
from math import log, pi

import numpy as np
from scipy import special

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.taylor import Value, apply
from gamformula.families.calculus import MAX_EXPONENT, compose, log_ratio

LOG_2PI = log(2 * pi)
_SECANT_STEPS = 20

# B(2k) / (2k (2k - 1)), the coefficients of 1/x, 1/x^3, ... in Stirling's series.
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])
# Row k differentiates that series k times by log(x).
_SERIES = _STIRLING * (-2.0 * np.arange(len(_STIRLING)) - 1) ** np.arange(5)[:, None]
_SERIES_FROM = 9
# Row k gives the logistic function's k-th derivative from its powers 1, 2, ...
_LOGISTIC = np.array([[1.0, 0, 0, 0], [1, -1, 0, 0], [1, -3, 2, 0], [1, -7, 12, -6]])


def stirling_error(x: Array, order: int) -> Array:
    """Return s = log Gamma(x) - (x - 1/2) log(x) + x - log(2 pi) / 2 and derivatives by log(x).

    Likelihoods written in s keep their precision at counts and shapes of any size. The first axis
    of the result counts the derivatives, at most 4; all are of moderate size for every x > 0.
    """
    flat = x.ravel()
    is_small = flat < _SERIES_FROM
    if is_small.all():
        result = _stirling_by_recurrence(flat, order)
    else:
        result = _stirling_by_series(np.maximum(flat, _SERIES_FROM), order)
        if (rows := np.flatnonzero(is_small)).size:
            result[:, rows] = _stirling_by_recurrence(flat[rows], order)
    return result.reshape(order + 1, *x.shape)


def stirling_error_at_log(log_x: Value) -> Value:
    """Return `stirling_error` at exp(log_x), for an array or a Taylor series."""
    return apply(lambda at, order: list(stirling_error(np.exp(at), order)), log_x)


def _geometric(first: Array, ratio: Array, count: int) -> Array:
    terms = np.empty((count, *first.shape))
    terms[0] = first
    for k in range(1, count):
        np.multiply(terms[k - 1], ratio, out=terms[k])
    return terms


def _stirling_by_series(x: Array, order: int) -> Array:
    reciprocal = 1 / x
    return _SERIES[: order + 1] @ _geometric(reciprocal, reciprocal * reciprocal, len(_STIRLING))


def _stirling_by_recurrence(x: Array, order: int) -> Array:
    log_x = np.log(x)
    result = np.empty((order + 1, len(x)))
    result[0] = special.gammaln(x) - (x - 0.5) * log_x + x - LOG_2PI / 2
    if not order:
        return result
    # log Gamma(x) = log Gamma(far) - sum of log(x + k). By log(x), the derivatives of log(x + k)
    # are those of the logistic function x / (x + k), which are polynomials in it.
    shares = x / (x + np.arange(_SERIES_FROM + 1.0)[:, None])
    sums, power = np.empty((order, len(x))), shares[:-1].copy()
    for total in sums:
        power.sum(axis=0, out=total)
        power *= shares[:-1]
    far, logistic = x + _SERIES_FROM, _LOGISTIC[:order, :order]
    log_far, earlier = np.log(far), np.arange(order)[:, None]
    by_log_far = _stirling_by_series(far, order)
    by_log_far[1:] += far * (log_far + earlier)
    by_log_far[1] -= 0.5
    slopes = logistic @ _geometric(shares[-1], shares[-1], order)
    result[1:] = compose(list(by_log_far), [log_far, *slopes])[1:]
    result[1:] -= logistic @ sums + x * (log_x + earlier)
    result[1] += 0.5
    return result


def poisson_peak(count: Array) -> Array:
    """Return the log probability of a count under the Poisson distribution with that mean."""
    positive = count + (count == 0)
    return (count > 0) * (-0.5 * (LOG_2PI + np.log(positive)) - stirling_error(positive, 0)[0])


def poisson_log_mass(count: Array, mean: Array) -> Array:
    """Return the log Poisson probability of a count, which need not be whole; mean > 0."""
    excess = count - mean
    with np.errstate(over="ignore"):
        return poisson_peak(count) - count * log_ratio(count + (count == 0), mean, excess) + excess


def incomplete_beta(a: Array | float, b: Array, x: Array, complement: Array) -> Array:
    """Return the beta distribution function at x, also where x = 1 - complement has rounded."""
    result = special.betainc(a, b, x)
    if np.any(is_rounded := complement < 1e-4):
        result = np.where(is_rounded, special.betaincc(b, a, complement), result)
    return result


def invert_counts(cdf: Callable[[Array], Array], p: Array | float, mean: Array) -> Array:
    """Return the smallest count whose cdf reaches p, by doubling and then bisection."""
    p, mean = np.broadcast_arrays(p, mean)
    target = p * (1 - 1e-14)  # so that the quantile of a count's own cdf is that count
    low, high = np.full(mean.shape, -1.0), np.ceil(mean) + 1
    while (short := cdf(high) < target).any():
        low, high = np.where(short, high, low), np.where(short, 2 * high, high)
    while True:
        middle = np.floor((low + high) / 2)
        is_open = (low < middle) & (middle < high)
        if not is_open.any():
            return np.where(np.isnan(p), np.nan, high)
        short = cdf(middle) < target
        low, high = np.where(is_open & short, middle, low), np.where(is_open & ~short, middle, high)


def invert_positive(
    cdf: Callable[[Array, Indices], Array], p: Array, mean: Array, dispersion: Array
) -> Array:
    """Return the positive y at which a continuous distribution function is p, for 0 < p < 1.

    The secant method on the normal score against log(y / mean), from the gamma distribution with
    the same `dispersion`, variance / mean^2. Bisection takes over where that does not converge.
    `cdf(y, rows)` evaluates the given rows.
    """
    rows, target, result = np.arange(len(p)), special.ndtri(p), np.empty(len(p))
    low, high = np.full(len(p), -MAX_EXPONENT), np.full(len(p), MAX_EXPONENT)
    width = np.sqrt(np.clip(dispersion, 1e-8, 1.0))
    with np.errstate(all="ignore"):
        t = np.log(np.fmax(special.gammaincinv(1 / dispersion, p) * dispersion, 1e-6))
        last_t = last_gap = t
        for iteration in range(_SECANT_STEPS + 50):
            gap = special.ndtri(cdf(mean[rows] * np.exp(t), rows)) - target[rows]
            low, high = np.where(gap < 0, t, low), np.where(gap < 0, high, t)
            slope = (gap - last_gap) / (t - last_t) if iteration else 1 / np.sqrt(dispersion)
            secant = t - gap / slope
            is_sound = (low <= secant) & (secant <= high) & np.isfinite(slope)
            following = np.where(is_sound & (iteration < _SECANT_STEPS), secant, (low + high) / 2)
            result[rows] = following
            going = (np.abs(gap) > 1e-10) & (high - low > 1e-11 * width[rows])
            result[rows[~going]] = t[~going]
            if not going.any():
                break
            rows, last_t, last_gap, t, low, high = (
                values[going] for values in (rows, t, gap, following, low, high)
            )
        return mean * np.exp(result)
