"""A sum of terms with their coefficients, evaluated on one block of rows at a time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.design.layout import Layout
from gamformula.design.terms import Term
from gamformula.families import Family
from gamformula.frame import Frame
from gamformula.inference.bands import Estimate

_SMALL_TERM = 500  # up to this many coefficients, a narrower root is worth its factorization


@dataclass(frozen=True, eq=False)
class Predictor:
    """Some of a model's terms, with all of its coefficients. A row that is incomplete gets NaN."""

    terms: Sequence[Term]
    coef: Array
    family: Family

    @cached_property
    def layout(self) -> Layout:
        """The terms' unconstrained columns."""
        return Layout(tuple(term.part for term in self.terms))

    def only(self, labels: Collection[str]) -> Self:
        """Return the sum of the terms with these labels."""
        return replace(self, terms=[term for term in self.terms if term.label in labels])

    def link(self, frame: Frame) -> Array:
        """Return the linear predictor, with the frame's offset."""
        eta = self.layout.dot(frame.columns, frame.nrows, self.unconstrained(self.coef))
        return _masked(eta if frame.offset is None else eta + frame.offset, frame)

    def response(self, frame: Frame) -> Array:
        """Return the mean."""
        with np.errstate(all="ignore"):
            return self.family.link.inverse(self.link(frame))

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
        values[:, 0] += 0.0 if frame.offset is None else frame.offset
        return _masked(values, frame)

    def unconstrained(self, coefs: Array) -> Array:
        """Turn coefficients, or columns of them, into those of the `layout`."""
        result = np.empty((self.layout.width, *coefs.shape[1:]))
        for term, place in zip(self.terms, self.layout.slices, strict=True):
            own = coefs[term.columns]
            result[place] = own if term.constraint is None else term.constraint @ own
        return result


@dataclass(frozen=True, eq=False)
class PredictorWithErrors(Predictor):
    """A predictor whose coefficients have the covariance ``root @ root.T``."""

    root: Array

    def estimate(self, frame: Frame) -> Estimate:
        """Return the linear predictor with its errors."""
        values = self.times(self.loadings, frame)
        return Estimate(values[:, 0], values[:, 1:])

    @cached_property
    def loadings(self) -> Array:
        """The unconstrained coefficients, and beside them a root of their covariance."""
        used, root = [i for t in self.terms for i in range(t.start, t.start + t.size)], self.root
        if 0 < len(used) < min(root.shape[1], _SMALL_TERM):
            root = np.zeros((len(root), len(used)))
            root[used] = triangle(self.root[used].T).T
        return np.column_stack([self.unconstrained(self.coef), self.unconstrained(root)])


def _masked(values: Array, frame: Frame) -> Array:
    if frame.complete is not None:
        values[~frame.complete] = np.nan
    return values
