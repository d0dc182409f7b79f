"""Starting values: the first working linear model, and the family's own parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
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


def initial_sums(family: Family, block: Block) -> tuple[Any, ...]:
    """Return one block's share of the fields of `InitialSums`."""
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
    """Return X'Wz at the starting weights, for pseudodata that make the predictor constant."""
    weights = family.fisher(family.start(block.y, block.weights), block.weights, 0)[0]
    return block.matrix.transposed_dot(weights * (eta - block.offset))
