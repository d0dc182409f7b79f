"""Functions that make text, or read dates from it."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.formula import dates
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.values import Value, as_coded, first_label, from_labels, spell, text_to_days

_SECONDS_PER_DAY = 86_400


@builtin("paste", "paste0")
def paste(call: Caller, x: Value, *others: Value, sep: Value | None = None) -> Value:
    if sep is not None and call.function == "paste0":
        raise call.misuse("paste0() has no separator; use paste().")
    separator = call.string("sep", sep, " " if call.function == "paste" else "")
    per_row = call.aligned(x, *others)
    parts = [as_coded(call.exact(value)) for value in (x, *others)]
    table = np.column_stack(np.broadcast_arrays(*(part.data for part in parts)))
    combinations, codes = np.unique(table, axis=0, return_inverse=True)
    words = [(*part.levels, "NA") for part in parts]  # R pastes a missing value as NA
    labels = [separator.join(map(tuple.__getitem__, words, row)) for row in combinations.tolist()]
    return replace(from_labels(codes.ravel(), labels, "text"), per_row=per_row)


@builtin("as.Date")
def as_date(
    call: Caller, x: Value, format: Value | None = None, *, origin: Value | None = None
) -> Value:
    days = _read(call, x, format, x.timezone) if x.is_coded else _since(call, x, origin, 1)
    days = dates.utc_to_local(days, x.timezone) if x.timezone else days
    return Value(np.floor(days), "date", x.per_row)


@builtin("as.POSIXct")
def as_time(
    call: Caller,
    x: Value,
    tz: Value | None = None,
    format: Value | None = None,
    *,
    origin: Value | None = None,
) -> Value:
    timezone = call.string("tz", tz, "") or x.timezone
    if timezone and not dates.is_timezone(timezone):
        raise call.misuse(f"{timezone!r} is not a time zone such as 'UTC' or 'Europe/Paris'.")
    if x.is_coded:
        days = _read(call, x, format, x.timezone or timezone)
    elif x.kind == "date":
        days = (x.in_timezone(timezone) if timezone else x).data
    else:
        days, timezone = _since(call, x, origin, _SECONDS_PER_DAY), timezone or "UTC"
    return Value(days, "date", x.per_row, timezone=timezone)


def _since(call: Caller, x: Value, origin: Value | None, per_day: int) -> Array:
    if x.kind == "date" or origin is None:
        return call.numbers(x) / (1 if x.kind == "date" else per_day)
    start = (
        Value(_read(call, origin, None, None), per_row=origin.per_row)
        if origin.is_coded
        else origin
    )
    return (call.numbers(x) + call.number("origin", start) * per_day) / per_day


def _read(call: Caller, text: Value, format: Value | None, timezone: str | None) -> Array:
    """Read ISO dates, or others in the format of strptime."""
    if format is not None:
        pattern = (
            call.string("format", format, "").replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
        )
        try:
            times = pd.to_datetime(
                text.levels, format=pattern, errors="coerce", utc="%z" in pattern
            )
        except (ValueError, re.error) as error:
            raise call.misuse(f"the format cannot be used: {error}") from None
        if (culprit := first_label(text, times.isna().tolist())) is not None:
            raise call.bad_data(f"{culprit!r} is not a date in the format {pattern!r}.")
        text = replace(text, levels=tuple(map(str if times.tz else spell, times)))
    return text_to_days(text, call.node.label, timezone)
