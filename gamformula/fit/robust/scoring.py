"""Fisher scoring for the robust equation, at a given penalty and scale.

The equation is the gradient of a quasi-deviance that has no closed form, so steps are judged by
the slope along them. Fisher's weights are too heavy wherever more rows are clipped than the model
expects, and BFGS updates between refreshes of those weights make up for that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.factorization import Factorization
from gamformula.algebra.products import congruence
from gamformula.design.blocks import Block
from gamformula.fit.control import Control
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Loss, WorkingModel
from gamformula.fit.robust.equation import Equation

T = TypeVar("T")

_MAX_SHORTENINGS = 30
_LONGEST_RUN = 30


class Root(NamedTuple):
    """Where scoring ended. `trace` holds each step's squared length, in units of the scale."""

    coef: Array
    trace: tuple[float, ...]
    failure: str | None
    is_rough: bool = False  # it stopped early, as it was asked to


@dataclass(frozen=True, eq=False)
class Scoring:
    """The robust equation summed over the rows, in working coefficients."""

    loss: Loss
    equation: Equation

    def at_scale(self, scale: float) -> Scoring:
        """Return the same equation at another scale."""
        return replace(self, equation=replace(self.equation, scale=scale))

    def solve(
        self, penalty: TotalPenalty, coef: Array, control: Control, reduction: float = 0
    ) -> Root:
        """Solve the equation from `coef`, or only cut the squared step to `reduction` of itself."""
        trace: list[float] = []
        run, scale = 2, self.equation.scale
        while len(trace) < control.max_pirls_iterations:
            gradient, gram = self._sum(_step_sums, coef)
            gram = congruence(gram, self.loss.basis)
            system = penalty.factorize(gram)
            floor = control.pirls_tolerance + 1e-26 * abs(float(coef @ gram @ coef)) / scale
            slope, inverse = self._slope(gradient, coef, penalty, system), np.eye(len(coef))
            for _ in range(min(run, control.max_pirls_iterations - len(trace))):
                step = -(inverse @ slope)
                trace.append(-float(slope @ step) / scale)
                if trace[-1] <= floor:
                    last = coef + system.p @ step
                    return Root(coef if self._sum(_is_invalid, last) else last, tuple(trace), None)
                if trace[-1] <= reduction * trace[0]:
                    return Root(coef, tuple(trace), None, is_rough=True)
                moved = self._advance(penalty, system, coef, slope, step)
                if moved is None:
                    return Root(coef, tuple(trace), self._blocked())
                coef, step, following = moved
                inverse, slope = _bfgs(inverse, step, following - slope), following
            run = min(2 * run, _LONGEST_RUN)
        failure = f"robust scoring did not settle in {control.max_pirls_iterations} iterations"
        return Root(coef, tuple(trace), failure)

    def working_model(self, coef: Array) -> tuple[WorkingModel, Array]:
        """Return the linear model of the pseudodata, and the score's variance over the scale."""
        gradient, gram, variance, squares = self._sum(_working_sums, coef)
        basis = self.loss.basis
        model = WorkingModel(coef, 0.5 * squares, basis.T @ gradient, congruence(gram, basis))
        return model, congruence(variance, basis)

    def _sum(self, function: Callable[[Equation, Array, Block], T], coef: Array) -> T:
        return self.loss.rows.reduce(partial(function, self.equation, self.loss.basis @ coef))

    def _slope(
        self, gradient: Array, coef: Array, penalty: TotalPenalty, system: Factorization
    ) -> Array:
        """Return P'(g + S coef), where g is the blocks' `gradient` and P P' = inv(X'WX + S).

        In these coordinates X'WX + S is the identity, so Fisher's step is minus the slope.
        """
        working = self.loss.basis.T @ gradient
        return working @ system.p + penalty.residual(coef) @ system.k

    def _advance(
        self, penalty: TotalPenalty, system: Factorization, coef: Array, slope: Array, step: Array
    ) -> tuple[Array, Array, Array] | None:
        """Shorten a step until it is valid and does not end steeply uphill."""
        for _ in range(_MAX_SHORTENINGS):
            trial = coef + system.p @ step
            with np.errstate(all="ignore"):
                following = self._slope(self._sum(_gradient, trial), trial, penalty, system)
                fall, rise = -float(slope @ step), float(following @ step)
            if -np.inf < rise <= 0.5 * fall:
                return trial, step, following
            step = step * (max(fall / (fall + rise), 0.2) if 0 < rise < np.inf else 0.3)
        return None

    def _blocked(self) -> str:
        return (
            "no step comes nearer to solving the robust equation: the estimate is probably at the "
            f"edge of the values that the {self.equation.family.link.name} link allows"
        )


def _bfgs(inverse: Array, step: Array, change: Array) -> Array:
    curvature = float(step @ change)
    if curvature <= 1e-6 * float(step @ step):
        return inverse
    image = inverse @ change / curvature
    half = np.outer(step, 0.5 * (1 + float(change @ image)) / curvature * step - image)
    return inverse + half + half.T


def _is_invalid(equation: Equation, coef: Array, block: Block) -> int:
    return int(not equation.family.is_valid(block.eta(coef)))


def _gradient(equation: Equation, coef: Array, block: Block) -> Array:
    eta = block.eta(coef)
    if not equation.family.is_valid(eta):
        return np.full(len(coef), np.nan)
    score = equation.scores(block.y, eta, block.weights, block.trials).score
    return -block.matrix.transposed_dot(score)


def _step_sums(equation: Equation, coef: Array, block: Block) -> tuple[Array, Array]:
    scores = equation.scores(block.y, block.eta(coef), block.weights, block.trials)
    return -block.matrix.transposed_dot(scores.score), block.matrix.gram(scores.step_weight)


def _working_sums(equation: Equation, coef: Array, block: Block) -> tuple[Any, ...]:
    score, information, variance, _ = equation.scores(
        block.y, block.eta(coef), block.weights, block.trials
    )
    matrix, used = block.matrix, information > 0
    gram = matrix.gram(information)
    if equation.family.is_linear and used.any():  # the two weights are in proportion
        spread = gram * (variance.sum() / information.sum())
    else:
        spread = matrix.gram(variance)
    squares = float(score[used] @ (score[used] / information[used]))
    return -matrix.transposed_dot(score), gram, spread, squares
