"""The numbers behind ``check()``: a sample of the rows, and their residuals with an envelope."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from gamformula.frame import Frame
from gamformula.inference.fitted import FittedModel
from gamformula.inference.predictive import has_distribution
from gamformula.inference.residuals import Responses, glm_residuals

_MOST_ROWS = 5000
_REPLICATES = 200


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
    eta, mu = model.predictor.link(frame), model.predictor.response(frame)
    if kind == "quantile":
        values, std_dev = responses.quantile_residuals(frame, rng), 1.0
    else:
        values = responses.residuals(kind, frame)
        std_dev = math.sqrt(np.mean(values**2))
    if kind != "quantile" and has_distribution(family, scale):
        reference, precisions = "Quantile under the model", responses.precisions(frame)
        with np.errstate(all="ignore"):
            draws = (family.sample(rng, mu, precisions, scale) for _ in range(_REPLICATES))
            drawn = np.array([glm_residuals(kind, family, each, eta, weights) for each in draws])
    else:
        reference, drawn = "Normal quantile", rng.normal(0.0, std_dev, (_REPLICATES, len(y)))
    shares = [0.5, (1 - 0.95) / 2, (1 + 0.95) / 2]
    envelope = np.quantile(np.sort(drawn, axis=1), shares, axis=0, method="closest_observation")
    table = pd.DataFrame({"residual": values, "eta": eta, "fitted": mu, "observed": y})
    table[["expected", "lower", "upper"]] = envelope.T
    table.attrs["reference"] = reference
    return table
