"""Sums over rows of a prediction or its slope, with their gradients or their posterior draws.

A block of rows is set to each point of a grid in turn. Only the terms that read the grid's
covariates are evaluated anew, and no row is ever multiplied by the covariance matrix.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.answers.population import Grouping
from gamformula.design.terms import Term
from gamformula.effects.covariates import Covariates
from gamformula.effects.derivatives import Differentiator
from gamformula.effects.grid import Grid
from gamformula.errors import DataError
from gamformula.frame import Column, Frame
from gamformula.inference.bands import Estimate, possible_means
from gamformula.inference.new_rows import inputs_of, variables_of
from gamformula.inference.outcomes import Mean, Outcome
from gamformula.inference.predictor import Predictor

_BLOCK_CELLS, _MOST_ROWS = 2**21, 2**15


class Columns(NamedTuple):
    """Some columns of a model matrix, and the sparse map from the coefficients to theirs."""

    values: Matrix
    from_coef: Matrix


class Linear(NamedTuple):
    """A linear predictor or its derivative on some rows, with a bound on its numerical error."""

    columns: list[Columns]
    offset: Array
    error: Array

    def times(self, coefs: Array) -> Array:
        """Return a column of values for each column of coefficients."""
        products = (values @ (from_coef @ coefs) for values, from_coef in self.columns)
        return sum(products, np.repeat(self.offset[:, None], coefs.shape[1], axis=1))


class Sums(NamedTuple):
    """Weighted sums for one point of the grid, with a row for each outcome and group.

    `values` has a column for the estimate, and one for each draw. `sizes` has the sums of the
    weights, of the numerical errors, and of the response to a unit change in the predictors.
    """

    values: Array
    sizes: Array
    gradient: Matrix


def added(left: list[Sums], right: list[Sums]) -> list[Sums]:
    """Add the sums of two sets of rows. No rows have no sums."""
    if not (left and right):
        return left or right
    pairs = zip(left, right, strict=True)
    return [Sums(*(x + y for x, y in zip(a, b, strict=True))) for a, b in pairs]


@dataclass(frozen=True, eq=False)
class _Terms:
    """Some terms of one linear predictor."""

    predictor: Predictor

    def columns(self, frame: Frame) -> list[Columns]:
        if not self.predictor.terms:
            return []
        matrix = self.predictor.layout.matrix(frame.columns, frame.nrows)
        dense, scattered, picker = self._maps
        found = [Columns(matrix.dense, dense)]
        if scattered.shape[0]:
            found.append(Columns(matrix.times_sparse(picker), scattered))
        return found

    @cached_property
    def from_coef(self) -> list[Matrix]:
        return [_from_coef(term, len(self.predictor.coef)) for term in self.predictor.terms]

    @cached_property
    def _maps(self) -> tuple[Matrix, Matrix, Matrix]:
        layout = self.predictor.layout
        order, split = np.argsort([place.start for place in layout.slices]), layout.n_dense
        whole = sparse.csr_array(sparse.vstack([self.from_coef[i] for i in order]))
        picker = sparse.csr_array(sparse.eye(layout.width, layout.width - split, -split))
        return whole[:split], whole[split:], picker


def _from_coef(term: Term, size: int) -> Matrix:
    own = sparse.csr_array(sparse.eye(term.size, size, term.start))
    return own if term.constraint is None else sparse.csr_array(term.constraint) @ own


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates the linear predictors, and their derivatives by `wrt`, at the points of a grid."""

    covariates: Covariates
    predictor: Predictor
    grid: Grid
    wrt: str

    def at_each_point(self, frame: Frame) -> Iterator[list[list[Linear]]]:
        """Yield, for each point, every linear predictor followed by any derivative of it."""
        still = [terms.columns(frame) for terms in self._still]
        zero, everywhere = np.zeros(frame.nrows), np.zeros(frame.nrows, dtype=np.intp)
        for point in range(len(self.grid.index)):
            settings = {name: x[everywhere + point] for name, x in self.grid.columns.items()}
            rows, found = self._set(frame, settings), []
            for k, part in enumerate(self.predictor.parts):
                offset = part.offset(rows)
                columns = [*still[k], *self._moving[k].columns(rows)]
                found.append([Linear(columns, zero if offset is None else offset, zero)])
                if self.wrt:
                    found[-1].append(self._derivative(k, rows, settings))
            yield found

    def row_width(self, frame: Frame) -> int:
        """Return about how many numbers each row takes, by trying the first."""
        etas = next(self.at_each_point(frame.rows(0, 1)))
        return sum(each.values.size for eta in etas for linear in eta for each in linear.columns)

    def _set(self, frame: Frame, settings: Mapping[str, Column]) -> Frame:
        if not settings:
            return frame
        labels, moves_offset = self._reading(settings), self._is_in_offset(settings)
        moved = self.covariates.frame({**frame.inputs, **settings}, labels, moves_offset)
        if not np.all(moved.complete):
            raise DataError(
                f"The formula gives a missing value at some value of {', '.join(settings)}. "
                "Choose others with at=."
            )
        offset: Any = frame.offset
        if moves_offset:
            given: Any = 0.0
            if self.covariates.spec.arguments.get("offset", "") is None:  # as an array, it stays
                given = offset - self.covariates.frame(frame.inputs, [], True).offset
            offset = moved.offset + given
        return replace(frame, columns=frame.columns | moved.columns, offset=offset)

    def _derivative(self, k: int, frame: Frame, settings: Mapping[str, Column]) -> Linear:
        grid, terms = {**frame.inputs, **settings}, self._whole[k]
        if self.wrt not in grid:
            grid[self.wrt] = frame.columns[self.wrt]
        in_offset = self._is_in_offset([self.wrt])
        by = Differentiator(self.covariates, grid, self.wrt, frame, in_offset)
        columns, offset, error = [], np.zeros(frame.nrows), np.zeros(frame.nrows)
        for term, from_coef in zip(terms.predictor.terms, terms.from_coef, strict=True):
            if part := by.of_term(term, 1):
                columns.append(Columns(part.value, from_coef))
                error += part.error @ np.abs(from_coef @ self.predictor.coef)
        may_move = in_offset or terms.predictor.layout.with_offsets
        if may_move and (part := by.of_offset(terms.predictor, 1)):
            offset, error = part.value[:, 0], error + part.error[:, 0]
        return Linear(columns, offset, error)

    def _reading(self, names: Collection[str]) -> list[str]:
        variables = self.covariates.spec.variables
        labels = variables_of(self.predictor.terms)
        return [label for label in labels if {label, *variables[label].inputs} & set(names)]

    def _is_in_offset(self, names: Collection[str]) -> bool:
        spec = self.covariates.spec
        return not {*inputs_of(spec, spec.roles.offsets), spec.arguments.get("offset")}.isdisjoint(
            names
        )

    def _chosen(self, is_moving: bool) -> list[_Terms]:
        moving = set(self._reading(self.grid.columns))
        labels = {
            t.label for t in self.predictor.terms if moving.isdisjoint(t.variables) != is_moving
        }
        return [_Terms(part.only(labels)) for part in self.predictor.parts]

    @cached_property
    def _still(self) -> list[_Terms]:
        return self._chosen(False)

    @cached_property
    def _moving(self) -> list[_Terms]:
        return self._chosen(True)

    @cached_property
    def _whole(self) -> list[_Terms]:
        return [_Terms(part) for part in self.predictor.parts]


