"""Links that keep a scale above a floor, or a shape within limits. The names are mgcv's."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, derivatives_of
from gamformula.families.links import Link


@dataclass(frozen=True)
class LimitedLink(Link):
    """A link whose inverse is written for Taylor series, and whose `link` stays inside limits."""

    mean_range = (-inf, inf)

    def derivatives(self, eta: Array, order: int) -> list[Array]:
        return derivatives_of(self.inverse, eta, order)


@dataclass(frozen=True)
class LogB(LimitedLink):
    """1 / sd, for sd = b + exp(eta)."""

    b: float
    mean_range = (0.0, inf)
    increasing = False

    def link(self, mu: Array) -> Array:
        return np.log(np.maximum(1 / mu - self.b, 0.01 * self.b))

    def inverse(self, eta: Value) -> Value:
        return special.expit(np.log(self.b) - eta) / self.b if self.b else np.exp(-eta)


@dataclass(frozen=True)
class LogEB(LimitedLink):
    """log(sd), for sd = b + exp(eta)."""

    b: float

    def link(self, mu: Array) -> Array:
        return np.log(np.maximum(np.exp(mu) - self.b, 0.01 * self.b))

    def inverse(self, eta: Value) -> Value:
        return np.log(self.b) - special.log_expit(np.log(self.b) - eta) if self.b else eta


@dataclass(frozen=True)
class Softplus(LimitedLink):
    """b + log(1 + exp(eta))."""

    b: float
    name = "log"

    def link(self, mu: Array) -> Array:
        excess = np.maximum(mu - self.b, 0.01)
        return excess + np.log(-np.expm1(-excess))

    def inverse(self, eta: Value) -> Value:
        return self.b - special.log_expit(-eta)


@dataclass(frozen=True)
class ScaledLogit(LimitedLink):
    """The logit of a value's place between two limits."""

    low: float
    high: float
    name = "logit"

    def link(self, mu: Array) -> Array:
        return special.logit((mu - self.low) / (self.high - self.low))

    def inverse(self, eta: Value) -> Value:
        return self.low + (self.high - self.low) * special.expit(eta)
