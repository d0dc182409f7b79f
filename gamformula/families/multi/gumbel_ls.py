"""The Gumbel location-scale family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np
import scipy

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.multi.base import FlooredScaleFamily, mean_and_sd


@dataclass(frozen=True, init=False, repr=False)
class GumbelLS(FlooredScaleFamily):
    """Maxima with a Gumbel distribution, whose location and scale vary; mgcv's ``gumbls()``.

    Parameters
    ----------
    link : (str, str), default ("identity", "log")
        The log scale is b + log(1 + exp(eta)) under "log", and eta itself under "identity".
    b : float, default -7
        The smallest log scale.
    """

    name = "gumbls"
    no_maximum = (
        "The scale is collapsing, or sits at its floor b, where responses are tied, "
        "fitted exactly or in tiny units. Give it fewer terms, rescale the response or lower b."
    )
    predictor_names = ("location", "scale")
    response_names = ("location", "log scale")

    def log_density(self, y: Array, *parameters: Value) -> Value:
        location, log_scale = parameters
        z = (y - location) * np.exp(-log_scale)
        return -log_scale - z - np.exp(-z)

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        return -2 * (self.log_density(y, *parameters) + parameters[1] + 1)

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        return typical_gumbel(y, weights)

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        found = super().residuals(kind, y, eta, weights)
        return np.copysign(found, y - eta[0]) if kind == "deviance" else found

    def _distribution(self, *parameters: Array) -> Distribution:
        location, log_scale = parameters
        return FromSciPy(scipy.stats.gumbel_r(location, np.exp(log_scale)))


def typical_gumbel(y: Array, weights: Array) -> tuple[float, float]:
    """Return a location and log scale from the moments, wide enough for the thin lower tail."""
    mean, sd = mean_and_sd(y, weights)
    scale = max(sd * sqrt(6) / pi, (mean - float(y.min())) / 6)
    return mean - np.euler_gamma * scale, log(scale)
