"""Read a pandas column of any dtype as floats or codes, and write such values back."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.formula.dates import from_days, timestamps, timezone_name, to_days
from gamformula.formula.values import (
    Value,
    as_coded,
    first_label,
    from_labels,
    has_rounded_integers,
    numbers_at,
    spell,
    text_to_days,
    text_to_numbers,
)
from gamformula.frame.matrix_columns import flattened, is_matrix
from gamformula.frame.tables import as_series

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
    """How a data column was held in training. Dates and durations are counted in days.

    Attributes
    ----------
    discrete : bool
        The formula labels or compares its values, so a float32 is read as the decimal that it
        prints as.
    legacy : bool
        The model was saved by release 0.1.0. Its labels follow the dtype, and the dates in its
        formula are in UTC.
    width : int
        The number of columns of a matrix, whose elements are of this kind; otherwise 0.
    """

    name: str
    kind: str  # a key of _DESCRIPTIONS
    ordered: bool = False
    timezone: str | None = None
    discrete: bool = False
    legacy: bool = False
    width: int = 0

    def read(self, series: pd.Series) -> Value:
        """Read this column from other data, whose dtype may differ, as the same kind of value."""
        if is_matrix(series := _plain(self.name, series)):
            return self._read_matrix(series)
        found, value = read_column(self.name, series, self.discrete, self._label)
        if self.kind not in ("text", "factor"):
            value = self._numbers(found, value)
        else:
            plain = replace(value, timezone=None)
            coded = as_coded(plain) if self.legacy else _exact_labels(series, value, self._label)
            value = replace(coded, kind=self.kind, ordered=self.ordered)
        return replace(value, timezone=None if self.legacy else self.timezone)

    def _read_matrix(self, series: pd.Series) -> Value:
        elements, width = flattened(self.name, series)
        if width not in (1, self.width):
            then = f"{self.width} values" if self.width else "one value"
            raise DataError(
                f"Column {self.name!r} had {then} in each row when the model was fitted, but now "
                f"has {width}."
            )
        return _as_matrix(self.read(elements), width)

    def _label(self, item: Any) -> str:
        if self.legacy:
            return _legacy_label(item)
        if self.timezone and isinstance(item, datetime.datetime) and item.tzinfo:
            item = pd.Timestamp(item).tz_convert(self.timezone)
        return spell(item)

    def _numbers(self, found: Input, value: Value) -> Value:
        subject = f"Column {self.name!r}"
        kind = "numeric" if self.kind == "duration" else self.kind
        if found.kind == self.kind and (found.timezone is None) == (self.timezone is None):
            return value
        if value.missing().all():
            return Value(np.full(len(value.data), np.nan), kind)
        loses_zone = found.timezone and not (self.timezone or self.legacy)
        if self.kind == "date" and value.is_coded and not loses_zone:
            return Value(text_to_days(value, subject, self.timezone), kind)
        if self.kind == "numeric" and found.kind not in ("date", "duration"):
            return Value(text_to_numbers(value, subject) if value.is_coded else value.data)
        if self.kind == "logical" and found.kind not in ("date", "duration"):
            coded = as_coded(value)
            truths = [_TRUTHS.get(level.upper()) for level in coded.levels]
            culprit = first_label(coded, [truth is None for truth in truths])
            if culprit is None:
                return Value(numbers_at(truths, coded.data), kind)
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
            return timestamps(numbers, self.timezone)
        if self.kind == "duration":
            return pd.TimedeltaIndex(from_days(numbers, "m8[us]"))
        if self.kind == "logical":
            gaps = np.isnan(numbers)
            return pd.arrays.BooleanArray(numbers != 0, gaps) if gaps.any() else numbers != 0
        return numbers


def read_column(
    name: str, series: pd.Series, discrete: bool = False, label: Callable[[Any], str] = spell
) -> tuple[Input, Value]:
    """Read a column. An array that shares the user's memory is always a view, with a `base`."""
    if is_matrix(series := _plain(name, series)):
        elements, width = flattened(name, series)
        held, value = read_column(name, elements, discrete, label)
        kind_of_cells = "numeric" if held.kind == "logical" else held.kind
        matrix = replace(held, kind=kind_of_cells, width=width)
        return matrix if width > 1 else held, _as_matrix(value, width)
    dtype, kind = series.dtype, None
    if isinstance(dtype, pd.CategoricalDtype):
        items = _items(dtype.categories)
        value = from_labels(series.array.codes.astype(np.intp), [*map(label, items)], "factor")
        value = replace(value, ordered=bool(dtype.ordered), timezone=_common_timezone(items))
    elif dtype.kind in "biuf":
        value = Value(_floats(series, discrete), "logical" if dtype.kind == "b" else "numeric")
    elif dtype.kind == "M":
        timezone = timezone_name(series.dt.tz)
        days = to_days((series.dt.tz_convert(None) if timezone else series).to_numpy())
        value = Value(days, "date", timezone=timezone)
    elif dtype.kind == "m":
        value, kind = Value(to_days(series.to_numpy())), "duration"
    else:
        value, kind = _read_objects(name, series, discrete, label)
    return Input(name, kind or value.kind, value.ordered, value.timezone, discrete), value


