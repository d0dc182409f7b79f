"""The model that `backfit` returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import COVARIANCE, refusing_unknown
from gamformula.backfitting.estimate import sampling_errors
from gamformula.backfitting.result import Backfit, FittedBasis, Loadings, Recipe
from gamformula.backfitting.scoring import BackfitConvergence
from gamformula.backfitting.setup import BackfitSettings, pose
from gamformula.design.layout import Part
from gamformula.design.parametric import ParametricColumns
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.term_options import TermOptions
from gamformula.design.terms import Term
from gamformula.errors import ConvergenceWarning, GAMError, GAMWarning
from gamformula.fit.statistics import Statistics
from gamformula.frame import Frame
from gamformula.inference import tables
from gamformula.inference.nonlinearity import nonlinearity_test
from gamformula.model import notes
from gamformula.model.diagnostics import Diagnostics
from gamformula.model.effects import Effects
from gamformula.model.gam import GAM
from gamformula.model.plots import Plots
from gamformula.model.prediction import Predictor
from gamformula.model.saving import Saving
from gamformula.report.summary import Summary
from gamformula.sources import RowFunction, observations

_DF_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Backfitted(Diagnostics, Effects, Plots, Saving):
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
            return object.__getattribute__(self, name)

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
    def converged(self) -> bool:
        """Whether both loops of the fit met their tests."""
        return self._fit.convergence.converged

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
        coef, known = self.coef, self._statistics.scale_known
        rows = [
            (
                fit.edf,
                round(fit.nonlinear_df, 3),
                *nonlinearity_test(fit.chi_square, fit.nonlinear_df, self._scale_df),
            )
            for fit in self._fit.smooths
        ]
        labels = [recipe.label for recipe in self._settings.recipes]
        columns = ["edf", "ref_df", "statistic", "p_value"]
        errors = np.hypot.reduce(self._errors.values[: len(coef)], axis=1, initial=0.0)
        return Summary(
            family=self.family.name,
            link=self.family.link.name,
            formula=self._printed_formula,
            parametric_table=tables.wald_table(coef, errors, self._scale_df),
            smooth_table=pd.DataFrame(rows, index=labels, columns=columns, dtype=float),
            r_squared_adj=self._statistics.r_squared_adj,
            deviance_explained=self._deviance_explained,
            method=self.method,
            score=self.score,
            scale=self.scale,
            scale_known=known,
            nobs=self.nobs,
            n_dropped=self._n_dropped,
            notes=(*self._method_notes(), *(message for message, _ in self._cautions())),
            smooth_title="Approximate significance of the non-linear parts of smooth terms:",
            smooth_headings=("Df", "Npar Df", "Npar Chisq" if known else "Npar F", "p-value"),
        )

    @cached_property
    def _predictor(self) -> Predictor:
        unknown = np.full((len(self._fit.coef), 1), np.nan)  # errors come from `_banded`
        return Predictor(self._design.terms, self._fit.coef, unknown, self._settings.family)

    @cached_property
    def _banded(self) -> Predictor:
        """The model in which each smooth has its error functions too, with zero coefficients."""
        errors, fitted = self._errors, [t.smooth.basis for t in self._terms if t.smooth]
        bases = [
            replace(
                wide,
                functions=(*own.functions, *wide.functions),
                means=np.append(own.means, wide.means),
                size=1 + wide.size,
            )
            for own, wide in zip(fitted, errors.bases, strict=True)
            if isinstance(own, FittedBasis)
        ]
        terms = terms_of(self._parametric, self._settings.recipes, bases)
        is_error = np.ones(sum(term.size for term in terms), dtype=bool)
        is_error[[term.start for term in terms if term.smooth]] = False
        coef, root = 1.0 - is_error, np.zeros((len(is_error), errors.values.shape[1]))
        coef[: len(self.coef)], root[is_error] = self.coef, errors.values
        return Predictor(terms, coef, root, self.family)

    @cached_property
    def _errors(self) -> Loadings:
        if self._kept_errors is not None:
            return self._kept_errors
        settings, frame = self._settings, self._source.frame
        held = [
            replace(recipe, df=None, sp=fit.sp)
            for recipe, fit in zip(settings.recipes, self._fit.smooths, strict=True)
        ]
        settings = replace(settings, recipes=tuple(held))
        with np.errstate(all="ignore"):
            problem, used = pose(
                frame, self._parametric, self._formula.response, settings, self.scale
            )
            eta = self._predictor.link(frame)[used]
            return sampling_errors(problem, eta, self._statistics, self._draws, self._seed)

    @property
    def _statistics(self) -> Statistics:
        return self._fit.statistics

    @property
    def _parametric(self) -> list[ParametricColumns]:
        return [term.part for term in self._terms if isinstance(term.part, ParametricColumns)]

    def _method_notes(self) -> Iterator[str]:
        bootstrap = f"a bootstrap of {self._draws} refits (seed {self._seed})"
        origin = bootstrap if self._draws else "the linear smoother"
        yield f"Fitted by backfitting. Standard errors come from {origin}."
        for recipe, fit in zip(self._settings.recipes, self._fit.smooths, strict=True):
            if not fit.nonlinear_df:
                yield f"{recipe.label} is linear, so it has no non-linear part to test."
        if robust := self._fit.robust:
            yield notes.down_weighted(robust.equation.c, robust.n_down_weighted, self.nobs)

    def _without_rows(self) -> Self:
        return replace(super()._without_rows(), _kept_errors=self._errors)

    @property
    def _comparison_df(self) -> float:
        if self._fit.robust:
            raise GAMError(
                "An analysis of deviance cannot compare robust fits. Use anova(model) on the "
                "larger one."
            )
        return self.df_residual

    @property
    def _robustness(self) -> RowFunction:
        return super()._robustness if self._settings.huber_c is None else self._huber_weights

    def _huber_weights(self, frame: Frame) -> Array:
        assert self._fit.robust is not None
        y, weights, trials = observations(frame, self.family, self._formula.response)
        return self._fit.robust.equation.weights(y, self._predictor.link(frame), weights, trials)

    def _term_edf(self, term: Term) -> float | None:
        return self._fit.smooths[term.smooth.call].edf if term.smooth else None

    def _convergence_lines(self) -> list[str]:
        ending = self.convergence
        verdict = "converged" if ending.converged else "did not converge"
        counts = f"{ending.iterations} rounds and {ending.sweeps} sweeps"
        return [f"Backfitting {verdict} in {counts}: {ending.reason}."]

    def _require_coefficients(self, purpose: str) -> None:
        raise GAMError(f"{purpose} needs gam(): a backfitted smooth has no coefficients.")

    def _cautions(self) -> Iterator[tuple[str, type[GAMWarning]]]:
        """Yield each reason to doubt the fit, with its category of warning."""
        fit, smooths = self._fit, [*zip(self._settings.recipes, self._fit.smooths, strict=True)]
        if not self.converged:
            yield f"The fit did not converge: {fit.convergence.reason}.", ConvergenceWarning
        aliased = [self._design.names[column] for column in fit.aliased]
        aliased += [
            f"the linear part of {recipe.label}" for recipe, own in smooths if own.is_aliased
        ]
        if aliased:
            yield notes.aliased(aliased), GAMWarning
        yield from notes.degeneracies(fit.statistics)
        for recipe, own in smooths:
            if recipe.df and abs(1 + own.nonlinear_df - recipe.df) > _DF_TOLERANCE:
                reached = f"{1 + own.nonlinear_df:.3f}"
                yield (
                    f"{recipe.label}: the data allow {reached} df, not df={recipe.df:g}.",
                    GAMWarning,
                )


def terms_of(
    parametric: Sequence[ParametricColumns], recipes: Sequence[Recipe], bases: Sequence[FittedBasis]
) -> tuple[Term, ...]:
    """Return the parametric terms, then a smooth term for each basis."""
    parts: list[Part] = [*parametric]
    for call, (recipe, basis) in enumerate(zip(recipes, bases, strict=True)):
        named, options = replace(basis, name=recipe.name), TermOptions(df=recipe.df)
        parts.append(
            SmoothColumns(recipe.label, call, recipe.covariates, None, None, named, options)
        )
    terms: list[Term] = []
    for part in parts:
        terms.append(Term(part, terms[-1].columns.stop if terms else 0))
    return tuple(terms)