@dataclass(frozen=True, eq=False)
class Summation:
    """Adds up the outcomes over rows.

    Attributes
    ----------
    coefs : ndarray
        A column for the estimate, and one for each draw. With draws there is no gradient.
    other : Evaluator or None
        If given, the gradient is by the coefficients of its terms.
    """

    evaluator: Evaluator
    outcomes: Sequence[Outcome]
    grouping: Grouping
    coefs: Array
    other: Evaluator | None = None

    def __call__(self, frame: Frame) -> list[Sums]:
        shares = self.grouping.shares(frame)
        counted, sums = np.flatnonzero(shares > 0), list[Sums]()
        if not len(counted):
            return sums
        # Draws and derivatives each take several temporaries.
        width = self.evaluator.row_width(frame.take(counted[:1])) * (4 if self.evaluator.wrt else 1)
        width += 2 * self.coefs.shape[1] * len(self.outcomes)
        size = min(_BLOCK_CELLS // width + 1, _MOST_ROWS)
        for rows in np.split(counted, range(size, len(counted), size)):
            sums = added(sums, list(self._block(frame.take(rows), shares[rows])))
        return sums

    def _block(self, frame: Frame, shares: Array) -> Iterator[Sums]:
        shape, starts = (len(self.grouping.keys), frame.nrows), np.arange(frame.nrows + 1)
        adder = sparse.csc_array((shares, self.grouping.groups(frame), starts), shape).tocsr()
        others = self.other.at_each_point(frame) if self.other else None
        for linears in self.evaluator.at_each_point(frame):
            etas = [[linear.times(self.coefs) for linear in each] for each in linears]
            varied = next(others) if others else linears
            sums = [self._of_outcome(each, etas, varied, adder) for each in self.outcomes]
            values, sizes, gradients = zip(*sums, strict=True)
            yield Sums(np.vstack(values), np.vstack(sizes), sparse.vstack(gradients, format="csr"))

    def _of_outcome(
        self, outcome: Outcome, etas: list[list[Array]], linears: list[list[Linear]], adder: Matrix
    ) -> Sums:
        orders, nrows = range(len(etas[0])), adder.shape[1]
        places = [(k, order) for k in outcome.predictors for order in orders]
        # Given unit errors, the delta method returns the partial derivatives.
        unit = dict(zip(places, np.eye(len(places))[:, None].repeat(nrows, axis=1), strict=True))
        found = outcome.estimate(
            {
                k: [Estimate(etas[k][j][:, 0], unit[k, j]) for j in orders]
                for k in outcome.predictors
            }
        )
        size = len((self.other or self.evaluator).predictor.coef)
        gradient, sizes = sparse.csr_array((adder.shape[0], size)), np.zeros((nrows, 3))
        sizes[:, 0], has_draws = 1, self.coefs.shape[1] > 1
        for (k, order), partial in zip(places, found.spread.T, strict=True):
            sizes[:, 1] += np.abs(partial) * linears[k][order].error
            sizes[:, 2] += np.abs(partial) / (self._span if order else 1.0)
            weighted = adder.copy()
            weighted.data *= partial[adder.indices]
            for values, from_coef in [] if has_draws else linears[k][order].columns:
                gradient = gradient + sparse.csr_array(weighted @ values) @ from_coef
        totals = (adder @ found.fit)[:, None]
        if has_draws:
            totals = np.hstack([totals, (adder @ _drawn(outcome, etas))[:, 1:]])
        return Sums(totals, adder @ sizes, gradient)

    @property
    def _span(self) -> float:
        return np.ptp(self.evaluator.covariates.ranges.quartiles[self.evaluator.wrt]) or 1.0


def _drawn(outcome: Outcome, etas: list[list[Array]]) -> Array:
    """Return an outcome, or its slope, for every row and every column of coefficients."""
    first = etas[0][0]
    if isinstance(outcome, Mean) and len(etas[0]) == 1:
        return possible_means(outcome.family, first[:, :1], first)
    exact = np.empty((first.size, 0))
    flat = {k: [Estimate(x.ravel(), exact) for x in etas[k]] for k in outcome.predictors}
    return outcome.estimate(flat).fit.reshape(first.shape)
