"""From a formula's terms and a model frame to the arrays that backfitting works on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from gamformula._core.arrays import Array
from gamformula.backfitting.estimate import Problem
from gamformula.backfitting.response import Response, RobustResponse
from gamformula.backfitting.result import Recipe
from gamformula.design.parametric import ParametricColumns
from gamformula.design.term_options import finite_numbers, term_options
from gamformula.errors import DataError, FormulaError, GAMError, suggest
from gamformula.families import Family
from gamformula.fit.arguments import given_sp
from gamformula.fit.robust.equation import Equation, are_single_draws
from gamformula.formula import SmoothCall
from gamformula.frame import Factor, Frame
from gamformula.sources import observations

_OPTIONS = {"s": ("df", "sp"), "lo": ("span", "degree")}
_OPTIONS_OF_GAM = ("k", "bs", "m", "fx", "xt", "id", "pc")


@dataclass(frozen=True, eq=False)
class BackfitSettings:
    """The choices of a backfit that its bands and summary need again."""

    family: Family
    recipes: tuple[Recipe, ...]
    known_scale: float | None
    huber_c: float | None


def learn_recipes(calls: Sequence[SmoothCall], smoothers: Any, sp: Any) -> tuple[Recipe, ...]:
    """Check each smooth's options, and give it the smoother and `sp` meant for it."""
    labels = [call.label for call in calls]
    for label in {label for label in labels if labels.count(label) > 1}:
        raise FormulaError(f"{label} is in the formula twice. Backfitting needs it only once.")
    own = _custom_smoothers(calls, smoothers)
    return _with_sp([_recipe(call, own.get(call.label)) for call in calls], sp)


def _recipe(call: SmoothCall, custom: Any) -> Recipe:
    label, count = call.label, len(call.covariates)
    if call.function not in _OPTIONS:
        raise FormulaError(
            f"{label}: backfit does not implement {call.function}(). Use "
            f"lo({', '.join(call.covariates)}), or fit with gam()."
        )
    if call.by is not None:
        raise FormulaError(f"{label}: backfit does not implement by=. Fit it with gam().")
    allowed = _OPTIONS[call.function]
    for name in call.options:
        if custom is not None:
            raise FormulaError(f"{label} has a smoother of its own, so leave out {name}=.")
        if name not in allowed:
            hint = " It is for gam()." if name in _OPTIONS_OF_GAM else suggest(name, allowed)
            raise FormulaError(
                f"{label}: backfit does not implement {name}=.{hint} Here {call.function}() "
                f"takes {allowed[0]}= and {allowed[1]}=."
            )
    recipe = Recipe(label, call.covariates, custom=custom)
    if custom is not None:
        return recipe
    if count > (2 if call.function == "lo" else 1):
        raise FormulaError(
            f"{label}: in backfit, s() takes one covariate and lo() one or two. For more, give "
            "the term a smoother with smoothers=, or fit with gam()."
        )
    if call.function == "s":
        df, sp = term_options(call).df, _number(call, "sp")
        return replace(recipe, df=df, sp=None if sp is None or sp < 0 else sp)
    span, degree = _number(call, "span"), _number(call, "degree")
    if span is not None and span <= 0:
        raise FormulaError(f"{label}: span={span:g} must be positive, such as 0.5.")
    if degree not in (None, 1, 2):
        raise FormulaError(f"{label}: degree={degree:g} must be 1 or 2.")
    return replace(recipe, span=min(span or 0.5, 1e20), degree=int(degree or 1))


def _number(call: SmoothCall, name: str) -> float | None:
    value = call.options.get(name)
    return None if value is None else finite_numbers(call, name, value, 1)[0]


def _custom_smoothers(calls: Sequence[SmoothCall], smoothers: Any) -> dict[str, Any]:
    if smoothers is None:
        return {}
    if not isinstance(smoothers, Mapping):
        raise GAMError(f"smoothers must be a dict such as {{'s(x)': function}}, not {smoothers!r}.")
    own = {}
    for key, smoother in smoothers.items():
        label = _term_named("smoothers", key, calls)
        if not callable(smoother):
            raise GAMError(
                f"smoothers[{key!r}] is not callable. It must take (x, y, weights) and return a "
                "function of new x."
            )
        if label in own:
            raise GAMError(f"smoothers names {label} twice. Give it one smoother.")
        own[label] = smoother
    return own


