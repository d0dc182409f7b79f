"""The Gaussian location-scale family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.errors import require_number
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.links import Link
from gamformula.families.multi.base import LinkedFamily, mean_and_sd
from gamformula.families.multi.links import LogB
from gamformula.families.special import LOG_2PI


@dataclass(frozen=True, init=False, repr=False)
class GaussianLS(LinkedFamily):
    """Normal responses whose mean and standard deviation both vary; mgcv's ``gaulss()``.

    Parameters
    ----------
    link : (str, str), default ("identity", "logb")
        The mean also takes "log", "inverse" and "sqrt". The second predictor is log(sd - b).
    b : float, default 0.01
        The smallest standard deviation, in the units of the response.
    """

    b: float

    name = "gaulss"
    no_maximum = (
        "The standard deviation is collapsing, or sits at its floor b, where responses are tied, "
        "fitted exactly or in tiny units. Give it fewer terms, rescale the response or lower b."
    )
    predictor_names = ("mean", "sd")
    response_names = ("mean", "1/sd")
    link_choices = (("identity", "log", "inverse", "sqrt"), ("logb",))

    def __init__(self, link: Sequence[str] | None = None, b: float = 0.01) -> None:
        super().__init__(link)
        self._set(b=0.0 if b == 0 else require_number("b", b, 0))

    @property
    def _own_links(self) -> dict[str, Link]:
        return {"logb": LogB(self.b)}

    def log_density(self, y: Array, *parameters: Value) -> Value:
        mean, inverse_sd = parameters
        return np.log(inverse_sd) - LOG_2PI / 2 - (y - mean) ** 2 * (inverse_sd**2 / 2)

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        mean, sd = mean_and_sd(y, weights)
        return mean, 1 / sd

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        mean, inverse_sd = parameters
        return ((y - mean) * inverse_sd) ** 2

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        return mean[0], parameters[1]

    def _distribution(self, *parameters: Array) -> Distribution:
        mean, inverse_sd = parameters
        return FromSciPy(scipy.stats.norm(mean, 1 / inverse_sd))
