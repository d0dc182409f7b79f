"""A smooth's unconstrained columns: its basis, times any by-variable, summed over any matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.design import term_options
from gamformula.design.summation import common_width, distinct_points, elements, summed
from gamformula.design.term_options import TermOptions
from gamformula.errors import DataError, FormulaError, GAMError, suggest
from gamformula.formula import SmoothCall
from gamformula.formula.objects import same_objects
from gamformula.frame import Column, Factor
from gamformula.smooths import Basis, Covariate, learn_basis
from gamformula.smooths.points import distinct, row_blocks
from gamformula.smooths.registry import bases_with

_DOT_WIDTH = 32  # about the temporaries that one point takes in a basis's `dot`


@dataclass(frozen=True, eq=False)
class SmoothColumns:
    """One smooth of the model; a factor by-variable gives one for each level."""

    label: str
    call: int  # which smooth of the formula it comes from
    covariates: tuple[str, ...]
    by: str | None
    level: int | None  # the code of the by-factor's level
    basis: Basis
    options: TermOptions
    centre: Array | None = None  # the column means to remove, if not those over the rows
    largest_row_sum: float | None = None  # of the basis over the elements of matrix covariates

    @property
    def variables(self) -> tuple[str, ...]:
        """The labels of the covariates, then of any by-variable."""
        return self.covariates if self.by is None else (*self.covariates, self.by)

    @property
    def has_matrices(self) -> bool:
        """Whether it was learned from matrix covariates."""
        return self.largest_row_sum is not None

    @property
    def clusters(self) -> Indices | None:
        """Each column's cluster of levels, if the coefficients are arranged by those."""
        is_plain = self.by is None and not self.has_matrices and self.basis.penalties
        return self.basis.column_clusters() if is_plain else None

    def arguments(self, columns: Mapping[str, Column]) -> list[np.ndarray]:
        """Return the covariates as the basis takes them."""
        return [_values(columns[name]) for name in self.covariates]

    def is_summed(self, columns: Mapping[str, Column]) -> bool:
        """Tell whether a variable is a matrix, over whose columns the smooth is added up."""
        return any(_values(columns[name]).ndim == 2 for name in self.variables)

    def times_by(self, matrix: Matrix, columns: Mapping[str, Column]) -> Matrix:
        """Multiply the rows of an evaluated basis by the by-variable."""
        if self.by is None:
            return matrix
        factor = self._by_values(columns[self.by])[:, None]
        return matrix.multiply(factor).tocsr() if self.basis.sparse else matrix * factor

    def matrix(self, columns: Mapping[str, Column], nrows: int) -> Matrix:
        """Evaluate the columns."""
        if self.is_summed(columns):
            return self._summed(self.basis.matrix, self.basis.size, columns)
        return self.times_by(self.basis.matrix(self.arguments(columns)), columns)

    def dot(self, columns: Mapping[str, Column], nrows: int, coef: Array) -> Array:
        """Evaluate the columns times `coef`."""
        if self.is_summed(columns):
            return self._summed(partial(self.basis.dot, coef=coef), _DOT_WIDTH, columns)
        values = self.basis.dot(self.arguments(columns), coef)
        return values if self.by is None else values * self._by_values(columns[self.by])

    def offset(self, columns: Mapping[str, Column]) -> Array:
        """Evaluate the known function of a basis that has one."""
        if self.is_summed(columns):
            return self._summed(self.basis.offset, _DOT_WIDTH, columns)
        values = self.basis.offset(self.arguments(columns))
        return values if self.by is None else values * self._by_values(columns[self.by])

    def _summed(
        self, evaluate: Callable[..., Matrix], size: int, columns: Mapping[str, Column]
    ) -> Matrix:
        by = None if self.by is None else self._by_values(columns[self.by])
        return summed(evaluate, size, self.arguments(columns), by)

    def _by_values(self, by: Column) -> np.ndarray:
        return _values(by) if self.level is None else _values(by) == self.level


def _values(column: Column) -> np.ndarray:
    return column.codes if isinstance(column, Factor) else column


# From the calls that share a basis and a sample of some covariates, to a summary of all the rows.
SummarizeCalls = Callable[[Sequence[SmoothCall], tuple[Covariate, ...]], tuple[Covariate, ...]]


# A basis; then its column means and its largest row sum, where these are not taken over the rows.
_Shared = tuple[Basis, Array | None, float | None]


def learn_smooths(
    calls: Sequence[SmoothCall],
    columns: Mapping[str, Column],
    knots: Mapping[str, Array],
    summarize_calls: SummarizeCalls | None = None,
) -> list[SmoothColumns]:
    """Learn every smooth's basis. Smooths with one id share a basis, learned from them all."""
    knotted = [call for call in calls if call.options.get("bs") not in bases_with("random_effect")]
    used = {x for call in knotted for x in call.covariates if not isinstance(columns[x], Factor)}
    for name in knots.keys() - used:
        raise GAMError(
            f"knots= names {name!r}, which is in no smooth that has knots.{suggest(name, used)}"
        )
    options = [term_options.term_options(call) for call in calls]
    bases: dict[str | int, _Shared] = {}
    smooths: list[SmoothColumns] = []
    for position, (call, own) in enumerate(zip(calls, options, strict=True)):
        key = position if own.id is None else own.id
        if key not in bases:
            linked = [c for c, o in zip(calls, options, strict=True) if o.id == key] or [call]
            bases[key] = _learn_shared(linked, columns, knots, summarize_calls)
        basis, centre, largest = bases[key]
        basis = basis if own.id is None else basis.with_id()
        smooth = SmoothColumns(
            basis.label(call.label),
            position,
            call.covariates,
            call.by,
            None,
            basis,
            own,
            centre,
            largest,
        )
        for each in _by_levels(smooth, columns):
            earlier = sum(other.label.partition("#")[0] == each.label for other in smooths)
            smooths.append(replace(each, label=f"{each.label}#{earlier + 1}") if earlier else each)
    return smooths


