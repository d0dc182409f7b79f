"""The numbers that summarize a fit: deviances, scale, likelihood and variance explained."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.products import spread
from gamformula.design.blocks import Block
from gamformula.families import Beta, Family
from gamformula.fit.initial import InitialSums
from gamformula.sources.rows import Rows

# With such a standard error on a log or logit scale, the estimate is in effect infinite.
_UNBOUNDED_VARIANCE = 50.0**2


@dataclass(frozen=True)
class Statistics:
    """Sums over the rows of a fitted model. Rows of zero weight count for nothing."""

    nobs: int
    edf: float
    deviance: float
    null_deviance: float
    scale: float
    scale_known: bool
    criterion_scale: float  # the scale that REML or ML chose, else `scale`
    loglik: float
    r_squared_adj: float
    n_at_boundary: int  # rows whose mean has run to the edge of its range
    is_exact: bool  # the residuals are rounding error
    predictors_at_boundary: tuple[int, ...] = ()  # which, if there are several


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted model as the blocks see it: eta is X coef, with variance X root root' X'."""

    rows: Rows
    family: Family
    coef: Array
    root: Matrix
    edf: float
    anchored: bool = False  # the estimates ran away, and faint rows were added to hold them


def statistics_of(
    fitted: Fitted,
    sums: InitialSums,
    *,
    known_scale: float | None,
    criterion_scale: float | None,
    intercept: bool,
    null_is_offset: bool = False,
) -> Statistics:
    """Measure a fit. `criterion_scale` is the one that REML or ML chose, if either did.

    As in mgcv, an unknown scale is reported as Pearson's estimate with Fletcher's (2012)
    correction, except by an extended family. With `null_is_offset` the null model has no constant.
    """
    family, n, left = fitted.family, sums.nobs, sums.nobs - fitted.edf
    rounding = sums.rounding_deviance(family)
    root = None if fitted.anchored else fitted.root
    of_block = partial(_residual_sums, family, fitted.coef, root, sums.mean)
    deviance, pearson, skew, spreads, n_at_boundary = fitted.rows.reduce(of_block)
    scale = known_scale or (criterion_scale if family.is_extended else None)
    if scale is None:
        scale = max(pearson, rounding) / max(left, 1e-8) / (1 + max(skew / n, -0.9))
    variances = spreads[1] - spreads[0] ** 2 / n
    unexplained = (
        variances[0] / variances[1] if variances[1] > 0 and family.has_r_squared else math.nan
    )
    totals: dict[str, Any] = {
        "deviance": max(deviance, rounding),
        "scale": criterion_scale or scale,
        "nobs": n,
        "weight_sum": sums.weight_sum,
        "known": known_scale is not None,
    }
    loglik = _loglik(fitted, deviance, family.likelihood_scale(**totals))
    if null_is_offset:
        null = fitted.rows.reduce(partial(_constant_deviance, family, 0.0, True))
    else:
        null = _null_deviance(fitted.rows, family, sums, intercept)
    return Statistics(
        nobs=n,
        edf=fitted.edf,
        deviance=deviance,
        null_deviance=null,
        scale=float(scale),
        scale_known=known_scale is not None,
        criterion_scale=float(criterion_scale or scale),
        loglik=float(loglik + family.loglik_shift(**totals)),
        r_squared_adj=float(1 - unexplained * (n - 1) / left) if left > 1e-8 else math.nan,
        n_at_boundary=n_at_boundary,
        is_exact=known_scale is None and deviance <= 100 * rounding,
    )


