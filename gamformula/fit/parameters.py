"""From the free log smoothing parameters to those of all the penalties, with starts and bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.design.penalties import PenaltyBlock
from gamformula.fit.coordinates import Coordinates
from gamformula.fit.penalty import Penalties, TotalPenalty

# Beyond this factor from the data's information, a term is within 1e-8 edf of its limit.
_REACH = 1e8
_NO_INFORMATION = 1e-22
_FAR_SMOOTHER = 6.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """The penalties' log smoothing parameters are ``base + links @ x``."""

    penalties: Penalties
    base: Array
    links: Array
    start: Array
    lower: Array
    upper: Array
    least: Array | float = -np.inf  # the user's own lower bounds

    @property
    def size(self) -> int:
        """The number of free smoothing parameters."""
        return len(self.start)

    @cached_property
    def are_all_free(self) -> bool:
        """Whether each penalty has a free parameter of its own, in the same order."""
        return np.array_equal(self.links, np.eye(self.penalties.size))

    def penalty(self, x: Array) -> TotalPenalty:
        """Return the total penalty at `x`, whose later entries may be other parameters."""
        return self.penalties.at(self.base + self.links @ x[: self.size])

    def directions(self, n_others: int) -> Array:
        """Return `links`, extended by the identity for `n_others` further parameters."""
        if not n_others:
            return self.links
        rows, columns = self.links.shape
        directions = np.zeros((rows + n_others, columns + n_others))
        directions[:rows, :columns], directions[rows:, columns:] = self.links, np.eye(n_others)
        return directions

    @property
    def flat(self) -> Array:
        """Values at which each penalty leaves about a thousandth of a degree of freedom."""
        return self.upper - math.log(_REACH / 1000)

    def weight_of(self, gram: Matrix) -> Array:
        """Weigh the diagonal of X'WX by that of each free parameter's penalty."""
        return self.penalties.membership @ (self.penalties.root**2 @ gram.diagonal()) @ self.links

    def shifted(self, change: Array) -> Parameters:
        """Return the parameters with their starts and bounds moved."""
        start, upper = self.start + change, self.upper + change
        lower = np.where(self.lower > self.least, self.lower + change, self.lower)
        return replace(self, start=start, lower=lower, upper=upper).at_least(self.least)

    def at_least(self, least: Array | float) -> Parameters:
        """Return the parameters with their starts and bounds nowhere below `least`."""
        start, lower, upper = np.maximum([self.start, self.lower, self.upper], least)
        return replace(self, start=start, lower=lower, upper=upper, least=least)

    def around(self, log_sp: Array) -> Parameters:
        """Return the same free parameters, with the other penalties held at `log_sp`."""
        return replace(self, base=np.where(self.links.any(axis=1), 0, log_sp))


def parameters_of(
    blocks: Sequence[PenaltyBlock], coordinates: Coordinates, numbers: Sequence[int | None]
) -> Parameters:
    """Give one free parameter to each distinct number; a penalty with None is held."""
    ranges = np.array([_range(each) for each in coordinates.information]).reshape(-1, 3)
    free = sorted({number for number in numbers if number is not None})
    links = np.array([[number == each for each in free] for number in numbers], dtype=bool)
    links = links.reshape(len(blocks), len(free))
    base = [
        0.0 if number is not None else math.log(block.fixed) if block.fixed else middle
        for block, number, middle in zip(blocks, numbers, ranges[:, 1], strict=True)
    ]
    return Parameters(
        coordinates.penalties,
        np.array(base),
        links.astype(float),
        start=ranges[:, 1] @ links / links.sum(axis=0),
        lower=np.where(links, ranges[:, :1], np.inf).min(axis=0, initial=np.inf),
        upper=np.where(links, ranges[:, 2:], -np.inf).max(axis=0, initial=-np.inf),
    )


def balanced(
    parameters: Parameters, blocks: Sequence[PenaltyBlock], gram_diagonal: Array
) -> Parameters:
    """Start where each penalty's diagonal is as large as that of X'WX, which is a flexible fit."""
    ratios = np.ones(len(blocks))
    for j, block in enumerate(blocks):
        diagonal = np.sum(np.atleast_2d(block.root) ** 2, axis=0)
        penalized = diagonal > 1e-12 * diagonal.max()
        ratios[j] = gram_diagonal[block.columns][penalized].sum() / diagonal.sum() or 1.0
    start = np.log(ratios) @ parameters.links / parameters.links.sum(axis=0)
    # A few huge columns can dominate the diagonal, and put that start on a plateau.
    start = np.where(start > parameters.start + _FAR_SMOOTHER, parameters.start, start)
    inside = np.clip(start, parameters.lower + 7, parameters.upper - math.log(_REACH))
    minima = [math.log(block.minimum) if block.minimum else -np.inf for block in blocks]
    least = np.where(parameters.links.T, minima, -np.inf).max(axis=1, initial=-np.inf)
    return replace(parameters, start=inside).at_least(least)


def _range(information: Array) -> tuple[float, float, float]:
    """Return a penalty's lowest, starting and highest log smoothing parameter."""
    if not len(information):
        return 0.0, 0.0, 0.0
    most = float(information.max())
    useful = np.sort(information[information > _NO_INFORMATION * most])
    lower = useful[0] / _REACH
    if len(useful) < len(information):  # the penalty alone keeps X'WX + S definite
        lower = max(lower, 1e-12 * most)
    start = max(useful[2 * len(useful) // 3], lower * 1e3)
    return math.log(lower), math.log(start), math.log(most * _REACH)
