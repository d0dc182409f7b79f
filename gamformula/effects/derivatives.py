"""Derivatives of a term's columns by one covariate, each with a bound on its numerical error.

Where a derivative is zero its standard error is too, so without that bound rounding noise would
pass for a significant slope or bend.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix, as_dense
from gamformula.algebra.split_root import side_by_side
from gamformula.design.terms import Term
from gamformula.effects.covariates import Covariates
from gamformula.effects.ranges import numbers_of
from gamformula.formula.syntax import Name
from gamformula.frame import Column, Frame
from gamformula.inference.bands import Estimate
from gamformula.inference.predictor import Predictor, PredictorWithErrors

# The fourth root of the rounding error leaves about 8 digits in both derivatives.
_STEP = 1e-4
_ROUNDING = 16 * np.finfo(float).eps


class Approximation(NamedTuple):
    """A matrix, and how far each entry may be from the true one. Both may be sparse."""

    value: Matrix
    error: Matrix


@dataclass(frozen=True, eq=False)
class Differentiator:
    """Differentiates by the covariate `name` on a grid, whose variables `frame` holds."""

    covariates: Covariates
    grid: Mapping[str, Column]
    name: str
    frame: Frame
    with_offset: bool

    def of_sum(self, predictor: PredictorWithErrors, order: int) -> list[Estimate]:
        """Return a sum of terms with the offset, and its derivatives up to `order`.

        The numerical error of each derivative is one more source of spread.
        """
        loadings, frame, width = predictor.loadings, self.frame, predictor.loadings.shape[1]
        totals = np.zeros((order + 1, frame.nrows, width + order))
        totals[0, :, :width] = predictor.times(loadings, frame)
        by_level = [predictor.level_errors(frame)]
        for degree in range(1, order + 1):
            own = None if by_level[0] is None else sparse.csr_array(by_level[0].shape)
            total, error = totals[degree, :, :width], totals[degree, :, -degree]
            for term, place in zip(predictor.terms, predictor.layout.slices, strict=True):
                if part := self.of_term(term, degree):
                    total += part.value @ loadings[place]
                    error += part.error @ np.abs(loadings[place, 0])
                    if predictor.level_loadings is not None:
                        own += sparse.csr_array(part.value) @ predictor.level_loadings[place]
            by_level.append(own)
            if part := self.of_offset(predictor, degree):
                total[:, :1] += part.value
                error += part.error[:, 0]
        totals[:, ~np.asarray(frame.complete)] = np.nan
        return [
            Estimate(total[:, 0], side_by_side(total[:, 1:], own))
            for total, own in zip(totals, by_level, strict=True)
        ]

    def of_offset(self, predictor: Predictor, order: int) -> Approximation | None:
        """Differentiate a linear predictor's offset, as one column; None if it has none."""
        if predictor.offset(self.frame) is None:
            return None
        return self._numerically(lambda at: np.c_[predictor.offset(at)], order)

    def of_term(self, term: Term, order: int) -> Approximation | None:
        """Differentiate a term's unconstrained columns; None if they do not depend on `name`."""
        moving = [label for label in term.variables if label in self._moving]
        if not moving:
            return None
        try:
            exact = [self._by_variable(term, moving, degree) for degree in range(1, order + 1)]
        except NotImplementedError:
            return self._numerically(partial(_columns, term), order)
        if self._moving[moving[0]]:
            return exact[-1]

        def variable(frame: Frame) -> Array:
            return numbers_of(frame.columns[moving[0]])[:, None]

        slope = self._numerically(variable, 1)  # the chain rule, for a variable such as log(x)
        if order == 1:
            return _product(exact[0], slope)
        first = _product(exact[0], self._numerically(variable, 2))
        second = _product(exact[1], _product(slope, slope))
        return Approximation(first.value + second.value, first.error + second.error)

    def _numerically(self, function: Callable[[Frame], Array], order: int) -> Approximation:
        """Differentiate by finite differences. What cannot be told from zero is zero."""
        (value, error), *coarser = (each.derivative(function, order) for each in self._nearby)
        for other in coarser:
            better = (other.error < error) & (np.abs(other.value - value) <= error)
            value, error = np.where(better, other, (value, error))
        is_zero = np.abs(value) <= error
        return Approximation(np.where(is_zero, 0.0, value), error + is_zero * np.abs(value))

    def _by_variable(self, term: Term, moving: list[str], order: int) -> Approximation:
        """Differentiate analytically by the one variable that moves, such as log(x)."""
        label, smooth, frame = moving[0], term.smooth, self.frame
        if len(moving) > 1 or self.covariates.spec.variables[label].kind == "matrix":
            raise NotImplementedError
        if smooth is None or label == smooth.by:  # the columns are proportional to the variable
            at_one = replace(frame, columns=frame.columns | {label: np.ones(frame.nrows)})
            value = term.part.matrix(at_one.columns, frame.nrows) * float(order == 1)
            return Approximation(value, 0 * value)
        axis, arguments = smooth.covariates.index(label), smooth.arguments(frame.columns)
        value = smooth.times_by(smooth.basis.derivative(arguments, axis, order), frame.columns)
        # A natural spline has no bend at its ends, but its formula gives rounding error there.
        low, high = self.covariates.ranges.quartiles[self.name if self._moving[label] else label][
            ::4
        ]
        error = _ROUNDING * abs(term.part.matrix(frame.columns, frame.nrows))
        for _ in range(order):
            error /= _STEP * (high - low or 1.0)
        return Approximation(value, error)

    @cached_property
    def _moving(self) -> dict[str, bool]:
        """The variables that change, and for each whether it is the covariate itself."""
        moving = {}
        for label in self.frame.columns:
            variable = self.covariates.spec.variables[label]
            bare = isinstance(variable.expression, Name)
            itself = variable.inputs == (self.name,) if bare else label == self.name
            follows = self.name in variable.inputs and label not in self.grid
            # A factor made from the covariate is a step function, with derivative zero.
            if variable.kind in ("numeric", "matrix") and (itself or follows):
                moving[label] = itself
        return moving

    @cached_property
    def _nearby(self) -> list[_FivePoints]:
        """Points around each of the grid's, the closest together first."""
        x = numbers_of(self.grid[self.name])
        low, high = self.covariates.ranges.quartiles[self.name][::4]
        sizes = [np.full(len(x), high - low or 1.0)]
        if low > 0 or high < 0:  # log(x) bends on the scale of x, however wide the range
            sizes.insert(0, np.where(x == 0, sizes[0], np.minimum(sizes[0], np.abs(x))))
        inside, nearby = (low <= x) & (x <= high) & (low < high), []
        for size in sizes:
            step = (x + _STEP * size) - x
            # At the ends of the data the points move inwards, as sqrt(x) may not go beyond them.
            middle = np.where(inside, np.clip(x, low + 2 * step, high - 2 * step), x)
            points = middle + np.arange(-2, 3)[:, None] * step
            frames = [*map(self._moved, np.where(inside, np.clip(points, low, high), points))]
            nearby.append(_FivePoints(frames, x[:, None], middle[:, None], step[:, None]))
        return nearby

    def _moved(self, values: Array) -> Frame:
        grid = {**self.grid, self.name: values}
        moved = self.covariates.frame(grid, self._moving, self.with_offset)
        return replace(moved, columns=self.frame.columns | moved.columns)


