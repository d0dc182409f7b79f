"""Cox's proportional hazards model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, NoReturn

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import GAMError
from gamformula.families.base import BaseFamily
from gamformula.families.links import Identity, Link
from gamformula.families.survival.baseline import Baseline
from gamformula.families.survival.risk_sets import FollowUp, deviances
from gamformula.frame import Factor

NO_DISTRIBUTION = (
    "A Cox model has no distribution of times: it says nothing of the hazard after the last "
    "event, nor of censoring. Use survival() for the probability of passing a time."
)


@dataclass(frozen=True, init=False, repr=False)
class CoxPH(BaseFamily):
    """Cox's proportional hazards model: mgcv's ``cox.ph``.

    The hazard is an unknown function of time, times the exponential of the linear predictor. The
    fit maximizes the penalized partial likelihood, with Breslow's treatment of tied times. The
    response is ``Surv(time, status)`` or ``Surv(start, stop, status)``; or, as in mgcv, the time
    alone, with the status as `weights`.

    Parameters
    ----------
    link : "identity"
        The only link: the linear predictor is the log hazard ratio.
    """

    baseline: Baseline | None = field(compare=False)  # once fitted
    runaways: tuple[str, ...] = field(compare=False)  # the terms whose effects are infinite

    known_scale = 1.0
    is_discrete: ClassVar[bool] = True
    has_precision_weights: ClassVar[bool] = False
    link: ClassVar[Link] = Identity()
    is_extended: ClassVar[bool] = True
    is_linear: ClassVar[bool] = False
    is_canonical: ClassVar[bool] = True
    extra_df: ClassVar[int] = 0
    parameters: ClassVar[Array] = np.empty(0)
    parameter_bounds: ClassVar[Array] = np.empty((0, 2))

    def __init__(self, link: Link | str | None = None) -> None:
        if not (link is None or isinstance(link, Identity) or link == "identity"):
            raise GAMError(f"The cox.ph family has only the identity link, not {link!r}.")
        self._set(baseline=None, runaways=())

    def __repr__(self) -> str:
        return "CoxPH()"

    @property
    def name(self) -> str:
        return "Cox PH"

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> CoxPH:
        return CoxPH()

    def fitted(self, baseline: Baseline, runaways: tuple[str, ...]) -> CoxPH:
        """Return the family with what a fit has found."""
        family = CoxPH()
        family._set(baseline=baseline, runaways=runaways)
        return family

    def prepare(self, response: Array, weights: Array, label: str) -> tuple[Array, Array, None]:
        """The response has been checked, and has the columns of `FollowUp`."""
        return response, weights, None

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> NoReturn:
        raise GAMError(NO_DISTRIBUTION)

    # Given its baseline hazard, a fitted model is one of independent rows.

    def cumulative_hazard(self, y: Array, eta: Array) -> Array:
        """Return the number of events that each row expects over its span."""
        assert self.baseline
        return np.exp(eta + self.baseline.log_hazard(*self.baseline.steps(FollowUp(*y.T))))

    def observed(self, y: Array) -> Array:
        """Return the number of events that each row had."""
        return FollowUp(*y.T).status

    def working_weights(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the weights that go with the working residuals."""
        return [weights * self.cumulative_hazard(y, eta)]

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """Return deviance, martingale or working residuals."""
        status, expected = self.observed(y), self.cumulative_hazard(y, eta)
        martingale = status - expected
        if kind == "deviance":
            squares = weights * np.where(weights > 0, deviances(status, expected), 0.0)
            return np.sign(martingale) * np.sqrt(squares)
        return martingale if kind == "martingale" else martingale / (expected + (expected == 0))

    def probability_range(
        self, y: Array, eta: Array, weights: Array, scale: float = 1.0
    ) -> tuple[Array, Array]:
        """An event lies within its step of the curve, and a censored time anywhere beyond."""
        spans = FollowUp(*y.T)
        before = np.column_stack(spans._replace(stop=np.nextafter(spans.stop, -np.inf)))
        below, through = (-np.expm1(-self.cumulative_hazard(each, eta)) for each in (before, y))
        return np.where(spans.status > 0, below, through), np.where(spans.status > 0, through, 1.0)
