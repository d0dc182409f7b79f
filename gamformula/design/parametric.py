"""Columns of the parametric terms, with R's contrasts and coefficient names."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.formula import Formula, ParametricTerm
from gamformula.formula.hazards import HazardFormula
from gamformula.frame import Column, Factor, Variable

MAX_TERM_COLUMNS = 10_000
MAX_ORDERED_LEVELS = 95  # R's limit too: polynomials of higher degree drown in rounding error


@dataclass(frozen=True)
class ParametricColumns:
    """One parametric term.

    Each variable's entry in `codings` is "numeric", "indicator" (a column for every level) or the
    name of a contrast. Its entry in `contrasts` is that contrast's matrix, with a row a level;
    "treatment", the indicators of all levels but the first, needs none.
    """

    label: str
    variables: tuple[str, ...]
    names: tuple[str, ...]
    codings: tuple[str, ...] = ()
    contrasts: tuple[Array | None, ...] = field(default=(), compare=False)

    def dot(self, columns: Mapping[str, Column], nrows: int, coef: Array) -> Array:
        """Evaluate the columns times `coef`."""
        return self.matrix(columns, nrows) @ coef

    def matrix(self, columns: Mapping[str, Column], nrows: int) -> Array:
        """Multiply the variables' columns row by row, the first variable varying fastest."""
        product = np.ones((nrows, 1))
        for label, coding, contrast in zip(
            self.variables, self.codings, self.contrasts, strict=True
        ):
            block = _coded(columns[label], coding, contrast)
            width = block.shape[1] * product.shape[1]
            with np.errstate(over="raise"):
                try:
                    product = (block[:, :, None] * product[:, None, :]).reshape(nrows, width)
                except FloatingPointError:
                    raise DataError(f"{self.label} overflows. Rescale its variables.") from None
        if product.shape[1] != len(self.names):
            raise DataError(
                f"The term {self.label} has {len(self.names)} columns, so it needs the whole row "
                "of its matrix, and not a single value."
            )
        return product


def learn_parametric(
    formula: Formula, variables: Mapping[str, Variable]
) -> tuple[ParametricColumns, ...]:
    """Choose the coding of every parametric term by R's rules.

    A factor in a term is coded by contrasts if the rest of that term is part of an earlier term,
    and by indicators otherwise (Chambers and Hastie 1992, section 2.4). Without an intercept, the
    first factor of the formula takes its place, and so is coded by indicators.

    Parameters
    ----------
    formula
        The parsed formula.
    variables
        `FrameSpec.variables`.

    Returns
    -------
    tuple of ParametricColumns
        The intercept, if there is one, and then the terms in the formula's order.
    """
    intercept = f"(Intercept){formula.suffix}"
    terms = [ParametricColumns(intercept, (), (intercept,))] if formula.intercept else []
    earlier: list[set[str]] = [set()]
    has_constant = formula.intercept
    if isinstance(formula, HazardFormula):  # the baseline hazards stand for the earliest terms
        has_constant, earlier = True, [{formula.strata or ""}]
    for term in formula.parametric:
        codings = []
        for label in term.variables:
            variable, rest = variables[label], set(term.variables) - {label}
            if variable.kind == "factor" and variable.column_names:
                raise DataError(
                    f"{label} is a matrix of labels, which cannot be a parametric term. For the "
                    f"sum of its levels' effects, write s({label}, bs='re')."
                )
            if variable.kind in ("numeric", "matrix"):
                codings.append("numeric")
            elif has_constant and any(rest <= other for other in earlier):
                codings.append(variable.contrast or ("poly" if variable.ordered else "treatment"))
            else:
                codings.append("indicator")
                has_constant = True
        earlier.append(set(term.variables))
        own = [variables[label] for label in term.variables]
        names = tuple(name + formula.suffix for name in _names(term, own, codings))
        contrasts = tuple(map(_contrast_matrix, codings, (len(v.levels) for v in own)))
        terms.append(
            ParametricColumns(
                term.label + formula.suffix, term.variables, names, tuple(codings), contrasts
            )
        )
    return tuple(terms)


def _names(term: ParametricTerm, variables: list[Variable], codings: list[str]) -> tuple[str, ...]:
    suffixes = [_suffixes(v, coding) for v, coding in zip(variables, codings, strict=True)]
    width = math.prod(map(len, suffixes))
    if width > MAX_TERM_COLUMNS:
        raise DataError(
            f"The term {term.label} needs {width:,} columns; the limit is {MAX_TERM_COLUMNS:,}. "
            "A factor with so many levels is better a random effect: s(g, bs='re')."
        )
    names: list[tuple[str, ...]] = [()]
    for label, endings in zip(term.variables, suffixes, strict=True):
        names = [(*parts, label + ending) for ending in endings for parts in names]
    return tuple(":".join(parts) for parts in names)


def _suffixes(variable: Variable, coding: str) -> Sequence[str]:
    if coding == "numeric":
        return variable.column_names or ("",)
    levels = variable.levels or ("FALSE", "TRUE")
    if coding == "poly":
        if len(levels) > MAX_ORDERED_LEVELS:
            raise DataError(
                f"The ordered factor {variable.label} has {len(levels)} levels, but polynomial "
                f"contrasts allow {MAX_ORDERED_LEVELS}. Use factor(..., ordered=FALSE)."
            )
        return [".L", ".Q", ".C", *(f"^{d}" for d in range(4, len(levels)))][: len(levels) - 1]
    if coding == "indicator":
        return levels
    if variable.contrast:  # R numbers the columns of a contrast that was asked for by C()
        levels = tuple(str(number + 1) for number in range(len(levels)))
    return levels[1:] if coding == "treatment" else levels[:-1]


def _coded(column: Column, coding: str, contrast: Array | None) -> Array:
    if not isinstance(column, Factor):
        if coding == "indicator":  # a logical, whose contrast is the column itself
            return np.column_stack([1 - column, column])
        return column if column.ndim == 2 else column[:, None]
    if contrast is not None:
        return contrast.take(column.codes, axis=0)
    first = 1 if coding == "treatment" else 0
    return np.equal.outer(column.codes, np.arange(first, len(column.levels))).astype(float)


def _contrast_matrix(name: str, n_levels: int) -> Array | None:
    if name in ("numeric", "indicator", "treatment"):
        return None
    # Imported late: formulaic takes longer to import than a small model takes to fit.
    from formulaic.transforms import contrasts

    kinds = {
        "SAS": contrasts.SASContrasts,
        "sum": contrasts.SumContrasts,
        "helmert": contrasts.HelmertContrasts,
        "poly": contrasts.PolyContrasts,
    }
    matrix = kinds[name]().get_coding_matrix(list(range(n_levels)), reduced_rank=True)
    return np.ascontiguousarray(matrix, dtype=float)
