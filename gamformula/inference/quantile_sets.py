"""Predictions of several quantiles, which never cross.

Where two fits cross, their values change places. That cannot take them farther from the true
quantiles (Chernozhukov, Fernández-Val and Galichon 2010), and it holds at any row whatever.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.frame import Frame
from gamformula.inference.bands import Band, normal_multiple, require_level
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_rows import rows_to_predict
from gamformula.inference.prediction import _watching_overflow, labels_without
from gamformula.inference.predictive import require_distribution
from gamformula.inference.predictor import Predictor, PredictorWithErrors


def predict_quantiles(
    models: Sequence[FittedModel],
    levels: Sequence[float],
    newdata: Any,
    type: str,
    se_fit: bool,
    interval: str | None,
    level: float,
    exclude: Any,
    unconditional: bool,
    terms: Any,
) -> Any:
    """Return what `QuantileSet.predict` describes."""
    first = models[0]
    if type in ("terms", "lpmatrix"):
        raise GAMError(
            f"type={type!r} is for one quantile, as in model[{levels[0]}].predict(type={type!r})."
        )
    require_choice("type", type, ("response", "link"))
    if interval == "prediction":
        require_distribution(first.family, first.statistics.scale, "interval='prediction'")
    if interval is not None:
        require_choice("interval", interval, ("confidence",))
    require_flags(se_fit=se_fit, unconditional=unconditional)
    labels = labels_without(first.terms, exclude, terms)
    multiple = normal_multiple(require_level(level))
    names: Any = list(levels)
    if se_fit or interval:
        errors = [model.with_errors(unconditional).only(labels) for model in models]
        function = partial(uncrossed_bands, errors, multiple)
        names = list(itertools.product(Band._fields, levels))
    else:
        function = partial(uncrossed, [model.predictor.only(labels) for model in models])
    source = rows_to_predict(first, newdata, first.predictor.only(labels).terms)
    return source.per_row(partial(_watching_overflow, function), names, first.design.layout)


def residuals_of_quantiles(
    models: Sequence[FittedModel], levels: Sequence[float], type: str
) -> Any:
    """Return the responses less each of their fitted quantiles."""
    if type != "response":
        raise GAMError(
            f"type={type!r} is for one quantile, as in model[{levels[0]}].residuals({type!r})."
        )
    return models[0].per_row(partial(_residuals, [m.predictor for m in models]), list(levels))


def _residuals(predictors: Sequence[Predictor], frame: Frame) -> Array:
    return np.asarray(frame.response)[:, :1] - uncrossed(predictors, frame)


def uncrossed(predictors: Sequence[Predictor], frame: Frame) -> Array:
    """Return a column for each quantile, increasing along every row."""
    return np.sort(np.column_stack([predictor.link(frame) for predictor in predictors]), axis=1)


def uncrossed_bands(
    predictors: Sequence[PredictorWithErrors], multiple: float, frame: Frame
) -> Array:
    """Return those columns, then their errors, and their lower and upper limits.

    An error stays with its estimate. The limits are sorted by themselves, which keeps their
    coverage (Chernozhukov, Fernández-Val and Galichon 2009).
    """
    estimates = (predictor.estimate(frame) for predictor in predictors)
    fit, se = np.stack([(each.fit, each.se) for each in estimates], axis=-1)
    order, band = np.argsort(fit, axis=1, kind="stable"), Band.around(fit, se, multiple)
    ordered = [np.take_along_axis(values, order, axis=1) for values in (fit, se)]
    return np.hstack([*ordered, np.sort(band.lower, axis=1), np.sort(band.upper, axis=1)])
