"""A start that outliers cannot move: the median, then a Huber fit on the scale of the link."""

from __future__ import annotations

from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.products import congruence
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.fit.pirls import WorkingModel
from gamformula.fit.problem import Problem, first_working_model
from gamformula.fit.robust.quantiles import quantile

_STEPS = 3
_CUT = 2.0  # in median absolute residuals: Huber's usual 1.345 standard deviations


def median_start(problem: Problem) -> Array:
    """Return valid working coefficients near the robust fit.

    The robust equation moves a mean by a few standard deviations at a time, which is slow for
    large counts. Their logarithms are fitted first, since those steps have no such limit.
    """
    loss = problem.loss
    rows, family, basis = loss.rows, loss.family, loss.basis
    penalty = problem.parameters.penalty(problem.parameters.start)
    coef = np.zeros(basis.shape[1])
    level = quantile(rows, partial(_linked, family), loss.nobs, 0.5)
    for _ in range(_STEPS):
        gaps = partial(_gaps, family, basis @ coef, level)
        cut = _CUT * quantile(rows, partial(_sizes, gaps), loss.nobs, 0.5) or np.inf
        cross, gram = rows.reduce(partial(_huber_sums, family, gaps, level, cut))
        model = WorkingModel(coef, 0.0, -(basis.T @ cross), congruence(gram, basis))
        coef, level = model.solve(penalty).model.coef, 0.0
    if family.is_linear or loss.working_model(coef):
        return coef
    return first_working_model(problem).coef


def _linked(family: Family, block: Block) -> Array:
    return (family.start(block.y, block.weights) - block.offset)[block.weights > 0]


def _gaps(family: Family, coef: Array, level: float, block: Block) -> Array:
    return family.start(block.y, block.weights) - block.eta(coef) - level


def _sizes(gaps: partial[Array], block: Block) -> Array:
    return np.abs(gaps(block))[block.weights > 0]


def _huber_sums(
    family: Family, gaps: partial[Array], level: float, cut: float, block: Block
) -> tuple[Array, Array]:
    """Return X'Wz and X'WX. W is Fisher's at the current fit, which no outlier inflates."""
    gap = gaps(block)
    eta = family.start(block.y, block.weights) - gap
    if not family.is_valid(eta):
        eta += gap
    weights = family.fisher(eta, block.weights, 0)[0] * np.fmin(cut / np.abs(gap), 1.0)
    return block.matrix.transposed_dot(weights * (gap + level)), block.matrix.gram(weights)
