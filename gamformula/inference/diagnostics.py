"""The numbers behind ``check()``: a sample of the rows, and their residuals with an envelope."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.families.survival.cox import CoxPH
from gamformula.frame import Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_responses import first_category
from gamformula.inference.outcomes import has_categories, predictor_names
from gamformula.inference.predictive import has_distribution
from gamformula.inference.residuals import Responses

_MOST_ROWS = 5000
_REPLICATES = 200
_GROUPS = 20


def rows_to_check(model: FittedModel, rng: np.random.Generator) -> Frame:
    """Return the rows that have weight, or a random sample of them."""
    frame = model.source.frame
    rows = np.flatnonzero(Responses.of(model).observed(frame)[1])
    if len(rows) > _MOST_ROWS:
        rows = np.sort(rng.choice(rows, _MOST_ROWS, replace=False))
    return frame.take(rows)


def residual_table(
    model: FittedModel, kind: str, frame: Frame, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the rows' ``residual``, ``eta``, ``fitted`` and ``observed``, and an envelope.

    ``expected``, ``lower`` and ``upper`` say where the sorted residuals would lie if the model were
    true (Augustin et al. 2012), or if they were normal; ``attrs["reference"]`` says which.
    """
    responses, family, scale = Responses.of(model), model.family, model.statistics.scale
    y, weights, _ = responses.observed(frame)
    eta, precisions = model.predictor.eta(frame), responses.precisions(frame)
    if kind == "quantile":
        values, std_dev = responses.quantile_residuals(frame, rng), 1.0
    else:
        values = responses.residuals(kind, frame)
        std_dev = math.sqrt(np.mean(values**2))
    # How new responses would be censored is not known, so nor are their residuals.
    if (
        kind not in ("quantile", "normalized")
        and has_distribution(family, scale)
        and y.shape == values.shape
    ):
        reference, fitted = "Quantile under the model", family.distribution(eta, precisions, scale)
        with np.errstate(all="ignore"):
            draws = (fitted.rvs(random_state=rng) for _ in range(_REPLICATES))
            drawn = np.array([family.residuals(kind, each, eta, weights).ravel() for each in draws])
    else:
        reference, drawn = "Normal quantile", rng.normal(0.0, std_dev, (_REPLICATES, values.size))
    shares = [0.5, (1 - 0.95) / 2, (1 + 0.95) / 2]
    envelope = np.quantile(np.sort(drawn, axis=1), shares, axis=0, method="closest_observation")
    # Several responses are pooled; any other family shows its first linear predictor.
    location = model.predictor.links(frame) if values.ndim == 2 else np.atleast_2d(eta)[0]
    table = pd.DataFrame({"residual": values.ravel(), "eta": location.ravel()})
    table["fitted"], table["observed"] = map(pd.Series, _fitted_and_observed(model, frame, y))
    table[["expected", "lower", "upper"]] = envelope.T
    table.attrs["reference"] = reference
    return table


def _fitted_and_observed(model: FittedModel, frame: Frame, y: Array) -> tuple[Array, Array]:
    """Return the means and the responses; for categories, both averaged over like probabilities."""
    family, predictor = model.family, model.predictor
    if has_categories(family):
        shares = predictor.response(frame)
        seen = y[:, None] - first_category(family) == np.arange(shares.shape[1])
        groups = np.array_split(np.argsort(shares, axis=None), min(len(y), _GROUPS))
        fitted, observed = ([each.flat[rows].mean() for rows in groups] for each in (shares, seen))
        return np.array(fitted), np.array(observed)
    if isinstance(family, CoxPH):  # a row's events, averaged over like hazard ratios
        eta, status = predictor.link(frame), family.observed(y)
        expected = family.cumulative_hazard(y, eta)
        groups = np.array_split(np.argsort(eta), min(len(y), _GROUPS))
        fitted, observed = ([each[rows].mean() for rows in groups] for each in (expected, status))
        return np.array(fitted), np.array(observed)
    if predictor_names(family):
        return family.distribution(predictor.eta(frame), np.ones(len(y))).mean().ravel(), y.ravel()
    return predictor.response(frame), family.observed(y)
