"""The four residual plots of ``check()``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.report.figures.canvas import ACCENT, INK, label, open_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ResidualData:
    """What the plots show. `envelope` holds the expected sorted residuals, then their limits."""

    kind: str
    response: str
    residuals: Array
    eta: Array
    fitted: Array
    observed: Array
    envelope: Array
    reference: str


def draw_residuals(data: ResidualData, ax: Any = None) -> Figure:
    """Draw the quantile plot, residuals against eta, their histogram, and y against its fit."""
    figure, (quantiles, scatter, histogram, response) = open_figure(4, ax)
    name, count = f"{data.kind.capitalize()} residual", len(data.residuals)
    points: dict[str, Any] = {
        "s": 12 if count < 300 else 5,
        "color": INK,
        "alpha": 0.7 if count < 1000 else 0.35,
        "linewidths": 0,
        "zorder": 3,
    }
    line: dict[str, Any] = {"color": ACCENT, "linewidth": 1}
    expected, lower, upper = data.envelope
    quantiles.fill_between(expected, lower, upper, color=ACCENT, alpha=0.2, linewidth=0)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], **line)
    quantiles.scatter(expected, np.sort(data.residuals), **points)
    label(quantiles, data.reference, name, "Quantile plot, with 95% envelope")

    scatter.axhline(0, **line)
    scatter.scatter(data.eta, data.residuals, **points)
    label(scatter, "Linear predictor", name, "Residuals against linear predictor")

    finite, bins = data.residuals[np.isfinite(data.residuals)], int(np.clip(count**0.5, 6, 40))
    histogram.hist(finite, bins, color=ACCENT, alpha=0.6, edgecolor="white", linewidth=0.4)
    label(histogram, name, "Frequency", "Histogram of residuals")

    ends = [data.fitted.min(), data.fitted.max()]
    response.plot(ends, ends, **line)
    response.scatter(data.fitted, data.observed, **points)
    label(response, "Fitted value", data.response, "Response against fitted values")
    return figure
