"""Panels with a value on the vertical axis: curves, levels of a factor and normal quantiles."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.effects.panels import MAX_BANDS, MAX_NAMED, Panel
from gamformula.frame import Factor
from gamformula.inference.thinning import GROSS, thin_sorted
from gamformula.plotting.canvas import (
    ACCENT,
    INK,
    LITERAL,
    colours,
    finite_range,
    label,
    name_axes,
    place,
    shortened,
)
from gamformula.plotting.keys import legend, styles
from gamformula.plotting.marks import draw_residual_marks, draw_rug

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS, _SOME_TICKS = 60, 12  # of more levels than the first, only some are named
_MAX_LINES = 200  # more curves than this are pixels, even in a PDF
_LONG = 28  # letters, in a label that fills the side of a small panel
_LETTER, _LINE = 0.068, 0.15  # inches


def room_needed(panel: Panel) -> tuple[float, float]:
    """Return the least width of a panel, and the further height that long names take."""
    words = [panel.label, *panel.title.split("\n"), *(axis.name for axis in panel.axes)]
    width, height = (4.5, 0.6) if max(map(len, words)) > _LONG else (0.0, 0.0)
    if not panel.axes or panel.is_coloured or panel.axes[0].role == "continuous":
        return width, height
    across, below = room_for_levels(panel.axes[0].levels)
    return max(width, across), height + below


def room_for_levels(levels: Sequence[str]) -> tuple[float, float]:
    """Return the width and the further height that levels along an axis need, in inches."""
    names = tick_names(levels)
    count = len(names) if len(names) <= _MAX_TICKS else _SOME_TICKS
    longest = _LETTER * max(len(line) for name in names for line in name.split("\n"))
    is_turned = count * longest > 2.4
    return 0.9 + _LINE * count, is_turned * max(longest - 0.3, 0)


def tick_names(levels: Sequence[str]) -> list[str]:
    """Return a few names on up to three lines each, if they then fit side by side."""
    letters = 36 // len(levels) - 1
    if letters > 5 and max(map(len, levels)) > letters:
        wrapped = [textwrap.wrap(name, letters, break_long_words=False) for name in levels]
        if all(len(lines) <= 3 and max(map(len, lines), default=0) <= letters for lines in wrapped):
            return ["\n".join(lines) for lines in wrapped]
    return shortened(levels, 40)


def vertical_range(panel: Panel) -> tuple[float, float]:
    """Return the range that a panel's values need. A band that is unbounded runs off it."""
    parts = [
        panel.table["fit"],
        *(end.ravel() for end in _limits(panel) if not np.isinf(end).any()),
    ]
    if len(panel.axes) == 1 and panel.marks is not None and "y" in panel.marks:
        parts.append(panel.marks["y"][panel.marks["weight"] >= GROSS])
    return finite_range(np.concatenate(parts))


