"""R's update of a formula, in which a dot stands for the old formula's side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gamformula.errors import FormulaError, held_warnings, suggest
from gamformula.formula.algebra import ExpandedTerms
from gamformula.formula.parser import parse
from gamformula.formula.random_effects import BARS
from gamformula.formula.syntax import SMOOTHS, Call, Expression, Name, call_of, is_call, walk

_DOT = Name(".")


def updated(old: str | Sequence[str], new: Any, dot: Sequence[str]) -> str | list[str]:
    """Update a formula, or each of a list; one change to a list is for its first formula.

    `dot` holds the columns that a dot in the old formula stood for.
    """
    olds = [old] if isinstance(old, str) else list(old)
    news = list(new) if isinstance(new, list | tuple) else [new]
    if not news or not all(isinstance(text, str) for text in news):
        raise FormulaError(f"The change must be a formula such as '. ~ . + z', not {new!r:.60}.")
    count = len(news) if isinstance(new, list | tuple) else len(olds)
    olds, news = olds + ["~ 1"] * count, news + ["~ ."] * count
    texts = [_updated(olds[i], news[i], dot) for i in range(count)]
    return texts if count > 1 else texts[0]


def _updated(old: str, new: str, dot: Sequence[str]) -> str:
    (left, before), (new_left, change) = _sides(old), _sides(new)
    with held_warnings():  # they were given when the old formula was fitted
        known = ExpandedTerms(before, dot)
    if any(node == _DOT for node, _ in walk(before)):
        before = _sides("~" + _written(known))[1]
    terms = ExpandedTerms(_substituted(_in_full(change, known.variables), before), ())
    labels = [each.label for each in known.variables]
    for variable in terms.removed():
        if variable.label not in labels:
            raise FormulaError(
                f"The formula has no term {variable.label} to remove."
                f"{suggest(variable.label, labels)} It is {old.strip()}"
            )
    response = _substituted(new_left, left)
    return f"{'' if response == _DOT else response.label} ~ {_written(terms)}".lstrip()


def _sides(text: str) -> tuple[Expression, Expression]:
    return parse(f". {text}" if text.lstrip().startswith("~") else text)


def _substituted(node: Expression, value: Expression) -> Expression:
    if isinstance(node, Call):
        return replace(node, arguments=tuple(_substituted(x, value) for x in node.arguments))
    return value if node == _DOT else node


def _in_full(node: Expression, known: Sequence[Expression], removed: bool = False) -> Expression:
    """Let ``- s(x)`` remove the only smooth of x, whatever its options."""
    if is_call(node, "+", "-", "("):
        *others, last = node.arguments
        last = _in_full(last, known, removed != (node.function == "-"))
        return replace(node, arguments=(*(_in_full(x, known, removed) for x in others), last))
    smooths = [each for each in known if is_call(each, *SMOOTHS)]
    alike = [each for each in smooths if call_of(each.function, *each.unnamed) == node]
    return alike[0] if removed and node not in known and len(alike) == 1 else node


def _written(terms: ExpandedTerms) -> str:
    labels = [
        ":".join(f"({x.label})" if _needs_brackets(x) else x.label for x in term)
        for term in terms.listed()
    ]
    return (" + ".join(labels) or "1") + ("" if terms.intercept else " - 1")


def _needs_brackets(node: Expression) -> bool:
    return is_call(node, *BARS, "<", ">", "<=", ">=", "==", "!=", "&", "!", "%%", "%/%")
