"""The first look at the rows: starting weights, and whether normal equations are safe."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from gamformula._core.arrays import Array, Matrix
from gamformula.design.blocks import Block
from gamformula.errors import DataError
from gamformula.families import Family
from gamformula.fit.rows import Rows
from gamformula.linalg import compact, congruence, triangle

# Below this, a pivot of X'WX keeps fewer than about nine digits.
_SAFE_PIVOT = 1e-7
_SAMPLE_SIZE = 10_000


@dataclass(frozen=True, eq=False)
class Survey:
    """Sums over the rows, with the first working linear model: z on X with weights W."""

    nobs: int  # rows with a positive weight
    weight_sum: float
    response_sum: float
    n_offset: int
    working_weight_sum: float  # the trace of W
    squares: float  # z'Wz
    cross: Array  # X'Wz
    gram: Array  # X'WX

    @property
    def mean(self) -> float:
        """The weighted mean of the response."""
        return self.response_sum / self.weight_sum

    def rounding_deviance(self, family: Family) -> float:
        """Return the deviance that rounding error alone leaves in an exact fit."""
        if family.is_linear:
            return 1e-29 * self.squares or 1e-100
        return 1e-20 * (self.squares or self.weight_sum)

    def require_usable(self) -> None:
        """Refuse data whose sums say that no fit can be computed."""
        if not self.nobs:
            raise DataError("Every weight is zero, so there is nothing to fit.")
        if not np.isfinite(self.squares + self.gram.trace()):
            raise DataError(
                "The squares of the response, the weights or a covariate overflow. "
                "Express the largest or smallest of them in other units."
            )


def survey_sums(family: Family, block: Block) -> tuple[Any, ...]:
    """Return one block's share of a `Survey`'s fields."""
    eta = family.start(block.y, block.weights)
    weights = family.fisher(eta, block.weights, 0)[0]
    slope = family.loss(block.y, eta, block.weights, 1)[1]
    z = eta - block.offset - np.divide(slope, weights, out=np.zeros(len(eta)), where=weights > 0)
    return (
        int(np.count_nonzero(block.weights)),
        float(block.weights.sum()),
        float(block.weights @ block.y),
        int(np.count_nonzero(block.offset)),
        float(weights.sum()),
        float(weights @ z**2),
        block.matrix.transposed_dot(weights * z),
        block.matrix.gram(weights),
    )


def well_conditioned(
    rows: Rows, family: Family, survey: Survey, to_blocks: Array, n_dense: int
) -> tuple[Rows, Survey, Matrix]:
    """Return the same model, on orthonormalized columns if its own would lose too many digits.

    The blocks' coefficients are ``to_blocks @ coef``, and the first `n_dense` of them belong to
    dense columns. Orthonormal columns come from a QR factorization accumulated over the blocks.
    """
    dense = to_blocks[:n_dense]
    if _is_safe(survey.gram[:n_dense, :n_dense], dense):
        return rows, survey, compact(to_blocks)
    root = rows.reduce(partial(_triangle, family), _stacked_triangle)
    size = np.linalg.norm(root, axis=0)
    # Columns of zeros stay as they are: once rounding had touched them, they would pass for data.
    used = np.flatnonzero(size)
    _, values, right = np.linalg.svd(root[:, used] / size[used])
    values = np.maximum(np.pad(values, (0, len(used) - len(values))), 1e-13)
    change, back = np.eye(n_dense), np.eye(n_dense)
    change[np.ix_(used, used)] = right.T / values / size[used, None]
    back[np.ix_(used, used)] = values[:, None] * right * size[used]
    rows = rows.transformed(partial(Block.rebased, change=change))
    to_blocks = np.vstack([back @ dense, to_blocks[n_dense:]])
    return rows, Survey(*rows.reduce(partial(survey_sums, family))), compact(to_blocks)


def _is_safe(gram: Array, basis: Array) -> bool:
    # What rounding acts on: a column's size before any cancellation by the constraints.
    size = np.sqrt(gram.diagonal()) @ np.abs(basis)
    basis, size = basis[:, size > 0], size[size > 0]
    if not len(size):
        return True
    *_, rank, _ = lapack.dpstrf(congruence(gram, basis / size), tol=_SAFE_PIVOT)
    return bool(rank == len(size))


def _triangle(family: Family, block: Block) -> Array:
    weights = family.fisher(family.start(block.y, block.weights), block.weights, 0)[0]
    weighted = block.matrix.dense * np.sqrt(weights)[:, None]
    return triangle(weighted)


def _stacked_triangle(upper: Array, lower: Array) -> Array:
    return triangle(np.vstack([upper, lower]))


def with_initial_parameters(rows: Rows, family: Family, coef: Array | None = None) -> Family:
    """Start a family's own parameters from a sample of rows, around `coef` or a constant mean."""
    if not len(family.parameters):
        return family
    stride = rows.reduce(_count) // _SAMPLE_SIZE + 1
    y, eta, weights = rows.reduce(partial(_sample, family, coef, stride), _side_by_side)
    if coef is None:
        mean = np.average(family.link.inverse(eta), weights=weights if weights.any() else None)
        eta = family.link.link(np.full(len(y), mean))
    return family.initial(y, eta, weights)


def _count(block: Block) -> int:
    return len(block.y)


def _sample(family: Family, coef: Array | None, stride: int, block: Block) -> Array:
    eta = family.start(block.y, block.weights) if coef is None else block.eta(coef)
    return np.array([block.y, eta, block.weights])[:, -block.start % stride :: stride]


def _side_by_side(left: Array, right: Array) -> Array:
    return np.hstack([left, right])


def constant_cross(family: Family, eta: float, block: Block) -> Array:
    """Return X'Wz at the survey's weights, for pseudodata that make the predictor constant."""
    weights = family.fisher(family.start(block.y, block.weights), block.weights, 0)[0]
    return block.matrix.transposed_dot(weights * (eta - block.offset))
