"""Tensor products whose penalties do not overlap: t2().

Each margin is split into the functions that its penalty ignores, its null space, and the rest, its
range space. Every product of these parts that holds a range space gets its own ridge penalty.

Wood, Scheipl and Faraway (2013), Straightforward intermediate rank tensor product smoothing in
mixed models, Statistics and Computing 23, 341-360.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.linalg import null_space
from gamformula.errors import FormulaError
from gamformula.smooths.basis import Columns, Penalty
from gamformula.smooths.eigen import with_fixed_signs
from gamformula.smooths.points import counted_blocks
from gamformula.smooths.spec import SmoothSpec
from gamformula.smooths.tensor import Margin, TensorProduct

_RANGE = "r"


@dataclass(frozen=True, eq=False, kw_only=True)
class AnovaTensor(TensorProduct):
    """The products of the margins' parts, one component after another; the unpenalized comes last.

    Attributes
    ----------
    products : ndarray
        Each column's place among all the products of the margins' functions.
    components : tuple of str
        mgcv's name for each penalized component, with a character for each margin: "r" for its
        range space, and "n" for its null space or the number of one function in it.
    """

    products: Indices
    components: tuple[str, ...]

    @classmethod
    def of_parts(
        cls, label: str, margins: Sequence[Margin], full: bool, orders: Collection[object] | None
    ) -> AnovaTensor:
        """Combine margins from `split_margin`; `orders` are the numbers of range spaces kept."""
        places = np.arange(math.prod(m.size for m in margins)).reshape([m.size for m in margins])
        found = [
            (name, places[np.ix_(*parts)].ravel())
            for name, parts in _components(margins, full)
            if orders is None or name.count(_RANGE) in orders
        ]
        if not found:
            raise FormulaError(f"{label}: these margins have no component of the orders in ord=.")
        products = np.concatenate([columns for _, columns in found])
        penalized = {name: columns for name, columns in found if _RANGE in name}
        unpenalized = TensorProduct.of("te", margins, [True] * len(margins))
        return cls(
            name="t2",
            margins=tuple(margins),
            products=products,
            components=tuple(penalized),
            size=len(products),
            penalties=tuple(
                Penalty(np.isin(products, own).astype(float), len(own))
                for own in penalized.values()
            ),
            knots=unpenalized.knots,
            centred=unpenalized.centred and len(penalized) < len(found),
            accepts_unseen=unpenalized.accepts_unseen,
        )

    def penalty_name(self, number: int) -> str:
        return self.components[number] if number < len(self.components) else ""

    def constraint(self, means: Array) -> Array:
        """Subtract a multiple of the constant from each penalized column: ridges stay ridges."""
        count = sum(penalty.rank for penalty in self.penalties)
        constraint, free = np.eye(self.size, self.size - 1), means[count:]
        constraint[count, :count] = -means[:count] / free[0]
        constraint[count:, count:] = null_space(free[None])
        return constraint

    def dot(self, columns: Columns, coef: Array) -> Array:
        every = np.zeros(math.prod(margin.size for margin in self.margins))
        every[self.products] = coef
        return super().dot(columns, every)

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        return super().derivative(columns, axis, order).T[self.products].T


def _components(margins: Sequence[Margin], full: bool) -> Iterator[tuple[str, list[Indices]]]:
    """Yield each component's name and the columns that it takes of each margin, in mgcv's order."""
    ranks = [margin.basis.penalties[0].rank for margin in margins]
    for reverse in itertools.product((False, True), repeat=len(margins)):
        choices = []
        for margin, rank, is_null in zip(margins, ranks, reverse[::-1], strict=True):
            null = np.arange(rank, margin.size)
            if not is_null:
                choices.append([(_RANGE, np.arange(rank))])
            elif full:
                choices.append([(str(i + 1), null[i : i + 1]) for i in range(len(null))])
            else:
                choices.append([("n", null)] if len(null) else [])
        for parts in itertools.product(*choices):
            yield "".join(name for name, _ in parts), [columns for _, columns in parts]


def split_margin(margin: Margin, spec: SmoothSpec) -> Margin:
    """Return the margin with its range space first, under a ridge penalty, then its null space.

    The former has a mean square of 1 over the rows. So has each function of the latter, before a
    rotation that puts the constant first.
    """
    gram, means = np.zeros((margin.size,) * 2), np.zeros(margin.size)
    for each, block in counted_blocks([c.values for c in spec.covariates], spec.counts):
        rows = margin.rows(block)
        weighted = rows * (each / spec.nrows)
        gram, means = gram + weighted @ rows.T, means + weighted.sum(axis=1)
    wiggly, null = _range_and_null_space(margin.basis.penalties[0])
    wiggly /= np.sqrt(np.sum(wiggly * (gram @ wiggly), axis=0).mean())
    null /= np.sqrt(np.sum(null * (gram @ null), axis=0))
    null = null @ np.linalg.eigh(null.T @ (gram - np.outer(means, means)) @ null)[1]
    return Margin(margin.basis, with_fixed_signs(np.hstack([wiggly, null])))


def _range_and_null_space(penalty: Penalty) -> tuple[Array, Array]:
    matrix = penalty.dense()
    values, vectors = np.linalg.eigh(matrix)
    count = len(matrix) - penalty.rank
    wiggly = vectors[:, count:] / np.sqrt(np.maximum(values[count:], 1e-16 * values[-1]))
    if np.count_nonzero(free := matrix.diagonal() == 0) == count:
        return wiggly[:, ::-1], np.eye(len(matrix))[:, free]
    # The fit depends on this rotation. mgcv's starts from the projection of the first column.
    null = vectors[:, :count]
    return wiggly[:, ::-1], null @ np.linalg.qr(null.T)[0]
