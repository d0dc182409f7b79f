"""The two stages that a Cox model adds to a fit: reading its response, and its baseline hazard."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.design.blocks import BlockMatrix
from gamformula.design.terms import Design
from gamformula.errors import DataError, GAMError
from gamformula.families.survival.baseline import Baseline
from gamformula.families.survival.cox import CoxPH
from gamformula.families.survival.risk_sets import FollowUp, RiskSets
from gamformula.fit.likelihoods.cox import risk_set_means
from gamformula.fit.result import Fit
from gamformula.formula import Formula
from gamformula.formula.hazards import hazard_formula, strata_of
from gamformula.formula.syntax import is_call
from gamformula.frame import Factor, Frame, FrameSpec, as_table
from gamformula.frame.tables import row_values
from gamformula.sources import Source, training_source
from gamformula.sources.memory import MemorySource
from gamformula.sources.opening import is_dask

_SURV = "Surv(time, status) or Surv(start, stop, status)"
_NO_EVENTS = "no events, and no hazard to estimate. An event has the status 1 or TRUE."


def survival_source(text: Any, data: Any, **options: Any) -> tuple[Formula, FrameSpec, Source]:
    """Do as `training_source` does. The response gets the columns of `FollowUp`."""
    if is_dask(data):
        raise GAMError(
            "The cox.ph family cannot be fitted to a Dask frame: its partial likelihood is no sum "
            "over rows, as each event is compared with all rows at risk. Pass data.compute()."
        )
    try:
        formula, spec, source = training_source(text, data, rewrite=hazard_formula, **options)
    except DataError as error:
        if str(error).startswith("All the weights are zero"):  # which may be the status
            raise DataError(f"The weights are all zero, so there are {_NO_EVENTS}") from None
        raise
    frame, label = source.frame, formula.response
    response, weights = frame.response, frame.weights
    is_surv = is_call(formula.variables[label], "Surv")
    if not isinstance(response, np.ndarray) or response.ndim != 1 + is_surv:
        raise DataError(f"The response {label} is no time. The cox.ph family takes {_SURV}.")
    if frame.n_dropped:
        _require_status(formula, spec, data, None if is_surv else options["weights"])
    if not is_surv:
        response, weights = np.column_stack([response, _status(frame, label)]), None
    *entry, stop, status = response.T
    start = entry[0] if entry else np.full(frame.nrows, -np.inf)
    follow_up = FollowUp(start, stop, status, stratum_numbers(formula, frame))
    _require_usable(follow_up, weights, frame, label)
    frame = replace(frame, response=np.column_stack(follow_up), weights=weights)
    return formula, spec, MemorySource(frame)


def stratum_numbers(formula: Formula, frame: Frame) -> Array:
    """Return the number of each row's stratum."""
    return _strata(formula, frame).codes.astype(float)


def _strata(formula: Formula, frame: Frame) -> Factor:
    label = strata_of(formula)
    strata = frame.columns[label] if label else Factor(np.zeros(frame.nrows, np.intp), ("",))
    assert isinstance(strata, Factor)
    return strata


def _status(frame: Frame, label: str) -> Array:
    """Return the status of mgcv's form, which holds it in the weights."""
    if frame.weights is None:
        return np.ones(frame.nrows)
    for value in frame.weights[(frame.weights != 0) & (frame.weights != 1)]:
        raise DataError(
            f"With the response {label}, weights= is the status, 1 for an event and 0 for a "
            f"censored time, but it holds {value:g}. For case weights, write the response as "
            f"Surv({label}, status)."
        )
    return frame.weights


def _require_status(formula: Formula, spec: FrameSpec, data: Any, status: Any) -> None:
    """Refuse a time without a status. Such rows are often the censored ones, and must not go."""
    table, variable = as_table(data), spec.variables[formula.response]
    values = spec.scope(table, variable.inputs).evaluate(variable.expression).data
    if status is not None:
        column = table[status] if isinstance(status, str) else status
        status = spec.to_number("weights", row_values("weights", column, table.index))
        values = np.column_stack([values, status])
    if values.ndim == 2 and (lacking := np.isnan(values[:, -1]) & ~np.isnan(values[:, -2])).any():
        raise DataError(
            f"The status of {formula.response} is missing in {lacking.sum():,} rows that have a "
            f"time, the first at index {table.index[lacking].tolist()[0]!r}. Set it to 0 if they "
            "were censored, or else drop those rows."
        )


def _require_usable(follow_up: FollowUp, weights: Array | None, frame: Frame, label: str) -> None:
    start, stop, status, _ = follow_up
    if len(swapped := np.flatnonzero(start >= stop)):
        first = swapped[0]
        raise DataError(
            f"In {label}, the start must come before the stop, but {len(swapped):,} rows have it "
            f"otherwise: the first, at index {frame.index[swapped].tolist()[0]!r}, runs from "
            f"{start[first]:g} to {stop[first]:g}. Swap the ends, or drop rows of no length."
        )
    if not (status if weights is None else status * weights).any():
        raise DataError(f"Every fitted row of {label} is censored, so there are {_NO_EVENTS}")


def with_baseline(fit: Fit, formula: Formula, design: Design, frame: Frame) -> Fit:
    """Return the fit whose family holds the baseline hazard, and names any term that ran away."""
    n_strata = len(_strata(formula, frame).levels)
    if frame.weights is not None:
        frame = frame.take(np.flatnonzero(frame.weights))
    assert isinstance(frame.response, np.ndarray)
    follow_up = FollowUp(*frame.response.T)
    weights = np.ones(frame.nrows) if frame.weights is None else frame.weights
    eta = design.layout.dot(frame.columns, frame.nrows, design.to_blocks() @ fit.coef)
    sets, offset = RiskSets.of(follow_up, weights), design.layout.offset(frame)
    shares = sets.at(eta + np.log(weights) + (0.0 if offset is None else offset))
    means, variances = np.empty((len(sets.times), design.size)), {}
    for term in design.terms:
        matrix = _as_block(term.matrix(frame.columns, frame.nrows))
        means[:, term.columns] = risk_set_means(matrix, shares)
        if fit.statistics.n_at_boundary:
            errors = matrix.dot(fit.posterior.dense().root[term.columns])
            variances[term.label] = errors.var(axis=0).sum()
    ends = np.full(n_strata, -np.inf)
    np.maximum.at(ends, follow_up.stratum.astype(np.intp), follow_up.stop)
    baseline = Baseline(sets.times, sets.strata, sets.deaths, shares.log_totals, means, ends)
    runaways = tuple(k for k, value in variances.items() if value > 1e-3 * max(variances.values()))
    family: Any = CoxPH().fitted(baseline, runaways)
    return replace(fit, family=family)


def _as_block(matrix: Matrix) -> BlockMatrix:
    if sparse.issparse(matrix):
        return BlockMatrix(np.empty((matrix.shape[0], 0)), sparse.csr_array(matrix))
    return BlockMatrix(matrix)
