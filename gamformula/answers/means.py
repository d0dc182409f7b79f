"""Marginal means and average slopes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.answers.averages import Averages, average, warn_of_aliases
from gamformula.answers.question import Question, names_of
from gamformula.answers.survival import Surviving
from gamformula.effects.grid import spaced
from gamformula.errors import GAMError
from gamformula.inference.bands import Band, beside
from gamformula.inference.new_rows import variables_of
from gamformula.inference.outcomes import Mean, Outcome, Parameter

POINTS = (40, 7, 4)  # on each axis, by the number of continuous covariates


def marginal_means(question: Question, focus: Any) -> pd.DataFrame:
    """Return what `GAM.marginal_means` describes."""
    cells = average(question, spaced(question.axes(names_of("x", focus)), None, POINTS))
    if cells.aliased:
        warn_of_aliases(question, cells.aliased)
    outcomes, alpha = question.target.outcomes, 1 - question.level
    with np.errstate(all="ignore"):
        if question.draws:
            return beside(cells.keys, cells.averages.band(alpha)._asdict())
        runs = zip(outcomes, np.split(np.arange(len(cells.keys)), len(outcomes)), strict=True)
        bands = [_within_range(outcome, cells.averages[rows], alpha) for outcome, rows in runs]
    return beside(cells.keys, Band(*np.hstack(bands))._asdict())


def slopes(question: Question, x: Any) -> pd.DataFrame:
    """Return what `GAM.slopes` describes."""
    require_slope(question, x)
    cells = average(question, question.axes([]), x)
    if cells.aliased:
        warn_of_aliases(question, cells.aliased)
    with np.errstate(all="ignore"):
        band, p_values = cells.averages.band(1 - question.level), cells.averages.p_values()
    return beside(cells.keys, {**band._asdict(), "p_value": p_values})


def require_slope(question: Question, x: Any) -> None:
    """Refuse a covariate that the prediction follows only in steps."""
    if not isinstance(x, str):
        raise GAMError(f"x={x!r:.60} must be the name of one covariate.")
    spec, is_swept = question.model.spec, question.used(x).role == "continuous"
    labels = variables_of(question.target.predictor.terms)
    variables = [spec.variables[label] for label in (*labels, *spec.roles.offsets)]
    kinds = {each.kind for each in variables if x in (each.label, *each.inputs)}
    if not is_swept or (kinds and kinds <= {"factor", "logical"}):
        raise GAMError(
            f"{x} enters the model by its levels, so it has no slope. To compare its values, use "
            f"contrasts({x!r})."
        )
    question.covariates.require_free([x])


def _within_range(outcome: Outcome, averages: Averages, alpha: float) -> Band:
    """Return a band that is symmetric on a scale without limits, such as the link's."""
    plain = averages.band(alpha)
    if isinstance(outcome, Mean):
        link = outcome.family.link
        eta = link.link(plain.fit)
        reach = (plain.upper - plain.fit) / np.abs(link.derivatives(eta, 1)[1])
        limits = outcome.bounded(Band.around(eta, reach, 1.0))[2:]
    elif isinstance(outcome, Surviving):
        limits = outcome.bounded(averages.mapped(lambda p: np.log(-np.log(p))).band(alpha))[2:]
    elif isinstance(outcome, Parameter):
        limits = _between(*_range_of(outcome), plain)
    else:
        return plain
    lower, upper = np.where(np.isnan(limits), plain[2:], limits)
    return plain._replace(lower=lower, upper=upper)


def _range_of(outcome: Parameter) -> tuple[float, float]:
    """Find a parameter's limits as its values at predictors that are far out."""
    far = np.array([300.0])
    ends = np.ravel(outcome.bounded(Band(far**0, far**0, -far, far))[2:])
    low, high = np.where(np.abs(ends) < 299, ends, [-np.inf, np.inf])
    return (low if abs(low) > 1e-100 else 0.0), high


def _between(low: float, high: float, band: Band) -> tuple[Array, Array]:
    """Make a band symmetric in the log of the distance from one limit, or the logit of two."""
    above, below, reach = band.fit - low, high - band.fit, band.upper - band.fit
    if np.isinf(low):
        return band.lower, band.upper
    factor = np.exp(np.array([-1.0, 1.0])[:, None] * reach * (1 / above + 1 / below))
    if np.isinf(high):
        lower, upper = low + above * factor
    else:
        lower, upper = low + (high - low) / (1 + below / (above * factor))
    return lower, upper
