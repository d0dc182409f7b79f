"""Writing a model to a file: its parts, and its predictions at a few synthetic rows."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula import storage
from gamformula.design.bounded import films
from gamformula.errors import GAMError, held_warnings, warn
from gamformula.formula.syntax import Name
from gamformula.storage import Place, Record
from gamformula.storage.probes import Probe

_N_PROBES = 5
_SHARED = "formula=_formula data=_spec design=_design n_dropped=_n_dropped rows=_rows"
_SHARED += " ranges=_ranges settings=_settings fit=_fit"
_QUANTILE = "constraints=_constraints scale_formula=_scale_formula doubts=_doubts"

#: By the `_saved_as` of the model's class.
RECORDS = {
    record.name: record
    for record in (
        Record("gam", f"{_SHARED} constraints=_constraints"),
        Record("cox", f"{_SHARED} constraints=_constraints"),
        Record("correlated", f"{_SHARED} constraints=_constraints"),
        Record(
            "gamm",
            f"{_SHARED} constraints=_constraints text=_text n_random=_n_random marginal=_marginal",
        ),
        Record("robust", f"{_SHARED} constraints=_constraints"),
        Record("quantile", f"{_SHARED} {_QUANTILE}"),
        Record("quantiles", f"{_SHARED} {_QUANTILE}".replace("fit=_fit", "fits=_fits")),
        Record("backfit", f"{_SHARED} draws=_draws seed=_seed errors=_kept_errors"),
    )
}


def save(model: Any, path: Place, data: bool) -> None:
    """Write a model, with its training rows if `data` and if they are in memory."""
    if not isinstance(data, bool | np.bool_):
        raise GAMError(f"data must be True or False, not a {type(data).__name__}.")
    is_lazy = model._rows is not None and not model._rows.in_memory
    if data and is_lazy:
        warn(
            "The model was fitted to a Dask frame, so it is saved without its rows: once loaded, "
            "it has no fitted values or residuals. Pass data=False to say that this is expected."
        )
    if is_lazy or not data:
        model = _without_rows(model)
    if not data and any(recipe.custom for recipe in getattr(model._settings, "recipes", ())):
        warn(
            "A smoother of your own is run again for every prediction, so the file holds its "
            "covariate, partial residual and weight for each row, despite data=False."
        )
    parts = RECORDS[model._saved_as].values(model)
    storage.save(path, model._saved_as, parts, _probes(model) or _probes(model, _computed(model)))


def predict(
    model: Any, row: dict[str, Any], exclude: tuple[str, ...], quantity: str
) -> tuple[float, ...]:
    """Predict "link", "response" or "se", the standard error of the link, at one row."""
    at = partial(model.predict, pd.DataFrame(row, index=[0]), exclude=exclude)
    with held_warnings():  # they would be about a prediction that the user did not ask for
        return tuple(np.ravel(at("link", se_fit=True)["se"] if quantity == "se" else at(quantity)))


def _without_rows(model: Any) -> Any:
    """Drop the rows, and the values of the first one that stand in for missing values."""
    model = model._without_rows()
    quartiles, variables = model._covariates.ranges.quartiles, {}
    for label, variable in model._spec.variables.items():
        name = variable.expression.name if isinstance(variable.expression, Name) else label
        is_number = name in quartiles and variable.kind != "factor"
        variables[label] = replace(variable, filler=float(quartiles[name][2]) if is_number else 0.0)
    return replace(model, _spec=replace(model._spec, variables=variables))


def _probes(model: Any, exclude: tuple[str, ...] = ()) -> tuple[Probe, ...]:
    """Predict at the first few synthetic rows at which the formula is defined."""
    # With its rows, a backfitted model has no errors in the file: it works them out when asked.
    has_errors = model._saved_as != "backfit" or model._rows is None
    quantities = ("link", "response", "se") if has_errors else ("link", "response")
    if model._saved_as == "cox":  # its response needs a time
        quantities = ("link", "se")
    probes: list[Probe] = []
    for row in _synthetic_rows(model):
        with contextlib.suppress(Exception):  # a user's basis may refuse a row in any way
            answers = {name: predict(model, row, exclude, name) for name in quantities}
            if np.isfinite(answers["link"]).all():
                probes.append(Probe(row, exclude, answers))
        if len(probes) == _N_PROBES:
            break
    return tuple(probes)


def _computed(model: Any) -> tuple[str, ...]:
    """Return the terms that are not in plain columns, and so may suit no synthetic row."""
    variables = model._spec.variables
    return tuple(
        term.label
        for term in model._design.terms
        if not all(isinstance(variables[label].expression, Name) for label in term.variables)
    )


def _synthetic_rows(model: Any) -> Iterator[dict[str, Any]]:
    """Yield rows made from nothing but the covariates' levels, quartiles and boundaries.

    The first ones avoid values that occur: those may lie on a threshold, as in ``log(x) >
    median(log(x))``, where rounding picks the side. The rest suit formulas that need such values.
    """
    covariates = model._covariates
    axes = [covariates.named(name) for name in covariates.ranges.typical]
    for number in range(2 * _N_PROBES):
        columns = {}
        for position, axis in enumerate(axes):
            width = model._spec.inputs[axis.name].width
            steps = np.arange(width)[None] * 3**-0.5 if width else np.zeros(1)
            share = (number / _N_PROBES + (position + 1) * 2**-0.5 + steps) % 1
            if number >= _N_PROBES:
                share = np.full(steps.shape, (number + 0.5) / _N_PROBES - 1)
            if axis.role == "continuous" and number < _N_PROBES:
                columns[axis.name] = (1 - share) * axis.values[0] + share * axis.values[-1]
            else:
                columns[axis.name] = axis.values[(share * len(axis.values)).astype(int)]
        for film, labels in films(model._design.terms):
            if columns.keys() >= set(labels):
                points = film.inner_points
                columns |= zip(
                    labels, points[int(share.flat[0] * len(points)), :, None], strict=True
                )
        yield {name: _cell(column) for name, column in covariates.table(columns).items()}


def _cell(column: pd.Series) -> Any:
    """Return a column's one value. A time stays in an index, which has its unit."""
    if isinstance(row := column.iloc[0], np.ndarray):  # of a matrix
        return [row if row.dtype == float else [str(cell) for cell in row]]
    if column.dtype.kind not in "Mm":
        return None if column.isna().all() else column.iloc[0]
    times = pd.Index(column.array)
    return times.tz_convert("UTC") if getattr(times, "tz", None) else times
