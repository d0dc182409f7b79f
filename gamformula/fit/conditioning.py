"""Orthonormal columns, for a model whose normal equations would lose too many digits."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import lapack

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import compact, congruence, triangle
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.fit.initial import InitialSums, initial_sums
from gamformula.sources.rows import Rows

# Below this, a pivot of X'WX keeps fewer than about nine digits.
_SAFE_PIVOT = 1e-7


def well_conditioned(
    rows: Rows, family: Family, sums: InitialSums, to_blocks: Array, n_dense: int
) -> tuple[Rows, InitialSums, Matrix]:
    """Return the same model, on orthonormalized columns if its own would lose too many digits.

    The blocks' coefficients are ``to_blocks @ coef``, and the first `n_dense` of them belong to
    dense columns. Orthonormal columns come from a QR factorization accumulated over the blocks.
    """
    dense = to_blocks[:n_dense]
    if _is_safe(sums.gram[:n_dense, :n_dense], dense):
        return rows, sums, compact(to_blocks)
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
    return rows, InitialSums(*rows.reduce(partial(initial_sums, family))), compact(to_blocks)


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
