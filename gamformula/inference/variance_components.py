"""Smoothing parameters as the standard deviations of a mixed model's random effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.design.terms import Design
from gamformula.fit.method import Method
from gamformula.fit.result import Fit
from gamformula.inference.bands import normal_multiple, require_level
from gamformula.inference.covariance import variance_ratio

_FLAT = 1e-12


def variance_components(design: Design, fit: Fit, method: Method, level: float) -> pd.DataFrame:
    """Return a standard deviation for each smoothing parameter, and one for an estimated scale."""
    level, numbers = require_level(level), [block.parameter for block in design.penalties]
    first = [numbers.index(number) for number in range(len(design.sp_names))]
    divisors = np.array([scale for term in design.terms for scale in term.penalty_scales])
    names, has_scale = list(design.sp_names), not fit.statistics.scale_known
    with np.errstate(all="ignore"):
        ratios = np.append(variance_ratio(fit) * divisors[first] / fit.sp[first], [1.0] * has_scale)
        std_dev = np.sqrt(fit.statistics.criterion_scale * ratios)
        factor = np.full(len(std_dev), np.nan)
        if method.is_likelihood:
            errors = _log_errors(design, fit, method.gamma, fit.estimated[first])
            factor = np.exp(normal_multiple(level) * errors)
        columns = {"std_dev": std_dev, "lower": std_dev / factor, "upper": std_dev * factor}
    return pd.DataFrame(columns, index=names + ["scale"] * has_scale)


def _log_errors(design: Design, fit: Fit, gamma: float, estimated: Array) -> Array:
    """Return the standard error of each log standard deviation; NaN where sp was not estimated."""
    slopes, known = -0.5 * estimated, estimated.any(axis=1)
    if not fit.statistics.scale_known:
        slopes = np.pad(slopes, (0, 1))
        slopes[:, -1], known = 0.5, np.append(known, True)
    values, vectors = np.linalg.eigh(_hessian(design, fit, gamma))
    errors = np.linalg.norm(slopes @ vectors / np.sqrt(np.maximum(values, _FLAT)), axis=1)
    return np.where(known, errors, np.nan)


def _hessian(design: Design, fit: Fit, gamma: float) -> Array:
    """Return the criterion's Hessian by the free log sp and any log scale.

    As in mgcv, the family's own parameters are taken as known.
    """
    hessian, size = fit.convergence.hessian, fit.estimated.shape[1]
    if fit.statistics.scale_known:
        return hessian[:size, :size]
    if len(hessian) > size:
        kept = [*range(size), len(hessian) - 1]
        return hessian[np.ix_(kept, kept)]
    # A linear model's scale was profiled out of the search, so it is put back here.
    sizes = [np.sum(block.times(fit.coef[:, None]) ** 2) for block in design.penalties]
    penalties = fit.sp * sizes
    total = fit.statistics.deviance + penalties.sum()
    if not total > 0:
        return np.zeros((size + 1, size + 1))
    column = np.append(-penalties @ fit.estimated, total) / total
    curvature = total / (2 * gamma * fit.statistics.criterion_scale)
    return np.pad(hessian.reshape(size, size), (0, 1)) + curvature * np.outer(column, column)