def _term_named(argument: str, key: object, terms: Sequence[SmoothCall | Recipe]) -> str:
    """Return the label of the term that `key` names, by its label or its only covariate."""
    wanted, labels = str(key).replace(" ", ""), [term.label for term in terms]
    found = [label for label in labels if label.replace(" ", "") == wanted]
    found = found or [t.label for t in terms if t.covariates in ((key,), (f"`{key}`",))]
    if len(found) != 1:
        raise GAMError(
            f"{argument} names {key!r}, but the terms that it can name are "
            f"{', '.join(labels) or 'none'}.{suggest(key, labels)}"
        )
    return found[0]


def _with_sp(recipes: list[Recipe], sp: Any) -> tuple[Recipe, ...]:
    if sp is None:
        return tuple(recipes)
    splines = [recipe for recipe in recipes if recipe.name == "spline"]
    if isinstance(sp, Mapping) or (isinstance(sp, pd.Series) and is_string_dtype(sp.index)):
        sp = {_term_named("sp", key, splines): value for key, value in sp.items()}
    free = [j for j, spline in enumerate(splines) if spline.df is None and spline.sp is None]
    for j, value in given_sp(sp, tuple(spline.label for spline in splines), free).items():
        spline = splines[j]
        if j not in free and spline.sp != value:
            raise GAMError(
                f"The formula already sets the smoothness of {spline.label}. Give it only once."
            )
        recipes[recipes.index(spline)] = replace(spline, sp=value)
    return tuple(recipes)


def pose(
    frame: Frame,
    parametric: Sequence[ParametricColumns],
    label: str,
    settings: BackfitSettings,
    scale: float = 1.0,
) -> tuple[Problem, Any]:
    """Return the problem on the rows that have weight, and the indexer of those rows.

    `scale` is that of a robust fit, if it is not known.
    """
    family, recipes, known = settings.family, settings.recipes, settings.known_scale
    y, weights, trials = observations(frame, family, label)
    if not weights.any():
        raise DataError("Every weight is zero, so there is nothing to fit.")
    used = slice(None) if weights.all() else weights > 0
    offset = np.zeros(frame.nrows) if frame.offset is None else frame.offset
    rows = (y[used], weights[used], offset[used], None if trials is None else trials[used])
    blocks = [part.matrix(frame.columns, frame.nrows)[used] for part in parametric]
    ones = _adding_to_one(blocks)
    if recipes and not ones:
        raise FormulaError(
            "Backfitting centres each smooth, so the model needs an intercept, or a factor in its "
            "place. Remove the - 1 or 0 +, or fit with gam()."
        )
    smoothers = [
        recipe.smoother([_covariate(recipe, name, frame, used) for name in recipe.covariates])
        for recipe in recipes
    ]
    matrix = np.hstack([np.empty((len(rows[0]), 0)), *blocks])
    response = Response(family, *rows, known)
    if settings.huber_c is not None:
        repeats = are_single_draws(family, response.y, response.trials)
        equation = Equation(family, settings.huber_c, known or scale, repeats)
        response = RobustResponse(family, *rows, known, equation)
    return Problem(response, matrix, ones, smoothers), used


def _adding_to_one(blocks: list[Array]) -> range:
    """Return the columns of the first term whose columns add up to one, if there is such a term."""
    start = 0
    for block in blocks:
        if (block.sum(axis=1) == 1).all():
            return range(start, start + block.shape[1])
        start += block.shape[1]
    return range(0)


def _covariate(recipe: Recipe, name: str, frame: Frame, used: Any) -> Array:
    column = frame.columns[name]
    if isinstance(column, Factor) or column.ndim != 1:
        kind = "a factor" if isinstance(column, Factor) else "a matrix"
        raise DataError(
            f"{recipe.label}: {name} is {kind}, and backfit smooths only numbers. "
            f"Add {name} as a term of its own."
        )
    values = column[used]
    if not 0 < np.ptp(values) < math.inf:
        fault = "has a range that overflows" if np.ptp(values) else "is constant"
        raise DataError(f"{recipe.label}: {name} {fault} over the rows that have weight.")
    return values
