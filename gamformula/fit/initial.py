"""Starting values: the first working linear model, and the family's own parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.design.blocks import Block
from gamformula.errors import DataError
from gamformula.families import Family
from gamformula.sources.rows import Rows

_SAMPLE_SIZE = 10_000


@dataclass(frozen=True, eq=False)
class InitialSums:
    """Sums over the rows, with the first working linear model: z on X with weights W."""

    nobs: int  # rows with a positive weight
    weight_sum: float
    response_sum: float
    n_offset: int
    working_weight_sum: float  # the trace of W
    squares: float  # z'Wz
    cross: Array  # X'Wz
    gram: Matrix  # X'WX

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


def initial_sums(family: Family, block: Block) -> tuple[Any, ...]:
    """Return one block's share of the fields of `InitialSums`."""
    eta = family.start(block.y, block.weights)
    weights = family.fisher(eta, block.weights, 0)[0]
    slope = family.loss(block.y, eta, block.weights, 1)[1]
    z = eta - block.offset - np.divide(slope, weights, out=np.zeros(len(eta)), where=weights > 0)
    return (
        int(np.count_nonzero(block.weights)),
        float(block.weights.sum()),
        float(block.weights @ family.observed(block.y)),
        int(np.count_nonzero(block.offset)),
        float(weights.sum()),
        float(weights @ z**2),
        block.matrix.transposed_dot(weights * z),
        block.matrix.gram(weights),
    )


def with_initial_parameters(rows: Rows, family: Family, coef: Array | None = None) -> Family:
    """Start a family's own parameters from a sample of rows, around `coef` or a constant mean."""
    if not len(family.parameters):
        return family
    y, eta, weights = sample_rows(rows, partial(_with_predictor, family, coef))
    if coef is None:
        mean = np.average(family.link.inverse(eta), weights=weights if weights.any() else None)
        eta = family.link.link(np.full(len(y), mean))
    return family.initial(y, eta, weights)


def sample_rows(rows: Rows, values: Callable[[Block], tuple[Array, ...]]) -> tuple[Array, ...]:
    """Return some per-row values, on evenly spaced rows if there are many."""
    stride = rows.reduce(_count) // _SAMPLE_SIZE + 1
    return rows.reduce(partial(_strided, values, stride), _joined)


def _count(block: Block) -> int:
    return len(block.y)


def _with_predictor(family: Family, coef: Array | None, block: Block) -> tuple[Array, ...]:
    eta = family.start(block.y, block.weights) if coef is None else block.eta(coef)
    return block.y, eta, block.weights


def _strided(
    values: Callable[[Block], tuple[Array, ...]], stride: int, block: Block
) -> tuple[Array, ...]:
    return tuple(each[-block.start % stride :: stride] for each in values(block))


def _joined(left: tuple[Array, ...], right: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(map(np.concatenate, zip(left, right, strict=True)))
