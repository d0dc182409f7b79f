"""The Tweedie location-scale family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.families.distributions import Distribution
from gamformula.families.extended.tweedie import power_limits
from gamformula.families.extended.tweedie_distribution import (
    CompoundPoisson,
    half_deviance,
    log_density,
)
from gamformula.families.multi.base import LinkedFamily, mean_and_sd
from gamformula.families.multi.links import ScaledLogit


@dataclass(frozen=True, init=False, repr=False)
class TweedieLS(LinkedFamily):
    """Positive responses and zeros, with variance scale mean^p; mgcv's ``twlss()``.

    The predictors are the log mean, the logit of p's place between its limits, and the log scale.

    Parameters
    ----------
    link : (str, str, str), default ("log", "identity", "identity")
        There is no other choice.
    limits : (float, float), default (1.01, 1.99)
        The range of p.
    """

    limits: tuple[float, float]

    name = "twlss"
    no_maximum = (
        "The mean is going to zero where all responses are zero, or the power has reached one of "
        "its limits. Use fewer terms, or gammals() if there are no zeros."
    )
    predictor_names = ("mean", "power", "scale")
    response_names = ("mean", "logit power", "log scale")
    link_choices = (("log",), ("identity",), ("identity",))

    def __init__(
        self, link: Sequence[str] | None = None, limits: tuple[float, float] = (1.01, 1.99)
    ) -> None:
        super().__init__(link)
        self._set(limits=power_limits(limits))

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y >= 0, y, label, "values of 0 or more")
        return y

    def _natural(self, mean: Value, logit: Value, log_scale: Value) -> tuple[Value, Value, Value]:
        return mean, ScaledLogit(*self.limits).inverse(logit), log_scale

    def log_density(self, y: Array, *parameters: Value) -> Value:
        return log_density(y, *self._natural(*parameters))

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        return 2 * half_deviance(y, *self._natural(*parameters))

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        mean, sd = mean_and_sd(y, weights)
        return mean, 0.0, 2 * log(sd) - sum(self.limits) / 2 * log(mean or 1.0)

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        return mean[0], *parameters[1:]

    def _distribution(self, *parameters: Array) -> Distribution:
        return CompoundPoisson(*self._natural(*parameters))
