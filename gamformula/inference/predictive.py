"""The distribution of a new response: the family's, averaged over the uncertain mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from gamformula._core.arrays import Array, Indices
from gamformula.errors import GAMError
from gamformula.families import Beta, Binomial, Family
from gamformula.families.exponential.binomial import whole_trials
from gamformula.families.special import invert_counts, invert_positive
from gamformula.inference.bands import normal_multiple, possible_means

_FEWEST_PANELS, _MOST_PANELS = 16, 1024
_NODES_AT_ONCE = 2**17
_FARTHEST_SCORE = 7.0  # beyond it, a probability cannot be told from one
_UNBOUNDED = 1e12  # a limit this many times the size of the response is reported as infinite


def has_distribution(family: Family, scale: float) -> bool:
    """Tell whether a model gives more than a mean and a variance."""
    return family.has_distribution and family.known_scale in (None, scale)


def require_distribution(family: Family, scale: float, purpose: str) -> None:
    """Refuse a model that gives only a mean and a variance."""
    if family.no_distribution:
        raise GAMError(f"{purpose} needs a distribution, and {family.no_distribution}")
    if not family.has_distribution:
        raise GAMError(
            f"{purpose} needs a distribution, and the {family.name} family gives only a mean and "
            "a variance. Use a family such as 'nb()', 'tw()' or 'Gamma'."
        )
    if not has_distribution(family, scale):
        raise GAMError(
            f"{purpose} needs a distribution, and no {family.name} distribution has the scale "
            f"{scale:.4g}. Leave out scale=, or use a family such as 'nb()' or 'tw()'."
        )


def prediction_interval(
    family: Family,
    eta: Array,
    se: Array,
    weights: Array,
    scale: float,
    residual_df: float | None,
    level: float,
) -> tuple[Array, Array]:
    """Return equal-tailed limits for a new response, whose linear predictor is N(eta, se^2).

    An estimated scale moves the tail probabilities out from the normal's to those of Student's t
    on `residual_df`. For a Gaussian response with the identity link the result is exact.
    """
    score = normal_multiple(level)
    if residual_df is not None:
        score = float(-stdtrit(residual_df, (1 - level) / 2))
    if family.is_linear:
        half = score * np.sqrt(se**2 + scale / np.where(weights == 0, 1.0, weights))
        return eta - half, eta + half
    limits = np.full((2, len(eta)), np.nan)
    known = np.flatnonzero(np.isfinite(eta + se + weights))
    if not score < _FARTHEST_SCORE:
        limits[:, known] = np.array(family.variance_function.mean_range)[:, None]
        return limits[0], limits[1]
    with np.errstate(all="ignore"):
        reach = score + 3.5
        panels = _panels(family, eta[known], se[known], weights[known], scale, reach)
        for count in np.unique(panels):
            alike, z = known[panels == count], np.linspace(-reach, reach, count + 1)
            for rows in np.array_split(alike, 1 + len(alike) * count // _NODES_AT_ONCE):
                mixture = _mixture(family, eta[rows], se[rows], weights[rows], scale, z)
                limits[:, rows] = [mixture.quantile(ndtr(side * score)) for side in (-1, 1)]
    return limits[0], np.maximum(*limits)


def _panels(
    family: Family, eta: Array, se: Array, weights: Array, scale: float, reach: float
) -> Indices:
    """Return how many panels the trapezoid rule needs, as a power of two.

    On a smooth integrand its error is about exp(-2 (pi width / step)^2), and the width is the
    response's standard deviation in standard errors of the mean.
    """
    around = eta + se * np.linspace(-reach / 2, reach / 2, 7)[:, None]
    weights = np.where(weights > 0, weights, 1.0) if family.has_precision_weights else weights**0
    information = np.max([family.fisher(each, weights, 0)[0] for each in around], axis=0)
    needed = 2 * reach * np.sqrt(1 + se**2 * np.abs(information) / scale)
    needed = np.clip(np.nan_to_num(needed, nan=np.inf), _FEWEST_PANELS, _MOST_PANELS)
    return 2 ** np.ceil(np.log2(needed)).astype(np.intp)


@dataclass(frozen=True, eq=False)
class _Mixture:
    """For each row, the family's distributions at several means, mixed in fixed shares."""

    family: Family
    means: Array  # nodes by rows
    shares: Array
    weights: Array
    scale: float
    centre: Array
    spread: Array

    def cdf(self, y: Array, rows: Indices | slice = slice(None)) -> Array:
        y, means, weights = np.broadcast_arrays(y, self.means[:, rows], self.weights[rows])
        values = self.family.cdf(y.ravel(), means.ravel(), weights.ravel(), self.scale)
        return np.minimum(self.shares @ values.reshape(means.shape), 1.0)

    def quantile(self, probability: float) -> Array:
        family, centre, spread = self.family, self.centre, self.spread
        p, one = np.full(len(centre), probability), np.ones(len(centre))
        if isinstance(family, Binomial):
            trials = whole_trials(self.weights)
            return invert_counts(lambda k: self.cdf(k / trials), p, trials * centre) / trials
        if isinstance(family, Beta):
            odds = invert_positive(lambda t, rows: self.cdf(t / (1 + t), rows), p, one, one)
            return odds / (1 + odds)
        is_positive = family.variance_function.mean_range[0] == 0
        return inverted(self.cdf, p, centre, spread, family.is_discrete, is_positive)


def inverted(
    cdf: Callable[..., Array], p: Array, centre: Array, spread: Array, counts: bool, positive: bool
) -> Array:
    """Return the quantiles of ``cdf(y, rows)``, given roughly where each row's values lie."""
    if counts:
        y = invert_counts(cdf, p, np.abs(centre))
    elif positive:
        y = np.zeros(len(p))
        rows = np.flatnonzero(cdf(y) < p)  # the others have that much mass at zero
        dispersion = np.clip((spread[rows] / centre[rows]) ** 2, 1e-16, 10.0)
        y[rows] = invert_positive(lambda t, r: cdf(t, rows[r]), p[rows], centre[rows], dispersion)
    else:

        def stretched(t: Array, rows: Indices | slice = slice(None)) -> Array:
            return centre[rows] + spread[rows] * (t - 1 / t) / 2

        one = np.ones(len(p))
        y = stretched(invert_positive(lambda t, r: cdf(stretched(t, r), r), p, one, one))
    return np.where(np.abs(y) > _UNBOUNDED * _size(centre, spread), y * np.inf, y)


def _mixture(
    family: Family, eta: Array, se: Array, weights: Array, scale: float, z: Array
) -> _Mixture:
    means = possible_means(family, eta, eta + se * z[:, None])
    low = family.variance_function.mean_range[0]
    floor = 1e-100 if low == 0 else -1e100
    centre = np.clip(means[len(z) // 2], floor, 1e100)
    spread = np.sqrt(scale * family.variance(centre)[0] / np.where(weights > 0, weights, 1.0))
    spread = np.maximum(spread, 1.0) if family.is_discrete else spread
    ceiling = np.minimum(1e6 * _UNBOUNDED * _size(centre, spread), 1e130)
    means = np.clip(means, np.maximum(floor, -ceiling), ceiling)
    density = np.exp(-0.5 * z**2)
    return _Mixture(family, means, density / density.sum(), weights, scale, centre, spread)


def _size(centre: Array, spread: Array) -> Array:
    """Return the size of the response; a mean beyond its link's pole stands for infinity."""
    return np.minimum(np.abs(centre) + spread, 1e80)
