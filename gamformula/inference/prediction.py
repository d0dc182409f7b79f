"""Predictions with their intervals, and draws from the posterior."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.algebra.cones import least_move
from gamformula.design.terms import Term, TermList, positive_columns
from gamformula.errors import GAMError, require_choice, require_flags, require_whole, warn
from gamformula.families.distributions import Distribution
from gamformula.families.multi.base import MultiFamily
from gamformula.frame import Frame
from gamformula.inference.bands import (
    Band,
    Estimate,
    normal_multiple,
    possible_means,
    require_level,
    resolve_seed,
)
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_levels import expecting_new_levels
from gamformula.inference.new_responses import (
    drawn_outcomes,
    drawn_responses,
    joint_interval,
    labelled,
    response_columns,
)
from gamformula.inference.new_rows import rows_to_predict
from gamformula.inference.outcomes import (
    Outcome,
    has_categories,
    outcomes,
    predictor_names,
    response_names,
)
from gamformula.inference.overall_mean import column_means, with_mean
from gamformula.inference.predictive import prediction_interval, require_distribution
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.inference.residuals import Responses
from gamformula.sources import RowFunction


def predict(
    model: FittedModel,
    newdata: Any,
    type: str,
    se_fit: bool,
    interval: str | None,
    level: float,
    exclude: Any,
    unconditional: bool,
    weights: Any,
    terms: Any,
    new_level_variance: bool,
) -> pd.Series | pd.DataFrame:
    """Return what `GAM.predict` describes."""
    require_flags(new_level_variance=new_level_variance)
    if new_level_variance:
        if not (se_fit or interval):
            raise GAMError("new_level_variance=True widens errors: give se_fit= or interval= too.")
        model = expecting_new_levels(model)
    require_choice("type", type, ("response", "link", "terms", "iterms", "lpmatrix"))
    if interval is not None:
        require_choice("interval", interval, ("confidence", "prediction"))
    if of_responses := interval == "prediction":
        require_distribution(model.family, model.statistics.scale, "interval='prediction'")
        if type != "response":
            raise GAMError(f"interval='prediction' needs type='response', not {type!r}.")
        if has_categories(model.family):
            raise GAMError(
                "A category has no prediction interval. type='response' gives its probability, "
                "and interval='confidence' the limits of that."
            )
    require_flags(se_fit=se_fit, unconditional=unconditional)
    banded, level = bool(se_fit or interval), require_level(level)
    labels = labels_without(model.terms, exclude, terms)
    predictor = model.with_errors(unconditional) if banded or unconditional else model.predictor
    layout, predictor = predictor.layout, predictor.only(labels)
    function: RowFunction
    names: Any
    if type == "lpmatrix":
        model.require_bases("type='lpmatrix'")
        if banded:
            raise GAMError("type='lpmatrix' has no standard errors. Use it with vcov().")
        function, names = predictor.matrix, model.design.names
    elif type in ("terms", "iterms"):
        in_order = sorted(predictor.terms, key=lambda term: bool(term.smooth))  # as in mgcv
        shown = [term.label for term in in_order if not term.is_constant]
        each = [predictor.only([label]) for label in shown]
        if type == "iterms" and banded:
            means = column_means(model, unconditional, "type='iterms'")
            each = [with_mean(model, term, means) for term in each]  # type: ignore[arg-type]
        parts = [partial(_term_band, term, level) if banded else term.link for term in each]
        names = list(itertools.product(Band._fields, shown)) if banded else shown
        function = partial(_side_by_side, parts)
    elif of_responses and isinstance(model.family, MultiFamily):
        function = partial(joint_interval, predictor, level)
        names = _names(response_columns(model.family), banded)
    elif of_responses:
        function = partial(_new_responses, Responses.of(model, predictor), model.scale_df, level)
        names = Band._fields
    else:
        function = predictor.links if type == "link" else predictor.response
        if banded:
            function = partial(_band_columns, predictor, outcomes(model.family, type), level)
        names = _names(
            (predictor_names if type == "link" else response_names)(model.family), banded
        )
    source = rows_to_predict(
        model,
        newdata,
        predictor.terms,
        with_offset=type in ("response", "link"),
        of_responses=of_responses,
        weights=weights,
    )
    result = source.per_row(partial(_watching_overflow, function), names, layout)
    if type in ("terms", "iterms") and isinstance(
        result, pd.DataFrame
    ):  # a Dask frame has no attrs
        result.attrs["constant"] = _constant(predictor)
    return result


def simulate(
    model: FittedModel,
    n: int,
    newdata: Any,
    kind: str,
    seed: Any,
    exclude: Any,
    unconditional: bool,
    weights: Any,
) -> pd.DataFrame:
    """Return what `GAM.simulate` describes."""
    require_choice("kind", kind, ("response", "fitted", "coef"))
    require_flags(unconditional=unconditional)
    require_whole("n", n, 1)
    if kind == "coef":
        model.require_bases("kind='coef'")
    if of_responses := kind == "response":
        require_distribution(model.family, model.statistics.scale, "kind='response'")
    whole, seed = model.with_errors(unconditional), resolve_seed(seed)
    predictor = whole.only(labels_without(model.terms, exclude))
    steps, ratios = posterior_draws(whole, model.scale_df, n, seed)
    if kind == "coef":
        if newdata is not None or weights is not None or len(predictor.terms) < len(whole.terms):
            raise GAMError("kind='coef' takes no newdata, exclude or weights. Leave them out.")
        return pd.DataFrame(whole.coef[:, None] + steps, index=model.design.names)
    source = rows_to_predict(
        model, newdata, predictor.terms, of_responses=of_responses, weights=weights
    )
    coefs = np.column_stack([whole.coef, steps])
    if names := response_names(model.family):
        if of_responses:
            draw, names = partial(drawn_responses, predictor, coefs), response_columns(model.family)
            columns = list(itertools.product(names, range(n))) if names else range(n)
            return labelled(model, source.random_per_row(draw, columns, whole.layout, seed))
        columns = list(itertools.product(names, range(n)))
        return source.per_row(partial(drawn_outcomes, predictor, coefs), columns, whole.layout)
    coefs = predictor.unconstrained(coefs)
    means = partial(_drawn_means, predictor, coefs)
    if kind == "fitted":
        return source.per_row(means, range(n), whole.layout)
    draws = partial(_drawn_responses, Responses.of(model, predictor), means, ratios)
    return source.random_per_row(draws, range(n), whole.layout, seed)


def distribution(model: FittedModel, newdata: Any, exclude: Any, weights: Any) -> Distribution:
    """Return what `GAM.distribution` describes."""
    family, scale = model.family, model.statistics.scale
    require_distribution(family, scale, "distribution()")
    predictor = model.predictor.only(labels_without(model.terms, exclude))
    source = rows_to_predict(model, newdata, predictor.terms, of_responses=True, weights=weights)
    function = partial(_predictors_and_weights, Responses.of(model, predictor))
    table = source.per_row(function, range(len(predictor.parts) + 1), model.design.layout)
    values = np.asarray(table if source.in_memory else table.compute()).T
    eta = values[:-1] if isinstance(family, MultiFamily) else values[0]
    return family.distribution(eta, values[-1], scale)


def _predictors_and_weights(responses: Responses, frame: Frame) -> Array:
    return np.vstack([responses.predictor.eta(frame), responses.precisions(frame)]).T


def labels_without(terms: TermList, exclude: Any, wanted: Any = None) -> list[str]:
    """Return the labels of the terms that `exclude` does not name, among any that are `wanted`."""
    kept = set(terms) if wanted is None else _named(terms, "terms", wanted)
    kept -= _named(terms, "exclude", exclude)
    return [term.label for term in terms if term in kept]


def _named(terms: TermList, argument: str, given: Any) -> set[Term]:
    """Read some labels. Unless a term has that name, "random" is all that have random levels."""
    labels = [] if given is None else [given] if isinstance(given, str | Term) else given
    if not isinstance(labels, Iterable):
        raise GAMError(f"{argument}={given!r} must be a term's label, or a list of labels.")
    found: set[Term] = set()
    for label in (label.label if isinstance(label, Term) else label for label in labels):
        if isinstance(label, str) and label == "random" and label not in terms.labels:
            found.update(t for t in terms if t.smooth and t.smooth.basis.accepts_unseen)
        else:
            found.update(terms.matching(label))
    return found


def _names(quantities: Sequence[str], banded: bool) -> Any:
    """Name the columns of a prediction of one quantity, or of several named ones."""
    if not quantities:
        return Band._fields if banded else "fit"
    return list(itertools.product(Band._fields, quantities)) if banded else quantities


def _constant(predictor: Predictor) -> float | dict[str, float]:
    """Return the intercept, or that of each linear predictor."""
    values = [
        float(sum(predictor.coef[term.start] for term in part.terms if term.is_constant))
        for part in predictor.parts
    ]
    return dict(zip(predictor_names(predictor.family), values, strict=False)) or values[0]


def _term_band(term: Predictor, level: float, frame: Frame) -> Array:
    return np.column_stack(_link_band(term, level, frame))


def _link_band(predictor: Predictor, level: float, frame: Frame) -> Band:
    assert isinstance(predictor, PredictorWithErrors)
    return _pointwise(predictor.estimate(frame), level)


def _pointwise(estimate: Estimate, level: float) -> Band:
    # A variance that overflows betrays new data in the wrong units, and is reported as such.
    se = estimate.se
    return Band.around(estimate.fit, np.where(np.isinf(se**2), np.inf, se), normal_multiple(level))


def _band_columns(
    predictor: Predictor, quantities: Sequence[Outcome], level: float, frame: Frame
) -> Array:
    """Return the fit of every quantity, then the standard error of every one, and so on."""
    assert isinstance(predictor, PredictorWithErrors)
    etas = predictor.estimates(frame)
    bands = [each.bounded(_pointwise(each.unbounded(etas), level)) for each in quantities]
    return np.column_stack([values for field in zip(*bands, strict=True) for values in field])


def _side_by_side(parts: Sequence[RowFunction], frame: Frame) -> Array:
    """Return the first column of every term, then the second of every term, and so on."""
    frame = replace(frame, offset=None)
    columns = [part(frame) for part in parts] or [np.empty((frame.nrows, 0))]
    return np.stack(columns, axis=-1).reshape(frame.nrows, -1)


def _new_responses(responses: Responses, df: float | None, level: float, frame: Frame) -> Array:
    """Return the mean and its standard error, and limits for a new response."""
    predictor, weights = responses.predictor, responses.precisions(frame)
    eta, family = _link_band(predictor, level, frame), predictor.family
    limits = prediction_interval(family, eta.fit, eta.se, weights, responses.scale, df, level)
    return np.column_stack([*eta.of_mean(family)[:2], *limits])


def _within_shapes(model: PredictorWithErrors, steps: Array) -> Array:
    """Move each draw to the nearest one that has the shapes, in the metric of the covariance."""
    positive = positive_columns(model.terms)
    least, root = -model.coef[positive], model.root[positive]
    moves = [least_move(step - least, root) for step in steps[positive].T]
    steps = steps + model.root @ np.transpose(moves)
    steps[positive] = np.maximum(steps[positive], least[:, None])  # against rounding
    return steps


def posterior_draws(
    model: PredictorWithErrors, df: float | None, n: int, seed: int
) -> tuple[Array, Array]:
    """Draw `n` columns of errors in the coefficients, and each one's scale over the estimate."""
    rng, ratios = np.random.default_rng(seed).spawn(1)[0], np.ones(n)
    steps = model.root @ rng.standard_normal((n, model.root.shape[1])).T
    if df is not None:
        df = max(df, 0.1)  # fewer still would only overflow
        ratios = df / np.maximum(rng.chisquare(df, n), 1e-100)
    steps = steps * np.sqrt(ratios)
    has_shapes = any(term.has_shape for term in model.terms)
    return _within_shapes(model, steps) if has_shapes else steps, ratios


