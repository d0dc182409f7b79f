"""The quantities that a model predicts, as functions of its linear predictors.

Most families have one, the mean. Others have several parameters, or a probability for each
category; such a family has `response_names`, and a `response` that Taylor series pass through.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import comb, factorial
from typing import Any, TypeAlias

import numpy as np
from scipy.special import expit

from gamformula.algebra.taylor import Value, derivatives_of, partials, variables
from gamformula.errors import GAMError
from gamformula.families import CoxPH, Family
from gamformula.families.base import BaseFamily
from gamformula.families.multi.base import MultiFamily
from gamformula.inference.bands import Band, Estimate, through_link

# By linear predictor: its estimate, and then those of its derivatives by one covariate.
Etas: TypeAlias = Mapping[int, Sequence[Estimate]]

_TINY = 1e-300


def predictor_names(family: BaseFamily) -> tuple[str, ...]:
    """Name the linear predictors that have formulas; nothing where there is just the one."""
    return family.predictor_names if isinstance(family, MultiFamily) else ()


def predictor_name(family: BaseFamily, positions: Sequence[int]) -> str:
    """Say in words what one or more linear predictors are for, if the model has others."""
    if not (names := predictor_names(family)):
        return ""
    named = " and ".join(names[k] for k in positions)
    if has_categories(family):
        return f"Log odds of {named} against {response_names(family)[0]}"
    return f"Linear predictor{'s' * (len(positions) > 1)} of {named}"


def response_names(family: BaseFamily) -> tuple[str, ...]:
    """Name what ``type="response"`` predicts; nothing where that is just the mean."""
    return getattr(family, "response_names", ())


def has_categories(family: BaseFamily) -> bool:
    """Tell whether the response is one of some categories, whose probabilities are predicted."""
    return hasattr(family, "categories")


def outcome_heading(family: BaseFamily) -> str:
    """Name the column of a table that says which outcome each row is for."""
    return "category" if has_categories(family) else "parameter"


def n_predictors(family: BaseFamily) -> int:
    """Count the linear predictors, with any that are one coefficient without a formula."""
    return family.n_predictors if isinstance(family, MultiFamily) else 1


def link_names(family: Family | MultiFamily) -> str:
    """Name the links as mgcv's summary does."""
    if not isinstance(family, MultiFamily):
        return family.link.name
    is_shown = not (has_categories(family) or family.constant_names)
    return " ".join(link.name for link in family.links if is_shown)


class Outcome(ABC):
    """One predicted quantity. Its `name` is empty if the model has no other of its kind."""

    name: str

    @property
    @abstractmethod
    def predictors(self) -> tuple[int, ...]:
        """The linear predictors that it depends on."""

    @abstractmethod
    def estimate(self, etas: Etas) -> Estimate:
        """Return the quantity, or its last derivative in `etas`, by the delta method."""

    def unbounded(self, etas: Etas) -> Estimate:
        """Return the quantity on a scale without limits, on which its band is symmetric."""
        return etas[self.predictors[0]][0]

    @abstractmethod
    def bounded(self, band: Band) -> Band:
        """Map a band back from the scale of `unbounded`."""


@dataclass(frozen=True, eq=False)
class LinearPredictor(Outcome):
    """One linear predictor."""

    name: str
    position: int

    @property
    def predictors(self) -> tuple[int, ...]:
        return (self.position,)

    def estimate(self, etas: Etas) -> Estimate:
        return etas[self.position][-1]

    def bounded(self, band: Band) -> Band:
        return band


@dataclass(frozen=True, eq=False)
class Mean(Outcome):
    """The inverse link of the only linear predictor."""

    family: Family

    name = ""
    predictors = (0,)

    def estimate(self, etas: Etas) -> Estimate:
        return through_link(self.family.link, etas[0])

    def bounded(self, band: Band) -> Band:
        return band.of_mean(self.family)


