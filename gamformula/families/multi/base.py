"""What the fitter may ask of a family with several linear predictors."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Monomial, Value, apply, partials, variables
from gamformula.errors import FormulaError, GAMError, require_choice, require_number
from gamformula.families.base import BaseFamily
from gamformula.families.distributions import Distribution
from gamformula.families.links import LINKS, Identity, Link
from gamformula.families.multi.links import Softplus
from gamformula.frame import Factor


@dataclass(frozen=True, init=False, repr=False)
class MultiFamily(BaseFamily):
    """A distribution whose parameters each have a linear predictor.

    Methods take one block of rows, with `eta` of shape (K, n). Prior weights multiply the
    log-likelihood. A family gives its `log_density`; Taylor arithmetic does the differentiation.
    """

    known_scale = 1.0
    is_extended: ClassVar[bool] = True
    is_linear: ClassVar[bool] = False
    is_canonical: ClassVar[bool] = False
    has_precision_weights: ClassVar[bool] = False
    # Every parameter has a predictor, so none is estimated beside the smoothing parameters.
    extra_df: ClassVar[int] = 0
    parameters: ClassVar[Array] = np.empty(0)
    parameter_bounds: ClassVar[Array] = np.empty((0, 2))
    # What it means when a predictor runs off to infinity, and what to do.
    no_maximum: ClassVar[str] = (
        "A parameter is running to the end of its range, as a scale does where responses are tied "
        "or fitted exactly. Give that parameter fewer terms."
    )

    def __repr__(self) -> str:
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    @abstractmethod
    def links(self) -> tuple[Link, ...]:
        """The link of each linear predictor."""

    @property
    @abstractmethod
    def predictor_names(self) -> tuple[str, ...]:
        """A plain name for the parameter of each formula."""

    @property
    def constant_names(self) -> tuple[str, ...]:
        """The coefficients of further predictors, which have only an intercept and no formula."""
        return ()

    @property
    def n_formulas(self) -> int:
        """The number of formulas that the user gives."""
        return len(self.predictor_names)

    @property
    def n_predictors(self) -> int:
        """The number K of linear predictors."""
        return self.n_formulas + len(self.constant_names)

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> MultiFamily:
        if n_formulas != self.n_formulas:
            example = [f"{label} ~ s(x)", *["~ 1"] * (self.n_formulas - 1)]
            raise FormulaError(
                f"The {self.name} family needs {self.n_formulas} formulas, not {n_formulas}: one "
                f"for each of {', '.join(self.predictor_names)}. Give a list such as {example}."
            )
        self._require_numbers(response, label)
        return self

    # The likelihood

    @abstractmethod
    def log_density(self, y: Array, *parameters: Value) -> Value:
        """Return each row's log density. The parameters are arrays or Taylor series."""

    def _log_likelihood(self, y: Array, *parameters: Value) -> Value:
        """Return what mgcv maximizes and reports, where that is not quite the log density."""
        return self.log_density(y, *parameters)

    @abstractmethod
    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        """Return constant parameters that roughly fit these rows, and exclude no other."""

    def parameters_at(self, eta: Sequence[Value] | Array) -> list[Value]:
        """Apply the inverse links, to arrays or Taylor series."""
        return [
            row if isinstance(link, Identity) else apply(link.derivatives, row)
            for link, row in zip(self.links, eta, strict=True)
        ]

    def constant_start(self, y: Array, weights: Array) -> Array:
        """Return K constant predictors, from a sample of rows, that give any row a density."""
        if weights.any():
            y, weights = y[weights > 0], weights[weights > 0]
        typical = self._typical(y, weights if weights.any() else np.ones(len(y)))
        return np.array([_linked(*pair) for pair in zip(self.links, typical, strict=True)])

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> dict[Monomial, Array]:
        """Return minus the weighted log-likelihood of each row, and its partial derivatives.

        The keys are sorted tuples of predictors, with () for the value; an absent one is zero. A
        row outside the support has the value inf or NaN, unless it has no weight.
        """
        with np.errstate(all="ignore"):
            parameters = self.parameters_at(variables(eta, order))
            result = partials(self._log_likelihood(y, *parameters), -weights)
        if not weights.all():
            result = {key: np.where(weights > 0, term, 0.0) for key, term in result.items()}
        return result

    # Measures of fit

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        return -2 * self.log_density(y, *parameters)

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        """Return each row's contribution to the deviance, as mgcv counts it."""
        return self._weighted_deviance(y, self.parameters_at(eta), weights)

    def _weighted_deviance(self, y: Array, parameters: Sequence[Value], weights: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(weights > 0, weights * self._unit_deviance(y, *parameters), 0.0)

    def null_statistics(self, y: Array) -> Array:
        """Return the n by m columns whose weighted means, over all rows, fix the null model."""
        return y.reshape(len(y), -1)

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value] | None:
        """Return the parameters of mgcv's null model, if it has one."""
        return None

    def null_deviance_rows(self, y: Array, eta: Array, weights: Array, mean: Array) -> Array:
        """Return each row's null deviance, given the means of `null_statistics`; else NaN."""
        with np.errstate(all="ignore"):
            null = self._null_parameters(np.atleast_1d(mean), *self.parameters_at(eta))
        if null is None:
            return np.full(len(y), np.nan)
        return self._weighted_deviance(y, [np.broadcast_to(p, len(y)) for p in null], weights)

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """Return deviance, Pearson or response residuals."""
        self._require_residuals(kind, ("deviance", "pearson", "response"))
        fitted = self.distribution(eta, weights)
        error = y - fitted.mean()
        if kind == "deviance":
            return np.sign(error) * np.sqrt(np.maximum(self.deviance(y, eta, weights), 0.0))
        return error if kind == "response" else np.sqrt(weights) * error / fitted.std()

    def _require_residuals(self, kind: str, kinds: Sequence[str]) -> None:
        if kind not in kinds:
            raise GAMError(
                f"The {self.name} family has no {kind} residuals. Use one of "
                f"{', '.join(map(repr, kinds))}."
            )

    # Prediction

    @property
    def response_names(self) -> tuple[str, ...]:
        """What each value of `response` is."""
        return self.predictor_names

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        """Return mgcv's predictions of type "response", from K arrays or Taylor series."""
        return self.parameters_at(eta)

    @abstractmethod
    def _distribution(self, *parameters: Array) -> Distribution: ...

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        """Return each row's distribution, which depends on neither the weights nor the scale."""
        with np.errstate(all="ignore"):
            return self._distribution(*self.parameters_at(eta))


