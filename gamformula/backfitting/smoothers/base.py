"""What the backfitting loops ask of a smoother."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.backfitting.curves import CubicPieces, Function, Grid, Monomials
from gamformula.backfitting.projection import Independent
from gamformula.backfitting.smoothers.cells import Cells
from gamformula.backfitting.smoothers.smoothness import TermGCV
from gamformula.smooths.basis import Columns


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A linear smoother: it fits ``Curve(pieces, response @ cells.sums(weights * y))``."""

    cells: Cells
    pieces: CubicPieces | Grid
    response: Array
    design: Matrix  # of the pieces, at the rows


class Smoother(ABC):
    """One term's smoother during a fit. It keeps its weights and smoothness between sweeps.

    Attributes
    ----------
    monomials : Monomials
        The polynomial part of the term, which is fitted jointly with the linear terms.
    polynomial : Independent
        Those monomials at the rows.
    is_linear : bool
        Whether the fit is known to be linear in the response.
    chooses_smoothness : bool
        Whether `tune` looks at the response.
    is_coarse : bool
        Whether `smooth` now works on merged rows, where a later `tune` could be exact.
    """

    is_linear = True
    chooses_smoothness = False
    is_coarse = False

    def __init__(self, label: str, columns: Columns, degree: int) -> None:
        self.label, self.columns = label, columns
        self.monomials = Monomials.of(columns, degree)
        self.polynomial = Independent.of(self.monomials(columns))
        self._weights = np.empty(0)

    @abstractmethod
    def tune(self, y: Array, weights: Array, gcv: TermGCV, coarse: bool) -> float:
        """Take new weights, settle the smoothness, and return about the smoother's trace."""

    @abstractmethod
    def smooth(self, y: Array) -> tuple[Function, Array]:
        """Return the function fitted to `y`, and its values at the rows."""

    @abstractmethod
    def trace(self, y: Array, noise: float) -> float:
        """Return the trace of the smoother matrix; `y` has variance noise^2 / weights."""

    @property
    def map_size(self) -> int:
        """About the rank of `linear_map`."""
        raise NotImplementedError

    def linear_map(self) -> LinearMap:
        """Return a linear smoother as a matrix, on cells that are narrow beside its bandwidth."""
        raise NotImplementedError
