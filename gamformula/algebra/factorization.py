"""The seam between the fitter and its algebra: a matrix A + E'E in factorized form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Factorization:
    """H = A + E'E, with inv(H) = P P' and K = E P. This class holds both as dense arrays.

    `p` and `k` only promise ``@`` from either side. The traces are those of Q = K K', whose
    eigenvalues lie between 0 and 1. Z, the membership matrix, sums groups of the rows of E.
    """

    p: Matrix
    k: Matrix
    log_det: float

    @property
    def inverse_root(self) -> Array:
        """P as an array."""
        return self.p

    @property
    def penalty_root(self) -> Array:
        """K as an array."""
        return self.k

    @property
    def trace(self) -> float:
        """The trace of inv(H) A."""
        return len(self.p) - float(np.vdot(self.k, self.k))

    def largest_entry(self, nrows: int) -> float:
        """Return the largest entry of P's first rows."""
        return float(np.abs(self.p[:nrows]).max(initial=0))

    def removed(self, member: Array) -> tuple[Array, Array]:
        """Return Z diag(Q) and Z (Q * Q) Z'."""
        shrink = self.k @ self.k.T
        return member @ shrink.diagonal(), member @ shrink**2 @ member.T

    def unsettled(self, member: Array) -> tuple[Array, Array]:
        """Return Z diag(U) and Z (Q * U) Z', for U = Q - Q Q."""
        shrink = self.k @ self.k.T
        slack = shrink - shrink @ shrink.T
        return member @ slack.diagonal(), member @ (shrink * slack) @ member.T

    def within(self, span: Matrix) -> Factorization:
        """Return the system for the coefficients ``span @ these``; only its first rows may mix."""
        return Factorization(span @ self.p, self.k, self.log_det)


@dataclass(frozen=True, eq=False)
class Bordered:
    """A matrix of a few dense columns, then a diagonal that ends in the bottom right corner."""

    border: Array
    diagonal: Array

    __array_ufunc__ = None  # so that NumPy leaves ``array @ self`` to this class

    def __matmul__(self, other: Array) -> Array:
        split = self.border.shape[1]
        product = self.border @ other[:split]
        product[-len(self.diagonal) :] += (other[split:].T * self.diagonal).T
        return product

    def __rmatmul__(self, other: Array) -> Array:
        corner = other[..., -len(self.diagonal) :] * self.diagonal
        return np.concatenate([other @ self.border, corner], axis=-1)

    def toarray(self) -> Array:
        """Return the matrix in full."""
        (nrows, split), steps = self.border.shape, np.arange(-len(self.diagonal), 0)
        full = np.zeros((nrows, split + len(steps)))
        full[:, :split], full[steps, steps] = self.border, self.diagonal
        return full


@dataclass(frozen=True, eq=False)
class BorderedFactorization(Factorization):
    """The factorization of a matrix that ends in a large diagonal block.

    With that block eliminated first, Q = diag(d) + L L' for a thin L, and no trace costs more
    than the block's size times the square of the number of other columns.
    """

    @cached_property
    def inverse_root(self) -> Array:
        return self.p.toarray()

    @cached_property
    def penalty_root(self) -> Array:
        return self.k.toarray()

    @property
    def trace(self) -> float:
        return len(self.p.border) - float(np.sum(self.k.border**2) + self._own.sum())

    def largest_entry(self, nrows: int) -> float:
        return float(np.abs(self.p.border[:nrows]).max(initial=0))

    def removed(self, member: Array) -> tuple[Array, Array]:
        thin, own = self.k.border, self._own
        return member @ (own + np.sum(thin**2, axis=1)), self._paired(member, own, thin, thin)

    def unsettled(self, member: Array) -> tuple[Array, Array]:
        thin, own = self.k.border, self._own
        scaled = own[:, None] * thin
        left = np.hstack([thin - scaled - thin @ (thin.T @ thin), -thin])
        right, diagonal = np.hstack([thin, scaled]), own - own**2
        total = diagonal + np.sum(left * right, axis=1)
        return member @ total, self._paired(member, diagonal, left, right)

    def within(self, span: Matrix) -> Factorization:
        p = Bordered(span @ self.p.border, self.p.diagonal)
        return BorderedFactorization(p, self.k, self.log_det)

    @cached_property
    def _own(self) -> Array:
        return np.pad(self.k.diagonal**2, (len(self.k.border) - len(self.k.diagonal), 0))

    def _paired(self, member: Array, diagonal: Array, left: Array, right: Array) -> Array:
        """Return Z (Q * M) Z' for M = diag(diagonal) + left right'."""
        thin, own = self.k.border, self._own
        alone = own * (diagonal + np.sum(left * right, axis=1)) + diagonal * np.sum(thin**2, axis=1)
        lefts, rights = (
            np.array([(thin[rows].T @ side[rows]).ravel() for rows in member > 0])
            for side in (left, right)
        )
        return np.diag(member @ alone) + lefts @ rights.T
