"""Exact derivatives of a fit by its log smoothing parameters, then its family's parameters.

The coefficients are differentiated implicitly (Wood 2011, appendices C and D; Wood, Pya and
Säfken 2016). With inv(X'WX + S) = P P' and S = E'E, the formulas are written in K = E P, whose
entries never exceed one however large the smoothing parameters are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.fit.jet import Jet
from gamformula.fit.pirls import Loss, Solution
from gamformula.fit.system import System
from gamformula.linalg import congruence


class Sensitivity:
    """The quantities that criteria are made of, each with its gradient and Hessian.

    Without `loss` the weights are held fixed, as they are in a linear model. With it, `edf` or
    `log_det` makes the one pass over the rows, and so comes before `deviance` and `pearson`.
    If `rough`, the Hessians leave out the small terms that cost a cross-product of the rows for
    each variable. Values and gradients are always exact.
    """

    def __init__(self, solution: Solution, loss: Loss | None = None, rough: bool = False) -> None:
        self.solution, self.loss, self.rough = solution, loss, rough
        system = solution.system
        self._member = solution.penalty.penalties.membership
        self._residual = solution.penalty.residual(solution.expansion.coef)
        self._by_parameters = None
        # Column j is P' S_j coef.
        self._pull = ((self._member * self._residual) @ system.k).T
        self._slopes = -self._pull
        if loss is not None and (extra := len(loss.family.parameters)):
            coef = loss.basis @ solution.expansion.coef
            *self._by_parameters, mixed = loss.rows.reduce(
                partial(_parameter_sums, loss.family, coef)
            )
            mixed = (mixed.T @ loss.basis @ system.p).T
            self._slopes = np.hstack([self._slopes, -mixed])
            self._member = np.pad(self._member, ((0, extra), (0, 0)))
            self._pull = np.pad(self._pull, ((0, 0), (0, extra)))
        self._moved = system.k @ self._slopes
        self._bend: Array | None = None
        self._pearson: tuple[float, Array, Array] | None = None

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self._member)

    @property
    def coef_slopes(self) -> Array:
        """The derivatives of the working coefficients, one column for each variable."""
        return self.solution.system.p @ self._slopes

    def penalized_loss(self) -> Jet:
        """Return half the penalized deviance."""
        gradient = 0.5 * (self._member @ self._residual**2)
        value = self.solution.expansion.loss + float(gradient.sum())
        hessian = np.diag(gradient) - self._slopes.T @ self._slopes
        if self._by_parameters:
            first, second = self._by_parameters
            gradient[-len(first) :] += first
            hessian[-len(first) :, -len(first) :] += second
        return Jet(value, gradient, hessian)

    def deviance(self) -> Jet:
        """Return the deviance, for a family with no parameter to estimate."""
        moved = self._moved
        downhill = self._pull.sum(axis=1)  # at the optimum, the loss's gradient is -S coef
        hessian = self._slopes.T @ self._slopes - moved.T @ moved - self._second(downhill)
        return Jet(2 * self.solution.expansion.loss, -2 * downhill @ self._slopes, 2 * hessian)

    def pearson(self) -> Jet:
        """Return Pearson's statistic, after ``edf(pearson=True)``."""
        if self.loss is None or self._pearson is None:
            return self.deviance()
        value, slope, curvature = self._pearson
        slope = self._whiten(slope)
        return Jet(value, slope @ self._slopes, curvature + self._second(slope))

    def edf(self, *, pearson: bool = False) -> Jet:
        """Return the trace of the influence matrix, from Fisher's weights."""
        system, member = self.solution.system, self._member
        if self.loss is not None and not self.loss.family.is_canonical:
            expected = self.loss.expected(self.solution.expansion)
            system = self.solution.penalty.factorize(expected.gram)
        slack, paired = system.unsettled(member)
        gradient, hessian = -slack, 2 * paired - np.diag(slack)
        if self.loss is not None:
            root = system.penalty_root
            penalty = root.T @ system.k
            probe = system.p @ (system.p @ penalty).T
            first, second, changes = self._traces(system, probe, fisher=True, pearson=pearson)
            gradient, hessian = gradient + first, hessian + second
            if changes:
                shrunk = np.array([system.k @ change for change in changes])
                cross = np.einsum("jik,ik->ji", shrunk, root - 2 * (system.k @ penalty)) @ member.T
                hessian += cross + cross.T - 2 * _inner(shrunk)
        return Jet(system.edf, gradient, hessian)

    def log_det(self, system: System) -> Jet:
        """Return log|X'WX + S| with Newton's weights, on the subspace that `system` covers."""
        member = self._member
        gradient, paired = system.removed(member)
        hessian = np.diag(gradient) - paired
        if self.loss is not None:
            first, second, changes = self._traces(system, system.p @ system.inverse_root.T)
            gradient, hessian = gradient + first, hessian + second
            if changes:
                root = system.penalty_root
                shrunk = [np.einsum("ik,ik->i", system.k @ change, root) for change in changes]
                cross = np.array(shrunk) @ member.T
                hessian -= cross + cross.T + _inner(np.array(changes))
        return Jet(system.log_det, gradient, hessian)

    def _traces(
        self, system: System, probe: Array, *, fisher: bool = False, pearson: bool = False
    ) -> tuple[Array, Array, list[Array]]:
        """Return the traces of `probe` times X' (dW) X and X' (d²W) X, and each P' X' (dW) X P."""
        assert self.loss is not None
        if not self.size and not pearson:
            return np.zeros(0), np.zeros((0, 0)), []
        basis, family = self.loss.basis, self.loss.family
        coef, slopes = basis @ self.solution.expansion.coef, basis @ self.coef_slopes
        probe = congruence(probe, basis.T)
        sums = _RowSums(family, coef, slopes, probe, fisher, pearson, self.rough)
        first, curvature, slope, grams, self._bend, self._pearson = self.loss.rows.reduce(sums)
        changes = [congruence(congruence(gram, basis), system.p) for gram in grams]
        return first, curvature + self._second(self._whiten(slope)), changes

    def _whiten(self, vector: Array) -> Array:
        assert self.loss is not None
        return (vector @ self.loss.basis) @ self.solution.system.p

    def _second(self, whitened: Array) -> Array:
        """Return v' d²coef for every pair of variables, given P'v."""
        system = self.solution.system
        cross = (self._member * (system.k @ whitened)) @ self._moved
        total = cross + cross.T + np.diag(whitened @ self._pull)
        if self.loss is not None and self._bend is not None:
            total += (self.loss.basis @ (system.p @ whitened)) @ self._bend
        return -total


