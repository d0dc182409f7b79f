"""The values of R expressions: numbers, logicals, dates, text, factors and matrices."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.errors import DataError
from gamformula.formula.syntax import format_number

MICROSECONDS_PER_DAY = 86_400_000_000
# The Unicode collation order, which R follows in an English locale; digits and letters follow.
_PUNCTUATION = "\t\n\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_PUNCTUATION_FIRST = {ord(mark): rank for rank, mark in enumerate(_PUNCTUATION)}
_UNDECOMPOSED = str.maketrans(
    {"ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335", "æ": "ae", "œ": "oe"}
)


@dataclass(frozen=True, eq=False)
class Value:
    """A column, or a vector of constants.

    "numeric", "logical" (0 or 1), "date" (days since 1970) and "matrix" values are floats, NaN
    where missing. "text" and "factor" values are codes into `levels`, -1 where missing.
    """

    data: np.ndarray
    kind: str = "numeric"
    per_row: bool = True
    levels: tuple[str, ...] = ()
    ordered: bool = False
    column_names: tuple[str, ...] = ()

    @property
    def is_coded(self) -> bool:
        return self.kind in ("text", "factor")

    def missing(self) -> Mask:
        if self.is_coded:
            return self.data < 0
        gaps = np.isnan(self.data)
        return gaps.any(axis=1) if gaps.ndim == 2 else gaps

    def codes_in(self, levels: Sequence[str]) -> Indices:
        """Find each value among other levels, by its label: -1 where it is missing or absent."""
        positions = {level: position for position, level in enumerate(levels)}
        return lookup([positions.get(level, -1) for level in self.levels], self.data)

    def used_levels(self) -> tuple[str, ...]:
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        used[self.data] = True
        return tuple(self.levels[code] for code in np.flatnonzero(used[:-1]))

    def with_levels(self, levels: Sequence[str]) -> Value:
        if tuple(levels) == self.levels:
            return self
        return replace(self, data=self.codes_in(levels), levels=tuple(levels))

    def to_list(self) -> list[Any]:
        """The elements as Python floats, bools or strings, None where missing."""
        if self.is_coded:
            return [self.levels[code] if code >= 0 else None for code in self.data]
        convert = bool if self.kind == "logical" else float
        return [None if math.isnan(number) else convert(number) for number in self.data.tolist()]


def lookup(table: Sequence[int], codes: np.ndarray) -> Indices:
    """Translate codes through a table; -1 stays -1."""
    return np.array([*table, -1], dtype=np.intp)[codes]


def constant(items: Sequence[Any]) -> Value:
    """Make a vector of Python numbers, bools, strings and None. Any string makes all of it text."""
    present = [item for item in items if item is not None]
    if any(isinstance(item, str) for item in present):
        labels = [spell(item) for item in present]
        codes = np.cumsum([item is not None for item in items]) - 1
        codes[[item is None for item in items]] = -1
        return replace(from_labels(codes, labels, "text"), per_row=False)
    kind = "logical" if all(isinstance(item, bool) for item in present) else "numeric"
    return Value(np.array(items, dtype=float), kind, per_row=False)


def from_labels(codes: np.ndarray, labels: Sequence[str], kind: str) -> Value:
    """Make a coded value, merging equal labels. Text is sorted; a factor keeps the given order."""
    levels = sort_text(set(labels)) if kind == "text" else tuple(dict.fromkeys(labels))
    return Value(codes, kind, levels=tuple(labels)).with_levels(levels)


def as_coded(value: Value) -> Value:
    """Turn numbers, logicals or dates into a factor whose levels increase."""
    if value.is_coded:
        return value
    codes, distinct = pd.factorize(value.data, sort=True)
    if value.kind == "date":
        labels = [spell(moment) for moment in pd.DatetimeIndex(from_days(distinct, "M8[us]"))]
    else:
        labels = [spell(item) for item in Value(distinct, value.kind).to_list()]
    return replace(from_labels(codes, labels, "factor"), per_row=value.per_row)


def spell(item: object) -> str:
    """Write a value as a level's label, the same whichever dtype holds it."""
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float | np.floating):
        number = float(item)
        whole = number.is_integer() and abs(number) <= 2**53
        return str(int(number)) if whole else format_number(number)
    if isinstance(item, pd.Timestamp):
        return str(item).removesuffix(" 00:00:00")
    return str(item)


def sort_text(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort as R does in an English locale: by letter, then by accent, then lower case first."""

    def key(label: str) -> tuple[str, str, str, str]:
        accented = letters = label.casefold()
        if not label.isascii():
            accented = unicodedata.normalize("NFKD", accented).translate(_UNDECOMPOSED)
            letters = "".join(mark for mark in accented if not unicodedata.combining(mark))
        return letters.translate(_PUNCTUATION_FIRST), accented, label.swapcase(), label

    return tuple(sorted(labels, key=key))


def parse_number(text: str) -> float | None:
    """Read a plain number, or return None."""
    try:
        number = float(text)
    except ValueError:
        return None
    return None if "_" in text or np.isnan(number) else number


def first_label(value: Value, among: Sequence[bool]) -> str | None:
    """Return the label in the first row whose level is marked in `among`, if there is one."""
    marked = np.array([*among, False])[value.data]
    return value.levels[value.data[marked.argmax()]] if marked.any() else None


def text_to_numbers(value: Value, subject: str) -> Array:
    """Read each label as a number; `subject` names the value in the error."""
    numbers = [parse_number(level) for level in value.levels]
    culprit = first_label(value, [number is None for number in numbers])
    if culprit is not None:
        raise DataError(
            f"{subject} holds {culprit!r}, which is not a number. Correct the value, or make it "
            "missing with pandas.to_numeric(..., errors='coerce')."
        )
    return np.array([*numbers, None], dtype=float)[value.data]


def text_to_days(value: Value, subject: str, timezone: str | None = None) -> Array:
    """Read each label as an ISO date. Other spellings are ambiguous, so they are refused."""
    days = np.full(len(value.levels) + 1, np.nan)
    for code in np.unique(value.data[value.data >= 0]):
        label = value.levels[code]
        try:
            moment = pd.to_datetime(label if label[:4].isdigit() else "?", format="ISO8601")
            moment = moment if moment.tz else moment.tz_localize(timezone)
        except Exception:  # which class depends on the time zone library
            raise DataError(f"{subject} holds {label!r}, not a date like '2024-01-31'.") from None
        days[code] = to_days(np.array([moment.to_datetime64()]))[0]
    return days[value.data]


def to_days(times: np.ndarray) -> Array:
    """Convert datetime64 or timedelta64 to days, to the same floats whatever their resolution."""
    unit, _ = np.datetime_data(times.dtype)
    ticks_per_day = np.array(1, "m8[D]").astype(f"m8[{unit}]").astype(np.int64)
    whole, rest = np.divmod(times.view(np.int64), ticks_per_day)
    return np.where(np.isnat(times), np.nan, whole + rest / ticks_per_day)


def from_days(days: Array, dtype: str) -> np.ndarray:
    """Convert days to "M8[us]" dates or "m8[us]" durations."""
    valid = np.abs(days) < 1e8
    ticks = np.rint(np.where(valid, days, 0) * MICROSECONDS_PER_DAY).astype(np.int64)
    return np.where(valid, ticks, np.iinfo(np.int64).min).view(dtype)