def _learn_shared(
    calls: Sequence[SmoothCall],
    columns: Mapping[str, Column],
    knots: Mapping[str, Array],
    summarize_calls: SummarizeCalls | None,
) -> _Shared:
    """Learn one basis from the covariates of all the calls."""
    first = calls[0]
    if first.function == "lo":
        raise FormulaError(f"{first.label}: local regression needs backfit(). In gam(), use s().")
    options = _basis_options(first)
    for call in calls[1:]:
        alike = call.function == first.function and len(call.covariates) == len(first.covariates)
        same = all(same_objects(options.get(k), v) for k, v in _basis_options(call).items())
        if not (alike and same):
            raise FormulaError(
                f"{call.label} shares its id with {first.label}, and so shares its basis. Give "
                "both the same number of covariates, and give k, bs and m in the first only."
            )
    covariates, widths = [], [_width(call, columns) for call in calls]
    points = [
        elements([_values(columns[name]) for name in call.covariates], width)
        for call, width in zip(calls, widths, strict=True)
    ]
    for axis, names in enumerate(zip(*(call.covariates for call in calls), strict=True)):
        pooled = [columns[name] for name in names]
        levels = {column.levels if isinstance(column, Factor) else None for column in pooled}
        if len(levels) > 1:
            raise DataError(f"{' and '.join(names)} share an id, so they need the same levels.")
        values = (
            np.concatenate([own[axis] for own in points]) if len(names) > 1 else points[0][axis]
        )
        covariates.append(Covariate(names[0], values, levels.pop(), _shared_knots(names, knots)))
    if any(widths):
        if summarize_calls:
            raise DataError(
                f"{first.label}: matrix covariates are not supported in a Dask frame. Call "
                ".compute() first."
            )
        return _learn_from_elements(first, covariates)
    summarize = partial(summarize_calls, calls) if summarize_calls else None
    if len(calls) == 1 or len(covariates) > 1 or covariates[0].levels:
        return learn_basis(first.function, first.label, covariates, options, summarize), None, None
    # As in mgcv, each value that the terms pool counts once.
    (pool,) = summarize((covariates[0],)) if summarize else covariates
    x = distinct(pool.values)
    once = replace(pool, values=x, counts=None)
    basis = learn_basis(first.function, first.label, [once], options)
    sums = [basis.matrix(block).sum(axis=0) for block in row_blocks([x])]
    return basis, np.sum(sums, axis=0) / len(x), None


def _learn_from_elements(call: SmoothCall, covariates: Sequence[Covariate]) -> _Shared:
    """As in mgcv, each distinct point among the elements of the matrices counts once."""
    points = distinct_points([covariate.values for covariate in covariates])
    once = [replace(each, values=x) for each, x in zip(covariates, points, strict=True)]
    basis = learn_basis(call.function, call.label, once, _basis_options(call))
    sums, largest = np.zeros(basis.size), 0.0
    for matrix in map(basis.matrix, row_blocks(points)):
        sums += np.ones(matrix.shape[0]) @ matrix
        largest = max(largest, float((abs(matrix) @ np.ones(basis.size)).max()))
    return basis, sums / len(points[0]), largest


def _width(call: SmoothCall, columns: Mapping[str, Column]) -> int:
    names = filter(None, (*call.covariates, call.by))
    return common_width(call.label, {name: _values(columns[name]) for name in names})


def _shared_knots(names: Sequence[str], knots: Mapping[str, Array]) -> Array | None:
    first, *others = (knots.get(name, np.empty(0)) for name in names)
    if not all(np.array_equal(first, other) for other in others):
        raise GAMError(
            f"{' and '.join(names)} share an id, and so share a basis. In knots=, give them all "
            "the same knots, or none."
        )
    return knots.get(names[0])


def _basis_options(call: SmoothCall) -> dict[str, object]:
    return {name: value for name, value in call.options.items() if name not in term_options.NAMES}


def _by_levels(smooth: SmoothColumns, columns: Mapping[str, Column]) -> Iterator[SmoothColumns]:
    if smooth.by is None:
        yield smooth
        return
    by, label = columns[smooth.by], f"{smooth.label}:{smooth.by}"
    if not isinstance(by, Factor):
        yield replace(smooth, label=label)
        return
    # An ordered factor's smooths are differences from its first level.
    for code in range(int(by.ordered), len(by.levels)):
        yield replace(smooth, label=label + by.levels[code], level=code)
