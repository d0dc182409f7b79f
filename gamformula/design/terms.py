"""The terms of a fitted model, and the design that they make up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import overload

import numpy as np

from gamformula._core.arrays import Array, Mask, Matrix, as_dense
from gamformula.design.layout import Layout, Part
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.errors import GAMError, suggest
from gamformula.frame import Column
from gamformula.smooths.shapes import ShapedSpline


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """One term of a model.

    Attributes
    ----------
    label : str
        mgcv's name for it, such as ``"s(x):ga"``.
    columns : slice
        Its place among the coefficients.
    names : tuple of str
        The names of its coefficients.
    variables : tuple of str
        The covariates that it depends on, with any by-variable last.
    knots : tuple of numpy.ndarray
        For each covariate of a smooth, its knots.
    penalties : tuple of numpy.ndarray
        Its penalty matrices, before multiplication by the smoothing parameters.
    period : float or None
        The period of a cyclic smooth.
    predictors : tuple of int
        The linear predictors that it is part of, counted from 0.
    """

    part: Part
    start: int
    constraint: Matrix | None = None  # the unconstrained coefficients are ``constraint @ coef``
    blocks: tuple[PenaltyBlock, ...] = ()
    penalty_scales: tuple[float, ...] = ()  # what each of the basis's penalties was divided by
    fully_penalized: bool = False
    predictors: tuple[int, ...] = (0,)

    def __repr__(self) -> str:
        return f"<Term {self.label}: {self.size} coefficients, {len(self.blocks)} penalties>"

    @property
    def label(self) -> str:
        return self.part.label

    @property
    def variables(self) -> tuple[str, ...]:
        return self.part.variables

    @property
    def smooth(self) -> SmoothColumns | None:
        """The basis and by-variable, or None for a parametric term."""
        return self.part if isinstance(self.part, SmoothColumns) else None

    @property
    def is_constant(self) -> bool:
        """Whether the term is an intercept, and so has no covariate."""
        return not self.variables

    @property
    def has_shape(self) -> bool:
        """Whether the term is a smooth that is held to a shape."""
        return self.smooth is not None and self.smooth.basis.has_shape

    @property
    def positive(self) -> Mask:
        """Which coefficients a shape keeps positive. The penalties act on their logarithms."""
        if self.smooth and isinstance(self.smooth.basis, ShapedSpline):
            return self.smooth.basis.positive[-self.size :]
        return np.zeros(self.size, dtype=bool)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        if not isinstance(self.part, SmoothColumns):
            return len(self.part.names)
        return self.part.basis.size if self.constraint is None else self.constraint.shape[1]

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def names(self) -> tuple[str, ...]:
        if not isinstance(self.part, SmoothColumns):
            return self.part.names
        return tuple(f"{self.label}.{i + 1}" for i in range(self.size))

    @property
    def knots(self) -> tuple[Array, ...]:
        return self.smooth.basis.knots if self.smooth else ()

    @property
    def period(self) -> float | None:
        return self.smooth.basis.period if self.smooth else None

    @property
    def penalties(self) -> tuple[Array, ...]:
        return tuple(block.matrix for block in self.blocks)

    @property
    def dense_constraint(self) -> Array:
        """The matrix that takes the coefficients to the unconstrained ones, in full."""
        if self.constraint is None:
            return np.eye(self.size)
        return as_dense(self.constraint)

    def matrix(self, columns: Mapping[str, Column], nrows: int) -> Matrix:
        """Evaluate the term's constrained columns; those of a random effect are sparse."""
        values = self.part.matrix(columns, nrows)
        return values if self.constraint is None else values @ self.constraint


def positive_columns(terms: Iterable[Term]) -> Mask:
    """Mark the coefficients of all a model's terms that must be positive."""
    return np.concatenate([term.positive for term in terms])


