"""The values of R expressions: numbers, logicals, dates, text, factors and matrices."""

from __future__ import annotations

import datetime
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.errors import DataError
from gamformula.formula import dates
from gamformula.formula.syntax import format_number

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
    where missing. "text" and "factor" values are codes into `levels`, -1 where missing;
    they too may be a matrix, with `column_names`.
    Dates with a `timezone` count their days in UTC, and their labels are in local time.
    """

    data: np.ndarray
    kind: str = "numeric"
    per_row: bool = True
    levels: tuple[str, ...] = ()
    ordered: bool = False
    column_names: tuple[str, ...] = ()
    timezone: str | None = None

    @property
    def is_coded(self) -> bool:
        return self.kind in ("text", "factor")

    def missing(self) -> Mask:
        if self.is_coded:
            return any_in_row(self.data < 0)
        return any_in_row(np.isnan(self.data))

    def codes_in(self, levels: Sequence[str]) -> Indices:
        """Find each value among other levels, by its label: -1 where it is missing or absent."""
        positions = {level: position for position, level in enumerate(levels)}
        found = [positions.get(level, -1) for level in self.levels]
        return np.array([*found, -1], dtype=np.intp)[self.data]

    def used_levels(self) -> tuple[str, ...]:
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        used[self.data] = True
        return tuple(self.levels[code] for code in np.flatnonzero(used[:-1]))

    def with_levels(self, levels: Sequence[str]) -> Value:
        if tuple(levels) == self.levels:
            return self
        return replace(self, data=self.codes_in(levels), levels=tuple(levels))

    def in_timezone(self, timezone: str) -> Value:
        """Take dates that have no zone of their own for local times in this one."""
        if self.kind != "date" or self.timezone:
            return self
        return replace(self, data=dates.local_to_utc(self.data, timezone), timezone=timezone)

    def ranks_in(self, levels: Sequence[str]) -> Array:
        """Number the values from 1 by their place among some levels, NaN where missing."""
        return np.where(self.data < 0, np.nan, self.codes_in(levels) + 1.0)

    def first_unseen(self, levels: Iterable[str]) -> str | None:
        """Return the first label in the rows that is not among some levels, if there is one."""
        known = set(levels)
        return first_label(self, [level not in known for level in self.levels])

    def to_list(self) -> list[Any]:
        """The elements as Python floats, bools or strings, None where missing."""
        if self.is_coded:
            return [self.levels[code] if code >= 0 else None for code in self.data]
        convert = bool if self.kind == "logical" else float
        return [None if math.isnan(number) else convert(number) for number in self.data.tolist()]


def any_in_row(marked: Mask) -> Mask:
    """Reduce a mask over a vector or a matrix to one over the rows."""
    return np.asarray(marked.any(axis=1)) if marked.ndim == 2 else marked


def numbers_at(numbers: Iterable[Any], codes: np.ndarray) -> Array:
    """Look up a number for each code. The code -1, and None, give NaN."""
    return np.array([*numbers, None], dtype=float)[codes]


def constant(items: Sequence[Any]) -> Value:
    """Make a vector of Python numbers, bools, strings and None. Any string makes all of it text."""
    present = [item for item in items if item is not None]
    if any(isinstance(item, str) for item in present):
        codes = np.array([-1 if item is None else j for j, item in enumerate(items)])
        labels = [spell(present[0] if item is None else item) for item in items]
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
        items = dates.timestamps(distinct, value.timezone)
    else:
        items = Value(distinct, value.kind).to_list()
    coded = from_labels(codes, [spell(item) for item in items], "factor")
    return replace(coded, per_row=value.per_row, timezone=value.timezone)


def spell(item: object) -> str:
    """Write a value as a level's label, the same whichever dtype holds it."""
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float | np.floating):
        number = float(str(item))  # a float32 stands for the decimal that it prints as
        whole = number.is_integer() and abs(number) <= 2**53
        return str(int(number)) if whole else format_number(number)
    if isinstance(item, int) and abs(item) <= 2**53:
        return str(int(item))
    if isinstance(item, Decimal | int):
        return _exact_label(Decimal(item))
    if isinstance(item, datetime.datetime | np.datetime64) and not pd.isna(item):
        return dates.date_label(pd.Timestamp(item))
    return str(item)


def _exact_label(number: Decimal) -> str:
    """Write a number as the equal float is written, unless that would lose digits."""
    if not number.is_finite():
        return format_number(float(number))
    if abs(number.adjusted()) > 1000:
        return str(number)
    digits = f"{number:f}"
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    label = spell(float(number))
    is_long_integer = 2**53 < number.copy_abs() < 2**64  # an identifier, not a magnitude
    return label if Decimal(label) == number and not is_long_integer else digits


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
    if not any(among):
        return None
    marked = np.array([*among, False])[value.data]
    return value.levels[value.data.flat[marked.argmax()]] if marked.any() else None


def text_to_numbers(value: Value, subject: str) -> Array:
    """Read each label as a number; `subject` names the value in the error."""
    numbers = [parse_number(level) for level in value.levels]
    culprit = first_label(value, [number is None for number in numbers])
    if culprit is not None:
        raise DataError(
            f"{subject} holds {culprit!r}, which is not a number. Correct the value, or make it "
            "missing with pandas.to_numeric(..., errors='coerce')."
        )
    return numbers_at(numbers, value.data)


def text_to_days(value: Value, subject: str, timezone: str | None = None) -> Array:
    """Read each label as an ISO date, in local time unless it states an offset from UTC."""
    days = np.full(len(value.levels) + 1, np.nan)
    is_local = np.zeros(len(days), dtype=bool)
    for code in np.unique(value.data[value.data >= 0]):
        label = value.levels[code]
        if (moment := dates.parse_date(label)) is None:
            raise DataError(f"{subject} holds {label!r}, not a date like '2024-01-31'.")
        is_local[code] = moment.tz is None
        if timezone and is_local[code] and ":" in label and not dates.is_unique(moment, timezone):
            raise DataError(
                f"{subject} holds {label!r}, a time that the clocks of {timezone} skip or repeat. "
                f"Add its offset from UTC, as in '{label}+01:00'."
            )
        days[code] = dates.to_days(np.array([moment.to_datetime64()]))[0]
    if timezone:
        days[is_local] = dates.local_to_utc(days[is_local], timezone)
    return days[value.data]


def has_rounded_integers(value: Value) -> bool:
    """Whether these may be 64-bit integers, of which neighbours have become the same float."""
    sizes = np.abs(value.data)
    return value.kind == "numeric" and bool(((sizes > 2**53) & (sizes < 2**64)).any())
