"""An effect on a grid, with its band, as a tidy frame."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula.effects.derivatives import Differentiator
from gamformula.effects.effect import Effect
from gamformula.effects.grid import Grid, own_grid, spaced
from gamformula.effects.selection import without_other_groups
from gamformula.frame import Column, Frame
from gamformula.inference.bands import N_DRAWS, Band, Estimate, beside
from gamformula.inference.new_rows import variables_of
from gamformula.inference.outcomes import Outcome, outcome_heading
from gamformula.inference.overall_mean import with_mean
from gamformula.inference.predictor import PredictorWithErrors

_BLOCK_CELLS = 2**22
_POINTS = (100, 40, 15, 8, 4)  # on each axis, by the number of continuous covariates


def effect_table(effect: Effect) -> pd.DataFrame:
    """Evaluate an effect on the user's own grid, or else on an evenly spaced one."""
    request = effect.request
    if request.newdata is None:
        return evaluate(effect, Grid.crossing(spaced(effect.axes, request.n, _POINTS)))
    own, held = [axis.name for axis in effect.axes], [*request.at, *effect.compared]
    names = [k for k in request.supplied if k not in held and (request.whole or k in own)]
    return evaluate(effect, own_grid(request.covariates, effect.axes, request.newdata, names))


def evaluate(effect: Effect, grid: Grid) -> pd.DataFrame:
    """Return a grid's covariates, then ``fit``, ``se``, ``lower`` and ``upper``.

    Named outcomes follow each other down the table, with their names in a further column.
    """
    request, outcomes = effect.request, effect.outcomes
    predictor = effect_predictor(effect, [*grid.columns, *effect.settings])
    # Only a derivative makes dense rows of the columns of a term with many levels.
    n_columns = predictor.layout.width if effect.order else predictor.layout.row_width
    width = max(n_columns, predictor.loadings.shape[1], N_DRAWS if request.simultaneous else 0)
    width *= len(predictor.parts)
    # The compared factor is a column from the start, so that a grid of nothing else has a row.
    points = replace(grid, columns=grid.columns | _at_level(effect, 0, len(grid.index)))
    blocks = (
        _estimate(effect, predictor, outcome, columns)
        for outcome in outcomes
        for columns in points.blocks(_BLOCK_CELLS // width + 1)
    )
    heading, tables = outcome_heading(predictor.family), []
    with np.errstate(all="ignore"):
        joint = np.array(request.band(blocks))
        for outcome, values in zip(outcomes, np.hsplit(joint, len(outcomes)), strict=True):
            own = Band(*values) if effect.order or effect.pair else outcome.bounded(Band(*values))
            name = {heading: outcome.name} if outcome.name else {}
            tables.append(grid_table(effect, grid, name | own._asdict()))
    return pd.concat(tables, ignore_index=request.newdata is None)


def grid_table(effect: Effect, grid: Grid, results: Mapping[str, Any]) -> pd.DataFrame:
    """Put results beside a grid, on its index."""
    return beside(effect.request.covariates.table(grid.columns), results).set_axis(grid.index)


def effect_predictor(effect: Effect, names: Collection[str]) -> PredictorWithErrors:
    """Return the effect's terms, or all that a prediction on a grid of the `names` adds up."""
    request, model = effect.request, effect.request.model
    terms = list(effect.terms)
    if request.whole:
        request.covariates.require_free(names)
        terms += without_other_groups(model.terms, model.spec, names)
    if request.se:
        predictor = model.with_errors(request.unconditional)
    else:
        coef = model.predictor.coef
        predictor = PredictorWithErrors(model.terms, coef, model.family, np.empty((len(coef), 0)))
    predictor = predictor.only({term.label for term in terms})
    if request.column_means is None:
        return predictor
    return with_mean(model, predictor, request.column_means)


def grid_frames(
    effect: Effect, predictor: PredictorWithErrors, columns: Mapping[str, Column]
) -> list[Frame]:
    """Return the variables on a block of a grid; for a difference, at each of the two levels."""
    request, model, grids = effect.request, effect.request.model, [columns]
    if effect.pair:
        grids.append({**columns, **_at_level(effect, 1, len(next(iter(columns.values()))))})
    labels = variables_of(predictor.terms)
    frames = [request.covariates.frame(grid, labels, request.whole) for grid in grids]
    if model.aliases and (request.whole or effect.pair):
        terms = model.predictor.only([term.label for term in predictor.terms]).terms
        for compared in [frames] if request.type == "link" else [[frame] for frame in frames]:
            model.aliases.warn_of(terms, *compared)
    return frames


def _estimate(
    effect: Effect, predictor: PredictorWithErrors, outcome: Outcome, columns: Mapping[str, Column]
) -> Estimate:
    """Evaluate one block. Plain values stay on the scale where their band is symmetric."""
    request, frames = effect.request, grid_frames(effect, predictor, columns)
    parts = {k: predictor.parts[k] for k in outcome.predictors}
    if effect.order:
        by = Differentiator(request.covariates, columns, effect.wrt, frames[0], request.whole)
        return outcome.estimate({k: by.of_sum(part, effect.order) for k, part in parts.items()})
    first, *second = ({k: [part.estimate(f)] for k, part in parts.items()} for f in frames)
    if not second:
        return outcome.unbounded(first)
    return outcome.estimate(first) - outcome.estimate(second[0])


def _at_level(effect: Effect, position: int, count: int) -> dict[str, Column]:
    return {name: values[np.full(count, position)] for name, values in effect.settings.items()}
