"""Duchon splines (Duchon 1977), of low rank as in Wood (2003)."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from gamformula.algebra.linalg import null_space
from gamformula.errors import warn
from gamformula.smooths.basis import FunctionBasis
from gamformula.smooths.kernels import Polyharmonic
from gamformula.smooths.radial import XT_ENTRIES, Centres, in_data_units, polyharmonic_spline
from gamformula.smooths.spec import SmoothSpec


class Duchon(FunctionBasis):
    """A spline that penalizes derivatives of order m[1], weighted by frequency**(2 m[2])."""

    xt_entries: ClassVar[tuple[str, ...]] = XT_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Duchon:
        dimension = len(spec.covariates)
        order, power = _orders(spec)
        null = math.comb(order + dimension - 1, dimension)
        centres = Centres.learn(spec)
        k = centres.dimension(spec, null + {1: 10, 2: 30}.get(dimension, 100), least=null + 1)
        kernel = Polyharmonic(power, centres.unit)
        functions, matrix, _ = polyharmonic_spline(centres, kernel, order, k, null_space)
        functions, penalty, rescaled = in_data_units(centres, functions, matrix, power, order)
        return cls(
            functions=functions, penalties=(penalty,), knots=centres.knots, rescaled=rescaled
        )


def _orders(spec: SmoothSpec) -> tuple[int, int]:
    """Return the order m of the derivatives and the kernel's power 2m + 2s - d."""
    dimension = len(spec.covariates)
    first, second = spec.padded_m(2)
    order, asked = spec.order(first, 2, low=1), 2 * (second or 0)
    # Duchon needs |s| < d/2, and continuity needs m + s > d/2.
    twice_s = max(round(np.clip(asked, 1 - dimension, dimension - 1)), dimension + 1 - 2 * order)
    if twice_s != asked:
        warn(
            f"{spec.label}: m=c({order}, {asked / 2:g}) gives no continuous Duchon spline of "
            f"{dimension} covariates, so m=c({order}, {twice_s / 2:g}) is used, as in mgcv."
        )
    return order, 2 * order + twice_s - dimension
