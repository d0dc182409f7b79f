"""The four residual plots of ``check()``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula.plotting.canvas import ACCENT, INK, label, open_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_residuals(table: pd.DataFrame, kind: str, observed: str, ax: Any) -> Figure:
    """Draw the quantile plot, residuals against eta, their histogram, and y against its fit."""
    figure, (quantiles, scatter, histogram, response) = open_figure(4, ax)
    name, count = f"{kind.capitalize()} residual", len(table)
    points: dict[str, Any] = {
        "s": 12 if count < 300 else 5,
        "color": INK,
        "alpha": 0.7 if count < 1000 else 0.35,
        "linewidths": 0,
        "zorder": 3,
    }
    line: dict[str, Any] = {"color": ACCENT, "linewidth": 1}
    residuals, expected, lower, upper = (
        table[["residual", "expected", "lower", "upper"]].to_numpy().T
    )
    quantiles.fill_between(expected, lower, upper, color=ACCENT, alpha=0.2, linewidth=0)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], **line)
    quantiles.scatter(expected, np.sort(residuals), **points)
    label(quantiles, table.attrs["reference"], name, "Quantile plot, with 95% envelope")

    scatter.axhline(0, **line)
    scatter.scatter(table["eta"], residuals, **points)
    label(scatter, "Linear predictor", name, "Residuals against linear predictor")

    finite, bins = residuals[np.isfinite(residuals)], int(np.clip(count**0.5, 6, 40))
    histogram.hist(finite, bins, color=ACCENT, alpha=0.6, edgecolor="white", linewidth=0.4)
    label(histogram, name, "Frequency", "Histogram of residuals")

    ends = [table["fitted"].min(), table["fitted"].max()]
    response.plot(ends, ends, **line)
    response.scatter(table["fitted"], table["observed"], **points)
    label(response, "Fitted value", observed, "Response against fitted values")
    return figure
