"""Errors of a centred smooth that include those of the overall mean (Marra and Wood 2012).

In the rows of the model matrix that give the smooth, every other column is put at its mean, and
not at zero. The band then has width even where a straight line crosses zero.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from gamformula._core.arrays import Array, as_dense
from gamformula.algebra.linalg import triangle
from gamformula.algebra.split_root import SplitRoot
from gamformula.design.layout import Layout
from gamformula.errors import GAMError
from gamformula.frame import Factor, Frame
from gamformula.inference.bands import Estimate
from gamformula.inference.fitted import FittedModel
from gamformula.inference.predictor import PredictorWithErrors


@dataclass(frozen=True, eq=False)
class _WithMean(PredictorWithErrors):
    """One smooth, or the levels of a by-smooth, each with the spread of the rest of the mean."""

    rest: Mapping[str, Array]

    def estimate(self, frame: Frame) -> Estimate:
        estimate = super().estimate(frame)
        spread = estimate.spread.copy()
        for term in self.terms:
            rows: slice | np.ndarray = slice(None)
            if len(self.terms) > 1 and term.smooth and term.smooth.by:
                by = frame.columns[term.smooth.by]
                assert isinstance(by, Factor)
                rows = by.codes == term.smooth.level
            spread[rows] += self.rest[term.label]
        return Estimate(estimate.fit, spread)


def column_means(model: FittedModel, unconditional: bool, purpose: str) -> Array:
    """Return the mean of each column of the model matrix, over the rows that were fitted."""
    if model.rows is None:
        raise GAMError(f"{purpose} needs the training rows, which this model was saved without.")
    predictor = model.with_errors(unconditional)
    layout, means = predictor.layout, np.zeros(len(predictor.coef))
    sums = model.rows.reduce_frames(partial(_column_sums, layout), add, layout)
    for term, place in zip(predictor.terms, layout.slices, strict=True):
        own = sums[place] / sums[-1]
        means[term.columns] = own if term.constraint is None else own @ term.constraint
    return means


def with_mean(
    model: FittedModel, predictor: PredictorWithErrors, means: Array
) -> PredictorWithErrors:
    """Widen the errors of one term, or of the levels of a by-smooth, if it is a centred smooth."""
    terms, root, first = predictor.terms, predictor.root, predictor.terms[0]
    if not first.smooth or (model.has_bases and first.constraint is None):
        return predictor
    means = means.copy()
    for other in model.terms:
        if not set(other.predictors) & set(first.predictors):
            means[other.columns] = 0
    used = np.concatenate([np.arange(term.start, term.start + term.size) for term in terms])
    if isinstance(root, SplitRoot):
        overall = np.concatenate([means @ root.dense, means @ root.scattered])
    else:
        overall = means @ root
    own = root[used]
    # A root for these coefficients and the mean alone, which keeps their covariance.
    narrow = triangle(np.vstack([as_dense(own), overall]).T).T
    root = np.zeros((len(means), narrow.shape[1]))
    root[used] = narrow[:-1]
    rest = {term.label: narrow[-1] - means[term.columns] @ root[term.columns] for term in terms}
    # With a position, a predictor keeps the columns of its root as they are.
    position = first.predictors[0]
    return _WithMean(terms, predictor.coef, predictor.family, root, rest, position=position)


def _column_sums(layout: Layout, start: int, frame: Frame) -> Array:
    """Return the sum of each unconstrained column, and last the number of rows."""
    sums = layout.matrix(frame.columns, frame.nrows).transposed_dot(np.ones(frame.nrows))
    return np.append(sums, frame.nrows)
