"""Panels with a value on the vertical axis: curves, levels of a factor and normal quantiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.report.figures.canvas import (
    ACCENT,
    INK,
    LITERAL,
    PALETTE,
    colours,
    finite_range,
    label,
    legend,
)
from gamformula.report.figures.marks import Marks
from gamformula.report.figures.ruler import Ruler

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS, _MAX_LEGEND = 25, 12


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesPanel:
    """One or more series of estimates, each a row of `fit` and of the two `limits`."""

    fit: Array
    limits: tuple[Array, Array] | None
    names: tuple[str, ...]  # of the series
    ylabel: str
    title: str = ""
    legend_title: str = ""
    marks: Marks | None = None
    zero_line: bool = True
    ylim: tuple[float, float] | None = None

    @property
    def crowded(self) -> bool:
        """Whether there are too many series for bands."""
        return len(self.fit) > len(PALETTE)

    @property
    def extent(self) -> tuple[float, float]:
        """The range that the vertical axis must cover. A band that is unbounded runs off it."""
        if self.ylim:
            return self.ylim
        parts = [self.fit, *(end for end in self._shown_limits or () if not np.isinf(end).any())]
        parts += [] if self.marks is None else [self.marks.heights]
        return finite_range(np.concatenate([part.ravel() for part in parts]))

    @property
    def _shown_limits(self) -> tuple[Array, Array] | None:
        return None if self.crowded else self.limits

    @property
    def _mark_colours(self) -> list[Any]:
        return [INK] if self.crowded or len(self.fit) == 1 else colours(len(self.fit))

    def _frame(self, ax: Axes, handles: list[Any]) -> None:
        """Set the vertical axis, the labels and the legend."""
        low, high = self.extent
        # Autoscaling stays on, so that whatever the user adds to the axes is in view too.
        ax.update_datalim([(0, low - 0.04 * (high - low)), (0, high)], updatex=False)
        if self.zero_line and low <= 0 <= high:
            ax.axhline(0, color="0.7", linewidth=0.6, zorder=0.5, gid="zero")
        label(ax, y=self.ylabel, title=self.title)
        if 1 < len(handles) <= _MAX_LEGEND:
            legend(ax, handles, self.names, self.legend_title)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvePanel(SeriesPanel):
    """Curves along a continuous covariate."""

    ruler: Ruler
    rug: bool = True

    def draw(self, ax: Axes) -> None:
        x, handles = self.ruler.place(self.ruler.values), []
        width = 1.0 if self.crowded else 1.7
        for row, colour in enumerate(colours(len(self.fit))):
            handles += ax.plot(x, self.fit[row], "-", color=colour, linewidth=width, gid="fit")
        self._frame(ax, handles)
        if limits := self._shown_limits:
            ends = np.clip(limits, *self.extent)
            opacity = 0.2 if len(handles) == 1 else 0.14
            for lower, upper, line in zip(ends[0], ends[1], handles, strict=True):
                colour = line.get_color()
                ax.fill_between(x, lower, upper, color=colour, alpha=opacity, lw=0, gid="band")
        if self.marks is not None:
            places = self.ruler.place(self.marks.x)
            self.marks.residuals(ax, places, self.extent, self._mark_colours)
            if self.rug:
                self.marks.rug(ax, places, self._mark_colours)
        ax.set_xmargin(0.02)
        ax.autoscale_view()
        self.ruler.mark(ax.xaxis)


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelPanel(SeriesPanel):
    """An estimate and its interval at each level of a factor."""

    factor: str
    levels: tuple[str, ...]

    def draw(self, ax: Axes) -> None:
        x, count, handles = np.arange(len(self.levels)), len(self.fit), []
        shifts = (np.arange(count) - (count - 1) / 2) * 0.6 / count
        size = 5.0 if self.fit.size <= _MAX_TICKS else 2.5
        for row, colour in enumerate(colours(count)):
            places = x + shifts[row]
            handles += ax.plot(places, self.fit[row], "o", color=colour, ms=size, gid="fit")
            if limits := self._shown_limits:
                ends = np.clip(limits, *self.extent)[:, row]
                ax.vlines(places, *ends, color=colour, linewidth=size / 3.3, gid="band")
                ax.plot(
                    np.tile(places, 2), ends.ravel(), "_", color=colour, ms=1.8 * size / count**0.5
                )
        self._frame(ax, handles)
        if self.marks is not None:
            jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(self.marks.x)) / count
            places = self.marks.x + shifts[self.marks.series] + jitter
            self.marks.residuals(ax, places, self.extent, self._mark_colours)
        step = -(-len(x) // _MAX_TICKS)
        names = self.levels[::step]
        slanted = len(names) * (max(map(len, names)) + 1) > 36
        turn: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        turn = {"rotation": 90, "fontsize": "small"} if len(names) > 12 else turn
        ax.set_xticks(x[::step], names, **LITERAL, **(turn if slanted else {}))
        ax.set_xlim(-0.5, len(x) - 0.5)
        ax.autoscale_view()
        ax.set_xlabel(self.factor, **LITERAL)


@dataclass(frozen=True, eq=False)
class QuantilePanel:
    """Random effects against normal quantiles, with the line through the quartiles."""

    effects: Array
    title: str

    def draw(self, ax: Axes) -> None:
        count = len(self.effects)
        offset = 3 / 8 if count <= 10 else 1 / 2  # R's plotting positions
        x = ndtri((np.arange(1, count + 1) - offset) / (count + 1 - 2 * offset))
        size = 4.5 if count <= 100 else 2.5
        ax.plot(x, np.sort(self.effects), "o", color=ACCENT, ms=size, mew=0, gid="fit")
        low, high = np.quantile(self.effects, [0.25, 0.75])
        line = (low + high) / 2 + (high - low) / (2 * ndtri(0.75)) * x[[0, -1]]
        ax.plot(x[[0, -1]], line, "-", color="0.6", linewidth=0.8, zorder=1, gid="reference")
        label(ax, "Normal quantiles", "Effects", self.title)
