"""Side constraints, which make nested smooths such as s(x) + te(x, z) identifiable.

Columns of a term that the terms nested in it already provide are deleted (Wood 2006, section
4.10.2). As in mgcv, the penalties play no part in finding them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, qr

from gamformula._core.arrays import Array, Indices
from gamformula.design.layout import Layout
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.terms import INTERCEPT, Term
from gamformula.linalg import gram_root

_DEPENDENT = 1e-6
# Each column is made so much shorter than the one before, so that rounding never breaks a tie.
_TILT = 1e-6


def is_nested(layout: Layout) -> bool:
    """Return whether any smooths share a covariate, and so may need side constraints."""
    return bool(_nests(layout))


def with_side_constraints(terms: Sequence[Term], layout: Layout, gram: Array) -> list[Term]:
    """Return the terms, less the columns that smooths of the same covariates duplicate.

    `gram` is the layout's X'X. Weights would change which columns go.
    """
    terms = list(terms)
    for i, nested in _nests(layout).items():
        group = [j for j, term in enumerate(terms) if term.label == INTERCEPT] + nested + [i]
        columns = np.r_[tuple(layout.slices[j] for j in group)]
        root = gram_root(gram[np.ix_(columns, columns)])
        terms[i] = _without(terms[i], _dependent([terms[j] for j in group], root))
    return terms


def _nests(layout: Layout) -> dict[int, list[int]]:
    """Map each smooth, the smallest first, to those before it that share one of its covariates."""
    covariates = {
        i: {(name, part.by, part.level) for name in part.covariates}
        for i, part in enumerate(layout.parts)
        if isinstance(part, SmoothColumns) and part.basis.side_constrained
    }
    order = sorted(covariates, key=lambda i: len(covariates[i]))
    return {
        i: nested
        for rank, i in enumerate(order)
        if (nested := [j for j in order[:rank] if covariates[j] & covariates[i]])
    }


def _constraint(term: Term) -> Array:
    return np.eye(term.size) if term.constraint is None else term.constraint


def _dependent(terms: Sequence[Term], root: Array) -> Indices:
    """Return the last term's columns that pivoting leaves over, given the other terms."""
    others, own = np.split(root @ block_diag(*map(_constraint, terms)), [-terms[-1].size], axis=1)
    own = own * (1 - _TILT * np.arange(own.shape[1]))
    span, triangle, _ = qr(others, mode="economic", pivoting=True)
    span = span[:, np.abs(triangle.diagonal()) > 1e-12 * abs(triangle[0, 0])]
    triangle, pivots = qr(own - span @ (span.T @ own), mode="r", pivoting=True)
    size = np.linalg.norm(own, axis=0).max()
    return pivots[np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT * size) :]


def _without(term: Term, columns: Indices) -> Term:
    if not len(columns) or len(columns) == term.size:  # a whole copy is reported as an alias
        return term
    blocks = tuple(
        replace(block, root=np.delete(block.dense_root, columns, axis=1)) for block in term.blocks
    )
    constraint = np.delete(_constraint(term), columns, axis=1)
    roots = [block.root / (np.linalg.norm(block.root) or 1.0) for block in blocks]
    covered = bool(roots) and np.linalg.matrix_rank(np.vstack(roots), 1e-9) == constraint.shape[1]
    return replace(term, constraint=constraint, blocks=blocks, fully_penalized=bool(covered))
