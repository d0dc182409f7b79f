"""What a basis learns from: a bounded summary of its covariates in all the rows.

A random sample would not do. Its quantiles are out by 1/sqrt(size) however many rows there are,
while standard errors shrink with them. So the summary holds exact order statistics, each with the
number of rows that it stands for, and depends on neither the partitioning nor the order of rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.formula import SmoothCall
from gamformula.frame import Frame
from gamformula.smooths import Covariate
from gamformula.smooths.points import spread_subset
from gamformula.smooths.radial import DEFAULT_MAX_KNOTS, MAX_CENTRES
from gamformula.sources.partitioned.ranking import Ranking, Tally, compact_tally
from gamformula.sources.partitioned.tasks import Partitions

# Up to so many distinct points are all kept, and so many quantiles stand for a longer column. The
# 72,000 steps between them land on the quantile knots of most k.
MOST_POINTS = 72_001

_QUANTILE_KNOTS = ("cr", "cs", "cc", "rk", "tr")

# For each axis, the variables whose values are pooled: several if smooths share an id.
Axes = tuple[tuple[str, ...], ...]


@dataclass(eq=False)
class Summaries:
    """Replaces the sampled covariates of a smooth. Each summary is computed once."""

    frames: Partitions
    _known: dict[tuple[Axes, int], Tally] = field(default_factory=dict)

    def __call__(self, calls: Sequence[SmoothCall], sampled: list[Covariate]) -> list[Covariate]:
        covariates = list(sampled)
        for margin, n_centres in _margins(calls[0]):
            numeric = [axis for axis in margin if sampled[axis].levels is None]
            if not numeric:
                continue
            axes = tuple(tuple(call.covariates[axis] for call in calls) for axis in numeric)
            points, counts = self._summary(axes, n_centres)
            for axis in margin:  # of a factor only the levels matter
                own = points[:, numeric.index(axis)] if axis in numeric else sampled[axis].values
                values = np.resize(own, len(points))
                covariates[axis] = replace(sampled[axis], values=values, counts=counts)
        return covariates

    def _summary(self, axes: Axes, n_centres: int) -> Tally:
        if (axes, n_centres) not in self._known:
            ranking = Ranking.of(self.frames.map(partial(_frame_tally, axes)))
            if len(ranking) <= max(MOST_POINTS, n_centres):
                summary = ranking.at(np.arange(len(ranking)))[:2]
            elif len(axes) == 1:
                summary = _order_statistics(ranking, n_centres)
            else:
                summary = _spread_subset(ranking, len(axes), n_centres)
            self._known[axes, n_centres] = summary
        return self._known[axes, n_centres]


def _margins(call: SmoothCall) -> list[tuple[range, int]]:
    """List the covariates that a basis takes jointly, with its most centres (0 for none).

    An option that makes no sense is passed over here, and refused when the basis is learned.
    """
    count = len(call.covariates)
    widths = _items(call.options.get("d"))
    if call.function == "s":
        widths = (count,)
    elif not all(width in range(1, count + 1) for width in widths) or sum(widths) != count:
        widths = (1,) * count
    bases = _items(call.options.get("bs", "tp" if call.function == "s" else "cr"))
    extras = _items(call.options.get("xt"))
    margins, start = [], 0
    for position, width in enumerate(map(int, widths)):
        basis, extra = bases[position % len(bases)], extras[position % len(extras)]
        most = extra.get("max.knots") if isinstance(extra, Mapping) else None
        most = int(most) if most and most in range(3, MAX_CENTRES + 1) else DEFAULT_MAX_KNOTS
        if basis != "re":
            by_quantiles = width == 1 and basis in _QUANTILE_KNOTS
            margins.append((range(start, start + width), 0 if by_quantiles else most))
        start += width
    return margins


def _items(option: object) -> tuple:
    return option if isinstance(option, tuple) and option else (option,)


def _frame_tally(axes: Axes, frame: Frame) -> Tally:
    return compact_tally([np.concatenate([frame.columns[name] for name in axis]) for axis in axes])


def _order_statistics(ranking: Ranking, n_centres: int) -> Tally:
    """Return evenly spaced quantiles of the distinct values, each weighted by the rows near it."""
    place = np.arange(MOST_POINTS) * (len(ranking) - 1) / (MOST_POINTS - 1)
    if n_centres:
        # In a long tail one rank matters: put the centres of all rows where the basis will look.
        here, there = (
            [0, *spread_subset(np.broadcast_to(0.0, (size, 1)), n_centres), size - 1]
            for size in (MOST_POINTS, len(ranking))
        )
        place = np.interp(np.arange(MOST_POINTS), here, there)
    lower = np.minimum(place.astype(np.intp), len(ranking) - 2)
    low, high = ranking.at(np.concatenate([lower, lower + 1]))[0].reshape(2, -1)
    values = np.append((low + (place - lower) * (high - low))[:-1], high[-1])
    # The rows of the value of rank r are spread from r - 1/2 to r + 1/2.
    ranks, fraction = np.divmod((place[1:] + place[:-1] + 1) / 2, 1)
    _, counts, below = ranking.at(ranks.astype(np.intp))
    shares = np.diff(below + fraction * counts, prepend=0, append=ranking.row_starts[-1])
    return values[:, None], shares


def _spread_subset(ranking: Ranking, dimension: int, count: int) -> Tally:
    """Return the points that `smooths.points.spread_subset` would choose from all of them."""
    total, slabs = len(ranking), round(count ** (1 / dimension))
    axes = list(range(dimension))  # as the last columns of the ranking hold them
    for axis in range(1, dimension):
        # To sort stably by an axis is to move its column to the front.
        reordered = [axis, *(other for other in axes if other != axis)]
        columns = [axes.index(each) - dimension for each in reordered]
        in_slabs = partial(_in_slabs, slabs**axis, total, columns)
        ranking, axes = Ranking.of(ranking.buckets.map(in_slabs, ranking.starts[:-1])), reordered
    edges = np.arange(count + 1) * total // count
    within = np.arange(count) * (5**0.5 - 1) / 2 % 1
    points, counts, _ = ranking.at(edges[:-1] + (within * np.diff(edges)).astype(np.intp))
    return points[:, 1 + np.argsort(axes)], counts


def _in_slabs(slabs: int, total: int, columns: list[int], start: int, bucket: Tally) -> Tally:
    points, counts = bucket
    slab: Array = ((start + np.arange(len(points))) * slabs // total).astype(float)
    return compact_tally([slab, *points.T[columns]], counts)
