"""The share of the rows that lie below a fitted quantile: overall, and along each covariate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from gamformula._core.arrays import Array, Indices
from gamformula.effects.covariates import Covariates
from gamformula.effects.ranges import numbers_of
from gamformula.frame import Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.quantile_sets import uncrossed
from gamformula.inference.residuals import Responses

OVERALL = "(all rows)"
_MOST_BINS, _MOST_LEVELS = 10, 30
_ROWS_BEYOND = 5  # a bin is wide enough to expect so many on the far side of every quantile


def share_table(
    models: Sequence[FittedModel], levels: Sequence[float], covariates: Covariates
) -> pd.DataFrame:
    """Return what `QuantileCheck.share_table` describes."""
    frame, responses = models[0].source.frame, Responses.of(models[0])
    frame = frame.take(np.flatnonzero(responses.observed(frame)[1]))
    y, weights, _ = responses.observed(frame)
    below = y[:, :1] < uncrossed([model.predictor for model in models], frame)
    beyond = frame.nrows * min(levels[0], 1 - levels[-1])
    count = int(np.clip(beyond / _ROWS_BEYOND, 2, _MOST_BINS))
    overall = OVERALL, np.zeros(frame.nrows, dtype=np.intp), [""], np.full(1, np.nan)
    parts = []
    for name, bins, labels, middles in [overall, *_binned(frame, covariates, count)]:
        totals = np.bincount(bins, weights)
        effective = totals**2 / np.bincount(bins, weights**2)
        for level, own in zip(levels, below.T, strict=True):
            columns = {"qu": level, "covariate": name, "bin": labels, "middle": middles}
            columns |= {"n": effective, "share": np.bincount(bins, weights * own) / totals}
            parts.append(pd.DataFrame(columns | _chance_limits(level, effective)))
    return pd.concat(parts, ignore_index=True)


def _chance_limits(level: float, nobs: Array) -> dict[str, Array]:
    """Return the range of 95% of binomial shares, by a beta of the same mean and variance."""
    size = np.maximum(nobs - 1, 1e-3)
    lower, upper = (betaincinv(level * size, (1 - level) * size, p) for p in (0.025, 0.975))
    # A share moves in steps of one row.
    return {"lower": np.maximum(lower - 0.5 / nobs, 0), "upper": np.minimum(upper + 0.5 / nobs, 1)}


def _binned(
    frame: Frame, covariates: Covariates, count: int
) -> Iterator[tuple[str, Indices, list[str], Array]]:
    """Yield each covariate's name, its rows' bins, and the bins' labels and middles."""
    for name in covariates.ranges.typical:
        values = numbers_of(frame.inputs[name])
        if values.ndim != 1 or not np.isfinite(values).all():
            continue
        axis = covariates.named(name)
        if axis.role == "continuous":
            cuts = np.quantile(values, np.arange(1, count) / count, method="lower")
            distinct = np.unique(values)
            cuts = distinct if len(distinct) <= count else np.unique(cuts)
            bins = np.searchsorted(cuts, values)
            ends = pd.Series(values).groupby(bins).agg(["min", "max", "median"])
            low, high = (
                covariates.held_at(name, ends[e].to_numpy()).levels for e in ("min", "max")
            )
            labels = [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)]
            yield name, bins, labels, ends["median"].to_numpy()
        elif len(axis.levels) <= _MOST_LEVELS:
            known = dict(zip(numbers_of(axis.values).tolist(), axis.levels, strict=True))
            used, bins = np.unique(values, return_inverse=True)
            if known.keys() >= set(used.tolist()):
                yield (
                    name,
                    bins,
                    [known[each] for each in used.tolist()],
                    np.full(len(used), np.nan),
                )
