"""What the fitter may ask of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from math import inf
from typing import ClassVar, NoReturn, TypeAlias

import numpy as np

from gamformula._core.arrays import Array, Mask
from gamformula.errors import DataError, FormulaError
from gamformula.families.calculus import product, weigh
from gamformula.families.distributions import AtMeans, Distribution
from gamformula.families.links import Inverse, Link, resolve_link
from gamformula.families.variances import ConstantVariance, Variance
from gamformula.frame import Factor

# A sum over rows, with its gradient and Hessian by (the family's parameters..., log scale).
Saturated: TypeAlias = tuple[float, Array, Array]

LARGEST_RESPONSE = 1e140  # sums of its square are still floats


class BaseFamily(ABC):
    """What all families have, however many linear predictors they take."""

    known_scale: ClassVar[float | None] = None
    has_distribution: ClassVar[bool] = True
    no_distribution: ClassVar[str] = ""  # why there is none, if the family is no quasi-likelihood
    is_discrete: ClassVar[bool] = False  # the likelihood is a probability, and not a density

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    @abstractmethod
    def name(self) -> str:
        """R's name for the family."""

    @abstractmethod
    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> BaseFamily:
        """Return the family with what the response settles, such as its categories.

        `response` may be a sample, if it holds every level. What does not fit is refused.
        """

    def codes(self, response: Factor, label: str) -> Array:
        """Return the numbers that stand for a categorical response."""
        self._refuse_factor(response, label)

    def _require_numbers(self, response: Array | Factor, label: str) -> None:
        if isinstance(response, Factor):
            self._refuse_factor(response, label)

    def _refuse_factor(self, response: Factor, label: str) -> NoReturn:
        raise DataError(
            f"The response {label} is a factor, with values such as {response.levels[0]!r}. "
            f"The {self.name} family needs numbers; for two classes use family='binomial'."
        )

    def prepare(
        self, response: Array, weights: Array, label: str
    ) -> tuple[Array, Array, Array | None]:
        """Check the response; return y, the weights and, for two-column counts, the trials."""
        if response.ndim != 1:
            raise DataError(
                f"The response {label} has {response.shape[1]} columns, but the {self.name} family "
                "takes one. cbind(successes, failures) is for the binomial families."
            )
        usable = np.abs(response) <= LARGEST_RESPONSE
        self._require(usable, response, label, f"values within ±{LARGEST_RESPONSE:g}: rescale it")
        return self._checked(response, weights, label), weights, None

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        return y

    def _require(self, allowed: Mask, values: Array, label: str, need: str) -> None:
        if not allowed.all():
            raise DataError(
                f"The response {label} has the value {values[~allowed][0]:.10g}, "
                f"but the {self.name} family needs {need}."
            )

    @abstractmethod
    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        """Return each row's distribution."""

    def probability_range(
        self, y: Array, eta: Array, weights: Array, scale: float = 1.0
    ) -> tuple[Array, Array]:
        """Return the limits within which each response puts its distribution function."""
        fitted = self.distribution(eta, weights, scale)
        return fitted.cdf_below(y), fitted.cdf(y)


