"""Work out which column or constant a name with subscripts refers to."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

from gamformula.errors import FormulaError, suggest
from gamformula.formula.context import context_constant
from gamformula.formula.evaluate import Scope
from gamformula.formula.subscripts import Subscript, select, unwind
from gamformula.formula.syntax import (
    EMPTY,
    Call,
    Expression,
    Keyword,
    Literal,
    Name,
    call_of,
    names_in,
)


def subscripts_of(step: Call, context: Mapping[str, Any]) -> list[Subscript]:
    """Evaluate constant subscripts."""
    scope = Scope(context=context)
    nodes = [References((), context).resolve(node) for node in step.arguments[1:]]
    return [None if node == EMPTY else scope.evaluate(node).to_list() for node in nodes]


def follow(value: Any, steps: list[Call], context: Mapping[str, Any]) -> Any:
    """Apply some subscripts in turn."""
    for step in steps:
        value = select(value, step, subscripts_of(step, context))
    return value


def picks_column(step: Call) -> bool:
    """Whether a subscript keeps every row, as in ``X[, 1]`` and ``dat$x``."""
    return step.function != "[" or (len(step.arguments) == 3 and step.arguments[1] == EMPTY)


def column_name(step: Call) -> str | None:
    """Return x for ``dat$x``, ``dat[["x"]]`` and ``dat[, "x"]``."""
    last = step.arguments[-1]
    name = last.value if picks_column(step) and isinstance(last, Literal) else None
    return name if isinstance(name, str) else None


@dataclass
class References:
    """Replaces each name with constant subscripts by a column's name, or by its values.

    A part of a data column, or a vector in the context with one value for each of `nrows`, becomes
    a column whose name is its R expression. These are listed in `parts`.
    """

    columns: Collection[str]
    context: Mapping[str, Any]
    nrows: int | None = None
    parts: set[str] = field(default_factory=set)
    data_name: str | None = None

    def resolve(self, node: Expression) -> Expression:
        """Rewrite an expression."""
        if not isinstance(node, Call):
            return node
        root, steps = unwind(node)
        if steps and isinstance(root, Name) and (found := self._reference(root.name, steps)):
            return found
        return replace(node, arguments=tuple(map(self.resolve, node.arguments)))

    def _reference(self, root: str, steps: list[Call]) -> Expression | None:
        label = steps[-1].label
        if label in self.columns:
            return Name(label)
        used = {name for step in steps for node in step.arguments[1:] for name in names_in(node)}
        if any(name in self.columns for name in used):
            return None
        if root in self.columns:
            by_name = steps[0].function != "[[" or column_name(steps[0])  # x[[1]] is the first row
            return self._part(root, steps) if by_name and all(map(picks_column, steps)) else None
        if root in self.context:
            value = follow(self.context[root], steps, self.context)
            is_vector = isinstance(value, Sized) and not isinstance(value, str | Mapping)
            if is_vector and picks_column(steps[-1]) and len(value) == self.nrows:
                return self._part(root, steps)
            return _written(context_constant(label, value))
        name = column_name(steps[0])
        return self._data_column(root, name) if name and len(steps) == 1 else None

    def _part(self, root: str, steps: list[Call]) -> Name:
        """Write the subscripts as values, since new data come without the context."""
        node: Expression = Name(root)
        for step in steps:
            subscripts = subscripts_of(step, self.context)
            node = call_of(
                step.function, node, *(EMPTY if s is None else _written(s) for s in subscripts)
            )
        self.parts.add(node.label)
        return Name(node.label)

    def _data_column(self, root: str, name: str) -> Name:
        """One name that the context lacks is taken for the user's name for the data."""
        self.data_name = self.data_name or root
        if root != self.data_name:
            raise FormulaError(
                f"The formula takes columns from both {self.data_name} and {root}. Pass the one "
                f"that is not the data in context, as in context={{{root!r}: {root}}}."
            )
        if name not in self.columns:
            raise FormulaError(
                f"In {root}${Name(name).label}: the data have no column {name!r}."
                f"{suggest(name, self.columns)} If {root} is not the data, pass it in context."
            )
        return Name(name)


def _written(items: Collection[Any]) -> Expression:
    nodes = [
        Keyword(str(item).upper())
        if isinstance(item, bool)
        else Literal(math.nan if item is None else item)
        for item in items
    ]
    return nodes[0] if len(nodes) == 1 else call_of("c", *nodes)
