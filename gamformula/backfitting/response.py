"""The response, and its working linear model at a linear predictor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.families import Family
from gamformula.families.variances import ConstantVariance
from gamformula.fit.robust.equation import Equation, Scores
from gamformula.fit.robust.scale import LEVELS, next_scale
from gamformula.fit.statistics import Statistics

_FAR_STEP = 0.2  # standard deviations: a robust fit is far from its solution until steps are less
_MOST_EXTENSION = 64.0
_SAFE_STEP = 0.5  # on a log or logit scale
_LIGHTEST = 1e-30  # of the heaviest row; every weight stays positive, and so every system regular


@dataclass(frozen=True, eq=False)
class Working:
    """The pseudodata z, without the offset, and their weights."""

    z: Array
    weights: Array
    least_variance: float  # of sqrt(weights) z, where the family fixes it; else zero


@dataclass(frozen=True, eq=False)
class Response:
    """The rows that have weight, and their distribution."""

    family: Family
    y: Array
    weights: Array
    offset: Array
    trials: Array | None
    known_scale: float | None
    # Whether the working model only serves to approach the solution.
    is_far: bool = field(default=False, kw_only=True)

    @property
    def is_linear(self) -> bool:
        """Whether the working model is the same at every linear predictor."""
        return self.family.is_linear

    def start(self) -> Array:
        """Return the first linear predictor."""
        return self.family.start(self.y, self.weights)

    def deviance(self, eta: Array) -> float:
        """Return the deviance, which is infinite outside the family's domain."""
        total = float(self.family.deviance(self.y, eta, self.weights).sum())
        return total if math.isfinite(total) and self.family.is_valid(eta) else math.inf

    def working(self, eta: Array) -> Working:
        """Return the working model of Fisher scoring."""
        if self.is_linear:
            return self._checked(self.y - self.offset, self.weights)
        weights = self.family.fisher(eta, self.weights, 0)[0]
        return self._stepped(eta, -self.family.loss(self.y, eta, self.weights, 1)[1], weights)

    def score_variance(self, eta: Array, scale: float) -> Array:
        """Return the variance of each row's weight times z."""
        return scale * self.family.fisher(eta, self.weights, 0)[0]

    def updated(self, eta: Array, step: float, spent: float) -> Response:
        """Return the response for the next round, given the last one's weighted step.

        `spent` is the share of the rows that the smoothers' degrees of freedom use up.
        """
        return self

    def extension(self, step: Array) -> float:
        """Return how many times its length a step may be taken, when steps keep repeating."""
        return 1.0

    def loss(self, eta: Array) -> float:
        """Return the measure of misfit in the GCV score."""
        return self.deviance(eta)

    def reported(self, statistics: Statistics) -> Statistics:
        """Return the statistics of an ordinary fit as they hold for this one."""
        return statistics

    def _stepped(self, eta: Array, score: Array, weights: Array) -> Working:
        weights = np.maximum(weights, _LIGHTEST * weights.max())
        return self._checked(eta - self.offset + score / weights, weights)

    def _checked(self, z: Array, weights: Array) -> Working:
        if not math.isfinite(weights @ z**2):
            raise DataError(
                "The squares of the working response overflow. Express the response and weights "
                "in other units; or, if classes are separated, use a simpler model."
            )
        return Working(z, weights, self.known_scale or 0.0)


@dataclass(frozen=True, eq=False)
class RobustResponse(Response):
    """A response whose score is Huber's. Its pseudodata are bounded, and so is GCV's loss."""

    equation: Equation
    level: float = LEVELS[0]

    @property
    def is_linear(self) -> bool:
        return False

    def start(self) -> Array:
        own = super().start()
        median = self.offset + np.median(own - self.offset)
        return median if self.family.is_valid(median) else own

    def working(self, eta: Array) -> Working:
        scores = self._scores(eta)
        weights = scores.information
        if self.is_far:
            # Under a curved link a long step overshoots, so no row aims far beyond its response.
            gap = np.abs(super().start() - eta)
            reach = gap + (np.median(gap) or np.inf)
            weights = np.maximum(scores.step_weight, np.abs(scores.score) / reach)
        working = self._stepped(eta, scores.score, weights)
        efficiency = scores.variance.sum() / scores.information.sum()
        return replace(working, least_variance=working.least_variance * efficiency)

    def score_variance(self, eta: Array, scale: float) -> Array:
        return scale * self._scores(eta).variance

    def updated(self, eta: Array, step: float, spent: float) -> Response:
        is_first, rescaled = step == math.inf, self
        if self.known_scale is None:
            rescaled = self._rescaled(eta, spent)
            if is_first and rescaled.equation.scale <= self._least_scale:  # most responses are tied
                rescaled = replace(self, level=LEVELS[1])._rescaled(eta, spent)
        scale = rescaled.equation.scale
        is_long = step > _FAR_STEP * math.sqrt(scale if self._has_units else min(scale, 1))
        return replace(rescaled, is_far=is_first or (self.is_far and is_long))

    def extension(self, step: Array) -> float:
        # Where many rows are clipped, the expected information overstates the actual one.
        if self.family.is_linear:
            return _MOST_EXTENSION
        return float(np.clip(_SAFE_STEP / np.abs(step).max(), 1, _MOST_EXTENSION))

    def loss(self, eta: Array) -> float:
        working = self.working(eta)
        return float(working.weights @ (working.z - eta + self.offset) ** 2)

    def reported(self, statistics: Statistics) -> Statistics:
        scale = self.equation.scale
        is_exact = statistics.is_exact or scale <= 100 * self._least_scale
        return replace(
            statistics, scale=scale, criterion_scale=scale, loglik=math.nan, is_exact=is_exact
        )

    @property
    def _has_units(self) -> bool:
        """Whether the scale is in the squared units of the response."""
        return isinstance(self.family.variance_function, ConstantVariance)

    @property
    def _least_scale(self) -> float:
        """The scale of rounding error."""
        size = np.quantile(self.weights * self.y**2, 0.75) if self._has_units else 1.0
        return float(1e-26 * size) or 1e-100

    def _rescaled(self, eta: Array, spent: float) -> RobustResponse:
        equation, least = self.equation, self._least_scale
        for _ in range(50):
            scale = next_scale(equation, self.y, eta, self.weights, min(spent, 0.9), self.level)
            before, equation = equation.scale, replace(equation, scale=max(scale, least))
            if math.isclose(before, equation.scale, rel_tol=1e-9):
                break
        return replace(self, equation=equation)

    def _scores(self, eta: Array) -> Scores:
        return self.equation.scores(self.y, eta, self.weights, self.trials)
