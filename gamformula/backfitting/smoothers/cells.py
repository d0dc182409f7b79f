"""Groups of rows with the same, or nearly the same, covariates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.smooths.basis import Columns
from gamformula.smooths.points import distinct, positions_among


@dataclass(frozen=True, eq=False)
class Cells:
    """The cell of each row, and the covariates at each cell. In one dimension they are sorted."""

    index: Indices
    centres: tuple[Array, ...]

    @classmethod
    def distinct(cls, x: Array) -> Cells:
        """Return a cell for each distinct value."""
        exact, index = np.unique(x, return_inverse=True)
        values = distinct(exact)
        if len(values) < len(exact):
            index = positions_among(values, exact)[index]
        return cls(index, (values,))

    @classmethod
    def at_means(cls, index: Indices, columns: Columns) -> Cells:
        """Return cells that lie at the mean of their rows."""
        counts, member = np.bincount(index), np.empty(index.max() + 1, np.intp)
        member[index] = np.arange(len(index))
        # Averaging differences from one member keeps a cell of tied values exactly in place.
        shifts = (np.bincount(index, x - x[member][index]) / counts for x in columns)
        return cls(index, tuple(x[member] + s for x, s in zip(columns, shifts, strict=True)))

    def __len__(self) -> int:
        return len(self.centres[0])

    @cached_property
    def counts(self) -> Indices:
        """The number of rows in each cell."""
        return np.bincount(self.index)

    def sums(self, values: Array) -> Array:
        """Add up one value a row, cell by cell."""
        return np.asarray(np.bincount(self.index, values, len(self)), dtype=float)

    def adder(self, weights: Array) -> Matrix:
        """Return the sparse matrix that takes weighted sums by cell."""
        n = len(self.index)
        return csc_array((weights, self.index, np.arange(n + 1)), (len(self), n))

    def merged(self, count: int) -> Cells:
        """Join neighbours along one covariate into about `count` cells, if there are more.

        Cuts fall at even ranks, at even distances and in the widest gaps, so that a cell is
        narrow wherever the values cluster or thin out.
        """
        if len(self) <= count:
            return self
        (values,) = self.centres
        share = max(count // 2, 2)
        starts = np.zeros(len(self), dtype=bool)
        starts[np.arange(share) * len(self) // share] = True
        starts[values.searchsorted(np.linspace(values[0], values[-1], share))] = True
        starts[[1, -1]] = True  # the two extremes stay in place
        widest = share // 4 + 1
        starts[1 + np.argpartition(np.diff(values), -widest)[-widest:]] = True
        return Cells.at_means((np.cumsum(starts) - 1)[self.index], [values[self.index]])
