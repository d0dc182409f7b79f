"""Lay panels out in a figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import finite_range, open_figure
from gamformula.plotting.curves import draw_curves, draw_levels, draw_quantiles, vertical_range
from gamformula.plotting.maps import draw_map
from gamformula.plotting.surfaces import draw_contours, draw_perspective

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(
    panels: Sequence[Panel],
    ax: Any,
    ncols: int | None = None,
    figsize: tuple[float, float] | None = None,
    perspective: bool = False,
) -> Figure:
    """Draw each panel on an axes of its own, and surfaces as contours or in `perspective`."""
    projection = "3d" if perspective else None
    figure, axes = open_figure(len(panels), ax, ncols=ncols, figsize=figsize, projection=projection)
    ranges = np.array([vertical_range(panel) for panel in panels])
    scales = np.array([panel.scale for panel in panels])
    for panel, own, each in zip(panels, ranges, axes, strict=True):
        extent = finite_range(ranges[scales == panel.scale] if panel.scale else own)
        if not panel.axes:
            draw_quantiles(each, panel)
        elif panel.geography and not perspective:
            draw_map(each, panel, extent)
        elif len(panel.axes) == 2:
            (draw_perspective if perspective else draw_contours)(each, panel, extent)
        else:
            (draw_curves if panel.axes[0].role == "continuous" else draw_levels)(
                each, panel, extent
            )
    return figure
