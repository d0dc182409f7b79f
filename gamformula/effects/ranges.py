"""The little that a grid needs to know about the training rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.formula.syntax import Name
from gamformula.formula.values import spell
from gamformula.frame import Column, Factor, Frame, FrameSpec, Variable


@dataclass(frozen=True, eq=False)
class Ranges:
    """Ranges and typical values of the covariates.

    Attributes
    ----------
    typical : dict
        One row of each data column: the commonest level, or the median; a matrix has that of
        each of its columns.
    quartiles : dict
        The least value, three quartiles and greatest value of each numeric data column, and of
        each computed variable such as ``log(x)``. All five are values that occur.
    level_values : dict
        For a factor that only restates a data column, as ``factor(dose)`` does, that column's
        value at each level.
    """

    typical: dict[str, Column]
    quartiles: dict[str, Array]
    level_values: dict[str, Column]


def learn_ranges(spec: FrameSpec, frame: Frame) -> Ranges:
    """Summarize the columns that the terms and offsets read."""
    variables = [spec.variables[label] for label in (*spec.roles.columns, *spec.roles.offsets)]
    names = [name for variable in variables for name in variable.inputs]
    offset = spec.arguments.get("offset")
    inputs = {name: frame.inputs[name] for name in ([*names, offset] if offset else names)}
    computed = {
        variable.label: frame.columns[variable.label]
        for variable in variables
        if variable.label in frame.columns and not isinstance(variable.expression, Name)
    }
    quartiles = {
        name: _quartiles(column)
        for name, column in {**computed, **inputs}.items()
        if not isinstance(column, Factor) and (column.ndim == 1 or name in inputs)
    }
    typical: dict[str, Column] = {
        name: Factor(np.array([_commonest(column)]), column.levels, column.ordered)
        if isinstance(column, Factor)
        else quartiles[name][2:3]
        if column.ndim == 1
        else _median_row(column)
        for name, column in inputs.items()
    }
    level_values = {}
    for variable in variables:
        column = frame.columns.get(variable.label)
        if isinstance(column, Factor) and column.codes.ndim == len(variable.inputs) == 1:
            values = _level_values(spec, variable, column, inputs[variable.inputs[0]])
            if values is not None:
                level_values[variable.label] = values
                typical[variable.inputs[0]] = values[np.array([_commonest(column)])]
    return Ranges(typical, quartiles, level_values)


def numbers_of(column: Column) -> np.ndarray:
    """Return a column's numbers, or a factor's codes."""
    return column.codes if isinstance(column, Factor) else column


def _quartiles(column: Array) -> Array:
    ordered = np.sort(column[np.isfinite(column)])  # a formula may fill in missing values itself
    if not len(ordered):
        return np.full(5, np.nan)
    return ordered[(len(ordered) - 1) * np.arange(5) // 4]


def _median_row(matrix: Array) -> Array:
    return np.array([[_quartiles(column)[2] for column in matrix.T]])


def _commonest(factor: Factor) -> int:
    return int(np.bincount(factor.codes[factor.codes >= 0], minlength=1).argmax())


def _level_values(
    spec: FrameSpec, variable: Variable, factor: Factor, source: Column
) -> Column | None:
    rows = np.zeros(len(factor.levels), dtype=np.intp)
    rows[factor.codes] = np.arange(len(factor))
    values, name = source[rows], variable.inputs[0]
    one_each = np.array_equal(numbers_of(values)[factor.codes], numbers_of(source))
    if not one_each:
        return None
    values = _at_unused_levels(values, factor)
    same_names = tuple(map(spell, spec.to_pandas({name: values})[name])) == factor.levels
    return values if same_names else None


def _at_unused_levels(values: Column, factor: Factor) -> Column:
    """Take the value at a level without rows, such as a region without data, from its name."""
    unused = np.flatnonzero(np.bincount(factor.codes, minlength=len(factor.levels)) == 0)
    names, numbers = [factor.levels[code] for code in unused], numbers_of(values).copy()
    if not names:
        return values
    if not isinstance(values, Factor):
        numbers[unused] = pd.to_numeric(np.array(names, dtype=object), errors="coerce")
        return numbers
    levels = tuple(dict.fromkeys([*values.levels, *names]))
    numbers = numbers.astype(np.intp)
    numbers[unused] = pd.Index(levels).get_indexer(pd.Index(names))
    return Factor(numbers, levels, values.ordered)
