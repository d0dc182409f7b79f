"""Syntax trees of R expressions, and the labels that R prints for them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeGuard

NAME_PATTERN = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
KEYWORDS = frozenset({"TRUE", "FALSE", "NULL", "NA", "NaN", "Inf"})
SUBSCRIPTS = ("[", "[[", "$")
SMOOTHS = ("s", "te", "ti", "t2", "lo")
_UNSPACED_OPERATORS = frozenset({"/", "^", ":", "%%", "%/%"})
_OPERATORS = _UNSPACED_OPERATORS | {*"+-*|&!<>~", "<=", ">=", "==", "!=", "%in%", "||"}


@dataclass(frozen=True)
class Literal:
    """A number or a quoted string."""

    value: float | str

    @cached_property
    def label(self) -> str:
        if isinstance(self.value, str):
            return json.dumps(self.value, ensure_ascii=False)
        return format_number(self.value)


@dataclass(frozen=True)
class Keyword:
    """One of R's reserved constants, such as TRUE or NA."""

    label: str


@dataclass(frozen=True)
class Name:
    """A data column or a named constant."""

    name: str

    @cached_property
    def label(self) -> str:
        plain = re.fullmatch(NAME_PATTERN, self.name) and self.name not in KEYWORDS
        return self.name if plain else "`" + re.sub(r"([`\\])", r"\\\1", self.name) + "`"


@dataclass(frozen=True)
class Call:
    """A function call. As in R, operators and parentheses are calls too."""

    function: str
    arguments: tuple[Expression, ...]
    keywords: tuple[str, ...]  # one for each argument, "" where it is positional

    @cached_property
    def label(self) -> str:
        # A long sum is a deep left branch, so that branch is followed by a loop.
        node: Expression = self
        steps = []
        while isinstance(node, Call) and node.function in _OPERATORS and len(node.arguments) == 2:
            gap = "" if node.function in _UNSPACED_OPERATORS else " "
            steps.append(f"{gap}{node.function}{gap}{node.arguments[1].label}")
            node = node.arguments[0]
        if steps:
            return node.label + "".join(reversed(steps))
        if self.function in SUBSCRIPTS:
            return self.arguments[0].label + self._subscripts()
        if self.function in _OPERATORS:
            return self.function + self.arguments[0].label
        pairs = zip(self.keywords, self.arguments, strict=True)
        listed = ", ".join(f"{Name(key).label} = {a.label}" if key else a.label for key, a in pairs)
        return f"({listed})" if self.function == "(" else f"{self.function}({listed})"

    def _subscripts(self) -> str:
        last = self.arguments[-1]
        if self.function == "$" and isinstance(last, Literal):
            return "$" + Name(str(last.value)).label
        listed = ", ".join(argument.label for argument in self.arguments[1:])
        return self.function + listed + "]" * len(self.function)

    @property
    def unnamed(self) -> list[Expression]:
        """The arguments that are given by position."""
        return [node for key, node in zip(self.keywords, self.arguments, strict=True) if not key]

    @cached_property
    def depth(self) -> int:
        return max(depth for _, depth in walk(self))

    @cached_property
    def bare_function(self) -> str:
        """The function's name without a prefix such as `splines::` or `np.`."""
        if self.function in ("np.var", "numpy.var"):  # it divides by n, and R's by n - 1
            return self.function
        return re.sub(
            r"^(?:(?:base|stats|splines|mgcv|gam|survival)::|np\.|numpy\.)", "", self.function
        )


Expression: TypeAlias = Literal | Keyword | Name | Call

EMPTY = Keyword("")  # the first subscript of X[, 1]


def walk(expression: Expression) -> Iterator[tuple[Expression, int]]:
    """Yield every node with its depth, left to right, without recursion."""
    pending = [(expression, 1)]
    while pending:
        node, depth = pending.pop()
        yield node, depth
        if isinstance(node, Call):
            pending.extend((argument, depth + 1) for argument in reversed(node.arguments))


def is_call(node: object, *functions: str) -> TypeGuard[Call]:
    """Whether a node calls one of these functions, under any prefix."""
    return isinstance(node, Call) and node.bare_function in functions


def call_of(function: str, *arguments: Expression, **named: Expression) -> Call:
    """Build a call, or an operation."""
    return Call(function, (*arguments, *named.values()), ("",) * len(arguments) + tuple(named))


def names_in(expression: Expression) -> tuple[str, ...]:
    """List the distinct columns and constants that an expression names."""
    return tuple(dict.fromkeys(n.name for n, _ in walk(expression) if isinstance(n, Name)))


def format_number(number: float) -> str:
    """Write a number as R does: 15 digits, in the shorter of fixed and scientific notation."""
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{number + 0.0:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific
