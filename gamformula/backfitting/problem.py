"""From a model frame to the arrays that backfitting works on, and from them back to the terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.backfitting.curves import Function
from gamformula.backfitting.projection import Independent
from gamformula.backfitting.recipes import Recipe
from gamformula.backfitting.response import Response, RobustResponse
from gamformula.backfitting.result import FittedBasis, Loadings
from gamformula.backfitting.smoothers.base import Smoother
from gamformula.design.parametric import ParametricColumns
from gamformula.errors import DataError, FormulaError
from gamformula.families import Family
from gamformula.fit.robust.equation import Equation, are_single_draws
from gamformula.frame import Factor, Frame
from gamformula.smooths.basis import Columns
from gamformula.smooths.points import row_blocks
from gamformula.sources import observations


@dataclass(frozen=True, eq=False)
class BackfitSettings:
    """The choices of a backfit that its bands and summary need again."""

    family: Family
    recipes: tuple[Recipe, ...]
    known_scale: float | None
    huber_c: float | None


@dataclass(frozen=True, eq=False)
class Problem:
    """A response, the parametric columns and the smoothers, on the rows that have weight."""

    rows: slice | Indices  # their places in the frame
    response: Response
    parametric: Array
    ones: range  # the parametric columns that add up to one; empty if there is no constant
    smoothers: Sequence[Smoother]

    @cached_property
    def matrix(self) -> Array:
        """The joint columns: the parametric ones, then each smoother's monomials but the first."""
        polynomials = [each.monomials(each.columns)[:, 1:] for each in self.smoothers]
        return np.hstack([self.parametric, *polynomials])

    @cached_property
    def places(self) -> list[slice]:
        """Each smoother's columns in `matrix`."""
        widths = [len(each.polynomial.to_own) - 1 for each in self.smoothers]
        return [slice(*ends) for ends in pairwise(accumulate([self.parametric.shape[1], *widths]))]

    @cached_property
    def joint(self) -> Independent:
        """The independent columns of `matrix`."""
        return Independent.of(self.matrix, self.ones)

    def loadings(
        self, joint: Array, functions: Sequence[Sequence[Function]], weights: Sequence[Array]
    ) -> Loadings:
        """Express columns of coefficients of `matrix`, plus each smooth's weighted `functions`."""
        bases, rows = [], []
        for j, (smoother, place) in enumerate(zip(self.smoothers, self.places, strict=True)):
            bases.append(_centred((smoother.monomials, *functions[j]), smoother.columns))
            rows.append(np.vstack([np.zeros(joint.shape[1]), joint[place], weights[j]]))
        return Loadings(self.stacked(joint, bases, rows), tuple(bases))

    def stacked(self, joint: Array, bases: Sequence[FittedBasis], rows: Sequence[Array]) -> Array:
        """Stack the coefficients. Each smooth is centred, so its mean moves into the constant."""
        means = sum(basis.means @ own for basis, own in zip(bases, rows, strict=True))
        shifted = joint + np.outer(self.joint.constant, means)
        return np.vstack([shifted[: self.parametric.shape[1]], *rows])


def backfit_problem(
    frame: Frame,
    label: str,
    parametric: Sequence[ParametricColumns],
    settings: BackfitSettings,
    scale: float = 1.0,
) -> Problem:
    """Set up the fit of the response `label`. `scale` is that of a robust fit, if not known."""
    family, recipes, known = settings.family, settings.recipes, settings.known_scale
    y, weights, trials = observations(frame, family, label)
    if not weights.any():
        raise DataError("Every weight is zero, so there is nothing to fit.")
    used = slice(None) if weights.all() else np.flatnonzero(weights)
    offset = np.zeros(frame.nrows) if frame.offset is None else frame.offset
    rows = (y[used], weights[used], offset[used], None if trials is None else trials[used])
    response = Response(family, *rows, known)
    if settings.huber_c is not None:
        repeats = are_single_draws(family, response.y, response.trials)
        equation = Equation(family, settings.huber_c, known or scale, repeats)
        response = RobustResponse(family, *rows, known, equation)
    blocks = [part.matrix(frame.columns, frame.nrows)[used] for part in parametric]
    ones = _adding_to_one(blocks)
    if recipes and not ones:
        raise FormulaError(
            "Backfitting centres each smooth, so the model needs an intercept, or a factor in its "
            "place. Remove the - 1 or 0 +, or fit with gam()."
        )
    smoothers = [
        recipe.smoother([_covariate(recipe, name, frame, used) for name in recipe.covariates])
        for recipe in recipes
    ]
    matrix = np.hstack([np.empty((len(response.y), 0)), *blocks])
    return Problem(used, response, matrix, ones, smoothers)


def _adding_to_one(blocks: list[Array]) -> range:
    """Return the columns of the first term whose columns add up to one, if there is such a term."""
    start = 0
    for block in blocks:
        if (block.sum(axis=1) == 1).all():
            return range(start, start + block.shape[1])
        start += block.shape[1]
    return range(0)


def _covariate(recipe: Recipe, name: str, frame: Frame, used: slice | Indices) -> Array:
    column = frame.columns[name]
    if isinstance(column, Factor) or column.ndim != 1:
        kind = "a factor" if isinstance(column, Factor) else "a matrix"
        raise DataError(
            f"{recipe.label}: {name} is {kind}, and backfit smooths only numbers. "
            f"Add {name} as a term of its own."
        )
    values = column[used]
    if not 0 < np.ptp(values) < math.inf:
        fault = "has a range that overflows" if np.ptp(values) else "is constant"
        raise DataError(f"{recipe.label}: {name} {fault} over the rows that have weight.")
    return values


def _centred(functions: tuple[Function, ...], columns: Columns) -> FittedBasis:
    blocks = row_blocks(columns)
    sums = np.sum(
        [np.hstack([f(block) for f in functions]).sum(axis=0) for block in blocks], axis=0
    )
    means = sums / len(columns[0])
    return FittedBasis(penalties=(), size=len(means), functions=functions, means=means)
