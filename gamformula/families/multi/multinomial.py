"""The multinomial logit family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, value_of
from gamformula.errors import FormulaError, require_count
from gamformula.families.categories import categories_of, require_numbered
from gamformula.families.distributions import Categorical, Distribution
from gamformula.families.links import Identity, Link
from gamformula.families.multi.base import MultiFamily
from gamformula.frame import Factor


@dataclass(frozen=True, init=False, repr=False)
class Multinomial(MultiFamily):
    """Unordered categories; mgcv's ``multinom()``.

    Each category but the first has a formula, for the log odds of it against the first. The
    response is categorical, or numbered from 0.

    Parameters
    ----------
    k : int, optional
        The number of formulas, one less than that of the categories. By default, from the data.
    categories : sequence of str, optional
        The categories' labels, which a fit takes from the response.
    """

    k: int | None
    categories: tuple[str, ...]

    name = "multinom"
    is_discrete = True
    no_maximum = (
        "The covariates separate the categories, so some probabilities are going to 0 or 1. Merge "
        "rare categories or levels, or use fewer terms."
    )

    def __init__(self, k: int | None = None, *, categories: Sequence[str] = ()) -> None:
        k = None if k is None else require_count("K", k, 1)
        self._set(k=k, categories=tuple(categories))

    @property
    def response_names(self) -> tuple[str, ...]:
        return self.categories or tuple(map(str, range((self.k or 1) + 1)))

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return self.response_names[1:]

    @property
    def links(self) -> tuple[Link, ...]:
        return (Identity(),) * self.n_predictors

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> MultiFamily:
        labels = categories_of(response, 0, self.k and self.k + 1, self.name, label)
        if n_formulas != len(labels) - 1:
            raise FormulaError(
                f"The response {label} has {len(labels)} categories, so the multinom family needs "
                f"{len(labels) - 1} formulas, not {n_formulas}: one for each category after the "
                f"first, {labels[0]!r}."
            )
        return replace(self, k=n_formulas, categories=labels)

    def codes(self, response: Factor, label: str) -> Array:
        return response.codes.astype(float)

    def prepare(self, response: Array, weights: Array, label: str) -> tuple[Array, Array, None]:
        require_numbered(response, 0, self.n_predictors + 1, self.name, label)
        return response, weights, None

    def log_density(self, y: Array, *parameters: Value) -> Value:
        chosen = sum(np.where(y == k, eta, 0.0) for k, eta in enumerate(parameters, 1))
        return chosen - _log_total(parameters)

    def _log_likelihood(self, y: Array, *parameters: Value) -> Value:
        # mgcv's log-likelihood and REML score count 1 more for each row of the first category.
        return self.log_density(y, *parameters) + (y == 0)

    def null_statistics(self, y: Array) -> Array:
        return (y[:, None] == np.arange(self.n_predictors + 1)).astype(float)

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        shares = np.maximum(mean, 1e-300)
        return list(np.log(shares[1:] / shares[0]))

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        return self._null_parameters(weights @ self.null_statistics(y) + weights.mean() / 2)

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """Return deviance residuals, which are positive where the likeliest category was seen."""
        self._require_residuals(kind, ("deviance",))
        is_likeliest = np.argmax(self.response(eta), axis=0) == y
        return np.where(is_likeliest, 1, -1) * np.sqrt(self.deviance(y, eta, weights))

    def log_response(self, eta: Sequence[Value] | Array) -> list[Value]:
        """Return each category's log probability, which does not underflow."""
        return _log_probabilities(list(eta))

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        return [np.exp(term) for term in self.log_response(eta)]

    def _distribution(self, *parameters: Array) -> Distribution:
        return Categorical(np.stack(_log_probabilities(parameters), axis=-1), 0)


def _log_total(eta: Sequence[Value]) -> Value:
    """Return log(1 + sum of exp(eta)), without overflow."""
    top = np.maximum(np.max([value_of(row) for row in eta], axis=0), 0.0)
    return top + np.log1p(sum(np.exp(row - top) for row in eta) + np.expm1(-top))


def _log_probabilities(eta: Sequence[Value]) -> list[Value]:
    total = _log_total(eta)
    return [row - total for row in (0.0, *eta)]
