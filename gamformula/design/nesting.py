"""Side constraints, which make nested smooths such as s(x) + te(x, z) identifiable.

Columns of a term that the terms nested in it already provide are deleted (Wood 2006, section
4.10.2). As in mgcv, the penalties play no part in finding them.

A smooth of a factor has columns for each level, so deleting some would single out a level by its
name. Where it is a random effect, with every direction penalized, it is identifiable as it stands
and takes no part. Otherwise it is held orthogonal to the repeats, which treats all levels alike.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, orth, qr

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import gram_root, null_space, svd
from gamformula.design.layout import Extent, Layout
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.terms import Term
from gamformula.errors import FormulaError

_DEPENDENT = 1e-6
_NO_PENALTY = 1e-9
# Each column is made so much shorter than the one before, so that rounding never breaks a tie.
_TILT = 1e-6


def nested_parts(layout: Layout) -> set[int]:
    """Return the positions of the smooths that may get side constraints."""
    return set(_nests(layout))


def with_side_constraints(
    terms: Sequence[Term], layout: Layout, extents: Mapping[int, Extent], gram: Array
) -> list[Term]:
    """Return the terms, less the functions that smooths of the same covariates repeat.

    `gram` is the layout's X'X. Weights would change which columns go.
    """
    terms = list(terms)
    of_factors = {i for i, t in enumerate(terms) if t.smooth and extents[t.smooth.call].has_factor}
    random = {i for i in of_factors if terms[i].fully_penalized}
    for i, nested in _nests(layout, without=random).items():
        own_predictor = (j for j, t in enumerate(terms) if t.predictors == terms[i].predictors)
        group = [j for j in own_predictor if terms[j].is_constant] + nested + [i]
        columns = np.r_[tuple(layout.slices[j] for j in group)]
        root = gram_root(gram[np.ix_(columns, columns)])
        root = root @ block_diag(*(terms[j].dense_constraint for j in group))
        others, own = np.split(root, [-terms[i].size], axis=1)
        kept = _orthogonal_to_repeats if i in of_factors else _independent_columns
        restricted = _restricted(terms[i], kept(own, _span(others)))
        if terms[i].has_shape and restricted is not terms[i]:
            raise FormulaError(
                f"{terms[i].label} has a shape, and repeats part of {terms[nested[0]].label}, "
                "which could undo it. Remove one of the two."
            )
        terms[i] = restricted
    return terms


def _nests(layout: Layout, without: Collection[int] = ()) -> dict[int, list[int]]:
    """Map each smooth, the smallest first, to those before it that share one of its covariates."""
    covariates = {
        i: {(name, part.by, part.level, layout.predictors[i]) for name in part.covariates}
        for i, part in enumerate(layout.parts)
        if isinstance(part, SmoothColumns) and part.basis.side_constrained and i not in without
    }
    order = sorted(covariates, key=lambda i: len(covariates[i]))
    earlier: dict[object, list[int]] = {}
    nests = {}
    for rank, i in enumerate(order):
        if ranks := {before for key in covariates[i] for before in earlier.get(key, ())}:
            nests[i] = [order[before] for before in sorted(ranks)]
        for key in covariates[i]:
            earlier.setdefault(key, []).append(rank)
    return nests


def _span(columns: Array) -> Array:
    span, triangle, _ = qr(columns, mode="economic", pivoting=True)
    return span[:, np.abs(triangle.diagonal()) > 1e-12 * abs(triangle[0, 0])]


def _independent_columns(own: Array, span: Array) -> Array:
    """Return the identity, less the columns of `own` that pivoting leaves over, given `span`."""
    own = own * (1 - _TILT * np.arange(own.shape[1]))
    triangle, pivots = qr(own - span @ (span.T @ own), mode="r", pivoting=True)
    size = np.linalg.norm(own, axis=0).max()
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT * size)
    return np.eye(own.shape[1])[:, np.sort(pivots[:rank])]


def _orthogonal_to_repeats(own: Array, span: Array) -> Array:
    """Return a basis of the coefficients orthogonal to those that `own` takes into `span`."""
    functions = orth(own, _DEPENDENT)
    if not functions.size:
        return np.eye(own.shape[1])
    _, sines, directions = svd(functions - span @ (span.T @ functions))
    repeats = functions @ directions[sines <= _DEPENDENT].T
    if not repeats.size:
        return np.eye(own.shape[1])
    return null_space(np.linalg.lstsq(own, repeats, rcond=_DEPENDENT)[0].T)


def _restricted(term: Term, kept: Array) -> Term:
    """Return the term whose coefficients are confined to the span of `kept`."""
    if kept.shape[1] in (0, term.size):  # a whole copy is reported as an alias
        return term
    blocks = tuple(replace(block, root=_trimmed(block.dense_root @ kept)) for block in term.blocks)
    roots = [block.root / (np.linalg.norm(block.root) or 1.0) for block in blocks]
    covered = bool(roots) and np.linalg.matrix_rank(np.vstack(roots), _NO_PENALTY) == kept.shape[1]
    constraint = term.dense_constraint @ kept
    return replace(term, constraint=constraint, blocks=blocks, fully_penalized=bool(covered))


def _trimmed(root: Array) -> Array:
    """Drop the rank that rounding alone gives a root, lest it pass for a very weak penalty."""
    _, values, right = svd(root)
    rank = np.count_nonzero(values >= _NO_PENALTY * values[0])
    return root if rank == len(values) else values[:rank, None] * right[:rank]
