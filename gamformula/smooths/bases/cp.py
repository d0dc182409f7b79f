"""Cyclic P-splines."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.smooths.b_splines import b_splines, unrestricted_dimension
from gamformula.smooths.bases.cc import warn_if_ends_are_joined
from gamformula.smooths.bases.ps import p_spline_orders
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.spec import SmoothSpec


class CyclicPSpline(FunctionBasis):
    """B-splines and a difference penalty that both wrap around from the last knot to the first."""

    joint_margin: ClassVar[str | None] = "tp"

    @classmethod
    def learn(cls, spec: SmoothSpec) -> CyclicPSpline:
        degree, order = p_spline_orders(spec)
        knots = _knots(spec, least=max(degree, order + 1, 2))
        k, period = len(knots) - 1, float(knots[-1] - knots[0])
        extended = np.concatenate(
            (knots[k - degree : k] - period, knots, knots[1 : degree + 1] + period)
        )
        identity = np.eye(k)
        wrapped = b_splines(extended, degree).combined(identity[np.arange(k + degree) % k])
        differences = np.diff(identity[np.arange(k + order) % k], order, axis=0)
        return cls(
            functions=replace(wrapped, periodic=True),
            penalties=(Penalty(differences.T @ differences, k - (order > 0)),),
            knots=(knots,),
            period=period,
        )


def _knots(spec: SmoothSpec, least: int) -> Array:
    x, knots = spec.single(), spec.knots()
    if knots is None:
        warn_if_ends_are_joined(spec, x)
        knots = np.array([x.min(), x.max()])
    if len(knots) == 2:
        knots = np.linspace(knots[0], knots[1], unrestricted_dimension(spec, x, least) + 1)
    else:
        spec.dimension_from_knots(surplus=1, least=least)
    spec.require_covered(knots[0], knots[-1])
    spec.require_distinct(knots)
    return knots
