"""Residuals, robust weights and influence of the training rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_choice
from gamformula.families.multi.base import MultiFamily
from gamformula.fit.result import Fit
from gamformula.fit.robust.equation import Equation
from gamformula.fit.robust.estimate import RobustFit
from gamformula.frame import Frame
from gamformula.inference.bands import resolve_seed
from gamformula.inference.covariance import bayesian_root, variance_ratio
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_responses import response_columns
from gamformula.inference.predictive import require_distribution
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.sources import observations

_KINDS = ("deviance", "pearson", "working", "response", "quantile", "normalized")
_EPSILON = np.finfo(float).epsneg


@dataclass(frozen=True, eq=False)
class Responses:
    """A predictor beside the responses. It holds no rows: methods take one block of them."""

    predictor: Predictor
    label: str
    scale: float
    equation: Equation | None

    @classmethod
    def of(cls, model: FittedModel, predictor: Predictor | None = None) -> Responses:
        """Take a model's own predictor, or another."""
        predictor = predictor or model.predictor
        return cls(predictor, model.formula.response, model.statistics.scale, model.equation)

    def observed(self, frame: Frame) -> tuple[Array, Array, Array | None]:
        """Return the response as the family models it, its weights, and any numbers of trials."""
        return observations(frame, self.predictor.family, self.label)

    def precisions(self, frame: Frame) -> Array:
        """Return the weights that the distribution of each response takes: trials, if counted."""
        if frame.response is None:
            return np.ones(frame.nrows) if frame.weights is None else frame.weights
        _, weights, trials = self.observed(frame)
        return weights if trials is None else trials

    def residuals(self, kind: str, frame: Frame) -> Array:
        """Return residuals of one of mgcv's kinds."""
        y, weights, _ = self.observed(frame)
        if kind == "normalized":  # a model with correlated errors takes it from here
            return self.residuals("pearson", frame) / self.scale**0.5
        return self.predictor.family.residuals(kind, y, self.predictor.eta(frame), weights)

    def quantile_residuals(self, frame: Frame, rng: np.random.Generator) -> Array:
        """Return the normal scores of the fitted distribution function (Dunn and Smyth 1996).

        Where that function jumps, a point of the jump is drawn at random. Scores stop at ±8.2,
        where a probability can no longer be told from one.
        """
        family, y = self.predictor.family, self.observed(frame)[0]
        fitted = y, self.predictor.eta(frame), self.precisions(frame), self.scale
        with np.errstate(all="ignore"):
            below, through = family.probability_range(*fitted)
        drawn = below + rng.random(below.shape) * (through - below)
        return ndtri(np.clip(drawn, _EPSILON, 1 - _EPSILON))

    def robust_weights(self, frame: Frame) -> Array:
        """Return the weight that a robust fit gave each row, and else ones."""
        if self.equation is None:
            return np.ones(frame.nrows)
        y, weights, trials = self.observed(frame)
        return self.equation.weights(y, self.predictor.link(frame), weights, trials)

    def working(self, frame: Frame) -> tuple[Array, Array]:
        """Return the Pearson residuals and the weights of the working linear model."""
        (y, weights, trials), eta = self.observed(frame), self.predictor.link(frame)
        if self.equation is None:
            family = self.predictor.family
            information = family.working_weights(y, eta, weights, 0)[0]
            return family.residuals("pearson", y, eta, weights), information
        score, information, *_ = self.equation.scores(y, eta, weights, trials)
        return score / (information + (information == 0)) ** 0.5, information


def residuals(model: FittedModel, kind: str, seed: Any) -> pd.Series:
    """Return the residuals of all the training rows."""
    require_kind(model, kind)
    responses, seed = Responses.of(model), resolve_seed(seed)
    names = response_columns(model.family) or kind
    if kind != "quantile":
        return model.per_row(partial(responses.residuals, kind), names)
    layout = model.design.layout
    return model.source.random_per_row(responses.quantile_residuals, names, layout, seed)


def require_kind(model: FittedModel, kind: str) -> None:
    """Refuse a type of residual that the model does not have."""
    require_choice("type", kind, _KINDS)
    if kind == "quantile" or (kind == "normalized" and model.family.no_distribution):
        require_distribution(model.family, model.statistics.scale, f"type={kind!r}")


def influence(model: FittedModel, fit: Fit, measure: str) -> pd.Series:
    """Return each row's "leverage" or "cooks_distance"; in a robust fit, of its pseudodata.

    Cook's distance is R's for a GLM, with the edf for the number of coefficients. It is NaN for a
    row of leverage one, which the other rows say nothing about.
    """
    if isinstance(model.family, MultiFamily):
        raise GAMError(
            f"The {model.family.name} family has no {measure}: a row has no single weight in its "
            "fit. To find rows that the model fits badly, use residuals('quantile')."
        )
    root = fit.information_root if isinstance(fit, RobustFit) else bayesian_root(fit, 1.0)
    unscaled = PredictorWithErrors(model.design.terms, fit.coef, fit.family, root)
    divisor = fit.statistics.scale * variance_ratio(fit) * fit.statistics.edf
    function = partial(_influence, Responses.of(model), unscaled, divisor, measure)
    return model.per_row(function, measure)


def _influence(
    responses: Responses, unscaled: PredictorWithErrors, divisor: float, measure: str, frame: Frame
) -> Array:
    pearson, weights = responses.working(frame)
    leverage = weights * unscaled.estimate(frame).se ** 2
    if measure == "leverage":
        return leverage
    left = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
    with np.errstate(all="ignore"):
        return (pearson / left) ** 2 * leverage / divisor
