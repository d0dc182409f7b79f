"""The model that `gamm` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gamformula._core.keywords import COVARIANCE, SIMULATING, refusing_unknown
from gamformula.algebra.split_root import SplitRoot
from gamformula.design.terms import Design, Term, TermList
from gamformula.errors import GAMError
from gamformula.fit.autocorrelation.estimate import CorrelatedFit
from gamformula.fit.statistics import Statistics
from gamformula.inference.fitted import FittedModel
from gamformula.inference.mixed import marginal_statistics
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.model.base import read_only
from gamformula.model.correlated import CorrelatedGAM
from gamformula.model.gam import GAM
from gamformula.report.check import Check
from gamformula.report.summary import Summary, printed


@dataclass(frozen=True, eq=False, repr=False)
class GAMM(GAM):
    """A `GAM` with its `random` effects at zero, as `gamm` returns it.

    As in mgcv, its terms, coefficients, predictions, residuals and R-squared leave those effects
    out. `lme` is the same fit with them. The likelihood, `edf`, `sp`, `check` and the normalized
    and quantile residuals are those of that whole model.
    """

    _saved_as = "gamm"

    _text: str  # the formula without the random effects, which are the last terms
    _n_random: int
    _marginal: Statistics

    @classmethod
    def of(cls, whole: GAM, text: str, n_random: int) -> Self:
        """Leave the last terms of a model out."""
        model = cls(
            **_parts(whole), _text=text, _n_random=n_random, _marginal=whole._fit.statistics
        )
        return replace(model, _marginal=marginal_statistics(model._fitted)) if n_random else model

    @property
    def gam(self) -> Self:
        """The model itself, for R's ``m$gam``."""
        return self

    @cached_property
    def lme(self) -> GAM:
        """The same fit with the random effects as terms, to list them or to predict with them."""
        return (CorrelatedGAM if isinstance(self._fit, CorrelatedFit) else GAM)(**_parts(self))

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._text

    @property
    def terms(self) -> TermList:
        """The terms of the formula, by position or label."""
        return TermList(read_only(self._kept.terms))

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the formula's terms, under R's names."""
        return self.lme.coef.iloc[: self._kept.size]

    @property
    def rho(self) -> float:
        """The correlation of errors one unit of time apart, nlme's Phi; zero if independent."""
        return self.lme.rho

    @property
    def rho_interval(self) -> tuple[float, float] | None:
        """The 95% profile likelihood interval of `rho`, if that was estimated."""
        return self.lme.rho_interval

    @property
    def leverage(self) -> pd.Series:
        """The same as for `lme`, the model with its random effects."""
        return self.lme.leverage

    @property
    def cooks_distance(self) -> pd.Series:
        """The same as for `lme`, the model with its random effects."""
        return self.lme.cooks_distance

    def model_matrix(self) -> pd.DataFrame:
        """Return the constrained model matrix, with a column for each of `coef`."""
        return self._fitted.per_row(self._fitted.predictor.matrix, self._kept.names)

    def penalty_matrix(self) -> pd.DataFrame:
        """Return the total penalty on `coef`."""
        return self.lme.penalty_matrix().iloc[: self._kept.size, : self._kept.size]

    @refusing_unknown(COVARIANCE)
    def vcov(self, kind: str = "bayesian") -> pd.DataFrame:
        """Return the covariance matrix of `coef`, as `GAM.vcov` does."""
        return self.lme.vcov(kind).iloc[: self._kept.size, : self._kept.size]

    @refusing_unknown()
    def residuals(self, type: str = "deviance", *, seed: Any = 0) -> pd.Series:
        """Return the residuals, as `GAM.residuals` does."""
        if type in ("normalized", "quantile"):
            return self.lme.residuals(type, seed=seed)
        return super().residuals(type, seed=seed)

    @refusing_unknown(SIMULATING)
    def simulate(
        self,
        n: int = 1,
        newdata: Any = None,
        kind: str = "response",
        seed: Any = None,
        *,
        exclude: str | Iterable[str] = (),
        **options: Any,
    ) -> pd.DataFrame:
        """Draw as `GAM.simulate` does, with the random effects at zero."""
        if kind != "response":
            return super().simulate(n, newdata, kind, seed, exclude=exclude, **options)
        named = [exclude] if isinstance(exclude, str | Term) else exclude or ()
        return self.lme.simulate(n, newdata, kind, seed, exclude=[*named, *self._random], **options)

    def check(self, *args: Any, **options: Any) -> Check:
        """Check the whole model, as `GAM.check` does."""
        return self.lme.check(*args, **options)

    @refusing_unknown()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Return the variance components, with the random effects' standard deviations."""
        return self.lme.variance_components(level)

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary, with the random effects as standard deviations."""
        whole, marginal = self.lme.summary(), self._marginal
        spreads = self.variance_components()["std_dev"][self._random]
        listed = ", ".join(f"{label} {value:.4g}" for label, value in spreads.items())
        line = f"Standard deviations of random effects, which predictions leave out: {listed}."
        null = marginal.null_deviance
        return replace(
            whole,
            formula=printed(self._fitted.formula),
            smooth_table=whole.smooth_table.drop(self._random),
            r_squared_adj=marginal.r_squared_adj,
            deviance_explained=1 - marginal.deviance / null if null > 0 else np.nan,
            notes=(line,) * bool(listed) + whole.notes,
        )

    @cached_property
    def _kept(self) -> Design:
        terms = self._design.terms[: len(self._design.terms) - self._n_random]
        return replace(self._design, terms=terms)

    @property
    def _random(self) -> list[str]:
        return [term.label for term in self._design.terms[len(self._kept.terms) :]]

    @property
    def _fitted(self) -> FittedModel:
        design, fit = self._kept, self._fit
        return replace(
            super()._fitted,
            formula=replace(self._formula, text=self._text),
            design=design,
            statistics=self._marginal,
            predictor=Predictor(design.terms, fit.coef[: design.size], fit.family),
        )

    def _with_errors(self, unconditional: bool) -> PredictorWithErrors:
        whole, kept = self.lme._with_errors(unconditional), slice(self._kept.size)
        root = whole.root
        is_split = isinstance(root, SplitRoot)
        root = SplitRoot(root.dense[kept], root.scattered[kept]) if is_split else root[kept]
        return replace(whole, terms=self._kept.terms, coef=whole.coef[kept], root=root)

    @property
    def _likelihood_df(self) -> float:
        return self.lme._likelihood_df

    @property
    def _comparison_df(self) -> float:
        raise GAMError(
            "As in mgcv, an analysis of deviance cannot compare models from gamm(). Use compare(), "
            "or anova(model) for the terms of one."
        )


def _parts(model: GAM) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in fields(GAM)}