def _residual_sums(
    family: Family, coef: Array, root: Array | None, mean: float, block: Block
) -> tuple[Any, ...]:
    y, weights, eta = family.observed(block.y), block.weights, block.eta_alone(coef)
    mu = family.link.inverse(eta)
    residuals = np.sqrt(weights) * np.array([y - mu, y - mean])
    spreads = np.array([residuals.sum(axis=1), np.einsum("ij,ij->i", residuals, residuals)])
    if family.is_linear:
        return float(spreads[1, 0]), float(spreads[1, 0]), 0.0, spreads, 0
    variance, slope = family.variance(mu, 1)
    used = (weights > 0) & (variance > 0)
    skew = float(np.sum((slope * (y - mu) / variance)[used]))
    if (stuck := family.at_edge(block.y) & (weights > 0)).any():
        stuck &= family.has_reached(block.y, eta, mean)
    if root is not None and stuck.any():
        stuck &= block.matrix.quadratic(spread(root)) > _UNBOUNDED_VARIANCE
    return (
        float(family.deviance(block.y, eta, weights).sum()),
        float(family.pearson(block.y, eta, weights, 0)[0].sum()),
        skew,
        spreads,
        int(stuck.sum()),
    )


def _loglik(fitted: Fitted, deviance: float, scale: float) -> float:
    if not fitted.family.has_distribution:
        return math.nan
    if fitted.family.is_linear:  # the residuals are in the deviance: no matrix is needed
        return fitted.rows.reduce(partial(_likelihood, fitted.family, None, scale)) - (
            0.5 * deviance / scale
        )
    return fitted.rows.reduce(partial(_likelihood, fitted.family, fitted.coef, scale))


def _likelihood(family: Family, coef: Array | None, scale: float, block: Block) -> float:
    eta = block.y if coef is None else block.eta_alone(coef)
    return float(family.loglik(block.y, eta, block.weights, scale, block.trials).sum())


def _null_deviance(rows: Rows, family: Family, sums: InitialSums, intercept: bool) -> float:
    """Return the deviance of a constant mean, refitted around any offset, as mgcv does."""
    with np.errstate(all="ignore"):
        level = float(family.link.link(np.array([sums.mean]))[0])
    if not math.isfinite(level):  # every response is at the edge of the range
        return 0.0 if sums.mean in family.link.mean_range else math.nan
    is_beta = isinstance(family, Beta)
    if is_beta and not intercept:
        return rows.reduce(partial(_constant_deviance, family, 0.0, True))
    if is_beta or not (family.is_extended or (intercept and sums.n_offset)):
        return rows.reduce(partial(_constant_deviance, family, level, False))
    # Under a link with a bounded domain, only an extreme offset may give a valid start.
    mean_offset = rows.reduce(_offset_sum) / sums.weight_sum
    for offset in (mean_offset, *rows.reduce(_offset_range, _wider)):
        if (best := _best_constant(rows, family, level - offset)) is not None:
            return rows.reduce(partial(_constant_deviance, family, best, True))
    return math.nan


def _best_constant(rows: Rows, family: Family, level: float) -> float | None:
    """Fit the intercept alone, by Fisher scoring with step halving; None from an invalid start."""
    value, slope, weight = rows.reduce(partial(_constant_sums, family, level))
    if not math.isfinite(value):
        return None
    step = -slope / weight if weight > 0 else 0.0
    for _ in range(200):
        if not abs(step * slope) > 1e-13 * abs(value):
            break
        trial, new_slope, weight = rows.reduce(partial(_constant_sums, family, level + step))
        if trial < value:
            level, value, slope = level + step, trial, new_slope
            step = -slope / weight if weight > 0 else 0.0
        else:
            step /= 2
    return level


def _offset_sum(block: Block) -> float:
    return float(block.weights @ block.offset)


def _offset_range(block: Block) -> tuple[float, float]:
    return block.offset.min(initial=np.inf), block.offset.max(initial=-np.inf)


def _wider(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    return min(left[0], right[0]), max(left[1], right[1])


def _constant_sums(family: Family, level: float, block: Block) -> tuple[float, float, float]:
    eta = level + block.offset
    value, slope = family.loss(block.y, eta, block.weights, 1)
    observed = family.working_weights(block.y, eta, block.weights, 0)[0].sum()
    weight = observed if observed > 0 else family.fisher(eta, block.weights, 0)[0].sum()
    return value.sum() if family.is_valid(eta) else math.inf, slope.sum(), weight


def _constant_deviance(family: Family, level: float, with_offset: bool, block: Block) -> float:
    eta = level + with_offset * block.offset
    return float(family.deviance(block.y, eta, block.weights).sum())
