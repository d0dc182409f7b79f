"""What a basis is asked to learn from, with the checks that bases share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError, FormulaError, warn

# The numbers in m=, with None for NA.
Orders: TypeAlias = tuple[float | None, ...]

MAX_K = 2000
MAX_ORDER = 10


@dataclass(frozen=True, eq=False)
class Covariate:
    """One argument of a smooth term.

    Attributes
    ----------
    name : str
        Its label in the formula.
    values : ndarray
        Finite floats, or the integer codes of a factor.
    levels : tuple of str or None
        The levels of a factor.
    knots : ndarray or None
        The knots that the user gave for it.
    counts : ndarray or None
        For data that are not in memory, `values` are distinct and each stands for so many rows.
    subset : callable or None
        For such data, ``subset(count, seed, centred)`` gives the points that mgcv would choose
        from all the rows, with a column for each numeric covariate; or None if it needs them all.
    """

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None
    knots: Array | None = None
    counts: Array | None = None
    subset: Callable[[int, int, bool], Array | None] | None = None


@dataclass(frozen=True, eq=False)
class SmoothSpec:
    """The covariates and options of one smooth term, or of one margin of a tensor product.

    Attributes
    ----------
    label : str
        The term's label, for messages.
    bs : str
        The name of the basis.
    covariates : tuple of Covariate
        The term's arguments.
    k : int or None
        The basis dimension, if the formula gives one.
    m : tuple
        The numbers in ``m=``, with None for ``NA``; empty if the formula has none.
    xt : dict
        The entries of ``xt=``.
    margin_k : int or None
        For a margin of a tensor product, the dimension that replaces the basis's own default.
    ks : tuple
        The values of ``k=``, for a basis with the trait `k_by_covariate` or `several_k`.
    """

    label: str
    bs: str
    covariates: tuple[Covariate, ...]
    k: int | None = None
    m: Orders = ()
    xt: Mapping[str, object] = field(default_factory=dict)
    margin_k: int | None = None
    ks: tuple[int | None, ...] = ()

    @property
    def names(self) -> str:
        """The covariates' names, for messages."""
        return ", ".join(repr(covariate.name) for covariate in self.covariates)

    @property
    def counts(self) -> Array | None:
        """How many rows each value of the covariates stands for, or None for one each."""
        return self.covariates[0].counts

    @property
    def nrows(self) -> float:
        """The number of rows that the covariates stand for."""
        return len(self.covariates[0].values) if self.counts is None else self.counts.sum()

    def numbers(self) -> list[Array]:
        """Return the values of all covariates, which must be numeric and not constant."""
        for covariate in self.covariates:
            if covariate.levels is not None:
                raise DataError(
                    f"{self.label}: {covariate.name!r} is a factor, and bs={self.bs!r} needs "
                    "numbers. Make it a parametric term or a by= variable, or use bs='re'."
                )
            low, high = float(covariate.values.min()), float(covariate.values.max())
            if low == high:
                raise DataError(
                    f"{self.label}: {covariate.name!r} is constant (always {low:g}), so it has no "
                    "smooth effect. Remove it from the formula."
                )
            if not 1e-150 < high - low < 1e150:
                raise DataError(
                    f"{self.label}: {covariate.name!r} runs from {low:g} to {high:g}, which is "
                    "beyond floating point arithmetic. Change its units."
                )
        return [np.asarray(covariate.values, dtype=float) for covariate in self.covariates]

    def single(self) -> Array:
        """Return the values of the one covariate of a one-dimensional basis."""
        if len(self.covariates) != 1:
            raise FormulaError(
                f"{self.label}: bs={self.bs!r} smooths one covariate, not {len(self.covariates)}. "
                "Use te() to combine one-dimensional bases, or bs='tp'."
            )
        return self.numbers()[0]

    def knots(self) -> Array | None:
        """Return the user's knots for the one covariate in increasing order, or None."""
        knots = self.covariates[0].knots
        return None if knots is None else np.sort(knots)

    def dimension(self, default: int, least: int, distinct: int | None = None) -> int:
        """Settle the basis dimension k.

        Parameters
        ----------
        default : int
            The dimension when the formula gives none.
        least : int
            The smallest dimension that the basis can have. A smaller k is raised with a warning.
        distinct : int, optional
            The number of distinct covariate values, if that limits the dimension. A default above
            it is lowered with a warning; an explicit k above it is an error.
        """
        most = MAX_K if distinct is None else min(distinct, MAX_K)
        values = "values" if len(self.covariates) == 1 else "combinations"
        limit = (
            f"there are only {distinct} distinct {values} of {self.names}"
            if most == distinct
            else f"a basis has at most {MAX_K} functions"
        )
        error = DataError if most == distinct else FormulaError
        if most < least:
            raise error(
                f"{self.label}: bs={self.bs!r} needs k={least} or more here, but {limit}. "
                "Use a linear term or a factor instead."
            )
        if self.k is None:
            k = max(self.margin_k or default, least)
            if k > most:
                warn(f"{self.label}: the default k={k} was lowered to {most}, because {limit}.")
            return min(k, most)
        if self.k > most:
            raise error(
                f"{self.label}: k={self.k:.12g} is too large, because {limit}. "
                f"The largest usable k is {most}."
            )
        if self.k < least:
            warn(f"{self.label}: k={self.k} was raised to {least}, the least for bs={self.bs!r}.")
        return max(self.k, least)

    def dimension_from_knots(self, surplus: int, least: int) -> int:
        """Return the dimension of a basis whose knots, `surplus` more than k, are all given."""
        covariate = self.covariates[0]
        count = 0 if covariate.knots is None else len(covariate.knots)
        k = count - surplus
        if self.k is not None and self.k != k:
            wanted = f"{self.k + surplus:.12g} knots for k={self.k:.12g}"
        elif not least <= k <= MAX_K:
            wanted = f"from {least + surplus} to {MAX_K + surplus} knots"
        else:
            return k
        raise FormulaError(
            f"{self.label}: bs={self.bs!r} needs {wanted}, but knots= has {count} for "
            f"{covariate.name!r}."
        )

    def require_distinct(self, knots: Array) -> None:
        """Refuse sorted knots of which two are equal, or as good as equal."""
        tied = knots[1:][knots[1:] - knots[:-1] <= 1e-13 * (knots[-1] - knots[0])]
        if not len(tied):
            return
        where = f"{self.label}: two knots of {self.names} coincide at {tied[0]:g}"
        if self.covariates[0].knots is not None:
            raise FormulaError(f"{where}. The values in knots= must be distinct.")
        raise DataError(f"{where}, to within rounding. Lower k, or round or transform the values.")

    def require_covered(self, low: float, high: float) -> None:
        """Refuse knots whose working range leaves out some of the data."""
        x = self.covariates[0].values
        if x.min() < low or x.max() > high:
            raise DataError(
                f"{self.label}: the knots cover {low:g} to {high:g}, but {self.names} runs from "
                f"{x.min():g} to {x.max():g}. Widen the knots."
            )

    def padded_m(self, length: int) -> Orders:
        """Return exactly `length` entries of m, with None for those left out."""
        if len(self.m) > length:
            raise FormulaError(
                f"{self.label}: m has {len(self.m)} numbers, but bs={self.bs!r} takes at most "
                f"{length}."
            )
        return self.m + (None,) * (length - len(self.m))

    def order(self, value: float | None, default: int, low: int, high: int = MAX_ORDER) -> int:
        """Return an entry of m, or its default, as a whole number from `low` to `high`."""
        if value is None:
            return default
        if value != int(value) or not low <= value <= high:
            raise FormulaError(
                f"{self.label}: for bs={self.bs!r}, {value:g} in m must be a whole number from "
                f"{low} to {high}."
            )
        return int(value)

    def fixed_order(self) -> None:
        """For a basis with no order to choose, warn of any m but 2, which describes it."""
        if any(value not in (None, 2) for value in self.m):
            warn(
                f"{self.label}: m has no effect on bs={self.bs!r}, here as in mgcv. To choose the "
                "order of the penalty use bs='tp', 'ps', 'cp' or 'bs'."
            )
