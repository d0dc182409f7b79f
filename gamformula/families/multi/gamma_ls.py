"""The gamma location-scale family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np
import scipy

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.multi.base import FlooredScaleFamily, mean_and_sd
from gamformula.families.special import LOG_2PI, stirling_error_at_log


@dataclass(frozen=True, init=False, repr=False)
class GammaLS(FlooredScaleFamily):
    """Positive responses with variance scale mean^2, where both vary; mgcv's ``gammals()``.

    Parameters
    ----------
    link : (str, str), default ("identity", "log")
        The first predictor is the log mean. The log scale is b + log(1 + exp(eta)) under "log",
        and the second predictor itself under "identity".
    b : float, default -7
        The smallest log scale.
    """

    name = "gammals"
    no_maximum = (
        "The scale is collapsing, or sits at its floor b, where responses are tied or "
        "fitted exactly. Give it fewer terms, or lower b."
    )
    predictor_names = ("mean", "scale")
    response_names = ("mean", "log scale")

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require(y > 0, y, label, "positive values; twlss() also allows zeros")
        return y

    def log_density(self, y: Array, *parameters: Value) -> Value:
        log_mean, log_scale = parameters
        peak = -(log_scale + LOG_2PI) / 2 - stirling_error_at_log(-log_scale) - np.log(y)
        return peak - self._unit_deviance(y, log_mean, log_scale) / 2

    def _unit_deviance(self, y: Array, *parameters: Value) -> Value:
        log_mean, log_scale = parameters
        log_ratio = np.log(y) - log_mean
        return 2 * (np.expm1(log_ratio) - log_ratio) * np.exp(-log_scale)

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        mean, sd = mean_and_sd(y, weights)
        return log(mean), 2 * log(sd / mean)

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        return np.log(mean[0]), parameters[1]

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        log_mean, log_scale = self.parameters_at(eta)
        return [np.exp(log_mean), log_scale]

    def _distribution(self, *parameters: Array) -> Distribution:
        log_mean, log_scale = parameters
        return FromSciPy(scipy.stats.gamma(np.exp(-log_scale), scale=np.exp(log_mean + log_scale)))
