"""The search for the smoothing parameters.

On the working linear model a Newton step costs no pass over the rows. For a Gaussian model that
search is the answer. For a large model of another family it is the start of exact outer iteration.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.errors import FitError
from gamformula.fit.control import Control
from gamformula.fit.criteria import Criterion, Laplace
from gamformula.fit.initial import with_initial_parameters
from gamformula.fit.minima import Approximation, is_well_above, lower_of, lowest_minimum
from gamformula.fit.newton import Minimizer, Objective, Point, Search, with_secant
from gamformula.fit.parameters import Parameters
from gamformula.fit.pirls import Loss, Solution, WorkingModel, pirls
from gamformula.fit.sensitivity import Sensitivity
from gamformula.fit.zeros import clipped_fit, clipped_solution

# With fewer rows than the first, the working model is a poor guide. With fewer than the second it
# can still miss a minimum, so what it says is checked against exact steps, which are cheap there.
_ENOUGH_ROWS, _MANY_ROWS = 200, 2000
_WORKING_ROUNDS = 4
_ROUGH_PIRLS = 5.0
_ROUGH_TOLERANCE = 1e-3
_ROUGH_STEPS = 12
# From this slope, one step nearly always reaches the default tolerance.
_ONE_STEP_AWAY = 1e-4
# At this one, a minimum is known well enough to see that another is lower.
_NEAR_ENOUGH = 3e-3
# With a smoothing parameter for each level, many have a second minimum. The lowest are followed up.
_MOST_FOLLOWED = 2

Validation = Callable[[Loss, Solution], tuple[float, Array] | None]


def _roughly(
    minimizer: Minimizer, objective: Callable[..., Point | None], start: Point, slope: float
) -> Search:
    """Search with rough Hessians, down to some slope."""
    rough = replace(
        minimizer,
        tolerance=max(minimizer.tolerance, slope),
        max_iterations=min(_ROUGH_STEPS, minimizer.max_iterations),
    )
    return rough.newton(with_secant(partial(objective, rough=True)), start)


def _roughly_then_exactly(
    minimizer: Minimizer, objective: Callable[..., Point | None], start: Point
) -> Search:
    """Approach the minimum with rough Hessians, and end with an exact one."""
    search = _roughly(minimizer, objective, start, _ONE_STEP_AWAY)
    search = minimizer.newton(objective, search.point, search.trace[:-1])
    if not search.point.state.fit.rough:
        return search
    if point := objective(search.point.x, search.point):
        return minimizer.newton(objective, point, search.trace[:-1])
    return replace(search, failure="the criterion's second derivatives are not finite")


class State(NamedTuple):
    """The fit behind a point of the search."""

    loss: Loss
    fit: Sensitivity

    @property
    def solution(self) -> Solution:
        """The coefficients and their factorization."""
        return self.fit.solution


@dataclass(frozen=True, eq=False)
class Selection:
    """One model's criterion as a function of its free parameters, and its minimization."""

    loss: Loss
    parameters: Parameters
    criterion: Criterion
    control: Control
    report: Callable[[float], None]

    def minimize(self, start: WorkingModel) -> Search:
        """Minimize the criterion, from a valid working model of the loss."""
        if self.loss.likelihood.is_quadratic:
            return self._working_search(start, self.parameters.start, self.control.tolerance)
        x, warm = self.parameters.start, self.loss.nobs >= _MANY_ROWS
        is_guided = self.loss.nobs >= _ENOUGH_ROWS and self.loss.likelihood.is_nearly_quadratic
        loss, solution = self._pilot(self.loss, x, start)
        other_starts: list[Array] = []
        if warm and len(x):
            x, loss, solution, other_starts = self._warm_start(x, loss, solution)
        elif is_guided and len(x):
            model = loss.expected(solution.origin)
            x = self._working_search(model, x, _ROUGH_TOLERANCE, thorough=False).point.x
        x, bounds = np.append(x, loss.family.parameters), loss.family.parameter_bounds
        if isinstance(self.criterion, Laplace) and self.criterion.varies_scale:
            x = np.append(x, math.log(self.criterion.best_scale(clipped_solution(solution, loss))))
            bounds = np.vstack([bounds, [x[-1] - 50, x[-1] + 50]])
        minimizer = self._minimizer(self.control.tolerance, bounds)
        objective = partial(self._exact, solution.origin)
        x = np.clip(x, minimizer.lower, minimizer.upper)
        point = self._first(partial(objective, rough=warm), x)
        if point.state.solution.failure:
            return Search(point, (point.jet.value,))
        if not warm:
            approximate = self._approximation if is_guided else None
            return lowest_minimum(minimizer, objective, point, self.parameters, approximate)
        best = _roughly_then_exactly(minimizer, objective, point)
        for log_sp in other_starts:  # the working model cannot rank minima that are nearly equal
            x = np.append(log_sp, best.point.x[len(log_sp) :])
            if other := objective(x, best.point, rough=True):
                search = _roughly(minimizer, objective, other, _NEAR_ENOUGH)
                if search.failure or not is_well_above(search.point, best.point):
                    search = _roughly_then_exactly(minimizer, objective, search.point)
                best = lower_of(best, search, self.parameters)
        return best

    def cross_validate(self, validation: Validation, start: Point) -> Search:
        """Minimize a cross-validation score, from the optimum of the criterion."""
        objective = partial(self._validated, validation, start.state.solution.origin)
        first = self._first(objective, start.x)
        return self._minimizer(self.control.tolerance).quasi_newton(objective, first)

    def _minimizer(self, tolerance: float, other_bounds: Array | None = None) -> Minimizer:
        lower, upper = self.parameters.lower, self.parameters.upper
        if other_bounds is not None:
            lower, upper = np.hstack([[lower, upper], other_bounds.T])
        return Minimizer(lower, upper, tolerance, self.control.max_iterations, self.report)

    def _first(self, objective: Objective, x: Array) -> Point:
        """Evaluate at `x`, or at smoother fits if that one is undefined or fails."""
        x, size, fallback = x.copy(), self.parameters.size, None
        for _ in range(8 if size else 1):
            point = objective(x.copy(), None)
            if point is not None and not point.state.solution.failure:
                return point
            fallback = fallback or point
            x[:size] = np.minimum(x[:size] + 4, self.parameters.upper)
        if fallback is None:
            raise FitError(
                "The criterion is undefined for this model: it has as many degrees of freedom "
                f"as the {self.loss.nobs} rows allow, or a row is fitted by a coefficient of its "
                "own. Use fewer terms, a smaller k or gamma, a larger sp, or more rows."
            )
        return fallback

    def linear_point(self, model: WorkingModel, x: Array, previous: Point | None) -> Point | None:
        """Evaluate the criterion of a linear model; None where it is undefined."""
        try:
            fit = Sensitivity.of(model.solve(self.parameters.penalty(x)))
            return self._point(x, self.criterion(fit), State(self.loss, fit))
        except np.linalg.LinAlgError:
            return None

    def _exact(
        self, first: WorkingModel, x: Array, previous: Point | None, rough: bool = False
    ) -> Point | None:
        """The criterion at the converged P-IRLS fit."""
        loss, size = self.loss, self.parameters.size
        start = previous.state.solution.origin if previous else first
        if extra := len(loss.family.parameters):
            loss = loss.with_family(loss.family.with_parameters(x[size : size + extra]))
            start = loss.working_model(start.coef)
        if start is None:
            return None
        try:
            solution = pirls(loss, self.parameters.penalty(x), start, self.control)
            if solution.failure and previous:
                return None
            fit = clipped_fit(Sensitivity.of(solution, loss, rough), loss)
            jet = self.criterion(fit, x[-1] if self.criterion.varies_scale else None)
        except np.linalg.LinAlgError:
            return None
        return self._point(x, jet, State(loss, fit))

    def _validated(
        self, validation: Validation, first: WorkingModel, x: Array, previous: Point | None
    ) -> Point | None:
        loss, penalty = self.loss, self.parameters.penalty(x)
        start = previous.state.solution.origin if previous else first
        try:
            linear = loss.family.is_linear
            solution = start.solve(penalty) if linear else pirls(loss, penalty, start, self.control)
            result = None if solution.failure else validation(loss, solution)
        except np.linalg.LinAlgError:
            return None
        if result is None:
            return None
        value = max(result[0], self.criterion.rounding / loss.nobs)
        jet = Jet(value, result[1] @ self.parameters.links, np.empty((0, 0)))
        return Point(x, jet, value / loss.nobs, State(loss, Sensitivity.of(solution)))

    def _point(self, x: Array, jet: Jet | None, state: State) -> Point | None:
        if jet is None or not math.isfinite(jet.value + jet.hessian.sum()):
            return None
        if not self.parameters.are_all_free:
            jet = jet.along(self.parameters.directions(len(x) - self.parameters.size))
        return Point(x, jet, self.criterion.unit(jet.value), state)

    def _working_search(
        self, model: WorkingModel, x: Array, tolerance: float, thorough: bool = True
    ) -> Search:
        objective, minimizer = partial(self.linear_point, model), self._minimizer(tolerance)
        first = self._first(objective, x)
        if thorough:
            return lowest_minimum(minimizer, objective, first, self.parameters)
        return minimizer.newton(objective, first)

    def _approximation(self, minimum: Point) -> Approximation | None:
        """The criterion of the working model at a minimum."""
        loss, fit = minimum.state
        objective = partial(self.linear_point, loss.expected(fit.solution.origin))
        centre = objective(minimum.x[: self.parameters.size], None)
        return centre and Approximation(objective, centre)

    def _rough_pirls(self, loss: Loss, x: Array, start: WorkingModel) -> Solution:
        rough = replace(self.control, pirls_tolerance=_ROUGH_PIRLS, max_pirls_iterations=25)
        return pirls(loss, self.parameters.penalty(x), start, rough)

    def _pilot(self, loss: Loss, x: Array, start: WorkingModel) -> tuple[Loss, Solution]:
        """Fit roughly, and start the family's own parameters from that fit's residuals."""
        solution = self._rough_pirls(loss, x, start)
        if not len(loss.family.parameters):
            return loss, solution
        coef = solution.origin.coef
        family = with_initial_parameters(loss.rows, loss.family, loss.block_coef(coef))
        loss = loss.with_family(family)
        return loss, self._rough_pirls(loss, x, loss.working_model(coef) or solution.origin)

    def _warm_start(
        self, x: Array, loss: Loss, solution: Solution
    ) -> tuple[Array, Loss, Solution, list[Array]]:
        """Alternate rough P-IRLS with smoothness selection on its working model (Gu 1992).

        The list holds that model's other minima.
        """
        best, others = None, []
        for round_ in range(_WORKING_ROUNDS):
            model = loss.expected(solution.origin)
            search = self._working_search(model, x, _ROUGH_TOLERANCE, thorough=round_ == 1)
            ranked = sorted(search.other_minima, key=lambda point: point.jet.value)
            others += [point.x for point in ranked[:_MOST_FOLLOWED]]
            if best and search.trace[0] > best[0] + search.point.unit:
                return *best[1:], others  # the alternation has begun to climb
            best = search.trace[0], x, loss, solution
            x = search.point.x
            if round_ and search.trace[0] - search.trace[-1] < 0.1 * search.point.unit:
                # Steps along a flat end are cheap here, and each saves passes over the rows.
                minimizer = self._minimizer(self.control.tolerance)
                x = minimizer.newton(partial(self.linear_point, model), search.point).point.x
                break
            solution = self._rough_pirls(loss, x, solution.origin)
        return x, loss, solution, others
