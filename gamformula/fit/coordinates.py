"""The working coordinates, in which the normal equations are safe.

The unpenalized directions come first, orthonormal over the data and without aliases. The penalized
ones follow, made orthogonal to them. A penalty that overlaps no other becomes the identity on its
Demmler-Reinsch basis.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.linalg import compact, null_space, svd
from gamformula.design.penalties import PenaltyBlock
from gamformula.fit.aliases import split_aliases
from gamformula.fit.penalty import Overlap, Penalties

_ROUNDING = 1e-13
OVERLAP_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Model coefficients are ``basis @ working``."""

    basis: Matrix
    penalties: Penalties
    unpenalized: Indices
    penalized_span: Matrix  # its columns that are not zero are the model's own penalized directions
    log_jacobian: float  # what log|H| - log|S| lacks in these coordinates
    information: tuple[Array, ...]  # per penalty: each sp that would halve one of its directions
    aliased: tuple[int, ...]  # a model column for each direction that was dropped
    null_directions: Array  # those directions, as `aliases.Informed.null` has them
    constraints: Array | None  # independent rows F, with F @ basis = 0

    @property
    def n_unpenalized(self) -> int:
        """The dimension of the penalty's null space."""
        return len(self.unpenalized)


@dataclass(frozen=True, eq=False)
class _Part:
    """Penalized directions among some columns; `basis` may be a diagonal, held as a vector."""

    columns: Indices
    basis: Array
    owners: list[int]
    roots: list[Array] | None = None  # None: one penalty, the identity


def working_coordinates(
    root: Array,
    sizes: Array,
    weight_sum: float,
    penalties: Sequence[PenaltyBlock],
    constraints: Array | None,
) -> Coordinates:
    """Return the coordinates for a model with R'R = X'WX and ``constraints @ coef = 0``.

    `sizes` and `weight_sum` are as for `split_aliases`.
    """
    free, parts = separate(root.shape[1], penalties, constraints)
    kept, orthonormal, triangle, null = split_aliases(root, free, sizes, weight_sum)
    dropped = sorted(set(range(free.shape[1])) - set(kept))
    unpenalized = free[:, kept]
    if kept:
        unpenalized = unpenalized @ lapack.dtrtri(triangle)[0]
    bases, shears = [unpenalized], [np.zeros((len(kept), 0))]
    information: dict[int, Array] = {}
    for part in parts:
        basis, shear, strengths = _place(part, root, orthonormal)
        shears.append(shear)
        bases.append(basis - unpenalized @ shears[-1])
        information.update(zip(part.owners, strengths, strict=True))
    span = np.eye(sum(each.shape[1] for each in bases))
    span[: len(kept)] = np.hstack([np.zeros((len(kept),) * 2), *shears])
    return Coordinates(
        basis=compact(np.hstack(bases)),
        penalties=_stack(parts, len(kept), len(penalties)),
        unpenalized=np.arange(len(kept)),
        penalized_span=compact(span),
        log_jacobian=2 * float(np.log(triangle.diagonal()).sum()),
        information=tuple(information.get(j, np.empty(0)) for j in range(len(penalties))),
        aliased=tuple(int(np.abs(free[:, j]).argmax()) for j in dropped),
        null_directions=null,
        constraints=constraints,
    )


def separate(
    size: int, penalties: Sequence[PenaltyBlock], constraints: Array | None
) -> tuple[Array, list[_Part]]:
    """Split the coefficient space into orthonormal unpenalized directions and penalized parts."""
    plain = np.ones(size, dtype=bool)
    directions, parts = [], []
    for columns, owners, subspace in _groups(penalties, constraints):
        plain[columns] = False
        roots = [penalties[j].root for j in owners]
        diagonal = subspace is None and all(root.ndim == 1 for root in roots)
        if diagonal and np.count_nonzero(roots, axis=0).max() <= 1:
            directions.append(_units(size, columns[~np.any(roots, axis=0)]))
            for j, root in zip(owners, roots, strict=True):
                parts.append(_Part(columns[root != 0], 1 / root[root != 0], [j]))
            continue
        null, penalized = _split_group(columns, {j: penalties[j] for j in owners}, subspace)
        parts += penalized
        directions.append(np.zeros((size, null.shape[1])))
        directions[-1][columns] = null
    return np.hstack([_units(size, np.flatnonzero(plain)), *directions]), parts


def _units(size: int, columns: Indices) -> Array:
    return (np.arange(size)[:, None] == columns).astype(float)


