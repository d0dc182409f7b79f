"""The data in a panel: rugs and points, with down-weighted rows set apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Mask
from gamformula.plotting.canvas import ALERT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_rug(ax: Axes, marks: pd.DataFrame, colours: list[Any]) -> None:
    """Draw a tick at the foot of the axes for each row."""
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
    """Draw a dot for each row, or a cross if it is down-weighted."""
    from matplotlib.patheffects import withStroke

    x, y = marks["x"].to_numpy(), marks["y"].to_numpy()
    halo = [withStroke(linewidth=1.6, foreground="white")]  # for red crosses on red contours
    area = size * float(np.clip(160 / np.sqrt(len(x) + 1), 3, 16))
    for rows, colour, flagged in _groups(marks, colours):
        ax.scatter(
            x[rows],
            y[rows],
            s=area * (1.5 if flagged else 1),
            marker="x" if flagged else "o",
            linewidths=0.7 if flagged else 0,
            color=colour,
            alpha=0.8 if flagged else np.clip(10 / np.sqrt(len(x)), 0.16, 0.65),
            path_effects=halo if flagged else [],
            zorder=1.5,
            gid="points-downweighted" if flagged else "points",
        )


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
