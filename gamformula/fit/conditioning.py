"""Orthonormal columns, for a model whose normal equations would lose too many digits."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.algebra.products import congruence
from gamformula.design.blocks import Block
from gamformula.design.layout import Layout
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.sources.rows import Rows

# Below this, a pivot of X'WX keeps fewer than about nine digits.
_SAFE_PIVOT = 1e-7


def well_conditioned(
    rows: Rows, likelihood: Likelihood[Any], sums: InitialSums, to_blocks: Array, layout: Layout
) -> tuple[Rows, InitialSums, Array]:
    """Return the same model, on orthonormalized columns if its own would lose too many digits.

    The blocks' coefficients are ``to_blocks @ coef``. Orthonormal columns come from a QR
    factorization accumulated over the blocks. Each linear predictor's dense columns mix only
    with each other.
    """
    runs = [group.dense for group in layout.groups]
    unsafe = [run for run in runs if not _is_safe(sums.gram[run, run], to_blocks[run])]
    if not unsafe:
        return rows, sums, to_blocks
    change, to_blocks = np.eye(layout.n_dense), to_blocks.copy()
    for run in unsafe:
        root = rows.reduce(partial(_triangle, likelihood, run), _stacked_triangle)
        size = np.linalg.norm(root, axis=0)
        # Columns of zeros stay as they are: touched by rounding, they would pass for data.
        root, used, size = root[:, size > 0], run.start + np.flatnonzero(size), size[size > 0]
        _, values, right = np.linalg.svd(root / size)
        values = np.maximum(np.pad(values, (0, len(used) - len(values))), 1e-13)
        change[np.ix_(used, used)] = right.T / values / size[:, None]
        to_blocks[used] = (values[:, None] * right * size) @ to_blocks[used]
    rows = rows.transformed(partial(Block.rebased, change=change))
    return rows, InitialSums(*rows.reduce(likelihood.initial_sums)), to_blocks


def _is_safe(gram: Array, basis: Array) -> bool:
    # What rounding acts on: a column's size before any cancellation by the constraints.
    size = np.sqrt(gram.diagonal()) @ np.abs(basis)
    basis, size = basis[:, size > 0], size[size > 0]
    if not len(size):
        return True
    *_, rank, _ = lapack.dpstrf(congruence(gram, basis / size), tol=_SAFE_PIVOT)
    return bool(rank == len(size))


def _triangle(likelihood: Likelihood[Any], run: slice, block: Block) -> Array:
    return triangle(block.matrix.dense[:, run] * np.sqrt(likelihood.start_weights(block))[:, None])


def _stacked_triangle(upper: Array, lower: Array) -> Array:
    return triangle(np.vstack([upper, lower]))
