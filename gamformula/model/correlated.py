"""A model with AR(1) errors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from gamformula._core.arrays import Matrix
from gamformula._core.keywords import SIMULATING, refusing_unknown
from gamformula.errors import GAMError, warn
from gamformula.families import Gaussian
from gamformula.fit.autocorrelation.estimate import CorrelatedFit
from gamformula.fit.autocorrelation.process import AR1
from gamformula.inference.autocorrelation import correlated, innovations, mixture_root
from gamformula.inference.bands import resolve_seed
from gamformula.inference.covariance import corrected_root
from gamformula.inference.variance_components import variance_components
from gamformula.model.gam import GAM
from gamformula.report.autocorrelation import check_correlated, describe_errors
from gamformula.report.check import Check
from gamformula.report.summary import Summary
from gamformula.sources.memory import padded, unpadded


@dataclass(frozen=True, eq=False, repr=False)
class CorrelatedGAM(GAM):
    """A `GAM` whose errors follow an AR(1) process. Each method is documented there."""

    _saved_as = "correlated"

    _fit: CorrelatedFit

    @property
    def rho(self) -> float:
        return self._process.rho

    @property
    def rho_interval(self) -> tuple[float, float] | None:
        if self._fit.limits is None:
            return None
        lower, upper = (replace(self._process, correlation=c).rho for c in self._fit.limits)
        return lower, upper

    @property
    def leverage(self) -> pd.Series:
        raise _no_influence("leverage")

    @property
    def cooks_distance(self) -> pd.Series:
        raise _no_influence("Cook's distance")

    @refusing_unknown()
    def residuals(self, type: str = "deviance", *, seed: Any = 0) -> pd.Series:
        """Return the residuals, as `GAM.residuals` does."""
        values = super().residuals(type, seed=seed)
        if type != "normalized":
            return values
        frame = self._fitted.source.frame
        return padded(innovations(self._process, unpadded(values, frame)), frame)

    @refusing_unknown(SIMULATING)
    def simulate(
        self,
        n: int = 1,
        newdata: Any = None,
        kind: str = "response",
        seed: Any = None,
        *,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Draw as `GAM.simulate` does. Responses at the fitted rows have correlated errors."""
        options: dict[str, Any] = {"exclude": exclude, "unconditional": unconditional}
        seed, options["exclude"] = resolve_seed(seed), _repeatable(exclude)
        draws = super().simulate(n, newdata, kind, seed, weights=weights, **options)
        if kind != "response":
            return draws
        source = self._fitted.source if newdata is None and weights is None else None
        if source is None or not source.in_memory or not self.family.is_linear:
            warn(
                "These responses are drawn independently of each other. Their AR(1) correlation "
                "is drawn only for a Gaussian model's own rows, in memory."
            )
            return draws
        means, frame = super().simulate(n, None, "fitted", seed, **options), source.frame
        means, draws = unpadded(means, frame).to_numpy(), unpadded(draws, frame)
        noise = correlated(self._process, draws.to_numpy() - means, frame.weights)
        return padded(pd.DataFrame(means + noise, draws.index, draws.columns), frame)

    @refusing_unknown()
    def check(
        self, type: str = "normalized", *, plot: bool = True, ax: Any = None, seed: Any = 0
    ) -> Check:
        """Check as `GAM.check` does, on normalized residuals, and draw two panels more."""
        lines = [*self._convergence_lines(), describe_errors(self._process, self.rho_interval)]
        return check_correlated(self._fitted, self._process, lines, type, plot, ax, seed)

    @refusing_unknown()
    def summary(self) -> Summary:
        """Return the summary, with a line on the errors."""
        summary, lines = super().summary(), [describe_errors(self._process, self.rho_interval)]
        if not self.family.is_linear:
            lines.append("The errors and the score are the working model's, as in mgcv.")
        return replace(summary, notes=(*lines, *summary.notes))

    @refusing_unknown()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Do as `GAM.variance_components` does. The limits take `rho` as known."""
        statistics = replace(self._fit.statistics, deviance=self._fit.working_deviance)
        working = replace(self._fit, family=Gaussian(), statistics=statistics)
        return variance_components(self._design, working, self._settings.method, level)

    @property
    def _process(self) -> AR1:
        assert self._settings.process is not None
        return replace(self._settings.process, correlation=self._fit.correlation)

    @cached_property
    def _corrected_root(self) -> Matrix:
        fit, penalties, method = self._fit, self._design.penalties, self._settings.method
        rest = 1 - math.fsum(share for share, _ in fit.nearby)
        return mixture_root(
            [
                (share, corrected_root(each, penalties, method), each.coef - fit.coef)
                for share, each in ((rest, fit), *fit.nearby)
            ]
        )

    @property
    def _likelihood_df(self) -> float:
        return super()._likelihood_df + (self._fit.limits is not None)

    @property
    def _comparison_df(self) -> float:
        raise GAMError(
            "An analysis of deviance cannot compare models with AR(1) errors, whose deviance "
            "takes the rows to be independent. Use compare(), or anova(model) for one model."
        )


def _repeatable(labels: Any) -> Any:
    """An iterator would be used up by the first of two draws."""
    return list(labels) if hasattr(labels, "__next__") else labels


def _no_influence(measure: str) -> GAMError:
    return GAMError(
        f"With AR(1) errors a row has no {measure} of its own: its weight in the fit depends on "
        "its neighbours. To find rows that the model fits badly, use residuals('normalized')."
    )
