"""The test of a random effect, and the uncertainty of smoothness, for a grouped model.

They are those of `term_tests` and `covariance`, in products of arrows.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.arrow import Arrow, BlockTriangular, Pattern, flat, times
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
_PROBES, _PROBED_ENTRIES = 16, 500_000


@dataclass(frozen=True, eq=False)
class _Term:
    """Products with a term's inv(V) and C, as functions of columns over its own coefficients.

    inv(V) is the Schur complement on the term of R'(I + ZZ')R + S. C is the term's part of
    A (X'WX + the other random effects' penalty) A.
    """

    own: Mask
    reduced: Arrow  # that matrix, once the other local coefficients are eliminated
    others: Array  # the inverse of its corner on the other shared coefficients
    root: BlockTriangular
    noise: Arrow  # the middle of C

    @classmethod
    def of(cls, posterior: GroupedPosterior, penalized: Arrow, ridge: Array, own: Mask) -> _Term:
        # With minus their penalty in place of their own block, eliminating the other random
        # effects adds R'ZZ'R to the rest.
        shared, local = penalized.pattern.split(ridge > 0)
        matrix = replace(
            penalized,
            corner=penalized.corner * ~np.outer(shared, shared),
            border=penalized.border * ~(local[:, :, None] & shared),
            blocks=penalized.blocks * ~(local[:, :, None] & local[:, None, :]),
        ).plus_diagonal(-ridge)
        reduced = _without_local(matrix, ~own)[0]
        sizes = np.maximum(np.abs(matrix.corner.diagonal()), np.abs(reduced.corner.diagonal()))
        others = _pseudo_inverse(reduced.corner, sizes * ~own[matrix.pattern.shared])[0]
        root, noise = posterior.orthonormal(posterior.root), posterior.gram.plus_diagonal(ridge)
        return cls(own, reduced, others, root, noise)

    def precision(self, columns: Array) -> Array:
        whole, shared = self._whole(columns), self.reduced.pattern.shared
        whole[shared] -= self.others @ (self.reduced @ whole)[shared]
        return (self.reduced @ whole)[self.own]

    def covariance(self, columns: Array) -> Array:
        return self._inverse(self.noise @ self._inverse(self._whole(columns)))[self.own]

    def trace(self) -> float:
        """Return tr(inv(V) C), which needs C on the pattern and along a few more columns."""
        pattern, root = self.reduced.pattern, self.root
        entries, (shared, local) = root.spread(root.congruence(self.noise)), pattern.split(self.own)
        masks = (
            np.outer(shared, shared),
            local[:, :, None] & shared,
            local[:, :, None] & local[:, None],
        )
        parts = (part * mask for part, mask in zip(self.reduced.parts, masks, strict=True))
        direct = Arrow(pattern, *parts).product_diagonal(entries).sum()
        links = self.reduced[np.ix_(np.flatnonzero(self.own), pattern.shared[~shared])]
        others = self.others[np.ix_(~shared, ~shared)]
        return float(direct - np.vdot(links @ others, self.covariance(links)))

    def _whole(self, columns: Array) -> Array:
        whole = np.zeros((len(self.own), columns.shape[1]))
        whole[self.own] = columns
        return whole

    def _inverse(self, columns: Array) -> Array:
        return self.root @ (columns.T @ self.root).T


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
    term = _Term.of(posterior, gram + penalty_arrow(gram.pattern, penalties, held), ridge, own)
    b = coef[columns, None]
    statistic = float(np.vdot(b, term.precision(b))) / scale
    if len(b) <= _MOST_EIGENVALUES:
        root = gram_root(term.precision(np.eye(len(b))))
        weights, counts = eigh(root @ term.covariance(root.T))[0], np.ones(1)
    else:
        weights, counts = _matched_weights(term, statistic, residual_df)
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


def _matched_weights(
    term: _Term, statistic: float, residual_df: float | None
) -> tuple[Array, Array]:
    """Return two weights and their counts, with the first four cumulants of the true mixture.

    They are Gauss's quadrature of the eigenvalues of M = inv(V) C. The trace of M is exact. Those
    of its powers are Hutchinson's estimates, which are nearly exact as M is nearly block diagonal.
    """
    rng, size = np.random.default_rng(0), int(term.own.sum())
    rounds, sums = int(np.clip(_PROBED_ENTRIES // (size * _PROBES), 1, 32)), np.zeros(4)
    for done in range(rounds):
        signs = powered = rng.choice([-1.0, 1.0], (size, _PROBES))
        for power in range(4):
            powered = term.precision(term.covariance(powered))
            sums[power] += np.vdot(signs, powered) / _PROBES
            if not done and power == 1 and sums[:2].min() > 0:
                weight, count = sums[1] / sums[0], sums[0] ** 2 / sums[1]
                if not chi_square_tail(statistic / (2 * weight), count, residual_df):
                    return np.array([weight]), np.array([count])  # zero even at twice the weight
    if not ((total := term.trace()) > 0 and sums[:2].min() > 0):
        return np.zeros(1), np.ones(1)
    mean, second, third = sums[1:] / sums[0]
    if (variance := second - mean**2) > 1e-8 * mean**2:
        lean = (third - 3 * mean * variance - mean**3) / (2 * variance)
        gaps = lean + np.sqrt(lean**2 + variance) * np.array([-1.0, 1.0])
        if mean + gaps[0] > 0:
            return mean + gaps, total * np.abs(gaps[::-1]) / np.ptp(gaps) / (mean + gaps)
    return np.array([mean]), np.array([total / mean])
