"""What the families of continuous responses share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gamformula._core.arrays import Array
from gamformula.families.base import Family, Saturated, by_log_scale, dispersion
from gamformula.families.special import invert_positive

TINY = float(np.finfo(float).tiny)


def normal_saturated(weights: Array, log_variance: float) -> Saturated:
    """Return the sum of -log(variance / weight) / 2 over the rows that have weight."""
    used = weights[weights > 0]
    return by_log_scale((np.log(used).sum() - len(used) * log_variance) / 2, -len(used) / 2)


def searched_quantile(
    cdf: Callable[..., Array], p: Array | float, spread: Array, mu: Array, *others: Array
) -> Array:
    """Invert cdf(y, mu, *others), which is continuous on y > 0 and may have mass at zero.

    `spread` is the variance over the squared mean.
    """
    p, spread, mu, *rest = np.broadcast_arrays(p, spread, mu, *others)
    at_zero = np.where(mu == 0, 1.0, cdf(np.zeros(mu.shape), mu, *rest))
    result = np.select([p <= at_zero * (1 + 1e-12), (p == 1) & (mu > 0)], [0.0, np.inf], np.nan)
    is_open = (p > at_zero * (1 + 1e-12)) & (p < 1)
    given = [values[is_open] for values in (mu, *rest)]
    result[is_open] = invert_positive(
        lambda y, rows: cdf(y, *(values[rows] for values in given)),
        p[is_open],
        given[0],
        spread[is_open],
    )
    return result


class PositiveFamily(Family):
    """A family of strictly positive responses."""

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y > 0, y, label, "positive values; tw() also allows zeros")
        return y


def precision(weights: Array, scale: float) -> Array:
    """Return weights / scale, finite also after an exact fit."""
    return 1 / dispersion(weights, max(scale, 1e-150))
