"""Gaussian process smooths (Kammann and Wand 2003), of low rank as in Wood (2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError, warn
from gamformula.smooths.basis import FunctionBasis
from gamformula.smooths.kernels import squared_distances
from gamformula.smooths.points import row_blocks
from gamformula.smooths.radial import XT_ENTRIES, Centres, in_data_units
from gamformula.smooths.spec import SmoothSpec

SPHERICAL, POWER_EXPONENTIAL = 1, 2
# A Matérn correlation is exp(-r) times a polynomial in r.
_MATERN = {3: (1, 1), 4: (1, 1, 1 / 3), 5: (1, 1, 2 / 5, 1 / 15)}


@dataclass(frozen=True)
class Correlation:
    """The correlation function that mgcv numbers `kind`, of r = distance / `reach`."""

    kind: int
    reach: float
    power: float

    @property
    def smoothness(self) -> int:
        if self.kind == POWER_EXPONENTIAL:
            return 2 if self.power == 2 else int(self.power > 1)
        return 0 if self.kind == SPHERICAL else 2

    def __call__(self, q: Array, order: int = 0) -> Array:
        r = np.sqrt(q) / self.reach
        if order == 0:
            return self._by_distance(r, 0)
        # The chain rule from r to q has a removable singularity at 0.
        r = np.maximum(r, 1e-50)
        rate = 1 / (2 * self.reach**2 * r)
        first = self._by_distance(r, 1)
        return first * rate if order == 1 else (self._by_distance(r, 2) - first / r) * rate**2

    def _by_distance(self, r: Array, order: int) -> Array:
        if self.kind == SPHERICAL:
            cubic = polynomial.polyder((1, -1.5, 0, 0.5), order)
            return np.asarray(polynomial.polyval(np.minimum(r, 1), cubic), dtype=float)
        if self.kind == POWER_EXPONENTIAL:
            powered = r**self.power
            if order == 0:
                return np.exp(-powered)
            first = -self.power * powered / r * np.exp(-powered)
            return first if order == 1 else first * (self.power * (1 - powered) - 1) / r
        coefficients = np.array(_MATERN[self.kind], dtype=float)
        for _ in range(order):
            coefficients = polynomial.polysub(polynomial.polyder(coefficients), coefficients)
        return polynomial.polyval(r, coefficients) * np.exp(-r)


class GaussianProcess(FunctionBasis):
    """The leading eigenfunctions of a correlation, then an unpenalized level and linear trend."""

    xt_entries: ClassVar[tuple[str, ...]] = XT_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> GaussianProcess:
        dimension = len(spec.covariates)
        centres = Centres.learn(spec)
        kernel, trend = _correlation(spec, centres)
        default = dimension + 1 + {1: 10, 2: 30}.get(dimension, 100)
        k = centres.dimension(spec, default, least=dimension + 2)
        null = 1 + dimension * trend
        values, vectors = centres.eigenpairs(kernel, k - null)
        # A very smooth correlation has eigenvalues that are lost in rounding error.
        matrix = np.diag(np.pad(np.maximum(values, 1e-13 * values[0]), (0, null)))
        functions, penalty, rescaled = in_data_units(
            centres, centres.expansion(kernel, vectors, 1 + trend), matrix, power=0, order=1 + trend
        )
        return cls(
            functions=functions, penalties=(penalty,), knots=centres.knots, rescaled=rescaled
        )


def _correlation(spec: SmoothSpec, centres: Centres) -> tuple[Correlation, bool]:
    """Return the correlation function that m describes, and whether there is a linear trend."""
    first, reach, power = spec.padded_m(3)
    kind = spec.order(None if first is None else abs(first), 3, low=1, high=5)
    if kind == SPHERICAL and len(spec.covariates) > 3:
        raise FormulaError(
            f"{spec.label}: the spherical correlation, m=1, is valid for at most 3 covariates."
        )
    if power is not None and not 0 < power <= 2:
        raise FormulaError(f"{spec.label}: the power {power:g} in m must be above 0 and at most 2.")
    if power not in (None, 1) and kind != POWER_EXPONENTIAL:
        warn(f"{spec.label}: the third number in m has no effect unless the first is 2 or -2.")
    if reach is None or reach <= 0:
        standard = centres.standardized
        blocks = row_blocks([standard], rows=64)
        reach = math.sqrt(max(squared_distances(block, standard).max() for (block,) in blocks))
    elif 1e-8 < reach / centres.unit < 1e8:
        reach /= centres.unit
    else:
        raise FormulaError(
            f"{spec.label}: the range {reach:g} in m is out of all proportion to {spec.names}, "
            f"with a spread of {centres.unit:g}. Give it in the data's units."
        )
    return Correlation(kind, reach, power or 1.0), first is None or first > 0
