"""How a covariate's numbers are laid along an axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gamformula._core.arrays import Array
from gamformula.report.figures.canvas import LITERAL

_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}


@dataclass(frozen=True, eq=False)
class Ruler:
    """A continuous covariate at its grid values. Dates and durations are counted in days."""

    name: str
    values: Array
    kind: str = "numeric"  # or "date", "duration"
    timezone: str | None = None

    def place(self, values: Array) -> Array:
        """Return the coordinates of some values on the axis."""
        from matplotlib.dates import date2num

        if self.kind == "date":
            return values + date2num(pd.Timestamp(0))
        return values * _PER_DAY[self._time_unit] if self.kind == "duration" else values

    def mark(self, axis: Any) -> None:
        """Give a matplotlib axis its label and ticks."""
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        unit = f" ({self._time_unit})" if self.kind == "duration" else ""
        axis.set_label_text(self.name + unit, **LITERAL)
        if self.kind == "date":
            zone = pd.Timestamp(0, tz=self.timezone or "UTC").tzinfo
            axis.axis_date(zone)
            locator = AutoDateLocator(zone, minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator, zone))

    @property
    def _time_unit(self) -> str:
        span = self.values[-1] - self.values[0]
        return next((unit for unit, count in _PER_DAY.items() if span * count >= 3), "seconds")
