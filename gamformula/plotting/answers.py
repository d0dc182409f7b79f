"""Estimates with their intervals: a row for each level, or a curve along a number."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula.errors import GAMError
from gamformula.plotting.canvas import (
    LITERAL,
    PALETTE,
    colours,
    date_ticks,
    finished,
    finite_range,
    label,
    open_figure,
)
from gamformula.plotting.keys import literal_legend, styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS, _MOST_ROWS, _MOST_LEGEND = 11, 500, 30
_ROW, _LETTER = 0.19, 0.075  # inches


@dataclass(frozen=True, eq=False)
class Chart:
    """What one panel shows.

    Attributes
    ----------
    keys, held : DataFrame
        The covariates that tell the estimates apart, and those that are the same for all.
    values : DataFrame
        ``fit``, ``lower`` and ``upper``.
    null : float or None
        The value that means "no effect". If it is one, the values are ratios.
    """

    keys: pd.DataFrame
    held: pd.DataFrame
    values: pd.DataFrame
    label: str
    null: float | None

    @cached_property
    def along(self) -> str | None:
        """The covariate along which curves run, if one has enough numbers or dates for that."""
        numbers = (name for name, x in self.keys.items() if x.dtype.kind in "fiMm")
        return next((str(x) for x in numbers if self.keys[x].nunique() >= _CURVE_POINTS), None)

    @cached_property
    def series(self) -> list[str]:
        """The covariates that colours tell apart. Too many colours become rows instead."""
        if self.along:
            return [name for name in self.keys if name != self.along]
        others = self.keys.iloc[:, 1:]
        return list(others) if len(others.drop_duplicates()) <= len(PALETTE) else []

    @cached_property
    def rows(self) -> tuple[Any, list[str]]:
        """Each estimate's row, and the rows' names."""
        return _numbered(self.keys.drop(columns=self.series))

    @property
    def size(self) -> tuple[float, float]:
        """The width and height in inches at which the names fit."""
        if self.along:
            return 5.0, 3.9
        names, count = self.rows[1], len(_numbered(self.keys[self.series])[1])
        height = len(names) * _ROW * max(1.0, 0.55 * count + 0.3) * (1.5 if len(names) < 9 else 1)
        n_lines = len(f"{_wrapped(self.label)}\n{_title(self)}".splitlines())
        return 4.3 + _LETTER * max(map(len, names)), max(height + 1.0, 1.7) + 0.2 * n_lines


def draw_answers(charts: Sequence[Chart], ax: Any) -> Figure:
    """Draw the charts side by side. They have the same keys, so one legend serves them all."""
    first, ncols = charts[0], min(len(charts), 3)
    if not first.along and len(first.rows[1]) > _MOST_ROWS:
        raise GAMError(
            f"The plot would have {len(first.rows[1]):,} rows; the limit is {_MOST_ROWS}. Choose "
            "some levels with at=, or compare with one reference=."
        )
    names, title = _numbered(first.keys[first.series])[1], ", ".join(first.series)
    has_legend = 1 < len(names) <= _MOST_LEGEND
    width, height = first.size
    width += 3.7 * (ncols - 1) + has_legend * (0.7 + _LETTER * max(map(len, [*names, title])))
    height = max(height * -(-len(charts) // ncols), has_legend * (0.6 + 0.2 * len(names)))
    layout: dict[str, Any] = {"ncols": ncols, "figsize": (width, height)} if ax is None else {}
    figure, axes = open_figure(len(charts), ax, **layout)
    for position, (chart, each) in enumerate(zip(charts, axes, strict=True)):
        handles = (_draw_curves if chart.along else _draw_rows)(each, chart)
        if ax is None and position % ncols and not chart.along:
            each.tick_params(labelleft=False)
            each.set_ylabel("")
    if has_legend:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        literal_legend(axes[ncols - 1], handles, names, title, "small", **place)
    return finished(figure, axes)


def _draw_rows(ax: Axes, chart: Chart) -> list[Any]:
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    (rows, names), (series, labels) = chart.rows, _numbered(chart.keys[chart.series])
    fit, lower, upper = chart.values.to_numpy().T
    low, high = finite_range(chart.values.to_numpy())
    places, handles = rows + (series - (len(labels) - 1) / 2) * 0.7 / len(labels), []
    for number, colour in enumerate(colours(len(labels))):
        own = series == number
        left, right = np.clip([lower[own], upper[own]], low, high)
        ax.hlines(places[own], left, right, colour, gid="band")
        handles += ax.plot(fit[own], places[own], "o", color=colour, ms=4.5, gid="fit")
    if chart.null is not None:
        ax.axvline(chart.null, color="0.6", linewidth=0.8, zorder=0.5, gid="null")
    if chart.null == 1:
        ax.set_xscale("log")
        span = np.log10(max(high, 1) / max(min(low, 1), 1e-300))
        ticks = LogLocator(subs=(1, 2, 5) if span < 2.5 else (1,), numticks=8)
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]) if span < 0.8 else ticks)
        ax.xaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.set_yticks(range(len(names)), names, fontsize="small", **LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(axis="y", color="0.93", linewidth=0.6)
    ax.set_axisbelow(True)
    # A name that is too long to stand beside the rows goes above them.
    heading = ", ".join(name for name in chart.keys if name not in chart.series)
    label(ax, x=_wrapped(chart.label), title=_title(chart))
    if len(heading) * _LETTER < chart.size[1] - 1.4:
        ax.set_ylabel(heading, **LITERAL)
    else:
        label(ax, x=_wrapped(chart.label), title=f"{_wrapped(heading)}\n{_title(chart)}".strip())
    return handles


def _draw_curves(ax: Axes, chart: Chart) -> list[Any]:
    (series, labels), handles = _numbered(chart.keys[chart.series]), []
    x, name = chart.keys[chart.along], str(chart.along)
    if x.dtype.kind == "m":
        x, name = x / pd.Timedelta(days=1), f"{name} (days)"
    elif x.dtype.kind == "M":
        x = x.dt.tz_localize(None)
        date_ticks(ax.xaxis)
    extent, places = finite_range(chart.values.to_numpy()), x.to_numpy()
    for number, style in enumerate(styles(len(labels))):
        colour = style["color"]
        own = np.flatnonzero(series == number)
        own = own[np.argsort(places[own])]
        fit, *limits = chart.values.to_numpy()[own].T
        handles += ax.plot(places[own], fit, linewidth=1.7, gid="fit", **style)
        if len(labels) <= len(PALETTE):
            lower, upper = np.clip(limits, *extent)
            ax.fill_between(places[own], lower, upper, color=colour, alpha=0.17, lw=0, gid="band")
    if chart.null is not None and extent[0] <= chart.null <= extent[1]:
        ax.axhline(chart.null, color="0.6", linewidth=0.8, zorder=0.5, gid="null")
    ax.set_xmargin(0.02)
    label(ax, _wrapped(name), _wrapped(chart.label, 32), _title(chart))
    return handles


def _numbered(keys: pd.DataFrame) -> tuple[Any, list[str]]:
    """Number the distinct rows of a table in their order, and name them."""
    rows = list(keys.itertuples(index=False, name=None)) or [()] * len(keys)
    numbers = {row: number for number, row in enumerate(dict.fromkeys(rows))}
    return np.array([numbers[row] for row in rows]), [", ".join(map(_text, x)) for x in numbers]


def _title(chart: Chart) -> str:
    return _wrapped(", ".join(f"{name} = {_text(x.iloc[0])}" for name, x in chart.held.items()))


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def _wrapped(text: str, width: int = 42) -> str:
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
