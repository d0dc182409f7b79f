"""The constants and functions that the user supplies in `context`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gamformula.errors import FormulaError, warn
from gamformula.formula.calls import Caller
from gamformula.formula.limits import MAX_CONSTANT_LENGTH
from gamformula.formula.transforms import matrix_value
from gamformula.formula.values import Value, constant, from_labels, spell


def context_constant(name: str, value: Any) -> tuple[float | bool | str | None, ...]:
    """Copy a constant of the user's context into a tuple of plain values."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    items = value if isinstance(value, list | tuple | range) else [value]
    if len(items[: MAX_CONSTANT_LENGTH + 1]) > MAX_CONSTANT_LENGTH:
        raise FormulaError(
            f"context[{name!r}] has more than {MAX_CONSTANT_LENGTH:,} elements. One value per row "
            "belongs in the data, as a column."
        )
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not all(item is None or isinstance(item, Real | str) for item in plain):
        raise FormulaError(
            f"context[{name!r}] is a {type(value).__name__}, but the formula uses it as a "
            "constant: a number, a string, a bool or a flat list of them."
        )
    try:
        return tuple(x if x is None or isinstance(x, bool | str) else float(x) for x in plain)
    except OverflowError:
        raise FormulaError(
            f"context[{name!r}] holds an integer beyond 1e+308, which is too large to compute "
            "with. Give a smaller number."
        ) from None


def call_own(call: Caller, function: Callable[..., Any], values: list[Value]) -> Value:
    """Call a function from the user's context, on NumPy arrays and plain constants."""
    try:
        result = _apply(call, function, values)
        array = np.array(result)
    except Exception as error:
        raise call.bad_data(f"the function raised {type(error).__name__}: {error}") from error
    rows = [len(value.data) for value in values if value.per_row]
    if not rows or array.ndim == 0:
        return constant(call.learned(lambda: context_constant(call.node.label, result)))
    if len(array) != rows[0] or array.ndim > 2 or 0 in array.shape[1:]:
        raise call.bad_data(f"the function returned shape {array.shape} for {rows[0]} rows.")
    if call.learning and not _works_row_by_row(call, function, values, array):
        warn(
            f"{call.node.label} gives another result for a row when called on that row alone, "
            "so predictions on new data may be wrong. Compute it beforehand, as a column."
        )
    if array.dtype.kind in "biuf":
        if array.ndim == 2:
            return matrix_value(array.astype(float))
        return Value(array.astype(float), "logical" if array.dtype.kind == "b" else "numeric")
    if array.ndim == 2 or pd.api.types.infer_dtype(array) not in ("string", "empty"):
        raise call.bad_data("the function must return an array of numbers, bools or strings.")
    codes, labels = pd.factorize(array)
    return from_labels(codes, [spell(label) for label in labels], "text")


def _apply(call: Caller, function: Callable[..., Any], values: list[Value]) -> Any:
    pairs = list(zip(call.node.keywords, map(_to_python, values), strict=True))
    return function(*(v for key, v in pairs if not key), **{key: v for key, v in pairs if key})


def _works_row_by_row(
    call: Caller, function: Callable[..., Any], values: list[Value], result: np.ndarray
) -> bool:
    """Spot a function such as x - x.mean(), whose state cannot be learned and replayed."""
    last_row = [replace(v, data=v.data[-1:]) if v.per_row else v for v in values]
    try:
        alone = np.array(_apply(call, function, last_row))
        if result.dtype.kind == "f":
            return np.allclose(alone, result[-1:], atol=0, equal_nan=True)
        return pd.Series(alone.ravel()).equals(pd.Series(result[-1:].ravel()))
    except Exception:  # whatever the user's function raises
        return False


def _to_python(value: Value) -> Any:
    if not value.per_row and len(value.data) == 1:
        item = value.to_list()[0]
        return int(item) if isinstance(item, float) and item.is_integer() else item
    if value.is_coded:
        return np.array([*value.levels, None], dtype=object)[value.data]
    if value.kind == "logical" and not value.missing().any():
        return value.data == 1
    return value.data.copy()  # the function may write to it