@dataclass(frozen=True, eq=False)
class _FivePoints:
    """The variables at five values of a covariate, `step` apart around a `middle` near `x`."""

    frames: list[Frame]
    x: Array
    middle: Array
    step: Array

    def derivative(self, function: Callable[[Frame], Array], order: int) -> Approximation:
        """Differentiate the quartic through the five values, in Stirling's form.

        Its terms beyond the parabola measure the error of truncation.
        """
        values, t = np.array([*map(function, self.frames)]), (self.x - self.middle) / self.step
        d1, d2, d3, d4 = (np.diff(values, k, axis=0) for k in range(1, 5))
        slope, bend, third, fourth = d1[1:3].mean(axis=0), d2[1], d3.mean(axis=0), d4[0]
        if order == 1:
            terms = slope + t * bend, (3 * t**2 - 1) / 6 * third, (2 * t**3 - t) / 12 * fourth
        else:
            terms = bend, t * third, (6 * t**2 - 1) / 12 * fourth
        # Rounding acts on the values, and on the covariate on its way to them.
        size = np.abs(values).max(axis=0) + np.abs(slope) * (np.abs(self.x / self.step) + 1 / _STEP)
        value, error = np.sum(terms, axis=0), np.abs(terms[1:]).sum(axis=0) + _ROUNDING * size
        for _ in range(order):  # the square of a step may overflow
            value, error = value / self.step, error / self.step
        return Approximation(value, error)


def _product(a: Approximation, b: Approximation) -> Approximation:
    error = a.error * np.abs(b.value) + (abs(a.value) + a.error) * b.error
    return Approximation(a.value * b.value, error)


def _columns(term: Term, frame: Frame) -> Array:
    return as_dense(term.part.matrix(frame.columns, frame.nrows))
