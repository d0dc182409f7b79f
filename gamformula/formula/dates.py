"""Dates as days since 1970: in UTC where they have a time zone, else as the clock reads."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array

_MICROSECONDS_PER_DAY = 86_400_000_000
_YEARS_1_TO_9999 = (-719_000, 2_932_000)  # where time zones have rules


def to_days(times: np.ndarray) -> Array:
    """Convert datetime64 or timedelta64 to days, to the same floats whatever their resolution."""
    unit, _ = np.datetime_data(times.dtype)
    ticks_per_day = np.array(1, "m8[D]").astype(f"m8[{unit}]").astype(np.int64)
    whole, rest = np.divmod(times.view(np.int64), ticks_per_day)
    return np.where(np.isnat(times), np.nan, whole + rest / ticks_per_day)


def from_days(days: Array, dtype: str = "M8[us]") -> np.ndarray:
    """Convert days to "M8[us]" dates or "m8[us]" durations."""
    valid = np.abs(days) < 1e8
    ticks = np.rint(np.where(valid, days, 0) * _MICROSECONDS_PER_DAY).astype(np.int64)
    return np.where(valid, ticks, np.iinfo(np.int64).min).view(dtype)


def timestamps(days: Array, timezone: str | None) -> pd.DatetimeIndex:
    """Convert days to pandas' timestamps."""
    times = pd.DatetimeIndex(from_days(days))
    return times.tz_localize("UTC").tz_convert(timezone) if timezone else times


def local_to_utc(days: Array, timezone: str) -> Array:
    """Return the first moments at which a zone's clocks show these times, or have passed them."""
    clock = timestamps(np.clip(days, *_YEARS_1_TO_9999), None)
    either = [
        clock.tz_localize(timezone, np.full(len(days), summer), "shift_forward").tz_convert(None)
        for summer in (True, False)
    ]
    return _moved(days, np.minimum(*(times.to_numpy() for times in either)) - clock.to_numpy())


def utc_to_local(days: Array, timezone: str) -> Array:
    """Return what a zone's clocks show at these moments."""
    times = timestamps(np.clip(days, *_YEARS_1_TO_9999), timezone)
    return _moved(days, (times.tz_localize(None) - times.tz_convert(None)).to_numpy())


def _moved(days: Array, shift: np.ndarray) -> Array:
    moved = to_days(from_days(days) + shift)  # in whole ticks, so that equal times stay equal
    return np.where(np.isnan(moved), days, moved)


def parse_date(text: str) -> pd.Timestamp | None:
    """Read an ISO date or time. Other spellings are ambiguous, and give None."""
    try:
        return pd.to_datetime(text, format="ISO8601") if text[:4].isdigit() else None
    except (ValueError, OverflowError):
        return None


def is_unique(clock: pd.Timestamp, timezone: str | datetime.tzinfo) -> bool:
    """Whether a zone's clocks show this time once: they neither skip nor repeat it."""
    return clock.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT") is not pd.NaT


def date_label(moment: pd.Timestamp) -> str:
    """Write the local time. In the hour that the clocks repeat, add the offset from UTC."""
    clock = moment.tz_localize(None)
    if moment.tz and not is_unique(clock, moment.tz):
        return str(moment)
    return str(clock).removesuffix(" 00:00:00")


def timezone_name(zone: datetime.tzinfo | None) -> str | None:
    """Return a name under which pandas finds a zone again, whichever library made it."""
    if zone is None:
        return None
    names = [
        "" if isinstance(zone, datetime.timezone) else str(zone),  # its name is the user's choice
        getattr(zone, "_filename", "").rpartition("zoneinfo/")[2],  # dateutil keeps only this
    ]
    offset = datetime.timezone(zone.utcoffset(None) or datetime.timedelta(0))
    return next(filter(is_timezone, names), str(offset))


def is_timezone(name: str) -> bool:
    """Whether pandas knows a zone by this name."""
    if not re.fullmatch(r"[\w+:/-]+", name) or name.startswith("dateutil/"):  # it opens any path
        return False
    try:
        pd.Timestamp(0, tz=name)
    except (ValueError, KeyError, OSError):
        return False
    return True
