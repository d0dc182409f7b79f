"""Tests that a term of a fitted model is zero.

A penalized smooth whose penalties leave no function unpenalized takes `random_effect_test`, every
other smooth `smooth_test`, and a parametric term `wald_test`. Their arguments are those of the
whole model:

coef
    The p coefficients; an aliased one is 0.
root
    Any matrix R with p columns and R'R = X'WX, at the Fisher weights.
covariance
    The Bayesian covariance, scale included; an aliased coefficient's row and column are 0.
columns
    The term's coefficients.
residual_df
    The residual degrees of freedom if the scale was estimated, else None.

References
----------
Wood (2013a), On p-values for smooth components of an extended generalized additive model,
Biometrika 100, 221-228. Wood (2013b), A simple test for random effects in regression models,
Biometrika 100, 1005-1010.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.inference.chi_square_mixture import chi_square_tail, mixture_tail

# Variances below this share of the largest cannot be told from rounding error.
_RANK_TOLERANCE = np.finfo(float).eps ** 0.8
# A direction with this share of the variance that the data alone would leave is shrunk to nothing.
_SHRUNK = 1e-8


@dataclass(frozen=True)
class TermTest:
    """A row of a table of tests.

    `statistic` is on the chi-square scale when the scale parameter is known. Otherwise it is
    divided by `ref_df`, like an F ratio.
    """

    ref_df: float
    statistic: float
    p_value: float


NOTHING_TO_TEST = TermTest(0.0, math.nan, math.nan)


def wald_test(
    coef: Array, covariance: Array, columns: slice, residual_df: float | None
) -> TermTest:
    """Test that a group of unpenalized coefficients is zero, on its rank as degrees of freedom."""
    block = covariance[columns, columns]
    kept, factor = _independent_part(block, _reciprocal(np.sqrt(np.maximum(block.diagonal(), 0))))
    if not kept.size:
        return NOTHING_TO_TEST
    z = linalg.solve_triangular(factor, coef[columns][kept], lower=True)
    return _sum_of_squares_test(z, residual_df)


def smooth_test(
    coef: Array,
    root: Array,
    covariance: Array,
    edf1: Array,
    columns: slice,
    residual_df: float | None,
) -> TermTest:
    """Test a smooth by a Wald statistic of fractional rank for its fitted values (Wood 2013a).

    The rank is the term's share of `edf1`, the diagonal of 2F - FF for the matrix F whose diagonal
    holds each coefficient's effective degrees of freedom.
    """
    z = _principal_scores(coef[columns], root[:, columns], covariance[columns, columns])
    if not z.size:
        return NOTHING_TO_TEST
    rank = float(edf1[columns].sum())
    if rank > z.size - 1e-9:  # unpenalized, so that the ordinary test is exact
        return _sum_of_squares_test(z, residual_df)
    if rank < 1:
        p_value = chi_square_tail(z[0] ** 2, 1, _whole(residual_df))
        return _result(z[0] ** 2, rank, p_value, residual_df) if rank > 0 else NOTHING_TO_TEST
    whole, fraction = int(rank), rank % 1

    # The last whole component is coupled to the fractional one so that the statistic has the mean
    # and variance of a chi-square on `rank` degrees of freedom. The coupling's sign is arbitrary,
    # so the p-value is the average over both.
    uncoupled = z[:whole] @ z[:whole] + fraction * z[whole] ** 2
    coupling = math.sqrt(2 * fraction * (1 - fraction)) * z[whole - 1] * z[whole]
    larger = (1 + fraction + math.sqrt(1 - fraction**2)) / 2
    weights, counts = [1, larger, 1 + fraction - larger], [whole - 1, 1, 1]
    tails = [
        mixture_tail(uncoupled + sign * coupling, weights, counts, _whole(residual_df))
        for sign in (1, -1)
    ]
    return _result(uncoupled + coupling, rank, sum(tails) / 2, residual_df)


def random_effect_test(
    coef: Array,
    root: Array,
    covariance: Array,
    ridge: Array,
    columns: slice,
    scale: float,
    residual_df: float | None,
) -> TermTest:
    """Test that a fully penalized term has zero variance (Wood 2013b).

    `ridge` has one value per coefficient: the diagonal of the total penalty, smoothing parameters
    included, in the columns of ``bs="re"`` terms, and 0 elsewhere. Those terms count as part of the
    response's noise, while all other terms are held fixed.

    Only the covariance is factorized, never a sum of penalties. A direction that a huge smoothing
    parameter pushes below rounding error then drops out, as its share of the statistic does.
    """
    if not scale > 0:
        return NOTHING_TO_TEST
    norms = np.linalg.norm(root[:, columns], axis=0)
    is_random = ridge > 0
    is_random[columns] = False
    random = np.flatnonzero(is_random)
    # Each row of `response` maps independent unit errors to one of the term's coefficients.
    response = covariance[columns] @ root.T / scale
    if random.size:
        effects = root[:, random] / np.sqrt(ridge[random])
        response = np.hstack([response, response @ effects])
        try:
            posterior = _reweighted_posterior(root, covariance / scale, effects, is_random, columns)
        except np.linalg.LinAlgError:  # all but unpenalized, the random effects can fit anything
            return NOTHING_TO_TEST
    else:
        posterior = covariance[columns, columns] / scale

    kept, factor = _independent_part(posterior, norms, _SHRUNK)
    if not kept.size:
        return NOTHING_TO_TEST
    z = linalg.solve_triangular(factor, coef[columns][kept], lower=True)
    whitened = linalg.solve_triangular(factor, response[kept], lower=True)
    weights = linalg.eigvalsh(blas.dsyrk(1.0, whitened), lower=False)
    visible = weights > _RANK_TOLERANCE * weights[-1]
    if not visible.any():
        return NOTHING_TO_TEST
    # The reference rank counts shrunk directions, but not those that other terms can imitate.
    rank = np.count_nonzero(norms * posterior.diagonal()) - np.count_nonzero(~visible)
    return mixture_test(z @ z / scale, float(rank), weights[visible], 1.0, residual_df)


def mixture_test(
    statistic: float, rank: float, weights: Array, counts: Array | float, residual_df: float | None
) -> TermTest:
    """Refer a statistic to a weighted sum of chi-square variables."""
    p_value = mixture_tail(statistic, weights, counts, _whole(residual_df))
    return _result(statistic, rank, p_value, residual_df)


def _reweighted_posterior(
    root: Array, inverse: Array, effects: Array, is_random: Mask, columns: slice
) -> Array:
    """Return the term's block of [R'(I + ZZ')R + S]⁻¹, taken over the non-random columns.

    `inverse` is (R'R + S)⁻¹ over all columns, and Z is `effects`: the random columns of R, scaled
    to unit prior variance. The inverse of its non-random block is R'R + S - R'Z(I + Z'Z)⁻¹Z'R.
    """
    fixed = np.flatnonzero(~is_random)
    norms = np.linalg.norm(root[:, fixed], axis=0)
    norms[norms == 0] = 1
    cross = effects.T @ (root[:, fixed] / norms)
    absorbed = np.linalg.solve(np.eye(len(cross)) + effects.T @ effects, cross)
    block = inverse[np.ix_(fixed, fixed)] * np.outer(norms, norms)
    own = np.searchsorted(fixed, np.arange(len(inverse))[columns])
    update = np.eye(fixed.size) + (block @ cross.T) @ (cross + absorbed)
    return np.linalg.solve(update, block[:, own])[own] / np.outer(norms[own], norms[own])


def _principal_scores(coef: Array, root: Array, covariance: Array) -> Array:
    """Return a term's standardized principal components of fitted values, largest variance first.

    Each component is oriented along the term's first column. Products of two scores then depend
    neither on the choice of root nor on the signs of the columns.
    """
    triangle = linalg.qr(root, mode="r")[0][: root.shape[1]]
    variances, vectors = np.linalg.eigh(triangle @ covariance @ triangle.T)
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * max(variances[-1], 0))[::-1]
    scores = (triangle @ coef) @ vectors[:, kept] / np.sqrt(variances[kept])
    return np.where(vectors[0, kept] < 0, -scores, scores)


def _independent_part(covariance: Array, units: Array, floor: float = 0) -> tuple[Indices, Array]:
    """Return a largest set of linearly independent variables and its lower Cholesky factor.

    Multiplied by `units`, variables have variances of about 1 or more unless they are shrunk.
    Those with conditional variance below `floor`, on that scale, are left out too.
    """
    scaled = covariance * np.outer(units, units)
    largest = scaled.diagonal().max(initial=0)
    if not largest > 0:
        return np.empty(0, dtype=np.intp), np.empty((0, 0))
    tolerance = max(_RANK_TOLERANCE * largest, floor * min(largest, 1))
    factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=tolerance, lower=True)
    kept = pivots[:rank] - 1
    return kept, np.tril(factor[:rank, :rank]) / units[kept, None]


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _whole(residual_df: float | None) -> float | None:
    """Round the residual degrees of freedom, as mgcv does for the mixture distributions."""
    return None if residual_df is None else max(1, round(residual_df))


def _sum_of_squares_test(z: Array, residual_df: float | None) -> TermTest:
    statistic = float(z @ z)
    return _result(statistic, z.size, chi_square_tail(statistic, z.size, residual_df), residual_df)


def _result(statistic: float, df: float, p_value: float, residual_df: float | None) -> TermTest:
    return TermTest(float(df), float(statistic if residual_df is None else statistic / df), p_value)
