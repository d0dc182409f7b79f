"""The model that `gam` returns for the Cox family."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from gamformula._core.keywords import PLOTTING, PREDICTING, SIMULATING, refusing_unknown
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.families.survival.cox import NO_DISTRIBUTION
from gamformula.formula.hazards import time_expressions
from gamformula.inference.residuals import Responses
from gamformula.inference.survival import (
    Survival,
    predict_survival,
    score_residuals,
    survival_curves,
)
from gamformula.model.gam import GAM
from gamformula.plotting.survival import draw_survival
from gamformula.report.check import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORDINARY = ("deviance", "working", "quantile")


@dataclass(frozen=True, eq=False, repr=False)
class CoxGAM(GAM):
    """A proportional hazards model, as `gam` returns it for ``family="cox.ph"``.

    The linear predictor is the log hazard ratio, and `loglik` the log partial likelihood.
    """

    _saved_as = "cox"

    @refusing_unknown()
    def survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        level: float = 0.95,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
    ) -> pd.DataFrame:
        """Return survival curves, with pointwise confidence bands.

        Parameters
        ----------
        newdata : DataFrame or dict
            A row for each curve: its covariates, which hold from the start, and its stratum.
        times : float or array_like, optional
            By default, every event time of the row's stratum, and the end of its follow-up.
        level, exclude, unconditional
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            The covariates, then ``time``, ``fit``, ``se``, ``lower`` and ``upper``. Each label of
            the index of `newdata` is repeated for each time.
        """
        survival = Survival.of(self._fitted, True, level, exclude, unconditional)
        return survival_curves(survival, newdata, times)[0]

    @refusing_unknown(PLOTTING)
    def plot_survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        se: bool = True,
        level: float = 0.95,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
        ax: Any = None,
    ) -> Figure:
        """Draw `survival`. The arguments are those of that method and of `plot`.

        The legend shows the covariates that differ, or the index of `newdata` if it holds names.
        """
        require_flags(se=se)
        survival = Survival.of(self._fitted, True, level, exclude, unconditional)
        table, curves = survival_curves(survival, newdata, times, from_start=True)
        return draw_survival(table, curves, time_expressions(self._formula)[-1].label, se, ax)

    @property
    def fitted(self) -> pd.Series:
        """Each row's probability of surviving to its own time, as in mgcv."""
        return self.predict().rename("fitted")

    @property
    def leverage(self) -> NoReturn:
        """Not available in a Cox model, where a row is part of many risk sets."""
        raise GAMError(
            "A Cox model has no leverage or Cook's distance. To see about how far each row moves "
            "the coefficients, use model.residuals('score') @ model.vcov()."
        )

    cooks_distance = leverage

    @refusing_unknown(PREDICTING)
    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
        weights: Any = None,
        terms: str | Iterable[str] | None = None,
        new_level_variance: bool = False,
    ) -> Any:
        """Predict as `GAM.predict` does. ``"link"`` is the log hazard ratio.

        ``"response"`` is the probability of surviving to each row's time, so `newdata` needs that
        column and any stratum. With ``Surv(start, stop, status)`` it needs both times, and the
        probability is that of reaching `stop` from `start`.
        """
        if interval == "prediction" or weights is not None:
            option = "interval='prediction'" if weights is None else "weights="
            raise GAMError(f"{option} is for new responses. {NO_DISTRIBUTION}")
        options: dict[str, Any] = {
            "exclude": exclude,
            "unconditional": unconditional,
            "terms": terms,
        }
        if type != "response":
            options["new_level_variance"] = new_level_variance
            return super().predict(
                newdata, type, se_fit=se_fit, interval=interval, level=level, **options
            )
        require_flags(se_fit=se_fit, new_level_variance=new_level_variance)
        if new_level_variance:
            raise GAMError("For a Cox model, new_level_variance=True needs type='link'.")
        if interval is not None:
            require_choice("interval", interval, ("confidence",))
        banded = bool(se_fit or interval)
        survival = Survival.of(self._fitted, banded, level, **options)
        return predict_survival(survival, newdata, banded)

    @refusing_unknown()
    def residuals(self, type: str = "deviance", *, seed: Any = 0) -> Any:
        """Return the residuals.

        Parameters
        ----------
        type : {"deviance", "martingale", "working", "quantile", "schoenfeld", "score"}
            A martingale residual is the status less the cumulative hazard, and a working one is
            that over the cumulative hazard. The last two are frames with a column for each
            coefficient, unscaled as in R's survival package; a censored row has no Schoenfeld
            residual, and gets NaN.
        seed : int, numpy.random.Generator or None
            Seeds the quantile residuals, which draw a censored time from beyond its limit.
        """
        require_choice("type", type, (*_ORDINARY, "martingale", "schoenfeld", "score"))
        if type == "martingale":
            return self._fitted.per_row(partial(Responses.of(self._fitted).residuals, type), type)
        if type in _ORDINARY:
            return super().residuals(type, seed=seed)
        return score_residuals(self._fitted, type)

    @refusing_unknown()
    def check(
        self, type: str = "quantile", *, plot: bool = True, ax: Any = None, seed: Any = 0
    ) -> Check:
        """Check as `GAM.check` does. Under censoring only quantile residuals are normal."""
        require_choice("type", type, _ORDINARY)
        return super().check(type, plot=plot, ax=ax, seed=seed)

    @refusing_unknown(SIMULATING)
    def simulate(
        self, n: int = 1, newdata: Any = None, kind: str = "response", seed: Any = None, **more: Any
    ) -> pd.DataFrame:
        """Draw as `GAM.simulate` does. Only ``kind="coef"`` has a meaning."""
        if kind in ("response", "fitted"):
            raise GAMError(f"kind={kind!r} cannot be drawn; kind='coef' can. {NO_DISTRIBUTION}")
        return super().simulate(n, newdata, kind, seed, **more)

    def plot_prediction(self, x: str, y: str | None = None, **options: Any) -> Figure:
        """Draw the log hazard ratio, as `GAM.plot_prediction` does with ``type="link"``."""
        return super().plot_prediction(x, y, **{"type": "link", **options})
