"""Centile curves over the data, each named at its end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import (
    ACCENT,
    INK,
    finished,
    finite_range,
    label,
    name_axes,
    open_figure,
    place,
)
from gamformula.plotting.keys import add_notes
from gamformula.plotting.marks import draw_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_HEIGHT = 0.045  # of a label, as a share of the vertical axis


def draw_centiles(panels: Sequence[Panel], ax: Any) -> Figure:
    """Draw a chart for each panel, all on one vertical scale."""
    figure, axes = open_figure(len(panels), ax)
    heights = [np.ravel(panel.table.filter(["fit", "lower", "upper"])) for panel in panels]
    heights += [panel.marks["y"].to_numpy() for panel in panels if panel.marks is not None]
    for panel, each in zip(panels, axes, strict=True):
        _draw_chart(each, panel, finite_range(np.concatenate(heights)))
    add_notes(figure, axes, panels, ax is None)
    return finished(figure, axes)


def _draw_chart(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    x, count = place(panel, 0), len(panel.series)
    columns = {name: values.to_numpy().reshape(count, -1) for name, values in panel.table.items()}
    curves, shade = columns["fit"], {"color": ACCENT, "linewidth": 0}
    if "lower" in columns:
        for lower, upper in zip(columns["lower"], columns["upper"], strict=True):
            ax.fill_between(x, lower, upper, alpha=0.2, gid="band", **shade)  # type: ignore[arg-type]
    else:
        for inner in range(count // 2):
            ax.fill_between(x, curves[inner], curves[-1 - inner], alpha=0.08, **shade)  # type: ignore[arg-type]
    for curve, name in zip(curves, panel.series, strict=True):
        ax.plot(x, curve, "-", color=ACCENT, linewidth=1.8 if name == "50%" else 0.9, gid="fit")
    if panel.marks is not None:
        draw_points(ax, panel.marks.assign(x=place(panel, 0, panel.marks["x"])), [INK], size=0.7)
    # Where curves end close together, their names are moved apart about the same middle.
    ends, steps = curves[:, -1], _LINE_HEIGHT * (extent[1] - extent[0]) * np.arange(count)
    apart = np.maximum.accumulate(ends - steps) + np.minimum.accumulate((ends - steps)[::-1])[::-1]
    for name, height in zip(panel.series, apart / 2 + steps, strict=True):
        style: dict[str, Any] = {"fontsize": "small", "color": ACCENT, "va": "center"}
        ax.annotate(name, (x[-1], height), (3, 0), textcoords="offset points", **style)
    ax.update_datalim([(0, height) for height in extent], updatex=False)
    ax.set_xmargin(0.01)
    ax.autoscale_view()
    label(ax, y=panel.label, title=panel.title)
    name_axes(ax, panel)
