"""The penalty in working coordinates, and the factorization of X'WX + S."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.factorization import Factorization
from gamformula.algebra.jet import Jet
from gamformula.algebra.linalg import graded_factors, inverse_root


@dataclass(frozen=True, eq=False)
class Overlap:
    """Penalties that share their coordinates, as those of a tensor product do."""

    columns: slice
    rows: slice
    root: Array


@dataclass(frozen=True, eq=False)
class Penalties:
    """S = sum of exp(log_sp[j]) E_j'E_j, with the E_j stacked in `root`.

    Outside the overlaps each row of `root` is a unit vector, so that S is diagonal there.
    """

    root: Matrix
    owner: Indices  # the penalty that each row of `root` belongs to
    size: int
    lone_rows: Indices
    lone_columns: Indices
    overlaps: tuple[Overlap, ...]

    def at(self, log_sp: Array) -> TotalPenalty:
        """Return the total penalty at given smoothing parameters."""
        return TotalPenalty(self, log_sp)

    def times(self, matrix: Array) -> Array:
        """Return ``root @ matrix``, in which a lone row only picks a row."""
        product = matrix.take(self._picked, axis=0)
        for overlap in self.overlaps:
            product[overlap.rows] = overlap.root @ matrix[overlap.columns]
        return product

    @cached_property
    def _picked(self) -> Indices:
        picked = np.zeros(len(self.owner), dtype=np.intp)
        picked[self.lone_rows] = self.lone_columns
        return picked

    @cached_property
    def membership(self) -> Array:
        """Z, with Z[j, i] = 1 where row i of the root belongs to penalty j."""
        return (self.owner == np.arange(self.size)[:, None]).astype(float)

    @cached_property
    def lone_ranks(self) -> Array:
        """The rank of each penalty that overlaps no other, and zero for the rest."""
        return self.membership[:, self.lone_rows].sum(axis=1)


class TotalPenalty:
    """The total penalty at given smoothing parameters.

    Each overlap changes coordinates by a QR factorization of its root, so that S is diagonal.
    Cholesky's method is then indifferent to the size of the smoothing parameters, which serves
    the purpose of the similarity transform of Wood (2011, appendix B).
    """

    def __init__(self, penalties: Penalties, log_sp: Array) -> None:
        self.penalties, self.log_sp = penalties, log_sp
        self._row_scale = np.exp(0.5 * log_sp)[penalties.owner]
        self._diagonal = np.zeros(penalties.root.shape[1])
        self._diagonal[penalties.lone_columns] = self._row_scale[penalties.lone_rows] ** 2
        self._changes = []
        for overlap in penalties.overlaps:
            scaled = self._row_scale[overlap.rows, None] * overlap.root
            left, values, right = graded_factors(scaled)
            self._diagonal[overlap.columns] = values**2
            self._changes.append((overlap, left, right))

    def residual(self, coef: Array) -> Array:
        """Return E coef, whose squared length is the penalty."""
        return self._row_scale * self.penalties.times(coef)

    @property
    def root(self) -> Array:
        """E in full."""
        return self._row_scale[:, None] * self.penalties.times(np.eye(len(self._diagonal)))

    def factorize(self, gram: Matrix) -> Factorization:
        """Factorize ``gram + S``; raises ``LinAlgError`` unless it is positive definite."""
        root, log_det = self._inverse_root(gram.copy())
        return Factorization(root, self._row_scale[:, None] * self.penalties.times(root), log_det)

    def _inverse_root(self, matrix: Array) -> tuple[Array, float]:
        """Factorize a leading block of the system, overwriting its `matrix`."""
        changes = [each for each in self._changes if each[0].columns.start < len(matrix)]
        for overlap, _, right in changes:
            matrix[overlap.columns] = right.T @ matrix[overlap.columns]
            matrix[:, overlap.columns] = matrix[:, overlap.columns] @ right
        matrix.flat[:: len(matrix) + 1] += self._diagonal[: len(matrix)]
        root, log_det = inverse_root(matrix)
        for overlap, _, right in changes:
            root[overlap.columns] = right @ root[overlap.columns]
        return root, log_det

    def log_det(self) -> Jet:
        """Return the log of the product of S's positive eigenvalues, as a function of log sp."""
        gradient = self.penalties.lone_ranks.copy()
        value, hessian = float(gradient @ self.log_sp), np.zeros((len(gradient),) * 2)
        for overlap, left, _ in self._changes:
            member, projector = self.penalties.membership[:, overlap.rows], left @ left.T
            share = member @ projector.diagonal()
            value += float(np.log(self._diagonal[overlap.columns]).sum())
            gradient += share
            hessian += np.diag(share) - member @ projector**2 @ member.T
        return Jet(value, gradient, hessian)
