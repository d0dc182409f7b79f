"""What a basis learns from: a bounded summary of its covariates in all the rows.

A random sample would not do. Its quantiles are out by 1/sqrt(size) however many rows there are,
while standard errors shrink with them. So the summary holds exact order statistics, each with the
number of rows that it stands for, and depends on neither the partitioning nor the order of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add, itemgetter

import numpy as np

from gamformula._core.arrays import Array
from gamformula.formula import SmoothCall
from gamformula.frame import Factor, Frame
from gamformula.smooths import Covariate
from gamformula.smooths.basis import Columns
from gamformula.smooths.points import Cells, even_ranks
from gamformula.smooths.subset import exact_sum, sample, text_keys
from gamformula.sources.partitioned.ranking import Ranking, Tally, compact_tally
from gamformula.sources.partitioned.tasks import Partitions

# Up to so many distinct points are all kept, and so many quantiles stand for a longer column. The
# 72,000 steps between them land on the quantile knots of most k.
MOST_POINTS = 72_001

# For each axis, the variables whose values are pooled: several if smooths share an id.
Axes = tuple[tuple[str, ...], ...]


@dataclass(eq=False)
class Summaries:
    """Replaces the sampled covariates of a smooth. Each summary is computed once."""

    frames: Partitions
    _known: dict[Axes, Tally] = field(default_factory=dict)
    _latest: dict[Axes, Ranking] = field(default_factory=dict)  # only one stays on the workers

    def __call__(
        self, calls: Sequence[SmoothCall], sampled: tuple[Covariate, ...]
    ) -> tuple[Covariate, ...]:
        numeric = {each.name: each.values for each in sampled if each.levels is None}
        pooled = {names[0]: names for names in zip(*(c.covariates for c in calls), strict=True)}
        if not numeric:
            if len(sampled) > 1:
                return sampled
            rows = self.frames.reduce(partial(_level_counts, pooled[sampled[0].name]), add)
            return (replace(sampled[0], values=np.flatnonzero(rows), counts=rows[rows > 0]),)
        axes = tuple(pooled[name] for name in numeric)
        if axes not in self._known:
            self._known[axes] = _summary(self._ranking(axes), [*numeric.values()])
        points, counts = self._known[axes]
        values, subset = dict(zip(numeric, points.T, strict=True)), partial(self._subset, axes)
        return tuple(
            replace(
                each,
                # Of a factor only the levels matter.
                values=np.resize(values.get(each.name, each.values), len(points)),
                counts=counts,
                subset=subset,
            )
            for each in sampled
        )

    def _ranking(self, axes: Axes) -> Ranking:
        if axes not in self._latest:
            self._latest.clear()
            self._latest[axes] = Ranking.of(self.frames.map(partial(_frame_tally, axes)))
        return self._latest[axes]

    def _subset(self, axes: Axes, count: int, seed: int, centred: bool) -> Array | None:
        """Return the points that `choose_subset` would choose from all the rows."""
        ranking, dimension = self._ranking(axes), len(axes)
        if len(ranking) <= count:
            return None
        origin = np.zeros(dimension)
        if centred:
            sums = self.frames.reduce(partial(_exact_sums, axes), add)
            origin = (sums / int(ranking.row_starts[-1])).astype(float)
        if dimension == 1:
            ranking = ranking.unique(partial(add, -origin))
        else:
            ranking = Ranking.of(ranking.buckets.map(partial(_after_text_keys, origin)))
            ranking = ranking.unique(itemgetter(np.s_[:, :-dimension]))
        return ranking.at(sample(len(ranking), count, seed))[0][:, -dimension:]


def _pooled(axes: Axes, frame: Frame) -> list[Array]:
    return [np.concatenate([frame.columns[name] for name in axis]) for axis in axes]


def _level_counts(names: Sequence[str], frame: Frame) -> Array:
    factors = [column for name in names if isinstance(column := frame.columns[name], Factor)]
    return np.sum([np.bincount(f.codes, minlength=len(f.levels)) for f in factors], axis=0)


def _frame_tally(axes: Axes, frame: Frame) -> Tally:
    return compact_tally(_pooled(axes, frame))


def _exact_sums(axes: Axes, frame: Frame) -> np.ndarray:
    return np.array([exact_sum(x) for x in _pooled(axes, frame)], dtype=object)


def _after_text_keys(origin: Array, bucket: Tally) -> Tally:
    points, counts = bucket
    keys = [key for x in (points - origin).T for key in text_keys(x)]
    return compact_tally([*keys, *points.T], counts)


def _summary(ranking: Ranking, sampled: Columns) -> Tally:
    """Return a bounded number of points that stand for all; the sample holds their extremes."""
    if len(ranking) <= MOST_POINTS:
        return ranking.at(np.arange(len(ranking)))[:2]
    if len(sampled) == 1:
        return _order_statistics(ranking)
    cells = Cells.around(ranking.at(even_ranks(len(ranking)))[0], sampled)
    return Cells.means(ranking.buckets.reduce(lambda bucket: cells.sums(*bucket), add))


def _order_statistics(ranking: Ranking) -> Tally:
    """Return evenly spaced quantiles of the distinct values, each weighted by the rows near it."""
    place = np.arange(MOST_POINTS) * (len(ranking) - 1) / (MOST_POINTS - 1)
    lower = np.minimum(place.astype(np.intp), len(ranking) - 2)
    low, high = ranking.at(np.concatenate([lower, lower + 1]))[0].reshape(2, -1)
    values = np.append((low + (place - lower) * (high - low))[:-1], high[-1])
    # The rows of the value of rank r are spread from r - 1/2 to r + 1/2.
    ranks, fraction = np.divmod((place[1:] + place[:-1] + 1) / 2, 1)
    _, counts, below = ranking.at(ranks.astype(np.intp))
    shares = np.diff(below + fraction * counts, prepend=0, append=ranking.row_starts[-1])
    return values[:, None], shares
