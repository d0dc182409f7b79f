"""A layout in which many columns each belong to one level of a factor.

Its main effect, its by-smooths, and its random effects and factor smooths are *local*: a row has
entries only in the few columns of its own level. X'WX is then an arrow, and never formed in full.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.arrow import Pattern
from gamformula.design.grouped_blocks import GroupedMatrix, LocalColumns
from gamformula.design.layout import Layout, Part, width_of
from gamformula.design.nesting import nested_parts
from gamformula.design.predictors import ColumnGroup
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.frame import Column, Factor

# Below these, dense algebra is as quick.
MANY_LEVELS, _MANY_COLUMNS = 8, 100


class Share(NamedTuple):
    """The level of each of a part's columns (-1 if shared), and its number in that level."""

    levels: Indices
    numbers: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedLayout(Layout):
    """In a block the shared columns come first, as a `Layout` has them, and then the local ones."""

    factor: str
    shares: Mapping[int, Share]  # by the position of each local part
    clusters: Indices | None = None  # of the factor's levels, where they serve as the levels

    @cached_property
    def shared(self) -> Layout:
        """The parts that are not local."""
        kept = [i for i in range(len(self.parts)) if i not in self.shares]
        return Layout(tuple(self.parts[i] for i in kept), tuple(self.predictors[i] for i in kept))

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        shared, start, slices = iter(self.shared.slices), self.shared.width, []
        for i, part in enumerate(self.parts):
            is_local = i in self.shares
            slices.append(
                slice(start, start := start + width_of(part)) if is_local else next(shared)
            )
        return tuple(slices)

    @cached_property
    def n_dense(self) -> int:
        return self.shared.n_dense

    @cached_property
    def groups(self) -> tuple[ColumnGroup, ...]:
        runs = {self.predictors[i]: self.runs[i] for i in reversed(self.runs)}
        stops = {self.predictors[i]: self.runs[i].stop for i in self.runs}
        nothing = slice(0, 0)
        local = (
            ColumnGroup(k, nothing, nothing, slice(r.start, stops[k])) for k, r in runs.items()
        )
        between, start = [], self.shared.width
        for i, columns in self._separators.items():
            between.append(
                ColumnGroup(
                    self.predictors[i], nothing, slice(start, start := start + len(columns))
                )
            )
        return *self.shared.groups, *between, *local

    @cached_property
    def _separators(self) -> dict[int, Indices]:
        """The shared columns of parts that are otherwise local: those between clusters."""
        found = {i: np.flatnonzero(share.levels < 0) for i, share in self.shares.items()}
        return {i: columns for i, columns in found.items() if len(columns)}

    @cached_property
    def runs(self) -> dict[int, slice]:
        """Each local part's slots. The smooths of a by-factor's levels all have the same ones."""
        runs: dict[int, slice] = {}
        by_call: dict[object, slice] = {}
        start = 0
        for i in sorted(self.shares, key=self.predictors.__getitem__):
            part = self.parts[i]
            key = part.call if _is_one_level(part, self.factor) else (i,)  # type: ignore[union-attr]
            if key not in by_call:
                by_call[key] = slice(start, start := start + self.shares[i].numbers.max() + 1)
            runs[i] = by_call[key]
        return runs

    @cached_property
    def pattern(self) -> Pattern:
        """The places of the blocks' coefficients."""
        n_levels = 1 + max(share.levels.max() for share in self.shares.values())
        slots = np.full((n_levels, max(run.stop for run in self.runs.values())), -1)
        for i, (levels, numbers) in self.shares.items():
            own = levels >= 0
            slots[levels[own], self.runs[i].start + numbers[own]] = np.r_[self.slices[i]][own]
        between = (self.slices[i].start + columns for i, columns in self._separators.items())
        return Pattern(np.concatenate([np.arange(self.shared.width), *between]), slots)

    @property
    def row_width(self) -> int:
        return self.shared.row_width + self.pattern.slots.shape[1]

    @property
    def gram_size(self) -> int:
        shared, slots = len(self.pattern.shared), self.pattern.slots
        return shared**2 + slots.size * (shared + slots.shape[1])

    def matrix(self, columns: Mapping[str, Column], nrows: int) -> GroupedMatrix:
        shared, local = self.shared.matrix(columns, nrows), self._local(columns, nrows)
        scattered = shared.sparse
        if between := [
            self.parts[i].matrix(columns, nrows)[:, j] for i, j in self._separators.items()
        ]:
            parts = between if scattered is None else [scattered, *between]
            scattered = sparse.csr_array(sparse.hstack(parts, format="csr"))
        return GroupedMatrix(shared.dense, scattered, local=local, pattern=self.pattern)

    def dot(self, columns: Mapping[str, Column], nrows: int, coef: Array) -> Array:
        if self._separators:
            return super().dot(columns, nrows, coef)
        shared, local = self.pattern.split(coef)
        return self.shared.dot(columns, nrows, shared) + self._local(columns, nrows).dot(local)

    def _local(self, columns: Mapping[str, Column], nrows: int) -> LocalColumns:
        factor, (n_levels, width) = columns[self.factor], self.pattern.slots.shape
        assert isinstance(factor, Factor)
        codes = (
            factor.codes if self.clusters is None else np.append(self.clusters, -1)[factor.codes]
        )
        known = (codes >= 0) & (codes < n_levels)
        levels, local = np.where(known, codes, 0).astype(np.int32), np.zeros((nrows, width))
        for i in {run.start: i for i, run in self.runs.items()}.values():
            part, run = self.parts[i], self.runs[i]
            if not isinstance(part, SmoothColumns):
                local[:, run] = 1
            elif _is_one_level(part, self.factor):
                local[:, run] = part.basis.matrix(part.arguments(columns))
            else:
                values = part.matrix(columns, nrows).tocoo()
                local[values.row, run.start + self.shares[i].numbers[values.col]] = values.data
        local *= self.pattern.filled[levels] & known[:, None]
        return LocalColumns(local, levels, n_levels)


