"""The shares of rows below fitted quantiles, in a panel for each covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula.effects.covariates import Covariates
from gamformula.effects.panels import MAX_NAMED, Panel
from gamformula.effects.shares import OVERALL
from gamformula.plotting.canvas import (
    LITERAL,
    colours,
    finished,
    label,
    name_axes,
    open_figure,
    place,
)
from gamformula.plotting.curves import room_for_levels, tick_names
from gamformula.plotting.keys import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_shares(table: pd.DataFrame, covariates: Covariates, ax: Any) -> Figure:
    """Draw each bin's share as a dot, on a bar that spans what chance allows."""
    names = [name for name in table["covariate"].unique() if name != OVERALL] or [OVERALL]
    levels = table[table["middle"].isna()].groupby("covariate")["bin"].unique()
    needs = [room_for_levels(list(levels[name])) if name in levels else (0, 0) for name in names]
    figure, axes = open_figure(len(names), ax, needs=needs)
    heights = table[["share", "lower", "upper"]].to_numpy()
    for name, each in zip(names, axes, strict=True):
        own = table[table["covariate"] == name]
        bins = own[own["qu"] == own["qu"].iloc[0]]
        if bins["middle"].isna().all():
            _draw_panel(each, own, np.arange(len(bins), dtype=float))
            each.set_xticks(range(len(bins)), tick_names(list(bins["bin"])), **LITERAL)
            each.set_xlim(-0.5, len(bins) - 0.5)
            each.set_xlabel(name, **LITERAL)
        else:
            panel = Panel([covariates.named(name)], own, "", "", inputs=covariates.spec.inputs)
            _draw_panel(each, own, place(panel, 0, bins["middle"]))
            name_axes(each, panel)
        each.update_datalim([(0, heights.min()), (0, heights.max())], updatex=False)
        each.autoscale_view()
    _add_key(axes, table["qu"].unique())
    return finished(figure, axes)


def _add_key(axes: list[Axes], levels: np.ndarray) -> None:
    """Name the colours of several quantiles once, with the highest on top as in the panels."""
    if 1 < len(levels) <= MAX_NAMED:
        ax = max(axes, key=lambda each: each.get_position().x0)  # at the top right
        dots = [line for line in ax.lines if line.get_gid() == "share"][-len(levels) :]
        names = [f"{level:.15g}" for level in levels]
        legend(ax, dots[::-1], names[::-1], "Quantile", is_full=True)


def _draw_panel(ax: Axes, table: pd.DataFrame, x: np.ndarray) -> None:
    groups = table.groupby("qu")
    for (level, own), colour in zip(groups, colours(len(groups)), strict=True):
        ax.axhline(level, color=colour, linewidth=0.8, gid="level")
        ax.vlines(x, own["lower"], own["upper"], color=colour, alpha=0.25, lw=4, gid="band")
        ax.plot(x, own["share"], "o", color=colour, ms=4.5, gid="share")
    label(ax, y="Share of rows below the fit")
