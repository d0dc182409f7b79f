"""The probability of surviving to one time, as something to average over rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gamformula._core.arrays import Array
from gamformula.answers.target import Target
from gamformula.design.parametric import ParametricColumns
from gamformula.design.terms import Term
from gamformula.errors import GAMError, warn
from gamformula.families.survival.risk_sets import FollowUp
from gamformula.formula.hazards import strata_of, time_expressions
from gamformula.inference.bands import Band, Estimate
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import Etas, Outcome
from gamformula.inference.predictor import PredictorWithErrors

_NO_HAZARD = -1e4  # stands for the log of zero, before a stratum's first event


class Surviving(Outcome):
    """The probability of survival, where the linear predictor is the log cumulative hazard."""

    name = ""
    predictors = (0,)

    def estimate(self, etas: Etas) -> Estimate:
        eta, *slope = etas[0]
        hazard = np.exp(np.minimum(eta.fit, 50))
        first = -hazard * np.exp(-hazard)
        if not slope:
            return Estimate(np.exp(-hazard), first[:, None] * eta.spread)
        by_level = (first * (1 - hazard) * slope[0].fit)[:, None] * eta.spread
        return Estimate(first * slope[0].fit, by_level + first[:, None] * slope[0].spread)

    def bounded(self, band: Band) -> Band:
        fit, upper, lower = np.exp(-np.exp([band.fit, band.lower, band.upper]))
        return Band(fit, band.se * fit * np.exp(band.fit), lower, upper)


def survival_target(model: FittedModel, link: Target, time: Any) -> Target:
    """Add each stratum's log cumulative baseline hazard to a predictor, as one more term.

    Its error is that of the events, less what it takes up of the coefficients' (Tsiatis 1981).
    """
    if time is None:
        raise GAMError(
            "For a Cox model, type='response' is the probability of surviving to some time. Give "
            "it as time=, or use type='link' for the log hazard ratio."
        )
    times = model.spec.to_number(time_expressions(model.formula)[-1].label, time)
    if len(times) != 1 or not np.isfinite(times[0]):
        raise GAMError(f"time={time!r:.60} must be one finite time. Ask once for each.")
    baseline, label = model.family.baseline, strata_of(model.formula)
    if times[0] > baseline.ends.min():
        warn(
            f"time={time} lies after the end of follow-up{' in some stratum' * bool(label)}. The "
            "hazard there is taken to be zero, so the probability of survival is too high."
        )
    count = len(baseline.ends)
    start, stop = np.full(count, -np.inf), np.repeat(times, count)
    steps = baseline.steps(FollowUp(start, stop, np.zeros(count), np.arange(count, dtype=float)))
    logs = np.maximum(baseline.log_hazard(*steps), _NO_HAZARD)
    of_events = np.diag(np.exp(baseline.log_variance(*steps) / 2 - logs))
    names, means = tuple(map(str, range(count))), baseline.mean_row(*steps)
    part = ParametricColumns("(baseline)", (), names)
    if label is not None:
        part = ParametricColumns("(baseline)", (label,), names, ("indicator",), (None,))

    def extended(predictor: PredictorWithErrors, own: Array) -> PredictorWithErrors:
        root = block_diag(predictor.root, own)
        root[-count:, : predictor.root.shape[1]] = -means @ predictor.root
        terms = [*predictor.terms, Term(part, len(predictor.coef))]
        return replace(predictor, terms=terms, coef=np.append(predictor.coef, logs), root=root)

    aliases = link.aliases and extended(link.aliases, np.empty((count, 0)))
    return Target(extended(link.predictor, of_events), [Surviving()], aliases)
