"""Evaluate the variables on training rows and keep the complete ones, in memory of their own."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Mask
from gamformula.errors import DataError, FormulaError
from gamformula.formula import Expression
from gamformula.formula.evaluate import Scope
from gamformula.formula.values import Value, text_to_numbers
from gamformula.frame.frame import Column, Factor, Frame
from gamformula.frame.missing import MissingRows
from gamformula.frame.reading import read_column
from gamformula.frame.tables import row_values


@dataclass(frozen=True)
class Roles:
    """Which variables, by label, make which part of a frame."""

    response: str
    columns: tuple[str, ...]
    offsets: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The complete rows of the inputs, the variables and the weights and offset arguments."""

    inputs: dict[str, Value]
    variables: dict[str, Value]
    arguments: dict[str, Value]
    index: pd.Index
    n_dropped: int
    why_dropped: str
    kept: Mask | None

    def frame(self, roles: Roles) -> Frame:
        offsets = [self.variables[label].data for label in roles.offsets]
        if "offset" in self.arguments:
            offsets.append(self.arguments["offset"].data)
        return Frame(
            columns={label: as_column(self.variables[label]) for label in roles.columns},
            response=as_column(self.variables[roles.response]),
            weights=self.arguments["weights"].data if "weights" in self.arguments else None,
            offset=total_offset(offsets),
            index=self.index,
            nrows=len(self.index),
            n_dropped=self.n_dropped,
            inputs={name: as_column(value) for name, value in self.inputs.items()},
            kept=self.kept,
        )


def as_column(value: Value) -> Column:
    return Factor(value.data, value.levels, value.ordered) if value.is_coded else value.data


def total_offset(offsets: Sequence[Array]) -> Array | None:
    try:
        with np.errstate(over="raise"):
            return reduce(np.add, offsets) if offsets else None
    except FloatingPointError:
        raise DataError("The sum of the offsets is infinite. Rescale them.") from None


def evaluate_variables(
    expressions: Mapping[str, Expression],
    scope: Scope,
    missing_rows: MissingRows,
    response: str | None = None,
) -> dict[str, Value]:
    variables = {}
    for label, expression in expressions.items():
        variables[label] = value = scope.evaluate(expression)
        if not value.per_row:
            raise FormulaError(f"{label} is a constant, but a variable needs one value per row.")
        missing_rows.add_variable(expression, value, label == response)
    return variables


def training_rows(
    expressions: Mapping[str, Expression],
    scope: Scope,
    index: pd.Index,
    arguments: Mapping[str, Any],
    na_action: str,
    with_all_levels: Collection[str] = (),
) -> TrainingRows:
    """Evaluate on all rows and only then drop the incomplete ones, as R does.

    Factors lose the levels that no row is left with, except the variables `with_all_levels`. The
    first expression is the response.
    """
    missing_rows = MissingRows(scope.columns, index)
    variables = evaluate_variables(expressions, scope, missing_rows, next(iter(expressions)))
    read = {}
    for argument, given in arguments.items():
        read[argument] = _read_argument(argument, given, scope.columns, index)
        missing_rows.add_column(_subject(argument, given), read[argument])
    complete = missing_rows.complete_rows(na_action)
    if "weights" in read:
        weights = read["weights"].data
        negative = weights < 0 if complete is None else (weights < 0) & complete
        if negative.any():
            raise DataError(
                f"{_subject('weights', arguments['weights'])} is negative in "
                f"{missing_rows.where(negative)} ({weights[negative][0]:g}). Weights cannot be "
                "below 0."
            )
    copies: dict[int, Value] = {}  # a column that plays several parts is copied once
    whole = {id(variables[k]) for k in with_all_levels if variables[k].kind == "factor"}

    def kept(values: Mapping[str, Value]) -> dict[str, Value]:
        for value in values.values():
            if id(value) not in copies:
                copies[id(value)] = _select(value, complete, id(value) in whole)
        return {key: copies[id(value)] for key, value in values.items()}

    kept_index = index if complete is None else index[complete]
    return TrainingRows(
        kept(scope.columns),
        kept(variables),
        kept(read),
        kept_index,
        len(index) - len(kept_index),
        missing_rows.describe_missing(),
        complete,
    )


def _select(value: Value, complete: np.ndarray | None, all_levels: bool) -> Value:
    if complete is not None:
        value = replace(value, data=value.data[complete])
    elif value.data.base is not None:  # a view, perhaps of the user's memory
        value = replace(value, data=value.data.copy())
    return value.with_levels(value.used_levels()) if value.is_coded and not all_levels else value


def _subject(argument: str, given: Any) -> str:
    return f"The {argument} " + (f"column {given!r}" if isinstance(given, str) else "argument")


def _read_argument(name: str, given: Any, inputs: Mapping[str, Value], index: pd.Index) -> Value:
    if isinstance(given, str):
        value = inputs[given]
    else:
        value = read_column(name, row_values(name, given, index))[1]
    if value.data.ndim == 2:
        raise DataError(f"{_subject(name, given)} is a matrix. Give one number for each row.")
    if value.is_coded:
        text_to_numbers(value, _subject(name, given))  # names a value that is not a number
    if value.is_coded or value.kind == "date":
        raise DataError(
            f"{_subject(name, given)} must hold numbers, not {value.kind} values. Convert it with "
            "pandas.to_numeric."
        )
    return value
