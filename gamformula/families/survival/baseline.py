"""Breslow's estimate of the baseline hazard, and its sums over spans of time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.families.survival.risk_sets import FollowUp, covering, keys_of


@dataclass(frozen=True, eq=False)
class Baseline:
    """The hazard of a row whose predictor is zero: a step of `deaths` over the total risk.

    There is an entry for each distinct event time of each stratum. Sums over a span add up the
    nodes of a binary tree, since a difference of running sums would cancel under late entry.
    """

    times: Array
    strata: Array
    deaths: Array
    log_totals: Array
    means: Array  # of the model matrix, over each risk set
    ends: Array  # the last time at which each stratum has a row at risk

    def steps(self, spans: FollowUp) -> tuple[Indices, Indices]:
        """Return the number of the first step within each span, and one past the last."""
        distinct, keys = self._keys
        first, last = (
            np.searchsorted(keys, keys_of(distinct, spans.stratum, each), "right")
            for each in (spans.start, spans.stop)
        )
        return first, last

    def log_hazard(self, first: Indices, last: Indices) -> Array:
        """Return the log of the sum of each run of steps."""
        return _log_sums(self._hazards, first, last)

    def log_variance(self, first: Indices, last: Indices) -> Array:
        """Return the log of that sum's variance, were the coefficients known."""
        return _log_sums(self._variances, first, last)

    def mean_row(self, first: Indices, last: Indices) -> Array:
        """Return the average of `means` over each run, weighted by the steps; zero if empty."""
        total, rows = self.log_hazard(first, last), np.zeros((len(first), self.means.shape[1]))
        for level, spans, nodes in covering(first, last):
            shares = np.exp(self._hazards[level][nodes] - total[spans])
            rows[spans] += shares[:, None] * self._means[level][nodes]
        return rows

    @cached_property
    def _keys(self) -> tuple[Array, Indices]:
        distinct = np.unique(self.times)
        return distinct, keys_of(distinct, self.strata, self.times)

    @cached_property
    def _hazards(self) -> list[Array]:
        return _levels(np.log(self.deaths) - self.log_totals)

    @cached_property
    def _variances(self) -> list[Array]:
        return _levels(np.log(self.deaths) - 2 * self.log_totals)

    @cached_property
    def _means(self) -> list[Array]:
        levels = [self.means]
        for below, above in zip(self._hazards, self._hazards[1:], strict=False):
            paired = 2 * len(above)
            parts = np.exp(below[:paired] - np.repeat(above, 2))[:, None] * levels[-1][:paired]
            levels.append(parts[::2] + parts[1::2])
        return levels


def _levels(logs: Array) -> list[Array]:
    """Return some logarithms, those of the sums of their pairs, and so on up."""
    levels = [logs]
    while len(last := levels[-1]) > 1:
        levels.append(np.logaddexp(last[:-1:2], last[1::2]))
    return levels


def _log_sums(levels: Sequence[Array], first: Indices, last: Indices) -> Array:
    total = np.full(len(first), -np.inf)
    for level, spans, nodes in covering(first, last):
        total[spans] = np.logaddexp(total[spans], levels[level][nodes])
    return total
