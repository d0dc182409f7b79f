"""The seam between the fitter and its algebra: a matrix A + E'E in factorized form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.arrow import flat, swap, times
from gamformula.algebra.products import inner_products


@dataclass(frozen=True, eq=False)
class Factorization:
    """H = A + E'E, with inv(H) = P P' and K = E P. This class holds both as dense arrays.

    `p` and `k` take ``@`` from either side, and the functions of `products`. The traces are those
    of Q = K K', whose eigenvalues lie between 0 and 1. Z, the membership matrix, sums groups of
    the rows of E that do not overlap.
    """

    p: Matrix
    k: Matrix
    log_det: float

    @property
    def trace(self) -> float:
        """The trace of inv(H) A."""
        return len(self.p) - float(np.vdot(self.k, self.k))

    def largest_entry(self, rows: Indices) -> float:
        """Return the largest entry in some rows of P."""
        return float(np.abs(self.p[rows]).max(initial=0))

    def removed(self, member: Array) -> tuple[Array, Array]:
        """Return Z diag(Q) and Z (Q * Q) Z'."""
        if self._is_tall(member):
            grams = self._grams(member)
            return np.einsum("jii->j", grams), inner_products(grams, grams)
        shrink = self.k @ self.k.T
        return member @ shrink.diagonal(), member @ shrink**2 @ member.T

    def unsettled(self, member: Array) -> tuple[Array, Array]:
        """Return Z diag(U) and Z (Q * U) Z', for U = Q - Q Q."""
        if self._is_tall(member):
            grams = self._grams(member)
            slacks = grams - grams @ (self.k.T @ self.k)
            return np.einsum("jii->j", slacks), inner_products(grams, slacks)
        shrink = self.k @ self.k.T
        slack = shrink - shrink @ shrink.T
        return member @ slack.diagonal(), member @ (shrink * slack) @ member.T

    def within(self, span: Matrix) -> Factorization:
        """Return the system for the coefficients ``span @ these``, which have the same penalty."""
        return replace(self, p=span @ self.p)

    def _is_tall(self, member: Array) -> bool:
        """Whether penalties overlap so much that Q is larger than every group's K'K together."""
        return 0 < len(member) * self.k.shape[1] ** 2 < self.k.shape[0] ** 2

    def _grams(self, member: Array) -> Array:
        """Return K'K over the rows of each group."""
        return np.array([(rows := self.k[group > 0]).T @ rows for group in member])


@dataclass(frozen=True, eq=False)
class ArrowFactorization(Factorization):
    """The factorization of an arrow, whose blocks are eliminated first.

    P and K are block triangular, and Q = diag(O_1, ..., O_L) + T T' for K's dense columns T. So no
    trace costs more than the number of local variables times the square of the shared ones.
    """

    @property
    def trace(self) -> float:
        return self.p.shape[1] - float(self._diagonal.sum())

    def largest_entry(self, rows: Indices) -> float:
        largest = (np.abs(part).max(axis=-1, initial=0) for part in (self.p.corner, self.p.blocks))
        return float(self.p.rows.join(*largest)[rows].max(initial=0))

    def removed(self, member: Array) -> tuple[Array, Array]:
        thin = self.k.corner, self.k.border
        return member @ self._diagonal, self._paired(member, self._own, [(thin, thin)])

    def unsettled(self, member: Array) -> tuple[Array, Array]:
        # U = diag(O - O O) + (T - O T - T T'T) T' - T (O T)'
        (top, bottom), own = (self.k.corner, self.k.border), self._own
        square, scaled = top.T @ top + flat(bottom).T @ flat(bottom), times(own, bottom)
        rest = top - top @ square, bottom - scaled - times(bottom, square)
        blocks = own - times(own, own)
        local = np.einsum("lii->li", blocks) + np.einsum("lij,lij->li", rest[1] - scaled, bottom)
        diagonal = self.k.rows.join(np.einsum("ij,ij->i", rest[0], top), local)
        products = [(rest, (top, bottom)), ((top, bottom), (0 * top, -scaled))]
        return member @ diagonal, self._paired(member, blocks, products)

    @cached_property
    def _own(self) -> Array:
        return times(self.k.blocks, swap(self.k.blocks))

    @cached_property
    def _diagonal(self) -> Array:
        return self.k.row_quadratic()

    def _paired(self, member: Array, blocks: Array, products: list[tuple[tuple, tuple]]) -> Array:
        """Return Z (Q * M) Z', for M = diag(blocks) + the sum of some products left right'.

        Each factor comes as its shared rows and its local rows.
        """
        count, thin = len(member), (self.k.corner, self.k.border)
        numbers = np.arange(1, count + 1) @ member  # 0 for a row in no group
        shared, local = (part.astype(np.intp) for part in self.k.rows.split(numbers))
        near = self._own * blocks + times(thin[1], swap(thin[1])) * blocks
        near += self._own * sum(times(left[1], swap(right[1])) for left, right in products)
        pairs = (count + 1) * local[:, :, None] + local[:, None, :]
        sums = np.bincount(pairs.ravel(), near.ravel(), (count + 1) ** 2).astype(float)
        total = sums.reshape(count + 1, count + 1)[1:, 1:]
        groups = [(shared == j, _run(np.flatnonzero(local == j))) for j in range(1, count + 1)]

        def crossed(factor: tuple) -> Array:
            """T' times a factor, over the rows of each group."""
            (top, bottom), (high, low) = (thin[0], flat(thin[1])), (factor[0], flat(factor[1]))
            each = [(top[g].T @ high[g] + bottom[r].T @ low[r]).ravel() for g, r in groups]
            return np.reshape(each, (count, top.shape[1] ** 2))

        for left, right in products:
            lefts = crossed(left)
            total += lefts @ (lefts if right is left else crossed(right)).T
        return total


def _run(positions: Indices) -> Indices | slice:
    """Return increasing positions as a slice if they are consecutive, which spares a copy."""
    is_run = len(positions) and positions[-1] - positions[0] == len(positions) - 1
    return slice(positions[0], positions[-1] + 1) if is_run else positions
