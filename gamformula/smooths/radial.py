"""The low-rank construction that thin plate, Duchon and Gaussian process smooths share.

Wood (2003), Thin plate regression splines, JRSS B 65, 95-114.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.errors import FormulaError, warn
from gamformula.smooths.basis import Functions, Penalty
from gamformula.smooths.eigen import leading_eigenpairs
from gamformula.smooths.kernels import (
    Kernel,
    KernelExpansion,
    Polyharmonic,
    kernel_matrix,
    monomial_exponents,
    monomials,
)
from gamformula.smooths.line_kernel import line_coefficients, line_product
from gamformula.smooths.piecewise import Piecewise
from gamformula.smooths.points import row_blocks, spread_subset, tally, without_near_ties
from gamformula.smooths.spec import MAX_K, SmoothSpec

DEFAULT_MAX_KNOTS = 2000
# The kernel matrix of this many centres takes 800 MB.
MAX_CENTRES = 10_000
# A regular grid repeats eigenvalues, up to eight times in four dimensions.
_BLOCK = 8
# Columns whose sizes differ by more powers of ten than this are balanced.
_MAX_DECADES = 6


@dataclass(frozen=True, eq=False)
class Sites:
    """Where the kernels are centred, and the data that the basis is normalized over.

    Attributes
    ----------
    centres : ndarray
        Distinct points in the data's units, one a row.
    origin, unit
        The covariates' means, and the largest range of the centres along an axis.
    points, counts : ndarray
        The distinct data points, or the subset that stands for them, and their frequencies.
    given : bool
        Whether the centres are the user's knots.
    """

    centres: Array
    origin: Array
    unit: float
    points: Array
    counts: Indices
    given: bool

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Sites:
        """Take the user's knots, else the distinct points, else a well-spread subset of them."""
        points, counts = tally(columns := spec.numbers(), spec.counts)
        origin = np.array([np.average(column, weights=spec.counts) for column in columns])
        limit, given = _max_knots(spec), _given_centres(spec)
        if given is None and len(points) > limit:
            chosen = spread_subset(points, limit)
            points, counts = points[chosen], counts[chosen]
        else:
            points, counts = without_near_ties(points, counts)
        centres = points if given is None else given
        unit = float(np.ptp(centres, axis=0).max())
        return cls(centres, origin, unit, points, counts, given is not None)

    @property
    def standardized(self) -> Array:
        """The centres, in units of `unit` about `origin`."""
        return (self.centres - self.origin) / self.unit

    @property
    def knots(self) -> tuple[Array, ...]:
        """The centres, as one vector for each covariate."""
        return tuple(self.centres.T.copy())

    def dimension(self, spec: SmoothSpec, default: int, least: int) -> int:
        """Settle k, which cannot exceed the number of centres."""
        count = len(self.centres)
        if least <= MAX_K and (self.given or count == _max_knots(spec)):
            needed = max(spec.k or spec.margin_k or default, least)
            if needed > count:
                source = "knots=" if self.given else "xt=list(max.knots=)"
                raise FormulaError(
                    f"{spec.label}: k={needed:.12g} is too large for the {count} distinct knots "
                    f"that {source} allows. The largest usable k is {count}."
                )
        return spec.dimension(default, least, count)

    def mean(self, functions: Functions, of: Callable[[Array], Array] = np.asarray) -> Array:
        """Average the functions, or something `of` them, over the rows of the data."""
        blocks = row_blocks([self.counts, *self.points.T])
        return sum(counts @ of(functions(points)) for counts, *points in blocks) / self.counts.sum()

    def eigenpairs(self, kernel: Kernel, count: int) -> tuple[Array, Array]:
        """Return the leading eigenvalues and eigenvectors of the kernel matrix."""
        centres = self.standardized
        if centres.shape[1] == 1 and isinstance(kernel, Polyharmonic):
            return leading_eigenpairs(line_product(kernel, centres[:, 0]), len(centres), count, 1)
        matrix = kernel_matrix(kernel, centres)
        return leading_eigenpairs(lambda rows: rows @ matrix, len(centres), count, _BLOCK)

    def expansion(self, kernel: Kernel, weights: Array, order: int) -> KernelExpansion:
        """Return a kernel sum for each column of `weights`, then the monomials below `order`."""
        exponents = monomial_exponents(len(self.origin), order)
        size, null = weights.shape[1], len(exponents)
        padded = np.hstack((weights, np.zeros((len(weights), null))))
        polynomials = np.eye(null, size + null, size)
        return KernelExpansion(
            kernel, self.origin, self.unit, self.standardized, padded, exponents, polynomials
        )


