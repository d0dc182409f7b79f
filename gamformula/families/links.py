"""Link functions, with derivatives of the mean, its logarithm and its complement's logarithm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf, pi, sqrt
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError, shown, suggest
from gamformula.families.calculus import (
    MAX_EXPONENT,
    bounded_exp,
    compose,
    log_derivatives,
    power_derivatives,
    reflect,
)

_LARGEST_EXPONENT = 1e30


@dataclass(frozen=True)
class Link(ABC):
    """The function g that relates the mean to the linear predictor: g(mu) = eta."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1.0)

    @property
    def name(self) -> str:
        """R's name for the link."""
        return type(self).__name__.lower()

    @property
    def increasing(self) -> bool:
        """Whether the mean rises with the linear predictor."""
        return True

    @abstractmethod
    def link(self, mu: Array) -> Array:
        """Return the linear predictor of a mean."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """Return the mean of a linear predictor."""

    @abstractmethod
    def derivatives(self, eta: Array, order: int) -> list[Array]:
        """Return [mu, dmu/deta, ...], up to order 4."""

    def is_valid(self, eta: Array) -> bool:
        """Tell whether every linear predictor is the link of some mean."""
        return bool(np.isfinite(eta).all())

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        """Return log(mu) and its derivatives by eta."""
        mean = self.derivatives(eta, order)
        return compose(log_derivatives(mean[0], order), mean)

    def log_complement(self, eta: Array, order: int) -> list[Array]:
        """Return log(1 - mu) and its derivatives by eta."""
        mean = self.derivatives(eta, order)
        return compose(reflect(log_derivatives(1 - mean[0], order)), mean)

    def chain(self, by_mean: list[Array], eta: Array) -> list[Array]:
        """Turn derivatives by mu into derivatives by eta."""
        return compose(by_mean, self.derivatives(eta, len(by_mean) - 1))

    def chain_log(self, by_log_mean: list[Array], eta: Array) -> list[Array]:
        """Turn derivatives by log(mu) into derivatives by eta."""
        return compose(by_log_mean, self.log_inverse(eta, len(by_log_mean) - 1))


@dataclass(frozen=True)
class Identity(Link):
    """eta = mu."""

    mean_range = (-inf, inf)

    def link(self, mu: Array) -> Array:
        return np.array(mu, dtype=float)

    def inverse(self, eta: Array) -> Array:
        return np.array(eta, dtype=float)

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        return power_derivatives(eta, 1.0, order)

    def chain(self, by_mean: list[Array], eta: Array) -> list[Array]:
        return by_mean


@dataclass(frozen=True)
class Log(Link):
    """eta = log(mu)."""

    mean_range = (0.0, inf)

    def link(self, mu: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(mu)

    def inverse(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        mu = bounded_exp(eta)
        return [mu, *(mu.copy() for _ in range(order))]

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        return [eta, *(np.full_like(eta, k == 0) for k in range(order))]

    def log_complement(self, eta: Array, order: int) -> list[Array]:
        outer = reflect(log_derivatives(-np.expm1(eta), order))
        return compose(outer, self.derivatives(eta, order))

    def chain_log(self, by_log_mean: list[Array], eta: Array) -> list[Array]:
        return by_log_mean


def _as_exponent(value: object) -> float:
    number: Any = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(number, Real)
    if not (is_number and abs(number) < _LARGEST_EXPONENT):
        raise GAMError(f"A power link needs a finite number, as in power(1/3), not {shown(value)}.")
    return float(number)


@dataclass(frozen=True)
class Power(Link):
    """eta = mu ** exponent, for a positive mean."""

    exponent: float
    mean_range = (0.0, inf)

    def __post_init__(self) -> None:
        if not abs(_as_exponent(self.exponent)) >= 1 / _LARGEST_EXPONENT:
            raise GAMError(f"Power({self.exponent:g}) has no inverse. For 0, use the log link.")

    @property
    def name(self) -> str:
        named = {0.5: "sqrt", -1.0: "inverse", -2.0: "1/mu^2"}
        return named.get(self.exponent, f"mu^{round(self.exponent, 3):g}")

    @property
    def increasing(self) -> bool:
        return self.exponent > 0

    def link(self, mu: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(mu, dtype=float) ** self.exponent

    def inverse(self, eta: Array) -> Array:
        return self.derivatives(np.asarray(eta, dtype=float), 0)[0]

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        with np.errstate(all="ignore"):
            return power_derivatives(eta, 1 / self.exponent, order)

    def is_valid(self, eta: Array) -> bool:
        return super().is_valid(eta) and bool((eta > 0).all())

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        return [term / self.exponent for term in log_derivatives(eta, order)]


@dataclass(frozen=True)
class Inverse(Power):
    """eta = 1 / mu, where the mean may also be negative."""

    exponent: float = -1.0
    mean_range = (-inf, inf)

    def is_valid(self, eta: Array) -> bool:
        return super().is_valid(np.abs(eta))


@dataclass(frozen=True)
class SymmetricLink(Link):
    """The quantile function of a distribution that is symmetric about zero."""

    def log_complement(self, eta: Array, order: int) -> list[Array]:
        return reflect(self.log_inverse(-eta, order))


@dataclass(frozen=True)
class Logit(SymmetricLink):
    """eta = log(mu / (1 - mu))."""

    def link(self, mu: Array) -> Array:
        return special.logit(mu)

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        mu = self.inverse(eta)
        if not order:
            return [mu]
        complement = self.inverse(-eta)
        slope = mu * complement
        result = [mu, slope, slope * (complement - mu)]
        if order > 2:
            result += [slope * (1 - 6 * slope), result[2] * (1 - 12 * slope)]
        return result[: order + 1]

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        slopes = reflect(self.derivatives(-eta, order - 1)) if order else []
        return [np.minimum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta))), *slopes]


@dataclass(frozen=True)
class Probit(SymmetricLink):
    """eta is the standard normal quantile of mu."""

    def link(self, mu: Array) -> Array:
        return special.ndtri(mu)

    def inverse(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        density = np.exp(-0.5 * eta * eta) / sqrt(2 * pi)
        slopes = _from_growth_rate(density, [-eta, -1.0, 0.0], order, feedback=0.0)
        return [self.inverse(eta), *slopes]

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        hazard = sqrt(2 / pi) / special.erfcx(-eta / sqrt(2))
        slopes = _from_growth_rate(hazard, [-eta - hazard, -1.0, 0.0], order, feedback=1.0)
        return [special.log_ndtr(eta), *slopes]


@dataclass(frozen=True)
class Cauchit(SymmetricLink):
    """eta is the standard Cauchy quantile of mu."""

    def link(self, mu: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.sign(mu - 0.5) / np.tan(pi * np.minimum(mu, 1 - mu))

    def inverse(self, eta: Array) -> Array:
        return np.arctan2(1.0, -eta) / pi

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        q = 1 / (1 + eta * eta)
        slopes = [q, -2 * eta * q * q, (6 - 8 * q) * q * q, 24 * eta * (2 * q - 1) * q * q * q]
        return [self.inverse(eta), *(slope / pi for slope in slopes[:order])]


@dataclass(frozen=True)
class Cloglog(Link):
    """eta = log(-log(1 - mu))."""

    def link(self, mu: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(-np.log1p(-mu))

    def inverse(self, eta: Array) -> Array:
        return -np.expm1(-bounded_exp(eta))

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        t = bounded_exp(eta)
        slopes = _from_growth_rate(t * np.exp(-t), [1 - t, -t, -t], order, feedback=0.0)
        return [self.inverse(eta), *slopes]

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        t = np.exp(np.clip(eta, -MAX_EXPONENT, MAX_EXPONENT))
        mu, complement = -np.expm1(-t), np.exp(-t)
        slope = t * complement / mu
        # 1 - t - slope cancels for a small t, where its series is exact to rounding.
        small = np.minimum(t, 0.01)
        series = -small * (0.5 + small * (1 / 12 - small * small / 720))
        rate = np.where(t < 0.01, series, 1 - t - slope)
        value = np.where(t > 1, special.log1p(-complement), eta + np.log(mu / t))
        return [value, *_from_growth_rate(slope, [rate, -t, -t], order, feedback=1.0)]

    def log_complement(self, eta: Array, order: int) -> list[Array]:
        t = bounded_exp(eta)
        return [-t for _ in range(order + 1)]


def _from_growth_rate(
    h: Array, rate: list[Array | float], count: int, feedback: float
) -> list[Array]:
    """Return the first `count` of h, h', h'', h''', where h' = h g.

    `rate` holds g, and then g' and g'' without their terms -feedback h' and -feedback h''.
    """
    result = [h]
    if count > 1:
        result.append(h * rate[0])
    if count > 2:
        rate_slope = rate[1] - feedback * result[1]
        result.append(result[1] * rate[0] + h * rate_slope)
    if count > 3:
        rate_curvature = rate[2] - feedback * result[2]
        result.append(result[2] * rate[0] + 2 * result[1] * rate_slope + h * rate_curvature)
    return result[:count]


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        *(Identity(), Log(), Inverse(), Power(0.5), Power(-2.0)),
        *(Logit(), Probit(), Cloglog(), Cauchit()),
    )
}


@refusing_unknown()
def power(exponent: float = 1.0) -> Link:
    """Return R's power link, eta = mu ** exponent; the exponent 0 stands for the log link."""
    exponent = _as_exponent(exponent)
    if not 0 <= exponent < inf:
        raise GAMError(
            f"The link power({exponent:g}) needs an exponent of 0 or more. "
            "The links with a negative power are 'inverse' and '1/mu^2'."
        )
    return {0.0: Log(), 1.0: Identity()}.get(exponent) or Power(exponent)


def resolve_link(link: Link | str) -> Link:
    """Return the link of R's name, such as "log", "1/mu^2" or "power(1/3)"."""
    if isinstance(link, Link):
        return link
    name = "".join(link.split()) if isinstance(link, str) else ""
    if name in LINKS:
        return LINKS[name]
    if name.startswith("power(") and name.endswith(")"):
        numerator, _, denominator = name[6:-1].removeprefix("lambda=").partition("/")
        try:
            exponent = float(numerator or 1) / float(denominator or 1)
        except (ValueError, ZeroDivisionError):
            raise GAMError(f"The link {link!r} needs a number, as in power(1/3).") from None
        return power(exponent)
    raise GAMError(
        f"Unknown link {link!r}. The links are {', '.join(LINKS)} and power(lambda)."
        + suggest(link, LINKS)
    )
