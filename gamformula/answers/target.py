"""The quantity that an answer averages, and the coefficients that it follows from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamformula.families.survival.cox import CoxPH
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import Outcome, outcomes
from gamformula.inference.prediction import labels_without
from gamformula.inference.predictor import PredictorWithErrors


@dataclass(frozen=True, eq=False)
class Target:
    """Some functions of the linear predictors.

    Attributes
    ----------
    aliases : PredictorWithErrors or None
        The same terms, with the directions that the data did not inform in place of a root.
    """

    predictor: PredictorWithErrors
    outcomes: Sequence[Outcome]
    aliases: PredictorWithErrors | None


def prediction_target(model: FittedModel, type: str, exclude: Any, unconditional: bool) -> Target:
    """Return what `predict` gives for these options."""
    labels, aliases = labels_without(model.terms, exclude), None
    if model.aliases:
        terms, directions = model.aliases.terms, model.aliases.directions
        zero = np.zeros(len(directions))
        aliases = PredictorWithErrors(terms, zero, model.family, directions).only(labels)
    predictor = model.with_errors(unconditional).only(labels)
    is_mean = type == "response" and not isinstance(model.family, CoxPH)
    return Target(predictor, outcomes(model.family, type if is_mean else "link"), aliases)
