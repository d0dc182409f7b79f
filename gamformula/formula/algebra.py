"""Expand the formula operators + - * : / ^ %in% into a list of terms.

Formulaic multiplies the terms out, one operator at a time so that their number is checked at every
step. It sees only the variables' positions, never their names.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, TypeAlias

from gamformula.errors import FormulaError, warn
from gamformula.formula.limits import MAX_DEPTH, MAX_PRODUCTS, MAX_TERMS
from gamformula.formula.syntax import Call, Expression, Keyword, Literal, Name, is_call

Term: TypeAlias = frozenset[int]  # positions in ExpandedTerms.variables
Terms: TypeAlias = tuple[Term, ...]

_OPERATORS = frozenset({"+", "-", "*", ":", "/", "^", "%in%"})


class ExpandedTerms:
    """The terms of a right-hand side, in R's order, with `.` standing for the columns in `dot`."""

    def __init__(self, expression: Expression, dot: Sequence[str]) -> None:
        self.intercept = True
        self.variables: list[Expression] = []
        self._positions: dict[str, int] = {}
        self._dot = dot
        self._products = 0
        self.terms: Terms = tuple(sorted(self._expand(expression, adding=True), key=len))

    def listed(self) -> list[list[Expression]]:
        """Return the variables of each term."""
        return [[self.variables[position] for position in sorted(term)] for term in self.terms]

    def removed(self) -> list[Expression]:
        """Return the variables that are left in no term."""
        used = frozenset().union(*self.terms)
        return [node for position, node in enumerate(self.variables) if position not in used]

    def _expand(self, node: Expression, adding: bool) -> Terms:
        # A long sum is a deep left branch, so that branch is followed by a loop.
        steps = []
        while is_call(node, *_OPERATORS) and len(node.arguments) == 2:
            steps.append((node.function, node.arguments[1]))
            node = node.arguments[0]
        terms = dict.fromkeys(self._operand(node, adding))
        for operator, right in reversed(steps):
            if operator == "+":
                terms.update(dict.fromkeys(self._expand(right, adding)))
            elif operator == "-":
                for term in self._expand(right, not adding):
                    terms.pop(term, None)
            elif operator == "^":
                terms = dict.fromkeys(self._power(tuple(terms), right))
            else:
                others = self._expand(right, adding)
                terms = dict.fromkeys(self._combine(operator, tuple(terms), others))
            self._check_size(len(terms))
        self._check_size(len(terms))
        return tuple(terms)

    def _operand(self, node: Expression, adding: bool) -> Terms:
        if isinstance(node, Literal | Keyword):
            if node.label not in ("0", "1", "FALSE", "TRUE"):
                raise FormulaError(
                    f"{node.label} is not a term. Put arithmetic inside I(), as in I(2 * x), and "
                    "an unusual column name in back quotes."
                )
            self.intercept = adding == (node.label in ("1", "TRUE"))
            return ()
        if isinstance(node, Name) and node.name == ".":
            return tuple(self._variable(Name(name)) for name in self._dot)
        if is_call(node, "(", "+"):
            return self._expand(node.arguments[0], adding)
        if is_call(node, "-"):
            self._expand(node.arguments[0], not adding)
            return ()
        return (self._variable(node),)

    def _variable(self, node: Expression) -> Term:
        check_depth(node)
        position = self._positions.setdefault(node.label, len(self.variables))
        if position == len(self.variables):
            self.variables.append(node)
        return frozenset([position])

    def _combine(self, operator: str, left: Terms, right: Terms) -> Terms:
        if not left or not right:
            raise FormulaError(
                f"The operator {operator} needs a variable on each side. Put arithmetic inside "
                "I(), as in I(1/x)."
            )
        if operator == "%in%":  # formulaic would add the outer terms too, which R does not
            operator, right = ":", (frozenset().union(*right),)
        self._products += len(left) * len(right)
        self._check_size(0)
        return _multiply(operator, left, right)

    def _power(self, base: Terms, exponent: Expression) -> Terms:
        order = exponent.value if isinstance(exponent, Literal) else None
        if not isinstance(order, float) or order < 1 or not order.is_integer():
            raise FormulaError(
                "Between terms, ^ gives the order of interactions and takes a positive whole "
                "number. Put a power inside I(), as in I(x^0.5)."
            )
        if len(base) == 1 and order > 1:
            label = ":".join(self.variables[position].label for position in sorted(base[0]))
            power = f"{label}^{exponent.label}"
            warn(f"In a formula {power} is just {label}, as in R. For a power write I({power}).")
        terms = base
        for _ in range(min(int(order), len(base) + 1) - 1):
            terms = self._combine(":", base, terms)
        return terms

    def _check_size(self, n_terms: int) -> None:
        if n_terms > MAX_TERMS or self._products > MAX_PRODUCTS:
            raise FormulaError(
                f"The formula expands to too many terms: the limits are {MAX_TERMS:,} terms and "
                f"{MAX_PRODUCTS:,} products on the way to them. Use fewer variables."
            )


def check_depth(variable: Expression) -> None:
    """Refuse an expression that is too deep to be printed, evaluated and saved by recursion."""
    if isinstance(variable, Call) and variable.depth > MAX_DEPTH:
        raise FormulaError(
            f"An expression in the formula chains more than {MAX_DEPTH} operations. Compute it "
            "beforehand, as a column of the data."
        )


@cache
def _formulaic_operators() -> dict[str, Any]:
    # Imported late: formulaic takes longer to import than a small model takes to fit.
    from formulaic.parser import DefaultOperatorResolver

    return {op.symbol: op for op in DefaultOperatorResolver().operators if op.arity == 2}


@lru_cache(maxsize=256)
def _multiply(operator: str, left: Terms, right: Terms) -> Terms:
    from formulaic.parser import types

    operands = [
        types.OrderedSet(
            types.Term(types.Factor(f"v{position}") for position in term) for term in side
        )
        for side in (left, right)
    ]
    product = _formulaic_operators()[operator].to_terms(*operands)
    return tuple(frozenset(int(factor.expr[1:]) for factor in term.factors) for term in product)
