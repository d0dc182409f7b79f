"""New responses of a family that predicts more than a mean: draws, and prediction intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamformula._core.arrays import Array, Indices
from gamformula.families import MultivariateNormal
from gamformula.families.base import BaseFamily
from gamformula.families.distributions import Distribution
from gamformula.families.multi.base import MultiFamily
from gamformula.frame import Frame
from gamformula.inference.bands import normal_multiple, row_products
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import Etas, has_categories
from gamformula.inference.predictive import inverted
from gamformula.inference.predictor import Predictor, PredictorWithErrors

_NODES = 256
_ROWS_AT_ONCE = 256
_STEP = 1e-3  # of a central difference, in standard errors


def response_columns(family: BaseFamily) -> tuple[str, ...]:
    """Name the responses of a family that has several in each row."""
    return family.response_names if isinstance(family, MultivariateNormal) else ()


def drawn_outcomes(predictor: Predictor, coefs: Array, frame: Frame) -> Array:
    """Return a column for each quantity and draw; `coefs` holds the estimates, then errors."""
    eta = _drawn_predictors(predictor, coefs, frame)
    with np.errstate(all="ignore"):
        values = predictor.family.response(eta.reshape(len(eta), -1))
    return np.hstack([each.reshape(eta.shape[1:]) for each in values])


def drawn_responses(
    predictor: Predictor, coefs: Array, frame: Frame, rng: np.random.Generator
) -> Array:
    """Return a column of responses for each draw, or for each response and draw."""
    family, eta = predictor.family, _drawn_predictors(predictor, coefs, frame)
    known = np.isfinite(eta).all(axis=0)
    at = eta[:, known] if isinstance(family, MultiFamily) else eta[0, known]
    drawn = family.distribution(at, np.ones(known.sum())).rvs(random_state=rng)
    values = np.full((*known.shape, *drawn.shape[1:]), np.nan)
    values[known] = drawn
    return np.hstack(list(np.moveaxis(np.atleast_3d(values), -1, 0)))


def _drawn_predictors(predictor: Predictor, coefs: Array, frame: Frame) -> Array:
    values = np.array([part.times(part.unconstrained(coefs), frame) for part in predictor.parts])
    return values[..., :1] + values[..., 1:]


def labelled(model: FittedModel, draws: Any) -> Any:
    """Turn the numbers of drawn categories into the labels that the response had."""
    variable = model.spec.variables[model.formula.response]
    if not (has_categories(model.family) and variable.kind == "factor"):
        return draws
    dtype = pd.CategoricalDtype(list(variable.levels), variable.ordered)
    convert = partial(_as_categories, dtype, first_category(model.family))
    return convert(draws) if isinstance(draws, pd.DataFrame) else draws.map_partitions(convert)


def first_category(family: BaseFamily) -> int:
    """Return the number that stands for the first category, as in mgcv; else zero."""
    return int(has_categories(family) and not isinstance(family, MultiFamily))


def _as_categories(dtype: pd.CategoricalDtype, first: int, draws: pd.DataFrame) -> pd.DataFrame:
    codes = (draws - first).fillna(-1).astype(int)
    columns = {name: pd.Categorical.from_codes(codes[name], dtype=dtype) for name in codes}
    return pd.DataFrame(columns, index=draws.index)


@dataclass(frozen=True, eq=False)
class JointErrors:
    """Each row's K linear predictors, whose errors are ``root[row] @ z`` for K normal z."""

    family: MultiFamily
    eta: Array  # K by n
    root: Array

    @classmethod
    def of(cls, family: MultiFamily, etas: Etas) -> JointErrors:
        """Keep only what the rows, each by itself, need of the estimates' errors."""
        estimates = [each[0] for each in etas.values()]
        se = np.column_stack([each.se for each in estimates])
        with np.errstate(all="ignore"):
            units = [e.spread * np.nan_to_num(1 / e.se, posinf=0)[:, None] for e in estimates]
            correlations = np.nan_to_num([[row_products(a, b) for a in units] for b in units])
        values, vectors = np.linalg.eigh(correlations.T)
        root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
        return cls(family, np.array([each.fit for each in estimates]), se[..., None] * root)

    def take(self, rows: Indices | slice) -> JointErrors:
        """Return some of the rows."""
        return JointErrors(self.family, self.eta[:, rows], self.root[rows])

    def at(self, z: Array) -> Distribution:
        """Return the rows' distributions at the first row of `z`, then at the second, and so on."""
        eta = self.eta[:, None] + np.einsum("nab,jb->ajn", self.root, z)
        return self.family.distribution(eta.reshape(len(eta), -1), np.ones(eta[0].size))

    def estimate(self, summary: Any) -> tuple[Array, Array]:
        """Return a function of the distribution, and its standard error by the delta method."""
        count, steps = len(self.eta), _STEP * np.eye(len(self.eta))
        values = summary(self.at(np.vstack([np.zeros(count), steps, -steps])))
        values = values.reshape(2 * count + 1, self.eta.shape[1], *values.shape[1:])
        slopes = (values[1 : count + 1] - values[count + 1 :]) / (2 * _STEP)
        return values[0], np.hypot.reduce(slopes, axis=0, initial=0.0)

    def quantile(self, probability: float) -> Array:
        """Return the quantile of a new response, averaged over the errors."""
        z, plain = _nodes(len(self.eta)), self.at(np.zeros((1, len(self.eta))))

        def cdf(y: Array, rows: Indices | slice = slice(None)) -> Array:
            return self.take(rows).at(z).cdf(np.tile(y, len(z))).reshape(len(z), -1).mean(axis=0)

        positive = not plain.cdf(-1e-300).any() and bool(np.isfinite(plain.mean()).all())
        lower, upper = (0.0, plain.std()) if positive else plain.interval(0.7)
        centre = plain.mean() if positive else (lower + upper) / 2
        p = np.full(len(centre), probability)
        return inverted(cdf, p, centre, upper - lower, self.family.is_discrete, positive)


def joint_interval(predictor: Predictor, level: float, frame: Frame) -> Array:
    """Return the response's mean and its standard error, and limits for a new response."""
    assert isinstance(predictor, PredictorWithErrors)
    errors = JointErrors.of(predictor.family, predictor.estimates(frame))
    result = np.full((frame.nrows, 4 * (len(response_columns(errors.family)) or 1)), np.nan)
    known = np.flatnonzero(np.isfinite(errors.eta.sum(axis=0) + errors.root.sum(axis=(1, 2))))
    for start in range(0, len(known), _ROWS_AT_ONCE):
        rows = known[start : start + _ROWS_AT_ONCE]
        with np.errstate(all="ignore"):
            result[rows] = np.column_stack(_interval(errors.take(rows), level))
    return result


def _interval(errors: JointErrors, level: float) -> list[Array]:
    mean, se = errors.estimate(lambda fitted: fitted.mean())
    if not response_columns(errors.family):
        return [mean, se, *(errors.quantile((1 + side * level) / 2) for side in (-1, 1))]
    std, _ = errors.estimate(lambda fitted: fitted.std())
    half = normal_multiple(level) * np.hypot(se, std)
    return [mean, se, mean - half, mean + half]


@cache
def _nodes(dimension: int) -> Array:
    """Return evenly spread normal points, whose first three moments are exact."""
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(dimension, scramble=False).random(_NODES // 2) + 1 / _NODES)
    points = np.vstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points.T @ points / _NODES), points.T).T