def _as_matrix(elements: Value, width: int) -> Value:
    """Fold elements into rows. A matrix of one column is a vector, as in R's formulas."""
    if width == 1:
        return elements
    kind, names = elements.kind if elements.is_coded else "matrix", map(str, range(1, width + 1))
    return replace(
        elements, data=elements.data.reshape(-1, width), kind=kind, column_names=(*names,)
    )


def read_labels(name: str, series: pd.Series) -> tuple[Input, Value]:
    """Read a column that only gives labels: as a factor, if floats would not keep its digits."""
    held, value = read_column(name, series, discrete=True)
    if value.is_coded or held.width or series.dtype.kind in "bf":
        return held, value
    exact = _exact_labels(series, value, held._label)
    if exact.levels == as_coded(value).levels and not has_rounded_integers(value):
        return held, value
    return replace(held, kind="factor"), replace(exact, timezone=value.timezone)


def _plain(name: str, series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.ArrowDtype):
        return as_series(name, series.array.__arrow_array__())
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    return series.sparse.to_dense() if isinstance(series.dtype, pd.SparseDtype) else series


def _items(values: Any) -> list[Any]:
    """List the elements. Floats keep their width, which decides how they are written."""
    if values.dtype.kind != "f":
        return values.tolist()
    return list(np.asarray(values, dtype=getattr(values.dtype, "numpy_dtype", values.dtype)))


def _floats(series: pd.Series, discrete: bool) -> Array:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        numbers = series.values.view().astype(float, copy=False)
    else:
        numbers, dtype = series.to_numpy(dtype=float, na_value=np.nan, copy=True), dtype.numpy_dtype
    if discrete and dtype.kind == "f" and dtype.itemsize < 8:
        codes, distinct = pd.factorize(numbers)
        return np.append(distinct.astype(dtype).astype(str).astype(float), np.nan)[codes]
    return numbers


def _exact_labels(series: pd.Series, value: Value, label: Callable[[Any], str]) -> Value:
    """Code a column, which was read as `value`, by the labels of its own cells."""
    if value.is_coded or value.kind == "logical":
        return as_coded(value)
    series = _plain(str(series.name), series)
    if series.dtype.kind == "f":
        return as_coded(Value(_floats(series, discrete=True)))
    codes, distinct = pd.factorize(series, sort=True)
    items = _items(distinct)
    if any(isinstance(item, datetime.timedelta | np.timedelta64) for item in items[:1]):
        return as_coded(value)  # durations are labelled by their days
    return from_labels(codes, [*map(label, items)], "factor")


def _read_objects(
    name: str, series: pd.Series, discrete: bool, label: Callable[[Any], str]
) -> tuple[Value, str | None]:
    """Read strings, or whichever Python objects an untyped column holds."""
    cells = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(
            f"Column {name!r} must hold one number, string or date in each row ({error}). A "
            "matrix has a list in every row."
        ) from error
    items = distinct.tolist()
    types = set(map(type, items))

    def all_are(*accepted: type) -> bool:
        return all(issubclass(found, accepted) for found in types)

    try:
        if all_are(Real, Decimal, np.bool_) and np.timedelta64 not in types:
            kind = "logical" if items and all_are(bool, np.bool_) else "numeric"
            if discrete:
                items = [str(item) if isinstance(item, np.floating) else item for item in items]
            return Value(numbers_at(items, codes), kind), None
        if all_are(datetime.date, np.datetime64):
            timezone = _common_timezone(items)
            times = pd.to_datetime(items, utc=bool(timezone))
            typed = times.tz_convert(timezone) if timezone else times
        elif all_are(datetime.timedelta, np.timedelta64):
            typed = pd.to_timedelta(items)
        elif all_are(str, Real, Decimal, np.bool_):
            return from_labels(codes, [*map(label, items)], "text"), None
        else:
            raise TypeError("it holds " + " and ".join(sorted(t.__name__ for t in types)))
    except OverflowError:
        raise DataError(
            f"Column {name!r} holds a value that is too large to compute with. Correct it, or "
            "express the column in other units."
        ) from None
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(
            f"Column {name!r} cannot be read: {error}. Convert it to numbers, strings, categories "
            "or dates."
        ) from error
    held, value = read_column(name, pd.Series(typed))
    return replace(value, data=np.append(value.data, np.nan)[codes]), held.kind


def _common_timezone(items: list[Any]) -> str | None:
    """Name the zone of some timestamps: UTC if they have several, None unless all have one."""
    if not items or not all(getattr(item, "tzinfo", None) for item in items):
        return None
    names = {timezone_name(zone) for zone in {id(t.tzinfo): t.tzinfo for t in items}.values()}
    return names.pop() if len(names) == 1 else "UTC"


def _legacy_label(item: object) -> str:
    """Write a label as the models saved by release 0.1.0 have it."""
    if isinstance(item, bool | np.bool_ | float | np.floating):
        return spell(float(item) if isinstance(item, np.floating) else item)
    return str(item).removesuffix(" 00:00:00") if isinstance(item, pd.Timestamp) else str(item)
