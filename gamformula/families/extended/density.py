"""Families with one predictor that are given by their log density."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.taylor import (
    Monomial,
    Value,
    derivatives_of,
    partials,
    variables,
)
from gamformula.errors import GAMError
from gamformula.families.base import Saturated
from gamformula.families.distributions import Distribution
from gamformula.families.extended.parameters import ParameterFamily
from gamformula.families.links import Link, resolve_link


@dataclass(frozen=True, init=False, repr=False)
class DensityFamily(ParameterFamily):
    """The loss is minus the log-likelihood, and Taylor arithmetic differentiates it."""

    estimated: bool

    default_link = "identity"
    known_scale = 1.0
    is_extended = True
    is_linear = False

    @abstractmethod
    def _log_likelihood(
        self, y: Array, eta: Value, weights: Array, theta: Sequence[Value]
    ) -> Value:
        """Return each row's weighted log-likelihood, from arrays or Taylor series."""

    @abstractmethod
    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        """Return each row's distribution."""

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        theta = list(self._unconstrained)
        with np.errstate(all="ignore"):
            return derivatives_of(
                lambda at: -self._log_likelihood(y, at, weights, theta), eta, order
            )

    def loglik(
        self, y: Array, eta: Array, weights: Array, scale: float, trials: Array | None = None
    ) -> Array:
        return -self.loss(y, eta, weights, 0)[0]

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        size = len(self.parameters) + 1
        return 0.0, np.zeros(size), np.zeros((size, size))

    def _mixed_partials(self, y: Array, eta: Array, weights: Array) -> dict[Monomial, Array]:
        """Differentiate the loss by eta, as variable 0, and by the parameters, from 1 on."""
        at, *theta = variables([eta, *self._unconstrained], 4)
        return partials(self._log_likelihood(y, at, weights, theta), -1.0)

    def loss_by_parameters(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        q = len(self.parameters)
        first, second = np.zeros((4, q, len(y))), np.zeros((3, q, q, len(y)))
        with np.errstate(all="ignore"):
            found = self._mixed_partials(y, eta, weights) if q else {}
        for key, term in found.items():
            a, own = key.count(0), [k - 1 for k in key if k]
            if len(own) == 1:
                first[a, own[0]] = term
            elif len(own) == 2:
                second[a, own[0], own[1]] = second[a, own[1], own[0]] = term
        return first, second

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        if kind != "working":
            return super().residuals(kind, y, eta, weights)
        weights = np.where(weights > 0, weights, 1.0)
        _, slope, curvature = self.loss(y, eta, weights, 2)
        return np.divide(-slope, curvature, out=np.zeros(len(eta)), where=curvature != 0)

    def has_reached(self, y: Array, eta: Array, mean: float) -> Mask:
        return self.deviance(y, eta, np.ones(len(y))) < 1e-6

    def _at(self, mu: Array, weights: Array) -> Distribution:
        mu, weights = np.broadcast_arrays(self._possible(mu), weights)
        return self.distribution(self.link.link(mu), weights)

    def cdf(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights).cdf(y)

    def cdf_below(self, y: Array, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights).cdf_below(y)

    def quantile(self, p: Array | float, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights).ppf(p)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return self._at(mu, weights).rvs(random_state=rng)


def require_identity(link: Link | str | None, family: str) -> None:
    """Refuse any link but the one that the family has."""
    if link is not None and (name := resolve_link(link).name) != "identity":
        raise GAMError(f"The {family} family takes only the link 'identity', not {name!r}.")
