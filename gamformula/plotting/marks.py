"""The data in a panel: rugs and points, with down-weighted rows set apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Mask
from gamformula.inference.thinning import GROSS, cell_size, is_thinned, thin_points
from gamformula.plotting.canvas import ALERT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 500  # rows that are drawn one by one around a shaded bulk


def draw_rug(ax: Axes, marks: pd.DataFrame, colours: list[Any]) -> None:
    """Draw a tick at the foot of the axes for each row."""
    if is_thinned(marks):
        _draw_dense_rug(ax, thin_points(marks.drop(columns="y", errors="ignore")))
        return
    x = marks["x"].to_numpy()
    if 2 * len(np.unique(x)) < len(x):  # on tied values the last colour would hide the others
        colours = [INK]
    for rows, colour, flagged in _groups(marks, colours):
        ax.plot(
            x[rows],
            np.zeros(rows.sum()),
            linestyle="none",
            marker=2,  # a tick that points up
            markersize=9 if flagged else 6,
            markeredgewidth=0.7,
            color=colour,
            alpha=np.clip(300 / (rows.sum() if flagged else len(x)), 0.06, 0.8),
            transform=ax.get_xaxis_transform(),
            gid="rug-downweighted" if flagged else "rug",
        )


def draw_points(ax: Axes, marks: pd.DataFrame, colours: list[Any], size: float = 1.0) -> None:
    """Draw a dot for each row, or a cross if it is down-weighted. Shade the bulk of many."""
    from matplotlib.patheffects import withStroke

    if is_dense := is_thinned(marks):
        marks = marks[~shade_bulk(ax, marks)]
    x, y = marks["x"].to_numpy(), marks["y"].to_numpy()
    halo = [withStroke(linewidth=1.6, foreground="white")]  # for red crosses on red contours
    area = size * float(np.clip(160 / np.sqrt(len(x) + 1), 3, 16))
    area = 5.0 if is_dense else area
    for rows, colour, flagged in _groups(marks, colours):
        ax.scatter(
            x[rows],
            y[rows],
            s=area * (1.5 if flagged else 1),
            marker="x" if flagged else "o",
            linewidths=0.7 if flagged else 0,
            color=colour,
            alpha=0.8
            if flagged
            else 0.55
            if is_dense
            else np.clip(10 / np.sqrt(len(x)), 0.16, 0.65),
            path_effects=halo if flagged else [],
            zorder=1.5,
            gid="points-downweighted" if flagged else "points",
        )


def shade_bulk(ax: Axes, marks: pd.DataFrame) -> Mask:
    """Shade where thinned points are dense, darker for more. Mark the points that this covers."""
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm

    covered = np.asarray(marks.get("weight", np.ones(len(marks)))) >= GROSS
    if not covered.any():
        return covered
    x, y, weights = (marks[name].to_numpy()[covered] for name in ("x", "y", "count"))
    cells, edges = [], []
    for values in (y, x):
        size = cell_size(values, 128 if weights.sum() > 50_000 else 64)
        own = np.floor(values / size)
        cells.append((own - own.min()).astype(np.intp))
        edges.append(size * (own.min() + np.arange(cells[-1].max() + 2)))
    counts = np.zeros([len(each) - 1 for each in edges])
    np.add.at(counts, tuple(cells), weights)
    # The emptiest cells keep their dots, as many as can be told apart.
    ordered = np.sort(counts[counts > 0])
    least = max(ordered[np.searchsorted(ordered.cumsum()[:-1], _MOST_DOTS)], 2)
    shades = LinearSegmentedColormap.from_list("bulk", ["0.78", "0.3"])
    style: dict[str, Any] = {"cmap": shades, "norm": PowerNorm(0.6, 0, counts.max())}
    shaded = np.ma.masked_less(counts, least)
    mesh = ax.pcolormesh(*edges[::-1], shaded, zorder=0.4, rasterized=True, gid="density", **style)
    mesh.sticky_edges.x[:] = mesh.sticky_edges.y[:] = []
    is_dense = counts[tuple(cells)] >= least
    is_dense[[y.argmin(), y.argmax()]] = False
    covered[covered] = is_dense
    return covered


def _draw_dense_rug(ax: Axes, marks: pd.DataFrame) -> None:
    """Draw ticks that are darker for more rows, and plain to see even for one."""
    from matplotlib.colors import to_rgba_array

    share = (marks["count"] / marks["count"].max()).to_numpy()
    shades = to_rgba_array([ALERT if weight < GROSS else INK for weight in marks["weight"]])
    shades[:, 3] = 0.25 + 0.15 * share
    style: dict[str, Any] = {"marker": 2, "linewidths": 0.6, "transform": ax.get_xaxis_transform()}
    ax.scatter(marks["x"], np.zeros(len(marks)), 36, shades, gid="rug", **style)


def draw_residual_marks(
    ax: Axes, marks: pd.DataFrame, extent: tuple[float, float], colours: list[Any]
) -> None:
    """Draw any partial residuals; one that is off the scale is an arrowhead at the edge."""
    if "y" not in marks:
        return
    (low, high), y = extent, marks["y"]
    draw_points(ax, marks[y.between(low, high)], colours)
    style: dict[str, Any] = {"ms": 3.5, "color": ALERT, "transform": ax.get_xaxis_transform()}
    for x, height, marker in ((marks["x"][y > high], 0.985, "^"), (marks["x"][y < low], 0.06, "v")):
        if len(x):
            ax.plot(x.to_numpy(), np.full(len(x), height), marker, gid="off-scale", **style)


def _groups(marks: pd.DataFrame, colours: list[Any]) -> Iterator[tuple[Mask, Any, bool]]:
    flagged = marks["weight"].to_numpy() < 1
    if "series" not in marks:
        colours = [INK]
    for position, colour in enumerate(colours):
        rows = (
            ~flagged if len(colours) == 1 else ~flagged & (marks["series"].to_numpy() == position)
        )
        if rows.any():
            yield rows, colour, False
    if flagged.any():
        yield flagged, ALERT, True
