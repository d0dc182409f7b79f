"""Lay panels out in a figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import finished, finite_range, open_figure
from gamformula.plotting.curves import (
    draw_curves,
    draw_levels,
    draw_quantiles,
    room_needed,
    vertical_range,
)
from gamformula.plotting.keys import add_notes
from gamformula.plotting.maps import draw_map
from gamformula.plotting.surfaces import draw_contours, draw_perspective

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(
    panels: Sequence[Panel],
    ax: Any,
    ncols: int | None = None,
    figsize: tuple[float, float] | None = None,
    view: tuple[float, float] | None = None,
) -> Figure:
    """Draw each panel on an axes of its own; surfaces in perspective, given a `view`'s angles."""
    needs = [
        (6.0, 0.4 if len(panels) == 1 else 1.2) if view else room_needed(panel) for panel in panels
    ]
    if ax is None and ncols is None:  # a surface stays in one row with its errors or limits
        ncols = next((panel.abreast for panel in panels if panel.abreast), None)
    layout: dict[str, Any] = {"ncols": ncols, "figsize": figsize, "needs": needs}
    figure, axes = open_figure(len(panels), ax, projection="3d" if view else None, **layout)
    ranges = np.array([vertical_range(panel) for panel in panels])
    scales = np.array([panel.scale for panel in panels])
    for panel, own, each in zip(panels, ranges, axes, strict=True):
        extent = finite_range(ranges[scales == panel.scale] if panel.scale else own)
        if not panel.axes:
            draw_quantiles(each, panel)
        elif view:
            draw_perspective(each, panel, extent, view)
        elif panel.geography:
            draw_map(each, panel, extent)
        elif len(panel.axes) == 2:
            draw_contours(each, panel, extent)
        elif panel.axes[0].role == "continuous":
            draw_curves(each, panel, extent)
        else:
            draw_levels(each, panel, extent)
    add_notes(figure, axes, panels, ax is None)
    return finished(figure, axes)
