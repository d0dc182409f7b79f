"""Cubic regression splines (Wood 2017, section 5.3.1)."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.piecewise import Piecewise
from gamformula.smooths.points import distinct, quantile_knots
from gamformula.smooths.spec import SmoothSpec


class CubicRegression(FunctionBasis):
    """A natural cubic spline whose coefficients are its values at the knots."""

    joint_margin: ClassVar[str | None] = "tp"
    reparametrized: ClassVar[bool] = False

    @classmethod
    def learn(cls, spec: SmoothSpec) -> CubicRegression:
        x, knots = spec.single(), spec.knots()
        spec.fixed_order()
        if knots is None:
            values = distinct(x)
            knots = quantile_knots(values, spec.dimension(10, 3, len(values)))
        else:
            spec.dimension_from_knots(surplus=0, least=3)
        spec.require_distinct(knots)
        functions, penalty = cardinal_splines(knots, periodic=False)
        return cls(functions=functions, penalties=(penalty,), knots=(knots,))


def cardinal_splines(knots: Array, periodic: bool) -> tuple[Piecewise, Penalty]:
    """Return the cubic splines that are 1 at one knot and 0 at the others, and their penalty.

    The splines are natural, or else periodic with the last knot identified with the first.
    """
    widths = (knots[1:] - knots[:-1])[:, None] / (knots[-1] - knots[0])
    identity = np.eye(len(knots) - periodic)
    # Each interval picks the values, or the second derivatives, at its two ends.
    left = identity[: len(widths)]
    right = identity[np.arange(1, len(knots)) % len(identity)]
    slopes = (right - left) / widths
    # A continuous first derivative means: mass @ second derivatives = jumps @ values.
    ends = left + right
    mass = (ends.T @ (widths * ends) + np.diag(widths[:, 0] @ ends)) / 6
    jumps = (left - right).T @ slopes
    free = slice(None) if periodic else slice(1, -1)
    second = np.zeros_like(identity)
    second[free] = np.linalg.solve(mass[free, free], jumps[free])
    at_left, at_right = left @ second, right @ second
    inner = np.empty((len(widths), 4, len(identity)))
    inner[:, 0] = left
    inner[:, 1] = slopes - widths / 6 * (2 * at_left + at_right)
    inner[:, 2] = at_left / 2
    inner[:, 3] = (at_right - at_left) / (6 * widths)
    splines, matrix = Piecewise.with_linear_tails(knots, inner, periodic), jumps.T @ second
    return splines, Penalty((matrix + matrix.T) / 2, len(knots) - 2, -3 * math.log(splines.span))
