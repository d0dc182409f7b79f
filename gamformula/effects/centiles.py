"""Quantiles of the fitted distribution along a covariate: a growth chart, or return levels."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.effects.covariates import Axis
from gamformula.effects.effect import Effect, Request, prediction_effect
from gamformula.effects.evaluate import effect_predictor, grid_frames, grid_table
from gamformula.effects.grid import Grid, spaced
from gamformula.effects.marks import response_marks
from gamformula.effects.panels import Captions, Panel, combinations, conditions
from gamformula.effects.ranges import numbers_of
from gamformula.effects.selection import without_other_groups
from gamformula.errors import GAMError
from gamformula.families.multi.base import MultiFamily
from gamformula.inference.bands import Band, normal_multiple
from gamformula.inference.new_responses import JointErrors, response_columns
from gamformula.inference.new_rows import inputs_of, variables_of
from gamformula.inference.outcomes import has_categories
from gamformula.inference.predictive import require_distribution

LEVELS = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


def centile_table(request: Request, x: str, levels: Any) -> pd.DataFrame:
    """Return what `GAM.centiles` describes."""
    return _table(_effect(request, x, 100), _probabilities(levels))


def centile_panels(request: Request, x: str, levels: Any, points: bool) -> list[Panel]:
    """Return a chart for each combination of the values in `at`."""
    effect, levels = _effect(request, x, 200), np.unique(_probabilities(levels))
    if effect.axes[0].role != "continuous":
        raise GAMError(f"A chart needs a continuous covariate, not {x}. centiles() has the table.")
    return chart_panels(effect, levels, partial(_table, levels=levels), points)


def chart_panels(
    effect: Effect, levels: Iterable[float], table: Callable[[Effect], pd.DataFrame], points: bool
) -> list[Panel]:
    """Chart the `table` of quantiles along the first axis, at each combination of the others."""
    model, (along, *others), panels = effect.request.model, effect.axes, []
    series = [f"{100 * level:.6g}%" for level in levels]
    for held in combinations(others):
        own = replace(effect, axes=[along, *held])
        panel = Panel(
            [along],
            table(own),
            model.formula.response,
            Captions("").title("", held),
            series=series,
            marks=response_marks(own) if points and model.rows else None,
            centred=False,
            inputs=model.spec.inputs,
            **conditions(own),
        )
        panels.append(panel)
    return panels


def refuse_matrix(request: Request, x: str, curves: str) -> None:
    """Refuse to draw curves along a covariate that has several values in each row."""
    if (column := request.model.spec.inputs.get(x)) and column.width:
        raise GAMError(f"{x} is a matrix, so the {curves} cannot be laid out along it.")


def _effect(request: Request, x: str, count: int) -> Effect:
    family = request.model.family
    require_distribution(family, request.model.statistics.scale, "A centile")
    if has_categories(family) or response_columns(family):
        raise GAMError(
            f"Centiles need one numeric response, which the {family.name} family does not have. "
            "See plot_prediction() and distribution()."
        )
    if request.se and not isinstance(family, MultiFamily):
        raise GAMError(
            f"se=True would leave out the error in the spread of the {family.name} family. Use a "
            "family whose every parameter has a formula, such as 'gaulss' or 'gammals'."
        )
    effect = prediction_effect(request, x, None)
    refuse_matrix(request, effect.axes[0].name, "centiles")
    return replace(effect, axes=spaced([*effect.axes, *_groups(effect)], request.n, [count]))


def _groups(effect: Effect) -> list[Axis]:
    """Hold the other factors at their commonest level, so that the result says whose it is."""
    model, covariates = effect.request.model, effect.request.covariates
    given = [axis.name for axis in effect.axes]
    used = without_other_groups(model.terms, model.spec, given)
    inputs, axes = inputs_of(model.spec, variables_of(used)), []
    for axis in (covariates.named(name) for name in inputs if name not in given):
        if axis.role == "levels":
            typical = numbers_of(covariates.ranges.typical[axis.name])
            axes.append(axis.take(np.flatnonzero(numbers_of(axis.values) == typical)))
    return axes


def _probabilities(levels: Any) -> Array:
    try:
        values = np.array(levels, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise GAMError(f"levels={levels!r:.80} must lie between 0 and 1, as [0.05, 0.5, 0.95] do.")
    return values


def _table(effect: Effect, levels: Array) -> pd.DataFrame:
    request, model, grid = effect.request, effect.request.model, Grid.crossing(effect.axes)
    predictor, parts = effect_predictor(effect, list(grid.columns)), []
    (frame,) = grid_frames(effect, predictor, grid.columns)
    with np.errstate(all="ignore"):
        ones, scale = np.ones(frame.nrows), model.statistics.scale
        fitted = model.family.distribution(predictor.eta(frame), ones, scale)
        errors = JointErrors.of(model.family, predictor.estimates(frame)) if request.se else None
        for level in levels:
            columns = {"fit": fitted.ppf(level)}
            if errors:
                fit, se = errors.estimate(lambda at, level=level: at.ppf(level))
                se[fitted.cdf(fit) > fitted.cdf_below(fit)] = np.nan  # a jump has no slope
                columns = Band.around(fit, se, normal_multiple(request.level))._asdict()
            parts.append(grid_table(effect, grid, {"centile": level, **columns}))
    return pd.concat(parts, ignore_index=True)
