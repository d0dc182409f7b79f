"""From a formula's terms and a model frame to the arrays that backfitting works on."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.backfitting.estimate import Problem
from gamformula.backfitting.response import Response, RobustResponse
from gamformula.backfitting.result import Recipe
from gamformula.design.parametric import ParametricColumns
from gamformula.errors import DataError, FormulaError, GAMError, suggest
from gamformula.families import Family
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
        df, sp = _number(call, "df"), _number(call, "sp")
        if df is not None and sp is not None:
            raise FormulaError(f"{label}: df= sets the smoothness, so leave out sp=.")
        return replace(recipe, df=df, sp=None if sp is None or sp < 0 else sp)
    span, degree = _number(call, "span"), _number(call, "degree")
    if span is not None and span <= 0:
        raise FormulaError(f"{label}: span={span:g} must be positive, such as 0.5.")
    if degree not in (None, 1, 2):
        raise FormulaError(f"{label}: degree={degree:g} must be 1 or 2.")
    return replace(recipe, span=min(span or 0.5, 1e20), degree=int(degree or 1))


def _number(call: SmoothCall, name: str) -> float | None:
    value = call.options.get(name)
    if value is not None and not _is_finite(value):
        raise FormulaError(f"{call.label}: {name}={value!r} must be one finite number.")
    return None if value is None else float(value)  # type: ignore[arg-type]


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and abs(value) < math.inf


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
    splines = [recipe for recipe in recipes if recipe.name == "spline"]
    if isinstance(sp, pd.Series) and pd.api.types.is_string_dtype(sp.index):
        sp = sp.to_dict()
    given: dict[str, Any] = {}
    if isinstance(sp, Mapping):
        given = {_term_named("sp", key, splines): value for key, value in sp.items()}
    elif sp is not None:
        values = list(sp) if pd.api.types.is_list_like(sp) else [np.asarray(sp).item()]
        free = [recipe.label for recipe in splines if recipe.df is None and recipe.sp is None]
        labels = free if len(values) == len(free) else [recipe.label for recipe in splines]
        if len(values) != len(labels):
            raise GAMError(
                f"sp has {len(values)} values, but the model has {len(free)} splines without df= "
                f"or sp=: {', '.join(free) or 'none'}. Give one for each, None to estimate it."
            )
        given = dict(zip(labels, values, strict=True))
    return tuple(_held(recipe, given.get(recipe.label)) for recipe in recipes)


def _held(recipe: Recipe, sp: Any) -> Recipe:
    if sp is not None and not _is_finite(sp):
        raise GAMError(f"sp for {recipe.label} is {sp!r}. Give a finite number or None.")
    if sp is None or sp < 0:
        return recipe
    if recipe.df is not None or recipe.sp not in (None, sp):
        raise GAMError(f"The formula already sets the smoothness of {recipe.label}. Give it once.")
    return replace(recipe, sp=float(sp))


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
    constant = _constant(blocks)
    if recipes and constant is None:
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
    return Problem(response, matrix, constant, smoothers), used


def _constant(blocks: list[Array]) -> Array | None:
    """Return ones at the columns of the first term whose columns add up to one."""
    for j, block in enumerate(blocks):
        if (block.sum(axis=1) == 1).all():
            return np.concatenate(
                [np.full(b.shape[1], float(k == j)) for k, b in enumerate(blocks)]
            )
    return None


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
