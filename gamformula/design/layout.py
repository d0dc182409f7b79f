"""The unconstrained columns of every term, side by side.

Constraints are a small matrix applied to coefficients, so blocks of rows never pay for them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.design.parametric import ParametricColumns, learn_parametric
from gamformula.design.predictors import ColumnGroup
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.summation import row_totals
from gamformula.errors import FormulaError
from gamformula.formula import Formula
from gamformula.frame import Column, Factor, Frame, Variable

Part: TypeAlias = ParametricColumns | SmoothColumns

_SPARSE_ROW = 20


class Extent(NamedTuple):
    """What a smooth's constraint and penalty scale need to know about its rows."""

    nrows: int
    column_sums: Array
    largest_row_sum: float
    by_range: tuple[float, float]
    has_factor: bool  # among the covariates

    def merged(self, other: Extent) -> Extent:
        """Return the extent of both sets of rows."""
        return Extent(
            self.nrows + other.nrows,
            self.column_sums + other.column_sums,
            max(self.largest_row_sum, other.largest_row_sum),
            (min(self.by_range[0], other.by_range[0]), max(self.by_range[1], other.by_range[1])),
            self.has_factor,
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """The terms in the model's order. In a block, the sparse ones are moved to the end."""

    parts: tuple[Part, ...]
    owners: tuple[tuple[int, ...], ...] = ()  # each part's linear predictors, if there are several

    @cached_property
    def predictors(self) -> tuple[tuple[int, ...], ...]:
        """The linear predictors that each part goes into."""
        return self.owners or ((0,),) * len(self.parts)

    @cached_property
    def groups(self) -> tuple[ColumnGroup, ...]:
        """The runs of columns that go into the same linear predictors."""
        groups, dense, scattered = [], 0, self.n_dense
        for predictors, run in groupby(
            zip(self.predictors, self.parts, strict=True), itemgetter(0)
        ):
            parts = [part for _, part in run]
            n_sparse = sum(width_of(part) for part in parts if _is_sparse(part))
            own_dense = slice(dense, dense := dense + sum(map(width_of, parts)) - n_sparse)
            own_sparse = slice(scattered, scattered := scattered + n_sparse)
            groups.append(ColumnGroup(predictors, own_dense, own_sparse))
        return tuple(groups)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Each part's columns in a block."""
        slices, start = {}, 0
        for position in sorted(range(len(self.parts)), key=lambda i: _is_sparse(self.parts[i])):
            slices[position] = slice(start, start := start + width_of(self.parts[position]))
        return tuple(slices[position] for position in range(len(self.parts)))

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return sum(map(width_of, self.parts))

    @cached_property
    def n_dense(self) -> int:
        """The number of dense columns."""
        return sum(width_of(part) for part in self.parts if not _is_sparse(part))

    @property
    def shared(self) -> Layout:
        """The parts that are held in full matrices: all of them, unless the layout is grouped."""
        return self

    @property
    def row_width(self) -> int:
        """About how many numbers a row of the matrix takes."""
        return self.n_dense + sum(
            min(width_of(p), _SPARSE_ROW) for p in self.parts if _is_sparse(p)
        )

    @property
    def gram_size(self) -> int:
        """How many numbers X'WX takes."""
        return self.width**2

    def matrix(self, columns: Mapping[str, Column], nrows: int) -> BlockMatrix:
        """Evaluate every part on some rows."""
        dense, scattered = np.empty((nrows, self.n_dense), order="F"), []
        call, shared = None, None
        for part, place in zip(self.parts, self.slices, strict=True):
            if isinstance(part, SmoothColumns) and not part.is_summed(columns):
                if part.call != call:  # the levels of a by-factor share one evaluation
                    call, shared = part.call, part.basis.matrix(part.arguments(columns))
                values = part.times_by(shared, columns)
            else:
                values = part.matrix(columns, nrows)
            if _is_sparse(part):
                scattered.append(values)
            else:
                dense[:, place] = values
        joined = sparse.csr_array(sparse.hstack(scattered, format="csr")) if scattered else None
        return BlockMatrix(dense, joined)

    def dot(self, columns: Mapping[str, Column], nrows: int, coef: Array) -> Array:
        """Evaluate the matrix times `coef`, which is several times quicker than the matrix."""
        total = np.zeros(nrows)
        for part, place in zip(self.parts, self.slices, strict=True):
            total += part.dot(columns, nrows, coef[place])
        return total

    @cached_property
    def with_offsets(self) -> tuple[SmoothColumns, ...]:
        """The smooths that include a known function."""
        return tuple(p for p in self.parts if isinstance(p, SmoothColumns) and p.basis.has_offset)

    def offset(self, frame: Frame) -> Array | None:
        """Return the frame's offset plus those known functions, or None if there is neither."""
        if not self.with_offsets:
            return frame.offset
        known = np.sum([part.offset(frame.columns) for part in self.with_offsets], axis=0)
        return known if frame.offset is None else known + frame.offset

    def extents(self, block: Block) -> dict[int, Extent]:
        """Measure each smooth of the formula on one block, before any by-variable."""
        extents = {}
        for part, place in zip(self.parts, self.slices, strict=True):
            if not isinstance(part, SmoothColumns) or part.call in extents:
                continue
            by_range = (1.0, 1.0)
            if part.by is not None and part.level is None:
                by = row_totals(block.columns[part.by])
                by_range = (by.min(initial=np.inf), by.max(initial=-np.inf))
            if part.centre is not None and part.largest_row_sum is not None:
                largest, sums = part.largest_row_sum, part.centre * len(block.y)
            else:
                matrix: Matrix = (
                    block.matrix.take(place)
                    if part.by is None
                    else part.basis.matrix(part.arguments(block.columns))
                )
                largest = float(np.max(abs(matrix) @ np.ones(matrix.shape[1]), initial=0))
                sums = np.ones(len(block.y)) @ matrix
            has_factor = any(isinstance(block.columns[name], Factor) for name in part.covariates)
            extents[part.call] = Extent(len(block.y), sums, largest, by_range, has_factor)
        return extents


def _is_sparse(part: Part) -> bool:
    return isinstance(part, SmoothColumns) and part.basis.sparse


def width_of(part: Part) -> int:
    """Return a part's number of unconstrained columns."""
    return part.basis.size if isinstance(part, SmoothColumns) else len(part.names)


def arranged(
    formula: Formula,
    variables: Mapping[str, Variable],
    smooths: Sequence[SmoothColumns],
    constants: Sequence[str] = (),
) -> Layout:
    """Put the terms in mgcv's order: formula by formula, the parametric ones first.

    Each of `constants` names the one coefficient of a further predictor, which has no formula.
    """
    parts: list[Part] = []
    owners, calls = [], range(0)
    for member in formula.members or (formula,):
        calls = range(calls.stop, calls.stop + len(member.smooths))
        own: list[Part] = [*learn_parametric(member, variables)]
        own += [smooth for smooth in smooths if smooth.call in calls]
        parts += own
        owners += [member.predictors] * len(own)
    for predictor, name in enumerate(constants, start=len(formula.predictors)):
        parts.append(ParametricColumns(name, (), (name,)))
        owners.append((predictor,))
    layout = Layout(tuple(parts), tuple(owners))
    if layout.with_offsets and any(each != (0,) for each in owners):
        raise FormulaError(
            f"{layout.with_offsets[0].label}: known boundary values need a family with one linear "
            "predictor. Remove f from bnd."
        )
    return layout
