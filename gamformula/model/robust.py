"""The model that `gam` returns with ``robust=``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError
from gamformula.fit.robust.equation import Equation
from gamformula.fit.robust.estimate import RobustFit
from gamformula.frame import Frame
from gamformula.inference import residuals, tables
from gamformula.model.gam import GAM
from gamformula.model.notes import down_weighted
from gamformula.model.prediction import Predictor
from gamformula.report.summary import Summary
from gamformula.sources import RowFunction, observations


@dataclass(frozen=True, eq=False, repr=False)
class RobustGAM(GAM):
    """A GAM fitted by robust quasi-likelihood, with sandwich standard errors.

    It maximizes no likelihood, so `loglik`, `aic` and `bic` are NaN. The deviance and R-squared
    keep their ordinary definitions, in which outliers count in full.
    """

    _saved_as: ClassVar[str] = "robust"

    _fit: RobustFit

    @property
    def cooks_distance(self) -> pd.Series:
        """About how far the fit would move without each row, from its clipped residual."""
        scale = self.scale * self._fit.variance_ratio
        return self._per_row(
            partial(self._rowwise.cooks_distance, scale, self.edf), "cooks_distance"
        )

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary, with sandwich standard errors and a count of down-weighted rows."""
        summary, fit, root = super().summary(), self._fit, self._predictor.root
        # A random effect's prior variance is on the scale of the sandwich.
        scaled = replace(fit, sp=fit.sp / fit.variance_ratio)
        count = down_weighted(fit.equation.c, fit.n_down_weighted, self.nobs, fit.n_low_weight)
        return replace(
            summary,
            smooth_table=tables.smooth_table(self._design, scaled, root @ root.T),
            notes=(count, *summary.notes),
        )

    @refusing_unknown()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Return the smoothing parameters as standard deviations; the limits are NaN."""
        table = super().variance_components(level)
        table.iloc[: len(self._design.sp_names)] *= self._fit.variance_ratio**0.5
        return table

    @property
    def _comparison_df(self) -> float:
        raise GAMError(
            "An analysis of deviance cannot compare robust fits, which do not minimize the "
            "deviance. Test the terms of the larger model with anova(model)."
        )

    @property
    def _robustness(self) -> RowFunction:
        return self._rowwise.weights

    @property
    def _leverage_of(self) -> RowFunction:
        return self._rowwise.leverage

    @property
    def _rowwise(self) -> _Rowwise:
        unscaled = replace(self._predictor, root=self._fit.information_root)
        return _Rowwise(self._fit.equation, unscaled, self._formula.response)


@dataclass(frozen=True, eq=False)
class _Rowwise:
    """The robust equation at the fit. Methods take one block of the training rows."""

    equation: Equation
    unscaled: Predictor
    label: str

    def weights(self, frame: Frame) -> Array:
        y, weights, trials = observations(frame, self.equation.family, self.label)
        return self.equation.weights(y, self.unscaled.link(frame), weights, trials)

    def leverage(self, frame: Frame) -> Array:
        return self._influence(frame)[1]

    def cooks_distance(self, scale: float, edf: float, frame: Frame) -> Array:
        return residuals.cooks_distance(*self._influence(frame), scale, edf)

    def _influence(self, frame: Frame) -> tuple[Array, Array]:
        """Return the Pearson residuals and the leverages of the pseudodata."""
        y, weights, trials = observations(frame, self.equation.family, self.label)
        eta, se = self.unscaled.link_and_se(frame)
        score, information, *_ = self.equation.scores(y, eta, weights, trials)
        return score / (information + (information == 0)) ** 0.5, information * se**2