def draw_curves(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    """Draw curves along a continuous covariate."""
    x, handles, count = place(panel, 0), [], len(panel.series)
    width, fits = 1.0 if _is_crowded(panel) else 1.7, _by_series(panel, "fit")
    if count > MAX_NAMED:
        _draw_crowd(ax, x, fits)
    else:
        for fit, style in zip(fits, styles(count), strict=True):
            handles += ax.plot(x, fit, linewidth=width, gid="fit", **style)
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
    """Draw an estimate and its interval at each level of a factor. Very many are sorted."""
    factor, fit, limits = panel.axes[0], _by_series(panel, "fit"), _limits(panel)
    total, count, handles = len(factor.levels), len(fit), []
    is_long, values = total > _MAX_TICKS, factor.values
    is_sorted = is_long and isinstance(values, Factor) and not values.ordered
    order = np.argsort(fit.mean(axis=0), kind="stable") if is_sorted else np.arange(total)
    x, shifts = np.argsort(order), (np.arange(count) - (count - 1) / 2) * 0.6 / count
    size, is_large = 5.0 if fit.size <= 25 else 2.0 if is_long else 3.0, fit.size > 5000
    for row, style in enumerate(styles(count, of_points=True)):
        places, colour = x + shifts[row], style["color"]
        handles += ax.plot(
            places, fit[row], ls="", ms=size, gid="fit", rasterized=is_large, **style
        )
        if not limits:
            continue
        ends = np.clip(limits, *extent)[:, row]
        bars = ax.vlines(places, *ends, color=colour, linewidth=size / 3.3, gid="band")
        if is_long:
            bars.set(color=_paler(colour), zorder=1, rasterized=is_large)
        else:
            ax.plot(np.tile(places, 2), ends.ravel(), "_", color=colour, ms=1.8 * size / count**0.5)
    _finish(ax, panel, extent, handles)
    if (marks := panel.marks) is not None:
        own = x[marks["level"]] + shifts[marks["series"]] + (marks["x"] - marks["level"]) / count
        draw_residual_marks(ax, marks.assign(x=own), extent, _mark_colours(panel))
    ticks = np.linspace(0, total - 1, _SOME_TICKS if is_long else total).round().astype(int)
    names = tick_names([factor.levels[position] for position in order[ticks]])
    ax.set_xticks(ticks, names, **LITERAL)
    if len(names) > 8 or max(map(len, names)) > 12:
        ax.tick_params(axis="x", labelsize="small")
    ax.set_xlim(-0.5 - total * is_long / 50, total - 0.5 + total * is_long / 50)
    ax.autoscale_view()
    remark = f" ({total:,} levels{', sorted' * is_sorted})" * is_long
    ax.set_xlabel(factor.name + remark, **LITERAL)


def draw_quantiles(ax: Axes, panel: Panel) -> None:
    """Draw random effects against normal quantiles, with the line through the quartiles."""
    effects, count = panel.table["fit"].to_numpy(), len(panel.table)
    offset = 3 / 8 if count <= 10 else 1 / 2  # R's plotting positions
    shown = thin_sorted(pd.DataFrame({"x": effects, "count": 1}))
    x = ndtri((shown["count"].to_numpy().cumsum() - offset) / (count + 1 - 2 * offset))
    size = 4.5 if count <= 100 else 2.5
    ax.plot(x, shown["x"].to_numpy(), "o", color=ACCENT, ms=size, mew=0, gid="fit")
    low, high = np.quantile(effects, [0.25, 0.75])
    line = (low + high) / 2 + (high - low) / (2 * ndtri(0.75)) * x[[0, -1]]
    ax.plot(x[[0, -1]], line, "-", color="0.6", linewidth=0.8, zorder=1, gid="reference")
    label(ax, "Normal quantiles", panel.label, panel.title)


def _draw_crowd(ax: Axes, x: Array, fits: Array) -> None:
    """Draw curves too many to name: faintly, but for those that are somewhere the outermost."""
    from matplotlib.collections import LineCollection

    opacity = np.full(len(fits), np.clip(4 / len(fits) ** 0.55, 0.04, 0.6))
    known = np.nan_to_num(fits)
    opacity[[known.argmin(axis=0), known.argmax(axis=0)]] = 0.7
    curves = np.stack(np.broadcast_arrays(x, fits), axis=-1)
    lines = LineCollection(list(curves), colors=ACCENT, linewidths=0.6, gid="fit")
    lines.set(alpha=opacity, rasterized=len(fits) > _MAX_LINES)
    ax.add_collection(lines)


def _paler(colour: Any) -> tuple[float, ...]:
    from matplotlib.colors import to_rgb

    return tuple(0.65 + 0.35 * part for part in to_rgb(colour))


def _finish(ax: Axes, panel: Panel, extent: tuple[float, float], handles: list[Any]) -> None:
    """Set the vertical axis, the labels and the legend."""
    low, high = extent
    # Autoscaling stays on, so that whatever the user adds to the axes is in view too.
    ax.update_datalim([(0, low - 0.04 * (high - low)), (0, high)], updatex=False)
    if panel.centred and low <= 0 <= high:
        ax.axhline(0, color="0.7", linewidth=0.6, zorder=0.5, gid="zero")
    label(ax, y=panel.label, title=panel.title)
    _add_key(ax, panel, handles)


def _add_key(ax: Axes, panel: Panel, handles: list[Any]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    count, names, title = len(panel.series), list(panel.series), panel.legend_title
    if count > MAX_NAMED:
        heading = f"{panel.title}\nOne for each of {count:,} values of {title}".strip()
        ax.set_title(heading, fontsize="medium", **LITERAL)
        return
    if count == 1:
        if not panel.key:
            return
        names = [panel.key[0]]
    if panel.key and _limits(panel):
        colour = ACCENT if count == 1 else INK
        band: Any = Line2D([], [], color=colour, marker="|", markersize=9, linestyle="")
        if panel.axes[0].role == "continuous":
            band = Patch(color=colour, alpha=0.2, linewidth=0)
        handles, names = [*handles, band], [*names, panel.key[1]]
    legend(ax, handles, names, title)


def _by_series(panel: Panel, column: str) -> Array:
    return panel.table[column].to_numpy().reshape(len(panel.series), -1)


def _is_crowded(panel: Panel) -> bool:
    return len(panel.series) > MAX_BANDS


def _limits(panel: Panel) -> list[Array]:
    """Return the lower and the upper limits, or nothing if no band is drawn."""
    ends = [] if _is_crowded(panel) else ["lower", "upper"]
    return [_by_series(panel, end) for end in ends if end in panel.table]


def _mark_colours(panel: Panel) -> list[Any]:
    return [INK] if _is_crowded(panel) or len(panel.series) == 1 else colours(len(panel.series))
