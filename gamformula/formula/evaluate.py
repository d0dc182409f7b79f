"""Evaluate syntax trees over an allow-list of functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from gamformula.errors import FormulaError, suggest

# Importing these modules fills BUILTINS.
from gamformula.formula import arithmetic, factors, survival, text, transforms, vectors  # noqa: F401
from gamformula.formula.calls import BUILTINS, Caller
from gamformula.formula.context import call_own, context_constant
from gamformula.formula.habits import FOREIGN_FUNCTIONS
from gamformula.formula.matrices import Arguments, with_matrices
from gamformula.formula.syntax import Call, Expression, Keyword, Literal, Name
from gamformula.formula.values import Value, constant

NAMED_CONSTANTS = {"pi": math.pi, "np.pi": math.pi, "T": True, "F": False}
_KEYWORD_VALUES = {"TRUE": True, "FALSE": False, "Inf": math.inf}
_CHOOSING_A_ZONE = ("as.Date", "as.POSIXct")
_NULL = Keyword("NULL")


@dataclass(frozen=True)
class Scope:
    """Everything an expression can reach.

    `states` holds what each stateful call has learned, under the call's label. It is filled while
    `learning`, and only read afterwards.
    """

    columns: Mapping[str, Value] = field(default_factory=dict)
    context: Mapping[str, Any] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    learning: bool = True

    def evaluate(self, expression: Expression) -> Value:
        """Compute an expression. Infinities and NaN are left for the caller to judge."""
        if isinstance(expression, Literal):
            return constant([expression.value])
        if isinstance(expression, Keyword):
            return constant([] if expression == _NULL else [_KEYWORD_VALUES.get(expression.label)])
        if isinstance(expression, Name):
            return self._lookup(expression.name)
        call = Caller(expression, self.states, self.learning)
        with np.errstate(all="ignore"):
            if callable(own := self.context.get(expression.function)):
                values = self._arguments(expression)
                return call_own(call, own, [values[node] for node in expression.arguments])
            check_function(expression, self.context)
            return self._call_builtin(call)

    def _lookup(self, name: str) -> Value:
        if name in self.columns:
            return self.columns[name]
        if name in self.context:
            return constant(context_constant(name, self.context[name]))
        if name in NAMED_CONSTANTS:
            return constant([NAMED_CONSTANTS[name]])
        raise FormulaError(
            f"{name!r} is not a known constant. Put a string in quotes, or pass the value in "
            f"context={{{name!r}: ...}}.{suggest(name, [*self.context, 'TRUE', 'FALSE'])}"
        )

    def _call_builtin(self, call: Caller) -> Value:
        function = BUILTINS[call.function]
        positional, named = match_arguments(call, function)
        values = self._arguments(call.node)

        def apply(given: Arguments) -> Value:
            return function(
                call,
                *(None if node is None else given[node] for node in positional),
                **{key: given[node] for key, node in named.items()},
            )

        result = with_matrices(call, function, apply, values)
        if result.kind != "date" or result.timezone or call.function in _CHOOSING_A_ZONE:
            return result
        return replace(result, timezone=_timezone(values.values()))

    def _arguments(self, call: Call) -> dict[Expression, Value]:
        """Evaluate a call's arguments. Beside one with a time zone, dates are its local times."""
        values = {node: self.evaluate(node) for node in call.arguments}
        timezone = _timezone(values.values())
        return {n: v.in_timezone(timezone) for n, v in values.items()} if timezone else values


def _timezone(values: Iterable[Value]) -> str | None:
    return next((v.timezone for v in values if v.kind == "date" and v.timezone), None)


def check_function(call: Call, context: Mapping[str, Any]) -> None:
    """Refuse a function that is neither built in nor supplied by the user."""
    if call.function == "||":
        raise FormulaError(f"In {call.label}: || is for random effects. Write | for 'or'.")
    if call.bare_function not in BUILTINS and not callable(context.get(call.function)):
        if advice := FOREIGN_FUNCTIONS.get(call.function):
            raise FormulaError(
                f"The function {call.function}() is not available in formulas. {advice}"
            )
        known = [
            name for name in (*BUILTINS, *context, "s", "te", "ti", "t2") if name[:1].isalpha()
        ]
        raise FormulaError(
            f"The function {call.function}() is not available in formulas."
            f"{suggest(call.function, known)} Compute the column beforehand, or pass your own "
            f"function in context={{{call.function!r}: ...}}."
        )


@cache
def _parameters(function: Callable[..., Value]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())[1:]


def match_arguments(
    call: Caller, function: Callable[..., Value]
) -> tuple[list[Expression | None], dict[str, Expression]]:
    """Match as R does: names first, which may be abbreviated, then the rest by position."""
    parameters = [p for p in _parameters(function) if p.kind is not p.VAR_POSITIONAL]
    unnamed: list[Expression] = []
    named: dict[str, Expression] = {}
    for keyword, node in zip(call.node.keywords, call.node.arguments, strict=True):
        if not keyword or call.function in ("c", "cbind"):
            unnamed.append(node)
        elif (name := _parameter_name(call, keyword, (p.name for p in parameters))) in named:
            raise call.misuse(f"the argument {keyword!r} is given twice.")
        else:
            named[name] = node
    positional: list[Expression | None] = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY:
            break
        given = named.pop(parameter.name, None) or (unnamed.pop(0) if unnamed else _NULL)
        if given == _NULL and parameter.default is parameter.empty:
            raise call.misuse(f"the argument {parameter.name.rstrip('_')!r} is missing.")
        positional.append(None if given == _NULL else given)
    if unnamed and len(parameters) == len(_parameters(function)):
        raise call.misuse(f"{call.function}() takes at most {len(positional)} unnamed arguments.")
    return [*positional, *unnamed], {key: node for key, node in named.items() if node != _NULL}


def _parameter_name(call: Caller, keyword: str, parameters: Iterable[str]) -> str:
    spellings = {name.rstrip("_").replace("_", "."): name for name in parameters}
    wanted = keyword.lower().replace("_", ".")
    matches = [wanted] if wanted in spellings else [s for s in spellings if s.startswith(wanted)]
    if len(matches) != 1:
        raise call.misuse(
            f"{call.function}() has no argument {keyword!r}; it takes "
            f"{', '.join(spellings)}.{suggest(keyword, spellings)}"
        )
    return spellings[matches[0]]
