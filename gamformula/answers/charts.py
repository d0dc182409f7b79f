"""The tables of answers, arranged for drawing."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gamformula.answers.averages import RESULTS
from gamformula.answers.contrasts import contrasts
from gamformula.answers.means import POINTS, marginal_means, require_slope, slopes
from gamformula.answers.question import Question
from gamformula.effects.ranges import numbers_of
from gamformula.inference.outcomes import has_categories, predictor_name
from gamformula.plotting.answers import Chart


def means_charts(question: Question, x: Any) -> list[Chart]:
    """Arrange marginal means."""
    return _charts(question, marginal_means(question, x), "{}", None)


def contrast_charts(
    question: Question, x: Any, reference: Any, kind: str, adjust: Any
) -> list[Chart]:
    """Arrange contrasts. Ratios go on a logarithmic axis."""
    table = contrasts(question, x, reference, kind, adjust)
    level = table.columns[1]
    table = table.drop(columns=[level, "reference"]).rename(columns={"contrast": level})
    words = {
        "difference": "Difference in {}",
        "ratio": "Ratio of {}",
        "odds_ratio": "Odds ratio of {}",
        "hazard_ratio": "Hazard ratio",
    }
    return _charts(question, table, words[kind], 0.0 if kind == "difference" else 1.0)


def slope_charts(question: Question, x: Any) -> list[Chart]:
    """Arrange slopes: along the covariate itself, if there would be only one number."""
    require_slope(question, x)
    if x not in question.at and not question.by and not any(map(_is_several, question.at.values())):
        values = numbers_of(question.used(x).spaced(POINTS[0]).values)
        question = question.holding(**{x: question.covariates.table({x: values})[x]})
    words = "Change in {} per unit of " + x.replace("{", "{{").replace("}", "}}")
    return _charts(question, slopes(question, x), words, 0.0)


def _is_several(values: Any) -> bool:
    return pd.api.types.is_list_like(values) and len(values) > 1


def _charts(question: Question, table: pd.DataFrame, words: str, null: float | None) -> list[Chart]:
    """Give each outcome a chart, whose title holds the covariates that do not vary."""
    outcomes, charts = question.target.outcomes, []
    keys = [name for name in table if name not in RESULTS]
    keys = keys[:-1] if outcomes[0].name else keys
    runs = np.split(np.arange(len(table)), len(outcomes))
    for outcome, rows in zip(outcomes, runs, strict=True):
        own = table.iloc[rows]
        varying = [name for name in keys if own[name].nunique() > 1] or keys[:1]
        held = [name for name in keys if name not in varying]
        label = words.format(_subject(question, outcome))
        limits = own[["fit", "lower", "upper"]]
        charts.append(Chart(own[varying], own[held], limits, label[0].upper() + label[1:], null))
    return charts


def _subject(question: Question, outcome: Any) -> str:
    family, response = question.model.family, question.model.formula.response
    if question.is_cox:
        return "log hazard ratio" if question.time is None else f"survival to {question.time}"
    if question.type == "link":
        name = predictor_name(family, outcome.predictors) or "linear predictor"
        return name[0].lower() + name[1:]
    if has_categories(family):
        return f"P({response} = {outcome.name})"
    if hasattr(family, "qu"):
        return f"quantile {family.qu} of {response}"
    return f"{outcome.name} of {response}" if outcome.name else f"mean {response}"
