"""The numbers behind ``check()``: every row's residual, and where the model would put them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from gamformula._core.arrays import Array
from gamformula.families.base import BaseFamily
from gamformula.families.survival.cox import CoxPH
from gamformula.frame import Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_responses import first_category
from gamformula.inference.outcomes import has_categories, predictor_names
from gamformula.inference.predictive import has_distribution
from gamformula.inference.residuals import Responses
from gamformula.inference.thinning import is_thinned, joined, thin_points, thin_sorted

_MOST_ROWS = 5000
_REPLICATES = 200
_GROUPS = 20
_SHARES = np.array([0.5, (1 - 0.95) / 2, (1 + 0.95) / 2])
_TAIL = 100  # beyond this many simulated residuals from an end, the tail is taken as exponential

# Gives the residuals of some rows, from their position among all rows and the rows themselves.
Residuals = Callable[[int, Frame], Array]


class ResidualPlots(NamedTuple):
    """The tables behind the four plots. In each, a row stands for ``count`` points.

    Attributes
    ----------
    quantiles : DataFrame
        The sorted residuals ``x``. ``expected``, ``lower`` and ``upper`` say where they would lie
        if the model were true (Augustin et al. 2012), or if they were normal.
    against_eta, against_fit : DataFrame
        ``x`` and ``y``: linear predictors and residuals, and fitted and observed values.
    reference : str
        What ``expected`` is.
    """

    quantiles: pd.DataFrame
    against_eta: pd.DataFrame
    against_fit: pd.DataFrame
    reference: str = ""


def rows_to_check(model: FittedModel, rng: np.random.Generator) -> Frame:
    """Return the rows that have weight, or a random sample of them."""
    frame = model.source.frame
    rows = np.flatnonzero(Responses.of(model).observed(frame)[1])
    if len(rows) > _MOST_ROWS:
        rows = np.sort(rng.choice(rows, _MOST_ROWS, replace=False))
    return frame.take(rows)


def residual_plots(
    model: FittedModel,
    kind: str,
    sample: Frame,
    rng: np.random.Generator,
    residuals: Residuals | None = None,
) -> ResidualPlots:
    """Pass once over all the rows, and simulate the envelope from those of `rows_to_check`.

    `residuals` replaces the family's own, which are then compared with normal ones.
    """
    responses = Responses.of(model)
    own = residuals or partial(_residuals, responses, kind, int(rng.integers(2**63)))
    block = partial(_block_plots, responses, own)
    plots = model.source.reduce_frames(block, _joined, model.design.layout)
    table, against_fit = thin_sorted(plots.quantiles), thin_points(plots.against_fit)
    if _is_averaged(model.family):
        against_fit = _points(*_averages(model, sample))
    drawn = None if residuals else _simulated(model, kind, sample, rng)
    reference = "Normal quantile" if drawn is None else "Quantile under the model"
    if drawn is not None and not is_thinned(table) and drawn.shape[1] == len(table):
        ordered = np.sort(drawn, axis=1)
        envelope = np.quantile(ordered, _SHARES, axis=0, method="closest_observation")
    else:  # the share of a distribution that lies below the value of a given rank has a beta law
        ranks = table["count"].to_numpy().cumsum()
        shares = betaincinv(ranks, ranks[-1] + 1 - ranks, _SHARES[:, None])
        spread = math.sqrt(np.average(table["x"] ** 2, weights=table["count"]))
        spread = 1.0 if kind == "quantile" else spread
        envelope = spread * ndtri(shares) if drawn is None else _quantiles(drawn, shares)
    table[["expected", "lower", "upper"]] = envelope.T
    return ResidualPlots(table, thin_points(plots.against_eta), against_fit, reference)


def _residuals(responses: Responses, kind: str, seed: int, start: int, frame: Frame) -> Array:
    if kind == "quantile":
        return responses.quantile_residuals(frame, np.random.default_rng([seed, start]))
    return responses.residuals(kind, frame)


def _block_plots(
    responses: Responses, residuals: Residuals, start: int, frame: Frame
) -> ResidualPlots:
    predictor, family = responses.predictor, responses.predictor.family
    (y, weights, _), values = responses.observed(frame), residuals(start, frame)
    used, eta = weights > 0, predictor.eta(frame)
    # Several responses are pooled; any other family shows its first linear predictor.
    location = predictor.links(frame) if values.ndim == 2 else np.atleast_2d(eta)[0]
    if _is_averaged(family):
        against_fit = _points(np.empty(0), np.empty(0))
    elif predictor_names(family):
        against_fit = _points(family.distribution(eta, np.ones(len(y))).mean()[used], y[used])
    else:
        against_fit = _points(family.link.inverse(eta)[used], family.observed(y)[used])
    against_eta = _points(location[used], values[used])
    return ResidualPlots(
        pd.DataFrame({"x": against_eta["y"], "count": 1}), against_eta, against_fit
    )


def _points(x: Array, y: Array) -> pd.DataFrame:
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "count": 1})


def _joined(a: ResidualPlots, b: ResidualPlots) -> ResidualPlots:
    return ResidualPlots(
        joined(thin_sorted, a.quantiles, b.quantiles),
        joined(thin_points, a.against_eta, b.against_eta),
        joined(thin_points, a.against_fit, b.against_fit),
    )


def _simulated(
    model: FittedModel, kind: str, frame: Frame, rng: np.random.Generator
) -> Array | None:
    """Return rows of residuals of new responses, or None if they cannot be simulated."""
    responses, family, scale = Responses.of(model), model.family, model.statistics.scale
    if kind in ("quantile", "normalized") or not has_distribution(family, scale):
        return None
    (y, weights, _), eta = responses.observed(frame), model.predictor.eta(frame)
    # How new responses would be censored is not known, so nor are their residuals.
    if y.shape != responses.residuals(kind, frame).shape:
        return None
    fitted = family.distribution(eta, responses.precisions(frame), scale)
    with np.errstate(all="ignore"):
        draws = (fitted.rvs(random_state=rng) for _ in range(_REPLICATES))
        return np.array([family.residuals(kind, each, eta, weights).ravel() for each in draws])


def _quantiles(drawn: Array, shares: Array) -> Array:
    """Return quantiles of the pooled draws, even those too far out for any draw to reach."""
    pool = np.sort(drawn[np.isfinite(drawn)])
    values = pool[(shares * len(pool)).astype(np.intp).clip(max=len(pool) - 1)]
    count = min(_TAIL, len(pool) // 2)
    for tail, beyond in ((pool[: count + 1], shares), (pool[: -count - 2 : -1], 1 - shares)):
        depth = np.log(count / len(pool) / beyond)
        values = np.where(depth > 0, tail[-1] + depth * np.mean(tail[:-1] - tail[-1]), values)
    return values


def _is_averaged(family: BaseFamily) -> bool:
    return has_categories(family) or isinstance(family, CoxPH)


def _averages(model: FittedModel, frame: Frame) -> tuple[Array, Array]:
    """Return the fitted and observed shares of categories or events, in groups of like rows."""
    y = Responses.of(model).observed(frame)[0]
    family, predictor = model.family, model.predictor
    if has_categories(family):
        shares = predictor.response(frame)
        seen = y[:, None] - first_category(family) == np.arange(shares.shape[1])
        groups = np.array_split(np.argsort(shares, axis=None), min(len(y), _GROUPS))
        fitted, observed = ([each.flat[rows].mean() for rows in groups] for each in (shares, seen))
        return np.array(fitted), np.array(observed)
    eta, status = predictor.link(frame), family.observed(y)  # grouped by their hazard ratios
    expected = family.cumulative_hazard(y, eta)
    groups = np.array_split(np.argsort(eta), min(len(y), _GROUPS))
    fitted, observed = ([each[rows].mean() for rows in groups] for each in (expected, status))
    return np.array(fitted), np.array(observed)
