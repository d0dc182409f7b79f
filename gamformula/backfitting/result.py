"""What a backfit leaves behind, as plain data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.curves import Function
from gamformula.backfitting.scoring import BackfitConvergence
from gamformula.backfitting.smoothers.base import Smoother
from gamformula.backfitting.smoothers.custom import Custom
from gamformula.backfitting.smoothers.loess import Loess
from gamformula.backfitting.smoothers.spline import Spline
from gamformula.fit.robust.equation import Equation
from gamformula.fit.statistics import Statistics
from gamformula.smooths import Basis, SmoothSpec
from gamformula.smooths.basis import Columns


@dataclass(frozen=True)
class Recipe:
    """A term's smoother: the user's `custom`, local regression over `span`, or a spline."""

    label: str
    covariates: tuple[str, ...]
    df: float | None = None
    sp: float | None = None
    span: float | None = None
    degree: int = 1
    custom: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        """The kind of smoother."""
        return "custom" if self.custom is not None else "spline" if self.span is None else "loess"

    def smoother(self, columns: Columns) -> Smoother:
        """Set the smoother up on these covariates."""
        if self.custom is not None:
            return Custom(self.label, columns, self.custom)
        if self.span is not None:
            return Loess(self.label, columns, self.span, self.degree)
        return Spline(self.label, columns[0], df=self.df, sp=self.sp)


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
    """Coefficients, or rows of a covariance root: the parametric ones, then those of `bases`."""

    values: Array
    bases: tuple[FittedBasis, ...]


@dataclass(frozen=True)
class TermFit:
    """How one smooth term came out."""

    sp: float | None  # of a spline
    edf: float
    nonlinear_df: float
    chi_square: float  # the fall in weighted squares that it buys, over the scale
    is_aliased: bool  # whether earlier terms took some of its polynomial part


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
