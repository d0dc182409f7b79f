"""One linear predictor, and a loss that is half the deviance, summed over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.families import Family
from gamformula.fit.likelihoods.base import ByParameters, HessianChange, Likelihood
from gamformula.sources.rows import Rows


@dataclass(frozen=True, eq=False)
class Deviance(Likelihood):
    """The Hessian is X'WX, where W holds the second derivatives of the rows' losses."""

    observed: Rows | None = None  # the rows without faint copies, if `rows` has any

    def quadratic(self, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        if not self.rows.is_one_block:  # a loss can be negative, so only the total can be judged
            ceiling = np.inf
        return self.rows.reduce(partial(_quadratic, self.family, coef, ceiling))

    def information(self, coef: Array) -> Array:
        return self.rows.reduce(partial(_fisher_gram, self.family, coef))

    def hessian_change(
        self, coef: Array, directions: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        expected = expected and not self.family.is_canonical
        sums = partial(_hessian_change, self.family, coef, directions, middle, expected, rough)
        return HessianChange(*self.rows.reduce(sums))

    def by_parameters(self, coef: Array) -> ByParameters:
        return ByParameters(*self.rows.reduce(partial(_by_parameters, self.family, coef)))

    def saturated(self, log_scale: float) -> Jet:
        rows = self.observed or self.rows
        return Jet(*rows.reduce(partial(_saturated, self.family, log_scale)))

    def pearson(self, coef: Array, directions: Array) -> tuple[float, Array, Array]:
        """Return Pearson's statistic, its gradient, and its Hessian along the directions."""
        return self.rows.reduce(partial(_pearson, self.family, coef, directions))


def _quadratic(
    family: Family, coef: Array, ceiling: float, block: Block
) -> tuple[float, Array, Array]:
    eta = block.eta(coef)
    if family.is_valid(eta):
        losses, slope, weights = family.loss(block.y, eta, block.weights, 2)
        if (loss := losses.sum()) <= ceiling:
            return loss, block.matrix.transposed_dot(slope), block.matrix.gram(weights)
    return np.inf, np.zeros(len(coef)), np.zeros((len(coef), len(coef)))


def _fisher_gram(family: Family, coef: Array, block: Block) -> Array:
    return block.matrix.gram(family.fisher(block.eta(coef), block.weights, 0)[0])


def _by_parameters(family: Family, coef: Array, block: Block) -> tuple[Array, Array, Array]:
    first, second = family.loss_by_parameters(block.y, block.eta(coef), block.weights)
    return first[0].sum(axis=-1), second[0].sum(axis=-1), block.matrix.transposed_dot(first[1].T)


def _saturated(family: Family, log_scale: float, block: Block) -> tuple[float, Array, Array]:
    return family.saturated(block.y, block.weights, log_scale, block.trials)


def _pearson(
    family: Family, coef: Array, directions: Array, block: Block
) -> tuple[float, Array, Array]:
    value, first, second = family.pearson(block.y, block.eta(coef), block.weights, 2)
    moves = block.matrix.dot(directions).T
    return value.sum(), block.matrix.transposed_dot(first), (second * moves) @ moves.T


def _hessian_change(
    family: Family,
    coef: Array,
    directions: Array,
    middle: Array,
    expected: bool,
    rough: bool,
    block: Block,
) -> tuple[Any, ...]:
    """Return a block's share of a `HessianChange`.

    For the weights w and h = diag(X M X'), tr(M X'WX) = h'w. A direction moves the linear
    predictor by u = X m, and so the weights by w' u, plus their own slope in a family parameter.
    """
    matrix, eta = block.matrix, block.eta(coef)
    moves, leverage = matrix.dot(directions).T, matrix.quadratic(middle)
    *_, third, fourth = family.loss(block.y, eta, block.weights, 4)
    slope, curvature = family.fisher(eta, block.weights, 2)[1:] if expected else (third, fourth)
    changes, second = slope * moves, (leverage * curvature * moves) @ moves.T
    own = range(len(moves) - len(family.parameters), len(moves))
    if own:  # once[a] and twice[a] differentiate the loss's a-th derivative by the parameters
        once, twice = family.loss_by_parameters(block.y, eta, block.weights)
        changes[own] += once[2]
        mixed = (leverage * once[3]) @ moves.T
        second[own] += mixed
        second[:, own] += mixed.T
        second[np.ix_(own, own)] += twice[2] @ leverage
    traces = changes @ leverage, second, matrix.transposed_dot(leverage * slope)
    if rough or not len(moves):
        return *traces, (), None
    matrices = tuple(matrix.gram(change) for change in changes)
    if expected:
        bend = _paired_moves(matrix, third, moves)
    else:
        bend = np.array([each @ directions for each in matrices])
    for a, j in enumerate(own):
        bend[:, :, j] += matrix.transposed_dot((once[2, a] * moves).T).T
        bend[j, :, own.start :] += matrix.transposed_dot(twice[1, a].T)
    return *traces, matrices, bend


def _paired_moves(matrix: BlockMatrix, third: Array, moves: Array) -> Array:
    """Return X'(third * moves[j] * moves[k]) at [j, :, k]."""
    rows = [matrix.transposed_dot((third * move * moves[j:]).T) for j, move in enumerate(moves)]
    paired = np.empty((len(moves), len(rows[0]), len(moves)))
    for j, row in enumerate(rows):
        paired[j, :, j:], paired[j:, :, j] = row, row.T
    return paired
