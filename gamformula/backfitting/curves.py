"""Fitted functions as plain data. Each evaluates anywhere, with one output a column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.smooths.basis import Columns
from gamformula.smooths.kernels import monomial_exponents, monomials


class Function(Protocol):
    """Functions of the covariates, or their derivatives by covariate number `axis`."""

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array: ...


@dataclass(frozen=True, eq=False)
class CubicPieces:
    """A cubic to the right of each knot, in (x - knot) / span, and a line beyond both ends."""

    knots: Array

    def design(self, columns: Columns, axis: int = 0, order: int = 0) -> Matrix:
        """Return the sparse matrix that takes the cubics' coefficients to their values."""
        piece, powers = _local_powers(self.knots, columns[0], order)
        return _sparse_rows(powers, 4 * piece[:, None] + np.arange(4), 4 * len(self.knots))


@dataclass(frozen=True, eq=False)
class Grid:
    """Cubic interpolation between the vertices of a grid, continued linearly outside it."""

    axes: tuple[Array, ...]

    def design(self, columns: Columns, axis: int = 0, order: int = 0) -> Matrix:
        """Return the sparse matrix that takes values at the vertices to values at these points."""
        n = len(columns[0])
        weights, vertices = np.ones((n, 1)), np.zeros((n, 1), np.intp)
        for k, (ticks, (near, cubics)) in enumerate(zip(self.axes, self._tables, strict=True)):
            piece, powers = _local_powers(ticks, columns[k], order * (k == axis))
            along = np.einsum("ij,ijk->ik", powers, cubics[piece])
            shape = n, weights.shape[1] * along.shape[1]
            weights = (weights[:, :, None] * along[:, None]).reshape(shape)
            vertices = (vertices[:, :, None] * len(ticks) + near[piece][:, None]).reshape(shape)
        return _sparse_rows(weights, vertices, math.prod(map(len, self.axes)))

    @cached_property
    def _tables(self) -> list[tuple[Indices, Array]]:
        return [_hermite_table(ticks) for ticks in self.axes]


def hermite_cubics(knots: Array, values: Array, slopes: Array) -> Array:
    """Return the `CubicPieces` with these values and slopes by x / span: knots, powers, outputs."""
    gaps = np.diff(knots)[:, None] / (knots[-1] - knots[0])
    chords = np.diff(values, axis=0) / gaps
    cubics = np.zeros((len(knots), 4, values.shape[1]))
    cubics[:, 0], cubics[:, 1] = values, slopes
    cubics[:-1, 2] = (3 * chords - 2 * slopes[:-1] - slopes[1:]) / gaps
    cubics[:-1, 3] = (slopes[:-1] + slopes[1:] - 2 * chords) / gaps**2
    return cubics


def _hermite_table(ticks: Array) -> tuple[Indices, Array]:
    """For each piece, the four nearest ticks and the cubic that a unit value at each gives."""
    count, at = len(ticks), (ticks - ticks[0]) / (ticks[-1] - ticks[0])
    slopes = np.array(np.gradient(np.eye(count), at, axis=0, edge_order=2 if count > 2 else 1))
    cubics = hermite_cubics(ticks, np.eye(count), slopes)
    width = min(4, count)
    near = np.clip(np.arange(count) - 1, 0, count - width)[:, None] + np.arange(width)
    return near, np.take_along_axis(cubics, near[:, None], axis=2)


def _local_powers(knots: Array, x: Array, order: int) -> tuple[Indices, Array]:
    """Return the piece of each x, and a derivative of the four powers of its place there."""
    span = knots[-1] - knots[0]
    piece = np.maximum(knots.searchsorted(x, side="right") - 1, 0)
    t = (x - knots[piece]) / span
    inside = (x >= knots[0]) & (x < knots[-1])
    powers = np.zeros((len(x), 4))
    for power in range(order, 4):
        term = t ** (power - order) if power < 2 else inside * (inside * t) ** (power - order)
        powers[:, power] = math.perm(power, order) * term
    for _ in range(order):
        powers /= span
    return piece, powers


def _sparse_rows(values: Array, columns: Indices, width: int) -> Matrix:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


@dataclass(frozen=True, eq=False)
class Curve:
    """What a spline or a local regression fitted."""

    pieces: CubicPieces | Grid
    values: Array

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        return self.pieces.design(columns, axis, order) @ self.values.reshape(len(self.values), -1)


@dataclass(frozen=True, eq=False)
class Monomials:
    """The monomials of standardized covariates up to a degree, the lowest first."""

    centres: Array
    spans: Array
    degree: int

    @classmethod
    def of(cls, columns: Columns, degree: int) -> Monomials:
        """Standardize by these covariates."""
        centres, spans = np.array([(np.median(x), np.ptp(x)) for x in columns]).T
        return cls(centres, spans, degree)

    @cached_property
    def exponents(self) -> Indices:
        """The powers of each covariate, a monomial a row."""
        exponents = monomial_exponents(len(self.spans), self.degree + 1)
        return exponents[np.argsort(exponents.sum(axis=1), kind="stable")]

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        points = (np.column_stack(columns) - self.centres) / self.spans
        matrix = monomials(points, self.exponents, axis, order)
        for _ in range(order):
            matrix /= self.spans[axis]
        return matrix


@dataclass(frozen=True, eq=False)
class Component:
    """A smooth term: the polynomial that was fitted jointly, plus what its smoother added."""

    monomials: Monomials
    coef: Array  # monomials by outputs
    smoothed: Function

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        polynomial = self.monomials(columns, axis, order) @ self.coef
        return polynomial + self.smoothed(columns, axis, order)
