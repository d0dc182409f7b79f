"""The call that fitted a model, kept so that `update` can repeat it with changes.

It is held beside the model and not in it, so that neither a file nor a pickle gets the data's
other columns.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula._core.positions import in_our_order
from gamformula._core.tracebacks import shorten
from gamformula.errors import GAMError, GAMWarning, held_warnings, warn
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Name, names_in
from gamformula.formula.update import updated
from gamformula.frame import Column, Factor, Frame, FrameSpec, as_table
from gamformula.frame.rows import as_column
from gamformula.frame.tables import as_pandas
from gamformula.sources import is_dask

P = ParamSpec("P")
T = TypeVar("T")


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: dict[str, Any]


_calls: WeakKeyDictionary[Any, _Call] = WeakKeyDictionary()


def repeatable(function: Callable[P, T]) -> Callable[P, T]:
    """Make a fitting function remember its arguments for as long as its model lives."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def fit(*args: P.args, **keywords: P.kwargs) -> T:
        try:
            model = function(*args, **keywords)
        except (GAMError, GAMWarning) as error:
            shorten(error)
            raise
        placed, named = in_our_order(function.__name__, names, args, keywords)
        _calls[model] = _Call(fit, dict(zip(names, placed, strict=False)) | named)
        return model

    return fit


def inherit_call(member: Any, whole: Any, **changes: Any) -> None:
    """Give a part of a model the call that would fit it alone."""
    if call := _calls.get(whole):
        _calls[member] = call._replace(arguments=call.arguments | changes)


def update(model: Any, formula: Any, changes: Mapping[str, Any]) -> Any:
    """Return what `GAM.update` describes."""
    if (call := _calls.get(model)) is None:
        raise GAMError(
            "update() repeats the call that fitted the model, which a loaded or copied model does "
            "not have. Fit anew, starting from its formula."
        )
    arguments = call.arguments | dict(changes)
    if formula is not None:
        arguments["formula"] = updated(call.arguments["formula"], formula, _dot(model))
    fit = refusing_unknown(FITTING, "update")(inspect.unwrap(call.function))
    if "data" in changes:
        return repeatable(fit)(**arguments)
    arguments["data"] = _same_rows(model, arguments["data"], arguments["formula"])
    if model._n_dropped and arguments.get("na_action") == "fail":
        raise GAMError("The first fit dropped rows, so na_action='fail' needs data= too.")
    result = repeatable(fit)(**arguments)
    if is_dask(arguments["data"]):  # whose incomplete rows are gone before the fit counts them
        n_lost = model.nobs - result.nobs
    else:
        n_lost = result._n_dropped - model._n_dropped
    if n_lost > 0:
        warn(
            f"The new model lacks {n_lost:,} of the old one's rows, for a missing value, so the "
            "two cannot be compared. Drop those rows from the data, and fit both again."
        )
    return result


def _dot(model: Any) -> list[str]:
    """Return the columns that are terms by themselves, which is what a dot stands for."""
    formula = model._formula
    nodes = (formula.variables.get(term.label) for term in formula.parametric)
    return list(dict.fromkeys(node.name for node in nodes if isinstance(node, Name)))


def _same_rows(model: Any, data: Any, formula: Any) -> Any:
    """Blank the response in the rows that the first fit dropped, which keeps their places."""
    if is_dask(data):
        read = [name for name in data.columns if str(name) in model._spec.inputs]
        return data.dropna(subset=read) if model._n_dropped else data
    frame = model._rows.frame
    _require_unchanged(model._spec, frame, data)
    if frame.kept is None:
        return data
    table = as_pandas(data).copy(deep=False)
    response = names_in(parse(formula if isinstance(formula, str) else formula[0])[0])
    columns = {str(name): name for name in table.columns}
    for name in [columns[name] for name in response if name in columns][:1]:
        column = table[name]
        if column.dtype.kind in "iub":
            column = column.convert_dtypes()
        table[name] = column.where(frame.kept)
    return table


def _require_unchanged(spec: FrameSpec, frame: Frame, data: Any) -> None:
    table = as_table(data)
    changed = "number of rows" * (len(table.index) != frame.nrows + frame.n_dropped)
    rows = slice(None) if frame.kept is None else frame.kept
    with held_warnings():
        for name, value in ({} if changed else spec.scope(table, frame.inputs).columns).items():
            if not pd.Series(_plain(as_column(value)[rows])).equals(
                pd.Series(_plain(frame.inputs[name]))
            ):
                changed = f"column {name!r}"
    if changed:
        raise GAMError(
            f"The data's {changed} has changed since the fit, so the same rows cannot be fitted "
            "again. To fit the data as they are now, pass them as data=."
        )


def _plain(column: Column) -> np.ndarray:
    if isinstance(column, Factor):
        return np.array([*column.levels, None], dtype=object)[column.codes.ravel()]
    return column.ravel()
