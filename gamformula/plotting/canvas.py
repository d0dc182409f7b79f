"""Open a figure and label its axes, without touching matplotlib's settings."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.effects.covariates import Axis
from gamformula.effects.panels import Panel
from gamformula.errors import GAMError, require_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT, ALERT = "#333333", "#1f5f99", "#d1351b"
# Okabe and Ito's colours, which readers with colour blindness can tell apart, and two more.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#7f3c8d")
# Names come from the user's data, so neither mathtext nor TeX may read them.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}


def open_figure(
    n_panels: int,
    ax: Any = None,
    *,
    ncols: int | None = None,
    figsize: tuple[float, float] | None = None,
    projection: str | None = None,
    needs: Sequence[tuple[float, float]] = (),
) -> tuple[Figure, list[Axes]]:
    """Return a new pyplot figure with an axes for each panel, or the figure that holds `ax`.

    `needs` gives each panel's least width, and the height that it needs for names, in inches.
    """
    if ax is None:
        figure, axes = _new_figure(n_panels, ncols, figsize, projection, needs)
    elif ncols is not None or figsize is not None:
        raise GAMError("ncols= and figsize= lay out a new figure, so they cannot go with ax=.")
    else:
        figure, axes = _given_figure(n_panels, ax, projection)
    figure._repr_mimebundle_ = partial(_release, figure)  # type: ignore[attr-defined]
    return figure, axes


def label(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label an axes with literal text."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.set_title(title, fontsize="medium", **LITERAL)


def place(panel: Panel, number: int, values: Any = None) -> Array:
    """Return the coordinates of some values on one of a panel's axes, by default the grid's."""
    from matplotlib.dates import date2num

    axis, column = panel.axes[number], panel.inputs.get(panel.axes[number].name)
    values = np.asarray(axis.values if values is None else values)
    if column and column.kind == "date":
        return values + date2num(pd.Timestamp(0))
    return values * _PER_DAY[_time_unit(axis)] if column and column.kind == "duration" else values


def name_axes(ax: Axes, panel: Panel) -> None:
    """Give a panel's continuous axes their labels and ticks."""
    for axis, drawn in zip(panel.axes, (ax.xaxis, ax.yaxis), strict=False):
        column = panel.inputs.get(axis.name)
        unit = f" ({_time_unit(axis)})" if column and column.kind == "duration" else ""
        drawn.set_label_text(axis.name + unit, **LITERAL)
        if column and column.kind == "date":
            zone = pd.Timestamp(0, tz=column.timezone or "UTC").tzinfo
            drawn.axis_date(zone)
            date_ticks(drawn, zone)


def date_ticks(drawn: Any, zone: Any = None) -> None:
    """Mark one of matplotlib's axes with a few concise dates."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(zone, minticks=3, maxticks=7)
    drawn.set_major_locator(locator)
    drawn.set_major_formatter(ConciseDateFormatter(locator, zone))


def finished(figure: Figure, axes: Sequence[Axes]) -> Figure:
    """Fit the text on the user's own axes. A figure of ours does that whenever it is drawn."""
    from gamformula.plotting.lettering import FittingLayout, fit_text

    if not isinstance(figure.get_layout_engine(), FittingLayout):
        fit_text(axes)
    return figure


def growing_layout(figure: Any) -> Any:
    """Return the layout of a figure whose size is ours to choose, and else None."""
    layout = figure.figure.get_layout_engine()
    return layout if getattr(layout, "can_grow", False) else None


def shortened(names: Sequence[str], most: int) -> list[str]:
    """Cut the middle out of names of more than `most` letters, unless two would then be alike."""
    half = most // 2
    short = [name if len(name) <= most else f"{name[:half]}…{name[1 - half :]}" for name in names]
    return short if len(set(short)) == len(set(names)) else list(names)


def colours(count: int) -> list[Any]:
    """Return a colour for each of several groups."""
    from matplotlib import colormaps

    if count > len(PALETTE):
        return list(colormaps["viridis"](np.linspace(0, 0.9, count)))
    return [ACCENT] if count == 1 else list(PALETTE[:count])


def finite_range(values: Array) -> tuple[float, float]:
    """Return the least and greatest finite values, moved apart if they are equal."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    room = 0.0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 1.0
    return low - room, high + room


def _time_unit(axis: Axis) -> str:
    span = np.ptp(np.asarray(axis.values))  # in days
    return next((unit for unit, count in _PER_DAY.items() if span * count >= 3), "seconds")


def _new_figure(
    n_panels: int,
    ncols: int | None,
    figsize: tuple[float, float] | None,
    projection: str | None,
    needs: Sequence[tuple[float, float]],
) -> tuple[Figure, list[Axes]]:
    from matplotlib import pyplot

    from gamformula.plotting.lettering import FittingLayout

    if ncols is None:
        ncols = n_panels if n_panels < 4 else min(math.ceil(math.sqrt(n_panels)), 4)
    require_whole("ncols", ncols, 1)
    nrows = -(-n_panels // ncols)
    width, height = (5.0, 3.9) if n_panels == 1 else (3.7, 3.0)
    sizes = np.zeros((nrows * ncols, 2))
    sizes[: len(needs)] = np.reshape(needs, (-1, 2))
    widths = sizes[:, 0].reshape(nrows, ncols).max(axis=0).clip(min=width)
    layout = FittingLayout(can_grow=figsize is None)
    if figsize is None:
        figsize = widths.sum(), height * nrows + sizes[:, 1].reshape(nrows, -1).max(axis=1).sum()
    elif np.asarray(figsize, dtype=object).shape != (2,) or not all(
        isinstance(side, numbers.Real) and 0 < side < math.inf for side in figsize
    ):
        raise GAMError(f"figsize={figsize!r} must be a width and a height in inches.")
    figure = pyplot.figure(figsize=figsize, layout=layout)
    cells = figure.add_gridspec(nrows, ncols, width_ratios=widths)
    axes = [figure.add_subplot(cells[i], projection=projection) for i in range(n_panels)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _given_figure(n_panels: int, ax: Any, projection: str | None) -> tuple[Figure, list[Axes]]:
    from matplotlib.axes import Axes

    axes = list(np.asarray(ax, dtype=object).flat)
    if not all(isinstance(each, Axes) for each in axes):
        raise GAMError(f"ax must be a matplotlib Axes or several, not a {type(ax).__name__}.")
    if len(axes) < n_panels:
        raise GAMError(
            f"The plot has {n_panels} panels, but ax= holds {len(axes)}. Pass an Axes for each "
            "panel, or plot fewer terms."
        )
    if projection and axes[0].name != projection:
        raise GAMError(f"This plot needs an Axes made with projection={projection!r}.")
    return axes[0].figure.figure, axes[:n_panels]  # the second step leaves a subfigure


def _release(figure: Figure, **_: object) -> dict[str, Any]:
    """Take a figure that Jupyter is displaying off the list shown at the end of the cell."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure)
    return {}  # so Jupyter goes on to its usual formats
