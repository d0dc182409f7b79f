"""Predictions of a fitted model, one block of rows at a time."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.design.layout import Layout
from gamformula.design.terms import Term, TermList
from gamformula.errors import DataError, GAMError, warn
from gamformula.families import Family
from gamformula.frame import Frame, FrameSpec, as_table
from gamformula.inference.intervals import confidence_interval, normal_multiple

BAND = ("fit", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Predictor:
    """Some of a model's terms, with the coefficients and a root of their covariance."""

    terms: Sequence[Term]
    coef: Array
    root: Array
    family: Family
    level: float = 0.95

    @property
    def layout(self) -> Layout:
        """The terms' columns, whose width decides how many rows go in a block."""
        return Layout(tuple(term.part for term in self.terms))

    def link(self, frame: Frame) -> Array:
        """Return the linear predictor."""
        eta = np.zeros(frame.nrows) if frame.offset is None else frame.offset.copy()
        for term in self.terms:
            eta += self._contribution(term, frame)
        return _masked(eta, frame)

    def response(self, frame: Frame) -> Array:
        """Return the mean."""
        with np.errstate(all="ignore"):
            return self.family.link.inverse(self.link(frame))

    def link_and_se(self, frame: Frame) -> tuple[Array, Array]:
        """Return the linear predictor and its standard error."""
        matrix = self.matrix(frame)
        eta = matrix @ self.coef + (0.0 if frame.offset is None else frame.offset)
        return eta, np.linalg.norm(matrix @ self.root, axis=1)

    def link_band(self, frame: Frame) -> Array:
        """Return the columns of `BAND` on the link scale."""
        return np.column_stack(self._band(*self.link_and_se(frame)))

    def response_band(self, frame: Frame) -> Array:
        """Return the columns of `BAND` for the mean."""
        eta, se = self.link_and_se(frame)
        limits = confidence_interval(self.family, eta, se, self.level)
        return np.column_stack([*self.mean_and_se(eta, se), *limits])

    def mean_and_se(self, eta: Array, se: Array) -> tuple[Array, Array]:
        """Return the mean of a linear predictor, and its standard error by the delta method."""
        with np.errstate(all="ignore"):
            mu, slope = self.family.link.derivatives(eta, 1)
            return mu, se * np.abs(slope)

    def times(self, coefs: Array, frame: Frame) -> Array:
        """Return the model matrix times columns of coefficients, without forming it."""
        values = np.zeros((frame.nrows, coefs.shape[1]))
        for term in self.terms:
            values += term.matrix(frame.columns, frame.nrows) @ coefs[term.columns]
        return _masked(values, frame)

    def contributions(self, frame: Frame) -> Array:
        """Return a column for each term."""
        values = np.empty((frame.nrows, len(self.terms)))
        for j, term in enumerate(self.terms):
            values[:, j] = self._contribution(term, frame)
        return _masked(values, frame)

    def contribution_bands(self, frame: Frame) -> Array:
        """Return each term's fit, then each one's standard error, then each limit."""
        se = np.empty((frame.nrows, len(self.terms)))
        for j, (term, root) in enumerate(zip(self.terms, self._term_roots, strict=True)):
            se[:, j] = np.linalg.norm(term.matrix(frame.columns, frame.nrows) @ root, axis=1)
        return np.hstack(self._band(self.contributions(frame), _masked(se, frame)))

    def matrix(self, frame: Frame) -> Array:
        """Return the model matrix, with zeros for the terms that are left out."""
        matrix = np.zeros((frame.nrows, len(self.coef)), order="F")
        for term in self.terms:
            values = term.matrix(frame.columns, frame.nrows)
            matrix[:, term.columns] = values.toarray() if sparse.issparse(values) else values
        return _masked(matrix, frame)

    @cached_property
    def _term_roots(self) -> list[Array]:
        return [triangle(self.root[term.columns].T).T for term in self.terms]

    def _band(self, fit: Array, se: Array) -> list[Array]:
        reach = normal_multiple(self.level) * se
        return [fit, se, fit - reach, fit + reach]

    def _contribution(self, term: Term, frame: Frame) -> Array:
        own = self.coef[term.columns]
        lifted = own if term.constraint is None else term.constraint @ own
        return term.part.dot(frame.columns, frame.nrows, lifted)


def _masked(values: Array, frame: Frame) -> Array:
    if frame.complete is not None:
        values[~frame.complete] = np.nan
    return values


def require_level(level: object) -> float:
    """Return a confidence level, refusing anything outside (0, 1)."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise GAMError(f"level={level!r} must lie between 0 and 1, as 0.95 does.")
    return float(level)


def terms_without(terms: TermList, exclude: str | Iterable[str] | None) -> list[Term]:
    """Return the terms that are left when those with the labels in `exclude` are taken out."""
    labels = [] if exclude is None else [exclude] if isinstance(exclude, str | Term) else exclude
    if not isinstance(labels, Iterable):
        raise GAMError(f"exclude={exclude!r} must be a term's label, or a list of labels.")
    named = (label.label if isinstance(label, Term) else label for label in labels)
    excluded = {term for label in named for term in terms.matching(label)}
    return [term for term in terms if term not in excluded]


def new_frame(spec: FrameSpec, terms: Sequence[Term], with_offset: bool, data: Any) -> Frame:
    """Prepare new data for some terms; the columns of other terms need not be there."""
    labels = dict.fromkeys(label for term in terms for label in term.variables)
    strict = {
        label
        for term in terms
        for label in term.variables
        if not (term.smooth and term.smooth.basis.accepts_unseen and label != term.smooth.by)
    }
    table = as_table(data)
    frame = spec.new_frame(table, labels, with_offset=with_offset, lenient=labels.keys() - strict)
    if not with_offset or "offset" not in spec.arguments:
        return frame
    name = spec.arguments["offset"]
    if name is None or name not in table.columns:
        warn(
            "The model was fitted with offset=, which the new data do not hold, so these "
            "predictions leave it out. Write offset(...) in the formula to have it included."
        )
        return frame
    offset = spec.to_number(name, table[name])
    if np.isinf(offset).any():
        raise DataError(f"The offset column {name!r} holds an infinite value.")
    return replace(frame, offset=offset if frame.offset is None else offset + frame.offset)