def _inner(stack: Array) -> Array:
    """Return the Frobenius product of each pair from a stack of matrices."""
    flat = stack.reshape(len(stack), -1)
    return flat @ flat.T


def _parameter_sums(family: Family, coef: Array, block: Block) -> tuple[Array, Array, Array]:
    first, second = family.loss_by_parameters(block.y, block.eta(coef), block.weights)
    return first[0].sum(axis=-1), second[0].sum(axis=-1), block.matrix.transposed_dot(first[1].T)


@dataclass(frozen=True, eq=False)
class _RowSums:
    """One block's share of the sums that depend on how the weights move."""

    family: Family
    coef: Array
    slopes: Array
    probe: Array
    fisher: bool
    pearson: bool
    rough: bool

    def __call__(self, block: Block) -> tuple[Any, ...]:
        matrix, family = block.matrix, self.family
        eta, moves = block.eta(self.coef), matrix.dot(self.slopes).T
        size, extra = len(moves), len(family.parameters)
        *_, third, fourth = family.loss(block.y, eta, block.weights, 4)
        own = self.fisher and not family.is_canonical
        first, second = family.fisher(eta, block.weights, 2)[1:] if own else (third, fourth)
        leverage, changes = matrix.quadratic(self.probe), first * moves
        if extra:
            once, twice = family.loss_by_parameters(block.y, eta, block.weights)
            changes[-extra:] += once[2]
        curvature = (leverage * second * moves) @ moves.T
        for a, j in enumerate(range(size - extra, size)):
            mixed = moves @ (leverage * once[3, a])
            curvature[j] += mixed
            curvature[:, j] += mixed
            curvature[j, -extra:] += twice[2, a] @ leverage
        traces = changes @ leverage, curvature, matrix.transposed_dot(leverage * first)
        pearson = self._pearson(block, eta, moves) if self.pearson else None
        if self.rough or not size:
            return *traces, (), None, pearson
        grams = tuple(matrix.gram(change) for change in changes)
        # bend[j, :, k] is X' times what the score's second derivative holds besides W X d²coef.
        if own:
            bend = np.empty((size, len(self.coef), size))
            for j, move in enumerate(moves):
                bend[j, :, j:] = matrix.transposed_dot((third * move * moves[j:]).T)
                bend[j:, :, j] = bend[j, :, j:].T
        else:
            bend = np.array([gram @ self.slopes for gram in grams])
        for a, j in enumerate(range(size - extra, size)):
            bend[:, :, j] += matrix.transposed_dot((once[2, a] * moves).T).T
            bend[j, :, -extra:] += matrix.transposed_dot(twice[1, a].T)
        return *traces, grams, bend, pearson

    def _pearson(self, block: Block, eta: Array, moves: Array) -> tuple[float, Array, Array]:
        value, first, second = self.family.pearson(block.y, eta, block.weights, 2)
        return value.sum(), block.matrix.transposed_dot(first), (second * moves) @ moves.T
