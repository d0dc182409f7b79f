"""P-values and limits that allow for the number of comparisons in a family."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import stdtr, stdtrit

from gamformula._core.arrays import Array, as_dense
from gamformula.answers.averages import Averages
from gamformula.errors import GAMError

ADJUSTMENTS = ("none", "bonferroni", "holm", "sidak", "fdr", "tukey", "mvt")
_MOST_JOINT, _BATCHES, _BATCH = 2000, 50, 2000


def adjusted(
    method: str,
    p: Array,
    alpha: float,
    df: float,
    n_means: int,
    family: Callable[[], Averages],
    seed: int,
) -> tuple[Array, float]:
    """Return the adjusted p-values, and the chance with which each interval may miss.

    The stepwise methods have no limits of their own, and take Bonferroni's.
    """
    count = len(p)
    if method == "none" or count == 1:
        return p, alpha
    if method == "sidak":
        return -np.expm1(count * np.log1p(-p)), float(-np.expm1(np.log1p(-alpha) / count))
    bonferroni = np.minimum(count * p, 1.0)
    if method == "bonferroni":
        return bonferroni, alpha / count
    if method in ("holm", "fdr"):
        return _stepwise(method, p), alpha / count
    t = -stdtrit(df, np.maximum(p, 1e-100) / 2)
    if method == "tukey":
        from scipy.stats import studentized_range

        found = studentized_range.sf(np.sqrt(2) * np.nan_to_num(t), n_means, df)
        critical = studentized_range.isf(alpha, n_means, df) / np.sqrt(2)
    else:
        if count > _MOST_JOINT:
            raise GAMError(
                f"adjust='mvt' takes up to {_MOST_JOINT:,} comparisons, not {count:,}. Use 'holm'."
            )
        largest = _largest_errors(family(), seed)
        found = 1 - np.searchsorted(largest, t) / len(largest)
        critical = np.quantile(largest, 1 - alpha)
    # Both lie between no adjustment and Bonferroni's, which takes over in the far tail.
    found = np.where(found < (1e-10 if method == "tukey" else 1e-4), bonferroni, found)
    each = np.clip(2 * stdtr(df, -critical), alpha / count, alpha)
    return np.clip(found, p, bonferroni), float(each)


def _stepwise(method: str, p: Array) -> Array:
    """Adjust as Holm (1979) or as Benjamini and Hochberg (1995) do."""
    order, count, result = np.argsort(p), len(p), np.empty(len(p))
    if method == "holm":
        result[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
    else:
        result[order] = np.fmin.accumulate((p[order] * count / np.arange(1, count + 1))[::-1])[::-1]
    return np.minimum(result, 1.0)


def _largest_errors(family: Averages, seed: int) -> Array:
    """Draw the largest of the standardized errors from their multivariate t, in sorted order."""
    size = Averages(family.fit, family.spread, family.df).se
    spread = np.where(size > 0, 1 / size, 0.0)[:, None] * family.spread
    correlation = spread @ spread.T
    correlation = as_dense(correlation)
    values, vectors = np.linalg.eigh(np.nan_to_num(correlation))
    root, rng = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-10], np.random.default_rng(seed)
    batches = (rng.standard_normal((root.shape[1], _BATCH)) for _ in range(_BATCHES))
    largest = np.concatenate([np.abs(root @ batch).max(axis=0) for batch in batches])
    if np.isfinite(family.df):
        largest /= np.sqrt(rng.chisquare(family.df, len(largest)) / family.df)
    return np.sort(largest)
