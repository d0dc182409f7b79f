"""The sum of some terms on a grid, its derivatives, and their bands."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.design.terms import Term
from gamformula.effects.covariates import Covariates
from gamformula.effects.derivatives import Differentiator
from gamformula.effects.grid import Grid
from gamformula.families import Family
from gamformula.frame import Column, Frame
from gamformula.inference.effects import N_DRAWS, Estimate, band, through_link
from gamformula.inference.intervals import response_limits

Columns: TypeAlias = Mapping[str, Column]
_BLOCK_CELLS = 2**22
_SMALL_TERM = 500  # up to this many coefficients, a narrower root is worth its factorization


class Band(NamedTuple):
    """Estimates with their standard errors and limits."""

    fit: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Adds up some of a model's terms along grids.

    Attributes
    ----------
    root : ndarray
        A root of the covariance of `coef`; without columns if errors are not wanted.
    with_offset : bool
        Whether the sum is a whole linear predictor.
    family : Family or None
        Given if results are wanted on the scale of the response.
    seed : int or None
        Given if bands are simultaneous.
    """

    covariates: Covariates
    terms: Sequence[Term]
    coef: Array
    root: Array
    with_offset: bool
    family: Family | None
    level: float
    seed: int | None

    def values(self, grid: Grid) -> Band:
        """Return the sum. A band for the mean is that of the linear predictor, transformed."""
        eta = self._band(grid, lambda columns: self._linear(columns)[0])
        if self.family is None:
            return eta
        with np.errstate(all="ignore"):
            mu, slope = self.family.link.derivatives(eta.fit, 1)
            limits = response_limits(self.family, eta.fit, eta.lower, eta.upper)
            return Band(mu, eta.se * np.abs(slope), *limits)

    def derivatives(self, grid: Grid, name: str, order: int) -> Band:
        """Return a derivative of the sum by the covariate `name`."""
        return self._band(grid, lambda columns: self._scaled(self._linear(columns, name, order)))

    def difference(self, grid: Grid, pair: Columns) -> Band:
        """Return the sum with some covariates at the first of two values, less at the second."""

        def at(position: int, count: int) -> dict[str, Column]:
            return {name: values[np.full(count, position)] for name, values in pair.items()}

        def gap(columns: Columns) -> Estimate:
            second = {**columns, **at(1, len(next(iter(columns.values()))))}
            return self._scaled(self._linear(columns)) - self._scaled(self._linear(second))

        return self._band(replace(grid, columns=grid.columns | at(0, len(grid.index))), gap)

    def _band(self, grid: Grid, estimate: Callable[[Columns], Estimate]) -> Band:
        rng = None if self.seed is None else np.random.default_rng(self.seed)
        width = max(self._width, *map(len, self._loadings), 0 if rng is None else N_DRAWS)
        with np.errstate(all="ignore"):
            blocks = map(estimate, grid.blocks(_BLOCK_CELLS // width + 1))
            fit, se, multiple = band(blocks, self.level, rng)
            return Band(fit, se, fit - multiple * se, fit + multiple * se)

    def _scaled(self, eta: Sequence[Estimate]) -> Estimate:
        return eta[-1] if self.family is None else through_link(self.family.link, eta)

    def _linear(self, columns: Columns, name: str = "", order: int = 0) -> list[Estimate]:
        """Return the sum on the link scale, and its derivatives by `name` up to `order`."""
        labels = dict.fromkeys(label for term in self.terms for label in term.variables)
        frame = self.covariates.frame(columns, labels, self.with_offset)
        # The numerical error of each derivative is one more source of spread.
        totals = np.zeros((order + 1, frame.nrows, self._width + order))
        for term, loadings in zip(self.terms, self._loadings, strict=True):
            totals[0, :, : self._width] += term.part.matrix(frame.columns, frame.nrows) @ loadings
        totals[0, :, :1] += _offset(frame)
        by_name = Differentiator(self.covariates, columns, name, frame, self.with_offset)
        for degree in range(1, order + 1):
            total, error = totals[degree, :, : self._width], totals[degree, :, -degree]
            for term, loadings in zip(self.terms, self._loadings, strict=True):
                if part := by_name.term(term, degree):
                    total += part.value @ loadings
                    error += part.error @ np.abs(loadings[:, 0])
            if frame.offset is not None:
                part = by_name.numerically(_offset, degree)
                total[:, :1] += part.value
                error += part.error[:, 0]
        if frame.complete is not None:
            totals[:, ~frame.complete] = np.nan
        return [Estimate(total[:, 0], total[:, 1:]) for total in totals]

    @cached_property
    def _loadings(self) -> list[Array]:
        """For each term, its unconstrained coefficients, and beside them its rows of the root."""
        root = np.vstack([self.root[term.columns] for term in self.terms])
        if len(root) < min(root.shape[1], _SMALL_TERM):
            root = triangle(root.T).T
        parts = np.split(root, np.cumsum([term.size for term in self.terms])[:-1])
        loadings = []
        for term, part in zip(self.terms, parts, strict=True):
            own = np.column_stack([self.coef[term.columns], part])
            loadings.append(own if term.constraint is None else term.constraint @ own)
        return loadings

    @property
    def _width(self) -> int:
        return self._loadings[0].shape[1]


def _offset(frame: Frame) -> Array:
    return np.zeros((frame.nrows, 1)) if frame.offset is None else frame.offset[:, None]
