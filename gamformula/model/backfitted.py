"""The model that `backfit` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamformula._core.keywords import COVARIANCE, refusing_unknown
from gamformula.backfitting.covariance import sampling_errors
from gamformula.backfitting.local_scoring import BackfitConvergence
from gamformula.backfitting.problem import BackfitSettings, backfit_problem
from gamformula.backfitting.result import Backfit, Loadings
from gamformula.backfitting.terms import with_bases, with_error_functions
from gamformula.design.parametric import ParametricColumns
from gamformula.errors import GAMError
from gamformula.inference.estimability import Aliases
from gamformula.inference.fitted import FittedModel
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.model.base import AdditiveModel
from gamformula.model.gam import GAM
from gamformula.report.notes import backfit_alias_names
from gamformula.report.summary import Summary, backfit_summary


@dataclass(frozen=True, eq=False, repr=False)
class Backfitted(AdditiveModel):
    """An additive model fitted by backfitting, as `backfit` returns it.

    Standard errors are computed when they are first needed, by the method that `bands` names.
    """

    _saved_as: ClassVar[str] = "backfit"

    _settings: BackfitSettings
    _fit: Backfit
    _draws: int | None  # of the bootstrap; None where bands come from the linear smoother
    _seed: int
    _kept_errors: Loadings | None = None  # in a model that no longer has its rows

    def __repr__(self) -> str:
        return (
            f"Backfitted({self.formula!r}, family={self.family.name}, "
            f"link={self.family.link.name}, n={self.nobs}, edf={self.edf:.2f}, bands={self.bands})"
        )

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> Any:
            if hasattr(GAM, name) and not hasattr(Backfitted, name):
                raise AttributeError(f"A backfitted model has no {name}. Fit with gam() for that.")
            return super().__getattr__(name)

    @property
    def coef(self) -> pd.Series:
        """The parametric coefficients, under R's names. A smooth has none."""
        names = [name for part in self._parametric for name in part.names]
        return pd.Series(self._fit.coef[: len(names)], index=names, name="coef", copy=True)

    @property
    def sp(self) -> pd.Series:
        """Each spline's smoothing parameter, for its covariate rescaled to [0, 1]."""
        terms = zip(self._settings.recipes, self._fit.smooths, strict=True)
        values = {recipe.label: fit.sp for recipe, fit in terms if fit.sp is not None}
        return pd.Series(values, name="sp", dtype=float)

    @property
    def method(self) -> str:
        """The name of the criterion."""
        return "GCV" if self._settings.huber_c is None else "robust GCV"

    @property
    def score(self) -> float:
        """The GCV score, n deviance / (n - gamma edf)^2, whatever set the smoothness.

        A robust fit has the sum of its squared clipped residuals in place of the deviance.
        """
        return self._fit.score

    @property
    def convergence(self) -> BackfitConvergence:
        """The stop reason, and the numbers of rounds and sweeps."""
        return self._fit.convergence

    @property
    def bands(self) -> str:
        """Where standard errors and bands come from: ``"linear"`` or ``"bootstrap"``."""
        return "linear" if self._draws is None else "bootstrap"

    @refusing_unknown(COVARIANCE)
    def vcov(self, kind: str = "frequentist") -> pd.DataFrame:
        """Return the frequentist covariance matrix of the parametric coefficients."""
        if kind != "frequentist":
            raise GAMError(f"kind={kind!r} needs gam(): backfit() has only kind='frequentist'.")
        names = self.coef.index
        root = self._errors.values[: len(names)]
        with np.errstate(over="ignore"):  # in extreme units a variance may be beyond a float
            return pd.DataFrame(root @ root.T, index=names, columns=names)

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary. Its smooth table has each term's df and tests its non-linear part."""
        bootstrap = f"a bootstrap of {self._draws} refits (seed {self._seed})"
        origin = bootstrap if self._draws else "the linear smoother"
        return backfit_summary(self._fitted, self._fit, self._settings.recipes, self.method, origin)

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
            predictor=Predictor(design.terms, fit.coef, self._settings.family),
            with_errors=self._with_errors,
            term_edf={t.label: fit.smooths[t.smooth.call].edf for t in design.terms if t.smooth},
            equation=fit.robust.equation if fit.robust else None,
            has_bases=False,
            aliases=self._aliases,
        )

    @property
    def _aliases(self) -> Aliases | None:
        if (null := self._fit.null_directions) is None:
            return None
        names = backfit_alias_names(self._design, self._fit, self._settings.recipes)
        return Aliases(names, with_bases(self._design.terms, null.bases), null.values)

    def _with_errors(self, unconditional: bool) -> PredictorWithErrors:
        if unconditional:
            raise GAMError("unconditional=True needs a model fitted by gam() with REML or ML.")
        terms, coef, root = with_error_functions(self._design.terms, self._fit.coef, self._errors)
        return PredictorWithErrors(terms, coef, self.family, root)

    @cached_property
    def _errors(self) -> Loadings:
        if self._kept_errors is not None:
            return self._kept_errors
        settings, frame, label = self._settings, self._fitted.source.frame, self._formula.response
        held = [
            replace(recipe, df=None, sp=fit.sp)
            for recipe, fit in zip(settings.recipes, self._fit.smooths, strict=True)
        ]
        settings = replace(settings, recipes=tuple(held))
        with np.errstate(all="ignore"):
            problem = backfit_problem(frame, label, self._parametric, settings, self.scale)
            eta = self._fitted.predictor.link(frame)[problem.rows]
            return sampling_errors(problem, eta, self._fit.statistics, self._draws, self._seed)

    @property
    def _parametric(self) -> list[ParametricColumns]:
        return [
            term.part for term in self._design.terms if isinstance(term.part, ParametricColumns)
        ]

    def _without_rows(self) -> Self:
        return replace(super()._without_rows(), _kept_errors=self._errors)

    def _convergence_lines(self) -> list[str]:
        ending = self.convergence
        verdict = "converged" if ending.converged else "did not converge"
        counts = f"{ending.iterations} rounds and {ending.sweeps} sweeps"
        return [f"Backfitting {verdict} in {counts}: {ending.reason}."]
