"""Means over the risk sets of a survival model, in time n log n.

The distinct event times are numbered stratum by stratum, so each row is at risk at a run of them.
They are the leaves of a binary tree, and a row is attached to the few nodes that cover its run: a
risk set is the rows on the path from its leaf to the top. Running sums would have to subtract the
rows that have yet to enter. Here nothing is subtracted, and every factor is at most one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Matrix

_LOG_OF_NOTHING = -1e300  # finite, so that it can be subtracted from itself
_PANEL_ENTRIES = 2**22


class FollowUp(NamedTuple):
    """The columns of a survival response. A row is at risk after `start`, up to `stop`."""

    start: Array  # minus infinity without late entry
    stop: Array
    status: Array  # 1 for an event at `stop`, and 0 if the row is censored there
    stratum: Array


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Who is at risk at each distinct event time of each stratum."""

    times: Array
    strata: Array
    deaths: Array  # the weight of the events at each time
    first: Indices  # a row is at risk at the times numbered first, ..., last - 1
    last: Indices

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Array) -> RiskSets:
        """Number the times at which a row with weight has an event."""
        start, stop, status, stratum = follow_up
        is_event = status * weights > 0
        distinct = np.unique(stop[is_event])
        entry, exit_ = (keys_of(distinct, stratum, each) for each in (start, stop))
        keys, example = np.unique(exit_[is_event], return_index=True)
        first, last = (np.searchsorted(keys, each, side="right") for each in (entry, exit_))
        deaths = np.bincount(last[is_event] - 1, weights[is_event], len(keys)).astype(float)
        return cls(stop[is_event][example], stratum[is_event][example], deaths, first, last)

    def take(self, rows: Indices) -> RiskSets:
        """Return the same event times with only some rows at risk."""
        return RiskSets(self.times, self.strata, self.deaths, self.first[rows], self.last[rows])

    def components(self) -> Indices:
        """Number the groups of rows that overlapping risk sets compare with each other.

        Adding a constant to one group's predictors changes nothing. Every row must be at risk.
        """
        size = len(self.times)
        opened = np.bincount(self.first, minlength=size) - np.bincount(self.last - 1, None, size)
        is_unlinked = np.cumsum(opened) == 0  # no row is at risk both at this time and the next
        return (np.cumsum(is_unlinked) - is_unlinked)[self.first]

    def at(self, log_risk: Array) -> Shares:
        """Share each risk set among its rows, in proportion to their risks."""
        members, levels = self._tree
        counts, values = np.diff(members.indptr), log_risk[members.indices]
        used, starts = counts > 0, members.indptr[:-1][counts > 0]
        peaks = np.maximum.reduceat(values, starts)
        values = np.exp(values - np.repeat(peaks, counts[used]))
        totals = np.full(len(counts), _LOG_OF_NOTHING)
        totals[used] = peaks + np.log(np.add.reduceat(values, starts))
        inherited = np.zeros(len(counts))
        for parents, nodes in pairwise(levels[::-1]):
            above = np.repeat(totals[parents], 2)[: nodes.stop - nodes.start]
            totals[nodes] = np.logaddexp(totals[nodes], above)
            inherited[nodes] = np.exp(above - totals[nodes])
        values *= np.repeat(np.exp(peaks - totals[used]), counts[used])
        own = sparse.csr_array((values, members.indices, members.indptr), members.shape)
        return Shares(self.deaths, totals[levels[0]], own, inherited[:, None], levels)

    @cached_property
    def _tree(self) -> tuple[Matrix, list[slice]]:
        """The rows of each node, and the nodes of each level from the leaves up."""
        cover = list(covering(self.first, self.last))
        sizes = [-(-len(self.times) // 2**level) for level in range(cover[-1][0] + 1)]
        starts = [0, *accumulate(sizes)]
        nodes = np.concatenate([starts[level] + nodes for level, _, nodes in cover])
        places = nodes, np.concatenate([rows for _, rows, _ in cover])
        members = sparse.csr_array(
            (np.ones(len(nodes), bool), places), (starts[-1], len(self.first))
        )
        return members, [slice(*ends) for ends in pairwise(starts)]


@dataclass(frozen=True, eq=False)
class Shares:
    """The matrix P of the probabilities that an event at time j befalls row i, never formed."""

    deaths: Array
    log_totals: Array  # of each risk set's risk
    own: Matrix  # each node's rows' shares of the risk on its path
    inherited: Array  # the share of the nodes above it
    levels: list[slice]

    def mean(self, values: Array) -> Array:
        """Return P values: the mean of a vector, or of each column, over each risk set."""
        sums = self.own @ values.reshape(len(values), -1)
        for parents, nodes in pairwise(self.levels[::-1]):
            for side in (0, 1):
                half = slice(nodes.start + side, nodes.stop, 2)
                sums[half] += self.inherited[half] * sums[parents][: len(sums[half])]
        return sums[self.levels[0]].reshape(-1, *values.shape[1:])

    def shared(self, values: Array) -> Array:
        """Return P' (deaths * values): each row's share of a value that goes with each event."""
        sums = np.zeros((len(self.inherited), values.size // len(values)))
        sums[self.levels[0]] = self.deaths[:, None] * values.reshape(len(values), -1)
        for nodes, parents in pairwise(self.levels):
            for side in (0, 1):
                half = slice(nodes.start + side, nodes.stop, 2)
                sums[parents][: len(sums[half])] += self.inherited[half] * sums[half]
        return (self.own.T @ sums).reshape(-1, *values.shape[1:])

    @cached_property
    def expected(self) -> Array:
        """Each row's expected weight of events."""
        return self.shared(np.ones(len(self.deaths)))

    def panels(self, width: int, copies: int = 1) -> list[slice]:
        """Cut columns into runs, so that the tree needs little memory for `copies` of one run."""
        step = max(_PANEL_ENTRIES // (max(self.own.shape) * copies), -(-8 // copies))
        return [slice(start, min(start + step, width)) for start in range(0, width, step)]


def covering(first: Indices, last: Indices) -> Iterator[tuple[int, Indices, Indices]]:
    """Cover runs of leaves with the fewest nodes: yield a level, some runs, and a node of each."""
    runs, level = np.arange(len(first)), 0
    while (is_left := first < last).any():
        runs, first, last = runs[is_left], first[is_left], last[is_left]
        for is_odd, nodes in ((first % 2 == 1, first), (last % 2 == 1, last - 1)):
            yield level, runs[is_odd], nodes[is_odd]
        first, last, level = (first + 1) // 2, last // 2, level + 1


def keys_of(distinct: Array, strata: Array, times: Array) -> Indices:
    """Return integers that sort by stratum, then by how many `distinct` times have been reached."""
    return strata.astype(np.intp) * (len(distinct) + 1) + np.searchsorted(distinct, times, "right")


def deviances(events: Array, expected: Array) -> Array:
    """Return each row's squared deviance residual, from its weighted events and their mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        surprise = np.where(events > 0, events * np.log(events / expected), 0.0)
    return np.maximum(2 * (surprise - events + expected), 0.0)