class TermList(Sequence[Term]):
    """The terms in the order of their coefficients. Index it by position or by label."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms = tuple(terms)

    @overload
    def __getitem__(self, key: int | str) -> Term: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[Term]: ...
    def __getitem__(self, key: int | str | slice) -> Term | Sequence[Term]:
        if isinstance(key, int | np.integer | slice):
            return self._terms[key]
        found = self.matching(key)
        if len(found) > 1:
            labels = ", ".join(term.label for term in found)
            raise GAMError(f"{key!r} stands for several terms. Name one of {labels}.")
        return found[0]

    def __len__(self) -> int:
        return len(self._terms)

    def __iter__(self) -> Iterator[Term]:
        return iter(self._terms)

    def __repr__(self) -> str:
        return f"TermList({self.labels})"

    @property
    def labels(self) -> list[str]:
        """The terms' labels."""
        return [term.label for term in self._terms]

    def matching(self, label: str) -> list[Term]:
        """Return the term of this label, whatever its spacing, or every level of a by-smooth."""
        wanted = str(label).replace(" ", "")
        found = [term for term in self._terms if term.label == label]
        found = found or [term for term in self._terms if term.label.replace(" ", "") == wanted]
        found = found or [term for term in self._terms if wanted in _by_labels(term)]
        if not found:
            raise GAMError(
                f"The model has no term {label!r}.{suggest(label, self.labels)} "
                f"Its terms are {', '.join(self.labels)}."
            )
        return found


def _by_labels(term: Term) -> tuple[str, ...]:
    """The shorter names of a by-smooth: "s(x)" and "s(x):g" for "s(x):ga"."""
    if not term.smooth or term.smooth.by is None:
        return ()
    stem = term.label[: term.label.index(f"):{term.smooth.by}") + 1].replace(" ", "")
    return stem, f"{stem}:{term.smooth.by}".replace(" ", "")


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that turns covariates into the constrained model matrix and its penalties."""

    terms: tuple[Term, ...]
    sp_names: tuple[str, ...]  # one for each smoothing parameter; terms with one id share theirs

    @cached_property
    def layout(self) -> Layout:
        """The unconstrained columns."""
        return Layout(tuple(t.part for t in self.terms), tuple(t.predictors for t in self.terms))

    @cached_property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [name for term in self.terms for name in term.names]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(term.size for term in self.terms)

    @property
    def penalties(self) -> list[PenaltyBlock]:
        """Every penalty, in mgcv's order."""
        return [block for term in self.terms for block in term.blocks]

    @property
    def formula_sp(self) -> dict[int, float]:
        """The smoothing parameters that terms fix with their own sp=, by number."""
        return {
            block.parameter: value
            for term in self.terms
            if term.smooth and term.smooth.options.sp
            for block, value in zip(term.blocks, term.smooth.options.sp, strict=True)
            if value is not None
        }

    def penalties_near(self, coef: Array) -> list[PenaltyBlock]:
        """Return the penalties on small changes of `coef`, which differ where there are shapes."""
        return [
            replace(block, root=block.root / np.where(term.positive, coef[term.columns], 1.0))
            if term.has_shape
            else block
            for term in self.terms
            for block in term.blocks
        ]

    def with_fixed(self, values: Mapping[int, float]) -> Design:
        """Return the design in which only the formula's and these smoothing parameters are held."""
        fixed = {**self.formula_sp, **values}
        if all(block.fixed == fixed.get(block.parameter) for block in self.penalties):
            return self

        def held(term: Term, block: PenaltyBlock) -> PenaltyBlock:
            value = fixed.get(block.parameter)
            target = term.smooth.options.df if term.smooth and value is None else None
            return replace(block, fixed=value, target_edf=target)

        terms = (replace(t, blocks=tuple(held(t, b) for b in t.blocks)) for t in self.terms)
        return Design(tuple(terms), self.sp_names)

    def to_blocks(self) -> Array:
        """Return the matrix that maps coefficients to those of the unconstrained columns."""
        matrix = np.zeros((self.layout.width, self.size))
        for term, rows in zip(self.terms, self.layout.slices, strict=True):
            matrix[rows, term.columns] = term.dense_constraint
        return matrix
