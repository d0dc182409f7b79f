"""The cubic smoothing spline, with a knot at every distinct value."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from gamformula._core.arrays import Array, Matrix
from gamformula.backfitting.curves import CubicPieces, Curve, Function
from gamformula.backfitting.smoothers.base import LinearMap, Smoother
from gamformula.backfitting.smoothers.cells import Cells
from gamformula.backfitting.smoothers.smoothness import LINE, Knots, Scatter, TermGCV
from gamformula.backfitting.smoothers.spline_system import SplineSystem
from gamformula.errors import FormulaError

# Searches and coarse sweeps merge knots to about this many, or more for a wiggly term.
_COARSE_KNOTS = 1000
_MAP_KNOTS = 200
_KNOTS_PER_DF = 20


class Spline(Smoother):
    """Minimizes sum w (y - f)^2 + sp * integral f''^2, with x rescaled to [0, 1].

    `df` is the smoother's trace less one. With neither `df` nor `sp`, GCV chooses.
    """

    def __init__(
        self, label: str, x: Array, *, df: float | None = None, sp: float | None = None
    ) -> None:
        super().__init__(label, [x], degree=1)
        self._df, self._given_sp = df, sp
        self._distinct = Cells.distinct(x)
        if df is not None and not 1 <= df <= len(self._distinct) - 1:
            raise FormulaError(
                f"{label}: df={df:g} must lie between 1, a straight line, and "
                f"{len(self._distinct) - 1}, one less than the number of distinct values."
            )
        self.chooses_smoothness = df is None and sp is None
        self._resolution = _COARSE_KNOTS
        self._merged = self._distinct.merged(self._resolution)
        self._rho, self._trace = -8.0, 2.0
        self._cells: Cells | None = None  # the knots of `_system` and `_design`
        self._system: SplineSystem | None = None
        self._design: Matrix = None

    @property
    def sp(self) -> float:
        """The smoothing parameter."""
        if self._given_sp is not None:
            return self._given_sp
        return math.exp(self._rho) * float(self._weights.sum())

    def tune(self, y: Array, weights: Array, gcv: TermGCV, coarse: bool) -> float:
        before, unchanged = self._rho, np.array_equal(weights, self._weights)
        self._weights = weights
        while coarse or self._merged is self._distinct:
            scatter = Scatter(self._merged, weights, y)
            self._rho = self._choose(scatter, gcv)
            self._trace = scatter.system(self._rho).trace
            if self._merged is self._distinct or self._trace * _KNOTS_PER_DF <= self._resolution:
                break
            self._resolution *= 4
            self._merged = self._distinct.merged(self._resolution)
        cells = self._merged if coarse else self._distinct
        self.is_coarse = cells is not self._distinct
        if cells is not self._cells:
            self._design = self._design_on(cells)
        if cells is not self._cells or not unchanged or self._rho != before:
            self._cells, self._system = cells, None  # free the old factors first
            self._system = self._system_on(cells)
        return self._trace

    def smooth(self, y: Array) -> tuple[Function, Array]:
        assert self._cells is not None and self._system is not None
        values = self._system.taylor(self._cells.sums(self._weights * y))
        return Curve(CubicPieces(*self._cells.centres), values), self._design @ values

    def trace(self, y: Array, noise: float) -> float:
        return self._system_on(self._distinct, traced=True).trace

    @property
    def map_size(self) -> int:
        return min(len(self._distinct), max(_MAP_KNOTS, round(_KNOTS_PER_DF * self._trace)))

    def linear_map(self) -> LinearMap:
        cells = self._distinct.merged(self.map_size)
        response = self._system_on(cells).taylor(np.eye(len(cells)))
        return LinearMap(cells, CubicPieces(*cells.centres), response, self._design_on(cells))

    def _choose(self, scatter: Scatter, gcv: TermGCV) -> float:
        if self._given_sp is not None:
            return math.log(self._given_sp or 1e-300) - math.log(self._weights.sum())
        if self._df == 1 or len(self._distinct) == 2:
            return LINE
        if self._df is None:
            return scatter.rho_by_gcv(gcv, self._rho)
        return scatter.rho_for_trace(self._df + 1, self._rho)

    def _design_on(self, cells: Cells) -> Matrix:
        """Return the matrix that evaluates a spline with these knots at the rows."""
        if cells is not self._distinct:
            return CubicPieces(*cells.centres).design(self.columns)
        n = len(cells.index)  # every row is at a knot, so no search is needed
        return csr_array((np.ones(n), 4 * cells.index, np.arange(n + 1)), (n, 4 * len(cells)))

    def _system_on(self, cells: Cells, traced: bool = False) -> SplineSystem:
        return Knots(cells, self._weights).system(self._rho, traced)
