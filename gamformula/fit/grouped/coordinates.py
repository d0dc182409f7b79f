"""Working coordinates that keep the arrow.

Within each level the unpenalized directions are orthonormal over the data and the penalty is the
identity. The shared coefficients get their usual coordinates from what those directions leave.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Mask, as_dense
from gamformula.algebra.arrow import Arrow, BlockTriangular, Pattern, flat, swap, times
from gamformula.algebra.linalg import gram_root
from gamformula.design.grouped import GroupedLayout, share_of
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.terms import Design
from gamformula.fit.aliases import CLEARLY_OUTSIDE
from gamformula.fit.coordinates import Coordinates, working_coordinates
from gamformula.fit.grouped.local import (
    UNPENALIZED,
    Local,
    local_directions,
    local_information,
    stacked_penalties,
)

# Normal equations cannot tell a direction from an alias if it keeps less of its length than this.
_ALIAS_TOLERANCE = 1e-6


class _Informed(NamedTuple):
    """The local directions, once the unpenalized ones are orthonormal."""

    basis: Array  # an alias has its null direction here
    kept: Mask
    aliased: Mask
    reach: Array  # each direction's length over the data, before any cancellation
    log_jacobian: float


def grouped_change(design: Design, layout: GroupedLayout) -> BlockTriangular:
    """Return the matrix that maps the coefficients to those of the unconstrained columns."""
    rows, columns = layout.pattern, _coefficient_pattern(design, layout)
    corner = np.zeros((len(rows.shared), len(columns.shared)))
    blocks, border = np.zeros((*rows.slots.shape, rows.slots.shape[1])), None
    if layout.clusters is not None:
        border = np.zeros((*rows.slots.shape, len(columns.shared)))
    for term, place in zip(design.terms, layout.slices, strict=True):
        entries = sparse.coo_array(
            sparse.eye(term.size) if term.constraint is None else term.constraint
        )
        level, row = (each[place.start + entries.row] for each in rows.places)
        own, column = (each[term.start + entries.col] for each in columns.places)
        top, local, values = level < 0, own >= 0, entries.data
        corner[row[top], column[top]] = values[top]
        blocks[level[local], row[local], column[local]] = values[local]
        if border is not None:
            rest = ~top & ~local
            border[level[rest], row[rest], column[rest]] = values[rest]
    return BlockTriangular(rows, columns, corner, border, blocks)


def _coefficient_pattern(design: Design, layout: GroupedLayout) -> Pattern:
    slots, shared = np.full(layout.pattern.slots.shape, -1), []
    for i, term in enumerate(design.terms):
        columns = np.r_[term.columns]
        if i not in layout.shares:
            shared.append(columns)
            continue
        levels, numbers = (each[: term.size] for each in layout.shares[i])
        if term.smooth and sparse.issparse(term.constraint):  # shared columns, then each cluster's
            given_up = term.smooth.basis.shared_by_cluster
            counts = np.bincount(layout.shares[i].levels + 1)[1:] - given_up
            local = np.repeat(np.arange(len(counts)), counts)
            levels, numbers = share_of(np.r_[np.full(term.size - len(local), -1), local])
        own = levels >= 0
        slots[levels[own], layout.runs[i].start + numbers[own]] = columns[own]
        shared.append(columns[~own])
    return Pattern(np.concatenate(shared), slots)


def _without_border(gram: Arrow, change: BlockTriangular) -> tuple[Arrow, BlockTriangular]:
    """Restate a model with one more shared column for each coefficient that reaches into levels."""
    if change.border is None:
        return gram, change
    reaching, count = np.flatnonzero(change.border.any(axis=(0, 1))), len(change.corner)
    border = np.pad(change.border[:, :, reaching], ((0, 0), (0, 0), (count, 0)))
    identity = np.broadcast_to(np.eye(gram.blocks.shape[1]), gram.blocks.shape)
    wider = replace(change, corner=np.eye(count, border.shape[2]), border=border, blocks=identity)
    corner = np.vstack([change.corner, np.eye(change.corner.shape[1])[reaching]])
    return wider.congruence(gram), replace(change, corner=corner, border=None)


def grouped_coordinates(
    gram: Arrow,
    change: BlockTriangular,
    sizes: Array,
    weight_sum: float,
    penalties: Sequence[PenaltyBlock],
) -> Coordinates:
    """Return the coordinates for X'WX = ``change' gram change``; the rest is as for a dense one."""
    pattern, (gram, change) = change.columns, _without_border(gram, change)
    local, own = local_directions(pattern, penalties), _shared_penalties(pattern, penalties)
    blocks = times(swap(change.blocks), times(gram.blocks, change.blocks))
    shared_sizes, local_sizes = pattern.split(sizes)

    def without(dropped: Mask) -> tuple[_Informed, Coordinates, Array]:
        informed = _orthonormalized(local, blocks, local_sizes, dropped)
        free = informed.basis * informed.kept[:, None, :]
        loadings = times(swap(times(change.blocks, free)), gram.border)
        left = gram.corner - flat(loadings).T @ flat(loadings)
        root = gram_root(left, gram.corner.diagonal()) @ change.corner
        blur = 1e4 if informed.kept.any() else 1.0  # the subtraction has rounding error of its own
        shared = working_coordinates(root, blur * shared_sizes, weight_sum, own, None)
        null = shared.null_directions
        return (
            informed,
            shared,
            pattern.join(null, -times(free, times(loadings, change.corner @ null))),
        )

    informed, shared, null = without(np.zeros(pattern.slots.shape, dtype=bool))
    null = np.hstack([_local_null(pattern, informed, weight_sum), null])
    columns = np.take_along_axis(pattern.slots, np.abs(local.basis).argmax(axis=1), axis=1)
    aliased = columns[informed.aliased].tolist()
    order = _order(pattern.size, penalties)
    later = _later_aliases(pattern, local, informed, columns, null, shared.aliased, order)
    if later.any():
        informed, shared, _ = without(later)
    aliased += [*columns[later].tolist(), *pattern.shared[list(shared.aliased)].tolist()]
    listed = np.argsort(order[aliased])
    used = informed.kept | (local.owners >= 0)
    slots = np.where(used, shared.basis.shape[1] + np.cumsum(used).reshape(used.shape) - 1, -1)
    working = Pattern(np.arange(shared.basis.shape[1]), slots)
    basis, penalized = informed.basis * used[:, None, :], local.owners >= 0
    information = local_information(local, informed.kept, times(swap(basis), times(blocks, basis)))
    span = penalized[:, :, None] * np.eye(used.shape[1])
    return Coordinates(
        basis=BlockTriangular(pattern, working, as_dense(shared.basis), None, basis),
        penalties=stacked_penalties(shared.penalties, working, local),
        unpenalized=np.r_[shared.unpenalized, slots[informed.kept]],
        penalized_span=BlockTriangular(
            working, working, as_dense(shared.penalized_span), None, span
        ),
        log_jacobian=shared.log_jacobian + informed.log_jacobian,
        information=tuple(
            np.r_[each, information.get(j, [])] for j, each in enumerate(shared.information)
        ),
        aliased=tuple(aliased[j] for j in listed),
        null_directions=null.take(listed, axis=1, mode="clip"),
        constraints=None,
    )


def _shared_penalties(pattern: Pattern, penalties: Sequence[PenaltyBlock]) -> list[PenaltyBlock]:
    """Restate the penalties on the shared coefficients alone; a local one is switched off."""
    restated = []
    for block in penalties:
        levels, places = (each[block.columns] for each in pattern.places)
        root = block.root[..., levels < 0]
        own = {"start": places[levels < 0][0], "root": root} if root.any() else {"fixed": 0.0}
        restated.append(replace(block, **own))
    return restated


def _orthonormalized(local: Local, gram: Array, sizes: Array, dropped: Mask) -> _Informed:
    """Apply Gram-Schmidt to the unpenalized directions of all levels at once."""
    basis, free = local.basis.copy(), (local.owners == UNPENALIZED) & ~dropped
    kept, log_jacobian = np.zeros_like(free), 0.0
    reach = np.einsum("li,lij->lj", sizes, np.abs(basis))
    for slot in np.flatnonzero(free.any(axis=0)):
        direction, earlier = basis[:, :, slot, None], basis * kept[:, None, :]
        for _ in range(2):
            direction = direction - times(earlier, times(swap(earlier), times(gram, direction)))
        length = np.sqrt(np.abs(times(swap(direction), times(gram, direction))[:, 0, 0]))
        kept[:, slot] = free[:, slot] & (length > _ALIAS_TOLERANCE * reach[:, slot])
        length = np.where(kept[:, slot], length, 1.0)
        basis[free[:, slot], :, slot] = (direction[:, :, 0] / length[:, None])[free[:, slot]]
        log_jacobian += 2 * float(np.log(length).sum())
    return _Informed(basis, kept, free & ~kept, reach, log_jacobian)


def _local_null(pattern: Pattern, informed: _Informed, weight_sum: float) -> Array:
    """Return the null directions within levels, scaled as `aliases.Informed.null` is."""
    levels, slots = np.nonzero(informed.aliased)
    limit = CLEARLY_OUTSIDE * _ALIAS_TOLERANCE * informed.reach[levels, slots] / np.sqrt(weight_sum)
    null = np.zeros((pattern.size + 1, len(levels)))
    directions = informed.basis[levels, :, slots] / np.maximum(limit, 1e-150)[:, None]
    null[pattern.slots[levels], np.arange(len(levels))[:, None]] = directions
    return null[:-1]


def _order(size: int, penalties: Sequence[PenaltyBlock]) -> Indices:
    """Rank the columns as a dense model does: those of penalized terms come last."""
    order = np.arange(size)
    for block in penalties:
        if block.fixed != 0:
            order[block.columns] = block.indices + size
    return order


def _later_aliases(
    pattern: Pattern,
    local: Local,
    informed: _Informed,
    columns: Indices,
    null: Array,
    shared: Sequence[int],
    order: Indices,
) -> Mask:
    """Return the local directions to drop in place of shared aliases, since they come later."""
    later = np.zeros_like(informed.kept)
    directions = pattern.split(null[:, null.shape[1] - len(shared) :])[1]
    shares = times(swap(local.basis), directions) * (informed.reach * informed.kept)[:, :, None]
    for j, column in enumerate(pattern.shared[list(shared)]):
        size = np.abs(shares[:, :, j])
        rank = np.where(size > _ALIAS_TOLERANCE * max(size.max(), 1.0), order[columns], -1)
        if rank.max() > order[column]:
            at = np.unravel_index(rank.argmax(), rank.shape)
            later[at] = True
            shares -= shares[:, :, j, None] * (shares[at] / shares[at][j])
    return later
