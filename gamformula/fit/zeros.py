"""Zero responses under the variance mu^2, whose deviance is infinite.

Such a row's loss is log(mu) - 1, which gives the right estimating equations but may be negative.
R's deviance counts a negative one as zero, so the criteria add back what those rows lack.
"""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.design.blocks import Block
from gamformula.families import Family, Quasi
from gamformula.fit.pirls import Loss, Solution
from gamformula.fit.sensitivity import Measures, Sensitivity

# Within this distance of zero the clipping is rounded off, since a minimum could lie on its corner.
_CORNER = 0.01


class _Clipped(Sensitivity):
    def penalized_loss(self) -> Jet:
        return super().penalized_loss().plus(self._lacking())

    def measures(self, *, pearson: bool = False) -> Measures:
        measures = super().measures(pearson=pearson)
        return measures._replace(deviance=measures.deviance.plus(self._lacking(), 2))

    def _lacking(self) -> Jet:
        assert self.loss is not None
        value, slope, curvature = _lacking_sums(self.loss, self.solution, self.coef_slopes)
        slope = slope @ self.loss.basis @ self.solution.system.p
        return Jet(value, slope @ self.slopes, curvature + self._second(slope, self._edf()[1]))


def clipped_fit(fit: Sensitivity, loss: Loss) -> Sensitivity:
    """Return the fit as the criteria see it."""
    if not admits_zeros(loss.family):
        return fit
    return _Clipped(**{field.name: getattr(fit, field.name) for field in fields(fit)})


def clipped_solution(solution: Solution, loss: Loss) -> Solution:
    """Return a solution whose loss is half of R's deviance."""
    if not admits_zeros(loss.family):
        return solution
    lacking = _lacking_sums(loss, solution, np.empty((len(solution.model.coef), 0)))[0]
    return replace(solution, model=replace(solution.model, loss=solution.model.loss + lacking))


def admits_zeros(family: object) -> bool:
    """Tell whether a family is the one whose deviance is clipped."""
    return isinstance(family, Quasi) and family.variance_name == "mu^2"


def _lacking_sums(loss: Loss, solution: Solution, moves: Array) -> tuple[float, Array, Array]:
    """Return the sum of max(-loss, 0), its gradient, and its Hessian along `moves`."""
    coef, moves = loss.basis @ solution.model.coef, loss.basis @ moves
    return loss.rows.reduce(partial(_of_block, loss.family, coef, moves))


def _of_block(
    family: Family, coef: Array, moves: Array, block: Block
) -> tuple[float, Array, Array]:
    weights = block.weights * (block.y == 0)
    value, first, second = family.loss(block.y, block.eta(coef), np.ones(len(weights)), 2)
    share = np.clip((_CORNER - value) / (2 * _CORNER), 0, 1)  # minus the clipping's slope
    lacking = np.where(share < 1, _CORNER * share**2, -value)
    bend = (np.abs(value) < _CORNER) * first**2 / (2 * _CORNER) - share * second
    moved = block.matrix.dot(moves).T
    gradient = block.matrix.transposed_dot(-weights * share * first)
    return weights @ lacking, gradient, (weights * bend * moved) @ moved.T
