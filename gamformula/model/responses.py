"""What a fitted model says about responses: residuals of its own rows, and draws for any rows."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError, GAMError, warn
from gamformula.frame import Frame, FrameSpec, Table, as_table
from gamformula.frame.tables import find_columns, row_values
from gamformula.inference import residuals
from gamformula.inference.intervals import possible_means
from gamformula.inference.predictive import prediction_interval
from gamformula.model.prediction import Predictor
from gamformula.sources import observations


@dataclass(frozen=True, eq=False)
class Responses:
    """A predictor with the distribution around its means. Methods take one block of rows."""

    predictor: Predictor
    label: str
    scale: float
    residual_df: float | None  # None where the scale is known

    def observed(self, frame: Frame) -> tuple[Array, Array]:
        """Return the response as the family models it, and its weights."""
        return observations(frame, self.predictor.family, self.label)[:2]

    def precisions(self, frame: Frame) -> Array:
        """Return the weights that the distribution of each response takes: trials, if counted."""
        if frame.response is None:
            return np.ones(frame.nrows) if frame.weights is None else frame.weights
        _, weights, trials = observations(frame, self.predictor.family, self.label)
        return weights if trials is None else trials

    def residuals(self, kind: str, frame: Frame) -> Array:
        """Return residuals of one of mgcv's kinds."""
        y, weights = self.observed(frame)
        eta = self.predictor.link(frame)
        return residuals.residuals(kind, self.predictor.family, y, eta, weights)

    def quantile_residuals(self, frame: Frame, rng: np.random.Generator) -> Array:
        """Return randomized quantile residuals."""
        y, eta = self.observed(frame)[0], self.predictor.link(frame)
        family, weights = self.predictor.family, self.precisions(frame)
        return residuals.quantile_residuals(family, y, eta, weights, self.scale, rng)

    def band(self, frame: Frame) -> Array:
        """Return the mean and its standard error, and limits for a new response."""
        family, level = self.predictor.family, self.predictor.level
        eta, se = self.predictor.link_and_se(frame)
        weights = self.precisions(frame)
        limits = prediction_interval(family, eta, se, weights, self.scale, self.residual_df, level)
        return np.column_stack([*self.predictor.mean_and_se(eta, se), *limits])

    def means(self, coefs: Array, frame: Frame) -> Array:
        """Return a column of means for each column of coefficients."""
        eta = self.predictor.link(frame)[:, None]
        draws = eta + self.predictor.times(coefs - self.predictor.coef[:, None], frame)
        return possible_means(self.predictor.family, eta, draws)

    def draws(self, coefs: Array, scales: Array, frame: Frame, rng: np.random.Generator) -> Array:
        """Return a column of responses for each column of coefficients and its scale."""
        means, weights = self.means(coefs, frame), self.precisions(frame)[:, None]
        # Where the scale is estimated it enters only as scale / weight.
        known = np.isfinite(weights)
        weights = np.where(known & (weights > 0), weights, 1.0) * (self.scale / scales)
        with np.errstate(all="ignore"):
            drawn = self.predictor.family.sample(rng, means, weights, self.scale)
        return np.where(known, np.where(np.isinf(means), means, drawn), np.nan)

    def posterior(self, n: int, seed: int) -> tuple[Array, Array]:
        """Draw `n` columns of coefficients, and for each the scale that goes with it."""
        rng, root = np.random.default_rng(seed).spawn(1)[0], self.predictor.root
        steps = root @ rng.standard_normal((n, root.shape[1])).T
        ratios = np.ones(n)
        if self.residual_df is not None:
            df = max(self.residual_df, 0.1)  # fewer still would only overflow
            ratios = df / np.maximum(rng.chisquare(df, n), 1e-100)
        return self.predictor.coef[:, None] + steps * np.sqrt(ratios), self.scale * ratios


def require_seed(seed: Any) -> None:
    """Refuse what cannot seed a simulation."""
    is_count = isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (is_count or seed is None or isinstance(seed, np.random.Generator)):
        raise GAMError(f"seed={seed!r} must be a whole number from 0, a NumPy Generator or None.")


def resolve_seed(seed: Any) -> int:
    """Return one integer from which every block of rows can derive its own random stream."""
    require_seed(seed)
    return int(np.random.default_rng(seed).integers(2**63))


def with_weights(
    spec: FrameSpec, response: str, weights: Any, prepare: Callable[[Any], Frame], data: Any
) -> Frame:
    """Prepare new rows with the weights, or the numbers of trials, of their responses."""
    table = as_table(data)
    values = _default_weights(spec, response, table) if weights is None else weights
    if isinstance(values, str):
        values = find_columns(table, [values])[values]
    elif isinstance(values, numbers.Real):
        values = np.full(len(table.index), float(values))
    values = spec.to_number("weights", row_values("weights", values, table.index))
    if (unusable := (values < 0) | np.isinf(values)).any():
        raise DataError(f"weights holds {values[unusable][0]:g}. Give finite weights from zero.")
    return replace(prepare(table), weights=values)


def _default_weights(spec: FrameSpec, response: str, table: Table) -> Any:
    """Find the weights where the fit found them; failing that, they are one."""
    variable, present = spec.variables[response], set(map(str, table.columns))
    if variable.kind == "matrix":
        if present.issuperset(variable.inputs):
            frame = spec.new_frame(table, [response], with_offset=False)
            counts = np.asarray(frame.columns[response])
            return np.where(np.asarray(frame.complete), counts.sum(axis=1), np.nan)
        warn(
            f"The new data do not hold {response}, so each row is taken to be one trial. "
            "Give the numbers of trials as weights=."
        )
    elif "weights" in spec.arguments:
        if spec.arguments["weights"] in present:
            return spec.arguments["weights"]
        warn(
            "The model was fitted with weights, which the new data do not hold, so each new "
            "response is taken to have weight one. Give weights= to say otherwise."
        )
    return 1.0
