"""Choose the axes of a term, and cross them into a grid."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.matrix_terms import require_points
from gamformula.errors import DataError, GAMError, require_whole
from gamformula.frame import Column
from gamformula.frame.tables import find_columns

MAX_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Values of some covariates, one point a row."""

    columns: dict[str, Column]
    index: pd.Index

    @classmethod
    def crossing(cls, axes: Sequence[Axis], rows: Grid | None = None) -> Grid:
        """Return every combination of any `rows` and the axes; the earlier vary faster."""
        parts = [] if rows is None else [(rows.columns, len(rows.index))]
        parts += [({axis.name: axis.values}, len(axis.values)) for axis in axes]
        total = math.prod(count for _, count in parts)
        if total > MAX_POINTS and axes:
            raise GAMError(
                f"The grid over {', '.join(axis.name for axis in axes)} would have {total:,} "
                f"points; the limit is {MAX_POINTS:,}. Lower n, or hold a covariate with at=."
            )
        columns: dict[str, Column] = {}
        stride, point = 1, np.arange(total)
        for part, count in parts:
            positions = point // max(stride, 1) % max(count, 1)
            columns |= {name: column[positions] for name, column in part.items()}
            stride *= count
        if rows is None:
            return cls(columns, pd.RangeIndex(total))
        return cls(columns, rows.index[point % max(len(rows.index), 1)])

    def blocks(self, size: int) -> Iterator[dict[str, Column]]:
        """Yield the columns a few rows at a time; an empty grid is one empty block."""
        for start in range(0, max(len(self.index), 1), size):
            yield {name: column[start : start + size] for name, column in self.columns.items()}


def term_axes(
    covariates: Covariates, terms: Sequence[Term], raw: bool, given: Collection[str], whole: bool
) -> list[Axis]:
    """Return the axes of a term, or of several levels of a by-smooth.

    `whole` says that the term is part of a prediction, and not shown alone.
    """
    require_points(covariates.spec, terms[0], whole)
    smooth = terms[0].smooth
    axes: dict[str, Axis] = {}
    for label in terms[0].variables:
        if smooth and label not in smooth.covariates:
            found = _by_axes(covariates, terms, label, given, whole)
        else:
            found = covariates.axes_of(label, raw, given)
        if whole:  # beside factor(dose), a prediction exists only at the doses that are levels
            found = [covariates.named(a.name) if a.role == "continuous" else a for a in found]
        axes |= {axis.name: axis for axis in found if axis.name not in axes}
    return list(axes.values())


def _by_axes(
    covariates: Covariates, terms: Sequence[Term], label: str, given: Collection[str], whole: bool
) -> list[Axis]:
    variable = covariates.spec.variables[label]
    itself, axes = covariates.axes_of(label, False)[0], covariates.axes_of(label, False, given)
    if [axis.name for axis in axes] != [itself.name]:  # the user sets what it is computed from
        return [covariates.typical(axis) for axis in axes]
    if variable.kind == "factor":
        return [itself.take(np.array([t.smooth.level for t in terms if t.smooth]))]
    if variable.kind == "logical":
        return [itself.take(np.array([1]))]
    # The median would hide the smooth of an indicator that is mostly zero.
    low, _, median, _, high = covariates.ranges.quartiles[itself.name]
    value = (median or high or low) if whole else 1.0
    return [covariates.held_at(itself.name, np.array([value]))]


def holding(covariates: Covariates, axes: Sequence[Axis], at: Mapping[str, Any]) -> list[Axis]:
    """Hold axes at the user's values, and add an axis for each other covariate in `at`."""
    by_name = {axis.name: axis for axis in axes}
    for name, values in at.items():
        axis = by_name.get(name) or covariates.named(name)
        by_name[axis.name] = covariates.held(axis, values)
    return in_order(by_name.values())


def in_order(axes: Iterable[Axis]) -> list[Axis]:
    """Put first the axes that a plot runs along: continuous ones, then those with levels."""
    return sorted(axes, key=lambda a: (a.role != "continuous", len(a.values) < 2, a.role == "held"))


def spaced(axes: Sequence[Axis], n: int | None, defaults: Sequence[int]) -> list[Axis]:
    """Put `n` points on each continuous axis; the default depends on how many there are."""
    if n is None:
        count = sum(axis.role == "continuous" for axis in axes)
        n = defaults[min(count, len(defaults)) - 1]
    n = require_whole("n", n, 2, MAX_POINTS)
    return [axis.spaced(n) if axis.role == "continuous" else axis for axis in axes]


def own_grid(
    covariates: Covariates, axes: Sequence[Axis], table: pd.DataFrame, names: Sequence[str]
) -> Grid:
    """Read the columns `names` of the user's grid, and cross them with the remaining axes."""
    needed = [axis.name for axis in axes if axis.role == "continuous"]
    found = find_columns(table, dict.fromkeys([*needed, *names]))
    if not found:
        wanted = ", ".join(axis.name for axis in axes)
        raise DataError(f"newdata has none of the covariates of the term: {wanted}.")
    rows = Grid({name: covariates.read(name, found[name]) for name in found}, table.index)
    return Grid.crossing([axis for axis in axes if axis.name not in found], rows)
