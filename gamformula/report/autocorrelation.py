"""What the summary and ``check()`` say of AR(1) errors."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from gamformula.families import Gaussian
from gamformula.fit.autocorrelation.process import AR1
from gamformula.frame import Frame
from gamformula.inference.autocorrelation import autocorrelations
from gamformula.inference.bands import resolve_seed
from gamformula.inference.diagnostics import Residuals, residual_plots, rows_to_check
from gamformula.inference.fitted import FittedModel
from gamformula.inference.residuals import Responses, require_kind
from gamformula.plotting.autocorrelation import draw_autocorrelations
from gamformula.plotting.canvas import finished, open_figure
from gamformula.plotting.residuals import draw_residuals
from gamformula.report.check import Check, check, require_plot
from gamformula.sources.memory import MemorySource
from gamformula.sources.series import leading_rows

# A smaller autocorrelation changes standard errors by less than a tenth.
_NOTABLE = 0.1


def describe_errors(process: AR1, limits: tuple[float, float] | None) -> str:
    """Give rho, with its interval if it was estimated."""
    decimals = int(np.clip(2 - math.floor(math.log10(max(1 - abs(process.rho), 1e-9))), 3, 10))
    if limits is None:
        return f"AR(1) errors: rho = {process.rho:.{decimals}g}, as given."
    rho, lower, upper = (f"{value:.{decimals}g}" for value in (process.rho, *limits))
    line = f"AR(1) errors: rho = {rho}, 95% interval {lower} to {upper}."
    return line + " They may be a random walk, whose level is not determined." * (limits[1] == 1)


def check_correlated(
    model: FittedModel, process: AR1, ending: list[str], kind: str, plot: bool, ax: Any, seed: Any
) -> Check:
    """Do as `check` does, on normalized residuals: correlation makes a basis look too small."""
    require_kind(model, kind)
    require_plot(plot, ax)
    frame, seed = leading_rows(model.source, process.series), resolve_seed(seed)
    if frame.nrows < model.statistics.nobs:
        ending = [*ending, f"Autocorrelation and k are checked on the first {frame.nrows} rows."]
    in_order = _on_rows(model, frame) if model.source.in_memory else model
    model = _on_rows(model, frame)
    errors = Responses.of(model).residuals("pearson", frame) / math.sqrt(model.statistics.scale)
    normal, table = (
        _with_errors(model, process.innovations(errors)),
        autocorrelations(process, errors),
    )
    result = check(normal, ending, "deviance", False, None, seed)
    result = replace(result, advice=(*result.advice, *_advice(table)))
    if not plot:
        return result
    rng, own = np.random.default_rng(seed), None
    if kind == "normalized":
        own = _normalized(in_order, process)
    residuals = residual_plots(in_order, kind, rows_to_check(in_order, rng), rng, own)
    figure, axes = open_figure(6, ax)
    draw_residuals(residuals, kind, model.formula.response, axes[:4])
    draw_autocorrelations(table, axes[4:])
    return replace(result, figure=finished(figure, axes))


def _on_rows(model: FittedModel, frame: Frame) -> FittedModel:
    statistics = replace(model.statistics, nobs=frame.nrows)
    return replace(model, rows=MemorySource(frame), statistics=statistics)


def _with_errors(model: FittedModel, errors: Any) -> FittedModel:
    """Return the Gaussian model of unit variance that has the same predictor, and these errors."""
    frame = model.source.frame
    frame = replace(frame, response=model.predictor.link(frame) + errors, weights=None)
    return replace(
        model,
        rows=MemorySource(frame),
        predictor=replace(model.predictor, family=Gaussian()),
        statistics=replace(model.statistics, scale=1.0),
    )


def _normalized(model: FittedModel, process: AR1) -> Residuals:
    """Return what normalizes a block of residuals, for which it needs the one before them."""
    errors = partial(Responses.of(model).residuals, "normalized")

    def last(start: int, rows: Frame) -> dict[int, float]:
        return {start + rows.nrows: errors(rows.rows(rows.nrows - 1, rows.nrows))[0]}

    before = model.source.reduce_frames(last, or_, model.design.layout)
    return lambda start, rows: process.innovations(errors(rows), start, before.get(start, 0.0))


def _advice(table: pd.DataFrame) -> list[str]:
    left = table["normalized"].abs()
    # Twice the limit of one lag is seldom passed by chance at any of them.
    clear = left[left > np.maximum(2 * table["limit"], _NOTABLE)]
    if clear.empty:
        return ["There is no sign of autocorrelation in the normalized residuals."] * (
            len(table) > 0
        )
    lag = clear.idxmax()
    return [
        f"The normalized residuals are still correlated: {table['normalized'][lag]:.2f} at lag "
        f"{lag}. If rho was given, try rho='auto'. Otherwise a trend or a seasonal term may be "
        "missing, or the errors are not AR(1)."
    ]
