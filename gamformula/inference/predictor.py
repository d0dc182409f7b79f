"""A sum of terms with their coefficients, evaluated on one block of rows at a time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix, as_dense
from gamformula.algebra.linalg import triangle
from gamformula.algebra.split_root import SplitRoot, side_by_side, without_zero_columns
from gamformula.design.grouped import grouped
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
        return grouped(Layout(tuple(term.part for term in self.terms)))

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
            matrix[:, term.columns] = as_dense(values)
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
        """Return this linear predictor's part of the frame's offset, with any in its terms."""
        if frame.offset is None or frame.offset.ndim == 1:
            return None if self.position else self.layout.offset(frame)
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

    root: Matrix  # an array, or a `SplitRoot`

    def estimate(self, frame: Frame) -> Estimate:
        """Return the linear predictor with its errors."""
        values = self.times(self.loadings, frame)
        return Estimate(values[:, 0], side_by_side(values[:, 1:], self.level_errors(frame)))

    def level_errors(self, frame: Frame) -> Matrix | None:
        """Return the model matrix times `level_loadings`, if there are any."""
        if self.level_loadings is None:
            return None
        return self.layout.matrix(frame.columns, frame.nrows).times_sparse(self.level_loadings)

    def estimates(self, frame: Frame) -> dict[int, list[Estimate]]:
        """Return every linear predictor, with errors that are correlated as they should be."""
        return {k: [part.estimate(frame)] for k, part in enumerate(self.parts)}

    @cached_property
    def loadings(self) -> Array:
        """The unconstrained coefficients, and beside them a root of their covariance."""
        root = self.root
        if used := self._few_columns:
            narrow = triangle(without_zero_columns(root[used]).T).T
            root = np.zeros((len(self.coef), len(used)))
            root[used, : narrow.shape[1]] = narrow
        elif isinstance(root, SplitRoot):
            root = root.dense
        return np.column_stack([self.unconstrained(self.coef), self.unconstrained(root)])

    @cached_property
    def level_loadings(self) -> Matrix | None:
        """The further columns of that root, which are sparse, in a model with many levels."""
        if not isinstance(self.root, SplitRoot) or self._few_columns or not self.terms:
            return None
        blocks = {}
        for term, place in zip(self.terms, self.layout.slices, strict=True):
            own = self.root.scattered[term.columns]
            is_plain = term.constraint is None
            blocks[place.start] = own if is_plain else sparse.csr_array(term.constraint) @ own
        return sparse.vstack([blocks[start] for start in sorted(blocks)], format="csr")

    @cached_property
    def _few_columns(self) -> list[int]:
        """The terms' coefficients, if they are so few that a narrower root is worth finding."""
        # Parts keep the whole root, whose columns they share with each other.
        count = sum(term.size for term in self.terms)
        if self.position is not None or count >= min(self.root.shape[1], _SMALL_TERM):
            return []
        return [i for term in self.terms for i in range(term.start, term.start + term.size)]


def _masked(values: Array, frame: Frame) -> Array:
    if frame.complete is not None:
        values[~frame.complete] = np.nan
    return values
