"""Minus Cox's log partial likelihood, with Breslow's treatment of ties.

It is the sum over event times of d log(total risk), less the events' predictors. So its derivatives
are sums of d times the cumulants of the columns over each risk set: the Hessian is a sum of
covariances. The criterion is that of Wood, Pya and Säfken (2016).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.linalg import gram_root
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.families.survival.cox import CoxPH
from gamformula.families.survival.risk_sets import FollowUp, RiskSets, Shares, deviances
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.base import HessianChange, Likelihood
from gamformula.fit.method import Method
from gamformula.fit.statistics import Fitted, Statistics
from gamformula.sources.rows import MemoryRows, Rows

# The pull that keeps a runaway predictor finite, as a share of a row's information at the start.
_FAINT = 1e-9
# A direction that has kept less than this share of its information has run away.
_VANISHED = 1e-7


@dataclass(eq=False)
class AtRisk(Block):
    """All the rows that are in some risk set. `weights` are the events expected without effects."""

    risk_sets: RiskSets = field(kw_only=True)
    log_weights: Array = field(kw_only=True)  # of the cases
    events: Array = field(kw_only=True)  # weighted
    nobs: int = field(kw_only=True)  # with those that no event time finds at risk

    def shares(self, eta: Array | float) -> Shares:
        """Return each row's share of each risk set."""
        return self.risk_sets.at(eta + self.log_weights)


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Likelihood[CoxPH]):
    """No sum over rows: after the first pass, it works on one block that holds them all."""

    pull: float = 0.0  # of the predictor towards zero, where the likelihood has no maximum

    starts_near_fit = True
    counts_aliases = True

    def initial_sums(self, block: Block) -> tuple[Any, ...]:
        """The first working model cancels any offset."""
        matrix, weights = block.matrix, block.weights
        nobs, cross = int(np.count_nonzero(weights)), -weights * block.offset
        if isinstance(block, AtRisk):
            shares = block.shares(0.0)
            nobs, gram = block.nobs, _hessian(matrix, shares)
            cross += shares.shared(shares.mean(block.offset))
        else:
            gram = matrix.gram(weights)
        total, squares = float(weights.sum()), float(-cross @ block.offset)
        n_offset = int(np.count_nonzero(block.offset))
        return nobs, total, 0.0, n_offset, total, squares, matrix.transposed_dot(cross), gram

    def informative(self, rows: Rows, sums: InitialSums) -> tuple[Rows, InitialSums]:
        """Centre the columns, so that what the baseline hazards absorb is an alias."""
        block = _at_risk(rows)
        return MemoryRows([lambda: block], 1), InitialSums(*self.initial_sums(block))

    def quadratic(self, rows: Rows, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        block = _whole(rows)
        eta, pull = block.eta(coef), self.pull * block.weights
        shares = block.shares(eta)
        loss = _loss(block, eta, shares) + 0.5 * float(pull @ eta**2)
        if not loss <= ceiling:
            return np.inf, np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
        gradient = block.matrix.transposed_dot(shares.expected - block.events + pull * eta)
        return loss, gradient, _hessian(block.matrix, shares, pull)

    def information(self, rows: Rows, coef: Array) -> Array:
        return self.quadratic(rows, coef, np.inf)[2]

    def anchored(self, rows: Rows, sums: InitialSums) -> tuple[PartialLikelihood, Rows]:
        return replace(self, pull=_FAINT), rows

    @property
    def edge(self) -> str:
        return "an infinite hazard ratio"

    def hessian_change(
        self, rows: Rows, coef: Array, moves: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        """M must be positive semi-definite. If `rough`, the second derivatives are zeros."""
        block = _whole(rows)
        matrix, shares = block.matrix, block.shares(block.eta(coef))
        cumulants = _Cumulants.of(matrix, shares)
        root, u = gram_root(middle), np.ascontiguousarray(matrix.dot(moves))
        slope, squares = cumulants.trace_slope(root)
        first, gradient = slope @ u, matrix.transposed_dot(slope)
        if rough:
            return HessianChange(first, np.zeros((len(first),) * 2), gradient)
        second = (slope * u.T) @ u + cumulants.trace_bend(root, squares, u)
        matrices = tuple(cumulants.third(move) for move in u.T)
        return HessianChange(first, second, gradient, matrices)

    def posterior_information(self, rows: Rows, coef: Array, hessian: Array) -> Array:
        return hessian

    def statistics(
        self,
        fitted: Fitted,
        sums: InitialSums,
        method: Method,
        scale: float | None,
        intercept: bool,
    ) -> Statistics:
        block = _whole(fitted.rows)
        eta = block.eta(fitted.coef)
        shares = block.shares(eta)
        lost = np.vdot(fitted.root, sums.gram @ fitted.root) * _VANISHED > 1
        return Statistics(
            nobs=block.nobs,
            edf=fitted.edf,
            deviance=float(deviances(block.events, shares.expected).sum()),
            null_deviance=float(deviances(block.events, block.weights).sum()),  # no offset, as mgcv
            scale=1.0,
            scale_known=True,
            criterion_scale=1.0,
            loglik=-_loss(block, eta, shares),
            r_squared_adj=math.nan,
            n_at_boundary=int(lost),
            is_exact=False,
        )


def risk_set_means(matrix: BlockMatrix, shares: Shares) -> Array:
    """Return the mean of each column over each risk set."""
    split = matrix.dense.shape[1]
    means = np.empty((len(shares.deaths), matrix.width))
    for panel in shares.panels(split):
        means[:, panel] = shares.mean(matrix.dense[:, panel])
    for panel in shares.panels(matrix.width - split):
        columns = slice(split + panel.start, split + panel.stop)
        means[:, columns] = shares.mean(matrix.take(columns).toarray())
    return means


def _loss(block: AtRisk, eta: Array, shares: Shares) -> float:
    return float(shares.deaths @ shares.log_totals - block.events @ eta)


def _hessian(matrix: BlockMatrix, shares: Shares, pull: Array | float = 0.0) -> Array:
    means = BlockMatrix(risk_set_means(matrix, shares))
    hessian = matrix.gram(shares.expected + pull) - means.gram(shares.deaths)
    np.fill_diagonal(hessian, np.maximum(hessian.diagonal(), 0.0))  # in spite of rounding
    return hessian


@dataclass(frozen=True, eq=False)
class _Cumulants:
    """The third and fourth cumulants of a row x over the risk sets, summed over the events.

    With a the mean of x, and M = R'R, tr(M H) is the sum of the means of s = |R (x - a)|². A
    direction m moves each row's predictor by u = x'm, and so moves a mean of f by cov(f, u).
    """

    matrix: BlockMatrix
    shares: Shares
    means: Array  # a, for each risk set
    shared: Array  # each row's share of those

    @classmethod
    def of(cls, matrix: BlockMatrix, shares: Shares) -> _Cumulants:
        means = risk_set_means(matrix, shares)
        shared = np.empty((len(matrix.dense), matrix.width))
        for panel in shares.panels(matrix.width):
            shared[:, panel] = shares.shared(means[:, panel])
        return cls(matrix, shares, means, shared)

    def third(self, u: Array) -> Array:
        """Return the change of the Hessian when the predictor moves by u."""
        shares, mean = self.shares, self.shares.mean(u)
        own = self.matrix.gram(shares.expected * u - shares.shared(mean))
        cross = self.matrix.transposed_dot(self.shared * u[:, None])
        return own - cross - cross.T + 2 * BlockMatrix(self.means).gram(shares.deaths * mean)

    def trace_slope(self, root: Array) -> tuple[Array, Array]:
        """Return the derivative of tr(M H) by each row's predictor, and each row's x'Mx."""
        shares = self.shares
        squares, cross = np.zeros((2, len(self.shared)))
        mean_squares = np.zeros(len(self.means))
        for panel in shares.panels(len(root)):
            x, a = self.matrix.dot(root[panel].T), self.means @ root[panel].T
            squares += np.einsum("ij,ij->i", x, x)
            cross += np.einsum("ij,ij->i", x, self.shared @ root[panel].T)
            mean_squares += np.einsum("ij,ij->i", a, a)
        rest = shares.shared(2 * mean_squares - shares.mean(squares))
        return shares.expected * squares - 2 * cross + rest, squares

    def trace_bend(self, root: Array, squares: Array, moves: Array) -> Array:
        """Return the second derivatives of tr(M H) along the columns u, v of `moves`, but for one.

        That one is the sum of u v times `trace_slope`. The rest is the sum over the events of
        -mean(u) cov(s, v) - mean(v) cov(s, u) - 2 cov(x, u)' M cov(x, v).
        """
        shares, count = self.shares, moves.shape[1]
        mean = shares.mean(moves)
        with_s = shares.mean(squares[:, None] * moves) - shares.mean(squares)[:, None] * mean
        paired = np.zeros((count, count))
        for panel in shares.panels(len(root), count):
            x, a = self.matrix.dot(root[panel].T), self.means @ root[panel].T
            products = np.multiply(moves[:, :, None], x[:, None, :], order="C")
            with_x = shares.mean(products) - mean[:, :, None] * a[:, None, :]
            with_s -= 2 * np.einsum("jkc,jc->jk", with_x, a)
            with_x *= np.sqrt(shares.deaths)[:, None, None]
            flat = with_x.transpose(1, 0, 2).reshape(count, -1)
            paired += flat @ flat.T
        half = (shares.deaths * mean.T) @ with_s + paired
        return -half - half.T


def _whole(rows: Rows) -> AtRisk:
    block = rows.reduce(lambda block: block)
    assert isinstance(block, AtRisk)
    return block


def _at_risk(rows: Rows) -> AtRisk:
    """Gather the rows in order of time, and centre them within the groups that are compared."""
    parts = rows.reduce(lambda block: [(block.y, block.weights, block.offset)])
    y, weights, offset = map(np.concatenate, zip(*parts, strict=True))
    everyone = RiskSets.of(FollowUp(*y.T), weights)
    kept = np.flatnonzero((weights > 0) & (everyone.first < everyone.last))
    kept = kept[np.argsort(everyone.last[kept], kind="stable")]
    risk_sets, log_weights = everyone.take(kept), np.log(weights[kept])
    expected, groups = risk_sets.at(log_weights).expected, risk_sets.components()
    matrix, offset = _gathered(rows, kept, len(y)), offset[kept]
    firsts = np.searchsorted(groups, groups)  # the first row of each row's group
    for column in (*matrix.dense.T, offset):
        column -= column[firsts]  # so that a constant becomes exactly zero
        column -= (np.bincount(groups, expected * column) / np.bincount(groups, expected))[groups]
    if matrix.sparse is not None:  # centring would fill these in, so only the constants go
        varies = abs(matrix.sparse - matrix.sparse[firsts]).sum(axis=0) > 0
        matrix.sparse.data *= varies[matrix.sparse.indices]
    return AtRisk(
        y[kept],
        expected,
        offset,
        None,
        0,
        {},
        lambda: matrix,
        risk_sets=risk_sets,
        log_weights=log_weights,
        events=(weights * FollowUp(*y.T).status)[kept],
        nobs=int(np.count_nonzero(weights)),
    )


def _gathered(rows: Rows, kept: Indices, nrows: int) -> BlockMatrix:
    """Return the matrix of some rows, copied block by block."""
    places = np.full(nrows, -1)
    places[kept] = np.arange(len(kept))
    width = rows.reduce(lambda block: block.matrix.dense.shape[1] if block.start == 0 else 0)
    dense = np.empty((len(kept), width))
    scattered = rows.reduce(partial(_copy, places, dense))
    if scattered[0] is None:
        return BlockMatrix(dense)
    return BlockMatrix(dense, sparse.csr_array(sparse.vstack(scattered, format="csr"))[kept])


def _copy(places: Indices, dense: Array, block: Block) -> list[Any]:
    own = places[block.start : block.start + len(block.y)]
    dense[own[own >= 0]] = block.matrix.dense[own >= 0]
    return [block.matrix.sparse]
