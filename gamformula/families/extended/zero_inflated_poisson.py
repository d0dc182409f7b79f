"""The zero-inflated Poisson family (Wood, Pya and Säfken 2016)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, inf, log

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import (
    Value,
    derivatives_of,
    partials,
    variables,
)
from gamformula.errors import DataError, GAMError, require_number
from gamformula.families import hurdle
from gamformula.families.base import Family
from gamformula.families.calculus import bounded_exp
from gamformula.families.distributions import Distribution
from gamformula.families.extended.density import DensityFamily, require_identity
from gamformula.families.links import Link
from gamformula.families.variances import PowerVariance
from gamformula.frame import Factor


@dataclass(frozen=True)
class ZeroInflatedLink(Link):
    """Between the mean count and the log Poisson rate, which mgcv calls the identity link."""

    intercept: float
    slope: float

    name = "identity"
    mean_range = (0.0, inf)

    def _log_mean(self, eta: Value) -> Value:
        return hurdle.log_mean(eta, self.intercept + self.slope * eta)

    def log_inverse(self, eta: Array, order: int) -> list[Array]:
        return derivatives_of(self._log_mean, eta, order)

    def link(self, mu: Array) -> Array:
        log_mu = np.log(np.maximum(mu, 1e-300))
        return _root(lambda at: derivatives_of(lambda t: self._log_mean(t) - log_mu, at, 1), log_mu)

    def inverse(self, eta: Array) -> Array:
        return np.exp(self._log_mean(eta))

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        return derivatives_of(lambda at: bounded_exp(self._log_mean(at)), eta, order)


@dataclass(frozen=True, init=False, repr=False)
class ZeroInflatedPoisson(DensityFamily):
    """Counts whose share of zeros falls as their rate rises; mgcv's ``ziP()``.

    The linear predictor eta is the log rate of a Poisson count that is known to be positive. The
    complementary log-log of the probability that it is so is theta[0] + (b + exp(theta[1])) eta.

    Parameters
    ----------
    theta : (float, float), optional
        By default they are estimated.
    link : str, default "identity"
        There is no other choice.
    b : float, default 0
        The least slope. A positive one helps where few counts are positive.
    estimated : bool, optional
        If true, estimate theta, starting from the given values.
    """

    theta: tuple[float, float] | None
    b: float

    variance_function = PowerVariance(1.0)
    is_canonical = False
    is_discrete = True
    has_r_squared = False
    _bounds = ((-100.0, 100.0), (-12.0, 5.0))

    def __init__(
        self,
        theta: Sequence[float] | None = None,
        link: Link | str | None = None,
        b: float = 0.0,
        *,
        estimated: bool = False,
    ) -> None:
        require_identity(link, "ziP")
        if theta is not None:
            if np.shape(theta) != (2,):
                raise GAMError(f"The ziP family takes two values of theta, not {theta!r}.")
            theta = tuple(require_number("Each of ziP's theta", v, -700, 700) for v in theta)
        b = 0.0 if b == 0 else require_number("b", b, 0)
        self._set(theta=theta, b=b, estimated=bool(estimated) or theta is None)
        super().__init__(ZeroInflatedLink(float(self._unconstrained[0]), self._slope))

    @property
    def name(self) -> str:
        intercept, slope = round(self._unconstrained[0], 3), round(self._slope, 3)
        return "Zero inflated Poisson" + (
            "" if self.theta is None else f"({intercept:g},{slope:g})"
        )

    @property
    def _unconstrained(self) -> Array:
        return np.array(self.theta or (0.0, 0.0))

    @property
    def _slope(self) -> float:
        return self.b + exp(self._unconstrained[1])

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> Family:
        self._require_numbers(response, label)
        counts = np.asarray(response)
        hurdle.require_larger_counts(counts, "ziP", label)
        if self.estimated and counts.min() > 0:
            raise DataError(
                f"The response {label} has no zeros, so the ziP family cannot estimate their "
                "probability. Use a family such as 'poisson' or 'nb()'."
            )
        return super().for_response(response, n_formulas, label)

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require((y >= 0) & (y == np.rint(y)), y, label, "whole counts of 0 or more")
        return y

    def start(self, y: Array, weights: Array) -> Array:
        return np.log(y + 0.5)

    def _with_unconstrained(self, values: Array) -> Family:
        return replace(self, theta=tuple(values))

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.theta is not None or not (present := weights * (y > 0)).any():
            return self
        # A slope of one half, through the overall share of positive counts and their mean.
        share = min(present.sum() / weights.sum(), 0.99)
        log_rate = hurdle.likeliest_log_rate(np.maximum(np.average(y, weights=present), 1.1))
        intercept = log(-log(1 - share)) - (self.b + 0.5) * log_rate
        return self.with_parameters(np.array([intercept, log(0.5)]))

    def _presence(self, eta: Value, theta: Sequence[Value] | Array) -> Value:
        return theta[0] + (self.b + np.exp(theta[1])) * eta

    def _log_likelihood(
        self, y: Array, eta: Value, weights: Array, theta: Sequence[Value]
    ) -> Value:
        return weights * hurdle.log_mass(y, eta, self._presence(eta, theta))

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        counts, rows = np.unique(np.maximum(y, 1.0), return_inverse=True)
        one = np.ones(len(counts))
        likeliest = _root(lambda at: self.loss(counts, at, one, 2)[1:], np.log(counts))
        best = (y > 0) * self.loss(counts, likeliest, one, 0)[0][rows]
        return 2 * np.maximum(self.loss(y, eta, weights, 0)[0] - weights * best, 0.0)

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        def information(at: Value) -> Value:
            presence, slope = self._presence(at, self._unconstrained), self._slope
            log_share = hurdle.log_positive(presence)
            of_zeros = slope**2 * np.exp(2 * presence - bounded_exp(presence) - log_share)
            return weights * (of_zeros + np.exp(log_share) * hurdle.truncated_variance(at))

        return derivatives_of(information, eta, order)

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        def statistic(at: Value) -> Value:
            mean, variance = hurdle.moments(at, self._presence(at, self._unconstrained))
            return weights * (y - mean) ** 2 / (variance + 1e-300)

        return derivatives_of(statistic, eta, order)

    def variance(self, mu: Array, order: int = 0) -> list[Array]:
        if order > 1:
            raise GAMError("The variance of the ziP family has only its first derivative.")
        (at,) = variables([self.link.link(mu)], 1)
        mean, variance = map(partials, hurdle.moments(at, self._presence(at, self._unconstrained)))
        return [variance[()], variance[0,] / (mean[0,] + 1e-300)][: order + 1]

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        return hurdle.Hurdle(eta, self._presence(eta, self._unconstrained))


def _root(value_and_slope: Callable[[Array], list[Array]], x: Array) -> Array:
    """Solve an increasing function for zero by Newton's method, kept inside a bracket."""
    low, high = np.full(np.shape(x), -inf), np.full(np.shape(x), inf)
    with np.errstate(all="ignore"):
        for _ in range(100):
            value, slope = value_and_slope(x)
            low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
            reach = 1 + np.abs(x)
            step = np.clip(np.where(value == 0, 0.0, -value / np.abs(slope)), -reach, reach)
            is_done = ~(np.abs(step) > 1e-10 * reach)
            is_inside = (low < x + step) & (x + step < high)
            x = np.where(is_inside | is_done, x + step, (low + high) / 2)
            if is_done.all():
                break
    return x
