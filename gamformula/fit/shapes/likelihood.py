"""The coefficient map: any likelihood, as a function of the logarithms of some coefficients.

For the model's coefficients b(t), with D = diag(b'), the loss has the gradient D g and the Hessian
D H D + diag(b'' g). That Hessian is singular wherever two local minima merge, so the criteria use
its first part alone, the Gauss-Newton matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.jet import Jet
from gamformula.design.blocks import Block
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.base import OUTSIDE, ByParameters, HessianChange, Likelihood
from gamformula.fit.statistics import Statistics
from gamformula.sources.rows import Rows

_LARGEST_LOG = 50.0


@dataclass(frozen=True, eq=False)
class Exponentials:
    """The map to b = unit exp(t) where a coefficient is `positive`, and to b = t elsewhere."""

    positive: Mask
    unit: Array  # one where it is not

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return b and b'. Every further derivative is ``positive * b``."""
        slope = self.unit * np.exp(self.positive * t)
        return np.where(self.positive, slope, t), slope


@dataclass(frozen=True, eq=False)
class Mapped(Likelihood[Any]):
    """A likelihood of the blocks' coefficients ``to_blocks @ b(t)``, as a function of t.

    Where the data go against a shape its logarithms would fall for ever. A faint `pull` towards
    zero stops them where the coefficients are a negligible share of their standard errors.
    """

    linear: Likelihood[Any]
    to_blocks: Array
    map: Exponentials
    pull: Array

    starts_near_fit = True

    @cached_property
    def inner(self) -> Likelihood[Any]:
        """The likelihood of the blocks' coefficients, at the family's present parameters."""
        return replace(self.linear, family=self.family)

    @property
    def is_quadratic(self) -> bool:
        return False

    @property
    def is_canonical(self) -> bool:
        return False

    @property
    def edge(self) -> str:
        return self.inner.edge

    def block_coef(self, coef: Array) -> Array:
        return self.to_blocks @ self.map(coef)[0]

    def quadratic(self, rows: Rows, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        if not (self.map.positive * coef).max() < _LARGEST_LOG:
            return OUTSIDE
        b, slope = self.map(coef)
        loss, gradient, hessian = self.unmapped(rows, b, ceiling)
        if not loss <= ceiling or loss == np.inf:
            return OUTSIDE
        gradient, pulled = slope * gradient, self.pull * coef
        hessian = self._chained(hessian, slope, self.map.positive * gradient)
        return loss + 0.5 * float(pulled @ coef), gradient + pulled, hessian

    def information(self, rows: Rows, coef: Array) -> Array:
        b, slope = self.map(coef)
        return self._chained(self._information(rows, b), slope)

    def gauss_newton(self, rows: Rows, coef: Array) -> Array:
        """Return D H D, and the pull."""
        b, slope = self.map(coef)
        return self._chained(self.unmapped(rows, b)[2], slope)

    def definite(self, rows: Rows, coef: Array) -> Array:
        """Keep the map's curvature where it is positive: it is what holds a flat stretch."""
        b, slope = self.map(coef)
        bend = self.map.positive * slope * self.unmapped(rows, b)[1]
        return self._chained(self._information(rows, b), slope, np.maximum(bend, 0))

    def hessian_change(
        self, rows: Rows, coef: Array, moves: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        """Differentiate G = D H D. Along m, D moves by A D for A = diag(positive m), and so

        G[m] = A G + G A + D H[D m] D.
        """
        (b, slope), positive = self.map(coef), self.map.positive
        _, gradient, hessian = self.unmapped(rows, b)
        is_fisher = expected and not self.inner.is_canonical
        scaling = np.outer(slope, slope)
        gram = scaling * (self._information(rows, b) if is_fisher else hessian)
        logs, steps = positive[:, None] * moves, slope[:, None] * moves
        own = self._unmapped_change(rows, b, steps, scaling * middle, expected, rough)
        changes, paired = scaling * np.array(own.matrices), 2 * gram * middle

        traced = positive * paired.sum(axis=1) + slope * own.gradient
        cross = 2 * (changes * middle).sum(axis=2) @ logs
        second = own.second + logs.T @ (paired @ logs + traced[:, None] * logs) + cross + cross.T
        changes += (logs.T[:, :, None] + logs.T[:, None, :]) * gram

        # The second derivative of D g along m_j and m_k, at [j, :, k].
        moved, both = hessian @ steps, logs.T[:, :, None] * logs
        if extra := len(self.family.parameters):
            moved[:, -extra:] += self._by_parameters(rows, b).mixed
        mixed = logs.T[:, :, None] * moved
        assert own.bend is not None
        bend = own.bend + both * gradient[:, None] + mixed + mixed.T + (hessian * slope) @ both
        first = own.first + paired.sum(axis=1) @ logs
        return HessianChange(first, second, traced, tuple(changes), slope[:, None] * bend)

    def by_parameters(self, rows: Rows, coef: Array) -> ByParameters:
        b, slope = self.map(coef)
        own = self._by_parameters(rows, b)
        return own._replace(mixed=slope[:, None] * own.mixed)

    def pearson(self, rows: Rows, coef: Array, moves: Array) -> tuple[float, Array, Array]:
        (b, slope), logs = self.map(coef), self.map.positive[:, None] * moves
        change = self.to_blocks * slope
        value, gradient, hessian = self.inner.pearson(rows, self.to_blocks @ b, change @ moves)
        gradient = gradient @ change
        return value, gradient, hessian + (gradient * logs.T) @ logs

    def anchored(self, rows: Rows, sums: InitialSums) -> tuple[Mapped, Rows] | None:
        anchored = self.inner.anchored(rows, sums)
        return anchored and (replace(self, linear=anchored[0]), anchored[1])

    def saturated(self, rows: Rows, log_scale: float) -> Jet:
        return self.inner.saturated(rows, log_scale)

    # These three take the blocks' own coefficients.

    def initial_sums(self, block: Block) -> tuple[Any, ...]:
        return self.inner.initial_sums(block)

    def largest_move(self, change: Array, covariance: Array, block: Block) -> float:
        return self.inner.largest_move(change, covariance, block)

    def statistics(self, *arguments: Any, **keywords: Any) -> Statistics:
        return self.inner.statistics(*arguments, **keywords)

    # The rest are in the model's coefficients b.

    def unmapped(self, rows: Rows, b: Array, ceiling: float = np.inf) -> tuple[float, Array, Array]:
        """Return the loss, with its gradient and Hessian in the model's coefficients."""
        change = self.to_blocks
        loss, gradient, hessian = self.inner.quadratic(rows, change @ b, ceiling)
        if not np.isfinite(loss):
            return OUTSIDE
        return loss, gradient @ change, change.T @ hessian @ change

    def _information(self, rows: Rows, b: Array) -> Array:
        return self.to_blocks.T @ self.inner.information(rows, self.to_blocks @ b) @ self.to_blocks

    def _by_parameters(self, rows: Rows, b: Array) -> ByParameters:
        own = self.inner.by_parameters(rows, self.to_blocks @ b)
        return own._replace(mixed=self.to_blocks.T @ own.mixed)

    def _unmapped_change(
        self, rows: Rows, b: Array, steps: Array, middle: Array, expected: bool, rough: bool
    ) -> HessianChange:
        """Return the change of H, with zeros for what is left out, and with its whole bend."""
        change, moves = self.to_blocks, self.to_blocks @ steps
        own = self.inner.hessian_change(
            rows, change @ b, moves, change @ middle @ change.T, expected=expected, rough=rough
        )
        traces = own.first, own.second, own.gradient @ change
        if not own.matrices:
            return HessianChange(*traces, *_no_change(*steps.shape)[3:])
        matrices = np.array(own.matrices)
        bend = matrices @ moves if own.bend is None else own.bend.copy()
        if own.bend_by_parameters is not None:
            bend[:, :, -own.bend_by_parameters.shape[2] :] += own.bend_by_parameters
        matrices = change.T @ matrices @ change
        return HessianChange(*traces, tuple(matrices), change.T @ bend)

    def _chained(self, matrix: Array, slope: Array, diagonal: Array | float = 0.0) -> Array:
        matrix = slope[:, None] * matrix * slope
        matrix.flat[:: len(matrix) + 1] += diagonal + self.pull
        return matrix


@dataclass(frozen=True, eq=False)
class MappedSquares(Mapped):
    """The same for a sum of squares, which its expansion about `centre` gives without the rows."""

    centre: Array
    expansion: tuple[float, Array, Array]
    unit_saturated: Jet  # at a scale of one; it is linear in the log scale

    def unmapped(self, rows: Rows, b: Array, ceiling: float = np.inf) -> tuple[float, Array, Array]:
        (loss, gradient, hessian), step = self.expansion, b - self.centre
        change = hessian @ step
        return loss + float(step @ (gradient + 0.5 * change)), gradient + change, hessian

    def saturated(self, rows: Rows, log_scale: float) -> Jet:
        value, gradient, hessian = self.unit_saturated
        return Jet(value + gradient[-1] * log_scale, gradient, hessian)

    def _information(self, rows: Rows, b: Array) -> Array:
        return self.expansion[2]

    def _unmapped_change(
        self, rows: Rows, b: Array, steps: Array, middle: Array, expected: bool, rough: bool
    ) -> HessianChange:
        return _no_change(*steps.shape)


def _no_change(size: int, count: int) -> HessianChange:
    traces = np.zeros(count), np.zeros((count, count)), np.zeros(size)
    return HessianChange(*traces, (np.zeros((size, size)),) * count, np.zeros((count, size, count)))
