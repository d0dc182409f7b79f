"""Radial kernels, and functions that are sums of them plus a polynomial."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.errors import DataError
from gamformula.smooths.basis import Columns
from gamformula.smooths.eigen import Product
from gamformula.smooths.piecewise import shifted_power

# Elements of a kernel matrix to evaluate at a time, so that the work stays in cache.
_CHUNK = 32768
# Stands in for a squared distance of zero under a logarithm or in a denominator.
_TINY = 1e-200


class Kernel(Protocol):
    """A function of the squared distance q between two points."""

    @property
    def smoothness(self) -> int:
        """How often the kernel is continuously differentiable in space."""

    def __call__(self, q: Array, order: int = 0) -> Array:
        """Return the kernel, or its derivative of order 1 or 2 by q."""


@dataclass(frozen=True)
class Polyharmonic:
    """The kernel r**power for an odd power, or r**power * log(unit * r) for an even one.

    Distances are measured in `unit`s of the data. The sign makes the kernel conditionally positive
    definite, and a positive constant factor is left out (Duchon 1977).
    """

    power: int
    unit: float

    @property
    def smoothness(self) -> int:
        return self.power - 1

    @property
    def sign(self) -> int:
        return (-1) ** (self.power // 2 + 1)

    def __call__(self, q: Array, order: int = 0) -> Array:
        half = self.power / 2
        factor = self.sign * math.prod(half - step for step in range(order))
        if self.power % 2:
            values = np.sqrt(q)
        else:
            values = np.log(q + _TINY)
            values += 2 * math.log(self.unit) + sum(1 / (half - step) for step in range(order))
            factor /= 2
        for _ in range(self.power // 2 - order):
            values *= q
        if order > self.power // 2:
            values /= q + _TINY
        values *= factor
        return values


@dataclass(frozen=True, eq=False)
class KernelExpansion:
    """Functions of the form sum of weight * kernel(distance to a centre) + polynomial.

    Attributes
    ----------
    origin, unit
        Points are first standardized to (x - origin) / unit.
    centres : ndarray
        Standardized, one a row.
    weights : ndarray
        A row for each centre and a column for each function.
    exponents : ndarray
        A row for each monomial and a column for each covariate.
    polynomials : ndarray
        A row for each monomial and a column for each function.
    """

    kernel: Kernel
    origin: Array
    unit: float
    centres: Array
    weights: Array
    exponents: Indices
    polynomials: Array

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        # At a kink, the first derivative is taken as the mean of its two sides.
        if order > max(1, min(2, self.kernel.smoothness)):
            raise NotImplementedError(f"this kernel has no analytic derivative of order {order}")
        offsets = np.column_stack(columns) - self.origin
        # So far out, the terms of the sum cancel and leave only rounding error.
        if np.any(np.abs(offsets) > 1e9 * self.unit):
            raise DataError(
                f"A covariate lies {np.nanmax(np.abs(offsets)):g} from the centre of data whose "
                f"range is {self.unit:g}, which is too far to extrapolate. Check its units."
            )
        points = offsets / self.unit
        result = monomials(points, self.exponents, axis, order) @ self.polynomials
        rows = max(32, _CHUNK // len(self.centres))
        for start in range(0, len(points), rows):
            chunk = slice(start, start + rows)
            result[chunk] += self._kernel_matrix(points[chunk], axis, order) @ self.weights
        for _ in range(order):
            result /= self.unit
        return result

    def combined(self, weights: Array, constants: Array | float = 0.0) -> KernelExpansion:
        """Return the functions whose matrix is ``self(columns) @ weights + constants``."""
        polynomials = self.polynomials @ weights
        polynomials[0] += constants
        return replace(self, weights=self.weights @ weights, polynomials=polynomials)

    def _kernel_matrix(self, points: Array, axis: int, order: int) -> Array:
        q = squared_distances(points, self.centres)
        if order == 0:
            return self.kernel(q)
        slope = 2 * (points[:, axis, None] - self.centres[:, axis])
        if order == 1:
            return self.kernel(q, 1) * slope
        return self.kernel(q, 2) * slope**2 + 2 * self.kernel(q, 1)


def squared_distances(points: Array, centres: Array) -> Array:
    """Return the squared distance from each point, a row, to each centre, a column."""
    from scipy.spatial.distance import cdist  # slow to import, and most models never need it

    return cdist(points, centres, "sqeuclidean")


def kernel_matrix(kernel: Kernel, centres: Array) -> Array:
    """Evaluate the kernel between all pairs of centres."""
    matrix = np.empty((len(centres), len(centres)))
    rows = max(1, _CHUNK // len(centres))
    for start in range(0, len(centres), rows):
        block = kernel(squared_distances(centres[start : start + rows], centres[start:]))
        matrix[start : start + rows, start:] = block
        matrix[start:, start : start + rows] = block.T
    return matrix


def monomial_exponents(dimension: int, order: int) -> Indices:
    """List the monomials of degree below `order`, the first covariate varying fastest."""
    products = itertools.combinations_with_replacement(range(dimension + 1), order - 1)
    exponents = [[factors.count(axis) for axis in range(dimension)] for factors in products]
    return np.array(sorted(exponents, key=lambda row: row[::-1]), dtype=np.intp)


def monomials(points: Array, exponents: Indices, axis: int = 0, order: int = 0) -> Array:
    """Evaluate monomials, or their derivatives along one axis."""
    result = np.empty((len(exponents), len(points)))
    for values, row in zip(result, exponents.tolist(), strict=True):
        values[:] = math.perm(row[axis], order)
        row[axis] -= order
        for coordinate, power in zip(points.T, row, strict=True):
            for _ in range(power):
                values *= coordinate
    return result.T


def line_product(kernel: Polyharmonic, centres: Array) -> Product:
    """Return a function that multiplies by the kernel matrix of sorted centres in linear time.

    For an odd power, |x - c|**power is a polynomial on either side of c. By the binomial theorem
    the product then needs only the running sums of v * c**j.
    """
    moments = np.vander(centres, kernel.power + 1, increasing=True).T.copy()
    binomials = [(-1) ** j * math.comb(kernel.power, j) for j in range(kernel.power + 1)]
    factors = 2.0 * kernel.sign * np.array(binomials)[:, None] * moments[::-1]
    halves = moments.T / 2

    def product(rows: Array) -> Array:
        sums = rows[:, None] * moments
        sums[:, :, 0] -= rows @ halves  # so that each is half the left sum less half the right
        np.add.accumulate(sums, axis=2, out=sums)
        return np.einsum("ijk,jk->ik", sums, factors)

    return product


def line_coefficients(kernel: Polyharmonic, centres: Array, weights: Array) -> Array:
    """Write kernel sums, and then the monomials of their null space, as piecewise polynomials.

    Each column of `weights` must be orthogonal to those monomials, which makes its sum a natural
    spline. The centres are sorted and span a unit interval; the result is as `Piecewise` takes it.
    """
    power, null = kernel.power, (kernel.power + 1) // 2
    weights = kernel.sign * weights
    size = weights.shape[1]
    widths = np.vander(np.diff(centres), power + 1, increasing=True)
    distances = np.vander(centres - centres[0], power + 1, increasing=True)
    coefficients = np.zeros((len(centres) + 1, power + 1, size + null))
    # The leading coefficient jumps at each centre; the others are continuous, and follow from it
    # by integrating from the left.
    taylor = {power: 2 * weights.cumsum(axis=0)}
    for degree in range(power - 1, -1, -1):
        steps = np.zeros_like(weights)
        if degree < null:
            left = (-1) ** degree * math.comb(power, degree) * distances[:, power - degree]
            steps[0] = coefficients[0, degree, :size] = left @ weights
        for higher in range(degree + 1, power + 1):
            factor = math.comb(higher, degree) * widths[:, higher - degree, None]
            steps[1:] += factor * taylor[higher][:-1]
        taylor[degree] = steps.cumsum(axis=0)
    for degree, values in taylor.items():
        coefficients[1:, degree, :size] = values
    coefficients[-1, null:] = 0
    origins = np.concatenate((centres[:1], centres))
    for degree in range(null):
        coefficients[:, :, size + degree] = shifted_power(origins, degree, power + 1)
    return coefficients
