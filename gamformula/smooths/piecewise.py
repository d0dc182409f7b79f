"""Piecewise polynomials: the one evaluator behind all the one-dimensional splines."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from gamformula._core.arrays import Array, Indices
from gamformula.smooths.basis import Columns

# From this many rows on, a look-up table and a sparse product repay the cost of setting them up.
_MANY_ROWS = 1500
_CELLS_PER_BREAK = 16


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Functions that are polynomials between common breaks.

    Attributes
    ----------
    breaks : ndarray
        Increasing, in the data's units.
    coefficients : ndarray of shape (len(breaks) + 1, degree + 1, number of functions)
        Of the powers of (x - the break on the left) / `span`, so that the data's units and origin
        cost no precision. The first and last pieces extrapolate, each about its one break.
    periodic : bool
        Whether x is first wrapped into the range of the breaks.
    """

    breaks: Array
    coefficients: Array
    periodic: bool = False

    @classmethod
    def with_linear_tails(cls, breaks: Array, inner: Array, periodic: bool = False) -> Piecewise:
        """Continue the pieces between the breaks along their tangents at both ends."""
        pieces, terms, size = inner.shape
        coefficients = np.zeros((pieces + 2, terms, size))
        coefficients[1:-1] = inner
        coefficients[0, :2] = inner[0, :2]
        width = (breaks[-1] - breaks[-2]) / (breaks[-1] - breaks[0])
        powers = width ** np.arange(terms)
        coefficients[-1, 0] = powers @ inner[-1]
        if terms > 1:
            coefficients[-1, 1] = (np.arange(1, terms) * powers[:-1]) @ inner[-1, 1:]
        return cls(breaks, coefficients, periodic)

    @property
    def span(self) -> float:
        """The distance from the first break to the last."""
        return float(self.breaks[-1] - self.breaks[0])

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        x = np.asarray(columns[0], dtype=float)
        if self.periodic:
            x = self._wrapped(x)
        coefficients = self._differentiated(order)
        for _ in range(order):
            coefficients = coefficients / self.span
        _, terms, size = coefficients.shape
        piece = self._locate(x)
        t = (x - self._origins.take(piece)) / self.span
        if size == 1:
            values = coefficients[:, -1, 0].take(piece)
            for column in coefficients[:, -2::-1, 0].T if terms > 1 else ():
                values = values * t + column.take(piece)
            return values[:, None]
        powers = _powers(t, terms)
        if len(x) < _MANY_ROWS:
            return np.einsum("ij,ijk->ik", powers, coefficients.take(piece, axis=0))
        stacked = coefficients.reshape(-1, size)
        positions = np.arange(len(stacked), dtype=np.int32).reshape(-1, terms).take(piece, axis=0)
        starts = np.arange(0, powers.size + 1, terms, dtype=np.int32)
        local = csr_array((powers.ravel(), positions.ravel(), starts), (len(x), len(stacked)))
        return local @ stacked

    def combined(self, weights: Array, constants: Array | float = 0.0) -> Piecewise:
        """Return the functions whose matrix is ``self(columns) @ weights + constants``."""
        pieces, terms, size = self.coefficients.shape
        coefficients = (self.coefficients.reshape(-1, size) @ weights).reshape(pieces, terms, -1)
        coefficients[:, 0] += constants
        return replace(self, coefficients=coefficients)

    def roughness(self, order: int) -> Array:
        """Integrate the products of the functions' derivatives, with `span` as the unit of x."""
        inner = self._differentiated(order)[1:-1]
        terms, size = inner.shape[1:]
        widths = np.diff(self.breaks)[:, None] / self.span
        nodes, weights = _gauss_legendre(terms)
        powers = _powers((widths * nodes).ravel(), terms).reshape(-1, terms, terms)
        root = ((np.sqrt(widths * weights)[:, :, None] * powers) @ inner).reshape(-1, size)
        return root.T @ root

    def _differentiated(self, order: int) -> Array:
        terms = self.coefficients.shape[1]
        if order == 0:
            return self.coefficients
        if order >= terms:
            return np.zeros_like(self.coefficients[:, :1])
        factors = np.array([math.perm(power, order) for power in range(order, terms)])
        return self.coefficients[:, order:] * factors[:, None]

    def _wrapped(self, x: Array) -> Array:
        low, high = self.breaks[0], self.breaks[-1]
        outside = (x < low) | (x > high)
        return np.where(outside, low + (x - low) % self.span, x) if outside.any() else x

    def _locate(self, x: Array) -> Indices:
        """Return the piece that holds each x."""
        edges = self._right_edges
        if len(x) < _MANY_ROWS:
            return edges[:-1].searchsorted(x, side="right")
        # A binary search mispredicts its branches. Start from the table, which is at most one
        # piece short except where breaks crowd, and search only there.
        piece = self._first_piece.take(self._cell(x))
        piece += x >= edges.take(piece)
        short = np.flatnonzero(x >= edges.take(piece))
        piece[short] = edges[:-1].searchsorted(x[short], side="right")
        return piece

    def _cell(self, x: Array) -> Indices:
        low, high = self.breaks[0], self.breaks[-1]
        cells = _CELLS_PER_BREAK * len(self.breaks)
        return ((np.fmin(np.fmax(x, low), high) - low) * (cells / self.span)).astype(np.intp)

    @cached_property
    def _first_piece(self) -> Indices:
        """For each cell of an even grid, the number of breaks in the cells before it."""
        counts = np.bincount(self._cell(self.breaks))
        return np.cumsum(counts) - counts

    @cached_property
    def _right_edges(self) -> Array:
        # The last break still belongs to the piece on its left. No x ever passes a NaN.
        return np.concatenate((self.breaks[:-1], [np.nextafter(self.breaks[-1], np.inf), np.nan]))

    @cached_property
    def _origins(self) -> Array:
        return np.concatenate((self.breaks[:1], self.breaks))


def shifted_power(offset: Array, power: int, terms: int) -> Array:
    """Expand (t + offset)**power in t, with the `terms` coefficients along a new second axis."""
    coefficients = np.zeros((len(offset), terms, *offset.shape[1:]))
    offset_power = np.ones_like(offset)
    for degree in range(power, -1, -1):
        coefficients[:, degree] = math.comb(power, degree) * offset_power
        offset_power = offset_power * offset
    return coefficients


def _powers(t: Array, terms: int) -> Array:
    powers = np.empty((len(t), terms))
    powers[:, 0] = 1
    powers[:, 1:2] = t[:, None]
    # However far a linear tail is followed, the powers that it does not use must stay finite.
    bounded = np.maximum(np.minimum(t, 1e15), -1e15)
    for degree in range(2, terms):
        np.multiply(powers[:, degree - 1] if degree > 2 else bounded, bounded, powers[:, degree])
    return powers


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return quadrature nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
