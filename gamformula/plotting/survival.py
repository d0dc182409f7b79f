"""Survival curves, as steps with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Indices
from gamformula.effects.panels import MAX_NAMED
from gamformula.errors import GAMError
from gamformula.plotting.canvas import PALETTE, finished, label, open_figure
from gamformula.plotting.keys import legend, styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_survival(table: pd.DataFrame, curves: Indices, time: str, se: bool, ax: Any) -> Figure:
    """Draw the rows of a survival table that have one number in `curves` as one curve."""
    if table.empty:
        raise GAMError("There is no curve to draw: newdata or times is empty.")
    figure, (axes,) = open_figure(1, ax)
    groups = [rows.sort_values("time") for _, rows in table.groupby(curves)]
    handles = []
    for rows, style in zip(groups, styles(len(groups)), strict=True):
        x = rows["time"].to_numpy()
        x = x / np.timedelta64(1, "D") if x.dtype.kind == "m" else x
        width = 1.7 if len(groups) <= len(PALETTE) else 1.0
        handles += axes.step(x, rows["fit"], where="post", lw=width, gid="fit", **style)
        if se and len(groups) <= len(PALETTE):
            limits, colour = (rows["lower"], rows["upper"]), style["color"]
            axes.fill_between(x, *limits, step="post", color=colour, alpha=0.17, lw=0, gid="band")
    axes.set_ylim(0, 1.02)
    axes.set_xmargin(0)
    label(axes, time, "Probability of survival")
    if 1 < len(groups) <= MAX_NAMED:
        legend(axes, handles, *_names(pd.concat([rows[:1] for rows in groups])))
    return finished(figure, [axes])


def _names(firsts: pd.DataFrame) -> tuple[list[str], str]:
    """Name the curves by the labels of their rows, or else by the covariates that differ."""
    covariates = firsts.iloc[:, : firsts.columns.get_loc("time")]
    covariates = covariates.loc[:, [np.ndim(cell) == 0 for cell in covariates.iloc[0]]]  # no matrix
    differing = covariates.loc[:, covariates.nunique(dropna=False) > 1]
    if not pd.api.types.is_integer_dtype(firsts.index) or not 0 < differing.shape[1] <= 3:
        return list(map(str, firsts.index)), str(firsts.index.name or "")
    cells = differing.map(lambda value: f"{value:.4g}" if isinstance(value, float) else str(value))
    return [", ".join(row) for row in cells.to_numpy()], ", ".join(differing.columns)
