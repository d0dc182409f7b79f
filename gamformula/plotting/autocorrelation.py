"""The autocorrelation panels of ``check()``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gamformula.plotting.canvas import ACCENT, INK, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"raw": "Before allowing for AR(1) errors", "normalized": "Of the normalized residuals"}


def draw_autocorrelations(table: pd.DataFrame, axes: Sequence[Axes]) -> None:
    """Draw the raw and the normalized residuals' autocorrelation, on one scale."""
    from matplotlib.ticker import MaxNLocator

    lags, limits = table.index.to_numpy(), table["limit"].to_numpy()
    values = np.nan_to_num(np.concatenate([table["raw"], table["normalized"], limits, -limits]))
    edges, band = np.repeat(lags, 2) + np.tile([-0.5, 0.5], len(lags)), np.repeat(limits, 2)
    for ax, (column, title) in zip(axes, _TITLES.items(), strict=True):
        ax.fill_between(edges, -band, band, color=ACCENT, alpha=0.2, linewidth=0)
        ax.axhline(0, color=ACCENT, linewidth=1)
        ax.vlines(lags, 0, table[column], color=INK, linewidth=1)
        ax.scatter(lags, table[column], s=12, color=INK, linewidths=0, zorder=3)
        ax.set_ylim(values.min(initial=0) - 0.05, values.max(initial=0) + 0.05)
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        label(ax, "Lag, in rows of a series", "Autocorrelation", title)
