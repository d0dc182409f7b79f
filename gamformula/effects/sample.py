"""The training rows as a plot shows them: a sample, and where they are absent."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.effects.covariates import Axis
from gamformula.effects.outline import numbers_of
from gamformula.frame import Frame

MAX_MARKS = 5000
_CELLS = 512  # along each side of the unit square, for finding where the data are


@dataclass(frozen=True, eq=False)
class Sample:
    """The training rows, with a function that gives some rows their robust weights."""

    frame: Frame
    robust_weights: Callable[[Frame], Array]

    def along(self, axis: Axis) -> Array:
        """Return every row's value on a continuous axis."""
        inputs = self.frame.inputs
        return numbers_of(
            inputs[axis.name] if axis.name in inputs else self.frame.columns[axis.name]
        )

    def combination(self, axes: Sequence[Axis]) -> Indices:
        """Number each row's combination of levels as a grid does; -1 if it is not on the axes."""
        number, stride = np.zeros(self.frame.nrows, dtype=np.intp), 1
        absent = (
            np.zeros(len(number), bool) if self.frame.weights is None else self.frame.weights == 0
        )
        for axis in axes:
            if axis.role == "levels":
                levels, values = numbers_of(axis.values), self.along(axis)
                order = np.argsort(levels)
                nearest = order[np.searchsorted(levels[order], values).clip(max=len(levels) - 1)]
                number += stride * nearest
                absent |= levels[nearest] != values
            stride *= len(axis.values)
        return np.where(absent, -1, number)

    def within(self, axis: Axis) -> Sample:
        """Return the rows at the levels of an axis."""
        return replace(self, frame=self.frame.take(np.flatnonzero(self.combination([axis]) >= 0)))


def thinned(groups: Indices) -> Indices:
    """Choose about `MAX_MARKS` of the rows whose group is not -1, the same ones every time.

    Small groups are kept whole, and the others share what is left.
    """
    rows = np.flatnonzero(groups >= 0)
    if len(rows) <= MAX_MARKS:
        return rows
    counts = np.bincount(groups[rows])
    share = MAX_MARKS / np.count_nonzero(counts)
    return rows[np.random.default_rng(0).random(len(rows)) * counts[groups[rows]] < share]


def far_from(x: Array, y: Array, grid_x: Array, grid_y: Array, distance: float) -> Mask:
    """Mark grid points with no data within `distance`, when the grid is the unit square."""
    from scipy.spatial import KDTree

    known = np.isfinite(x) & np.isfinite(y)
    occupied = np.zeros((_CELLS + 1, _CELLS + 1), dtype=bool)
    cells = [
        np.rint(_CELLS * _unit(v[known], g)).astype(np.intp) for v, g in ((x, grid_x), (y, grid_y))
    ]
    occupied[cells[0], cells[1]] = True
    points = np.stack(np.meshgrid(_unit(grid_x, grid_x), _unit(grid_y, grid_y)), axis=-1)
    return KDTree(np.argwhere(occupied) / _CELLS).query(points)[0] > distance


def _unit(values: Array, grid: Array) -> Array:
    return np.clip((values - grid[0]) / (grid[-1] - grid[0] or 1.0), 0, 1)
