"""Panels with a value on the vertical axis: curves, levels of a factor and normal quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import (
    ACCENT,
    INK,
    LITERAL,
    PALETTE,
    colours,
    finite_range,
    label,
    legend,
    name_axes,
    place,
)
from gamformula.plotting.marks import draw_residual_marks, draw_rug

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS, _MAX_LEGEND = 25, 12
_GROSS = 0.25  # a row of less robust weight than this may not stretch the vertical axis


def vertical_range(panel: Panel) -> tuple[float, float]:
    """Return the range that a panel's values need. A band that is unbounded runs off it."""
    parts = [
        panel.table["fit"],
        *(end.ravel() for end in _limits(panel) if not np.isinf(end).any()),
    ]
    if len(panel.axes) == 1 and panel.marks is not None and "y" in panel.marks:
        parts.append(panel.marks["y"][panel.marks["weight"] >= _GROSS])
    return finite_range(np.concatenate(parts))


def draw_curves(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    """Draw curves along a continuous covariate."""
    x, handles, count = place(panel, 0), [], len(panel.series)
    width = 1.0 if _is_crowded(panel) else 1.7
    for fit, colour in zip(_by_series(panel, "fit"), colours(count), strict=True):
        handles += ax.plot(x, fit, "-", color=colour, linewidth=width, gid="fit")
    _finish(ax, panel, extent, handles)
    if limits := _limits(panel):
        opacity = 0.2 if count == 1 else 0.14
        for lower, upper, colour in zip(*np.clip(limits, *extent), colours(count), strict=True):
            ax.fill_between(x, lower, upper, color=colour, alpha=opacity, lw=0, gid="band")
    if panel.marks is not None:
        marks = panel.marks.assign(x=place(panel, 0, panel.marks["x"]))
        draw_residual_marks(ax, marks, extent, _mark_colours(panel))
        if panel.rug:
            draw_rug(ax, marks, _mark_colours(panel))
    ax.set_xmargin(0.02)
    ax.autoscale_view()
    name_axes(ax, panel)


def draw_levels(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    """Draw an estimate and its interval at each level of a factor."""
    factor, fit, limits = panel.axes[0], _by_series(panel, "fit"), _limits(panel)
    x, count, handles = np.arange(len(factor.levels)), len(fit), []
    shifts = (np.arange(count) - (count - 1) / 2) * 0.6 / count
    size = 5.0 if fit.size <= _MAX_TICKS else 2.5
    for row, colour in enumerate(colours(count)):
        places = x + shifts[row]
        handles += ax.plot(places, fit[row], "o", color=colour, ms=size, gid="fit")
        if limits:
            ends = np.clip(limits, *extent)[:, row]
            ax.vlines(places, *ends, color=colour, linewidth=size / 3.3, gid="band")
            ax.plot(np.tile(places, 2), ends.ravel(), "_", color=colour, ms=1.8 * size / count**0.5)
    _finish(ax, panel, extent, handles)
    if (marks := panel.marks) is not None:
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(marks)) / count
        marks = marks.assign(x=marks["x"] + shifts[marks["series"]] + jitter)
        draw_residual_marks(ax, marks, extent, _mark_colours(panel))
    step = -(-len(x) // _MAX_TICKS)
    names = factor.levels[::step]
    slanted = len(names) * (max(map(len, names)) + 1) > 36
    turn: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    turn = {"rotation": 90, "fontsize": "small"} if len(names) > 12 else turn
    ax.set_xticks(x[::step], names, **LITERAL, **(turn if slanted else {}))
    ax.set_xlim(-0.5, len(x) - 0.5)
    ax.autoscale_view()
    ax.set_xlabel(factor.name, **LITERAL)


def draw_quantiles(ax: Axes, panel: Panel) -> None:
    """Draw random effects against normal quantiles, with the line through the quartiles."""
    effects, count = panel.table["fit"].to_numpy(), len(panel.table)
    offset = 3 / 8 if count <= 10 else 1 / 2  # R's plotting positions
    x = ndtri((np.arange(1, count + 1) - offset) / (count + 1 - 2 * offset))
    size = 4.5 if count <= 100 else 2.5
    ax.plot(x, np.sort(effects), "o", color=ACCENT, ms=size, mew=0, gid="fit")
    low, high = np.quantile(effects, [0.25, 0.75])
    line = (low + high) / 2 + (high - low) / (2 * ndtri(0.75)) * x[[0, -1]]
    ax.plot(x[[0, -1]], line, "-", color="0.6", linewidth=0.8, zorder=1, gid="reference")
    label(ax, "Normal quantiles", panel.label, panel.title)


def _finish(ax: Axes, panel: Panel, extent: tuple[float, float], handles: list[Any]) -> None:
    """Set the vertical axis, the labels and the legend."""
    low, high = extent
    # Autoscaling stays on, so that whatever the user adds to the axes is in view too.
    ax.update_datalim([(0, low - 0.04 * (high - low)), (0, high)], updatex=False)
    if panel.centred and low <= 0 <= high:
        ax.axhline(0, color="0.7", linewidth=0.6, zorder=0.5, gid="zero")
    label(ax, y=panel.label, title=panel.title)
    if 1 < len(handles) <= _MAX_LEGEND:
        legend(ax, handles, panel.series, panel.legend_title)


def _by_series(panel: Panel, column: str) -> Array:
    return panel.table[column].to_numpy().reshape(len(panel.series), -1)


def _is_crowded(panel: Panel) -> bool:
    return len(panel.series) > len(PALETTE)


def _limits(panel: Panel) -> list[Array]:
    """Return the lower and the upper limits, or nothing if no band is drawn."""
    ends = [] if _is_crowded(panel) else ["lower", "upper"]
    return [_by_series(panel, end) for end in ends if end in panel.table]


def _mark_colours(panel: Panel) -> list[Any]:
    return [INK] if _is_crowded(panel) or len(panel.series) == 1 else colours(len(panel.series))
