"""Newton's method with second looks, since GCV and its kin have local minima and flat ends."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.fit.newton import Minimizer, Objective, Point, Search
from gamformula.fit.parameters import Parameters

# These three are in degrees of freedom.
_ROUGH_TOLERANCE = 3e-2
_CLEARLY_LOWER = 1e-3
_NEARLY_AS_LOW = 1.0
# These are distances in log smoothing parameter.
_SAME_BASIN, _FLAT_WIDTH = 0.75, 5.0
_ROUGHER, _SMOOTHER = -2.0, 5.0


def lowest_minimum(
    minimizer: Minimizer, objective: Objective, start: Point, parameters: Parameters
) -> Search:
    """Search from `start`, and again from the other side of any ridge.

    A second search starts from a rougher fit, in case the first slid past a minimum to a flat end,
    and a third from a smoother fit if neither converged. Then each term that is not at its flat
    end starts again from there, if the criterion there is nearly as low.
    """
    best, size = minimizer.newton(objective, start), parameters.size
    flats = parameters.flat

    def is_known(x: Array) -> bool:
        here, there = (np.minimum(each[:size], flats - _FLAT_WIDTH) for each in (x, best.point.x))
        return not best.failure and bool(np.abs(here - there).max() < _SAME_BASIN)

    tolerance = max(minimizer.tolerance, _ROUGH_TOLERANCE)
    rough = replace(minimizer, tolerance=tolerance, is_known=is_known)

    def look(log_sp: Array, allowance: float = math.inf) -> Search:
        x = np.append(np.clip(log_sp, parameters.lower, parameters.upper), best.point.x[size:])
        value, unit = best.point.jet.value, best.point.unit
        point = objective(x, start if best.failure else best.point)
        if point is None or point.jet.value > value + allowance * unit:
            return best
        point = rough.newton(objective, point).point
        if not best.failure and point.jet.value >= value - _CLEARLY_LOWER * unit:
            return best
        other = minimizer.newton(objective, point)
        return best if other.failure else replace(other, trace=best.trace + other.trace)

    if size:
        best = look(parameters.start + _ROUGHER)
    if size and best.failure:
        best = look(parameters.start + _SMOOTHER)
    for j, flat in enumerate(flats):
        if best.point.x[j] < flat:
            best = look(np.where(np.arange(size) == j, flat, best.point.x[:size]), _NEARLY_AS_LOW)
    return best
