"""Newton's method from several starts, since criteria have local minima and flat ends."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.fit.newton import Minimizer, Objective, Point, Search
from gamformula.fit.parameters import Parameters

# These four are in degrees of freedom.
_ROUGH_TOLERANCE = 3e-2
_CLEARLY_LOWER = 1e-3
_WORTH_A_SEARCH = 1.0
_NEARLY_EQUAL = 4.0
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

    def is_known(x: Array) -> bool:
        return not best.failure and _in_one_basin(x, best.point.x, parameters)

    tolerance = max(minimizer.tolerance, _ROUGH_TOLERANCE)
    rough = replace(minimizer, tolerance=tolerance, is_known=is_known, is_rough=True)

    def restart(log_sp: Array, allowance: float = math.inf) -> Search:
        x = np.append(np.clip(log_sp, parameters.lower, parameters.upper), best.point.x[size:])
        point = objective(x, start if best.failure else best.point)
        if point is None:
            return best
        if not minimizer.is_concave(point):  # a flat end may itself be a minimum worth telling of
            allowance = max(allowance, _NEARLY_EQUAL)
        if _excess(point, best.point) > allowance:
            return best
        point = rough.newton(objective, point).point
        if best.failure or _excess(point, best.point) < -_CLEARLY_LOWER:
            return lower_of(best, minimizer.newton(objective, point), parameters)
        if _excess(point, best.point) > _NEARLY_EQUAL or minimizer.is_concave(point):
            return best
        other = replace(minimizer, is_known=is_known).newton(objective, point)
        return best if is_known(other.point.x) else lower_of(best, other, parameters)

    if size:
        best = restart(parameters.start + _ROUGHER)
    if size and best.failure:
        best = restart(parameters.start + _SMOOTHER)
    for j, flat in enumerate(parameters.flat):
        if best.point.x[j] < flat:
            log_sp = np.where(np.arange(size) == j, flat, best.point.x[:size])
            best = restart(log_sp, _WORTH_A_SEARCH)
    return best


def lower_of(first: Search, second: Search, parameters: Parameters) -> Search:
    """Return the first search unless the second is clearly lower, and remember the other's end."""
    if second.failure:
        return first
    ends = (*first.other_minima, second.point)
    if first.failure or _excess(second.point, first.point) < -_CLEARLY_LOWER:
        ends = () if first.failure else (*first.other_minima, first.point)
        first = replace(second, trace=first.trace + second.trace)
    others = (
        end
        for end in ends
        if _excess(end, first.point) <= _NEARLY_EQUAL
        and not _in_one_basin(end.x, first.point.x, parameters)
    )
    return replace(first, other_minima=tuple(others))


def _excess(point: Point, best: Point) -> float:
    """How much higher a point is, in degrees of freedom."""
    return (point.jet.value - best.jet.value) / best.unit


def _in_one_basin(x: Array, other: Array, parameters: Parameters) -> bool:
    flat = parameters.flat - _FLAT_WIDTH
    here, there = (np.minimum(each[: parameters.size], flat) for each in (x, other))
    return bool(np.abs(here - there).max(initial=0) < _SAME_BASIN)
