"""Several fitted quantiles along a covariate, with the other covariates held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gamformula.effects.centiles import chart_panels, refuse_matrix
from gamformula.effects.effect import Effect, Request, prediction_effect
from gamformula.effects.evaluate import effect_predictor, grid_frames, grid_table
from gamformula.effects.grid import Grid, spaced
from gamformula.effects.panels import Panel
from gamformula.errors import GAMError
from gamformula.inference.bands import Band, normal_multiple
from gamformula.inference.new_rows import inputs_of, variables_of
from gamformula.inference.quantile_sets import uncrossed_bands


def fan_table(requests: Sequence[Request], levels: Sequence[float], x: str) -> pd.DataFrame:
    """Return what `QuantileSet.centiles` describes; there is a request for each level."""
    return _table(requests, levels, _effect(requests[0], x, 100))


def fan_panels(
    requests: Sequence[Request], levels: Sequence[float], x: str | None, points: bool
) -> list[Panel]:
    """Return a chart along `x`, or along every continuous covariate, for each value in `at`."""
    panels = []
    for name in _continuous(requests[0]) if x is None else [x]:
        effect = _effect(requests[0], name, 200)
        if effect.axes[0].role != "continuous":
            raise GAMError(
                f"A fan needs a continuous covariate, not {x}. centiles() has the table."
            )
        panels += chart_panels(effect, levels, partial(_table, requests, levels), points)
    return panels


def _continuous(request: Request) -> list[str]:
    """Name the continuous data columns that the quantiles' terms read and `at` does not hold."""
    names = inputs_of(request.model.spec, variables_of(request.model.terms))
    free = [name for name in names if not request.model.spec.inputs[name].width]
    free = [name for name in free if request.covariates.named(name).role == "continuous"]
    if not (free := [name for name in free if name not in request.at]):
        raise GAMError("A fan needs a continuous covariate. centiles() has the table for a factor.")
    return free


def _effect(request: Request, x: str, count: int) -> Effect:
    refuse_matrix(request, x, "quantiles")
    effect = prediction_effect(request, x, None)
    return replace(effect, axes=spaced(effect.axes, request.n, [count]))


def _table(requests: Sequence[Request], levels: Sequence[float], effect: Effect) -> pd.DataFrame:
    grid, request = Grid.crossing(effect.axes), effect.request
    effects = [replace(effect, request=replace(request, model=each.model)) for each in requests]
    predictors = [effect_predictor(each, list(grid.columns)) for each in effects]
    (frame,) = grid_frames(effect, predictors[0], grid.columns)
    values = uncrossed_bands(predictors, normal_multiple(request.level), frame)
    names, parts = Band._fields if request.se else ("fit",), []
    for position, level in enumerate(levels):
        columns = dict(zip(names, np.transpose(values[:, position :: len(levels)]), strict=False))
        parts.append(grid_table(effect, grid, {"centile": level, **columns}))
    return pd.concat(parts, ignore_index=True)
