"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from gamformula._core.arrays import Array
from gamformula.errors import warn
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.kernels import Polyharmonic
from gamformula.smooths.radial import XT_ENTRIES, Centres, polyharmonic_spline
from gamformula.smooths.spec import SmoothSpec


class ThinPlate(FunctionBasis):
    """The best rank k approximation to a thin plate spline; the unpenalized columns come last."""

    xt_entries: ClassVar[tuple[str, ...]] = XT_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> ThinPlate:
        dimension = len(spec.covariates)
        order, keep_null_space = _orders(spec)
        null = math.comb(order + dimension - 1, dimension)
        centres = Centres.learn(spec, thin_plate=True)
        k = centres.dimension(spec, null + {1: 8, 2: 27}.get(dimension, 100), least=null + 1)
        kernel = Polyharmonic(2 * order - dimension, centres.unit)
        functions, penalty, _ = spline = polyharmonic_spline(centres, kernel, order, k, _null_space)
        mean_squares = centres.mean(spline, of=np.square)
        scales = np.diag(1 / np.sqrt(np.where(mean_squares > 1e-100, mean_squares, 1)))
        if keep_null_space:
            functions = functions.combined(scales)
        else:
            scales = scales[:, :-null]
            functions = functions.combined(scales, -centres.mean(spline) @ scales)
        log_factor = -_log_kernel_constant(order, dimension) - kernel.power * math.log(centres.unit)
        return cls(
            functions=functions,
            penalties=(Penalty(scales.T @ penalty @ scales, k - null, log_factor),),
            knots=centres.knots,
            centred=keep_null_space,
        )


def _orders(spec: SmoothSpec) -> tuple[int, bool]:
    """Return the order of the penalty, and whether the functions that it ignores are kept."""
    dimension = len(spec.covariates)
    first, second = spec.padded_m(2)
    default = (dimension + 1) // 2 + 1
    order = spec.order(first or None, default, low=1)
    if 2 * order <= dimension:
        warn(
            f"{spec.label}: m={order} is too low for a thin plate spline of {dimension} covariates "
            f"and was raised to {default}, as in mgcv. bs='ds' allows lower orders."
        )
        order = default
    if second not in (None, 0):
        warn(f"{spec.label}: a second number in m has no effect on bs={spec.bs!r} unless it is 0.")
    return order, second != 0


def _log_kernel_constant(order: int, dimension: int) -> float:
    """Return the log of the factor that makes the penalty an integral: 1/12, 1/(8π), ..."""
    half = dimension / 2
    common = 2 * order * math.log(2) + half * math.log(math.pi) + math.lgamma(order)
    if dimension % 2:
        return math.lgamma(half - order) - common
    return math.log(2) - math.lgamma(order - half + 1) - common


def _null_space(constraints: Array) -> Array:
    """Return the orthogonal factor of an RQ factorization, less the span of the constraints."""
    count, size = constraints.shape
    square = np.zeros((size, size), order="F")
    square[-count:], factors, *_ = lapack.dgerqf(constraints[::-1])
    return lapack.dorgrq(square, factors, overwrite_a=True)[0][:-count].T
