"""Panels that are maps: of regions, of an area within a boundary, or of the world."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gamformula._core.arrays import Array
from gamformula.effects.panels import Panel
from gamformula.plotting.canvas import INK, label, name_axes, place
from gamformula.plotting.marks import draw_points
from gamformula.plotting.surfaces import (
    add_colour_bar,
    colouring,
    contour_levels,
    draw_contours,
    fill_contours,
)
from gamformula.smooths.spatial.polygons import Loops, oriented

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.path import Path

# The polynomial of the Equal Earth projection (Šavrič, Patterson and Jenny 2019).
_EQUAL_EARTH = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])


def draw_map(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    """Draw a panel that has a geography, in colours that span `extent`."""
    assert panel.geography
    kinds = {"regions": _regions, "bounded": _bounded, "world": _world, "local": _local}
    label(ax, title=panel.title)
    kinds[panel.geography.kind](ax, panel, extent)


def _regions(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.colors import Normalize

    assert panel.geography
    paths = [_path(loops) for loops in panel.geography.outlines]
    colours = colouring(panel, contour_levels(extent))
    shapes = PathCollection(
        paths,
        array=panel.table["fit"].to_numpy(),
        cmap=colours["cmap"],
        norm=Normalize(colours["vmin"], colours["vmax"]),
        edgecolors=INK,
        linewidths=min(0.5, 6 / len(paths) ** 0.5),
        gid="fit",
    )
    ax.add_collection(shapes, autolim=False)
    ax.update_datalim(np.vstack([path.vertices for path in paths]))
    ax.margins(0.02)
    ax.set_aspect("equal")
    ax.set_axis_off()
    add_colour_bar(ax, panel, shapes).ax.set_ylim(*extent)


def _bounded(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    from matplotlib.patches import PathPatch
    from scipy.ndimage import distance_transform_edt

    assert panel.geography
    x, y = place(panel, 0), place(panel, 1)
    heights, inside = (panel.table[k].to_numpy().reshape(len(y), len(x)) for k in ("fit", "inside"))
    # The colours run on past the boundary, and are then cut off exactly at it.
    steps = y[1] - y[0], x[1] - x[0]
    nearest = distance_transform_edt(~inside, steps, return_distances=False, return_indices=True)
    outline = PathPatch(_path(panel.geography.outlines[0]), fill=False, color=INK, gid="boundary")
    ax.add_patch(outline).set_zorder(2.5)
    for contours in fill_contours(ax, panel, x, y, heights[tuple(nearest)], extent):
        contours.set_clip_path(outline)
    if panel.marks is not None:
        draw_points(ax, panel.marks, [INK], size=0.4)
    room = 0.02 * max(np.ptp(x), np.ptp(y))
    ax.set(xlim=(x[0] - room, x[-1] + room), ylim=(y[0] - room, y[-1] + room), aspect="equal")
    name_axes(ax, panel)


def _local(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    draw_contours(ax, panel, extent)
    shortening = max(np.cos(np.radians(place(panel, 1).mean())), 0.2)  # of a degree of longitude
    ax.set_aspect(1 / shortening)


def _world(ax: Axes, panel: Panel, extent: tuple[float, float]) -> None:
    x, y = _projected(*np.meshgrid(place(panel, 0), place(panel, 1)))
    fill_contours(ax, panel, x, y, panel.table["fit"].to_numpy().reshape(x.shape), extent)
    meridians, parallels = np.linspace(-180, 180, 7), np.linspace(-90, 90, 7)
    lines = [(np.full(61, each), np.linspace(-90, 90, 61)) for each in meridians]
    lines += [(meridians[::6], np.full(2, each)) for each in parallels]
    for east, north in lines:
        is_edge = ((np.abs(east) == 180).all() and len(east) > 2) or (np.abs(north) == 90).all()
        width, opacity = (0.8, 1.0) if is_edge else (0.4, 0.35)
        ax.plot(*_projected(east, north), color=INK, linewidth=width, alpha=opacity, gid="grid")
    if (marks := panel.marks) is not None:
        across, up = _projected((marks["x"].to_numpy() + 180) % 360 - 180, marks["y"].to_numpy())
        draw_points(ax, marks.assign(x=across, y=up), [INK], size=0.3)
    ax.set_yticks(_projected(0 * parallels, parallels)[1][1::2], _degrees(parallels[1::2], "SN"))
    ax.set_xticks(_projected(meridians, np.full(7, 90.0))[0][::3], _degrees(meridians[::3], "WE"))
    ax.set(xlim=(1.01 * x.min(), 1.01 * x.max()), ylim=(1.02 * y.min(), 1.02 * y.max()))
    ax.set_aspect("equal")
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)
    name_axes(ax, panel)


def _projected(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Return the places of points on a map that keeps areas true."""
    angle = np.arcsin(3**0.5 / 2 * np.sin(np.radians(latitude)))
    across = np.radians(longitude) * np.cos(angle) / (3**0.5 / 2 * _EQUAL_EARTH.deriv()(angle))
    return across, _EQUAL_EARTH(angle)


def _degrees(angles: Array, sides: str) -> list[str]:
    return [f"{abs(angle):g}°{sides[int(angle > 0)] if angle else ''}" for angle in angles]


def _path(loops: Loops) -> Path:
    from matplotlib.path import Path

    return Path.make_compound_path(*(Path(loop[:, :2], closed=True) for loop in oriented(loops)))
