"""The learning rate at which a quantile's bands are right (Fasiolo et al. 2021, section 4).

With H the loss's Hessian, S the penalty and G the covariance of the loss's gradient, the posterior
covariance is inv(H + S). The sandwich inv(H inv(G) H + S) is right whatever the rate. The rate is
set where the two give each row the most alike variance, by their Kullback-Leibler divergence.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.fit.problem import Problem
from gamformula.fit.result import Fit

_TOLERANCE = 1e-3  # in log(sigma); a standard error moves half as much
_MOST_FITS, _MOST_FAILURES = 25, 3
_LONGEST_STEP = 1.0


def calibrated(fit_at: Callable[[ExtendedLogF], Fit], fit: Fit, problem: Problem) -> Fit:
    """Refit until the rate is calibrated, by the secant method on log(sigma)."""
    family = fit.family
    assert isinstance(family, ExtendedLogF)
    at, last, low, high = math.log(family.sigma), None, -math.inf, math.inf
    n_failed = 0
    for _ in range(_MOST_FITS):
        n_failed += not fit.convergence.converged
        if n_failed == _MOST_FAILURES:
            return fit
        step = shortfall = _shortfall(family, fit, problem)
        low, high = (at, high) if shortfall > 0 else (low, at)
        # Where sp jumps to another minimum, there is no root: the ends meet.
        if abs(shortfall) < _TOLERANCE or high - low < _TOLERANCE:
            return fit
        if last is not None:
            step /= max((last[1] - shortfall) / (at - last[0]), 0.2)
        last, at = (at, shortfall), at + float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        if not low < at < high:
            at = (low + high) / 2
        fit = fit_at(family := replace(family, sigma=math.exp(at)))
    reason = f"the learning rate did not settle in {_MOST_FITS} fits"
    return replace(fit, convergence=replace(fit.convergence, converged=False, reason=reason))


def _shortfall(family: ExtendedLogF, fit: Fit, problem: Problem) -> float:
    """Return about how much log(sigma) must rise. It is zero where the divergence is least."""
    rows, to_blocks = problem.loss.rows, problem.to_blocks
    root, coef = to_blocks @ fit.posterior.root, to_blocks @ fit.coef
    # In the coordinates of the posterior's root, H + S is the identity.
    hessian = fit.posterior.dense().score_variance
    sums = rows.reduce(partial(_gradient_sums, family, coef))
    spread = root.T @ _gradient_covariance(fit.statistics.edf, *sums) @ root
    precision = hessian @ np.linalg.pinv(spread, 1e-12, hermitian=True) @ hessian
    precision += np.eye(len(hessian)) - hessian
    middles = np.eye(len(hessian)), np.linalg.pinv(precision, 1e-12, hermitian=True), hessian
    ratio, weight, response = rows.reduce(
        partial(_ratio_sums, [root @ m @ root.T for m in middles])
    )
    return math.log(ratio / weight) * weight / response if ratio > 0 and response > 0 else 0.0


def _gradient_sums(family: ExtendedLogF, coef: Array, block: Block) -> tuple[Any, ...]:
    slopes = family.loss(block.y, block.eta(coef), block.weights, 1)[1]
    # What the rows' weights and spreads alone would make of the slopes' sizes.
    sizes = block.weights / block.y[:, 1]
    return (
        np.array([np.count_nonzero(sizes), np.abs(slopes).sum(), slopes @ slopes, sizes @ sizes]),
        block.matrix.transposed_dot(slopes),
        block.matrix.gram(slopes**2),
        block.matrix.gram(sizes**2),
    )


def _gradient_covariance(
    edf: float, totals: Array, gradient: Array, outer: Array, gram: Array
) -> Array:
    """Estimate G, shrunk towards its value for slopes that are unrelated to the covariates.

    At an extreme quantile a few rows have all the large slopes, too few to estimate a matrix.
    """
    nobs, absolute, squares, expected = totals
    trust = min(absolute**2 / squares / max(edf, 1) ** 2, 1.0) if squares else 0.0
    observed = outer - np.outer(gradient, gradient) / nobs
    return trust * observed + (1 - trust) * gram * (squares / expected)


def _ratio_sums(middles: list[Array], block: Block) -> Array:
    """Sum the sandwich's variance over the posterior's, as the divergence's slope weighs it.

    The divergence is the mean of sqrt(r - log r) over the rows' ratios r, and `response` is the
    slope of a row's log posterior variance in log(sigma).
    """
    posterior, sandwich, from_data = (block.matrix.quadratic(middle) for middle in middles)
    used = (block.weights > 0) & (posterior > 0) & (sandwich > 0)
    ratio, response = sandwich[used] / posterior[used], from_data[used] / posterior[used]
    weights = response / np.sqrt(ratio - np.log(ratio))
    return np.array([weights @ ratio, weights.sum(), weights @ response])
