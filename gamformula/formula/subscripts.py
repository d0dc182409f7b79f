"""R's subscripts on Python's containers: ``sizes[2]``, ``X[, 1]`` and ``dat$x``.

Only items are ever fetched, and only from dicts, sequences, arrays and tables. No text of a
formula becomes the name of an attribute.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Indices
from gamformula.errors import FormulaError, suggest
from gamformula.formula.syntax import SUBSCRIPTS, Call, Expression, is_call

# The values between two commas, or None where nothing is written.
Subscript = Sequence[Any] | None


def unwind(node: Expression) -> tuple[Expression, list[Call]]:
    """Split ``a$b[1]`` into `a` and the subscripting calls, the innermost first."""
    steps: list[Call] = []
    while is_call(node, *SUBSCRIPTS):
        steps.insert(0, node)
        node = node.arguments[0]
    return node, steps


def select(value: Any, step: Call, subscripts: Sequence[Subscript]) -> Any:
    """Apply one pair of brackets, or one $."""
    label, names = step.label, _names(value)
    if names is None and not isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        raise FormulaError(
            f"In {label}: {step.arguments[0].label} is a {type(value).__name__}. Only a dict, a "
            "list, an array or a table takes a subscript."
        )
    if len(subscripts) == 1:
        return _items(value, names, subscripts[0], label)
    if names is not None and not isinstance(value, Mapping | pd.Series) and len(subscripts) == 2:
        column = _items(value, names, subscripts[1], label)
        if isinstance(column, Mapping):
            raise FormulaError(f"In {label}: take one column of a table at a time.")
        return _items(column, None, subscripts[0], label)
    array = _as_array(value)
    if array.ndim != len(subscripts):
        raise FormulaError(
            f"In {label}: there are {len(subscripts)} subscripts for {array.ndim} dimensions."
        )
    for axis in reversed(range(array.ndim)):
        if (subscript := subscripts[axis]) is not None:
            found = positions(subscript, array.shape[axis], label)
            array = np.take(array, found[0] if len(found) == 1 else found, axis)
    return array


def positions(subscript: Sequence[Any], length: int, label: str) -> Indices:
    """Read R's subscripts: positions from 1, negative positions to leave out, or a mask."""
    if len(subscript) == length and all(isinstance(item, bool) for item in subscript):
        return np.flatnonzero(subscript)
    for item in subscript:
        if not (isinstance(item, float) and item.is_integer() and 1 <= abs(item) <= length):
            shown = f"{item:g}" if isinstance(item, float) else repr(item)
            raise FormulaError(
                f"In {label}: the subscript {shown} is not a whole number from 1 to {length:,}. "
                "Positions count from 1, as in R."
            )
    numbers = np.array(subscript, dtype=np.intp)
    if (numbers > 0).all():
        return numbers - 1
    if (numbers > 0).any():
        raise FormulaError(f"In {label}: positive and negative subscripts cannot be mixed.")
    return np.delete(np.arange(length), -numbers - 1)


def _names(value: Any) -> list[Any] | None:
    """List the keys of a dict, the labels of a Series or the columns of a table."""
    if isinstance(value, Mapping | pd.DataFrame | pd.Series):
        return list(value.keys())
    if isinstance(value, np.ndarray):
        return list(value.dtype.names) if value.dtype.names else None
    kind = type(value).__module__.partition(".")[0], type(value).__name__
    if kind in (("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch")):
        return list(value.columns if kind[0] == "polars" else value.column_names)
    return None


def _items(value: Any, names: list[Any] | None, subscript: Subscript, label: str) -> Any:
    if subscript is None:
        return value
    if any(isinstance(item, str) for item in subscript):
        known = [str(name) for name in names or ()]
        for item in (item for item in subscript if item not in known):
            raise FormulaError(f"In {label}: nothing is named {item!r}.{suggest(item, known)}")
        subscript = [known.index(item) + 1.0 for item in subscript]
    if names is not None and not isinstance(value, pd.Series):
        keys = [names[j] for j in positions(subscript, len(names), label)]
        return value[keys[0]] if len(keys) == 1 else {key: value[key] for key in keys}
    if not isinstance(value, list | tuple | range):
        value = np.asarray(value).ravel(order="F")  # R counts down the columns
    items = [value[j] for j in positions(subscript, len(value), label)]
    return items[0] if len(items) == 1 else items


def _as_array(value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:  # rows of different lengths
        return np.empty(len(value), dtype=object)
