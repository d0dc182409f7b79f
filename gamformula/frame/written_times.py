"""Dates and times of day that are held as text or as digits, and the line that converts them.

`library` is what the user calls pandas or Dask's frames: "pd" or "dd".
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DATE = re.compile(
    rf"(?:\d{{1,4}}(?:[-/.]\d\d?[-/.]|[-/. ]?{_MONTH}[-/., ]{{0,2}})|{_MONTH} \d\d?,? )"
    r"\d{1,4}(?:[ T].*)?",
    re.IGNORECASE,
)
YEAR_AND_MONTH = re.compile(
    rf"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])|(?:(?:0?[1-9]|1[0-2])/|{_MONTH}[- ])(?:19|20)\d\d",
    re.IGNORECASE,
)
CLOCK = re.compile(r"(?:[01]?\d|2[0-4]):[0-5]\d(:[0-5]\d(?:\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)

_ALL_DIGITS = re.compile(r"(\d{1,4})([-/.])\d\d?\2(\d{1,4})")
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", " %H:%M:%S%z")
_FIRST = {"%d": "day", "%m": "month", "%y": "year"}
_DIGIT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = (1800, 2100)
_FEWEST_DATES = 5


def date_remedy(name: str, labels: Sequence[str], stated: Sequence[str], library: str) -> str:
    """Say how to convert text dates, of which `stated` are those that mark no missing value.

    The format is always given: pandas would guess it from the first row, month first.
    """
    strip = ".str.strip()" if any(label != label.strip() for label in labels) else ""
    coerce = ", errors='coerce'" if len(stated) < len(labels) else ""

    def line(form: str) -> str:
        call = f"{library}.to_datetime(data[{name!r}]{strip}, format={form!r}{coerce})"
        return f"\n    data[{name!r}] = {call}"

    failures = {form: _unread(stated, form) for form in _formats(stated)}
    fitting = [form for form, unread in failures.items() if not unread]
    if len(fitting) == 1:
        return f"To convert it, write{line(fitting[0])}"
    if fitting:
        return "The order of day and month is ambiguous in these values. Write one of" + "".join(
            f"{line(form)}  # {_FIRST[form[:2]]} first" for form in fitting
        )
    best = min(failures, key=lambda form: len(failures[form]))
    return (
        f"No one format reads them all: {best!r} fails on {failures[best][0]!r}. Correct such "
        f"values, check whether the day or the month comes first, and give {library}.to_datetime "
        "that format=."
    )


def _formats(labels: Sequence[str]) -> list[str]:
    """List the formats that these dates may have."""
    found = next(filter(None, map(_ALL_DIGITS.match, labels)), None)
    if found is None:  # the month has a name, or there is no day
        return ["mixed"]
    first, mark, last = found.groups()
    if len(first) == 4:
        if mark == "-" and not _unread([found.string], "ISO8601"):
            return ["ISO8601"]
        orders = ["%Y %m %d"]
    else:
        orders = ["%d %m %Y", "%m %d %Y"] if len(last) > 2 else ["%d %m %y", "%m %d %y", "%y %m %d"]
    forms = [order.replace(" ", mark) + time for order in orders for time in _TIMES]
    plain = [order.replace(" ", mark) for order in orders]
    return [form for form in forms if not _unread([found.string], form)] or plain


def _unread(labels: Sequence[str], form: str) -> list[str]:
    times = pd.to_datetime(list(labels), format=form, errors="coerce", utc=True)
    return [labels[position] for position in np.flatnonzero(times.isna()).tolist()]


def clock_remedy(name: str, labels: Sequence[str], stated: Sequence[str], library: str) -> str:
    """Say how to turn times of day into hours."""
    column, found = f"data[{name!r}]", next(filter(None, map(CLOCK.fullmatch, stated)))
    coerce = ", errors='coerce'" if len(stated) < len(labels) else ""
    if found[2]:
        form = "%I:%M" + ":%S" * bool(found[1]) + " " * found[2].startswith(" ") + "%p"
        moments = f"{library}.to_datetime({column}, format={form!r}{coerce})"
        spans = f"({moments} - pd.Timestamp('1900'))"
    else:
        seconds = "" if found[1] else " + ':00'"
        spans = f"{library}.to_timedelta({column}{seconds}{coerce})"
    return f"To turn it into hours, write\n    {column} = {spans} / pd.Timedelta(hours=1)"


def dates_as_digits(name: str, numbers: Array, library: str) -> str | None:
    """Return a message if numbers are dates such as 20210131, whose steps are uneven."""
    some = numbers[:: len(numbers) // 64 + 1]
    some = some[(some >= 1e5) & (some < 1e14)]
    if not len(some):
        return None
    width = len(str(int(np.median(some))))
    if width not in _DIGIT_FORMATS or not _are_dates(some[_in_years(some, width)], width):
        return None
    distinct = pd.unique(numbers)
    dates = distinct[_in_years(distinct, width)]
    n_others = len(distinct) - len(dates)  # 0 or 99999999 may stand for no date
    if n_others > 2 or not (_are_dates(dates, width) and _span_a_calendar(dates, width)):
        return None
    return (
        f"Column {name!r} looks like dates written as numbers, such as {dates[0]:.0f}. As numbers "
        f"they jump at the end of each {'year' if width == 6 else 'month'}, which distorts their "
        f"effect. To convert it, write\n    data[{name!r}] = {library}.to_datetime(data[{name!r}]"
        f".astype('Int64').astype(str), format={_DIGIT_FORMATS[width]!r}, errors='coerce')"
    )


def _in_years(numbers: Array, width: int) -> np.ndarray:
    unit = 10.0 ** (width - 4)
    return (numbers >= _YEARS[0] * unit) & (numbers < (_YEARS[1] + 1) * unit)


def _fields(numbers: Array, width: int) -> list[np.ndarray]:
    """Split into the month, the day, the hour and so on, as far as the digits go."""
    whole = numbers.astype(np.int64)
    return [whole // 10**power % 100 for power in range(width - 6, -1, -2)]


def _are_dates(numbers: Array, width: int) -> bool:
    if not len(numbers) or (numbers != np.floor(numbers)).any():
        return False
    limits = zip(_fields(numbers, width), (1, 1, 0, 0, 0), (12, 31, 24, 59, 59), strict=False)
    return all(low <= field.min() and field.max() <= high for field, low, high in limits)


def _span_a_calendar(dates: Array, width: int) -> bool:
    """Tell dates from codes that are valid as dates by chance, such as a year and a serial."""
    if len(dates) < _FEWEST_DATES:
        return False
    months, *finer = _fields(dates, width)
    if width == 6:
        years = np.unique(dates // 100)
        return bool(months.max() >= 10 and 2 * (np.diff(years) == 1).sum() >= len(years))
    days = finer[0]
    return bool(np.ptp(dates // 10.0 ** (width - 6)) and (days.max() > 12 or not np.ptp(days)))
