"""One linear predictor, and a loss that is half the deviance, summed over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.families import Family, Gaussian
from gamformula.fit import boundary
from gamformula.fit.initial import InitialSums, initial_sums
from gamformula.fit.likelihoods.base import OUTSIDE, ByParameters, HessianChange, Likelihood
from gamformula.fit.method import Method
from gamformula.fit.statistics import Fitted, Statistics, statistics_of
from gamformula.sources.rows import Rows


@dataclass(frozen=True, eq=False)
class Deviance(Likelihood[Family]):
    """The Hessian is X'WX, where W holds the second derivatives of the rows' losses."""

    starts_near_fit = True
    is_nearly_quadratic = True

    def initial_sums(self, block: Block) -> tuple[Any, ...]:
        return initial_sums(self.family, block)

    def start_weights(self, block: Block) -> Array:
        return self.family.fisher(self.family.start(block.y, block.weights), block.weights, 0)[0]

    def constant_cross(self, rows: Rows, sums: InitialSums) -> Array:
        eta = float(self.family.link.link(np.array([sums.mean]))[0])
        return rows.reduce(partial(self._constant_cross, eta))

    def quadratic(self, rows: Rows, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        if not rows.is_one_block:  # a loss can be negative, so only the total can be judged
            ceiling = np.inf
        return rows.reduce(partial(_quadratic, self.family, coef, ceiling))

    def information(self, rows: Rows, coef: Array) -> Array:
        return rows.reduce(partial(_fisher_gram, self.family, coef))

    def anchored(self, rows: Rows, sums: InitialSums) -> tuple[Deviance, Rows] | None:
        if not rows.reduce(partial(boundary.count_at_edge, self.family)):
            return None
        return self, boundary.anchored(rows, self.family, sums.mean)

    @property
    def edge(self) -> str:
        return f"the edge of the values that the {self.family.link.name} link allows"

    def hessian_change(
        self, rows: Rows, coef: Array, moves: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        expected = expected and not self.family.is_canonical
        sums = partial(_hessian_change, self.family, coef, moves, middle, expected, rough)
        return HessianChange(*rows.reduce(sums))

    def by_parameters(self, rows: Rows, coef: Array) -> ByParameters:
        return ByParameters(*rows.reduce(partial(_by_parameters, self.family, coef)))

    def saturated(self, rows: Rows, log_scale: float) -> Jet:
        return Jet(*rows.reduce(partial(_saturated, self.family, log_scale)))

    def pearson(self, rows: Rows, coef: Array, moves: Array) -> tuple[float, Array, Array]:
        """Return Pearson's statistic, its gradient, and its Hessian along `moves`."""
        return rows.reduce(partial(_pearson, self.family, coef, moves))

    def posterior_information(self, rows: Rows, coef: Array, hessian: Array) -> Array:
        return hessian if self.family.is_canonical else self.information(rows, coef)

    def statistics(
        self,
        fitted: Fitted,
        sums: InitialSums,
        method: Method,
        scale: float | None,
        intercept: bool,
    ) -> Statistics:
        # mgcv measures a model without an intercept from zero in this case, and in no other.
        is_additive = self.family == Gaussian() and method.name in ("GCV", "UBRE")
        return statistics_of(
            fitted,
            sums,
            known_scale=method.scale,
            criterion_scale=scale,
            intercept=intercept,
            null_is_offset=is_additive and not intercept,
        )

    def _constant_cross(self, eta: float, block: Block) -> Array:
        return block.matrix.transposed_dot(self.start_weights(block) * (eta - block.offset))


def _quadratic(
    family: Family, coef: Array, ceiling: float, block: Block
) -> tuple[float, Array, Array]:
    eta = block.eta(coef)
    if family.is_valid(eta):
        losses, slope, weights = family.loss(block.y, eta, block.weights, 2)
        if (loss := losses.sum()) <= ceiling:
            return loss, block.matrix.transposed_dot(slope), block.matrix.gram(weights)
    return OUTSIDE


def _fisher_gram(family: Family, coef: Array, block: Block) -> Array:
    return block.matrix.gram(family.working_weights(block.y, block.eta(coef), block.weights, 0)[0])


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
    rows = block.y, eta, block.weights
    *_, third, fourth = family.loss(*rows, 4)
    slope, curvature = family.working_weights(*rows, 2)[1:] if expected else (third, fourth)
    changes, second = slope * moves, (leverage * curvature * moves) @ moves.T
    own = range(len(moves) - len(family.parameters), len(moves))
    if own:  # once[a] and twice[a] differentiate the loss's a-th derivative by the parameters
        once, twice = family.loss_by_parameters(*rows)
        changes[own] += once[2]
        mixed = (leverage * once[3]) @ moves.T
        second[own] += mixed
        second[:, own] += mixed.T
        second[np.ix_(own, own)] += twice[2] @ leverage
    traces = changes @ leverage, second, matrix.transposed_dot(leverage * slope)
    if rough or not len(moves):
        return *traces, (), None, None
    matrices = tuple(matrix.gram(change) for change in changes)
    by_parameters = None
    if own:
        by_parameters = np.stack([matrix.transposed_dot((m * moves).T).T for m in once[2]], axis=2)
        by_parameters[own] += [matrix.transposed_dot(each.T) for each in twice[1]]
    return (
        *traces,
        matrices,
        _paired_moves(matrix, third, moves) if expected else None,
        by_parameters,
    )


def _paired_moves(matrix: BlockMatrix, third: Array, moves: Array) -> Array:
    """Return X'(third * moves[j] * moves[k]) at [j, :, k]."""
    rows = [matrix.transposed_dot((third * move * moves[j:]).T) for j, move in enumerate(moves)]
    paired = np.empty((len(moves), len(rows[0]), len(moves)))
    for j, row in enumerate(rows):
        paired[j, :, j:], paired[j:, :, j] = row, row.T
    return paired
