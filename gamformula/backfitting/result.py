"""What a backfit leaves behind, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.curves import Function
from gamformula.backfitting.local_scoring import BackfitConvergence
from gamformula.fit.robust.equation import Equation
from gamformula.fit.statistics import Statistics
from gamformula.smooths import Basis, SmoothSpec
from gamformula.smooths.basis import Columns


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBasis(Basis):
    """Functions that backfitting found, side by side, each less its mean over the rows."""

    functions: tuple[Function, ...]
    means: Array

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Basis:
        raise NotImplementedError("these functions come from backfit, not from a term's options")

    def matrix(self, columns: Columns) -> Array:
        return self.derivative(columns, 0, 0) - self.means

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        return np.hstack([function(columns, axis, order) for function in self.functions])


@dataclass(frozen=True, eq=False)
class Loadings:
    """Columns of coefficients, such as a covariance root: the parametric ones, then of `bases`."""

    values: Array
    bases: tuple[FittedBasis, ...]


@dataclass(frozen=True)
class TermFit:
    """How one smooth term came out."""

    sp: float | None  # of a spline
    edf: float
    nonlinear_df: float
    chi_square: float  # the fall in weighted squares that it buys, over the scale
    n_aliased: int  # how many of its monomials are held at zero


@dataclass(frozen=True, eq=False)
class Clipping:
    """The equation that a robust fit solved, and how many residuals it clips."""

    equation: Equation
    n_down_weighted: int


@dataclass(frozen=True, eq=False)
class Backfit:
    """The estimates of one backfitted model."""

    coef: Array  # the parametric coefficients, then a one for each smooth
    smooths: tuple[TermFit, ...]
    statistics: Statistics
    score: float  # GCV
    convergence: BackfitConvergence
    aliased: tuple[int, ...]  # parametric columns
    has_linear_bands: bool  # whether the smoothers' own matrices are affordable
    robust: Clipping | None
    null_directions: Loadings | None = None  # one for each aliased column, then each such monomial