def _groups(
    penalties: Sequence[PenaltyBlock], constraints: Array | None
) -> Iterator[tuple[Indices, list[int], Array | None]]:
    """Yield each term's columns and penalties; those that constraints touch form one group."""
    terms: dict[int, list[int]] = {}
    for j, penalty in enumerate(penalties):
        if penalty.fixed != 0:
            terms.setdefault(penalty.start, []).append(j)
    touched = None if constraints is None else np.count_nonzero(constraints, axis=0) > 0
    tied = []
    for owners in terms.values():
        columns = penalties[owners[0]].indices
        if touched is not None and touched[columns].any():
            touched[columns] = True
            tied += owners
        else:
            yield columns, owners, None
    if constraints is not None and touched is not None:
        yield np.flatnonzero(touched), tied, null_space(constraints[:, touched])


def _split_group(
    columns: Indices, penalties: dict[int, PenaltyBlock], subspace: Array | None
) -> tuple[Array, list[_Part]]:
    """Return the null space and the penalized parts of one group."""
    span = np.eye(len(columns)) if subspace is None else subspace
    if subspace is None and len(penalties) == 1:
        ((j, penalty),) = penalties.items()
        _, values, right = svd(penalty.dense_root)
        rank = int(np.sum(values > _ROUNDING * values[0]))
        return right[rank:].T, [_Part(columns, right[:rank].T / values[:rank], [j])]
    roots, scaled = {}, []
    for j, penalty in penalties.items():
        root = penalty.dense_root @ span[np.searchsorted(columns, penalty.indices)]
        size = np.linalg.norm(penalty.root)
        if np.linalg.norm(root) > _ROUNDING * size:
            roots[j] = root
            scaled.append(root / size)
    if not roots:
        return span, []
    stack = np.vstack(scaled)
    _, values, right = svd(stack)
    rank = int(np.sum(values > (_ROUNDING if len(roots) == 1 else OVERLAP_TOLERANCE)))
    null, inside = span @ right[rank:].T, right[:rank].T
    if len(roots) == 1:
        (j,) = roots
        basis = inside / (values[:rank] * np.linalg.norm(penalties[j].root))
        return null, [_Part(columns, span @ basis, [j])]
    reduced = [root @ inside for root in roots.values()]
    if len(stack) > rank:
        return null, [_Part(columns, span @ inside, list(roots), reduced)]
    ends = np.cumsum([len(root) for root in reduced])
    bases = np.split(span @ inside @ np.linalg.inv(np.vstack(reduced)), ends[:-1], axis=1)
    return null, [_Part(columns, basis, [j]) for j, basis in zip(roots, bases, strict=True)]


def _place(part: _Part, root: Array, orthonormal: Array) -> tuple[Array, Array, list[Array]]:
    """Return a part's directions over all columns, their shear, and the data's information."""
    local = part.basis
    image = root[:, part.columns] * local if local.ndim == 1 else root[:, part.columns] @ local
    shear = orthonormal.T @ image
    reach = float(np.vdot(image, image))
    image -= orthonormal @ shear
    if np.vdot(image, image) <= _ROUNDING * reach:
        # The data say nothing here that the unpenalized terms do not, so any firm penalty will do.
        image = np.eye(image.shape[1]) * np.sqrt(reach or 1.0)
    basis = np.zeros((root.shape[1], image.shape[1]))
    if local.ndim == 1:
        basis[part.columns, np.arange(len(local))] = local
        return basis, shear, [np.sum(image**2, axis=0)]
    if part.roots is None:
        _, values, right = svd(image)
        basis[part.columns] = local @ right.T
        return basis, shear @ right.T, [values**2]
    basis[part.columns] = local
    inverses = [np.linalg.pinv(each, OVERLAP_TOLERANCE) for each in part.roots]
    return basis, shear, [np.linalg.svd(image @ each, compute_uv=False) ** 2 for each in inverses]


def _stack(parts: Sequence[_Part], n_unpenalized: int, size: int) -> Penalties:
    owner: list[int] = []
    lone_rows: list[int] = []
    lone_columns: list[int] = []
    overlaps, column = [], n_unpenalized
    for part in parts:
        row, width = len(owner), part.basis.shape[-1]
        if part.roots is None:
            owner += part.owners * width
            lone_rows += range(row, row + width)
            lone_columns += range(column, column + width)
        else:
            owner += [j for j, each in zip(part.owners, part.roots, strict=True) for _ in each]
            columns, rows = slice(column, column + width), slice(row, len(owner))
            overlaps.append(Overlap(columns, rows, np.vstack(part.roots)))
        column += width
    root = np.zeros((len(owner), column))
    root[lone_rows, lone_columns] = 1
    for overlap in overlaps:
        root[overlap.rows, overlap.columns] = overlap.root
    owners, rows_, columns_ = (np.array(x, dtype=np.intp) for x in (owner, lone_rows, lone_columns))
    return Penalties(compact(root), owners, size, rows_, columns_, tuple(overlaps))
