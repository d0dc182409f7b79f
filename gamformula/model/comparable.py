"""Whether fitted models can be compared: they need the same rows, responses and weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.errors import DataError, GAMError
from gamformula.families import Family
from gamformula.model.base import AdditiveModel

_SAME_ROWS = (
    "Fit every model to the same rows: for instance, first drop those that miss a value which "
    "any of the models needs."
)


def require_same_data(models: Sequence[AdditiveModel]) -> None:
    """Refuse models that were fitted to different rows, responses or weights."""
    first = models[0]
    responses, weights = first._sum_over_rows(_digests)
    for number, model in enumerate(models[1:], start=2):
        subject = f"Models 1 and {number} were fitted"
        if model.nobs != first.nobs:
            raise DataError(
                f"{subject} to different rows, {first.nobs} and {model.nobs} of them. {_SAME_ROWS}"
            )
        digests = model._sum_over_rows(_digests)
        labels = first._formula.response, model._formula.response
        if digests[0] != responses and labels[0] != labels[1]:
            raise DataError(
                f"{subject} to different responses, {labels[0]} and {labels[1]}, so their "
                "likelihoods cannot be compared. Give both the same response."
            )
        if digests[0] != responses or not _same_rows(first, model):
            raise DataError(f"{subject} to different rows or responses. {_SAME_ROWS}")
        if digests[1] != weights:
            raise DataError(f"{subject} with different weights. Give both the same weights.")


def require_same_family(models: Sequence[AdditiveModel]) -> None:
    """Refuse models that cannot be nested because their families or links differ."""
    first = models[0].family
    for number, model in enumerate(models[1:], start=2):
        other = model.family
        if _identity(first) != _identity(other):
            raise GAMError(
                f"Model 1 has the family {first.name} with the {first.link.name} link, and model "
                f"{number} has {other.name} with the {other.link.name} link. An analysis of "
                "deviance needs one family and link, with the same parameters estimated. "
                "Use compare() to weigh them by AIC."
            )


def _identity(family: Family) -> list[object]:
    """What a family is, whatever the values of the parameters that it estimated."""
    blank = family.with_parameters(np.zeros(len(family.parameters)))
    return [type(blank), *(getattr(blank, field.name) for field in fields(blank))]


def _digests(block: Block) -> tuple[int, int]:
    """Return sums that tell apart the responses, and then the weights, in any order of rows."""
    used = block.weights > 0
    responses = _hashes(block.y[used])
    return _total(responses), _total(pd.util.hash_array(responses + _hashes(block.weights[used])))


def _hashes(values: Array) -> np.ndarray:
    # A proportion may have been computed in two ways, so its last bits do not count.
    mantissa, exponent = np.frexp(values + 0.0)
    return pd.util.hash_array(np.ldexp(np.rint(np.ldexp(mantissa, 40)), exponent - 40))


def _total(hashes: np.ndarray) -> int:
    return int((hashes >> np.uint64(24)).sum())


def _same_rows(first: AdditiveModel, second: AdditiveModel) -> bool:
    """Tell apart sets of rows that hold the same responses, as those of two classes often do."""
    if not (first._source.in_memory and second._source.in_memory):
        return first._n_dropped == second._n_dropped
    labelled, ordered = [], []
    for model in (first, second):
        frame = model._source.frame
        y, weights = model._responses(model._predictor).observed(frame)
        labels = pd.util.hash_pandas_object(frame.index[weights > 0]).to_numpy()
        ordered.append(_hashes(y[weights > 0]))
        labelled.append(_total(pd.util.hash_array(labels + ordered[-1])))
    # The same data may come on another index, unless both models had rows to drop.
    both_dropped = first._n_dropped and second._n_dropped
    return labelled[0] == labelled[1] or (
        not both_dropped and bool(np.all(ordered[0] == ordered[1]))
    )
