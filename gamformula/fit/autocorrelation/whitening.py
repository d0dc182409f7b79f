"""Independent rows from AR(1) ones, block by block (Wood, Goude and Shaw 2015).

With errors of variance 1/w and correlation r with the row before, row i less r sqrt(w[i-1] / w[i])
times that row has an independent error, of weight w[i] / (1 - r²). The change has determinant one,
so the Gaussian likelihood of the new rows is that of the old.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import ior

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.design.grouped_blocks import GroupedMatrix
from gamformula.design.layout import Layout
from gamformula.errors import DataError
from gamformula.families import Family
from gamformula.fit.autocorrelation.process import AR1
from gamformula.sources.rows import Rows


@dataclass(frozen=True, eq=False)
class Whitener:
    """Makes the working linear model of `family` at `coef`, with independent rows."""

    family: Family
    last_rows: Mapping[int, Block]  # each block's, by the position of the row after it
    coef: Array | None = None  # None stands for the family's starting values

    @classmethod
    def of(cls, rows: Rows, layout: Layout, family: Family) -> Whitener:
        """Collect what each block needs from the one before it."""
        return cls(family, rows.reduce(partial(_last_row, layout), ior))

    def __call__(self, process: AR1, block: Block) -> Block:
        before = self.last_rows.get(block.start) or next(iter(self.last_rows.values()))
        (y, weights), (last_y, last_weight) = self._working(block), self._working(before)
        lags, fresh = process.lags(block.start, len(y))
        earlier = np.append(last_weight, weights[:-1])
        lags *= np.sqrt(np.divide(earlier, weights, out=np.zeros(len(y)), where=weights > 0))
        return replace(
            block,
            y=_differenced(y, last_y, lags),
            weights=weights / fresh,
            offset=np.zeros(len(y)),
            trials=None,
            build_matrix=partial(_matrix, block, before, lags),
            dot=partial(_dot, block, before, lags),
            _matrix=None,
        )

    def _working(self, block: Block) -> tuple[Array, Array]:
        family, y = self.family, block.y
        if family.is_linear:
            return y - block.offset, block.weights
        eta = family.start(y, block.weights) if self.coef is None else block.eta(self.coef)
        weights = family.fisher(eta, block.weights, 0)[0]
        slope = family.loss(y, eta, block.weights, 1)[1]
        step = np.divide(slope, weights, out=np.zeros(len(y)), where=weights > 0)
        return eta - block.offset - step, weights


def _last_row(layout: Layout, block: Block) -> dict[int, Block]:
    if not block.weights.all():
        raise DataError(
            "AR(1) errors need positive weights, and some rows have a weight, or a number of "
            "trials, of zero. Drop those rows."
        )
    columns = {label: column[-1:] for label, column in block.columns.items()}
    matrix, stop = layout.matrix(columns, 1), block.start + len(block.y)
    y, weights, offset = (values[-1:].copy() for values in (block.y, block.weights, block.offset))
    return {stop: Block(y, weights, offset, None, stop - 1, {}, partial(replace, matrix))}


def _differenced(values: Array, before: Array, lags: Array) -> Array:
    """Subtract from each row a multiple of the one before it."""
    result, lags = np.empty_like(values), lags if values.ndim == 1 else lags[:, None]
    result[:1] = lags[:1] * before
    np.multiply(lags[1:], values[:-1], out=result[1:])
    return np.subtract(values, result, out=result)


def _matrix(block: Block, before: Block, lags: Array) -> BlockMatrix:
    matrix, last, scattered = block.matrix, before.matrix, None
    if matrix.sparse is not None:
        earlier = sparse.vstack([last.sparse, matrix.sparse[:-1]], format="csr")
        scattered = sparse.csr_array(matrix.sparse - earlier.multiply(lags[:, None]))
    if isinstance(matrix, GroupedMatrix):  # no series crosses a level, so a row keeps to its own
        assert isinstance(last, GroupedMatrix)
        values = _differenced(matrix.local.values, last.local.values, lags)
        matrix = replace(matrix, local=replace(matrix.local, values=values))
    return replace(matrix, dense=_differenced(matrix.dense, last.dense, lags), sparse=scattered)


def _dot(block: Block, before: Block, lags: Array, coef: Array) -> Array:
    return _differenced(block.eta_alone(coef) - block.offset, before.matrix.dot(coef), lags)
