"""Robust smoothness selection: GCV or UBRE on the pseudodata (Oh, Nychka and Lee 2007).

The pseudodata are the fit plus its clipped residuals. Their least squares fit is the robust fit,
and their residuals are bounded, so an ordinary criterion can judge it. Scoring, the scale and
Newton's method on that criterion take turns until none of them moves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.factorization import Factorization
from gamformula.families import Gaussian
from gamformula.fit.control import Control
from gamformula.fit.criteria import GCV, UBRE, Criterion
from gamformula.fit.method import Method
from gamformula.fit.newton import Minimizer, Objective, Search
from gamformula.fit.parameters import Parameters
from gamformula.fit.pirls import Loss, WorkingModel
from gamformula.fit.problem import Problem
from gamformula.fit.robust.scale import LEVELS, next_scale_of_rows
from gamformula.fit.robust.scoring import Root, Scoring
from gamformula.fit.selection import Selection

# Until the end, scoring need only shorten its squared step by this factor in each round.
_ROUGH_SCORING = 1e-4
_PILOT_ROUNDS = 10
_ROUGH_LOG_SCALE = 0.05
# A scale this far below the first one comes from rows that are fitted exactly.
_COLLAPSED = 1e-14


def variance_ratio(system: Factorization, variance: Array) -> float:
    """Return the score's variance over its information, averaged by leverage; 1 if unclipped."""
    root = system.p
    return float(np.vdot(root, variance @ root)) / system.trace if system.trace > 1e-8 else 1.0


@dataclass(frozen=True, eq=False)
class Pseudodata:
    """The linear model of the pseudodata, with the criterion that judges its fits."""

    loss: Loss
    model: WorkingModel
    criterion: Criterion

    @classmethod
    def of(
        cls, loss: Loss, model: WorkingModel, ratio: float, method: Method, floor: float = 0.0
    ) -> Pseudodata:
        """Pair a working model with the method's criterion; `ratio` is its `variance_ratio`.

        Residuals whose mean square is below `floor` are rounding error.
        """
        scale = method.scale and method.scale * ratio
        kind = UBRE if method.name == "UBRE" else GCV
        rounding = max(1e-20 * model.loss, loss.nobs * floor, 1e-300)
        criterion = kind(loss.nobs, method.gamma, scale, rounding)
        return cls(loss.with_family(Gaussian()), model, criterion)

    def search(self, control: Control, parameters: Parameters) -> Search:
        """Find the lowest minimum, as an ordinary fit does."""
        return self._selection(control, parameters).minimize(self.model)

    def objective(self, control: Control, parameters: Parameters) -> Objective:
        """Return the criterion as a function of the free log smoothing parameters."""
        return partial(self._selection(control, parameters).linear_point, self.model)

    def _selection(self, control: Control, parameters: Parameters) -> Selection:
        return Selection(self.loss, parameters, self.criterion, control, lambda value: None)


