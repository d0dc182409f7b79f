"""An effect on a grid, with its band, as a tidy frame."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gamformula.effects.derivatives import Differentiator
from gamformula.effects.effect import Effect
from gamformula.effects.grid import Grid, own_grid, spaced
from gamformula.effects.selection import without_other_groups
from gamformula.frame import Column
from gamformula.inference.bands import N_DRAWS, Band, Estimate, band, resolve_seed, through_link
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
    """Return a grid's covariates, then ``fit``, ``se``, ``lower`` and ``upper``."""
    request, predictor = effect.request, _predictor(effect, [*grid.columns, *effect.settings])
    rng = np.random.default_rng(resolve_seed(request.seed)) if request.simultaneous else None
    width = max(*predictor.loadings.shape, 0 if rng is None else N_DRAWS)
    # The compared factor is a column from the start, so that a grid of nothing else has a row.
    points = replace(grid, columns=grid.columns | _at_level(effect, 0, len(grid.index)))
    with np.errstate(all="ignore"):
        blocks = map(
            partial(_estimate, effect, predictor), points.blocks(_BLOCK_CELLS // width + 1)
        )
        result = band(blocks, float(request.level), rng)
        if request.type == "response" and not (effect.order or effect.pair):
            result = result.of_mean(predictor.family)
    # A covariate called "fit" keeps its name, in R's quotes.
    table = request.covariates.table(grid.columns).rename(
        columns={b: f"`{b}`" for b in Band._fields}
    )
    return table.assign(**result._asdict()).set_axis(grid.index)


def _predictor(effect: Effect, names: Collection[str]) -> PredictorWithErrors:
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
    return predictor.only({term.label for term in terms})


def _estimate(
    effect: Effect, predictor: PredictorWithErrors, columns: Mapping[str, Column]
) -> Estimate:
    """Evaluate one block. Plain values stay on the link scale, where their band is symmetric."""
    request, model, grids = effect.request, effect.request.model, [columns]
    if effect.pair:
        grids.append({**columns, **_at_level(effect, 1, len(next(iter(columns.values()))))})
    labels = dict.fromkeys(label for term in predictor.terms for label in term.variables)
    frames = [request.covariates.frame(grid, labels, request.whole) for grid in grids]
    by = Differentiator(request.covariates, columns, effect.wrt, frames[0], request.whole)
    is_link = request.type == "link" or not (effect.order or effect.pair)
    if model.aliases and (request.whole or effect.pair):
        terms = model.predictor.only([term.label for term in predictor.terms]).terms
        for compared in [frames] if is_link else [[frame] for frame in frames]:
            model.aliases.warn_of(terms, *compared)
    etas = (
        [by.of_sum(predictor, effect.order)]
        if effect.order
        else [[predictor.estimate(f)] for f in frames]
    )
    first, *second = (eta[-1] if is_link else through_link(model.family.link, eta) for eta in etas)
    return first - second[0] if second else first


def _at_level(effect: Effect, position: int, count: int) -> dict[str, Column]:
    return {name: values[np.full(count, position)] for name, values in effect.settings.items()}
