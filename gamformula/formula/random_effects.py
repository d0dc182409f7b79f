"""lme4's spelling of random effects, such as ``(1 | a/b)`` and ``(1 + x || g)``."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from gamformula.errors import FormulaError
from gamformula.formula.algebra import ExpandedTerms
from gamformula.formula.syntax import Call, Expression, call_of, is_call

BARS = ("|", "||")


class RandomTerm(NamedTuple):
    """One variance: an effect for each group that occurs, times any slopes."""

    label: str  # that of the same term written with s()
    group: Expression
    slopes: list[Expression]


def random_terms(bar: Call) -> list[RandomTerm]:
    """List the independent effects that one pair of brackets asks for."""
    effects, groups = (ExpandedTerms(side, ()) for side in bar.arguments)
    slopes = [[], *effects.listed()] if effects.intercept else effects.listed()
    if not slopes or not groups.terms:
        raise FormulaError(f"({bar.label}) needs an effect and a group, as in (1 | g).")
    if bar.function == "|" and len(slopes) > 1:
        raise FormulaError(
            f"({bar.label}) asks for correlated random effects, which are not supported. Write "
            f"({call_of('||', *bar.arguments).label}) for independent ones. A logical 'or' goes "
            "inside I()."
        )
    return [
        RandomTerm(
            f"s({','.join(node.label for node in (*factors, *slope))})",
            reduce(lambda a, b: call_of(":", a, b), map(_as_factor, factors)),
            slope,
        )
        for factors in groups.listed()
        for slope in slopes
    ]


def _as_factor(node: Expression) -> Call:
    """Numbers name groups here, as in lme4."""
    return node if is_call(node, "factor") else call_of("factor", node)
