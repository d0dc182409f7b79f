"""The scaled t family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import log, log1p, sqrt

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_number
from gamformula.families.base import Family, Saturated
from gamformula.families.calculus import weigh
from gamformula.families.extended.parameters import ParameterFamily
from gamformula.families.links import Link
from gamformula.families.special import LOG_2PI, stirling_error
from gamformula.families.variances import ConstantVariance

_STARTING_EXCESS_DF = 4.0


@dataclass(frozen=True, init=False, repr=False)
class ScaledT(ParameterFamily):
    """Heavy-tailed responses: (y - mu) / sigma has Student's t distribution; mgcv's ``scat()``.

    Prior weights multiply the log-likelihood.

    Parameters
    ----------
    nu, sigma : float, optional
        The degrees of freedom, above 2, and the scale. Give both or neither; by default they
        are estimated.
    link : str, default "identity"
    min_df : float, default 3
        The lower limit of an estimated nu.
    estimated : bool, optional
        If true, estimate nu and sigma, starting from the given values.
    """

    nu: float | None
    sigma: float | None
    min_df: float
    estimated: bool

    default_link = "identity"
    known_scale = 1.0
    variance_function = ConstantVariance()
    is_canonical = False
    is_extended = True
    _bounds = ((-15.0, 15.0), (-150.0, 150.0))

    def __init__(
        self,
        nu: float | None = None,
        sigma: float | None = None,
        link: Link | str | None = None,
        *,
        min_df: float = 3.0,
        estimated: bool = False,
    ) -> None:
        super().__init__(link)
        min_df = 2.0 if min_df == 2 else require_number("min_df", min_df, 2)
        estimated = bool(estimated) or nu is None
        if (nu is None) != (sigma is None):
            raise GAMError(
                f"The scaled t family got nu={nu!r} and sigma={sigma!r}. Give both or neither."
            )
        if nu is not None:
            nu = require_number("nu", nu, min_df if estimated else 2)
            sigma = require_number("sigma", sigma, 0)
        self._set(nu=nu, sigma=sigma, min_df=min_df, estimated=estimated)

    @property
    def name(self) -> str:
        if self.nu is None:
            return "scaled t"
        nu = "Inf" if self.nu > 999 else f"{round(self.nu, 3):g}"
        return f"Scaled t({nu},{round(self._sigma, 3):.15g})"

    @property
    def _nu(self) -> float:
        return self.nu or self.min_df + _STARTING_EXCESS_DF

    @property
    def _sigma(self) -> float:
        return self.sigma or 1.0

    @property
    def _variance(self) -> float:
        return self._sigma**2 * self._nu / (self._nu - 2)

    def _kernel(self, y: Array, eta: Array, order: int) -> tuple[Array, list[Array]]:
        """Return mu - y, and log(1 + z^2) / 2 with its derivatives by mu.

        Here z = (mu - y) / (sigma sqrt(nu)); the loss is nu + 1 times this kernel.
        """
        unit = 1 / (self._sigma * sqrt(self._nu))
        error = self.link.derivatives(eta, 0)[0] - y
        z = np.clip(error * unit, -1e150, 1e150)
        q = 1 / (1 + z * z)
        rate = unit * q
        terms = [0.5 * np.log1p(z * z), z * rate, unit * rate * (2 * q - 1)]
        if order > 2:
            terms.append(2 * unit * rate * terms[1] * (1 - 4 * q))
            terms.append(-6 * (unit * rate) ** 2 * (1 - 8 * q * (1 - q)))
        return error, terms[: order + 1]

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        with np.errstate(all="ignore"):
            kernel = self.link.chain(self._kernel(y, eta, order)[1], eta)
            return weigh(weights * (self._nu + 1), kernel)

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        information = (self._nu + 1) / (self._nu + 3) / self._sigma**2
        return super().fisher(eta, weights * information, order)

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        return super().pearson(y, eta, weights / self._variance, order)

    def variance(self, mu: Array, order: int = 0) -> list[Array]:
        return [term * self._variance for term in super().variance(mu, order)]

    @property
    def _unconstrained(self) -> Array:
        """log(nu - min_df) and log(sigma)."""
        return np.log([self._nu - self.min_df, self._sigma])

    def _with_unconstrained(self, values: Array) -> Family:
        excess, sigma = np.exp(values)
        return replace(self, nu=self.min_df + excess, sigma=sigma)

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.nu is not None or not weights.any():
            return self
        error = (y - self._pilot_mean(y, eta, weights))[weights > 0]
        distance = np.abs(error - np.median(error))
        spread = np.median(distance) or distance.mean() or np.abs(y).mean() or 1.0
        return replace(self, nu=self._nu, sigma=1.5 * spread)

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        if not self.estimated:
            return super().loss_by_parameters(y, eta, weights)
        error, g = self._kernel(y, eta, 4)
        # The kernel's first two derivatives by the log of its width, sigma sqrt(nu).
        once = [-k * g[k] - error * g[k + 1] for k in range(4)]
        twice = [-k * once[k] - error * once[k + 1] for k in range(3)]
        f, f1, f2 = (weights * np.array(self.link.chain(t, eta)) for t in (g[:4], once, twice))
        factor, excess = self._nu + 1, self._nu - self.min_df
        widening = excess / (2 * self._nu)  # of the log width, by log(nu - min_df)
        first = np.stack([excess * f + factor * widening * f1, factor * f1], axis=1)
        second = np.empty((3, 2, 2, len(y)))
        second[:, 0, 0] = excess * f[:3] + widening * (
            (2 * excess + factor * self.min_df / self._nu) * f1[:3] + factor * widening * f2
        )
        second[:, 0, 1] = second[:, 1, 0] = excess * f1[:3] + factor * widening * f2
        second[:, 1, 1] = factor * f2
        return first, second

    def _peak(self) -> tuple[float, float, float]:
        """Return the log density at the mean, and its first two derivatives by log(nu)."""
        nu = self._nu
        s0, s1, s2 = stirling_error(np.array([nu, nu + 1]) / 2, 2)
        share, leading = nu / (nu + 1), nu / 2 * log1p(1 / nu)
        value = leading - 0.5 + s0[1] - s0[0] - LOG_2PI / 2 - log(self._sigma)
        slope = leading + share * (s1[1] - 0.5) - s1[0]
        curvature = leading + share * ((s1[1] - 0.5) / (nu + 1) + share * s2[1] - 0.5) - s2[0]
        return value, slope, curvature

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        total = float(weights.sum())
        value, slope, curvature = (total * term for term in self._peak())
        if not self.estimated:
            return float(value), np.zeros(1), np.zeros((1, 1))
        share = 1 - self.min_df / self._nu  # d log(nu) / d log(nu - min_df)
        curvature = share * (share * curvature + (1 - share) * slope)
        return float(value), np.array([share * slope, -total, 0.0]), np.diag([curvature, 0.0, 0.0])

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        return weights * self._peak()[0] - self.loss(y, eta, weights, 0)[0]

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return special.stdtr(self._nu, (y - mu) / self._sigma)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        standard = np.select([p == 0, p == 1], [-np.inf, np.inf], special.stdtrit(self._nu, p))
        return mu + self._sigma * standard

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return mu + self._sigma * rng.standard_t(self._nu, mu.shape)
