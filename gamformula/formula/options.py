"""The options of a smooth, such as k=c(4, 6), as plain Python constants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gamformula.errors import FormulaError
from gamformula.formula.context import context_constant
from gamformula.formula.evaluate import Scope
from gamformula.formula.limits import MAX_CONSTANT_LENGTH, MAX_DEPTH
from gamformula.formula.objects import context_object
from gamformula.formula.references import References, follow
from gamformula.formula.subscripts import unwind
from gamformula.formula.syntax import Call, Expression, Literal, Name, is_call


def evaluate_option(
    expression: Expression, context: Mapping[str, Any], is_entry: bool = False
) -> object:
    """Evaluate to a float, bool, str or None; a tuple for a vector; a dict for a named list.

    An entry of a named list may also hold whatever `context_object` copies, such as a matrix.
    """
    if isinstance(expression, Literal):
        return expression.value
    root, steps = unwind(expression)
    if isinstance(root, Name) and root.name in context:
        copy = context_object if is_entry else _from_context
        name = expression.label if steps else root.name
        return copy(name, follow(context[root.name], steps, context), depth=0)
    if is_call(expression, "list", "dict") or (
        is_call(expression, "c") and any(expression.keywords)
    ):
        return _from_list(expression, context, is_entry)
    resolved = References((), context).resolve(expression)
    items = tuple(Scope(context=context).evaluate(resolved).to_list())
    if not items:
        return None
    return items if is_call(expression, "c", ":") or len(items) > 1 else items[0]


def _from_list(call: Call, context: Mapping[str, Any], is_entry: bool) -> object:
    if any(call.keywords) and not all(call.keywords):
        raise FormulaError(f"name every element of {call.function}(), or none.")
    items, length = [], 0
    for argument in call.arguments:
        items.append(item := evaluate_option(argument, context, is_entry or any(call.keywords)))
        length += len(item) if isinstance(item, tuple) else 1
        if length > MAX_CONSTANT_LENGTH:
            raise FormulaError(f"the list is too long; the limit is {MAX_CONSTANT_LENGTH:,}.")
    return dict(zip(call.keywords, items, strict=True)) if any(call.keywords) else tuple(items)


def _from_context(name: str, value: Any, depth: int) -> object:
    if depth > MAX_DEPTH:
        raise FormulaError(f"context[{name!r}] is nested more than {MAX_DEPTH} deep.")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): context_object(name, item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_from_context(name, item, depth + 1) for item in value)
    items = context_constant(name, value)
    return items[0] if len(items) == 1 else items