def grouped(layout: Layout) -> Layout:
    """Return the layout around the factor that has most local columns, if they are many."""
    if layout.width < _MANY_COLUMNS:
        return layout
    by_factor: dict[str, dict[int, Share]] = defaultdict(dict)
    # Side constraints could make a term's penalties overlap.
    nested = {layout.parts[i].call for i in nested_parts(layout)}  # type: ignore[union-attr]
    for i, part in enumerate(layout.parts):
        if getattr(part, "call", None) not in nested:
            for factor, share in _shares(part):
                by_factor[factor][i] = share
    candidates = [
        GroupedLayout(layout.parts, layout.owners, factor=factor, shares=shares)
        for factor, shares in by_factor.items()
    ]
    candidates += _by_clusters(layout, by_factor, nested)
    best, least = layout, layout.gram_size
    for candidate in candidates:
        is_many = layout.width - candidate.shared.width >= _MANY_COLUMNS
        if is_many and len(candidate.pattern.slots) >= MANY_LEVELS and candidate.gram_size < least:
            best, least = candidate, candidate.gram_size
    return best


def _by_clusters(
    layout: Layout, by_factor: Mapping[str, Mapping[int, Share]], nested: Collection[int]
) -> Iterator[GroupedLayout]:
    """Yield the layout around each term with clusters. Their random effects go along with it."""
    for i, field in enumerate(layout.parts):
        if not isinstance(field, SmoothColumns) or field.clusters is None or field.call in nested:
            continue
        axes = {name: field.basis.column_levels(a) for a, name in enumerate(field.covariates)}
        ((factor, levels),) = ((name, each) for name, each in axes.items() if each is not None)
        clusters = field.clusters[np.unique(levels, return_index=True)[1]]
        shares = {i: share_of(field.clusters)}
        for j, share in by_factor.get(factor, {}).items():
            if isinstance(part := layout.parts[j], SmoothColumns) and part.basis.sparse:
                shares[j] = share_of(clusters[share.levels])
        ordered = dict(sorted(shares.items()))
        yield GroupedLayout(
            layout.parts, layout.owners, factor=factor, shares=ordered, clusters=clusters
        )


def share_of(levels: Indices) -> Share:
    """Number some columns within their levels, in order."""
    order, numbers = np.argsort(levels, kind="stable"), np.empty(len(levels), dtype=np.intp)
    numbers[order] = np.arange(len(levels)) - np.searchsorted(levels[order], levels[order])
    return Share(levels, np.where(levels < 0, 0, numbers))


def _shares(part: Part) -> Iterator[tuple[str, Share]]:
    """Yield each factor to whose levels a part's columns belong."""
    count = width_of(part)
    if not isinstance(part, SmoothColumns):
        if count > 2 and part.codings in (("treatment",), ("indicator",)):
            first = part.codings == ("treatment",)
            yield (
                part.variables[0],
                Share(np.arange(count) + first, np.zeros(count, dtype=np.intp)),
            )
    elif part.has_matrices:  # a row may then have entries for several levels
        return
    elif part.basis.sparse:
        is_diagonal = all(penalty.matrix.ndim == 1 for penalty in part.basis.penalties)
        is_diagonal &= not part.basis.centred
        if is_diagonal and len(part.basis.penalties) > 1:  # those that a user gives may overlap
            is_diagonal = np.count_nonzero([p.matrix for p in part.basis.penalties], 0).max() == 1
        for axis, name in enumerate(part.covariates):
            if is_diagonal and (levels := part.basis.column_levels(axis)) is not None:
                yield name, share_of(levels)
    elif part.by is not None and part.level is not None:
        yield part.by, Share(np.full(count, part.level), np.arange(count))


def _is_one_level(part: Part, factor: str) -> bool:
    return isinstance(part, SmoothColumns) and part.by == factor and not part.basis.sparse
