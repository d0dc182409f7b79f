"""Panels of a function of two covariates: filled contours, or a surface in perspective."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import INK, LITERAL, label, name_axes, place
from gamformula.plotting.marks import draw_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_contours(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    """Draw filled contours, whose colours span `extent`. They are blank where the fit is NaN."""
    x, y = place(panel, 0), place(panel, 1)
    fill_contours(ax, panel, x, y, panel.table["fit"].to_numpy().reshape(len(y), len(x)), extent)
    if (marks := panel.marks) is not None:
        marks = marks.assign(x=place(panel, 0, marks["x"]), y=place(panel, 1, marks["y"]))
        draw_points(ax, marks, [INK], size=0.4)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.spines[:].set_visible(True)
    label(ax, title=panel.title)
    name_axes(ax, panel)


def draw_perspective(
    ax: Any, panel: Panel, extent: tuple[float, float], view: tuple[float, float]
) -> None:
    """Draw the same function as a surface, seen from the angles theta and phi of R's ``persp``."""
    x, y = np.meshgrid(place(panel, 0), place(panel, 1))
    mesh = {"rstride": 1, "cstride": 1, "edgecolor": (0, 0, 0, 0.3), "linewidth": 0.2}
    heights = {name: values.to_numpy().reshape(x.shape) for name, values in panel.table.items()}
    colours = colouring(panel, np.array(extent))
    surface = ax.plot_surface(x, y, heights["fit"], gid="fit", zorder=2, **mesh, **colours)
    if "lower" in heights and panel.key:
        ax.computed_zorder = False  # matplotlib sorts whole surfaces by depth, and may do it badly
        above = 1 if view[1] >= 0 else -1
        for name, side in (("lower", -above), ("upper", above)):
            wires = {"rcount": 10, "ccount": 10, "color": INK, "linewidth": 0.45, "alpha": 0.7}
            drawn = ax.plot_wireframe(x, y, heights[name], gid="band", zorder=2 + side, **wires)
        ax.legend([drawn], [panel.key[1]], loc="upper left", fontsize="small", frameon=False)
    bar = ax.figure.colorbar(surface, cax=ax.inset_axes((1.17, 0.22, 0.03, 0.56)))
    bar.ax.tick_params(labelsize="small", length=2)
    ax.set_anchor((0.3, 0.5))  # the layout does not see the labels, nor all of the colour bar
    ax.set_zlim(*extent)
    ax.view_init(elev=view[1], azim=view[0] - 90)
    ax.set_box_aspect((4, 4, 3), zoom=0.85)  # leaves room for the labels
    ax.tick_params(labelsize="small", pad=0)
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
    label(ax, title=panel.title)
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(panel.label, rotation=90, **LITERAL)
    name_axes(ax, panel)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.label.set_fontsize("small")


def fill_contours(
    ax: Axes, panel: Panel, x: Array, y: Array, values: Array, extent: tuple[float, float]
) -> list[Any]:
    """Draw filled contours with their lines and colour bar, and return the contours."""
    heights, levels = np.ma.masked_invalid(values), contour_levels(extent)
    drawn = [ax.contourf(x, y, heights, levels, **colouring(panel, levels))]
    drawn[0].set_gid("fit")
    if heights.count() and heights.min() < heights.max():
        lines = ax.contour(x, y, heights, levels, colors=INK, linewidths=0.35, linestyles="solid")
        drawn.append(lines)
    add_colour_bar(ax, panel, drawn[0])
    return drawn


def contour_levels(extent: tuple[float, float]) -> Array:
    """Return round numbers that span a range."""
    from matplotlib.ticker import MaxNLocator

    return np.asarray(MaxNLocator(16, steps=[1, 2, 2.5, 5, 10]).tick_values(*extent))


def add_colour_bar(ax: Axes, panel: Panel, coloured: Any) -> Any:
    """Put a colour bar beside the axes, and return it."""
    bar = ax.figure.colorbar(coloured, cax=ax.inset_axes((1.03, 0, 0.045, 1)))
    bar.set_label(panel.label, **LITERAL)
    bar.ax.tick_params(labelsize="small", length=2)
    return bar


def colouring(panel: Panel, levels: Array) -> dict[str, Any]:
    """Return the colour map and its limits; zero is white where it means no effect."""
    if not panel.centred:
        return {"cmap": "viridis", "vmin": levels[0], "vmax": levels[-1]}
    reach = 1.15 * np.abs(levels).max()  # leaves out the darkest shades, which hide the points
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
