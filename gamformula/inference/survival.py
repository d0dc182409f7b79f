"""What a Cox model says of time: probabilities of survival, and residuals of the score."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices
from gamformula.errors import DataError, GAMError, require_flags, warn
from gamformula.families.survival.baseline import Baseline
from gamformula.families.survival.risk_sets import FollowUp
from gamformula.fit.survival import stratum_numbers
from gamformula.formula.hazards import strata_of, time_expressions
from gamformula.formula.syntax import Name, names_in
from gamformula.frame import Frame, as_table
from gamformula.inference.bands import Band, beside, normal_multiple, require_level
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_rows import rows_to_predict
from gamformula.inference.prediction import labels_without
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.sources.memory import MemorySource
from gamformula.sources.opening import is_dask


@dataclass(frozen=True, eq=False)
class Survival:
    """The probability that rows get through spans of time, which are their frame's response."""

    model: FittedModel
    predictor: Predictor
    level: float

    @classmethod
    def of(
        cls,
        model: FittedModel,
        banded: bool,
        level: float,
        exclude: Any,
        unconditional: bool,
        terms: Any = None,
    ) -> Survival:
        """Check the options, which are those of `predict`."""
        require_flags(unconditional=unconditional)
        predictor = model.with_errors(unconditional) if banded or unconditional else model.predictor
        labels = labels_without(model.terms, exclude, terms)
        return cls(model, predictor.only(labels), require_level(level))

    def probability(self, frame: Frame) -> Array:
        """Return the exponential of minus the cumulative hazard."""
        spans = _follow_up(frame)
        if self.model.aliases:
            self._contrasts(frame)
        with np.errstate(over="ignore"):
            hazard = self.model.family.cumulative_hazard(frame.response, self.predictor.link(frame))
        return np.where(np.isnan(spans.start + spans.stop), np.nan, np.exp(-hazard))

    def band(self, frame: Frame) -> Array:
        """Return the columns of a `Band`, which is symmetric about the log cumulative hazard.

        Its variance is that of the events, plus that of the coefficients (Tsiatis 1981).
        """
        assert isinstance(self.predictor, PredictorWithErrors)
        baseline, spans = _baseline(self.model), _follow_up(frame)
        steps = baseline.steps(spans)
        log_baseline = baseline.log_hazard(*steps)
        errors = self._contrasts(frame) @ self.predictor.root
        with np.errstate(over="ignore", invalid="ignore"):
            of_events = np.exp(baseline.log_variance(*steps) - 2 * log_baseline)
            se = np.where(steps[0] < steps[1], np.sqrt(of_events + np.sum(errors**2, axis=1)), 0)
            fit, _, low, high = Band.around(
                log_baseline + self.predictor.link(frame), se, normal_multiple(self.level)
            )
            logs = -np.exp(fit), fit - np.exp(fit), -np.exp(high), -np.exp(low)
        values = np.exp(np.column_stack(logs))
        values[:, 1] *= se
        values[np.isnan(spans.start + spans.stop)] = np.nan
        return values

    def at(self, frame: Frame, banded: bool) -> Any:
        """Lay the probabilities, or their band, on the frame's index."""
        function, names = (self.band, Band._fields) if banded else (self.probability, "fit")
        return MemorySource(frame).per_row(function, names, self.model.design.layout)

    def new_rows(self, newdata: Any) -> Frame:
        """Prepare new rows, with their strata, for a span that has yet to be given."""
        if is_dask(newdata):
            raise GAMError("Survival is not predicted for a Dask frame. Pass newdata.compute().")
        model, table = replace(self.model, aliases=None), as_table(newdata)
        frame = rows_to_predict(model, table, self.predictor.terms).frame
        if (label := strata_of(model.formula)) is None:
            return frame
        strata = model.spec.new_frame(table, [label], with_offset=False)
        return replace(
            frame,
            columns=frame.columns | strata.columns,
            inputs=frame.inputs | strata.inputs,
            complete=np.logical_and(frame.complete, strata.complete),  # type: ignore[arg-type]
        )

    def over(self, frame: Frame, start: Array | None, stop: Array) -> Frame:
        """Give rows their spans of time; without `start`, from the beginning."""
        strata = stratum_numbers(self.model.formula, frame)
        start = np.full(frame.nrows, -np.inf) if start is None else start
        if (start > stop).any():
            first = np.argmax(start > stop)
            raise DataError(
                f"A new row runs from {start[first]:g} to {stop[first]:g}, but the start must come "
                "before the stop. Swap the ends."
            )
        ends = _baseline(self.model).ends[strata.astype(np.intp)]
        if (late := np.logical_and(stop > ends, frame.complete)).any():  # type: ignore[arg-type]
            warn(
                f"Some times lie after the end of follow-up, such as {stop[late][0]:g} after "
                f"{ends[late][0]:g}. Nothing is known of the hazard there, and it is taken to be "
                "zero, so the probability of survival is too high."
            )
        spans = FollowUp(start, stop, np.zeros(frame.nrows), strata)
        return replace(frame, response=np.column_stack(spans))

    def _contrasts(self, frame: Frame) -> Array:
        """Return each row of the model matrix, less the mean of those it is compared with."""
        baseline, aliases = _baseline(self.model), self.model.aliases
        first, last = baseline.steps(_follow_up(frame))
        contrasts = self.predictor.matrix(frame) - baseline.mean_row(first, last)
        if aliases:
            aliases.warn_of_products(contrasts[first < last] @ aliases.directions)
        return contrasts


