"""The low-rank construction that thin plate, Duchon and Gaussian process smooths share.

Wood (2003), Thin plate regression splines, JRSS B 65, 95-114.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.errors import FormulaError, warn
from gamformula.smooths.basis import Functions, Penalty
from gamformula.smooths.eigen import early_eigenpairs, leading_eigenpairs, symmetric_times
from gamformula.smooths.kernels import (
    Kernel,
    KernelExpansion,
    Polyharmonic,
    kernel_matrix,
    line_coefficients,
    line_product,
    monomial_exponents,
    monomials,
)
from gamformula.smooths.piecewise import Piecewise
from gamformula.smooths.points import (
    Cells,
    counted_blocks,
    even_ranks,
    row_blocks,
    tally,
    without_near_ties,
)
from gamformula.smooths.spec import MAX_K, SmoothSpec
from gamformula.smooths.subset import choose_subset, exact_sum

XT_ENTRIES = ("max.knots", "seed")
DEFAULT_MAX_KNOTS = 2000
# The kernel matrix of this many centres takes 800 MB.
MAX_CENTRES = 10_000
# Beyond so many points of one or two covariates, columns are scaled over cells of them.
_MOST_AVERAGED = 2**15
# A regular grid repeats eigenvalues, up to eight times in four dimensions.
_BLOCK = 8
# Columns whose sizes differ by more powers of ten than this are balanced.
_MAX_DECADES = 6


class Spline(NamedTuple):
    """Some functions, their penalty, and their values at the centres, which come for free."""

    functions: Functions
    penalty: Array
    at_centres: Array


@dataclass(frozen=True, eq=False)
class Centres:
    """Where the kernels are centred, and the data that the basis is normalized over.

    Attributes
    ----------
    locations : ndarray
        Distinct points in the data's units, one a row.
    origin, unit
        The covariates' means, and the largest range of the centres along an axis.
    points, counts : ndarray
        The distinct data points, or the means of cells of them, and their frequencies.
    given : bool
        Whether the centres are the user's knots.
    drawn : ndarray or None
        If the eigenvectors are to stop where mgcv's do, each centre's place in the random draw.
    """

    locations: Array
    origin: Array
    unit: float
    points: Array
    counts: np.ndarray
    given: bool
    drawn: Indices | None

    @classmethod
    def learn(cls, spec: SmoothSpec, thin_plate: bool = False) -> Centres:
        """Take the user's knots, else the distinct points, else mgcv's subset of them.

        For a `thin_plate`, mgcv centres the covariates first, and finds eigenvectors in full.
        """
        points, counts = tally(columns := spec.numbers(), spec.counts)
        if spec.counts is None:
            origin = np.array([float(exact_sum(x) / len(x)) for x in columns])
        else:
            origin = np.average(columns, axis=1, weights=spec.counts)
        centres = given = _given_centres(spec)
        drawn = None
        if centres is None:
            subset = _subset(spec, points, origin, centred=thin_plate)
            centres = without_near_ties(points if subset is None else tally([*subset.T])[0])
            if subset is not None and len(subset) == len(centres) and not thin_plate:
                drawn = np.lexsort(subset.T[::-1])
        if len(points) > _MOST_AVERAGED and len(columns) <= 2:
            cells = Cells.around(points[even_ranks(len(points))], columns)
            points, counts = Cells.means(cells.sums(points, counts))
        unit = float(np.ptp(centres, axis=0).max())
        return cls(centres, origin, unit, points, counts, given is not None, drawn)

    @property
    def standardized(self) -> Array:
        """The centres, in units of `unit` about `origin`."""
        return (self.locations - self.origin) / self.unit

    @property
    def knots(self) -> tuple[Array, ...]:
        """The centres, as one vector for each covariate."""
        return tuple(self.locations.T.copy())

    def dimension(self, spec: SmoothSpec, default: int, least: int) -> int:
        """Settle k, which cannot exceed the number of centres."""
        count = len(self.locations)
        if least <= MAX_K and (self.given or count == _max_knots(spec)):
            needed = max(spec.k or spec.margin_k or default, least)
            if needed > count:
                source = "knots=" if self.given else "xt=list(max.knots=)"
                raise FormulaError(
                    f"{spec.label}: k={needed:.12g} is too large for the {count} distinct knots "
                    f"that {source} allows. The largest usable k is {count}."
                )
        return spec.dimension(default, least, count)

    def mean(self, spline: Spline, of: Callable[[Array], Array] = np.asarray) -> Array:
        """Average the functions, or something `of` them, over the rows of the data."""
        if np.array_equal(self.points, self.locations):
            return self.counts @ of(spline.at_centres) / self.counts.sum()
        blocks = counted_blocks([*self.points.T], self.counts)
        sums = (counts @ of(spline.functions(points)) for counts, points in blocks)
        return sum(sums) / self.counts.sum()

    def eigenpairs(self, kernel: Kernel, count: int) -> tuple[Array, Array]:
        """Return the leading eigenvalues and eigenvectors of the kernel matrix."""
        standard = self.standardized
        if standard.shape[1] == 1 and isinstance(kernel, Polyharmonic):
            product, block = line_product(kernel, standard[:, 0]), 1
        else:
            product = partial(symmetric_times, kernel_matrix(kernel, standard))
            block = _BLOCK if _may_rotate(standard) else 1
        if self.drawn is not None:
            return early_eigenpairs(product, self.drawn, count)
        return leading_eigenpairs(product, len(standard), count, block)

    def expansion(self, kernel: Kernel, weights: Array, order: int) -> KernelExpansion:
        """Return a kernel sum for each column of `weights`, then the monomials below `order`."""
        exponents = monomial_exponents(len(self.origin), order)
        size, null = weights.shape[1], len(exponents)
        padded = np.hstack((weights, np.zeros((len(weights), null))))
        polynomials = np.eye(null, size + null, size)
        return KernelExpansion(
            kernel, self.origin, self.unit, self.standardized, padded, exponents, polynomials
        )


def _may_rotate(points: Array) -> bool:
    """Whether a symmetry could repeat eigenvalues. It takes three points equally far out."""
    radii = np.sort(np.linalg.norm(points - points.mean(axis=0), axis=1))
    return bool(np.any(radii[2:] - radii[:-2] <= 1e-7 * radii[-1]))


def polyharmonic_spline(
    centres: Centres,
    kernel: Kernel,
    order: int,
    k: int,
    null_space: Callable[[Array], Array],
) -> Spline:
    """Return the functions [E U Z, T] in standardized units, and their penalty Z'U'EUZ.

    E is the kernel, U its k leading eigenvectors (or the identity, if k is all of them), T the
    monomials of degree below `order`, and Z = null_space(T'U).
    """
    standard = centres.standardized
    polynomials = monomials(standard, monomial_exponents(standard.shape[1], order))
    values, vectors = centres.eigenpairs(kernel, k) if k < len(standard) else (None, np.eye(k))
    free = null_space(polynomials.T @ vectors)
    weights = vectors @ free
    if standard.shape[1] == 1 and isinstance(kernel, Polyharmonic):
        spline = Piecewise(
            centres.locations[:, 0], line_coefficients(kernel, standard[:, 0], weights)
        )
        # Integrating keeps the penalty semi-definite even where eigenvalues drown in rounding.
        penalty = spline.roughness(order) / (2 * math.factorial(kernel.power))
        return Spline(spline, penalty, spline.coefficients[1:, 0])
    energy = kernel_matrix(kernel, standard) if values is None else np.diag(values)
    # Points that rounding cannot tell apart would otherwise give negative eigenvalues.
    spectrum, rotation = np.linalg.eigh(free.T @ energy @ free)
    spectrum = np.maximum(spectrum, 1e-15 * max(np.abs(energy).max(), 1))
    penalty = np.pad(rotation * spectrum @ rotation.T, (0, polynomials.shape[1]))
    at_centres = np.hstack([vectors @ (energy @ free), polynomials])
    return Spline(centres.expansion(kernel, weights, order), (penalty + penalty.T) / 2, at_centres)


def in_data_units(
    centres: Centres, functions: Functions, penalty: Array, power: int, order: int
) -> tuple[Functions, Penalty, bool]:
    """Put kernel sums of degree `power`, then monomials below `order`, into the data's units.

    That is how mgcv leaves Duchon and Gaussian process bases. Where the columns would then differ
    too much in size for accurate arithmetic, they stay standardized and the penalty is put on
    mgcv's scale here, which gives the same model at the same smoothing parameter.

    Returns the functions, the penalty, and whether the penalty is still to be rescaled.
    """
    exponents = monomial_exponents(len(centres.origin), order)
    rank, log_kernel = len(penalty) - len(exponents), power * math.log(centres.unit)
    kernels = np.full(rank, power * np.log10(centres.unit))
    # Logarithms of the factors to the data's units, and of the resulting sizes of the columns.
    factors = np.concatenate((kernels, exponents.sum(axis=1) * np.log10(centres.unit)))
    ranges = np.maximum(np.ptp(centres.points, axis=0), 1e-12 * centres.unit)
    sizes = np.concatenate((kernels, exponents @ np.log10(ranges)))
    if np.ptp(sizes) <= _MAX_DECADES:
        return functions.combined(np.diag(10**factors)), Penalty(penalty, rank, log_kernel), True
    functions = functions.combined(np.diag(10 ** (factors - sizes)))
    relative = 10 ** np.minimum(sizes - kernels[0], 30)
    norm = max(
        (abs(functions(block)) @ relative).max() for block in row_blocks([*centres.points.T])
    )
    scale = norm**2 / np.linalg.norm(penalty, 1)
    return functions, Penalty(penalty * scale, rank, -log_kernel - math.log(scale)), False


def _subset(spec: SmoothSpec, points: Array, origin: Array, centred: bool) -> Array | None:
    """Return mgcv's subset in the order of its draw, or None if the points are few enough."""
    limit, seed = _max_knots(spec), _whole_number(spec, "seed", 1, 1 - 2**31, 2**31 - 1)
    if from_all_rows := spec.covariates[0].subset:
        return from_all_rows(limit, seed, centred)
    return choose_subset(points, origin * centred, limit, seed) if len(points) > limit else None


def _max_knots(spec: SmoothSpec) -> int:
    return _whole_number(spec, "max.knots", DEFAULT_MAX_KNOTS, 3, MAX_CENTRES)


def _whole_number(spec: SmoothSpec, entry: str, default: int, low: int, high: int) -> int:
    value = spec.xt.get(entry, default)
    if not isinstance(value, int | float) or not low <= value <= high or value % 1:
        raise FormulaError(
            f"{spec.label}: {entry}={value!r:.60} must be a whole number from {low} to {high}."
        )
    return int(value)


def _given_centres(spec: SmoothSpec) -> Array | None:
    knots = [covariate.knots for covariate in spec.covariates if covariate.knots is not None]
    if not knots:
        return None
    if len(knots) < len(spec.covariates) or len({len(vector) for vector in knots}) > 1:
        raise FormulaError(
            f"{spec.label}: the knots of bs={spec.bs!r} are points, so knots= needs equally many "
            f"values for each of {spec.names}."
        )
    if len(knots[0]) > spec.nrows:
        warn(f"{spec.label}: knots= has more knots than there are rows, so the data serve instead.")
        return None
    centres = tally(knots)[0]
    if not 2 <= len(centres) <= MAX_CENTRES:
        raise FormulaError(
            f"{spec.label}: knots= has {len(centres)} distinct knots for {spec.names}, and "
            f"bs={spec.bs!r} takes from k to {MAX_CENTRES}."
        )
    return centres
