"""B-splines with derivative penalties (Wood 2017, Statistics and Computing 27, 985-989)."""

from __future__ import annotations

import math

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError
from gamformula.smooths.b_splines import b_splines, spline_knots, unrestricted_dimension
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.spec import MAX_ORDER, SmoothSpec


class BSpline(FunctionBasis):
    """B-splines of degree m[1], with a penalty on each derivative that the rest of m lists."""

    @classmethod
    def learn(cls, spec: SmoothSpec) -> BSpline:
        degree, orders = _orders(spec)
        knots = _knots(spec, degree)
        functions = b_splines(knots, degree)
        penalties = tuple(
            Penalty(
                functions.roughness(order),
                _rank(functions.breaks, knots, degree, order),
                (1 - 2 * order) * math.log(functions.span),
            )
            for order in orders
        )
        return cls(functions=functions, penalties=penalties, knots=(knots,))


def _orders(spec: SmoothSpec) -> tuple[int, list[int]]:
    first, *rest = spec.padded_m(min(max(len(spec.m), 2), MAX_ORDER + 2))
    degree = spec.order(first, spec.order(rest[0], 2, low=0) + 1, low=0)
    orders = [spec.order(order, max(degree - 1, 0), low=0, high=degree) for order in rest]
    if len(set(orders)) < len(orders):
        raise FormulaError(f"{spec.label}: m lists a penalty twice. Give each order once.")
    return degree, orders


def _knots(spec: SmoothSpec, degree: int) -> Array:
    given = spec.knots()
    if given is None or len(given) != 4 or spec.k == 3 - degree:
        return spline_knots(spec, degree, least=max(degree + 1, 2))
    # The outer two bound the penalty; the inner two hold all the other knots.
    k = unrestricted_dimension(spec, spec.single(), least=degree + 2)
    low, high = given[0], given[3]
    spec.require_covered(low, high)
    beyond = (high - low) / (k - degree) * np.arange(degree + 1)
    inner = np.linspace(given[1], given[2], k - degree - 1)
    knots = np.concatenate((low - beyond[::-1], inner, high + beyond))
    spec.require_distinct(knots)
    return knots


def _rank(breaks: Array, knots: Array, degree: int, order: int) -> int:
    """Count the B-splines that span the derivative of this order."""
    starts, ends = knots[order : -degree - 1], knots[degree + 1 : len(knots) - order]
    return int(np.sum(np.maximum(starts, breaks[0]) < np.minimum(ends, breaks[-1])))
