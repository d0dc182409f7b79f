"""How well each term of a model can be imitated by the others."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import qr

from gamformula._core.arrays import Array
from gamformula._core.memory import require_square
from gamformula.algebra.linalg import gram_root
from gamformula.design.blocks import Block
from gamformula.design.predictors import ColumnGroup, PredictorMatrices
from gamformula.errors import GAMError, require_flags
from gamformula.fit.stages import unweighted_gram
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import n_predictors

MEASURES = ("worst", "observed", "estimate")
# A column with no more than this share of its length outside the others' span adds nothing.
_DEPENDENT = 1e-7


def concurvity(model: FittedModel, full: bool) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """Return what `GAM.concurvity` describes."""
    require_flags(full=full)
    groups = {term.label: term.columns for term in model.terms if term.smooth}
    if not groups:
        raise GAMError("Concurvity concerns smooths, and the model has none.")
    if not model.terms[0].smooth:
        groups = {"para": slice(0, 1), **groups}
    require_square(model.design.layout.width, 8)
    gram = partial(_stacked_gram, model.design.layout.groups, n_predictors(model.family))
    root = gram_root(model.sum_over_rows(gram)) @ model.design.to_blocks()
    labels, spans = list(groups), [_span(root[:, columns]) for columns in groups.values()]
    values = np.ones((len(MEASURES), 1 if full else len(groups), len(groups)))
    for j, columns in enumerate(groups.values()):
        others = [_span(np.delete(root, columns, axis=1))] if full else spans
        for i, other in enumerate(others):
            if full or i != j:
                coef = model.predictor.coef[columns]
                values[:, i, j] = _measures(root[:, columns], spans[j], coef, other)
    if full:
        return pd.DataFrame(values[:, 0], MEASURES, labels)
    return {name: pd.DataFrame(values[k], labels, labels) for k, name in enumerate(MEASURES)}


def _stacked_gram(groups: tuple[ColumnGroup, ...], count: int, block: Block) -> Array:
    """Stack the predictors' matrices: a term cannot imitate one of another predictor."""
    if count == 1:
        return unweighted_gram(block)
    used = (block.weights > 0).astype(float)
    return PredictorMatrices(block.matrix, groups, count).gram({(a, a): used for a in range(count)})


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