def predict_survival(survival: Survival, newdata: Any, banded: bool) -> Any:
    """Return the probability that each row survives to its own time."""
    model = survival.model
    if newdata is None:
        return survival.at(model.source.frame, banded)
    frame, table = survival.new_rows(newdata), as_table(newdata)
    expressions = time_expressions(model.formula)
    names = [name for each in expressions for name in names_in(each) if name in model.spec.inputs]
    for name in (name for name in names if name not in map(str, table.columns)):
        raise DataError(
            f"For a Cox model, type='response' is the probability of surviving to each row's time, "
            f"and the new data have no column {name!r}. Add it, or use survival(newdata, times), "
            "or type='link' for the log hazard ratio."
        )
    *start, stop = (model.spec.scope(table, names).evaluate(each).data for each in expressions)
    return survival.at(survival.over(frame, start[0] if start else None, stop), banded)


def survival_curves(
    survival: Survival, newdata: Any, times: Any, from_start: bool = False
) -> tuple[pd.DataFrame, Indices]:
    """Return the table of `CoxGAM.survival`, and the position in `newdata` of each of its rows.

    With `from_start`, the default times begin before any event.
    """
    model, frame = survival.model, survival.new_rows(newdata)
    time = time_expressions(model.formula)[-1]
    name = time.name if isinstance(time, Name) else "times"
    if times is None:
        baseline, strata = _baseline(model), stratum_numbers(model.formula, frame)
        first = baseline.times.min()
        is_date = name in model.spec.inputs and model.spec.inputs[name].kind == "date"
        origin = [0.0 if first > 0 and not is_date else first - 1e-3] if from_start else []
        grids = [np.append(origin, _own_times(baseline, int(each))) for each in strata]
    else:
        grids = [model.spec.to_number(name, times)] * frame.nrows
        if any(not np.isfinite(grid).all() for grid in grids[:1]):
            raise GAMError("times holds a missing or infinite value.")
    positions = np.repeat(np.arange(frame.nrows), list(map(len, grids)))
    stop = np.concatenate([np.empty(0), *grids])
    rows = survival.over(frame.take(positions), None, stop)
    band = survival.at(rows, True).reset_index(drop=True)
    results = {"time": model.spec.from_number(name, stop), **band}
    table = beside(model.spec.to_pandas(rows.inputs), results)
    return table.set_axis(rows.index), positions


def _own_times(baseline: Baseline, stratum: int) -> Array:
    """Return the times at which a stratum's curve steps, and the end of its follow-up."""
    steps = slice(*np.searchsorted(baseline.strata, [stratum, stratum + 1]))
    end = baseline.ends[stratum : stratum + 1]
    return np.union1d(baseline.times[steps], end[np.isfinite(end)])


def score_residuals(model: FittedModel, kind: str) -> pd.DataFrame:
    """Return the "schoenfeld" or "score" residuals, with a column for each coefficient."""
    return model.per_row(partial(_score_residuals, model, kind), model.design.names)


def _score_residuals(model: FittedModel, kind: str, frame: Frame) -> Array:
    baseline, spans, matrix = _baseline(model), _follow_up(frame), model.predictor.matrix(frame)
    first, last = baseline.steps(spans)
    # The event of a row without weight may have no step of its own.
    has_step = (spans.status > 0) & (first < last) & (baseline.times[last - 1] == spans.stop)
    schoenfeld = np.where(has_step[:, None], matrix - baseline.means[last - 1], np.nan)
    if kind == "schoenfeld":
        return schoenfeld
    expected = model.family.cumulative_hazard(frame.response, model.predictor.link(frame))
    drift = expected[:, None] * (matrix - baseline.mean_row(first, last))
    return np.where(spans.status[:, None] > 0, schoenfeld, 0.0) - drift


def _baseline(model: FittedModel) -> Baseline:
    return model.family.baseline


def _follow_up(frame: Frame) -> FollowUp:
    return FollowUp(*np.asarray(frame.response).T)
