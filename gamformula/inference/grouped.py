"""The test of a random effect, and the uncertainty of smoothness, for a grouped model.

They are those of `term_tests` and `covariance`, in products of arrows.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.arrow import Arrow, BlockTriangular, Pattern, flat, swap, times
from gamformula.algebra.linalg import eigh, gram_root
from gamformula.design.penalties import PenaltyBlock
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.inference.chi_square_mixture import chi_square_tail
from gamformula.inference.term_tests import NOTHING_TO_TEST, TermTest, mixture_test

# Up to this many coefficients, all the weights of the reference distribution are found.
_MOST_EIGENVALUES = 500
# No penalty counts for more than this many times its data, lest it round the data away.
_STRONGEST = 1e9
_NO_RANK = 1e-12
_PROBES = 16


class _LowRank(NamedTuple):
    """The matrix diag(blocks) + left right'."""

    blocks: Array
    left: Array
    right: Array

    def toarray(self) -> Array:
        return block_diag(*self.blocks) + flat(self.left) @ flat(self.right).T

    def dot(self, stack: Array) -> Array:
        return times(self.blocks, stack) + times(self.left, flat(self.right).T @ flat(stack))


def grouped_random_effect_test(
    coef: Array,
    posterior: GroupedPosterior,
    penalties: Sequence[PenaltyBlock],
    sp: Array,
    ridge: Array,
    columns: slice,
    scale: float,
    residual_df: float | None,
) -> TermTest:
    """Do as `random_effect_test` does.

    The statistic is b' inv(V) b, and its reference distribution has the eigenvalues of inv(V) C as
    weights, where C is the covariance of b if the term has no effect.
    """
    gram, own = posterior.gram, np.zeros(len(coef), dtype=bool)
    own[columns] = True
    ridge, balanced = np.where(own, 0.0, ridge), _balanced(gram, penalties)
    held = np.minimum(sp, _STRONGEST * balanced)
    others = [0.0 if own[block.start] else b for block, b in zip(penalties, balanced, strict=True)]
    rank = _added_rank(gram + penalty_arrow(gram.pattern, penalties, others * (sp > 0)), own)
    if not scale > 0 or not rank:
        return NOTHING_TO_TEST
    precision = _precision(gram + penalty_arrow(gram.pattern, penalties, held), ridge, own)
    shared, local = gram.pattern.split(coef[:, None])
    b = shared[None, own[gram.pattern.shared]] if _is_shared(gram, own) else _of(gram, own, local)
    statistic = float(np.vdot(b, precision.dot(b))) / scale
    is_small = b.size <= _MOST_EIGENVALUES or len(b) == 1
    if not is_small and _is_beyond_doubt(statistic, precision, posterior, ridge, own, residual_df):
        return replace(mixture_test(statistic, rank, np.ones(1), rank, residual_df), p_value=0.0)
    covariance = _null_covariance(posterior, ridge, own)
    if is_small:
        root = gram_root(precision.toarray())
        weights, counts = eigh(root @ covariance.toarray() @ root.T)[0], np.ones(1)
    else:
        weights, counts = _matched_weights(precision, covariance)
    if not weights.max() > 0:
        return NOTHING_TO_TEST
    return mixture_test(statistic, float(rank), weights, counts, residual_df)


def penalty_arrow(
    pattern: Pattern, penalties: Sequence[PenaltyBlock], sp: Iterable[float]
) -> Arrow:
    """Return the total penalty."""
    (n_levels, width), count, (levels, places) = (
        pattern.slots.shape,
        len(pattern.shared),
        pattern.places,
    )
    corner, blocks = np.zeros((count, count)), np.zeros((n_levels, width, width))
    diagonal = np.zeros(pattern.size)
    for block, value in zip(penalties, sp, strict=True):
        if value and block.root.ndim == 1:
            diagonal[block.columns] += value * block.root**2
        elif value:
            level, at = levels[block.start], np.ix_(*[places[block.columns]] * 2)
            (corner if level < 0 else blocks[level])[at] += value * block.matrix
    return Arrow(pattern, corner, np.zeros((n_levels, width, count)), blocks).plus_diagonal(
        diagonal
    )


