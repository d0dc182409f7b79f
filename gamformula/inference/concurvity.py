"""How well each term of a model can be imitated by the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from gamformula._core.arrays import Array

MEASURES = ("worst", "observed", "estimate")
# A column with no more than this share of its length outside the others' span adds nothing.
_DEPENDENT = 1e-7


def concurvity(root: Array, coef: Array, groups: Sequence[slice]) -> Array:
    """Return `MEASURES` by groups, each against all other columns; R'R = X'X for `root`."""
    values = np.empty((len(MEASURES), len(groups)))
    for j, columns in enumerate(groups):
        own, others = root[:, columns], _span(np.delete(root, columns, axis=1))
        values[:, j] = _measures(own, _span(own), coef[columns], others)
    return values


def pairwise_concurvity(root: Array, coef: Array, groups: Sequence[slice]) -> Array:
    """Return `MEASURES` by groups by groups: how well the row's group imitates the column's."""
    spans = [_span(root[:, columns]) for columns in groups]
    values = np.ones((len(MEASURES), len(groups), len(groups)))
    for j, columns in enumerate(groups):
        for i, other in enumerate(spans):
            if i != j:
                values[:, i, j] = _measures(root[:, columns], spans[j], coef[columns], other)
    return values


def _span(columns: Array) -> Array:
    """Return an orthonormal basis of the columns' span."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    q, r, _ = qr(columns[:, lengths > 0] / lengths[lengths > 0], mode="economic", pivoting=True)
    return q[:, np.abs(r.diagonal()) > _DEPENDENT]


def _measures(own: Array, own_span: Array, coef: Array, other_span: Array) -> Array:
    cosines, imitated = other_span.T @ own_span, other_span.T @ own
    with np.errstate(all="ignore"):  # a term that is identically zero has no share: NaN
        shares = [
            np.linalg.norm(cosines, 2) if cosines.size else 0.0,
            np.linalg.norm(imitated @ coef) / np.linalg.norm(own @ coef),
            np.linalg.norm(imitated) / np.linalg.norm(own),
        ]
    return np.minimum(np.array(shares) ** 2, 1.0)
