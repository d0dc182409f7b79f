"""The sinh-arcsinh family (Jones and Pewsey 2009)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, log, pi, sqrt

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, apply, derivatives_of
from gamformula.errors import require_number
from gamformula.families.distributions import Distribution
from gamformula.families.links import Link
from gamformula.families.multi.base import LinkedFamily, mean_and_sd
from gamformula.families.multi.links import LogEB
from gamformula.families.special import LOG_2PI


@dataclass(frozen=True, init=False, repr=False)
class SinhArcsinh(LinkedFamily):
    """Responses whose location, scale, skewness and tails all vary; mgcv's ``shash()``.

    With z = (y - location) / (scale delta), sinh(delta asinh(z) - skewness) is standard normal.
    The fourth predictor is log(delta): below zero the tails are heavier than the normal's.

    Parameters
    ----------
    link : four str, default ("identity", "logeb", "identity", "identity")
        There is no other choice. The second predictor is log(scale - b).
    b : float, default 0.01
        The smallest scale, in the units of the response.
    phi_pen : float, default 0.001
        Each row's log-likelihood is lowered by phi_pen log(delta)^2, which keeps delta finite.
    """

    b: float
    phi_pen: float

    name = "shash"
    no_maximum = (
        "The scale is collapsing on tied responses or sits at its floor b, or the data do not "
        "determine the skewness and tails. Give these fewer terms, or rescale the response."
    )
    predictor_names = ("location", "scale", "skewness", "kurtosis")
    response_names = ("location", "log scale", "skewness", "log delta")
    link_choices = (("identity",), ("logeb",), ("identity",), ("identity",))

    def __init__(
        self, link: Sequence[str] | None = None, b: float = 0.01, phi_pen: float = 0.001
    ) -> None:
        super().__init__(link)
        self._set(
            b=0.0 if b == 0 else require_number("b", b, 0),
            phi_pen=0.0 if phi_pen == 0 else require_number("phi_pen", phi_pen, 0),
        )

    @property
    def _own_links(self) -> dict[str, Link]:
        return {"logeb": LogEB(self.b)}

    def log_density(self, y: Array, *parameters: Value) -> Value:
        return _log_density(y, *parameters)

    def _log_likelihood(self, y: Array, *parameters: Value) -> Value:
        return _log_density(y, *parameters) - self.phi_pen * parameters[3] ** 2

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        mean, sd = mean_and_sd(y, weights)
        return mean, log(sd), 0.0, 0.0

    def _distribution(self, *parameters: Array) -> Distribution:
        return SinhNormal(*parameters)


def _log_density(y: Array, location: Value, log_scale: Value, skew: Value, phi: Value) -> Value:
    u = np.arcsinh((y - location) * np.exp(-log_scale - phi))
    angle = np.exp(phi) * u - skew
    # Each function of one variable is differentiated alone, and composed once.
    kernel = apply(partial(derivatives_of, _kernel), angle)
    return kernel - apply(partial(derivatives_of, _log_cosh), u) - log_scale - LOG_2PI / 2


def _log_cosh(x: Value) -> Value:
    return np.logaddexp(x, -x) - log(2)


def _kernel(angle: Value) -> Value:
    return _log_cosh(angle) - np.sinh(angle) ** 2 / 2


@dataclass(frozen=True, eq=False)
class SinhNormal(Distribution):
    """The sinh-arcsinh transform of a normal variable; `phi` is log(delta)."""

    location: Array
    log_scale: Array
    skew: Array
    phi: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.location.shape

    @property
    def _width(self) -> Array:
        return np.exp(self.log_scale + self.phi)

    def mean(self) -> Array:
        power = np.exp(-self.phi)
        return self.location + self._width * np.sinh(power * self.skew) * _mean_cosh(power)

    def var(self) -> Array:
        power = np.exp(-self.phi)
        square = (np.cosh(2 * power * self.skew) * _mean_cosh(2 * power) - 1) / 2
        return self._width**2 * square - (self.mean() - self.location) ** 2

    def _cdf(self, y: Array) -> Array:
        u = np.arcsinh((y - self.location) / self._width)
        return special.ndtr(np.sinh(np.exp(self.phi) * u - self.skew))

    def _ppf(self, q: Array) -> Array:
        u = (np.arcsinh(special.ndtri(q)) + self.skew) * np.exp(-self.phi)
        return self.location + self._width * np.sinh(u)

    def _logpdf(self, y: Array) -> Array:
        finite = _log_density(y, self.location, self.log_scale, self.skew, self.phi)
        return np.where(np.isinf(y), -inf, finite)


def _mean_cosh(power: Array) -> Array:
    """Return the mean of cosh(power asinh(Z)) for a standard normal Z."""
    return (special.kve((power + 1) / 2, 0.25) + special.kve((power - 1) / 2, 0.25)) / sqrt(8 * pi)
