"""Read a pandas column of any dtype as floats or codes, and write such values back."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.formula.values import (
    Value,
    as_coded,
    first_label,
    from_days,
    from_labels,
    spell,
    text_to_days,
    text_to_numbers,
    to_days,
)

_DESCRIPTIONS = {
    "numeric": "numbers",
    "logical": "True and False",
    "text": "text",
    "factor": "categories",
    "date": "dates",
    "duration": "durations",
}
_TRUTHS = {"TRUE": 1.0, "FALSE": 0.0, "1": 1.0, "0": 0.0}


@dataclass(frozen=True)
class Input:
    """How a data column was held in training. Dates and durations are counted in days."""

    name: str
    kind: str  # a key of _DESCRIPTIONS
    ordered: bool = False
    timezone: str | None = None

    def read(self, series: pd.Series) -> Value:
        """Read this column from other data, whose dtype may differ, as the same kind of value."""
        found, value = read_column(self.name, series)
        subject = f"Column {self.name!r}"
        if self.kind in ("text", "factor"):
            return replace(as_coded(value), kind=self.kind, ordered=self.ordered)
        kind = "numeric" if self.kind == "duration" else self.kind
        if found.kind == self.kind and (found.timezone is None) == (self.timezone is None):
            return value
        if value.missing().all():
            return Value(np.full(len(series), np.nan), kind)
        if self.kind == "date" and value.is_coded:
            return Value(text_to_days(value, subject, self.timezone), kind)
        if self.kind == "numeric" and found.kind not in ("date", "duration"):
            return Value(text_to_numbers(value, subject) if value.is_coded else value.data)
        if self.kind == "logical" and found.kind not in ("date", "duration"):
            coded = as_coded(value)
            truths = [_TRUTHS.get(level.upper()) for level in coded.levels]
            culprit = first_label(coded, [truth is None for truth in truths])
            if culprit is None:
                return Value(np.array([*truths, None], dtype=float)[coded.data], kind)
            raise DataError(f"{subject} was fitted as True and False, but holds {culprit!r}.")
        raise DataError(
            f"{subject} held {self.description} when the model was fitted, but now holds "
            f"{found.description}. Convert it to match."
        )

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self.kind] + (" with a time zone" if self.timezone else "")

    def write(self, numbers: Array) -> Any:
        """Turn the floats used inside back into the user's kind of values."""
        if self.kind == "date":
            dates = pd.DatetimeIndex(from_days(numbers, "M8[us]"))
            return dates.tz_localize("UTC").tz_convert(self.timezone) if self.timezone else dates
        if self.kind == "duration":
            return pd.TimedeltaIndex(from_days(numbers, "m8[us]"))
        if self.kind == "logical":
            gaps = np.isnan(numbers)
            return pd.arrays.BooleanArray(numbers != 0, gaps) if gaps.any() else numbers != 0
        return numbers


def read_column(name: str, series: pd.Series) -> tuple[Input, Value]:
    """Read a column. An array that shares the user's memory is always a view, with a `base`."""
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return read_column(name, series.array.__arrow_array__().to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [spell(category) for category in dtype.categories]
        value = from_labels(series.array.codes.astype(np.intp), labels, "factor")
        ordered = bool(dtype.ordered)
        return Input(name, "factor", ordered), replace(value, ordered=ordered)
    if isinstance(dtype, pd.PeriodDtype):
        return read_column(name, series.dt.to_timestamp())
    if isinstance(dtype, pd.SparseDtype):
        return read_column(name, series.sparse.to_dense())
    if dtype.kind in "biuf":
        kind = "logical" if dtype.kind == "b" else "numeric"
        if not isinstance(dtype, np.dtype):
            numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            numbers = series.values.view().astype(float, copy=False)
        return Input(name, kind), Value(numbers, kind)
    if dtype.kind == "M":
        timezone = _timezone_name(series.dt.tz)
        days = to_days((series.dt.tz_convert(None) if timezone else series).to_numpy())
        return Input(name, "date", timezone=timezone), Value(days, "date")
    if dtype.kind == "m":
        return Input(name, "duration"), Value(to_days(series.to_numpy()))
    return _read_objects(name, series)


def _read_objects(name: str, series: pd.Series) -> tuple[Input, Value]:
    """Read strings, or whichever Python objects an untyped column holds."""
    cells = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(
            f"Column {name!r} must hold one number, string or date in each row ({error}). Matrix "
            "columns are not supported."
        ) from error
    items = distinct.tolist()
    types = set(map(type, items))

    def all_are(*accepted: type) -> bool:
        return all(issubclass(found, accepted) for found in types)

    try:
        if all_are(Real, Decimal, np.bool_) and not any(t is np.timedelta64 for t in types):
            kind = "logical" if items and all_are(bool, np.bool_) else "numeric"
            return Input(name, kind), Value(np.array([*items, None], dtype=float)[codes], kind)
        if all_are(datetime.date, np.datetime64):
            aware = all(getattr(item, "tzinfo", None) for item in items)
            held, value = read_column(name, pd.Series(pd.to_datetime(items, utc=aware)))
        elif all_are(datetime.timedelta, np.timedelta64):
            held, value = read_column(name, pd.Series(pd.to_timedelta(items)))
        elif all_are(str, Real, Decimal, np.bool_):
            return Input(name, "text"), from_labels(codes, [spell(item) for item in items], "text")
        else:
            raise TypeError("it holds " + " and ".join(sorted(t.__name__ for t in types)))
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(
            f"Column {name!r} cannot be read: {error}. Convert it to numbers, strings, categories "
            "or dates."
        ) from error
    return held, replace(value, data=np.append(value.data, np.nan)[codes])


def _timezone_name(timezone: datetime.tzinfo | None) -> str | None:
    if timezone is None:
        return None
    try:
        pd.Timestamp(0, tz=str(timezone))
    except (ValueError, KeyError):  # a zone object without a name that pandas can read back
        return "UTC"
    return str(timezone)
