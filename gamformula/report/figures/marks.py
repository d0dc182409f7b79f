"""The data in a panel: rugs and points, with down-weighted rows set apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.report.figures.canvas import ALERT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A row of less robust weight than this may not stretch the vertical axis.
_GROSS = 0.25


@dataclass(frozen=True, eq=False)
class Marks:
    """Some rows of the data: their places, their series, and their robust weights."""

    x: Array
    y: Array | None  # partial residuals, or the second covariate of a surface
    series: Indices | None  # None if the rows belong to every series alike
    weights: Array

    def rug(self, ax: Axes, x: Array, colours: list[Any]) -> None:
        """Draw a tick at the foot of the axes for each row."""
        if 2 * len(np.unique(x)) < len(x):  # on tied values the last colour would hide the others
            colours = [INK]
        for rows, colour, flagged in self._groups(colours):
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

    def points(self, ax: Axes, x: Array, y: Array, colours: list[Any], size: float = 1.0) -> None:
        """Draw a dot for each row, or a cross if it is down-weighted."""
        from matplotlib.patheffects import withStroke

        halo = [withStroke(linewidth=1.6, foreground="white")]  # for red crosses on red contours
        area = size * float(np.clip(160 / np.sqrt(len(x) + 1), 3, 16))
        for rows, colour, flagged in self._groups(colours):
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

    def residuals(self, ax: Axes, x: Array, ylim: tuple[float, float], colours: list[Any]) -> None:
        """Draw any partial residuals; one that is off the scale is an arrowhead at the edge."""
        if self.y is None:
            return
        low, high = ylim
        inside = (low <= self.y) & (self.y <= high)
        series = None if self.series is None else self.series[inside]
        shown = Marks(x[inside], None, series, self.weights[inside])
        shown.points(ax, shown.x, self.y[inside], colours)
        for rows, height, marker in ((self.y > high, 0.985, "^"), (self.y < low, 0.06, "v")):
            if rows.any():
                ax.plot(
                    x[rows],
                    np.full(rows.sum(), height),
                    marker,
                    markersize=3.5,
                    color=ALERT,
                    transform=ax.get_xaxis_transform(),
                    gid="off-scale",
                )

    @property
    def heights(self) -> Array:
        """The partial residuals that the vertical axis must reach."""
        return np.empty(0) if self.y is None else self.y[self.weights >= _GROSS]

    def _groups(self, colours: list[Any]) -> Iterator[tuple[Mask, Any, bool]]:
        flagged = self.weights < 1
        colours = [INK] if self.series is None else colours
        for position, colour in enumerate(colours):
            rows = ~flagged if len(colours) == 1 else ~flagged & (self.series == position)
            if rows.any():
                yield rows, colour, False
        if flagged.any():
            yield flagged, ALERT, True