def _drawn_means(predictor: Predictor, coefs: Array, frame: Frame) -> Array:
    """Return a column of means for each draw; `coefs` holds the estimates, then their errors."""
    eta, errors = np.hsplit(predictor.times(coefs, frame), [1])
    return possible_means(predictor.family, eta, eta + errors)


def _drawn_responses(
    responses: Responses, draw: RowFunction, ratios: Array, frame: Frame, rng: np.random.Generator
) -> Array:
    """Return a column of responses for each column of means."""
    means, weights = draw(frame), responses.precisions(frame)[:, None]
    # Where the scale is estimated it enters only as scale / weight.
    known = np.isfinite(weights)
    weights = np.where(known & (weights > 0), weights, 1.0) / ratios
    with np.errstate(all="ignore"):
        drawn = responses.predictor.family.sample(rng, means, weights, responses.scale)
    return np.where(known, np.where(np.isinf(means), means, drawn), np.nan)


def _watching_overflow(function: RowFunction, frame: Frame) -> Array:
    """Evaluate a prediction, with one warning of ours in place of NumPy's."""
    faults: list[str] = []
    with np.errstate(over="call", invalid="call", call=lambda kind, _: faults.append(kind)):
        values = function(frame)
    if faults:
        warn(
            "Some rows lie so far from the fitted data that their predictions or standard errors "
            "overflow, and are infinite or NaN. Check the units of the new data."
        )
    return values
