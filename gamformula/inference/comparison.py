"""Comparisons of fitted models, which need the same rows, responses and weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.errors import DataError, GAMError, require_choice, warn
from gamformula.families import Family
from gamformula.families.multi.base import MultiFamily
from gamformula.frame import Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_responses import first_category
from gamformula.inference.outcomes import link_names
from gamformula.inference.residuals import Responses

_SAME_DF = 1e-8
_SAME_ROWS = (
    "Fit every model to the same rows: for instance, first drop those that miss a value which "
    "any of the models needs."
)


def analysis_of_deviance(
    models: Sequence[FittedModel], residual_df: Array, test: str | None
) -> tuple[pd.DataFrame, str]:
    """Test each model against the one before it, in either direction, and name the test.

    No test is made where the model with more degrees of freedom fits worse.
    """
    if any(model.equation for model in models):
        raise GAMError(
            "An analysis of deviance cannot compare robust fits, which do not minimize the "
            "deviance. Test the terms of the larger model with anova(model)."
        )
    require_same_data(models)
    _require_same_family(models)
    largest, family = models[int(residual_df.argmin())].statistics, models[0].family
    if test is None:
        test = "Chisq" if largest.scale_known or family.is_extended else "F"
    require_choice("test", test, ("Chisq", "LRT", "F"))
    deviance = np.array([model.statistics.deviance for model in models])
    if family.is_extended:
        if test == "F":
            raise GAMError(f"The {family.name} family is tested by likelihood: use test='Chisq'.")
        # Deviances at different values of the family's parameters cannot be compared.
        deviance = -2 * models[0].statistics.scale * np.array([m.statistics.loglik for m in models])
    elif test == "F" and largest.scale_known:
        warn("The scale is known, so the F test is the chi-square test. Use test='Chisq'.")
    df, drop = -np.diff(residual_df, prepend=np.nan), -np.diff(deviance, prepend=np.nan)
    with np.errstate(all="ignore"):
        statistic = np.sign(df) * drop / largest.scale
        statistic = np.where((np.abs(df) > _SAME_DF) & (statistic >= 0), statistic, np.nan)
        p_value = chdtrc(np.abs(df), statistic)
        if test == "F":
            statistic = statistic / np.abs(df)
            if not largest.scale_known:
                p_value = fdtrc(np.abs(df), residual_df.min(), statistic)
    columns = {
        "resid_df": residual_df,
        "resid_deviance": deviance,
        "df": df,
        "deviance": drop,
        "statistic": statistic,
        "p_value": p_value,
    }
    return pd.DataFrame(
        columns, index=pd.RangeIndex(1, len(df) + 1)
    ), "F" if test == "F" else "Chisq"


def doubts(models: Sequence[FittedModel], table: pd.DataFrame) -> tuple[str, ...]:
    """Return the reasons to doubt the p-values of an analysis of deviance."""
    notes = [f"Model {i} did not converge." for i, m in enumerate(models, 1) if not m.converged]
    for number, pair in enumerate(pairwise(models), start=2):
        subject = f"Models {number - 1} and {number}"
        first, second = ({t.label for t in m.terms if t.fully_penalized} for m in pair)
        shared = set(pair[0].terms.labels) & set(pair[1].terms.labels)
        if math.isnan(table["p_value"][number]):
            notes.append(f"{subject}: no test, as neither uses more df and also fits better.")
        elif random := sorted((first | second) - shared):
            notes.append(
                f"{subject} differ by {', '.join(random)}, which the penalty can remove "
                "altogether. Prefer the p-value in the summary."
            )
        elif abs(table["df"][number]) < 0.5:
            notes.append(f"{subject} differ by so few df that the p-value is unreliable.")
    return tuple(notes)


def loglik_excess(model: FittedModel) -> float:
    """Return how far `loglik`, which is mgcv's, lies above the sum of the log densities."""
    if not isinstance(model.family, MultiFamily):
        return 0.0
    total = model.per_row(partial(_excess, Responses.of(model)), "excess").sum()
    return float(total if model.source.in_memory else total.compute())


