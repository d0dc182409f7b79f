"""Factor smooths: a random curve for each level of a factor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.errors import DataError, FormulaError, warn
from gamformula.smooths.bases.re import require_few_enough
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.eigen import with_fixed_signs
from gamformula.smooths.points import counted_blocks
from gamformula.smooths.radial import XT_ENTRIES
from gamformula.smooths.registry import find_basis, learn_registered
from gamformula.smooths.spec import SmoothSpec

CURVE_ENTRIES = ("bs", "m", *XT_ENTRIES)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorSmooth(Basis):
    """A copy of one basis for each level, with common smoothing parameters.

    The first penalty is on wiggliness; each function that it ignores has its own ridge penalty.

    Attributes
    ----------
    curve : Basis
        The basis of the numeric covariates.
    transform : ndarray
        Takes its columns to those in which every penalty is diagonal.
    factor_axis : int
        The position of the factor among the covariates.
    """

    curve: Basis
    transform: Array
    factor_axis: int

    sparse: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    can_be_margin: ClassVar[bool] = False
    side_constrained: ClassVar[bool] = False
    xt_entries: ClassVar[tuple[str, ...]] = CURVE_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Basis:
        numeric = tuple(covariate for covariate in spec.covariates if covariate.levels is None)
        is_margin = spec.margin_k is not None
        if is_margin and not numeric:  # curves of no covariate are random intercepts
            return learn_registered(replace(spec, bs="re", xt={}))
        if not numeric or len(spec.covariates) > len(numeric) + 1:
            raise DataError(
                f"{spec.label}: bs='fs' takes one factor and one or more numeric covariates, as in "
                "s(x, g, bs='fs'). For factors alone use bs='re'."
            )
        curve_spec = replace(spec, covariates=numeric)
        curve = learn_curve(curve_spec)
        if len(numeric) == len(spec.covariates):
            if not is_margin:
                warn_of_no_factor(spec)
            return curve
        axis, levels = next((i, c.levels) for i, c in enumerate(spec.covariates) if c.levels)
        require_few_enough(spec, len(levels) * curve.size)
        transform, log_factor = _natural_parameters(curve_spec, curve)
        rank, column = curve.penalties[0].rank, np.tile(np.arange(curve.size), len(levels))
        wiggliness = Penalty((column < rank).astype(float), rank * len(levels), log_factor)
        nulls = range(rank, curve.size)
        ridges = [Penalty((column == null).astype(float), len(levels)) for null in nulls]
        return cls(
            curve=curve,
            transform=transform,
            factor_axis=axis,
            penalties=(wiggliness, *ridges),
            knots=(*curve.knots[:axis], np.empty(0), *curve.knots[axis:]),
            period=curve.period,
            centred=False,
            accepts_unseen=True,
        )

    def matrix(self, columns: Columns) -> Matrix:
        numeric = list(columns)
        codes = numeric.pop(self.factor_axis)
        return by_level(self.curve.matrix(numeric) @ self.transform, codes, self.size)

    def column_levels(self, axis: int) -> Indices | None:
        return np.arange(self.size) // self.curve.size if axis == self.factor_axis else None

    def derivative(self, columns: Columns, axis: int, order: int) -> Matrix:
        if axis == self.factor_axis:
            raise NotImplementedError("a factor has no derivative")
        numeric = list(columns)
        codes = numeric.pop(self.factor_axis)
        values = self.curve.derivative(numeric, axis - (axis > self.factor_axis), order)
        return by_level(values @ self.transform, codes, self.size)


def by_level(values: Array, codes: Indices, size: int) -> Matrix:
    """Move each row of a curve's basis into its level's columns; the code -1 zeroes it in place."""
    values[codes < 0] = 0
    k = values.shape[1]
    positions = k * np.maximum(codes, 0, dtype=np.intp)[:, None] + np.arange(k)
    starts = np.arange(0, values.size + 1, k)
    return csr_array((values.ravel(), positions.ravel(), starts), (len(codes), size))


def warn_of_no_factor(spec: SmoothSpec) -> None:
    """Say that a term meant to have a curve for each level has only one."""
    warn(
        f"{spec.label}: none of {spec.names} is a factor, so bs={spec.bs!r} gives one ordinary "
        "smooth, as in mgcv. Wrap the grouping variable in factor()."
    )


def learn_curve(spec: SmoothSpec) -> Basis:
    """Learn the basis that ``xt=`` names, which every level of a factor gets a copy of."""
    extras = dict(spec.xt)
    if extras.pop("m", None) is not None:
        warn(
            f"{spec.label}: m inside xt has no effect, here as in mgcv. To choose the order of the "
            "curves, give m= to the term itself."
        )
    name = extras.pop("bs", "tp")
    if isinstance(name, str) and not find_basis(spec.label, name).takes_groups:
        curve = learn_registered(replace(spec, bs=name, xt=extras))
        if len(curve.penalties) == 1:
            return curve
    raise FormulaError(
        f"{spec.label}: bs={spec.bs!r} needs a smooth with one penalty in xt, which {name!r} is "
        "not here."
    )


def _natural_parameters(spec: SmoothSpec, curve: Basis) -> tuple[Array, float]:
    """Return the transform to columns that are orthogonal over the data with a ridge penalty.

    The penalized columns come first (Wood 2017, section 5.4.2). Both they and the others have a
    mean square of 1. Also returns the log of the size of that ridge.
    """
    columns = [covariate.values for covariate in spec.covariates]
    penalty, nrows = curve.penalties[0], spec.nrows
    root = np.zeros((curve.size, curve.size))
    for each, block in counted_blocks(columns, spec.counts):
        stacked = np.vstack((root, curve.matrix(block) * np.sqrt(each / nrows)[:, None]))
        root = np.asarray(np.linalg.qr(stacked, mode="r"))
    values, vectors = np.linalg.eigh(penalty.dense())
    count = curve.size - penalty.rank
    null = vectors[:, :count]
    if count and np.linalg.cond(root @ null) > 1e12:
        raise DataError(
            f"{spec.label}: the data cannot tell the unpenalized functions of {spec.names} apart. "
            "Remove a covariate that the others determine, or lower m."
        )
    null = null @ np.linalg.inv(np.linalg.qr(root @ null, mode="r"))
    # Any rotation of these would do. mgcv's starts from the projection of the first column.
    null = null @ np.linalg.qr((root @ null).T @ root)[0]
    wiggly = vectors[:, count:] / np.sqrt(np.maximum(values[count:], 1e-16 * values[-1]))
    wiggly -= null @ ((root @ null).T @ (root @ wiggly))
    _, spreads, rotation = np.linalg.svd(root @ wiggly, full_matrices=False)
    mean_square = np.mean(spreads**2)
    transform = np.hstack((wiggly @ rotation[::-1].T / np.sqrt(mean_square), null))
    return with_fixed_signs(transform), penalty.log_factor - math.log(mean_square)
