"""Tensor products of marginal bases: te() and ti().

Wood (2006), Low-rank scale-invariant tensor product smooths for generalized additive mixed
models, Biometrics 62, 1025-1036.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import null_space
from gamformula.errors import FormulaError
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.points import counted_blocks
from gamformula.smooths.registry import learn_registered
from gamformula.smooths.spec import SmoothSpec

MAX_COLUMNS = 5000
# Beyond this condition number mgcv leaves a margin in its own parametrization.
_MAX_CONDITION = np.finfo(float).eps ** -0.66


@dataclass(frozen=True, eq=False)
class Margin:
    """One factor of a tensor product: the columns of `basis`, times `transform` if there is one."""

    basis: Basis
    transform: Array | None = None

    @classmethod
    def learn(cls, spec: SmoothSpec, *, centre: bool, by_values: bool) -> Margin:
        """Learn a margin, which may sum to zero and have function values as its coefficients."""
        basis = learn_registered(spec)
        if len(basis.penalties) != 1 or not basis.can_be_margin:
            raise FormulaError(
                f"{spec.label}: a margin must have exactly one penalty, so this bs={spec.bs!r} "
                "cannot be used in a tensor product."
            )
        require_affordable(spec.label, [basis.size])
        columns = [covariate.values for covariate in spec.covariates]
        margin = cls(basis)
        if centre and basis.centred:
            margin = margin._centred(columns, spec.counts)
        numeric = len(columns) == 1 and spec.covariates[0].levels is None
        if by_values and basis.reparametrized and numeric:
            margin = margin._by_values(columns[0])
        return margin

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.basis.size if self.transform is None else self.transform.shape[1]

    def rows(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        """Evaluate the margin or its derivative, with one function a row."""
        basis = self.basis
        values = basis.derivative(columns, axis, order) if order else basis.matrix(columns)
        values = values.toarray() if basis.sparse else values
        if self.transform is None:
            return np.ascontiguousarray(values.T)
        return self.transform.T @ values.T

    def penalty(self) -> Penalty:
        """Return the margin's penalty, scaled to a largest eigenvalue of 1."""
        penalty = self.basis.penalties[0]
        matrix = penalty.dense()
        if self.transform is not None:
            matrix = self.transform.T @ matrix @ self.transform
            matrix = (matrix + matrix.T) / 2
        return Penalty(matrix / np.linalg.eigvalsh(matrix)[-1], min(penalty.rank, self.size))

    def _centred(self, columns: Columns, counts: Array | None) -> Margin:
        sums = sum(self.rows(block) @ each for each, block in counted_blocks(columns, counts))
        return replace(self, transform=null_space(np.reshape(sums, (1, -1))))

    def _by_values(self, x: Array) -> Margin:
        values = self.rows([np.linspace(x.min(), x.max(), self.size)]).T
        left, singular, right = np.linalg.svd(values)
        if singular[-1] * _MAX_CONDITION <= singular[0]:
            return self
        inverse = (right.T / singular) @ left.T
        transform = inverse if self.transform is None else self.transform @ inverse
        return replace(self, transform=transform)


@dataclass(frozen=True, eq=False, kw_only=True)
class TensorProduct(Basis):
    """All products of one function from each margin; the last margin varies fastest."""

    margins: tuple[Margin, ...]

    isotropic: ClassVar[bool] = False

    @classmethod
    def of(cls, name: str, margins: Sequence[Margin], fixed: Sequence[bool]) -> TensorProduct:
        """Combine margins, with a penalty along each that is not `fixed`."""
        sizes = [margin.size for margin in margins]
        penalties = []
        for index, margin in enumerate(margins):
            if not fixed[index]:
                before, after = math.prod(sizes[:index]), math.prod(sizes[index + 1 :])
                own = margin.penalty()
                matrix = np.kron(np.eye(before), np.kron(own.matrix, np.eye(after)))
                penalties.append(Penalty(matrix, before * own.rank * after))
        bases = [margin.basis for margin in margins]
        return cls(
            name=name,
            margins=tuple(margins),
            size=math.prod(sizes),
            penalties=tuple(penalties),
            knots=tuple(knots for basis in bases for knots in basis.knots),
            centred=name == "te" and all(basis.centred for basis in bases),
            accepts_unseen=any(basis.accepts_unseen for basis in bases),
        )

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Basis:
        raise NotImplementedError("a tensor product has a spec for each margin: see `of`")

    def matrix(self, columns: Columns) -> Array:
        return self.derivative(columns, 0, 0)

    def dot(self, columns: Columns, coef: Array) -> Array:
        first, *others = self._margin_rows(columns, 0, 0)
        total = coef.reshape(len(first), -1).T @ first
        for rows in others:
            stacked = total.reshape(len(rows), len(total) // len(rows), rows.shape[1])
            total = np.einsum("in,ijn->jn", rows, stacked)
        return total[0]

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        product, *others = self._margin_rows(columns, axis, order)
        for rows in others:
            product = (product[:, None] * rows).reshape(len(product) * len(rows), rows.shape[1])
        return product.T

    def _margin_rows(self, columns: Columns, axis: int, order: int) -> Iterator[Array]:
        stop = 0
        for margin in self.margins:
            start, stop = stop, stop + len(margin.basis.knots)
            own = (axis - start, order) if start <= axis < stop else (0, 0)
            yield margin.rows(columns[start:stop], *own)


def require_affordable(label: str, sizes: Sequence[int]) -> None:
    """Refuse a tensor product whose penalties alone would exhaust memory."""
    if math.prod(sizes) > MAX_COLUMNS:
        shape = " by ".join(f"{size:.12g}" for size in sizes)
        raise FormulaError(
            f"{label}: margins of {shape} functions give more than the {MAX_COLUMNS} columns "
            "that a tensor product may have. Lower k."
        )