@dataclass(frozen=True, init=False, repr=False)
class LinkedFamily(MultiFamily):
    """A family with a fixed number of parameters, whose links are chosen by R's names."""

    link: tuple[str, ...]

    # For each predictor, the default link first.
    link_choices: ClassVar[tuple[tuple[str, ...], ...]]

    def __init__(self, link: Sequence[str] | None = None) -> None:
        default = [choices[0] for choices in self.link_choices]
        link = default if link is None else link
        if not isinstance(link, list | tuple) or len(link) != len(default):
            raise GAMError(
                f"The {self.name} family takes a list of {len(default)} links, such as {default}, "
                f"not {link!r}."
            )
        for name, chosen, choices in zip(
            self.predictor_names, link, self.link_choices, strict=True
        ):
            require_choice(f"For the {name} of the {self.name} family, link", chosen, choices)
        self._set(link=tuple(link))

    @property
    def _own_links(self) -> dict[str, Link]:
        """The links that a name stands for in this family alone."""
        return {}

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple((LINKS | self._own_links)[name] for name in self.link)


@dataclass(frozen=True, init=False, repr=False)
class FlooredScaleFamily(LinkedFamily):
    """A family of a location and a log scale, which the link "log" keeps above b."""

    b: float

    link_choices = (("identity",), ("log", "identity"))

    def __init__(self, link: Sequence[str] | None = None, b: float = -7.0) -> None:
        super().__init__(link)
        self._set(b=require_number("b", b, -inf))

    @property
    def _own_links(self) -> dict[str, Link]:
        return {"log": Softplus(self.b)}


def mean_and_sd(y: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted mean and standard deviation; the latter is never zero."""
    mean = float(np.average(y, weights=weights))
    return mean, float(np.sqrt(np.average((y - mean) ** 2, weights=weights))) or abs(mean) or 1.0


def _linked(link: Link, value: float) -> float:
    """Return the link of a value, or of a positive one if the link cannot take it."""
    with np.errstate(all="ignore"):
        candidates = link.link(np.array([value, 0.1 * abs(value), 0.1]))
    return float(candidates[np.argmax(np.isfinite(candidates))])
