"""Newton's method from several starts, since criteria have local minima and flat ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array
from gamformula.fit.newton import Minimizer, Objective, Point, Search
from gamformula.fit.parameters import Parameters

# An approximation may overstate a rise by up to this factor.
_MARGIN = 2.5
# These six are in degrees of freedom.
_ROUGH_TOLERANCE = 3e-2
_AGREEMENT = 1.0
_CLEARLY_LOWER, _WELL_ABOVE = 1e-3, 0.1
_WORTH_A_SEARCH = 1.0
_NEARLY_EQUAL = 4.0
# These are distances in log smoothing parameter.
_SAME_BASIN, _FLAT_WIDTH = 0.75, 5.0
_ROUGHER, _SMOOTHER = -2.0, 5.0


class Approximation(NamedTuple):
    """A cheap objective of the log smoothing parameters, made to match near a minimum."""

    objective: Objective
    centre: Point


def lowest_minimum(
    minimizer: Minimizer,
    objective: Objective,
    start: Point,
    parameters: Parameters,
    approximate: Callable[[Point], Approximation | None] | None = None,
) -> Search:
    """Search from `start`, and again from the other side of any ridge.

    A second search starts from a rougher fit, in case the first slid past a minimum to a flat end,
    and a third from a smoother fit if neither converged. Then each term that is not at its flat
    end starts again from there, if the criterion there is nearly as low.
    """
    best, size = minimizer.newton(objective, start), parameters.size
    if not size:
        return best

    def restarts() -> _Restarts:
        cheap = approximate(best.point) if approximate and not best.failure else None
        return _Restarts(minimizer, objective, parameters, best, start, cheap)

    around = restarts()
    best = around.from_rougher()
    if best.failure:
        best = around.from_smoother()
    for j, flat in enumerate(parameters.flat):
        if best.point.x[j] < flat:
            around = replace(around, best=best) if best.point is around.best.point else restarts()
            best = around.from_flat_end(j)
    return best


@dataclass(frozen=True, eq=False)
class _Restarts:
    """Searches from other starts. Each returns the lower of its end and the `best` so far."""

    minimizer: Minimizer
    objective: Objective
    parameters: Parameters
    best: Search
    first: Point
    cheap: Approximation | None

    def from_rougher(self) -> Search:
        """Where the approximation still holds at so rough a fit, it may show the way back."""
        if self._is_known(log_sp := self.parameters.start + _ROUGHER):
            return self.best
        point = self._at(log_sp)
        if point and self.cheap:
            size, (objective, centre) = self.parameters.size, self.cheap
            near = objective(point.x[:size], None)
            holds = near and abs(_excess(near, centre) - self._excess(point)) < _AGREEMENT
            if near and holds and self._is_known(self._descend(objective, near, centre).x):
                return self.best
        return self._search(point)

    def from_smoother(self) -> Search:
        return self._search(self._at(self.parameters.start + _SMOOTHER))

    def from_flat_end(self, j: int) -> Search:
        log_sp = self.best.point.x[: self.parameters.size].copy()
        log_sp[j] = self.parameters.flat[j]
        near = (cheap := self.cheap) and cheap.objective(log_sp, None)
        if cheap and near and self._is_too_high(near, _excess(near, cheap.centre) / _MARGIN):
            return self.best
        point = self._at(log_sp)
        if point is None or self._is_too_high(point, self._excess(point)):
            return self.best
        return self._search(point)

    def _is_too_high(self, flat_end: Point, excess: float) -> bool:
        """A flat end that is not concave may itself be a minimum worth telling of."""
        if excess > _NEARLY_EQUAL or excess <= _WORTH_A_SEARCH:
            return excess > _NEARLY_EQUAL
        return self._rough(len(flat_end.x)).is_concave(flat_end)

    def _at(self, log_sp: Array) -> Point | None:
        parameters, best = self.parameters, self.best
        x = best.point.x.copy()
        x[: len(log_sp)] = np.minimum(np.maximum(log_sp, parameters.lower), parameters.upper)
        return self.objective(x, self.first if best.failure else best.point)

    def _search(self, point: Point | None) -> Search:
        minimizer, objective, best = self.minimizer, self.objective, self.best
        if point is None or (point := self._descend(objective, point, best.point)) is best.point:
            return best
        if best.failure or self._excess(point) < -_CLEARLY_LOWER:
            return lower_of(best, minimizer.newton(objective, point), self.parameters)
        if self._excess(point) > _NEARLY_EQUAL or minimizer.is_concave(point):
            return best
        other = replace(minimizer, is_known=self._is_known).newton(objective, point)
        return best if self._is_known(other.point.x) else lower_of(best, other, self.parameters)

    def _descend(self, objective: Objective, start: Point, known: Point) -> Point:
        """Search roughly. A step down into the best minimum's basin goes straight to `known`."""

        def unless_known(x: Array, previous: Point | None) -> Point | None:
            is_back = previous and _excess(previous, known) > _WORTH_A_SEARCH and self._is_known(x)
            return known if is_back else objective(x, previous)

        return self._rough(len(start.x)).newton(unless_known, start).point

    def _rough(self, size: int) -> Minimizer:
        """Return the minimizer of a rough search in the first `size` variables."""
        whole = self.minimizer
        tolerance = max(whole.tolerance, _ROUGH_TOLERANCE)
        limits = whole.lower[:size], whole.upper[:size], tolerance, whole.max_iterations
        return Minimizer(*limits, whole.report, self._is_known, is_rough=True)

    def _is_known(self, x: Array) -> bool:
        return not self.best.failure and _in_one_basin(x, self.best.point.x, self.parameters)

    def _excess(self, point: Point) -> float:
        return _excess(point, self.best.point)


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


def is_well_above(point: Point, best: Point) -> bool:
    """Tell whether a point that is nearly a minimum is too high ever to become the lowest."""
    return _excess(point, best) > _WELL_ABOVE


def _excess(point: Point, best: Point) -> float:
    """How much higher a point is, in degrees of freedom."""
    return (point.jet.value - best.jet.value) / best.unit


def _in_one_basin(x: Array, other: Array, parameters: Parameters) -> bool:
    flat = parameters.flat - _FLAT_WIDTH
    here, there = (np.minimum(each[: parameters.size], flat) for each in (x, other))
    return bool(np.abs(here - there).max(initial=0) < _SAME_BASIN)
