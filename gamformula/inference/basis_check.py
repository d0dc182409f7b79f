"""The test of a smooth's basis dimension (Wood 2017, section 5.9).

If a basis is too small, the residuals of neighbouring rows are alike: their differences then give
a smaller variance than the residuals themselves do.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices
from gamformula.design.terms import Term
from gamformula.families import CustomFamily
from gamformula.frame import Factor, Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_responses import response_columns
from gamformula.inference.outcomes import has_categories, predictor_names
from gamformula.inference.residuals import Responses

_SHUFFLES = 400
_NEIGHBOURS = 3
_RELATIVE_STEP = 1e-4


def basis_table(model: FittedModel, frame: Frame, rng: np.random.Generator) -> pd.DataFrame:
    """Return each basis's number of coefficients, edf, k-index and the index's p-value."""
    columns = ["k", "edf", "k_index", "p_value"]
    if not model.has_bases:
        return pd.DataFrame(columns=columns, dtype=float)
    coef, order = model.predictor.coef, np.arange(frame.nrows)
    shuffles = np.column_stack([order, *(rng.permutation(order) for _ in range(_SHUFFLES))])
    residuals = _residuals(model, frame)
    rows, tests = {}, {}
    for term in model.terms:
        if not term.smooth:
            continue
        if term.smooth.call not in tests:  # the levels of a by-factor share one test, as in mgcv
            arranged = np.sum([residuals[k] for k in term.predictors], axis=0)[shuffles]
            tests[term.smooth.call] = _test(_coordinates(term, coef, frame), arranged)
        rows[term.label] = term.size, model.term_edf[term.label], *tests[term.smooth.call]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)
    return table.astype({"k": int})


def _residuals(model: FittedModel, frame: Frame) -> Any:
    """Return, for each linear predictor, residuals that show what it has missed.

    Deviance residuals show that for a location. Any other predictor has its own score instead.
    """
    responses, family = Responses.of(model), model.family
    if not predictor_names(family):
        return [responses.residuals("deviance", frame)]
    y, weights, _ = responses.observed(frame)
    loss = family.loss(y, model.predictor.eta(frame), weights, 2)
    scores = [-loss.get((k,), 0 * weights) for k in range(family.n_formulas)]
    if has_categories(family):
        return [score / np.sqrt(loss[k, k] + 1e-300) for k, score in enumerate(scores)]
    # The score of a scale is so skewed that a few rows would decide the test; its ranks are not.
    ranks = pd.DataFrame(np.transpose(scores / weights)).rank().to_numpy().T
    scores = list(ranks - ranks.mean())
    if not (response_columns(family) or isinstance(family, CustomFamily)):
        scores[0] = responses.residuals("deviance", frame)
    return scores


def _test(points: Array, arranged: Array) -> tuple[float, float]:
    """Return the index and its p-value, given the residuals followed by columns of shuffles."""
    variance = np.mean(arranged[:, 0] ** 2)
    if not points.shape[1] or len(points) <= _NEIGHBOURS or not variance > 0:
        return math.nan, math.nan
    halves = [
        np.mean((arranged[left] - arranged[right]) ** 2, axis=0) / 2
        for left, right in _neighbours(points)
    ]
    indices = np.mean(halves, axis=0) / variance
    return indices[0], np.mean(indices[1:] <= indices[0])


def _neighbours(points: Array) -> list[tuple[Indices, Indices]]:
    """Pair each row with the next one along a line, or else with each of its nearest."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        return [(order[:-1], order[1:])]
    from scipy.spatial import KDTree

    rows = np.arange(len(points))
    nearest = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    # Among coincident points, a row need not come first in its own list.
    itself_last = np.argsort(nearest == rows[:, None], axis=1, kind="stable")
    nearest = np.take_along_axis(nearest, itself_last, axis=1)
    return [(rows, nearest[:, j]) for j in range(_NEIGHBOURS)]


def _coordinates(term: Term, coef: Array, frame: Frame) -> Array:
    """Return the numeric covariates, in units in which distance means something to the term."""
    smooth = term.smooth
    assert smooth
    values = smooth.arguments(frame.columns)
    axes = [i for i, v in enumerate(smooth.covariates) if not isinstance(frame.columns[v], Factor)]
    if smooth.basis.random_effect or smooth.is_summed(frame.columns) or not axes:
        return np.empty((frame.nrows, 0))
    points = np.column_stack([values[axis] for axis in axes])
    if smooth.basis.isotropic:
        return points
    # A tensor product has no unit of distance, so each covariate counts by its effect.
    own = coef[term.columns] if term.constraint is None else term.constraint @ coef[term.columns]
    fitted, effects = smooth.basis.matrix(values) @ own, []
    ranges = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
    for axis, extent in zip(axes, ranges, strict=True):
        moved = [*values[:axis], values[axis] + _RELATIVE_STEP * extent, *values[axis + 1 :]]
        effects.append(np.nanmean(np.abs(smooth.basis.matrix(moved) @ own - fitted)))
    return points / ranges * (np.array(effects) / max(effects) if max(effects) > 0 else 1.0)
