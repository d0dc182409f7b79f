"""What a formula does with a column decides how exactly that column has to be read."""

from __future__ import annotations

from collections.abc import Iterable

from gamformula.formula.syntax import Call, Expression, Name, is_call, names_in, walk

_LABELLING = frozenset(
    {"factor", "ordered", "as.factor", "as.ordered", "C", "interaction", "as.character", "paste"}
    | {"paste0", "strata"}
)
_DISCRETE = _LABELLING | {"relevel", "droplevels", "cut", "%in%", "==", "!=", "<", ">", "<=", ">="}
_MEASURING = frozenset(
    {"I", "(", "+", "-", "*", "/", "^", "scale", "poly", "ns", "bs", "log", "sqrt", "as.numeric"}
)


def discrete_names(expressions: Iterable[Expression]) -> set[str]:
    """Return the names that are labelled or compared, so that their last digit can matter."""
    return {
        name
        for expression in expressions
        for node, _ in walk(expression)
        if is_call(node, *_DISCRETE)
        for name in names_in(node)
    }


def label_names(expressions: Iterable[Expression]) -> set[str]:
    """Return the names that only ever give labels, as `id` does in ``factor(id)``."""
    labels: set[str] = set()
    others: set[str] = set()
    for expression in expressions:
        if isinstance(expression, Name):
            others.add(expression.name)
        for node, _ in walk(expression):
            if isinstance(node, Call):
                found = labels if node.bare_function in _LABELLING else others
                found.update(a.name for a in node.arguments if isinstance(a, Name))
    return labels - others


def measured_names(expression: Expression) -> set[str]:
    """Return the names whose distances matter: `day` in ``poly(day, 2)``, not in ``day %% 100``."""
    if isinstance(expression, Name):
        return {expression.name}
    if is_call(expression, *_MEASURING):
        return {name for argument in expression.arguments for name in measured_names(argument)}
    return set()


def vouched_names(expressions: Iterable[Expression]) -> set[str]:
    """Return the names that are declared right as they are, by ``I(g)`` or by listing levels."""
    return {
        node.arguments[0].name
        for expression in expressions
        for node, _ in walk(expression)
        if is_call(node, "I") or (is_call(node, "factor", "ordered") and len(node.arguments) > 1)
        if node.arguments and isinstance(node.arguments[0], Name)
    }
