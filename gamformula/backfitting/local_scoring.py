"""Local scoring: backfit the working linear model, reweight, and repeat.

Each round also settles every term's smoothness on its partial residuals, as Hastie and
Tibshirani's BRUTO does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.cycle import Cycle, Sweep
from gamformula.backfitting.response import Response, Working
from gamformula.backfitting.smoothers.base import Smoother
from gamformula.backfitting.smoothers.smoothness import TermGCV
from gamformula.errors import FitError
from gamformula.fit.control import Control

_MAX_HALVINGS = 30
_INNER_SHARE = 0.003  # of a round's step: how little the last of its sweeps may move
_SCANS = 8  # rounds in which GCV may leave one local minimum for another
_UNSETTLED_ROUNDS = 8  # give up after this many backfits that ran out of sweeps


@dataclass(frozen=True, eq=False)
class BackfitConvergence:
    """How the two loops of a backfit ended.

    Attributes
    ----------
    converged : bool
        Whether both loops met their tests.
    reason : str
        Why the fit stopped.
    iterations : int
        Rounds of local scoring, each with its own weights and smoothness.
    sweeps : int
        Passes over the terms, in all rounds together.
    trace : tuple of float
        The deviance after each round.
    """

    converged: bool
    reason: str
    iterations: int
    sweeps: int
    trace: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """The last working model, and its backfit."""

    response: Response  # with any robust scale as estimated
    working: Working
    cycle: Cycle
    sweep: Sweep
    coef: Array  # of the joint columns
    eta: Array


class LocalScoring:
    """The state of one fit, between rounds."""

    def __init__(
        self,
        response: Response,
        joint: Array,
        smoothers: Sequence[Smoother],
        gamma: float,
        control: Control,
    ) -> None:
        self._response, self._joint, self._smoothers = response, joint, smoothers
        self._gamma, self._control = gamma, control
        self._parts = np.zeros((len(smoothers), len(joint)))
        self._extra_df = np.zeros(len(smoothers))  # of each term, beyond its polynomial
        self._coarse, self._rounds, self._scans_left = True, 0, _SCANS
        # All three are weighted root mean squares: of residuals, the last step, and rounding.
        self._noise = self._change = math.inf
        self._rounding = 0.0

    def run(self, report: Callable[[float], None]) -> tuple[Solution, BackfitConvergence]:
        """Iterate until the linear predictor settles. `report` hears each round's deviance."""
        response, steps = self._response, _Steps(self._response)
        eta, trace, sweeps, unsettled = response.start(), [], 0, 0
        while self._rounds < self._control.max_pirls_iterations:
            self._rounds += 1
            solution = self._round(eta)
            trace.append(response.deviance(solution.eta))
            report(trace[-1])
            sweeps += solution.sweep.count
            exhausted = solution.sweep.count == self._control.max_iterations
            unsettled += exhausted and solution.sweep.change > self._finest
            converged = self._change <= self._resolution and solution.sweep.change <= self._finest
            converged &= not solution.response.is_far
            if converged and any(smoother.is_coarse for smoother in self._smoothers):
                converged = self._coarse = False
            if converged or unsettled == _UNSETTLED_ROUNDS:
                break
            eta = steps.towards(eta, solution.eta, solution.working.weights)
        if not math.isfinite(trace[-1]):
            raise FitError(
                f"Local scoring found no fit whose means the {response.family.name} family allows "
                f"under the {response.family.link.name} link. Try another link, such as log."
            )
        reason = "the terms stopped changing" if converged else self._failure(unsettled > 0)
        return solution, BackfitConvergence(converged, reason, self._rounds, sweeps, tuple(trace))

    @property
    def _resolution(self) -> float:
        return math.sqrt(self._control.pirls_tolerance) * self._noise + self._rounding

    @property
    def _finest(self) -> float:
        """Under concurvity a sweep's move is far less than the way left, so sweeps go further."""
        return _INNER_SHARE * (self._resolution - self._rounding) + self._rounding

    def _round(self, eta: Array) -> Solution:
        spent = self._extra_df.sum() / len(eta)
        self._response = self._response.updated(eta, self._change, spent)
        working = self._response.working(eta)
        weights, z = working.weights, working.z
        cycle = Cycle(self._joint, self._smoothers, weights)
        y = cycle.joint.residual(z)
        if self._rounds == 1:
            level = (1e-15 if self._response.family.is_linear else 1e-10) * _size(z, weights)
            self._rounding = 1e-12 * _size(y, weights) + 3 * level or 1e-50
            self._noise = self._change = _size(y, weights)
        is_close = self._change <= 100 * self._resolution
        tolerance = self._finest if is_close else _INNER_SHARE * self._change

        def tune(j: int, partial: Array) -> None:
            smoother = self._smoothers[j]
            trace = smoother.tune(partial, weights, self._term_gcv(j, working), self._coarse)
            self._extra_df[j] = max(trace - len(smoother.polynomial.kept), 0)

        sweep = cycle.solve(y, self._parts, tolerance, self._control.max_iterations, tune)
        self._scans_left -= not self._response.is_far
        self._parts, smoothed = sweep.parts, sweep.parts.sum(axis=0)
        coef = cycle.joint.coef(z - smoothed)
        fitted = self._joint @ coef + smoothed + self._response.offset
        self._change = _size(fitted - eta, weights)
        self._noise = max(_size(sweep.residual, weights), math.sqrt(working.least_variance))
        return Solution(self._response, working, cycle, sweep, coef, fitted)

    def _term_gcv(self, j: int, working: Working) -> TermGCV:
        return TermGCV(
            nobs=len(self._joint),
            other_df=self._joint.shape[1] + self._extra_df.sum() - self._extra_df[j],
            gamma=self._gamma,
            least_variance=max(working.least_variance, (100 * self._rounding) ** 2),
            scan=self._scans_left > 0 and self._change >= 0.02 * self._noise,
        )

    def _failure(self, out_of_sweeps: bool) -> str:
        if out_of_sweeps:
            jumpy = [each.label for each in self._smoothers if not each.is_linear]
            cause = (
                f"the smoother of {', '.join(jumpy)} may alternate between fits"
                if jumpy
                else "some covariates may be nearly smooth functions of others"
            )
            return f"the terms did not settle in {self._control.max_iterations} sweeps; {cause}"
        searched = any(smoother.chooses_smoothness for smoother in self._smoothers)
        advice = "; df= would hold the smoothness that GCV keeps revising" if searched else ""
        return (
            f"after {self._rounds} rounds of local scoring the fit still moved by "
            f"{self._change / (self._noise or 1):.2g} residual standard deviations{advice}"
        )


class _Steps:
    """Relaxes steps by how they repeat (Irons and Tuck 1969), and halves those that overshoot."""

    def __init__(self, response: Response) -> None:
        self._response = response
        self._last: Array | None = None
        self._share, self._ceiling = 1.0, math.inf

    def towards(self, eta: Array, target: Array, weights: Array) -> Array:
        """Return the linear predictor at which to form the next working model."""
        if self._response.is_linear:
            return target
        step = target - eta
        if self._last is not None and (length := _size(self._last, weights) ** 2):
            repeated = float(np.mean(weights * step * self._last)) / length
            share = self._share / max(1 - repeated, 0.5)
            self._share = min(max(share, 0.05), self._response.extension(step))
        self._last = step
        for halvings in range(_MAX_HALVINGS):
            trial = eta + self._share * 0.5**halvings * step
            if (deviance := self._response.deviance(trial)) < self._ceiling:
                self._ceiling = 2 * deviance + 1e-3 * float(weights.sum())
                return trial
        return eta


def _size(values: Array, weights: Array) -> float:
    return math.sqrt(float(weights @ values**2) / len(values))
