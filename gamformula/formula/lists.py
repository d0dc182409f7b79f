"""A list of formulas, one for each linear predictor, as one formula over all their terms."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from gamformula.errors import FormulaError
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Expression, Literal, call_of
from gamformula.formula.terms import Formula, parse_formula

# The left side of a formula that has no response: nothing, or numbers of predictors.
_NO_RESPONSE = re.compile(r"\s*(\d{1,6}(?:\s*\+\s*\d{1,6})*)?\s*~(.*)", re.DOTALL)


def parse_formulas(
    texts: str | Sequence[str],
    columns: Sequence[str],
    context: Mapping[str, Any] | None = None,
    nrows: int | None = None,
) -> Formula:
    """Parse a formula, or a list of them.

    The first has the response. Each later one starts a new linear predictor, unless its left
    side names earlier ones by number, as in ``1 + 2 ~ s(x) - 1``: its terms are then shared.
    """
    if not isinstance(texts, list | tuple):
        return parse_formula(texts, columns, context, nrows)  # type: ignore[arg-type]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise FormulaError("A list of formulas must hold strings, as in ['y ~ s(x)', '~ s(z)'].")
    if len(texts) == 1:
        return parse_formula(texts[0], columns, context, nrows)
    members, count = [], 0
    for position, text in enumerate(texts):
        bare = _NO_RESPONSE.fullmatch(text) if position else None
        whole = f"{parse(texts[0])[0].label} ~{bare[2]}" if bare else text
        if bare and bare[1]:
            predictors = tuple(sorted({int(number) - 1 for number in bare[1].split("+")}))
        else:
            predictors, count = (count,), count + 1
        member = parse_formula(whole, columns, context, nrows)
        members.append(_as_member(replace(member, text=text), position, predictors))
    for member in members:
        if not 0 <= member.predictors[0] <= member.predictors[-1] < count:
            raise FormulaError(
                f"{member.text!r} names a linear predictor that the model does not have. "
                f"They are numbered from 1 to {count}."
            )
    return _joined(members, count)


def _as_member(formula: Formula, position: int, predictors: tuple[int, ...]) -> Formula:
    """Give the smooths mgcv's labels, such as s.1(x)."""
    suffix = f".{position}" if position else ""
    smooths = tuple(
        replace(s, label=s.label.replace("(", f"{suffix}(", 1)) for s in formula.smooths
    )
    return replace(formula, smooths=smooths, predictors=predictors, suffix=suffix)


def _joined(members: Sequence[Formula], count: int) -> Formula:
    """Several responses become the columns of one, and so do the predictors' offsets."""
    variables = {label: node for member in members for label, node in member.variables.items()}
    responses = [variables[label] for label in dict.fromkeys(m.response for m in members)]
    response = responses[0] if len(responses) == 1 else call_of("cbind", *responses)
    offsets = []
    if any(member.offsets for member in members):
        own = (
            [variables[label] for m in members if k in m.predictors for label in m.offsets]
            for k in range(count)
        )
        offsets.append(call_of("cbind", *map(_sum, own)))
    variables |= {node.label: node for node in (response, *offsets)}
    return Formula(
        "\n".join(member.text for member in members),
        response.label,
        members[0].intercept,
        tuple(term for member in members for term in member.parametric),
        tuple(call for member in members for call in member.smooths),
        tuple(node.label for node in offsets),
        variables,
        members=tuple(members),
        predictors=tuple(range(count)),
    )


def _sum(terms: Sequence[Expression]) -> Expression:
    return reduce(partial(call_of, "+"), terms) if terms else Literal(0.0)
