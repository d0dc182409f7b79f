"""A penalty as the fitter receives it: a square root on a run of coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class PenaltyBlock:
    """One penalty E'E on a run of coefficients, and where its smoothing parameter comes from.

    `root` is E, or its diagonal as a vector. The smoothing parameter is number `parameter` of the
    model, which several penalties may share. It is estimated, unless it is `fixed` or is chosen
    so that the columns have `target_edf` degrees of freedom. An estimate is at least `minimum`.
    """

    start: int
    root: Array
    parameter: int = 0
    fixed: float | None = None
    target_edf: float | None = None
    minimum: float = 0.0

    @property
    def is_estimated(self) -> bool:
        """Whether the criterion chooses the smoothing parameter."""
        return self.fixed is None and self.target_edf is None

    @property
    def columns(self) -> slice:
        """The coefficients that the penalty acts on."""
        return slice(self.start, self.start + self.root.shape[-1])

    @property
    def indices(self) -> Indices:
        """The same, as positions."""
        return np.arange(self.columns.start, self.columns.stop)

    def times(self, matrix: Array) -> Array:
        """Return E times the rows of `matrix` that belong to this penalty's coefficients."""
        rows = matrix[self.columns]
        return self.root[:, None] * rows if self.root.ndim == 1 else self.root @ rows

    @property
    def dense_root(self) -> Array:
        """E as a matrix with no zero rows."""
        return np.diag(self.root)[self.root != 0] if self.root.ndim == 1 else self.root

    @property
    def matrix(self) -> Array:
        """The penalty matrix, before multiplication by its smoothing parameter."""
        return np.diag(self.root**2) if self.root.ndim == 1 else self.root.T @ self.root
