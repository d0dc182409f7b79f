"""Panels of a function of two covariates: filled contours, or a surface in perspective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.report.figures.canvas import INK, LITERAL, label
from gamformula.report.figures.marks import Marks
from gamformula.report.figures.ruler import Ruler

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class ContourPanel:
    """Filled contours. `heights` has a row for each value of `y`, and NaN where it is blank."""

    x: Ruler
    y: Ruler
    heights: Array
    extent: tuple[float, float]  # of the colours, which the panels of one term share
    centred: bool  # whether zero means "no effect", and so is white
    title: str = ""
    zlabel: str = ""
    marks: Marks | None = None

    def draw(self, ax: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        x, y = self.x.place(self.x.values), self.y.place(self.y.values)
        heights = np.ma.masked_invalid(self.heights)
        levels = np.asarray(MaxNLocator(16, steps=[1, 2, 2.5, 5, 10]).tick_values(*self.extent))
        filled = ax.contourf(x, y, heights, levels, **self._colouring(levels))
        filled.set_gid("fit")
        if heights.count() and heights.min() < heights.max():
            ax.contour(x, y, heights, levels, colors=INK, linewidths=0.35, linestyles="solid")
        bar = ax.figure.colorbar(filled, cax=ax.inset_axes((1.03, 0, 0.045, 1)))
        bar.set_label(self.zlabel, **LITERAL)
        bar.ax.tick_params(labelsize="small", length=2)
        if (marks := self.marks) is not None and marks.y is not None:
            marks.points(ax, self.x.place(marks.x), self.y.place(marks.y), ["black"], size=0.4)
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        ax.spines[:].set_visible(True)
        label(ax, title=self.title)
        self.x.mark(ax.xaxis)
        self.y.mark(ax.yaxis)

    def _colouring(self, levels: Array) -> dict[str, Any]:
        if not self.centred:
            return {"cmap": "viridis", "vmin": levels[0], "vmax": levels[-1]}
        reach = 1.15 * np.abs(levels).max()  # leaves out the darkest shades, which hide the points
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


@dataclass(frozen=True, eq=False, kw_only=True)
class PerspectivePanel(ContourPanel):
    """The same function as a surface, on three-dimensional axes."""

    def draw(self, ax: Any) -> None:
        x, y = np.meshgrid(self.x.place(self.x.values), self.y.place(self.y.values))
        ax.plot_surface(
            x,
            y,
            self.heights,
            rstride=1,
            cstride=1,
            edgecolor=(0, 0, 0, 0.3),
            linewidth=0.2,
            gid="fit",
            **self._colouring(np.array(self.extent)),
        )
        ax.set_zlim(*self.extent)
        ax.view_init(elev=26, azim=-125)
        ax.set_box_aspect((4, 4, 3), zoom=0.9)  # leaves room for the labels
        ax.tick_params(labelsize="small", pad=0)
        ax.locator_params(nbins=4)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_pane_color((1, 1, 1, 0))
        label(ax, title=self.title)
        ax.zaxis.set_rotate_label(False)
        ax.set_zlabel(self.zlabel, rotation=90, **LITERAL)
        self.x.mark(ax.xaxis)
        self.y.mark(ax.yaxis)
