"""The penalties on the coefficients that belong to one level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Mask, Matrix
from gamformula.algebra.arrow import Pattern, swap, times
from gamformula.algebra.products import congruence
from gamformula.design.penalties import PenaltyBlock
from gamformula.fit.coordinates import OVERLAP_TOLERANCE, separate
from gamformula.fit.grouped.penalty import GroupedPenalties
from gamformula.fit.penalty import Overlap, Penalties

_ROUNDING = 1e-13
UNPENALIZED, _EMPTY = -1, -2


class _Overlap(NamedTuple):
    """Penalties that share some of a level's directions, each with its root over those."""

    level: int
    slots: Indices
    roots: dict[int, Array]


class Local(NamedTuple):
    """Each level's directions, as columns over its slots, and each one's penalty, or its first."""

    basis: Array
    owners: Indices
    overlaps: list[_Overlap]


def local_directions(pattern: Pattern, penalties: Sequence[PenaltyBlock]) -> Local:
    """Split each level's coefficients into unpenalized directions and those of each penalty."""
    basis = pattern.filled[:, :, None] * np.eye(pattern.slots.shape[1])
    owners, (levels, slots) = np.where(pattern.filled, UNPENALIZED, _EMPTY), pattern.places
    terms: dict[int, list[int]] = {}
    for j, block in enumerate(penalties):
        if levels[block.columns].max() >= 0 and block.fixed != 0:
            terms.setdefault(block.start, []).append(j)
    overlaps = []
    for numbers in terms.values():
        level, slot = (each[penalties[numbers[0]].columns] for each in (levels, slots))
        roots = [penalties[j].root for j in numbers]
        if all(root.ndim == 1 for root in roots) and np.count_nonzero(roots, axis=0).max() <= 1:
            for j in numbers:
                root = penalties[j].root * (level >= 0)
                at = level[root != 0], slot[root != 0]
                basis[*at, at[1]], owners[at] = 1 / root[root != 0], j
            continue
        free, parts = separate(len(slot), [replace(penalties[j], start=0) for j in numbers], None)
        basis[level[0], slot[:, None], slot] = np.hstack([free, *(part.basis for part in parts)])
        own = [numbers[part.owners[0]] for part in parts for _ in part.basis.T]
        owners[level, slot] = [UNPENALIZED] * free.shape[1] + own
        for part in (part for part in parts if part.roots is not None):
            shared = {
                numbers[j]: root for j, root in zip(part.owners, part.roots or (), strict=True)
            }
            overlaps.append(_Overlap(level[0], slot[owners[level, slot] == min(shared)], shared))
    return Local(basis, owners, overlaps)


def local_information(local: Local, kept: Mask, gram: Array) -> dict[int, Array]:
    """Return, for each local penalty, the smoothing parameters that would halve a direction."""
    loadings = gram * kept[:, :, None]
    left, information = gram - times(swap(loadings), loadings), {}
    for j in np.unique(local.owners[local.owners >= 0]).tolist():
        levels, slots = np.nonzero(local.owners == j)
        if levels[0] == levels[-1]:
            values = np.linalg.eigvalsh(left[levels[0]][np.ix_(slots, slots)])
        else:
            values = left[levels, slots, slots]
        information[j] = _informative(values, gram[levels, slots, slots].sum())
    for level, slots, roots in local.overlaps:
        for j, root in roots.items():
            inverse = np.linalg.pinv(root, OVERLAP_TOLERANCE)
            rest, whole = (
                congruence(m[level][np.ix_(slots, slots)], inverse) for m in (left, gram)
            )
            information[j] = _informative(np.linalg.eigvalsh(rest), whole.trace())
    return information


def _informative(values: Array, reach: float) -> Array:
    """Where the data say nothing that the unpenalized terms do not, any firm penalty will do."""
    if values.sum() <= _ROUNDING * reach:
        return np.full(len(values), reach or 1.0)
    return np.where(values > 0.01 * _ROUNDING * values.max(), values, 0.0)


def stacked_penalties(shared: Penalties, working: Pattern, local: Local) -> GroupedPenalties:
    """Append to the shared penalties a row for each lone local coefficient, then the overlaps."""
    lone, first = local.owners >= 0, len(shared.owner)
    for level, slots, _ in local.overlaps:
        lone[level, slots] = False
    columns, owner = working.slots[lone], [shared.owner, local.owners[lone]]
    rows, places = first + np.arange(len(columns)), np.full(lone.shape, -1)
    places[lone] = rows
    top = sparse.coo_array(shared.root)
    entries = [(top.data, top.row, top.col), (np.ones(len(rows)), rows, columns)]
    overlaps, count = [*shared.overlaps], first + len(rows)
    for level, slots, roots in local.overlaps:
        root, start = np.vstack([*roots.values()]), working.slots[level, slots[0]]
        own = slice(count, count := count + len(root))
        overlaps.append(Overlap(slice(start, start + len(slots)), own, root))
        owner += [np.full(len(each), j) for j, each in roots.items()]
        row, column = np.indices(root.shape).reshape(2, -1)
        entries.append((root.ravel(), own.start + row, start + column))
        missing = max(len(root) - int(np.sum(places[level] < 0)), 0)
        places = np.pad(places, ((0, 0), (0, missing)), constant_values=-1)
        places[level, np.flatnonzero(places[level] < 0)[: len(root)]] = np.r_[own]
    values, *at = map(np.concatenate, zip(*entries, strict=True))
    stacked, pattern = (
        sparse.csr_array((values, at), (count, working.size)),
        Pattern(np.arange(first), places),
    )
    return GroupedPenalties(
        root=stacked,
        owner=np.concatenate(owner),
        size=shared.size,
        lone_rows=np.r_[shared.lone_rows, rows],
        lone_columns=np.r_[shared.lone_columns, columns],
        overlaps=tuple(overlaps),
        shared_root=shared.root,
        rows=pattern,
        local_root=_by_level(stacked, pattern, working) if local.overlaps else None,
    )


def _by_level(root: Matrix, rows: Pattern, columns: Pattern) -> Array:
    """Return the blocks of a sparse matrix whose local rows each keep to their level's columns."""
    entries, blocks = root.tocoo(), np.zeros((*rows.slots.shape, columns.slots.shape[1]))
    level, row = (each[entries.row] for each in rows.places)
    column, own = columns.places[1][entries.col], level >= 0
    blocks[level[own], row[own], column[own]] = entries.data[own]
    return blocks
