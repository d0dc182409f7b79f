"""Polyharmonic kernels on a line, where running sums replace the kernel matrix."""

from __future__ import annotations

import math

import numpy as np

from gamformula._core.arrays import Array
from gamformula.smooths.eigen import Product
from gamformula.smooths.kernels import Polyharmonic
from gamformula.smooths.piecewise import shifted_power


def line_product(kernel: Polyharmonic, centres: Array) -> Product:
    """Return a function that multiplies by the kernel matrix of sorted centres in linear time.

    For an odd power, |x - c|**power is a polynomial on either side of c. By the binomial theorem
    the product then needs only the running sums of v * c**j.
    """
    moments = np.vander(centres, kernel.power + 1, increasing=True).T.copy()
    binomials = [(-1) ** j * math.comb(kernel.power, j) for j in range(kernel.power + 1)]
    factors = 2.0 * kernel.sign * np.array(binomials)[:, None] * moments[::-1]

    def product(rows: Array) -> Array:
        sums = (rows[:, None] * moments).cumsum(axis=2)
        sums -= sums[:, :, -1:] / 2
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
