"""A sum of terms with their coefficients, evaluated on one block of rows at a time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.design.layout import Layout
from gamformula.design.terms import Term
from gamformula.errors import GAMError
from gamformula.families.multi.base import MultiFamily
from gamformula.frame import Frame
from gamformula.inference.bands import Estimate
from gamformula.inference.outcomes import n_predictors, response_names

_SMALL_TERM = 500  # up to this many coefficients, a narrower root is worth its factorization


@dataclass(frozen=True, eq=False)
class Predictor:
    """Some of a model's terms, with all of its coefficients. A row that is incomplete gets NaN.

    `link`, `times` and `estimate` add up the terms. Where a family has several linear predictors
    they are for one of the `parts`, whose `position` says which offset is its own.
    """

    terms: Sequence[Term]
    coef: Array
    family: Any  # a Family or a MultiFamily
    position: int | None = field(default=None, kw_only=True)

    @cached_property
    def layout(self) -> Layout:
        """The terms' unconstrained columns."""
        return Layout(tuple(term.part for term in self.terms))

    def only(self, labels: Collection[str]) -> Self:
        """Return the sum of the terms with these labels."""
        return replace(self, terms=[term for term in self.terms if term.label in labels])

    @cached_property
    def parts(self) -> list[Self]:
        """The terms of each linear predictor. A shared term is in several."""
        if not isinstance(self.family, MultiFamily):
            return [self]
        return [
            replace(self, terms=[term for term in self.terms if k in term.predictors], position=k)
            for k in range(n_predictors(self.family))
        ]

    def link(self, frame: Frame) -> Array:
        """Return the linear predictor, with the frame's offset."""
        eta = self.layout.dot(frame.columns, frame.nrows, self.unconstrained(self.coef))
        return _masked(eta + self._offset(frame), frame)

    def eta(self, frame: Frame) -> Array:
        """Return the linear predictors as the family takes them: one vector, or K by n."""
        if not isinstance(self.family, MultiFamily):
            return self.link(frame)
        return np.array([part.link(frame) for part in self.parts])

    def links(self, frame: Frame) -> Array:
        """Return the linear predictor, or a column for each one that has a formula."""
        if not isinstance(self.family, MultiFamily):
            return self.link(frame)
        return np.column_stack([part.link(frame) for part in self.parts[: self.family.n_formulas]])

    def response(self, frame: Frame) -> Array:
        """Return the mean, or a column for each of the family's `response_names`."""
        with np.errstate(all="ignore"):
            if not response_names(self.family):
                return self.family.link.inverse(self.link(frame))
            return np.column_stack(self.family.response(np.atleast_2d(self.eta(frame))))

    def matrix(self, frame: Frame) -> Array:
        """Return the model matrix, with zeros for the terms that are left out."""
        matrix = np.zeros((frame.nrows, len(self.coef)), order="F")
        for term in self.terms:
            values = term.matrix(frame.columns, frame.nrows)
            matrix[:, term.columns] = values.toarray() if sparse.issparse(values) else values
        return _masked(matrix, frame)

    def times(self, unconstrained: Array, frame: Frame) -> Array:
        """Return the model matrix times columns of coefficients, plus the offset in the first."""
        values = self.layout.matrix(frame.columns, frame.nrows).dot(unconstrained)
        values[:, 0] += self._offset(frame)
        return _masked(values, frame)

    def unconstrained(self, coefs: Array) -> Array:
        """Turn coefficients, or columns of them, into those of the `layout`."""
        result = np.empty((self.layout.width, *coefs.shape[1:]))
        for term, place in zip(self.terms, self.layout.slices, strict=True):
            own = coefs[term.columns]
            result[place] = own if term.constraint is None else term.constraint @ own
        return result

    def offset(self, frame: Frame) -> Array | None:
        """Return this linear predictor's part of the frame's offset."""
        if frame.offset is None or frame.offset.ndim == 1:
            return None if self.position else frame.offset
        if self.position is None:
            raise self._mixed()
        return frame.offset[:, self.position] if self.position < frame.offset.shape[1] else None

    def _offset(self, frame: Frame) -> Array | float:
        owners = [set(term.predictors) for term in self.terms]
        if owners and not set.intersection(*owners):
            raise self._mixed()
        return 0.0 if (offset := self.offset(frame)) is None else offset

    def _mixed(self) -> GAMError:
        return GAMError(
            f"This needs one linear predictor, and the {self.family.name} family has several."
        )


@dataclass(frozen=True, eq=False)
class PredictorWithErrors(Predictor):
    """A predictor whose coefficients have the covariance ``root @ root.T``."""

    root: Array

    def estimate(self, frame: Frame) -> Estimate:
        """Return the linear predictor with its errors."""
        values = self.times(self.loadings, frame)
        return Estimate(values[:, 0], values[:, 1:])

    def estimates(self, frame: Frame) -> dict[int, list[Estimate]]:
        """Return every linear predictor, with errors that are correlated as they should be."""
        return {k: [part.estimate(frame)] for k, part in enumerate(self.parts)}

    @cached_property
    def loadings(self) -> Array:
        """The unconstrained coefficients, and beside them a root of their covariance."""
        used, root = [i for t in self.terms for i in range(t.start, t.start + t.size)], self.root
        # Parts keep the whole root, whose columns they share with each other.
        if self.position is None and 0 < len(used) < min(root.shape[1], _SMALL_TERM):
            root = np.zeros((len(root), len(used)))
            root[used] = triangle(self.root[used].T).T
        return np.column_stack([self.unconstrained(self.coef), self.unconstrained(root)])


def _masked(values: Array, frame: Frame) -> Array:
    if frame.complete is not None:
        values[~frame.complete] = np.nan
    return values