def polyharmonic_spline(
    sites: Sites,
    kernel: Polyharmonic,
    order: int,
    k: int,
    null_space: Callable[[Array], Array],
    truncate: bool = True,
) -> tuple[Functions, Array]:
    """Return the functions [E U Z, T] in standardized units, and their penalty Z'U'EUZ.

    E is the kernel, U its k leading eigenvectors (or the identity, unless `truncate`), T the
    monomials of degree below `order`, and Z = null_space(T'U).
    """
    centres = sites.standardized
    polynomials = monomials(centres, monomial_exponents(centres.shape[1], order))
    values, vectors = sites.eigenpairs(kernel, k) if truncate else (None, np.eye(k))
    free = null_space(polynomials.T @ vectors)
    weights = vectors @ free
    if centres.shape[1] == 1:
        spline = Piecewise(sites.centres[:, 0], line_coefficients(kernel, centres[:, 0], weights))
        # Integrating keeps the penalty semi-definite even where eigenvalues drown in rounding.
        return spline, spline.roughness(order) / (2 * math.factorial(kernel.power))
    energy = kernel_matrix(kernel, centres) if values is None else np.diag(values)
    # Points that rounding cannot tell apart would otherwise give negative eigenvalues.
    spectrum, rotation = np.linalg.eigh(free.T @ energy @ free)
    spectrum = np.maximum(spectrum, 1e-15 * max(np.abs(energy).max(), 1))
    penalty = np.pad(rotation * spectrum @ rotation.T, (0, polynomials.shape[1]))
    return sites.expansion(kernel, weights, order), (penalty + penalty.T) / 2


def in_data_units(
    sites: Sites, functions: Functions, penalty: Array, power: int, order: int
) -> tuple[Functions, Penalty, bool]:
    """Put kernel sums of degree `power`, then monomials below `order`, into the data's units.

    That is how mgcv leaves Duchon and Gaussian process bases. Where the columns would then differ
    too much in size for accurate arithmetic, they stay standardized and the penalty is put on
    mgcv's scale here, which gives the same model at the same smoothing parameter.

    Returns the functions, the penalty, and whether the penalty is still to be rescaled.
    """
    exponents = monomial_exponents(len(sites.origin), order)
    rank, log_kernel = len(penalty) - len(exponents), power * math.log(sites.unit)
    kernels = np.full(rank, power * np.log10(sites.unit))
    # Logarithms of the factors to the data's units, and of the resulting sizes of the columns.
    factors = np.concatenate((kernels, exponents.sum(axis=1) * np.log10(sites.unit)))
    ranges = np.maximum(np.ptp(sites.points, axis=0), 1e-12 * sites.unit)
    sizes = np.concatenate((kernels, exponents @ np.log10(ranges)))
    if np.ptp(sizes) <= _MAX_DECADES:
        return functions.combined(np.diag(10**factors)), Penalty(penalty, rank, log_kernel), True
    functions = functions.combined(np.diag(10 ** (factors - sizes)))
    relative = 10 ** np.minimum(sizes - kernels[0], 30)
    norm = max((abs(functions(block)) @ relative).max() for block in row_blocks([*sites.points.T]))
    scale = norm**2 / np.linalg.norm(penalty, 1)
    return functions, Penalty(penalty * scale, rank, -log_kernel - math.log(scale)), False


def _max_knots(spec: SmoothSpec) -> int:
    limit = spec.xt.get("max.knots", DEFAULT_MAX_KNOTS)
    if not isinstance(limit, int | float) or not 3 <= limit <= MAX_CENTRES or limit % 1:
        raise FormulaError(
            f"{spec.label}: max.knots={limit!r} must be a whole number from 3 to {MAX_CENTRES}."
        )
    return int(limit)


def _given_centres(spec: SmoothSpec) -> Array | None:
    knots = [covariate.knots for covariate in spec.covariates if covariate.knots is not None]
    if not knots:
        return None
    if len(knots) < len(spec.covariates) or len({len(vector) for vector in knots}) > 1:
        raise FormulaError(
            f"{spec.label}: the knots of bs={spec.bs!r} are points, so knots= needs equally many "
            f"values for each of {spec.names}."
        )
    nrows = len(spec.covariates[0].values) if spec.counts is None else spec.counts.sum()
    if len(knots[0]) > nrows:
        warn(f"{spec.label}: knots= has more knots than there are rows, so the data serve instead.")
        return None
    centres = tally(knots)[0]
    if not 2 <= len(centres) <= MAX_CENTRES:
        raise FormulaError(
            f"{spec.label}: knots= has {len(centres)} distinct knots for {spec.names}, and "
            f"bs={spec.bs!r} takes from k to {MAX_CENTRES}."
        )
    return centres
