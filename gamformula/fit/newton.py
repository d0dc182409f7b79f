"""Minimization within bounds, from a value, a gradient and (where there is one) a Hessian."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.algebra.linalg import eigh

_MAX_STEP = 5.0
_MAX_HALVINGS = 25
# A slope below the first is rounding error. At the second, a flat end has ended.
_NO_SLOPE, _CLEAR_SLOPE = 1e-10, 1e-3


class Point(NamedTuple):
    """An objective evaluated at `x`. A change of `unit` is worth about one degree of freedom."""

    x: Array
    jet: Jet
    unit: float
    state: Any = None


# Given x and the last accepted point, returns None where the objective is undefined.
Objective: TypeAlias = Callable[[Array, Point | None], Point | None]


def with_secant(objective: Objective) -> Objective:
    """Mend an inexact Hessian along the last step, by the symmetric rank-one update."""

    def mended(x: Array, previous: Point | None) -> Point | None:
        point = objective(x, previous)
        if point is None or previous is None:
            return point
        jet, step = point.jet, x - previous.x
        error = jet.gradient - previous.jet.gradient - jet.hessian @ step
        along = float(error @ step)
        # Over a long step the Hessian itself changes more than it errs.
        if np.abs(step).max() > 0.5 or along**2 <= 1e-2 * (error @ error) * (step @ step):
            return point
        hessian = jet.hessian + np.outer(error, error) / along
        return point._replace(jet=Jet(jet.value, jet.gradient, hessian))

    return mended


@dataclass(frozen=True, eq=False)
class Search:
    """Where a search ended, its values on the way, and why it failed if it did."""

    point: Point
    trace: tuple[float, ...]
    failure: str | None = None
    other_minima: tuple[Point, ...] = ()  # met on the way, and nearly as low


@dataclass(frozen=True, eq=False)
class Minimizer:
    """Bounds and stopping rules."""

    lower: Array
    upper: Array
    tolerance: float
    max_iterations: int
    report: Callable[[float], None] = lambda value: None
    is_known: Callable[[Array], bool] = lambda x: False  # stops a search that nears a known minimum
    is_rough: bool = False  # any small slope ends the search, even one that leads off a flat end

    def newton(self, objective: Objective, start: Point, earlier: tuple[float, ...] = ()) -> Search:
        """Newton's method with a repaired Hessian, capped steps and step halving (Wood 2011).

        `earlier` holds the values on the way to `start`, whose steps count towards the limit.
        """
        point, trace, previous = start, list(earlier), np.zeros(len(start.x))
        while True:
            trace.append(point.jet.value)
            self.report(point.jet.value)
            slope = self._slope(point)
            is_flat = np.abs(slope).max(initial=0) <= self.tolerance
            if self.is_known(point.x) or (
                is_flat and (self.is_rough or not self.is_concave(point))
            ):
                return Search(point, tuple(trace))
            if len(trace) > self.max_iterations:
                return Search(point, tuple(trace), self._out_of_steps())
            if is_flat:
                step, following = np.zeros(len(slope)), self._leave_flat_end(objective, point)
            else:
                step = self._newton_step(point, slope)
                following = self._stride(objective, point, step, previous)
                following = following or self._halve(objective, point, step)
            if following is None:
                return Search(point, tuple(trace), self._stall(point))
            point, previous = following, step

    def quasi_newton(self, objective: Objective, start: Point) -> Search:
        """L-BFGS-B, for an objective with a gradient and no Hessian."""
        from scipy.optimize import Bounds, minimize

        best, trace = start, [start.jet.value]

        def scaled(x: Array) -> tuple[float, Array]:
            nonlocal best
            point = objective(x, best)
            if point is None:  # a wall that slopes back to the best point
                return (trace[0] - best.jet.value) / start.unit + 1e3, x - best.x
            if point.jet.value <= best.jet.value:
                best = point
                trace.append(point.jet.value)
                self.report(point.jet.value)
            return (point.jet.value - trace[0]) / start.unit, point.jet.gradient / start.unit

        if len(start.x):
            options = {"maxiter": self.max_iterations, "gtol": self.tolerance, "ftol": 0.0}
            bounds = Bounds(self.lower, self.upper)
            result = minimize(
                scaled, start.x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            if result.nit >= self.max_iterations:
                return Search(best, tuple(trace), self._out_of_steps())
        return Search(best, tuple(trace), self._stall(best))

    def is_concave(self, point: Point) -> bool:
        """Tell whether the objective falls ever faster in some variable, however slowly here."""
        return bool(self._concave_slope(point).any())

    def _concave_slope(self, point: Point) -> Array:
        """The slopes that grow downhill, as on a tail like -exp(-x)."""
        slope, curvature = self._slope(point), point.jet.hessian.diagonal() / point.unit
        return slope * ((np.abs(slope) > _NO_SLOPE) & (curvature < -0.5 * np.abs(slope)))

    def _leave_flat_end(self, objective: Objective, point: Point) -> Point | None:
        """Follow a faint slope back to where it would be clear, if the objective really falls."""
        slope = self._concave_slope(point)
        distance = np.log(_CLEAR_SLOPE / np.maximum(np.abs(slope), _NO_SLOPE))
        step = -np.sign(slope) * np.maximum(distance, 1.0)
        least_fall = 0.1 * np.abs(slope).max() * point.unit + 1e-14 * abs(point.jet.value)
        for share in (1.0, 0.5, 0.25):
            trial = objective(np.clip(point.x + share * step, self.lower, self.upper), point)
            if trial is not None and trial.jet.value < point.jet.value - least_fall:
                return trial
        return None

    def _slope(self, point: Point) -> Array:
        """The gradient in units of degrees of freedom, zero where a bound holds it back."""
        slope = point.jet.gradient / point.unit
        slope[np.where(slope > 0, point.x <= self.lower, point.x >= self.upper)] = 0
        return slope

    def _newton_step(self, point: Point, slope: Array) -> Array:
        hessian, steepness = point.jet.hessian / point.unit, np.abs(slope)
        curvature = hessian.diagonal()
        # A direction that has run flat would only make the Hessian singular.
        moving = steepness > np.where(curvature > 100 * self.tolerance, 0, 0.1 * self.tolerance)
        size = np.sqrt(np.maximum(np.abs(curvature), steepness / _MAX_STEP))
        shrink = np.divide(1, size, out=np.zeros(len(size)), where=moving)
        values, vectors = eigh(hessian * shrink * shrink[:, None])
        along = (slope * shrink) @ vectors
        step = (vectors @ (along / np.maximum(np.abs(values), 1e-7))) * -shrink
        return step * min(1.0, _MAX_STEP / np.abs(step).max())

    def _stride(
        self, objective: Objective, point: Point, step: Array, previous: Array
    ) -> Point | None:
        """Lengthen steps on a tail like exp(-x), where Newton's method creeps by one at a time."""
        moves = zip(step.tolist(), previous.tolist(), point.jet.gradient.tolist(), strict=True)
        creeping = [
            abs(abs(now) - 1) < 0.15 and abs(now - before) < 0.15 and abs(slope) < 0.2 * point.unit
            for now, before, slope in moves
        ]
        if not any(creeping):
            return None
        return self._accept(objective, point, np.where(creeping, _MAX_STEP * step, step))

    def _halve(self, objective: Objective, point: Point, step: Array) -> Point | None:
        for halvings in range(_MAX_HALVINGS):
            if trial := self._accept(objective, point, 0.5**halvings * step):
                return trial
        return None

    def _accept(self, objective: Objective, point: Point, step: Array) -> Point | None:
        x = np.minimum(np.maximum(point.x + step, self.lower), self.upper)
        trial = objective(x, point)
        if trial is None:
            return None
        rise = trial.jet.value - point.jet.value
        if rise < 0:
            return trial
        # Near the minimum the value is lost in rounding before the gradient is.
        noise = 0.01 * self.tolerance * point.unit + 1e-13 * abs(point.jet.value)
        flatter = np.abs(self._slope(trial)).max() < 0.5 * np.abs(self._slope(point)).max()
        return trial if rise < noise and flatter else None

    def _out_of_steps(self) -> str:
        return f"the smoothing parameters were still moving after {self.max_iterations} iterations"

    def _stall(self, point: Point) -> str | None:
        slope = np.abs(self._slope(point)).max(initial=0)
        if slope <= 100 * self.tolerance:  # as flat as rounding allows
            return None
        return f"no step lowers the criterion, although its scaled gradient is {slope:.2g}"
