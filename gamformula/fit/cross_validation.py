"""Criteria that predict rows left out of the fit. They give a gradient, and no Hessian."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.products import congruence
from gamformula.design.blocks import Block
from gamformula.errors import FitError
from gamformula.families import Family
from gamformula.fit.control import Control
from gamformula.fit.method import KFold
from gamformula.fit.pirls import Loss, Solution, WorkingModel, pirls
from gamformula.fit.sensitivity import Sensitivity


def leave_one_out(loss: Loss, solution: Solution) -> tuple[float, Array] | None:
    """Return the mean leave-one-out deviance and its gradient by the log smoothing parameters.

    Each row's prediction is one Newton step from the full fit, which is exact in a linear model.
    """
    system, basis = solution.system, loss.basis
    coef, root = basis @ solution.model.coef, basis @ system.p
    value, by_coef, by_inverse = loss.rows.reduce(partial(_left_out, loss.family, coef, root))
    if not np.isfinite(value):
        return None
    slopes = basis @ Sensitivity.of(solution).coef_slopes
    whitened = congruence(by_inverse, root)
    if not loss.family.is_linear:
        by_coef -= loss.rows.reduce(
            partial(_through_weights, loss.family, coef, root @ whitened @ root.T)
        )
    shrink = np.sum(system.k @ whitened * system.k, axis=1)
    gradient = by_coef @ slopes - solution.penalty.penalties.membership @ shrink
    return 2 * value / loss.nobs, 2 * gradient / loss.nobs


def _left_out(family: Family, coef: Array, root: Array, block: Block) -> tuple[float, Array, Array]:
    """Return the loss, and its derivatives by the coefficients and by inv(X'WX + S)."""
    eta, variance = block.eta(coef), block.matrix.quadratic(root @ root.T)
    _, slope, weight, third = family.loss(block.y, eta, block.weights, 3)
    rest = 1 - weight * variance
    reach = variance / rest
    left_out = eta + slope * reach
    value, outer = family.loss(block.y, left_out, block.weights, 1)
    defined = family.is_valid(left_out) and bool(np.all(rest > 1e-10))
    return (
        value.sum() if defined else np.inf,
        block.matrix.transposed_dot(outer * (1 / rest + slope * third * reach**2)),
        block.matrix.gram(outer * slope / rest**2),
    )


def _through_weights(family: Family, coef: Array, middle: Array, block: Block) -> Array:
    third = family.loss(block.y, block.eta(coef), block.weights, 3)[3]
    return block.matrix.transposed_dot(third * block.matrix.quadratic(middle))


class FoldedDeviance:
    """The mean deviance of each fold under the fit to the others, with its gradient."""

    def __init__(self, method: KFold, loss: Loss, coef: Array, free: int, control: Control) -> None:
        if method.k > loss.nobs:
            raise FitError(f"KFold: k={method.k} is more than the {loss.nobs} rows.")
        self._method, self._control = method, control
        folds = (loss.rows.transformed(partial(_without_fold, method, j)) for j in range(method.k))
        self._losses = [replace(loss, rows=rows) for rows in folds]
        self._starts = [self._start(each, coef, free) for each in self._losses]

    @staticmethod
    def _start(loss: Loss, coef: Array, free: int) -> WorkingModel:
        start = loss.working_model(coef)
        assert start is not None  # the same coefficients were valid for all the rows
        values = np.linalg.eigvalsh(loss.expected(start).gram[:free, :free])
        if free and values[0] <= 1e-13 * values[-1]:
            raise FitError(
                "KFold: leaving out a fold leaves an unpenalized coefficient without data, as a "
                "rare factor level does. Merge such levels, or use method='REML'."
            )
        return start

    def __call__(self, loss: Loss, solution: Solution) -> tuple[float, Array] | None:
        """Return the score and its gradient at the smoothing parameters of `solution`."""
        fits = [
            start.solve(solution.penalty)
            if loss.family.is_linear
            else pirls(each, solution.penalty, start, self._control)
            for each, start in zip(self._losses, self._starts, strict=True)
        ]
        coefs = loss.basis @ np.column_stack([fit.model.coef for fit in fits])
        value, by_coefs = loss.rows.reduce(partial(_held_out, self._method, loss.family, coefs))
        if not np.isfinite(value) or any(fit.failure for fit in fits):
            return None
        self._starts = [fit.origin for fit in fits]
        pairs = zip((loss.basis.T @ by_coefs).T, fits, strict=True)
        gradient = np.sum([slope @ Sensitivity.of(fit).coef_slopes for slope, fit in pairs], axis=0)
        return 2 * value / loss.nobs, 2 * gradient / loss.nobs


def _folds(method: KFold, block: Block) -> Indices:
    return method.folds(block.start + np.arange(len(block.y)))


def _without_fold(method: KFold, fold: int, block: Block) -> Block:
    weights = block.weights * (_folds(method, block) != fold)
    return replace(block, weights=weights, _matrix=block.matrix)


def _held_out(method: KFold, family: Family, coefs: Array, block: Block) -> tuple[float, Array]:
    own = _folds(method, block)[:, None] == np.arange(method.k)
    eta = block.matrix.dot(coefs)[own] + block.offset
    value, slope = family.loss(block.y, eta, block.weights, 1)
    total = value.sum() if family.is_valid(eta) else np.inf
    return total, block.matrix.transposed_dot(own * slope[:, None])
