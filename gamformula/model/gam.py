"""The model that `gam` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Matrix
from gamformula._core.keywords import COVARIANCE, refusing_unknown
from gamformula._core.memory import require_square
from gamformula.design.penalties import PenaltyBlock
from gamformula.errors import require_choice
from gamformula.fit import stages
from gamformula.fit.result import Convergence, Fit
from gamformula.fit.robust.estimate import RobustFit
from gamformula.inference.concurvity import concurvity
from gamformula.inference.covariance import (
    bayesian_root,
    corrected_edf,
    corrected_root,
    covariance_matrix,
)
from gamformula.inference.estimability import Aliases
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_levels import level_variances
from gamformula.inference.outcomes import link_names
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.inference.residuals import influence
from gamformula.inference.variance_components import variance_components
from gamformula.model.base import AdditiveModel, read_only
from gamformula.report.check import describe_convergence
from gamformula.report.notes import alias_names
from gamformula.report.summary import Summary, gam_summary


@dataclass(frozen=True, eq=False, repr=False)
class GAM(AdditiveModel):
    """A generalized additive model fitted by penalized likelihood, as `gam` returns it.

    A robust fit has sandwich standard errors. It maximizes no likelihood, so `loglik`, `aic` and
    `bic` are NaN. Its deviance and R-squared keep their ordinary definitions, in which outliers
    count in full.
    """

    _constraints: Array | None
    _settings: stages.Settings
    _fit: Fit

    def __repr__(self) -> str:
        link = f"link={names}, " if (names := link_names(self.family)) else ""
        return (
            f"GAM({self.formula!r}, family={self.family.name}, {link}"
            f"n={self.nobs}, edf={self.edf:.2f}, {self.method}={self.score:.5g})"
        )

    @property
    def coef(self) -> pd.Series:
        """The coefficients, under R's names."""
        return pd.Series(self._fit.coef, index=self._design.names, name="coef", copy=True)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, estimated or given, in mgcv's order and on its scale."""
        values = np.empty(len(self._design.sp_names))
        values[[block.parameter for block in self._design.penalties]] = self._fit.sp
        return pd.Series(values, index=list(self._design.sp_names), name="sp")

    @property
    def method(self) -> str:
        """The name of the criterion."""
        return self._fit.method

    @property
    def score(self) -> float:
        """The value of the criterion."""
        return self._fit.score

    @property
    def rho(self) -> float:
        """The correlation of neighbouring rows' errors, given or estimated; zero if independent."""
        return 0.0

    @property
    def rho_interval(self) -> tuple[float, float] | None:
        """The 95% profile likelihood interval of `rho`, if that was estimated."""
        return None

    @property
    def convergence(self) -> Convergence:
        """The stop reason, iterations, gradient and trace of both loops."""
        return read_only(self._fit.convergence)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the influence matrix, which sums to `edf`."""
        return influence(self._fitted, self._fit, "leverage")

    @property
    def cooks_distance(self) -> pd.Series:
        """About how far the fit would move, in its own standard errors, without each row."""
        return influence(self._fitted, self._fit, "cooks_distance")

    def model_matrix(self) -> pd.DataFrame:
        """Return the constrained model matrix, with a column for each coefficient."""
        return self._fitted.per_row(self._fitted.predictor.matrix, self._design.names)

    def penalty_matrix(self) -> pd.DataFrame:
        """Return the block-diagonal total penalty at `sp`.

        In a smooth with a shape it acts on the logarithms of the positive coefficients.
        """
        require_square(self._design.size, 2)
        total = np.zeros((self._design.size,) * 2)
        for block, value in zip(self._design.penalties, self._fit.sp, strict=True):
            total[block.columns, block.columns] += value * block.matrix
        return self._square(total)

    @refusing_unknown(COVARIANCE)
    def vcov(self, kind: str = "bayesian") -> pd.DataFrame:
        """Return the covariance matrix of the coefficients.

        Parameters
        ----------
        kind : {"bayesian", "frequentist", "unconditional"}
            mgcv's ``Vp``, ``Ve`` or ``Vc``. The last allows for the uncertainty of the smoothing
            parameters, and needs REML or ML.
        """
        require_choice("kind", kind, ("bayesian", "frequentist", "unconditional"))
        root = self._with_errors(kind == "unconditional").root
        return self._square(covariance_matrix(self._fit, root, kind == "frequentist"))

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary, which prints as mgcv's does and shows as HTML in a notebook."""
        return gam_summary(self._fitted, self._fit)

    @refusing_unknown()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Return the smoothing parameters as standard deviations, as ``gam.vcomp`` does.

        Parameters
        ----------
        level : float
            The coverage of the limits.

        Returns
        -------
        pandas.DataFrame
            ``std_dev``, ``lower`` and ``upper`` for each smoothing parameter, then for an
            estimated scale. The limits are NaN unless REML or ML estimated the parameter.
        """
        return variance_components(self._design, self._fit, self._settings.method, level)

    @refusing_unknown()
    def concurvity(self, full: bool = True) -> pd.DataFrame | dict[str, pd.DataFrame]:
        """Measure, from 0 to 1, how well the rest of the model can imitate each smooth.

        Parameters
        ----------
        full : bool
            Whether to set each smooth against all other terms together, or against each in turn.

        Returns
        -------
        pandas.DataFrame or dict of them
            The measures ``worst``, ``observed`` and ``estimate`` are the rows of one frame. With
            ``full=False`` each is a frame, of how well the row's term imitates the column's. As
            in mgcv, ``para`` is the first parametric column, usually the intercept.
        """
        return concurvity(self._fitted, full)

    @refusing_unknown()
    def score_at(self, sp: Any) -> float:
        """Return the criterion at other smoothing parameters.

        For a robust fit it is the criterion of that fit's pseudodata.

        Parameters
        ----------
        sp : float, sequence or dict
            As for `gam`. Those that are negative or None are estimated.
        """
        fitted = self._design, self._constraints, self._settings, self._fit
        return stages.score_at(sp, self._formula, self._fitted.source, *fitted)

    @property
    def _fitted(self) -> FittedModel:
        design, fit = self._design, self._fit
        return FittedModel(
            formula=self._formula,
            spec=self._spec,
            design=design,
            rows=self._rows,
            n_dropped=self._n_dropped,
            statistics=fit.statistics,
            converged=fit.convergence.converged,
            predictor=Predictor(design.terms, fit.coef, fit.family),
            with_errors=self._with_errors,
            term_edf=self._term_edf,
            equation=fit.equation if isinstance(fit, RobustFit) else None,
            has_bases=True,
            aliases=self._aliases,
            level_variances=partial(level_variances, design, fit),
        )

    @cached_property
    def _aliases(self) -> Aliases | None:
        if not self._fit.aliased or self._fit.null_directions is None:
            return None
        names = alias_names(self._design, self._fit)
        return Aliases(names, self._design.terms, self._fit.null_directions)

    def _with_errors(self, unconditional: bool) -> PredictorWithErrors:
        fit = self._fit
        root = self._corrected_root if unconditional else self._bayesian_root
        return PredictorWithErrors(self._design.terms, fit.coef, fit.family, root)

    @cached_property
    def _bayesian_root(self) -> Matrix:
        return bayesian_root(self._fit, self.scale)

    @cached_property
    def _corrected_root(self) -> Matrix:
        return corrected_root(self._fit, self._local_penalties, self._settings.method)

    @property
    def _local_penalties(self) -> list[PenaltyBlock]:
        return self._design.penalties_near(self._fit.coef)

    @cached_property
    def _term_edf(self) -> dict[str, float]:
        edf = self._fit.posterior.edf
        return {t.label: float(edf[t.columns].sum()) for t in self._design.terms if t.smooth}

    @cached_property
    def _mean_df(self) -> float:
        return corrected_edf(self._fit, self._local_penalties, self._settings.method)

    @property
    def _comparison_df(self) -> float:
        return self.nobs - self._fit.posterior.edf1.sum() - (self._mean_df - self.edf)

    @property
    def _saved_as(self) -> str:
        return "robust" if isinstance(self._fit, RobustFit) else "gam"

    def _without_rows(self) -> Self:
        return replace(super()._without_rows(), _settings=self._settings.without_rows())

    def _convergence_lines(self) -> list[str]:
        return describe_convergence(self._design, self._fit)

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=self._design.names, columns=self._design.names)
