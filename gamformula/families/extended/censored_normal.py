"""The censored normal family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.taylor import (
    Value,
    apply,
    assemble,
    value_of,
)
from gamformula.errors import DataError
from gamformula.families.base import Family, Saturated, dispersion
from gamformula.families.calculus import product
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.extended.density import DensityFamily
from gamformula.families.extended.parameters import ThetaFamily
from gamformula.families.links import Identity, Link
from gamformula.families.special import LOG_2PI
from gamformula.families.variances import ConstantVariance

# An interval of fewer standard deviations has the probability width times density.
_NARROW = 1e-6


@dataclass(frozen=True, init=False, repr=False)
class CensoredNormal(ThetaFamily, DensityFamily):
    """Normal responses of which some are known only to lie in an interval; mgcv's ``cnorm()``.

    The response is ``cbind(y, limit)``. The value is y if the limit equals it, at least y if the
    limit is inf, at most y if it is -inf, and otherwise between the two. The variance is
    theta^2 / weight.

    Parameters
    ----------
    theta : float, optional
        The standard deviation. By default it is estimated.
    link : str, default "identity"
    estimated : bool, optional
        If true, estimate theta, starting from the given value.
    """

    theta: float | None

    variance_function = ConstantVariance()
    is_canonical = False
    has_precision_weights = True
    _bounds = (-150.0, 150.0)

    def __init__(
        self, theta: float | None = None, link: Link | str | None = None, *, estimated: bool = False
    ) -> None:
        super().__init__(theta, link, estimated=estimated)  # spelled out for the reference page

    @property
    def name(self) -> str:
        return "cnorm" + ("" if self.theta is None else f"({round(self.theta, 3):.15g})")

    def prepare(self, response: Array, weights: Array, label: str) -> tuple[Array, Array, None]:
        """Return the lower and upper end of each row's interval, as two columns."""
        if response.ndim == 2 and response.shape[1] != 2:
            raise DataError(
                f"The response {label} has {response.shape[1]} columns, but the cnorm family takes "
                "two: cbind(y, limit)."
            )
        first, second = _ends(response)
        if (swapped := np.isfinite(second) & (second < first)).any():
            raise DataError(
                f"The response {label} has an interval from {first[swapped][0]:.10g} down to "
                f"{second[swapped][0]:.10g}. Put the lower end first, or -inf second for a value "
                "of at most the first."
            )
        y = np.column_stack([np.minimum(first, second), np.maximum(first, second)])
        self._require(np.isfinite(y).any(axis=1), first, label, "a finite end to every interval")
        super().prepare(y[np.isfinite(y)], weights, label)
        return y, weights, None

    def observed(self, y: Array) -> Array:
        low, high = _ends(y)
        return np.where(np.isfinite(low), low, high)

    def start(self, y: Array, weights: Array) -> Array:
        low, high = _ends(y)
        with np.errstate(invalid="ignore"):
            middle = (low + high) / 2
        return super().start(np.where(np.isfinite(middle), middle, self.observed(y)), weights)

    def at_edge(self, y: Array) -> Mask:
        return np.isinf(y[:, 0]) | np.isinf(y[:, 1])

    def off_edge(self, y: Array, mean: float) -> Array:
        return np.column_stack([self.observed(y)] * 2)

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.theta is not None or not weights.any():
            return self
        error = self.link.inverse(self.start(y, weights)) - self._pilot_mean(y, eta, weights)
        return replace(self, theta=float(np.sqrt(np.mean(weights * error**2))) or 1.0)

    def _log_likelihood(
        self, y: Array, eta: Value, weights: Array, theta: Sequence[Value]
    ) -> Value:
        return _log_likelihood(*_ends(y), apply(self.link.derivatives, eta), weights, theta[0])

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        # mgcv's REML and ML scores are lower by log(2 pi) for each uncensored row.
        n_exact = np.count_nonzero(np.equal(*_ends(y)) & (weights > 0))
        return float(n_exact * LOG_2PI), *super().saturated(y, weights, log_scale)[1:]

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        low, high = _ends(y)
        with np.errstate(all="ignore"):
            middle = (low + high) / 2
            best = _log_likelihood(low, high, middle, weights, self._unconstrained[0])
        best = np.where(np.isfinite(middle), best, 0.0)
        return 2 * np.maximum(self.loss(y, eta, weights, 0)[0] + best, 0.0)

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the information of rows that are not censored."""
        return super().fisher(eta, weights / self._theta**2, order)

    def working_weights(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the observed information about the mean, carried over to eta as Fisher's is."""
        mean = self.link.derivatives(eta, 0)[0]
        by_mean = replace(self, link=Identity()).loss(y, mean, weights, order + 2)[2:]
        slope_squared = self.variance_function.fisher(self.link, eta, order)
        return product(self.link.chain(by_mean, eta), slope_squared)

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the deviance, as mgcv does: a censored row has no error to standardize."""
        return [
            self.deviance(y, eta, weights),
            *(2 * t for t in self.loss(y, eta, weights, order)[1:]),
        ]

    def variance(self, mu: Array, order: int = 0) -> list[Array]:
        return [term * self._theta**2 for term in super().variance(mu, order)]

    def _at(self, mu: Array, weights: Array) -> Distribution:
        return FromSciPy(scipy.stats.norm(mu, np.sqrt(dispersion(weights, self._theta**2))))

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        """Return the distribution of each response before any censoring."""
        return self._at(self.link.inverse(eta), weights)

    def probability_range(
        self, y: Array, eta: Array, weights: Array, scale: float = 1.0
    ) -> tuple[Array, Array]:
        fitted, (low, high) = self.distribution(eta, weights), _ends(y)
        return fitted.cdf(low), fitted.cdf(high)


def _ends(y: Array) -> tuple[Array, Array]:
    return (y, y) if y.ndim == 1 else (y[:, 0], y[:, 1])


def _log_likelihood(low: Array, high: Array, mean: Value, weights: Array, log_sd: Value) -> Value:
    width = (high - low) * np.sqrt(weights) / np.exp(value_of(log_sd))
    kinds = {
        _log_point: width < _NARROW,
        _log_tail: np.isinf(width),
        _log_interval: np.isfinite(width) & (width >= _NARROW),
    }
    pieces = []
    for function, chosen in kinds.items():
        rows = np.flatnonzero(chosen & (weights > 0))
        log_precision = np.log(weights[rows]) / 2 - log_sd
        pieces.append((rows, function(low[rows], high[rows], mean[rows], log_precision)))
    return assemble(pieces, len(low))


def _log_point(low: Array, high: Array, mean: Value, log_precision: Value) -> Value:
    z = ((low + high) / 2 - mean) * np.exp(log_precision)
    return log_precision - (z * z + LOG_2PI) / 2 + np.log(high - low + (high == low))


def _log_tail(low: Array, high: Array, mean: Value, log_precision: Value) -> Value:
    side, end = np.where(np.isinf(low), 1.0, -1.0), np.where(np.isinf(low), high, low)
    return special.log_ndtr(side * (end - mean) * np.exp(log_precision))


def _log_interval(low: Array, high: Array, mean: Value, log_precision: Value) -> Value:
    # Mirrored into the lower tail, where the distribution function keeps its precision.
    centre, half, precision = (
        -np.abs((low + high) / 2 - mean),
        (high - low) / 2,
        np.exp(log_precision),
    )
    near, far = (special.log_ndtr((centre + step) * precision) for step in (half, -half))
    return near + np.log(-np.expm1(far - near))
