"""The checks of a fitted model."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.frame import Frame
from gamformula.inference import envelope, residuals
from gamformula.inference.predictive import has_distribution, require_distribution
from gamformula.model.base import AdditiveModel
from gamformula.model.responses import resolve_seed
from gamformula.report.check import Check, basis_advice
from gamformula.report.residual_plots import ResidualData, draw_residuals

_MOST_ROWS = 5000


class Diagnostics(AdditiveModel):
    """The checks of a fitted model."""

    @abstractmethod
    def _convergence_lines(self) -> list[str]:
        """Say how the fit ended."""

    @refusing_unknown()
    def check(
        self, type: str = "deviance", *, plot: bool = True, ax: Any = None, seed: Any = 0
    ) -> Check:
        """Check the convergence, the basis dimensions and the residuals, as ``gam.check`` does.

        Of more than 5,000 rows, a random 5,000 are used.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "quantile"}
            The residuals to plot. The basis dimensions are tested on deviance residuals.
        plot : bool
            Whether to draw the four residual plots.
        ax : four matplotlib Axes, optional
            Where to draw them; by default, on a new figure.
        seed : int, numpy.random.Generator or None
            Seeds the choice of rows, the shuffles of the test and the simulated envelope.

        Returns
        -------
        Check
            It prints as text, shows as HTML in a notebook, and holds the table and the figure.
        """
        require_choice("type", type, (*residuals.KINDS, "quantile"))
        require_flags(plot=plot)
        if ax is not None and not plot:
            raise GAMError("ax= is where the plots go, so it cannot be given with plot=False.")
        if type == "quantile":
            require_distribution(self.family, self.scale, "type='quantile'")
        rng = np.random.default_rng(resolve_seed(seed))
        frame, lines = self._rows_to_check(rng), self._convergence_lines()
        if frame.nrows < self.nobs:
            lines.append(f"Residuals are those of {frame.nrows} random rows out of {self.nobs}.")
        deviance = self._responses(self._predictor).residuals("deviance", frame)
        table = self._basis_table(frame, deviance, rng)
        advice = basis_advice(table, {term.label for term in self._terms if not term.blocks})
        figure = draw_residuals(self._residual_data(type, frame, rng), ax) if plot else None
        return Check(self.converged, table, advice, figure, tuple(lines))

    def _basis_table(self, frame: Frame, values: Array, rng: np.random.Generator) -> pd.DataFrame:
        """Test each smooth's k. A model whose smooths have no basis dimension tests none."""
        return pd.DataFrame(columns=["k", "edf", "k_index", "p_value"], dtype=float)

    def _rows_to_check(self, rng: np.random.Generator) -> Frame:
        frame = self._source.frame
        rows = np.flatnonzero(self._responses(self._predictor).observed(frame)[1])
        if len(rows) > _MOST_ROWS:
            rows = np.sort(rng.choice(rows, _MOST_ROWS, replace=False))
        return frame.take(rows)

    def _residual_data(self, kind: str, frame: Frame, rng: np.random.Generator) -> ResidualData:
        responses, family, scale = self._responses(self._predictor), self.family, self.scale
        (y, weights), eta = responses.observed(frame), self._predictor.link(frame)
        if kind == "quantile":
            values, std_dev = responses.quantile_residuals(frame, rng), 1.0
        else:
            values = responses.residuals(kind, frame)
            std_dev = math.sqrt(np.mean(values**2))
        if kind != "quantile" and has_distribution(family, scale):
            reference, precisions = "Quantile under the model", responses.precisions(frame)
            drawn = envelope.simulated_residuals(kind, family, eta, weights, precisions, scale, rng)
        else:
            reference, drawn = "Normal quantile", envelope.normal_residuals(len(y), std_dev, rng)
        fitted, band = self._predictor.response(frame), envelope.envelope(drawn, 0.95)
        return ResidualData(kind, self._formula.response, values, eta, fitted, y, band, reference)
