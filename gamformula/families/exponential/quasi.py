"""Quasi-likelihood families: a link and a variance function, without a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_choice
from gamformula.families.base import Family, Saturated
from gamformula.families.continuous import normal_saturated
from gamformula.families.exponential.binomial import PROPORTIONS, to_proportions, two_classes
from gamformula.families.links import Link
from gamformula.families.variances import (
    BinomialVariance,
    ConstantVariance,
    PowerVariance,
    Variance,
)
from gamformula.frame import Factor

VARIANCES: dict[str, Variance] = {
    "constant": ConstantVariance(),
    "mu(1-mu)": BinomialVariance(),
    "mu": PowerVariance(1.0),
    "mu^2": PowerVariance(2.0),
    "mu^3": PowerVariance(3.0),
}


class QuasiFamily(Family):
    """A family that has no distribution. REML and ML use the extended quasi-likelihood."""

    has_distribution = False

    def prepare(
        self, response: Array, weights: Array, label: str
    ) -> tuple[Array, Array, Array | None]:
        if response.ndim == 2 and isinstance(self.variance_function, BinomialVariance):
            return to_proportions(response, weights, label)
        return super().prepare(response, weights, label)

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        variance = self.variance_function
        if isinstance(variance, BinomialVariance):
            self._require((y >= 0) & (y <= 1), y, label, PROPORTIONS)
        elif isinstance(variance, PowerVariance) and variance.p <= 2:
            self._require(y >= 0, y, label, "values of 0 or more")
        elif isinstance(variance, PowerVariance):
            need = "positive values under this variance, or its deviance is infinite; try tw()"
            self._require(y > 0, y, label, need)
        return y

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        return normal_saturated(weights, log_scale)

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        return np.full(len(y), np.nan)

    def _refuse(self) -> NoReturn:
        raise GAMError(
            f"The {self.name} family gives only a mean and a variance, so there is no distribution "
            "for simulation, prediction intervals or quantile residuals. Use a family with a "
            "likelihood, such as nb(), tw() or betar()."
        )

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> NoReturn:
        self._refuse()

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        self._refuse()

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        self._refuse()

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        self._refuse()


@dataclass(frozen=True, init=False, repr=False)
class Quasi(QuasiFamily):
    """Any link with any of R's variance functions.

    Parameters
    ----------
    link : str, default "identity"
    variance : {"constant", "mu(1-mu)", "mu", "mu^2", "mu^3"}, default "constant"
    """

    variance_name: str

    default_link = "identity"
    name = "quasi"

    def __init__(
        self,
        link: Link | str | None = None,
        variance: str = "constant",
        *,
        variance_name: str | None = None,  # the field's name, for dataclasses.replace
    ) -> None:
        super().__init__(link)
        chosen = variance_name or variance
        chosen = "".join(chosen.split()) if isinstance(chosen, str) else chosen
        require_choice("variance", chosen, VARIANCES)
        self._set(variance_name=chosen)

    def __repr__(self) -> str:
        return f"Quasi(link={self.link.name!r}, variance={self.variance_name!r})"

    @property
    def variance_function(self) -> Variance:
        return VARIANCES[self.variance_name]


@dataclass(frozen=True, init=False, repr=False)
class QuasiPoisson(QuasiFamily):
    """Over- or underdispersed counts, with variance scale mu / weight.

    Parameters
    ----------
    link : str, default "log"
    """

    default_link = "log"
    name = "quasipoisson"
    variance_function = VARIANCES["mu"]


@dataclass(frozen=True, init=False, repr=False)
class QuasiBinomial(QuasiFamily):
    """Over- or underdispersed proportions, with variance scale mu (1 - mu) / weight.

    Parameters
    ----------
    link : str, default "logit"
    """

    default_link = "logit"
    name = "quasibinomial"
    variance_function = VARIANCES["mu(1-mu)"]

    def codes(self, response: Factor, label: str) -> Array:
        return two_classes(response, label)
