"""Each smooth term's smoother and its options, from the formula and the arguments of `backfit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pandas.api.types import is_string_dtype

from gamformula.backfitting.smoothers.base import Smoother
from gamformula.backfitting.smoothers.custom import Custom
from gamformula.backfitting.smoothers.loess import Loess
from gamformula.backfitting.smoothers.spline import Spline
from gamformula.design.term_options import finite_numbers, term_options
from gamformula.errors import FormulaError, GAMError, suggest
from gamformula.fit.arguments import given_sp
from gamformula.formula import SmoothCall
from gamformula.smooths.basis import Columns

_OPTIONS = {"s": ("df", "sp"), "lo": ("span", "degree")}
_OPTIONS_OF_GAM = ("k", "bs", "m", "fx", "xt", "id", "pc")


@dataclass(frozen=True)
class Recipe:
    """A term's smoother: the user's `custom`, local regression over `span`, or a spline."""

    label: str
    covariates: tuple[str, ...]
    df: float | None = None
    sp: float | None = None
    span: float | None = None
    degree: int = 1
    custom: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        """The kind of smoother."""
        return "custom" if self.custom is not None else "spline" if self.span is None else "loess"

    def smoother(self, columns: Columns) -> Smoother:
        """Set the smoother up on these covariates."""
        if self.custom is not None:
            return Custom(self.label, columns, self.custom)
        if self.span is not None:
            return Loess(self.label, columns, self.span, self.degree)
        return Spline(self.label, columns[0], df=self.df, sp=self.sp)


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
