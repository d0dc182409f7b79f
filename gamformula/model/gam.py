"""The model that `gam` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import COVARIANCE, refusing_unknown
from gamformula.algebra.linalg import gram_root, triangle
from gamformula.design.terms import Term
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.fit import stages
from gamformula.fit.result import Convergence, Fit
from gamformula.fit.statistics import Statistics
from gamformula.frame import Frame
from gamformula.inference import concurvity, residuals, tables
from gamformula.inference.basis_check import basis_table
from gamformula.inference.estimability import Aliases
from gamformula.inference.unconditional import corrected_edf, correction_root
from gamformula.inference.variance_components import variance_components
from gamformula.model.base import read_only
from gamformula.model.diagnostics import Diagnostics
from gamformula.model.effects import Effects
from gamformula.model.notes import alias_names, cautions, other_minimum
from gamformula.model.plots import Plots
from gamformula.model.prediction import Predictor, require_level
from gamformula.model.responses import Responses
from gamformula.model.saving import Saving
from gamformula.report.check import describe_convergence
from gamformula.report.summary import Summary
from gamformula.sources import RowFunction


@dataclass(frozen=True, eq=False, repr=False)
class GAM(Diagnostics, Effects, Plots, Saving):
    """A generalized additive model fitted by penalized likelihood, as `gam` returns it."""

    _saved_as: ClassVar[str] = "gam"

    _constraints: Array | None
    _settings: stages.Settings
    _fit: Fit

    def __repr__(self) -> str:
        return (
            f"GAM({self.formula!r}, family={self.family.name}, link={self.family.link.name}, "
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
    def converged(self) -> bool:
        """Whether both loops of the fit met their tests."""
        return self._fit.convergence.converged

    @property
    def convergence(self) -> Convergence:
        """The stop reason, iterations, gradient and trace of both loops."""
        return read_only(self._fit.convergence)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the influence matrix, which sums to `edf`."""
        return self._per_row(self._leverage_of, "leverage")

    @property
    def cooks_distance(self) -> pd.Series:
        """About how far the fit would move, in its own standard errors, without each row."""
        responses = self._responses(self._predictor)
        distance = partial(_cooks_distance, responses, self._leverage_of, self.edf)
        return self._per_row(distance, "cooks_distance")

    def model_matrix(self) -> pd.DataFrame:
        """Return the constrained model matrix, with a column for each coefficient."""
        return self._per_row(self._predictor.matrix, self._design.names)

    def penalty_matrix(self) -> pd.DataFrame:
        """Return the block-diagonal total penalty at `sp`."""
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
        root = self._unconditional_root if kind == "unconditional" else self._predictor.root
        if kind == "frequentist":
            return self._square(root @ self._fit.posterior.score_variance @ root.T)
        return self._square(root @ root.T)

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary, which prints as mgcv's does and shows as HTML in a notebook."""
        design, fit, statistics = self._design, self._fit, self._fit.statistics
        covariance = self._predictor.root @ self._predictor.root.T
        smooths = tables.smooth_table(design, fit, covariance)
        untested = [
            f"{label} has no test: the data do not tell it apart from the other terms."
            for label in smooths.index[smooths["p_value"].isna()]
        ]
        periods = [
            f"{t.label} is cyclic, with period {t.period:g}." for t in design.terms if t.period
        ]
        return Summary(
            family=self.family.name,
            link=self.family.link.name,
            formula=self._printed_formula,
            parametric_table=tables.parametric_table(design, fit, covariance),
            smooth_table=smooths,
            r_squared_adj=statistics.r_squared_adj,
            deviance_explained=self._deviance_explained,
            method=self.method,
            score=self.score,
            scale=self.scale,
            scale_known=statistics.scale_known,
            nobs=self.nobs,
            n_dropped=self._n_dropped,
            rank=design.size - len(fit.aliased),
            n_coef=design.size,
            notes=(
                *periods,
                *untested,
                *other_minimum(design, fit),
                *(message for message, _ in cautions(design, fit)),
            ),
        )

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
        method = self._settings.method
        return variance_components(self._design, self._fit, method, require_level(level))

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
        require_flags(full=full)
        groups = {term.label: term.columns for term in self._terms if term.smooth}
        if not groups:
            raise GAMError("Concurvity concerns smooths, and the model has none.")
        if not self._terms[0].smooth:
            groups = {"para": slice(0, 1), **groups}
        root = gram_root(self._sum_over_rows(stages.unweighted_gram)) @ self._design.to_blocks()
        labels, arguments = list(groups), (root, self._fit.coef, list(groups.values()))
        if full:
            return pd.DataFrame(concurvity.concurvity(*arguments), concurvity.MEASURES, labels)
        pairs = zip(concurvity.MEASURES, concurvity.pairwise_concurvity(*arguments), strict=True)
        return {measure: pd.DataFrame(values, labels, labels) for measure, values in pairs}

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
        return stages.score_at(sp, self._formula, self._source, *fitted)

    @cached_property
    def _predictor(self) -> Predictor:
        root = math.sqrt(self.scale) * self._fit.posterior.root
        return Predictor(self._design.terms, self._fit.coef, root, self._fit.family)

    @property
    def _aliases(self) -> Aliases | None:
        if not self._fit.aliased or self._fit.null_directions is None:
            return None
        return Aliases(alias_names(self._design, self._fit), self._fit.null_directions)

    @property
    def _statistics(self) -> Statistics:
        return self._fit.statistics

    @cached_property
    def _unconditional_root(self) -> Array:
        if not self._settings.method.is_likelihood:
            raise GAMError(
                f"The unconditional covariance needs method='REML' or 'ML', not {self.method}."
            )
        correction = correction_root(self._fit, self._design.penalties)
        return triangle(np.hstack([self._predictor.root, correction]).T).T

    @cached_property
    def _mean_df(self) -> float:
        if not self._settings.method.is_likelihood:
            return self.edf
        return corrected_edf(self._fit, correction_root(self._fit, self._design.penalties))

    @property
    def _comparison_df(self) -> float:
        return self.nobs - self._fit.posterior.edf1.sum() - (self._mean_df - self.edf)

    @property
    def _leverage_of(self) -> RowFunction:
        unscaled = replace(self._predictor, root=self._fit.posterior.root)
        return partial(_leverage, self._responses(unscaled))

    def _term_edf(self, term: Term) -> float:
        return float(self._fit.posterior.edf[term.columns].sum())

    def _convergence_lines(self) -> list[str]:
        size = self._design.size
        return [
            f"Method: {self.method}   Score: {self.score:.7g}   Scale: {self.scale:.5g}",
            *describe_convergence(self._fit.convergence),
            *other_minimum(self._design, self._fit),
            f"Model rank = {size - len(self._fit.aliased)} / {size}",
        ]

    def _basis_table(self, frame: Frame, values: Array, rng: np.random.Generator) -> pd.DataFrame:
        fit = self._fit
        return basis_table(self._terms, fit.coef, fit.posterior.edf, frame, values, rng)

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=self._design.names, columns=self._design.names)


def _leverage(unscaled: Responses, frame: Frame) -> Array:
    eta, se = unscaled.predictor.link_and_se(frame)
    return unscaled.predictor.family.fisher(eta, unscaled.observed(frame)[1], 0)[0] * se**2


def _cooks_distance(responses: Responses, leverage: RowFunction, edf: float, frame: Frame) -> Array:
    pearson = responses.residuals("pearson", frame)
    return residuals.cooks_distance(pearson, leverage(frame), responses.scale, edf)
