"""Random effects: independent, or with precision matrices that the user gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from gamformula._core.arrays import Indices, Matrix
from gamformula.errors import DataError, FormulaError, warn
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.given_penalties import given_penalties
from gamformula.smooths.points import all_whole
from gamformula.smooths.spec import SmoothSpec

MAX_EFFECTS = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffect(Basis):
    """The columns of ``~ a:b:x - 1`` under a ridge penalty; the first factor varies fastest.

    Attributes
    ----------
    level_counts : tuple of int
        For each covariate, its number of levels, or 0 if it is numeric.
    """

    level_counts: tuple[int, ...]

    sparse: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    random_effect: ClassVar[bool] = True
    side_constrained: ClassVar[bool] = False
    reparametrized: ClassVar[bool] = False
    xt_entries: ClassVar[tuple[str, ...]] = ("S", "rank")

    @classmethod
    def learn(cls, spec: SmoothSpec) -> RandomEffect:
        counts = tuple(len(covariate.levels or ()) for covariate in spec.covariates)
        size = math.prod(count or 1 for count in counts)
        require_few_enough(spec, size)
        _check_slopes(spec)
        # A tensor product hands the same k and m to all its margins.
        if spec.margin_k is None:
            spec.fixed_order()
            if spec.k not in (None, size):
                warn(
                    f"{spec.label}: k={spec.k:.12g} has no effect on bs='re', here as in mgcv. "
                    f"The term has {size} coefficients."
                )
        return cls(
            level_counts=counts,
            penalties=_penalties(spec, size),
            centred=False,
            accepts_unseen=True,
        )

    def matrix(self, columns: Columns) -> Matrix:
        nrows, stride = len(columns[0]), 1
        values, position = np.ones(nrows), np.zeros(nrows, dtype=np.intp)
        for column, count in zip(columns, self.level_counts, strict=True):
            if count:
                values *= column >= 0
                position += stride * np.maximum(column, 0, dtype=np.intp)
                stride *= count
            else:
                values *= column
        return csr_array((values, position, np.arange(nrows + 1)), (nrows, self.size))

    def column_levels(self, axis: int) -> Indices | None:
        stride = math.prod(count or 1 for count in self.level_counts[:axis])
        count = self.level_counts[axis]
        return np.arange(self.size) // stride % count if count else None

    def derivative(self, columns: Columns, axis: int, order: int) -> Matrix:
        if self.level_counts[axis]:
            raise NotImplementedError("a factor has no derivative")
        changed = list(columns)
        if order:
            changed[axis] = np.full(len(columns[0]), float(order == 1))
        return self.matrix(changed)


def _penalties(spec: SmoothSpec, size: int) -> tuple[Penalty, ...]:
    if "S" in spec.xt:
        levels = spec.covariates[0].levels if len(spec.covariates) == 1 else None
        where = f"{spec.label}: S in xt"
        return given_penalties(where, spec.xt["S"], size, spec.xt.get("rank"), levels or ())
    if "rank" in spec.xt:
        raise FormulaError(f"{spec.label}: rank in xt describes S, so give S too.")
    return (Penalty(np.ones(size), size),)


def require_few_enough(spec: SmoothSpec, size: int) -> None:
    """Refuse more random effects than any fit could hold."""
    if size > MAX_EFFECTS:
        raise DataError(
            f"{spec.label}: the levels of {spec.names} would need more than {MAX_EFFECTS:,} "
            "coefficients. Use factors with fewer levels."
        )


def _check_slopes(spec: SmoothSpec) -> None:
    numeric = [covariate for covariate in spec.covariates if covariate.levels is None]
    for covariate in numeric:
        largest = np.abs(covariate.values).max()
        if not 1e-30 < largest < 1e30:
            raise DataError(
                f"{spec.label}: the largest size of {covariate.name!r} is {largest:g}, so it "
                "cannot have a random slope. Remove it from the formula or change its units."
            )
    if numeric and len(spec.covariates) == 1 and all_whole(numeric[0].values):
        warn(
            f"{spec.label}: {spec.names} is numeric, so it gets one penalized slope, as in mgcv. "
            f"If its values name groups, write s(factor({numeric[0].name}), bs='re')."
        )
