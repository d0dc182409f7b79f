"""Several linear predictors, and minus a log density summed over the rows.

The Hessian is the sum of X_a' diag(l_ab) X_b, where l_ab is a second derivative of the rows'
losses by the predictors a and b (Wood, Pya and Säfken 2016, section 3.2).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.algebra.products import spread
from gamformula.design.blocks import Block
from gamformula.design.grouped_blocks import predictor_matrices
from gamformula.design.predictors import ColumnGroup, Pair, PredictorMatrices
from gamformula.errors import FitError
from gamformula.families.multi.base import MultiFamily
from gamformula.fit.initial import InitialSums, sample_rows
from gamformula.fit.likelihoods.base import OUTSIDE, HessianChange, Likelihood, largest_ratio
from gamformula.fit.method import Method
from gamformula.fit.statistics import Fitted, Statistics
from gamformula.sources.rows import Rows

Derivatives = dict[tuple[int, ...], Array]

# The pull that keeps a runaway predictor finite, as a share of a row's information at the start.
_FAINT = 1e-9
# In the same unit, a row with less or more information than these has run to an edge.
_VANISHED, _EXPLODED = 1e-6, 1e16
_UNBOUNDED_VARIANCE = 50.0**2


@dataclass(frozen=True, eq=False)
class SeveralPredictors(Likelihood[MultiFamily]):
    """`start` holds constant predictors, and `unit` a row's information about each of them."""

    groups: tuple[ColumnGroup, ...]
    start: Array
    unit: Array
    pull: float = 0.0  # of each predictor towards its start, where the likelihood has no maximum

    counts_aliases = True

    @classmethod
    def of(
        cls, rows: Rows, family: MultiFamily, groups: tuple[ColumnGroup, ...]
    ) -> SeveralPredictors:
        """Start each predictor at a constant that suits a sample of the rows."""
        y, weights = sample_rows(rows, _observations)
        weights = weights if weights.any() else np.ones(len(y))
        start = np.asarray(family.constant_start(y, weights), dtype=float)
        loss = family.loss(y, np.repeat(start[:, None], len(y), axis=1), weights, 2)
        unit = np.array([np.abs(loss.get((a, a), 0.0)).sum() for a in range(len(start))])
        if not np.isfinite(loss[()].sum() + unit.sum()):
            raise FitError(
                f"The {family.name} density is zero or undefined at its starting values, "
                f"{np.round(start, 4).tolist()} on the scale of the links. Check that the "
                "response varies, and that it lies in the family's range."
            )
        return cls(family, groups, start, np.where(unit > 0, unit / weights.sum(), 1.0))

    def initial_sums(self, block: Block) -> tuple[Any, ...]:
        """The first working model regresses each start, less its offset, on its columns."""
        matrices, z = self._matrices(block), self.start[:, None] - self._offsets(block)
        weights = self.unit[:, None] * block.weights
        return (
            int(np.count_nonzero(block.weights)),
            float(block.weights.sum()),
            float(np.mean(block.weights @ block.y)),
            int(np.count_nonzero(block.offset)),
            float(weights.max(axis=0).sum()),
            float(np.sum(weights * z**2)),
            matrices.transposed_dot(dict(enumerate(weights * z))),
            matrices.gram({(a, a): each for a, each in enumerate(weights)}),
        )

    def quadratic(self, rows: Rows, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        return rows.reduce(partial(self._quadratic, coef))

    def information(self, rows: Rows, coef: Array) -> Array:
        """Take each predictor on its own, with weights of positive sign: its step is downhill."""
        return rows.reduce(partial(self._information, coef))

    def anchored(self, rows: Rows, sums: InitialSums) -> tuple[SeveralPredictors, Rows]:
        return replace(self, pull=_FAINT), rows

    def hessian_change(
        self, rows: Rows, coef: Array, moves: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        return HessianChange(*rows.reduce(partial(self._change, coef, moves, middle, rough)))

    def saturated(self, rows: Rows, log_scale: float) -> Jet:
        # mgcv's score has no factor 2 pi for the coefficients that have no formula.
        return Jet.constant(-0.5 * len(self.family.constant_names) * math.log(2 * math.pi), 1)

    def largest_move(self, change: Array, covariance: Array, block: Block) -> float:
        matrices = self._matrices(block)
        moves, variances = matrices.dot(change), matrices.quadratic(covariance)
        return max(largest_ratio(moves[a], v, block) for (a, b), v in variances.items() if a == b)

    def statistics(
        self,
        fitted: Fitted,
        sums: InitialSums,
        method: Method,
        scale: float | None,
        intercept: bool,
    ) -> Statistics:
        means = fitted.rows.reduce(self._null_sums) / sums.weight_sum
        of_block = partial(self._fit_sums, fitted.coef, spread(fitted.root), means)
        loss, deviance, null_deviance, at_edge = fitted.rows.reduce(of_block)
        return Statistics(
            nobs=sums.nobs,
            edf=fitted.edf,
            deviance=deviance,
            null_deviance=null_deviance,
            scale=1.0,
            scale_known=True,
            criterion_scale=1.0,
            loglik=-loss,
            r_squared_adj=math.nan,
            n_at_boundary=int(at_edge.max()),
            is_exact=False,
            predictors_at_boundary=tuple(np.flatnonzero(at_edge).tolist()),
        )

    def _matrices(self, block: Block) -> PredictorMatrices:
        return predictor_matrices(block.matrix, self.groups, len(self.start))

    def _offsets(self, block: Block) -> Array:
        offsets = np.zeros((len(self.start), len(block.weights)))
        if block.offset.ndim == 2:
            offsets[: block.offset.shape[1]] = block.offset.T
        return offsets

    def _at(self, coef: Array, block: Block, order: int) -> tuple[PredictorMatrices, Derivatives]:
        """Return the block's matrices, and its rows' losses with their derivatives."""
        matrices = self._matrices(block)
        eta = matrices.dot(coef) + self._offsets(block)
        loss = self.family.loss(block.y, eta, block.weights, order)
        for a, gap in enumerate(eta - self.start[:, None]) if self.pull else ():
            weight = self.pull * self.unit[a] * block.weights
            for key, term in (((), weight * gap**2 / 2), ((a,), weight * gap), ((a, a), weight)):
                loss[key] = loss.get(key, 0.0) + term
        return matrices, loss

    def _quadratic(self, coef: Array, block: Block) -> tuple[float, Array, Array]:
        matrices, loss = self._at(coef, block, 2)
        if not np.isfinite(total := float(loss[()].sum())):
            return OUTSIDE
        gradient = matrices.transposed_dot({a: values for (a,), values in _of_order(loss, 1)})
        return total, gradient, matrices.gram(dict(_of_order(loss, 2)))

    def _information(self, coef: Array, block: Block) -> Array:
        matrices, loss = self._at(coef, block, 2)
        return matrices.gram({(a, b): np.abs(w) for (a, b), w in _of_order(loss, 2) if a == b})

    def _change(
        self, coef: Array, directions: Array, middle: Array, rough: bool, block: Block
    ) -> tuple[Any, ...]:
        """Return a block's share of a `HessianChange`.

        With h_ab = diag(X_a M X_b'), tr(M H) is the sum of h_ab' l_ab. A direction m moves
        predictor c by u_c = X_c m, and so moves l_ab by the sum of l_abc u_c.
        """
        matrices, loss = self._at(coef, block, 4)
        moves, leverage = matrices.dot(directions), matrices.quadratic(middle)
        once = {c: values for (c,), values in _contracted(loss, leverage, 1).items()}
        first, second = np.zeros(directions.shape[1]), np.zeros((directions.shape[1],) * 2)
        for c, values in once.items():
            first += moves[c] @ values
        for (c, d), values in _contracted(loss, leverage, 2).items():
            paired = (moves[c] * values) @ moves[d].T
            second += paired if c == d else paired + paired.T
        traces = first, second, matrices.transposed_dot(once)
        if rough:
            return *traces, ()
        grams = tuple(matrices.gram(_moved(loss, moves[:, j])) for j in range(len(first)))
        return *traces, grams

    def _null_sums(self, block: Block) -> Array:
        return block.weights @ self.family.null_statistics(block.y)

    def _fit_sums(
        self, coef: Array, covariance: Array, mean: Array, block: Block
    ) -> tuple[float, float, float, Array]:
        """Return the loss, the two deviances, and each predictor's number of rows at an edge."""
        matrices, family, weights = self._matrices(block), self.family, block.weights
        eta = matrices.dot(coef) + self._offsets(block)
        loss, variances = family.loss(block.y, eta, weights, 2), matrices.quadratic(covariance)
        at_edge = np.zeros(len(eta), dtype=int)
        for a, unit in enumerate(self.unit):
            share = np.abs(loss.get((a, a), 0.0)) / (unit * weights)  # NaN without weight
            is_free = unit * variances.get((a, a), 0.0) > (1 if self.pull else _UNBOUNDED_VARIANCE)
            at_edge[a] = np.sum((share < _VANISHED) & is_free | (share > _EXPLODED))
        return (
            float(loss[()].sum()),
            float(family.deviance(block.y, eta, weights).sum()),
            float(family.null_deviance_rows(block.y, eta, weights, mean).sum()),
            at_edge,
        )


def _observations(block: Block) -> tuple[Array, Array]:
    return block.y, block.weights


def _of_order(loss: Derivatives, order: int) -> Iterator[tuple[Any, Array]]:
    return ((key, values) for key, values in loss.items() if len(key) == order)


def _moved(loss: Derivatives, moves: Array) -> dict[Pair, Array]:
    """Return the change of each l_ab when the predictors move by `moves`."""
    changes: dict[Pair, Array] = {}
    for key, values in _of_order(loss, 3):
        for (c,), pair in _splits(key, 1):
            changes[pair] = changes.get(pair, 0) + values * moves[c]
    return changes


def _contracted(loss: Derivatives, leverage: dict[Pair, Array], order: int) -> Derivatives:
    """Return the derivatives of that order of the sum of h_ab l_ab, at fixed h."""
    total: Derivatives = {}
    for key, values in _of_order(loss, order + 2):
        for rest, (a, b) in _splits(key, order):
            if (a, b) in leverage:
                total[rest] = total.get(rest, 0) + (1 + (a != b)) * leverage[a, b] * values
    return total


@cache
def _splits(key: tuple[int, ...], size: int) -> list[tuple[Any, Any]]:
    """Return the distinct ways to take `size` indices out of a sorted key, with what is left."""
    places = range(len(key))
    return sorted(
        {
            (tuple(key[i] for i in taken), tuple(key[i] for i in places if i not in taken))
            for taken in combinations(places, size)
        }
    )
