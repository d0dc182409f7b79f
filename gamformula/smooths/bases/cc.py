"""Cyclic cubic regression splines (Wood 2017, section 5.3.2)."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError, warn
from gamformula.smooths.bases.cr import cardinal_splines
from gamformula.smooths.basis import FunctionBasis
from gamformula.smooths.points import all_whole, distinct, quantile_knots
from gamformula.smooths.spec import SmoothSpec


class CyclicCubic(FunctionBasis):
    """A periodic cubic spline. Its first and last knots coincide, so it has k - 1 columns."""

    reparametrized: ClassVar[bool] = False

    @classmethod
    def learn(cls, spec: SmoothSpec) -> CyclicCubic:
        x, knots = spec.single(), spec.knots()
        spec.fixed_order()
        if knots is None or len(knots) == 2:
            knots = _placed_knots(spec, x, knots)
        else:
            spec.dimension_from_knots(surplus=0, least=4)
        spec.require_distinct(knots)
        functions, penalty = cardinal_splines(knots, periodic=True)
        return cls(
            functions=functions,
            penalties=(penalty,),
            knots=(knots,),
            period=functions.span,
        )


def _placed_knots(spec: SmoothSpec, x: Array, ends: Array | None) -> Array:
    """Spread knots through the distinct values, counting the user's two ends among them."""
    values = distinct(x if ends is None else np.concatenate((x, ends)))
    knots = quantile_knots(values, spec.dimension(10, 4, len(values)))
    if ends is None:
        warn_if_ends_are_joined(spec, values)
    elif values[0] < ends[0] or values[-1] > ends[1]:
        warn(
            f"{spec.label}: {spec.names} lies outside the knots {ends[0]:g} and {ends[1]:g}, so "
            f"the cycle runs from {values[0]:g} to {values[-1]:g} instead, as in mgcv."
        )
    return knots


def warn_if_ends_are_joined(spec: SmoothSpec, x: Array) -> None:
    """Warn when a period is inferred from whole numbers, which makes December equal January.

    If no value lies between the ends, nothing is left to smooth, and that is an error.
    """
    if ((x == x.min()) | (x == x.max())).all():
        raise DataError(
            f"{spec.label}: {spec.names} has only two values, and a cyclic smooth joins them into "
            "one. Give the period's ends in knots=, or use a factor."
        )
    if not all_whole(x):
        return
    name, low, high = spec.covariates[0].name, x.min(), x.max()
    warn(
        f"{spec.label}: the period of {name!r} was taken from the data as {high - low:.12g}, so "
        f"{low:.12g} and {high:.12g} are joined as the same point. If they are one step apart, "
        f"pass knots={{{name!r}: [{low - 0.5:.12g}, {high + 0.5:.12g}]}}."
    )
