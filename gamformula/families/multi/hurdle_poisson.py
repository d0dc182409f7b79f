"""The hurdle Poisson family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.families import hurdle
from gamformula.families.distributions import Distribution
from gamformula.families.links import Cloglog
from gamformula.families.multi.base import LinkedFamily, MultiFamily
from gamformula.frame import Factor


@dataclass(frozen=True, init=False, repr=False)
class HurdlePoisson(LinkedFamily):
    """Counts whose zeros have a predictor of their own; mgcv's ``ziplss()``.

    The first predictor is the log rate of a Poisson count that is known to be positive. The
    second is the complementary log-log of the probability that the count is positive.

    Parameters
    ----------
    link : (str, str), default ("identity", "identity")
        There is no other choice.
    """

    name = "ziplss"
    is_discrete = True
    no_maximum = (
        "Some group or region has only zeros, no zeros, or no count above 1. Merge such groups, or "
        "use fewer terms."
    )
    predictor_names = ("rate", "presence")
    response_names = ("mean",)
    link_choices = (("identity",), ("identity",))

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> MultiFamily:
        super().for_response(response, n_formulas, label)
        hurdle.require_larger_counts(np.asarray(response), self.name, label)
        return self

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        self._require((y >= 0) & (y == np.rint(y)), y, label, "whole counts of 0 or more")
        return y

    def log_density(self, y: Array, *parameters: Value) -> Value:
        return hurdle.log_mass(y, *parameters)

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        best = hurdle.log_truncated(y, hurdle.likeliest_log_rate(y))
        return 2 * (np.where(y > 1, best, 0.0) - hurdle.log_mass(y, *parameters))

    def null_statistics(self, y: Array) -> Array:
        return np.column_stack([y, y > 0])

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        count, share = mean
        return hurdle.likeliest_log_rate(count / share), Cloglog().link(
            np.minimum(share, 1 - 1e-15)
        )

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        count, share = np.average(self.null_statistics(y), axis=0, weights=weights)
        share = np.clip(share, 0.001, 0.999)
        return self._null_parameters(np.array([max(count, 1.05 * share), share]))

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        return [np.exp(hurdle.log_mean(*eta))]

    def _distribution(self, *parameters: Array) -> Distribution:
        return hurdle.Hurdle(*parameters)