def _excess(responses: Responses, frame: Frame) -> Array:
    (y, weights, _), family = responses.observed(frame), responses.predictor.family
    eta = responses.predictor.eta(frame)
    density = np.where(weights > 0, family.distribution(eta, weights).logpdf(y), 0.0)
    return -family.loss(y, eta, weights, 0)[()] - weights * density


def require_same_data(models: Sequence[FittedModel]) -> None:
    """Refuse models that were fitted to different rows, responses or weights."""
    first = models[0]
    responses, weights = first.sum_over_rows(partial(_digests, first_category(first.family)))
    for number, model in enumerate(models[1:], start=2):
        subject = f"Models 1 and {number} were fitted"
        sizes = first.statistics.nobs, model.statistics.nobs
        if sizes[0] != sizes[1]:
            raise DataError(
                f"{subject} to different rows, {sizes[0]} and {sizes[1]} of them. {_SAME_ROWS}"
            )
        digests = model.sum_over_rows(partial(_digests, first_category(model.family)))
        labels = first.formula.response, model.formula.response
        if digests[0] != responses and labels[0] != labels[1]:
            raise DataError(
                f"{subject} to different responses, {labels[0]} and {labels[1]}, so their "
                "likelihoods cannot be compared. Give both the same response."
            )
        if digests[0] != responses or not _same_rows(first, model):
            raise DataError(f"{subject} to different rows or responses. {_SAME_ROWS}")
        if digests[1] != weights:
            raise DataError(f"{subject} with different weights. Give both the same weights.")


def _require_same_family(models: Sequence[FittedModel]) -> None:
    """Refuse models that cannot be nested because their families or links differ."""
    first = models[0].family
    for number, model in enumerate(models[1:], start=2):
        other = model.family
        if _identity(first) != _identity(other):
            raise GAMError(
                f"Model 1 has the family {_described(first)}, and model {number} has "
                f"{_described(other)}. An analysis of deviance needs one family and link, with the "
                "same parameters estimated. Use compare() to weigh them by AIC."
            )


def _described(family: Family | MultiFamily) -> str:
    return family.name + (f" with the {links} link" if (links := link_names(family)) else "")


def _identity(family: Family | MultiFamily) -> list[object]:
    """What a family is, whatever the values of the parameters that it estimated."""
    blank = family
    if isinstance(family, Family):
        blank = family.with_parameters(np.zeros(len(family.parameters)))
    return [type(blank), *(getattr(blank, field.name) for field in fields(blank) if field.compare)]


def _digests(origin: int, block: Block) -> tuple[int, int]:
    """Return sums that tell apart the responses, and then the weights, in any order of rows."""
    used = block.weights > 0
    responses = _hashes(block.y[used] - origin)
    return _total(responses), _total(pd.util.hash_array(responses + _hashes(block.weights[used])))


def _hashes(values: Array) -> np.ndarray:
    if values.ndim == 2:
        return reduce(lambda a, b: pd.util.hash_array(a) + b, map(_hashes, values.T))
    # A proportion may have been computed in two ways, so its last bits do not count.
    mantissa, exponent = np.frexp(values + 0.0)
    return pd.util.hash_array(np.ldexp(np.rint(np.ldexp(mantissa, 40)), exponent - 40))


def _total(hashes: np.ndarray) -> int:
    return int((hashes >> np.uint64(24)).sum())


def _same_rows(first: FittedModel, second: FittedModel) -> bool:
    """Tell apart sets of rows that hold the same responses, as those of two classes often do."""
    if not (first.source.in_memory and second.source.in_memory):
        return first.n_dropped == second.n_dropped
    labelled, ordered = [], []
    for model in (first, second):
        frame = model.source.frame
        y, weights, _ = Responses.of(model).observed(frame)
        labels = pd.util.hash_pandas_object(frame.index[weights > 0]).to_numpy()
        ordered.append(_hashes(y[weights > 0] - first_category(model.family)))
        labelled.append(_total(pd.util.hash_array(labels + ordered[-1])))
    # The same data may come on another index, unless both models had rows to drop.
    both_dropped = first.n_dropped and second.n_dropped
    return labelled[0] == labelled[1] or (
        not both_dropped and bool(np.all(ordered[0] == ordered[1]))
    )