@dataclass(frozen=True, eq=False)
class Parameter(Outcome):
    """One value of a family's `response`: monotonic in one predictor, or else positive."""

    name: str
    family: Any
    position: int

    @cached_property
    def predictors(self) -> tuple[int, ...]:
        value = self._value(variables(np.ones((n_predictors(self.family), 1)), 1))
        return tuple(sorted(key[0] for key in partials(value) if key))

    def estimate(self, etas: Etas) -> Estimate:
        return self._delta_method(self._value, etas)

    def unbounded(self, etas: Etas) -> Estimate:
        if len(self.predictors) == 1:
            return super().unbounded(etas)
        return self._delta_method(lambda eta: np.log(self._value(eta) + _TINY), etas)

    def bounded(self, band: Band) -> Band:
        if len(self.predictors) > 1:
            return _mapped(np.exp, band)
        if not self.family.links[self.predictors[0]].is_valid(np.zeros(1)):
            side = np.where(band.fit < 0, -1.0, 1.0)  # powers and reciprocals turn at zero
            lower, upper = (side * np.abs(np.maximum(side * end, 0.0)) for end in band[2:])
            band = band._replace(lower=lower, upper=upper)
        return _mapped(lambda eta: self._value([eta] * n_predictors(self.family)), band)

    def _value(self, eta: Sequence[Value]) -> Value:
        with np.errstate(all="ignore"):
            return self.family.response(eta)[self.position]

    def _delta_method(self, function: Any, etas: Etas) -> Estimate:
        """Expand in a step t of the covariate, as variable 0, and in each predictor's error."""
        own, first = self.predictors, etas[self.predictors[0]]
        order, zero = len(first) - 1, np.zeros(len(first[0].fit))
        t, *errors = variables([zero] * (len(own) + 1), order + 1)
        eta: list[Value] = [zero + 1] * n_predictors(self.family)
        for k, error in zip(own, errors, strict=True):
            eta[k] = sum((e.fit * t**j / factorial(j) for j, e in enumerate(etas[k])), error)
        with np.errstate(all="ignore"):
            found = partials(function(eta))
        spread = sum(
            comb(order, j) * found.get((*[0] * (order - j), place), zero)[:, None] * each.spread
            for place, k in enumerate(own, start=1)
            for j, each in enumerate(etas[k])
        )
        return Estimate(found.get((0,) * order, zero), spread)


@dataclass(frozen=True, eq=False)
class Probability(Parameter):
    """The probability of one category, whose band is symmetric in its log odds."""

    def unbounded(self, etas: Etas) -> Estimate:
        return self._delta_method(self._log_odds, etas)

    def bounded(self, band: Band) -> Band:
        return _mapped(expit, band)

    def _log_odds(self, eta: Sequence[Value]) -> Value:
        others = self.family.log_response(eta)
        return others.pop(self.position) - reduce(np.logaddexp, others)


def outcomes(family: Family | MultiFamily, type: str) -> list[Outcome]:
    """Return what a prediction of the type "link" or "response" holds."""
    if type == "link":
        return [LinearPredictor(name, k) for k, name in enumerate(predictor_names(family) or [""])]
    if isinstance(family, CoxPH):
        raise GAMError(
            "The response of a Cox model is a probability of survival, which needs a time. Use "
            "type='link' for the log hazard ratio, or survival() and plot_survival()."
        )
    if isinstance(family, Family) and not response_names(family):
        return [Mean(family)]
    kind = Probability if has_categories(family) else Parameter
    return [kind(name, family, k) for k, name in enumerate(response_names(family))]


def _mapped(function: Any, band: Band) -> Band:
    """Send a band through a monotonic function."""
    with np.errstate(all="ignore"):
        fit, slope = derivatives_of(function, band.fit, 1)
        ends = function(band.lower), function(band.upper)
        return Band(fit, band.se * np.abs(slope), np.minimum(*ends), np.maximum(*ends))