class Alternation:
    """The state of a robust fit, carried from one search to the next."""

    def __init__(
        self,
        problem: Problem,
        scoring: Scoring,
        coef: Array,
        method: Method,
        control: Control,
        report: Callable[[float], None],
    ) -> None:
        self._problem, self._method, self._control, self._report = problem, method, control, report
        self.scoring, self.root = scoring, Root(coef, (), None)
        self._level, self._floor, self._is_fresh = 0, 0.0, True
        if method.scale is None:
            self._start_scale()

    @property
    def is_exact(self) -> bool:
        """Whether most rows are fitted exactly, so that they give no scale."""
        return self.scoring.equation.scale <= 2 * self._floor

    @property
    def is_tied(self) -> bool:
        """Whether the median residual was zero, so that a higher quantile gave the scale."""
        return self._level > 0

    def search(self, parameters: Parameters) -> Search:
        """Alternate until the smoothing parameters, the scale and the coefficients agree."""
        control, x = self._control, parameters.start
        if self._is_fresh:
            x, self._is_fresh = self._pilot(parameters), False
        minimizer = Minimizer(
            parameters.lower, parameters.upper, control.tolerance, control.max_iterations
        )
        trace, damping = [], _Damping(parameters.size + 1)
        while True:
            pseudodata, change = self._round(parameters, x)
            objective = pseudodata.objective(control, parameters)
            point = objective(x, None) or pseudodata.search(control, parameters).point
            trace.append(point.jet.value)
            self._report(trace[-1])
            newton = Search(point, (0.0,)) if self.is_exact else minimizer.newton(objective, point)
            is_still = len(newton.trace) == 1 and point.x is x
            has_scale = abs(change) <= math.sqrt(control.pirls_tolerance)
            if is_still and has_scale and not self.root.is_rough:
                return Search(point, tuple(trace), newton.failure)
            if len(trace) > control.max_iterations:
                moving = "fit and its scale were" if is_still else "smoothing parameters were"
                failure = f"the {moving} still moving after {control.max_iterations} iterations"
                return Search(point, tuple(trace), failure)
            step = damping.scaled(np.append(newton.point.x - point.x, change))
            x = np.clip(point.x + step[:-1], parameters.lower, parameters.upper)
            self._rescale(step[-1])

    def _pilot(self, parameters: Parameters) -> Array:
        """Settle the scale on a flexible fit, in which no feature passes for outliers."""
        for _ in range(_PILOT_ROUNDS):
            pseudodata, change = self._round(parameters, parameters.start)
            self._rescale(change)
            if abs(change) < _ROUGH_LOG_SCALE:
                break
        return pseudodata.search(self._control, parameters).point.x

    def _round(self, parameters: Parameters, x: Array) -> tuple[Pseudodata, float]:
        """Refit; return the pseudodata, and the change in log scale that the residuals ask for."""
        penalty, problem = parameters.penalty(x), self._problem
        self.root = self.scoring.solve(penalty, self.root.coef, self._control, _ROUGH_SCORING)
        model, variance = self.scoring.working_model(self.root.coef)
        system, change = penalty.factorize(model.gram), 0.0
        if self._method.scale is None:
            spent = max(system.trace - problem.coordinates.n_unpenalized, 0) / problem.loss.nobs
            change = math.log(self._suggested_scale(spent) / self.scoring.equation.scale)
        ratio = variance_ratio(system, variance)
        return Pseudodata.of(problem.loss, model, ratio, self._method, self._floor), change

    def _suggested_scale(self, spent: float) -> float:
        loss = self._problem.loss
        arguments = self.scoring.equation, loss.rows, loss.basis @ self.root.coef, loss.nobs
        scale = next_scale_of_rows(*arguments, min(spent, 1.0), LEVELS[self._level])
        if scale <= self._floor and self._level + 1 < len(LEVELS):
            self._level += 1
            return self._suggested_scale(spent)
        return max(scale, self._floor)

    def _start_scale(self) -> None:
        """Take the first scale from the start's residuals, and set how far it may fall."""
        loss = self._problem.loss
        coef, model = self.root.coef, self.scoring.working_model(self.root.coef)[0]
        self._floor = 1e-26 * abs(float(coef @ model.gram @ coef)) / loss.nobs or 1e-100
        scale = self._suggested_scale(0.0)
        self._floor = max(self._floor, _COLLAPSED * scale)
        self.scoring = self.scoring.at_scale(scale)

    def _rescale(self, change: float) -> None:
        scale = max(self.scoring.equation.scale * math.exp(change), self._floor)
        self.scoring = self.scoring.at_scale(scale)


class _Damping:
    """Shortens the steps of a variable that swings, and lengthens those of one that creeps."""

    def __init__(self, size: int) -> None:
        self._last, self._share = np.zeros(size), np.ones(size)

    def scaled(self, step: Array) -> Array:
        """Return the step to take in place of the one proposed."""
        with np.errstate(all="ignore"):
            repeated = np.where(self._last != 0, step / self._last, 0.0)
        factor = np.where(repeated < -0.3, 0.5, np.where(repeated > 0.3, 1.3, 1.0))
        self._last, self._share = step, np.minimum(self._share * factor, 4.0)
        # Only short steps are lengthened: a long one already goes to another minimum.
        reach = np.maximum(np.abs(step), 1.0)
        return np.clip(self._share * step, -reach, reach)
