"""The four residual plots of ``check()``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula.inference.diagnostics import ResidualPlots
from gamformula.inference.thinning import cell_size, is_thinned
from gamformula.plotting.canvas import ACCENT, INK, finished, label, open_figure
from gamformula.plotting.marks import shade_bulk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKED = 20  # residuals at each end of a histogram whose bars are too low to show them


def draw_residuals(plots: ResidualPlots, kind: str, observed: str, ax: Any) -> Figure:
    """Draw the quantile plot, residuals against eta, their histogram, and y against its fit."""
    figure, axes = open_figure(4, ax)
    quantiles, scatter, histogram, response = axes
    name, table = f"{kind.capitalize()} residual", plots.quantiles
    line: dict[str, Any] = {"color": ACCENT, "linewidth": 1}
    expected, lower, upper = table[["expected", "lower", "upper"]].to_numpy().T
    quantiles.fill_between(expected, lower, upper, color=ACCENT, alpha=0.2, linewidth=0)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], **line)
    _draw_dots(quantiles, expected, table["x"], is_thinned(table))
    label(quantiles, plots.reference, name, "Quantile plot, with 95% envelope")

    scatter.axhline(0, **line)
    _draw_cloud(scatter, plots.against_eta)
    label(scatter, "Linear predictor", name, "Residuals against linear predictor")

    _draw_histogram(histogram, table)
    label(histogram, name, "Frequency", "Histogram of residuals")

    ends = [plots.against_fit["x"].min(), plots.against_fit["x"].max()]
    response.plot(ends, ends, **line)
    _draw_cloud(response, plots.against_fit)
    label(response, "Fitted value", observed, "Response against fitted values")
    return finished(figure, axes)


def _draw_cloud(ax: Axes, points: pd.DataFrame) -> None:
    if is_dense := is_thinned(points):
        points = points[~shade_bulk(ax, points)]
    _draw_dots(ax, points["x"], points["y"], is_dense)


def _draw_dots(ax: Axes, x: Any, y: Any, are_outermost: bool) -> None:
    size, opacity = 12 if len(x) < 300 else 5, 0.7 if len(x) < 1000 else 0.35
    size, opacity = (5, 0.55) if are_outermost else (size, opacity)
    ax.scatter(x, y, s=size, color=INK, alpha=opacity, linewidths=0, zorder=3, gid="points")


def _draw_histogram(ax: Axes, table: pd.DataFrame) -> None:
    table = table[np.isfinite(table["x"])]
    x = table["x"].to_numpy()
    bins: Any = int(np.clip(len(x) ** 0.5, 6, 40))
    if is_thinned(table):  # each bar must hold whole cells
        size = cell_size(x, 64)
        bins = size * np.arange(np.floor(x[0] / size), np.floor(x[-1] / size) + 2)
        ends = np.concatenate([x[:_MARKED], x[-_MARKED:]])
        style: dict[str, Any] = {"color": INK, "mew": 0.7, "transform": ax.get_xaxis_transform()}
        ax.plot(ends, 0 * ends, linestyle="", marker=2, gid="rug", **style)
    ax.hist(x, bins, weights=table["count"], color=ACCENT, alpha=0.6, ec="white", linewidth=0.4)
