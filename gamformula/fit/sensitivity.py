"""Exact derivatives of a fit by its log smoothing parameters, then its family's parameters.

The coefficients b are differentiated implicitly (Wood 2011, appendices C and D; Wood, Pya and
Säfken 2016). With inv(H + S) = P P' and S = E'E, the formulas are written in K = E P, whose
entries never exceed one however large the smoothing parameters are. A vector v is *whitened* when
it is held as P'v, and a move of the coefficients when it is held as inv(P) db.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.factorization import Factorization
from gamformula.algebra.jet import Jet
from gamformula.algebra.products import (
    congruence,
    inner_products,
    row_quadratic,
    spread,
    symmetric_product,
)
from gamformula.fit.likelihoods.base import ByParameters, HessianChange
from gamformula.fit.pirls import Loss, Solution
from gamformula.sources.rows import Rows


class Measures(NamedTuple):
    """What the prediction error criteria are made of."""

    edf: Jet
    deviance: Jet
    pearson: Jet  # the deviance again, unless Pearson's statistic was asked for


class _Traces(NamedTuple):
    """The derivatives of tr(M H) through the coefficients, at a fixed M."""

    gradient: Array
    hessian: Array
    changes: list[Matrix]  # each P' H[db] P; none if they are left out
    source: HessianChange


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A solution and its first derivatives, from which the criteria's parts follow.

    Without `loss` the Hessian H is held fixed, as it is in a linear model. If `rough`, second
    derivatives leave out the small terms that cost a cross-product of the rows for each variable.
    Values and gradients are always exact.
    """

    solution: Solution
    loss: Loss | None
    rough: bool
    member: Array  # [j, i] is 1 where row i of E belongs to variable j
    residual: Array  # E b
    pull: Array  # column j is P' S_j b
    slopes: Array  # column j is the whitened db by variable j
    moved: Array  # E db
    by_parameters: ByParameters | None

    @classmethod
    def of(cls, solution: Solution, loss: Loss | None = None, rough: bool = False) -> Sensitivity:
        """Differentiate the condition that the penalized gradient is zero."""
        system, member = solution.system, solution.penalty.penalties.membership
        residual = solution.penalty.residual(solution.model.coef)
        pull = ((member * residual) @ system.k).T
        slopes, by_parameters = -pull, None
        if loss is not None and (extra := len(loss.family.parameters)):
            by_parameters = loss.likelihood.by_parameters(
                loss.rows, loss.basis @ solution.model.coef
            )
            slopes = np.hstack([slopes, -(by_parameters.mixed.T @ loss.basis @ system.p).T])
            member = np.vstack([member, np.zeros((extra, member.shape[1]))])
            pull = np.hstack([pull, np.zeros((len(pull), extra))])
        moved = system.k @ slopes
        return cls(solution, loss, rough, member, residual, pull, slopes, moved, by_parameters)

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.member)

    @property
    def coef_slopes(self) -> Array:
        """The derivatives of the working coefficients, one column for each variable."""
        return self.solution.system.p @ self.slopes

    def penalized_loss(self) -> Jet:
        """Return the loss plus half the penalty."""
        gradient = 0.5 * (self.member @ self.residual**2)
        value = self.solution.model.loss + float(gradient.sum())
        hessian = np.diag(gradient) - self.slopes.T @ self.slopes
        if self.by_parameters:
            own = slice(-len(self.by_parameters.gradient), None)
            gradient[own] += self.by_parameters.gradient
            hessian[own, own] += self.by_parameters.hessian
        return Jet(value, gradient, hessian)

    def log_det(self, system: Factorization) -> Jet:
        """Return log|H + S|, on the subspace that `system` covers.

        With A = inv(H + S) and D_j = S_j + H[db_j], its gradient is tr(A D_j) and its Hessian is
        tr(A dD_j / dk) - tr(A D_j A D_k).
        """
        gradient, paired = system.removed(self.member)
        hessian = np.diag(gradient) - paired
        if self.loss is not None and self.size:
            traces = self._traces(system, None, expected=False)
            gradient, hessian = gradient + traces.gradient, hessian + traces.hessian
            if traces.changes:
                cross = self._against_penalties(system, traces.changes)
                hessian -= cross + cross.T + inner_products(traces.changes, traces.changes)
        return Jet(system.log_det, gradient, hessian)

    def measures(self, *, pearson: bool = False) -> Measures:
        """Return the edf and the deviance, for a family with no parameter to estimate."""
        edf, change = self._edf()
        downhill = self.pull.sum(axis=1)  # at the optimum, the loss's gradient is -S b
        curvature = self.slopes.T @ self.slopes - self.moved.T @ self.moved
        curvature -= self._second(downhill, change)
        deviance = Jet(self.solution.model.loss, -downhill @ self.slopes, curvature).affine(2)
        if self.loss is None or not pearson:
            return Measures(edf, deviance, deviance)
        value, slope, curvature = self.loss.likelihood.pearson(*self._in_blocks)
        slope = self._whiten(slope)
        curvature = curvature + self._second(slope, change)
        return Measures(edf, deviance, Jet(value, slope @ self.slopes, curvature))

    def _edf(self) -> tuple[Jet, HessianChange | None]:
        """Return tr(A H) for A = inv(H + S) and the expected H, and how that H changes.

        It equals p - tr(A S), so a change dH of the Hessian alone moves it by tr(A S A dH).
        """
        system = self.solution.system
        if self.loss is not None and not self.loss.likelihood.is_canonical:
            system = self.solution.penalty.factorize(self.loss.expected(self.solution.model).gram)
        slack, paired = system.unsettled(self.member)
        gradient, hessian = -slack, 2 * paired - np.diag(slack)
        if self.loss is None or not self.size:
            return Jet(system.trace, gradient, hessian), None
        penalty = congruence(None, system.k)  # P'SP
        traces = self._traces(system, penalty, expected=True)
        gradient, hessian = gradient + traces.gradient, hessian + traces.hessian
        if traces.changes:
            shrunk = [symmetric_product(change, penalty) for change in traces.changes]
            cross = self._against_penalties(system, traces.changes)
            cross -= 2 * self._against_penalties(system, shrunk)
            hessian += cross + cross.T - 2 * inner_products(shrunk, traces.changes)
        return Jet(system.trace, gradient, hessian), traces.source

    def _against_penalties(self, system: Factorization, whitened: list[Matrix]) -> Array:
        """Return tr(C_j P'S_kP) for each matrix C_j and each variable k."""
        return np.array([row_quadratic(system.k, each) for each in whitened]) @ self.member.T

    def _traces(self, system: Factorization, middle: Matrix | None, *, expected: bool) -> _Traces:
        """Make the pass over the rows that finds how the Hessian moves, for M = P `middle` P'."""
        assert self.loss is not None
        root = self.loss.basis @ system.p
        change = self.loss.likelihood.hessian_change(
            *self._in_blocks, spread(root, middle), expected=expected, rough=self.rough
        )
        hessian = change.second + self._second(self._whiten(change.gradient), change)
        changes = [congruence(each, root) for each in change.matrices]
        return _Traces(change.first, hessian, changes, change)

    def _second(self, whitened: Array, change: HessianChange | None) -> Array:
        """Return v' d²b for every pair of variables j and k, given P'v.

        d²b = -inv(H + S) (S_j db_k + S_k db_j + [j = k] S_j b + bend_jk).
        """
        system = self.solution.system
        cross = (self.member * (system.k @ whitened)) @ self.moved
        total = cross + cross.T + np.diag(whitened @ self.pull)
        if self.loss is not None and change is not None and change.matrices:
            vector = self.loss.basis @ (system.p @ whitened)
            total += change.bent(vector, self._in_blocks[2])
        return -total

    @cached_property
    def _in_blocks(self) -> tuple[Rows, Array, Array]:
        """Return the rows, and the coefficients and their slopes for the blocks' own columns."""
        assert self.loss is not None
        basis = self.loss.basis
        return self.loss.rows, basis @ self.solution.model.coef, basis @ self.coef_slopes

    def _whiten(self, vector: Array) -> Array:
        assert self.loss is not None
        return (vector @ self.loss.basis) @ self.solution.system.p
