"""Intervals for the mean, on the scale of the response."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array, Mask
from gamformula.families import Family


def normal_multiple(level: float) -> float:
    """Return the number of standard errors on each side of a pointwise interval."""
    return float(-ndtri((1 - level) / 2))


def confidence_interval(family: Family, eta: Array, se: Array, level: float) -> tuple[Array, Array]:
    """Return the limits of the mean: those of the linear predictor, through the inverse link."""
    reach = normal_multiple(level) * se
    return response_limits(family, eta, eta - reach, eta + reach)


def response_limits(family: Family, eta: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Map an interval around `eta` to the mean's scale, lower limit first.

    The limits stay in the family's range, unless the estimate itself has left it.
    """
    ends = [_on_branch(family, np.where(eta < 0, -1.0, 1.0), end) for end in (low, high)]
    inside = _is_possible(family, eta)
    ends = [np.where(inside, np.clip(e, *family.variance_function.mean_range), e) for e in ends]
    return np.minimum(*ends), np.maximum(*ends)


def possible_means(family: Family, eta: Array, draws: Array) -> Array:
    """Return the means of linear predictors drawn around `eta`, held to the family's range."""
    side = np.where((eta < 0) & _is_possible(family, eta), -1.0, 1.0)
    return np.clip(_on_branch(family, side, draws), *family.variance_function.mean_range)


def _on_branch(family: Family, side: Array, eta: Array) -> Array:
    """Apply the inverse link. Powers and reciprocals turn at zero, so `eta` stops there."""
    link = family.link
    if not link.is_valid(np.zeros(1)):
        eta = side * np.abs(np.maximum(side * eta, 0.0))
    with np.errstate(all="ignore"):
        return link.inverse(eta)


def _is_possible(family: Family, eta: Array) -> Mask:
    low, high = family.variance_function.mean_range
    with np.errstate(all="ignore"):
        mu = family.link.inverse(eta)
    return (low <= mu) & (mu <= high)
