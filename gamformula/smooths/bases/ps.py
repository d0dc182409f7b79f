"""P-splines (Eilers and Marx 1996)."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from gamformula.smooths.b_splines import b_splines, spline_knots
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.spec import SmoothSpec


class PSpline(FunctionBasis):
    """B-splines of degree m[1] + 1 with a penalty on differences of order m[2]."""

    joint_margin: ClassVar[str | None] = "tp"

    @classmethod
    def learn(cls, spec: SmoothSpec) -> PSpline:
        degree, order = p_spline_orders(spec)
        knots = spline_knots(spec, degree, least=max(degree, order, 1) + 1)
        differences = np.diff(np.eye(len(knots) - degree - 1), order, axis=0)
        return cls(
            functions=b_splines(knots, degree),
            penalties=(Penalty(differences.T @ differences, len(differences)),),
            knots=(knots,),
        )


def p_spline_orders(spec: SmoothSpec) -> tuple[int, int]:
    """Return the degree of the B-splines and the order of the differences."""
    first, second = spec.m * 2 if len(spec.m) == 1 else spec.padded_m(2)
    return spec.order(first, 2, low=-1) + 1, spec.order(second, 2, low=0)