@dataclass(frozen=True, init=False, repr=False)
class Family(BaseFamily):
    """A distribution for the response, and the link between its mean and the linear predictor.

    Methods take one block of rows. `weights` are prior weights and may be zero. Derivatives are
    by the linear predictor `eta` and come as lists [f, f', ...] that end at `order`.

    Attributes
    ----------
    known_scale : float or None
        The scale parameter, where the distribution fixes it.
    has_distribution : bool
        False for the quasi families, which give only a mean and a variance.
    """

    link: Link

    default_link: ClassVar[str]
    has_r_squared: ClassVar[bool] = True

    def __init__(self, link: Link | str | None = None) -> None:
        self._set(link=resolve_link(self.default_link if link is None else link))

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["link"] = self.link.name
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in values.items())})"

    @property
    @abstractmethod
    def variance_function(self) -> Variance:
        """The function V in Var(y) = scale V(mu) / weight."""

    @property
    def is_canonical(self) -> bool:
        """Whether Newton's weights equal Fisher's."""
        return self.variance_function.is_canonical(self.link)

    @property
    def is_linear(self) -> bool:
        """Whether the fit is plain penalized least squares."""
        return self.is_canonical and isinstance(self.variance_function, ConstantVariance)

    @property
    def is_extended(self) -> bool:
        """Whether mgcv counts the family as extended, and so fits it by REML by default."""
        return False

    @property
    def has_precision_weights(self) -> bool:
        """Whether a weight is a precision or a number of trials, and not a frequency."""
        return self.known_scale is None

    # The response and the domain

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> Family:
        if n_formulas != 1:
            raise FormulaError(
                f"The {self.name} family takes one formula, not {n_formulas}. For a model of the "
                "mean and the spread use a family such as 'gaulss' or 'gammals'."
            )
        return self

    def observed(self, y: Array) -> Array:
        """Return one number for each response that `prepare` gave."""
        return y

    def start(self, y: Array, weights: Array) -> Array:
        """Return a valid linear predictor whose means are near the response."""
        mu = self.variance_function.start(y, weights)
        low, high = self.link.mean_range
        if high < inf:
            mu = np.clip(mu, 0.01, 0.99)
        elif low == 0 or isinstance(self.link, Inverse):
            outside = mu <= 0 if low == 0 else mu == 0
            if outside.any():
                mu = np.where(outside, 0.1 * np.abs(mu).mean() or 0.1, mu)
        return self.link.link(mu)

    def is_valid(self, eta: Array) -> bool:
        """Tell whether every linear predictor gives a mean that the family allows."""
        if not self.link.is_valid(eta):
            return False
        low, high = self.variance_function.mean_range
        reach = self.link.mean_range
        if low <= reach[0] and reach[1] <= high:
            return True
        mu = self.link.inverse(eta)
        return bool(((low <= reach[0]) | (mu > low)).all() and (mu < high).all())

    def at_edge(self, y: Array) -> Mask:
        """Tell which responses are likeliest at an end of the range of the mean."""
        low, high = self.variance_function.mean_range
        return (y == low) | (y == high)

    def off_edge(self, y: Array, mean: float) -> Array:
        """Return responses that pull away from the edge at which these lie."""
        target = np.array([mean])
        if self.at_edge(target).any():
            target = self.link.inverse(self.start(target, np.ones(1)))
        return np.full(len(y), target[0])

    def has_reached(self, y: Array, eta: Array, mean: float) -> Mask:
        """Tell where the fit has all but reached a response at the edge."""
        return np.abs(y - self.link.inverse(eta)) < 1e-6 * (abs(mean) or 1.0)

    # Fitting the coefficients

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return half the weighted deviance of each row, and up to four derivatives."""
        with np.errstate(all="ignore"):
            return weigh(weights, self.variance_function.loss(self.link, y, eta, order))

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the expected second derivative of the loss, and up to two derivatives of it."""
        with np.errstate(all="ignore"):
            return weigh(weights, self.variance_function.fisher(self.link, eta, order))

    def working_weights(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return the weights behind standard errors and edf: Fisher's, where there are any."""
        return self.fisher(eta, weights, order)

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return weights (y - mu)^2 / V(mu), and up to two derivatives."""
        with np.errstate(all="ignore"):
            residual = self.variance_function.standardized(self.link, y, eta, order)
            return product(weigh(weights, residual), residual)

    def variance(self, mu: Array, order: int = 0) -> list[Array]:
        """Return V(mu) and its derivatives by mu."""
        return self.variance_function.derivatives(mu, order)

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        """Return each row's contribution to the deviance."""
        return np.maximum(2 * self.loss(y, eta, weights, 0)[0], 0.0)

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """Return residuals as R defines them for a GLM; none is divided by the scale."""
        with np.errstate(all="ignore"):
            mu, slope = self.link.derivatives(eta, 1)
            difference = self.observed(y) - mu
            if kind == "response":
                return difference
            if kind == "working":
                return np.where(difference == 0, 0.0, difference / slope)
            if kind == "pearson":
                return np.sign(difference) * np.sqrt(self.pearson(y, eta, weights, 0)[0])
            return np.sign(difference) * np.sqrt(np.maximum(self.deviance(y, eta, weights), 0))

    # The family's own parameters

    @property
    def parameters(self) -> Array:
        """The q parameters that are estimated, on an unconstrained scale."""
        return np.empty(0)

    @property
    def parameter_bounds(self) -> Array:
        """A lower and an upper limit for each of `parameters`, as a q by 2 array."""
        return np.empty((0, 2))

    def with_parameters(self, theta: Array) -> Family:
        """Return the same family with other values of `parameters`."""
        return self

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        """Return the family with starting parameters that suit these rows."""
        return self

    def _pilot_mean(self, y: Array, eta: Array, weights: Array) -> Array:
        """Return the means of `eta`, or their average if they merely copy the response."""
        mu = self.link.inverse(eta)
        if np.array_equal(eta, self.start(y, weights)):
            return np.full_like(mu, np.average(mu, weights=weights))
        return mu

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        """Differentiate `loss` by the parameters.

        Returns
        -------
        first : ndarray of shape (4, q, n)
            first[a] holds the derivatives of loss[a].
        second : ndarray of shape (3, q, q, n)
            second[a] holds the second derivatives of loss[a].
        """
        return np.empty((4, 0, len(y))), np.empty((3, 0, 0, len(y)))

    # The likelihood

    @abstractmethod
    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        """Return the part of the log-likelihood that is free of the mean, with its derivatives.

        The log-likelihood of REML and ML is this value less sum(loss) / scale.
        """

    @abstractmethod
    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        """Return each row's log-likelihood, as R's AIC counts it."""

    def likelihood_scale(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        """Return the scale at which mgcv's logLik and AIC evaluate `loglik`.

        `scale` is the user's if `known`, else the criterion's own under REML and ML, else the
        reported estimate.
        """
        return scale

    def loglik_shift(
        self, *, deviance: float, scale: float, nobs: int, weight_sum: float, known: bool = False
    ) -> float:
        """Return what mgcv's logLik adds to the sum of `loglik`; arguments as `likelihood_scale`.

        mgcv charges AIC for a scale parameter also when the user gave its value.
        """
        return -float(known and self.known_scale is None)

    @property
    def extra_df(self) -> int:
        """The number of parameters, besides the coefficients, that AIC counts."""
        return len(self.parameters) + (self.known_scale is None)

    # The distribution of the response

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        """Return each row's distribution: the methods below, bound to the means of `eta`."""
        with np.errstate(all="ignore"):
            return AtMeans(self, self.link.inverse(eta), weights, scale)

    def _dispersion(self, weights: Array, scale: float) -> Array:
        """Return the ratio of each response's variance to `variance`."""
        return dispersion(weights, scale) if self.known_scale is None else np.ones_like(weights)

    def _log_density(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        """Return the log density or log probability that goes with `cdf`."""
        return self.loglik(y, self.link.link(mu), np.ones(len(y)), scale)

    @abstractmethod
    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        """Return P(Y <= y)."""

    def cdf_below(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        """Return P(Y < y)."""
        return self.cdf(y, mu, weights, scale)

    @abstractmethod
    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        """Return the smallest y with P(Y <= y) >= p."""

    def sample(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        """Draw one response for each mean; NaN where the family has no such mean."""
        mu, weights = np.broadcast_arrays(mu, weights)
        possible = np.isfinite(self._possible(mu))
        draws = np.full(mu.shape, np.nan)
        draws[possible] = self._draw(rng, mu[possible], weights[possible], scale)
        return draws

    @abstractmethod
    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        """Draw one response for each of these possible means."""

    def _possible(self, mu: Array) -> Array:
        """Return the means, with NaN for those that the family does not have."""
        low, high = self.variance_function.mean_range
        return np.where((mu >= low) & (mu <= high) & np.isfinite(mu), mu, np.nan)


def by_log_scale(value: float, slope: float = 0.0, curvature: float = 0.0) -> Saturated:
    """Pack the saturated log-likelihood of a family without parameters of its own."""
    return float(value), np.array([slope], dtype=float), np.array([[curvature]], dtype=float)


def pack_one_parameter(first: list[Array], second: list[Array]) -> tuple[Array, Array]:
    """Arrange derivatives by a single parameter as `loss_by_parameters` returns them."""
    return np.array(first)[:, None], np.array(second)[:, None, None]


def dispersion(weights: Array, scale: float) -> Array:
    """Return scale / weights; a row without weight gets the distribution of weight one."""
    return scale / np.where(weights > 0, weights, 1.0)