def root_slopes(
    posterior: GroupedPosterior, penalties: Sequence[PenaltyBlock], sp: Array, weights: Array
) -> Iterator[BlockTriangular]:
    """Yield the change of a triangular root along each row of `weights`, a change in log sp.

    The root is triangular within each level and among the shared coefficients.
    """
    root, rows = posterior.root, posterior.root.rows
    corner, blocks = _rotation(root.corner), _rotation(root.blocks)
    count, shape = corner.shape[1], (len(blocks), blocks.shape[2])
    columns = Pattern(np.arange(count), count + np.arange(math.prod(shape)).reshape(shape))
    root = root @ BlockTriangular(root.columns, columns, corner, None, blocks)
    for row in weights:
        yield root @ root.congruence(penalty_arrow(rows, penalties, row * sp)).half()


def _rotation(matrices: Array) -> Array:
    """Return the orthogonal Q that makes A Q upper triangular, for a matrix A or a stack."""
    return np.linalg.qr(matrices[..., ::-1, :].swapaxes(-1, -2))[0][..., ::-1]


def _balanced(gram: Arrow, penalties: Sequence[PenaltyBlock]) -> Array:
    """Return the smoothing parameters at which each penalty is as large as its data."""
    data = gram.diagonal()
    return np.array([(data[b.columns].sum() or 1.0) / np.sum(b.root**2) for b in penalties])


def _is_shared(matrix: Arrow, own: Mask) -> bool:
    return bool(own[matrix.pattern.shared].any())


def _of(matrix: Arrow, own: Mask, stack: Array, *, square: bool = False) -> Array:
    """Return the levels and slots of a local term, from a stack with a row for each slot."""
    inside = matrix.pattern.split(own)[1]
    stack = stack[np.ix_(inside.any(axis=1), inside.any(axis=0))]
    return stack[:, :, inside.any(axis=0)] if square else stack


def _pseudo_inverse(matrices: Array, sizes: Array) -> tuple[Array, int]:
    """Invert symmetric matrices whose rows have these `sizes`, and add up their ranks."""
    scale = np.divide(1, np.sqrt(sizes), out=np.zeros(sizes.shape), where=sizes > 0)[..., None]
    scaled = scale * matrices * scale.swapaxes(-1, -2)
    is_scalar = matrices.shape[-1] == 1
    values, vectors = (scaled[..., 0], 1.0) if is_scalar else np.linalg.eigh(scaled)
    kept = np.abs(values) > _NO_RANK
    inverse = np.divide(1, values, out=np.zeros(values.shape), where=kept)[..., None, :]
    vectors = scale * vectors
    return (vectors * inverse) @ vectors.swapaxes(-1, -2), int(kept.sum())


def _without_local(matrix: Arrow, gone: Mask) -> tuple[Arrow, int]:
    """Return the Schur complement that eliminates some local variables, and their rank."""
    sizes = matrix.pattern.split(np.abs(matrix.diagonal()) * gone)[1]
    if not sizes.any():
        return matrix, 0
    inverse, rank = _pseudo_inverse(matrix.blocks, sizes)
    solved = times(inverse, matrix.border)
    corner = matrix.corner - flat(matrix.border).T @ flat(solved)
    blocks = matrix.blocks - times(matrix.blocks, times(inverse, matrix.blocks))
    return Arrow(matrix.pattern, corner, matrix.border - times(matrix.blocks, solved), blocks), rank


def _added_rank(matrix: Arrow, own: Mask) -> int:
    """Return how many directions the variables in `own` add to the others."""
    ranks = []
    for used in (np.ones_like(own), ~own):
        left, rank = _without_local(matrix, used)
        sizes = (matrix.diagonal() * used)[matrix.pattern.shared]
        ranks.append(rank + _pseudo_inverse(left.corner, sizes)[1])
    return ranks[0] - ranks[1]


def _precision(penalized: Arrow, ridge: Array, own: Mask) -> _LowRank:
    """Return inv(V), the Schur complement on the term of R'(I + ZZ')R + S.

    Replacing the other random effects' own block by minus their penalty adds R'ZZ'R to the rest
    when they are eliminated.
    """
    shared, local = penalized.pattern.split(ridge > 0)
    matrix = replace(
        penalized,
        corner=penalized.corner * ~np.outer(shared, shared),
        border=penalized.border * ~(local[:, :, None] & shared),
        blocks=penalized.blocks * ~(local[:, :, None] & local[:, None, :]),
    ).plus_diagonal(-ridge)
    left, inside = _without_local(matrix, ~own)[0], own[matrix.pattern.shared]
    sizes = np.maximum(np.abs(matrix.corner.diagonal()), np.abs(left.corner.diagonal()))
    inverse = _pseudo_inverse(left.corner, sizes * ~inside)[0]
    if inside.any():
        border, blocks = left.corner[None, inside], left.corner[np.ix_(inside, inside)][None]
    else:
        border, blocks = _of(matrix, own, left.border), _of(matrix, own, left.blocks, square=True)
    return _LowRank(blocks, times(border, -inverse), border)


def _null_covariance(posterior: GroupedPosterior, ridge: Array, own: Mask) -> _LowRank:
    """Return C, the term's part of A (X'WX + the other random effects' penalty) A."""
    root, gram = posterior.orthonormal(posterior.root), posterior.gram
    middle = root.congruence(gram.plus_diagonal(ridge))
    if _is_shared(gram, own):
        rows = root.corner[None, own[gram.pattern.shared]]
        return _LowRank(np.zeros((1, *[rows.shape[1]] * 2)), times(rows, middle.corner), rows)
    assert root.border is not None
    thin, mixed = _of(gram, own, root.border), _of(gram, own, times(root.blocks, middle.border))
    blocks = _of(
        gram, own, times(root.blocks, times(middle.blocks, swap(root.blocks))), square=True
    )
    left = np.concatenate([times(thin, middle.corner) + mixed, thin], axis=2)
    return _LowRank(blocks, left, np.concatenate([thin, mixed], axis=2))


def _is_beyond_doubt(
    statistic: float,
    precision: _LowRank,
    posterior: GroupedPosterior,
    ridge: Array,
    own: Mask,
    residual_df: float | None,
) -> bool:
    """Tell whether the p-value underflows even if the weights are twice a rough estimate.

    The estimate is Hutchinson's, of the traces of inv(V) C and of its square.
    """
    root, gram = posterior.orthonormal(posterior.root), posterior.gram
    positions = _of(gram, own, gram.pattern.slots)

    def product(stack: Array) -> Array:
        whole = np.zeros((len(own), _PROBES))
        whole[positions] = stack
        moved = root @ (whole.T @ root).T
        moved = gram @ moved + ridge[:, None] * moved
        return precision.dot((root @ (moved.T @ root).T)[positions])

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (*positions.shape, _PROBES))
    once = product(signs)
    first, second = (np.vdot(signs, each) / _PROBES for each in (once, product(once)))
    if not (first > 0 and second > 0):
        return False
    weight = 2 * second / first
    return chi_square_tail(statistic / weight, first**2 / second, residual_df) == 0


def _matched_weights(precision: _LowRank, covariance: _LowRank) -> tuple[Array, Array]:
    """Return two weights and their counts, with the first four cumulants of the true mixture.

    They are Gauss's quadrature of the eigenvalues of M = B + U V', whose traces of powers follow
    from those of the block-diagonal B and from the small matrices g_k = V' B^k U.
    """
    b = times(precision.blocks, covariance.blocks)
    u = np.concatenate([precision.dot(covariance.left), precision.left], axis=2)
    v = np.concatenate([covariance.right, times(covariance.blocks, precision.right)], axis=2)
    square, moved, g0 = times(b, b), times(b, u), flat(v).T @ flat(u)
    t1 = np.einsum("lii->", b) + g0.trace()
    t2 = np.vdot(b, swap(b)) + 2 * np.vdot(v, moved) + np.vdot(g0, g0.T)
    if not (t1 > 0 and t2 > 0):
        return np.zeros(1), np.ones(1)
    mean, one = t2 / t1, (np.array([t2 / t1]), np.array([t1 * t1 / t2]))
    g1, g2, g00 = flat(v).T @ flat(moved), flat(v).T @ flat(times(b, moved)), g0 @ g0
    t3 = np.vdot(square, swap(b)) + 3 * g2.trace() + np.vdot(3 * g1 + g00, g0.T)
    t4 = np.vdot(square, swap(square)) + 4 * np.vdot(v, times(square, moved))
    t4 += 4 * np.vdot(g0, g2.T) + 2 * np.vdot(g1, g1.T) + np.vdot(4 * g1 + g00, g00.T)
    variance = t3 / t1 - mean**2
    if variance <= 1e-8 * mean**2:
        return one
    lean = (t4 / t1 - 3 * mean * variance - mean**3) / (2 * variance)
    gaps = lean + np.sqrt(lean**2 + variance) * np.array([-1.0, 1.0])
    masses = t1 * np.abs(gaps[::-1]) / np.ptp(gaps)
    return (mean + gaps, masses / (mean + gaps)) if mean + gaps[0] > 0 else one
