"""Formula text to a syntax tree, with R's operator precedence. Nothing is executed."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import NamedTuple

from gamformula.errors import FormulaError
from gamformula.formula.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_TOKENS
from gamformula.formula.syntax import (
    EMPTY,
    KEYWORDS,
    NAME_PATTERN,
    Call,
    Expression,
    Keyword,
    Literal,
    Name,
    call_of,
    is_call,
)

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME_PATTERN}(?:::{NAME_PATTERN})?)
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\*\*|[<>=!]=|&&|\|\||.)""",
    re.VERBOSE | re.DOTALL,
)
_COMPARISON = 5
_BINARY = {
    **{"|": 2, "||": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11},
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], _COMPARISON),
    **dict.fromkeys(["%in%", "%%", "%/%"], 8),
}
_UNARY = {"!": 4, "+": 10, "-": 10}
_PYTHON_KEYWORDS = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
_QUOTING = "Put a column name with unusual characters in back quotes: `my name`."
_HINTS = {
    "~": "A formula has exactly one ~.",
    "=": "Write == to compare, and ~ between the response and the terms.",
    "%": "The operators with % are %in%, %% and %/%.",
    **dict.fromkeys(["&&", "and"], "Write & for 'and'."),
    "or": "Write | for 'or'.",
    **dict.fromkeys("\"'`", "This quote is never closed."),
    **dict.fromkeys("‘’“”", "Use straight quotes."),
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Expression, Expression]:
    """Parse `response ~ terms` into the trees of its two sides."""
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}."
        )
    return _Parser(text).formula()


def parse_argument(text: str) -> Expression:
    """Parse an argument in which formulas have one side, such as ``list(id=~1)``."""
    parser = _Parser(text[: MAX_CHARACTERS + 1], one_sided=True)
    node = parser.expression()
    if parser.token.kind != "end" or len(text) > MAX_CHARACTERS:
        raise parser.unexpected("the end")
    return node


def deparse(text: str) -> str:
    """Return a formula as R prints it."""
    return " ~ ".join(side.label for side in parse(text))


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, text: str, one_sided: bool = False) -> None:
        self.text, self.one_sided = text, one_sided
        self.tokens = [
            _Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], match.start())
            for match in _TOKEN.finditer(text)
            if match.lastgroup != "space"
        ]
        if len(self.tokens) > MAX_TOKENS:
            raise FormulaError(
                f"The formula has {len(self.tokens):,} names, numbers and signs; the limit is "
                f"{MAX_TOKENS:,}."
            )
        self.tokens.append(_Token("end", "", len(text)))
        self.index = 0
        self.depth = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.index]

    def advance(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, symbol: str) -> bool:
        found = self.token.text == symbol
        self.index += found
        return found

    def formula(self) -> tuple[Expression, Expression]:
        if self.token.text in ("~", ""):
            raise self.error("the formula needs a response, as in 'y ~ s(x)'.")
        response = self.expression()
        if not self.accept("~"):
            raise self.unexpected("~ after the response")
        terms = self.expression()
        if self.token.kind != "end":
            raise self.unexpected("an operator such as +")
        return response, terms

    def expression(self, weakest: int = 0) -> Expression:
        """Parse operands for as long as the operators between them bind at least so tightly."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"the formula is nested more than {MAX_DEPTH} deep.")
        left = self.subscripted(self.operand())
        while (strength := _BINARY.get(self.token.text, -1)) >= weakest:
            operator = self.advance().text
            right = self.expression(strength if operator == "^" else strength + 1)
            if strength == _COMPARISON == _BINARY.get(self.token.text):
                raise self.error("comparisons cannot be chained; write a < x & x < b.")
            left = call_of(operator, left, right)
        self.depth -= 1
        return left

    def operand(self) -> Expression:
        if self.one_sided and self.accept("~"):
            return call_of("~", self.expression())
        kind, text, _ = self.token
        if kind == "end" or (kind == "symbol" and text not in (*_UNARY, "(", "[")):
            raise self.unexpected("a name, a number or a bracket")
        self.advance()
        if kind == "number":
            number = float(text.rstrip("L"))
            return Literal(number) if math.isfinite(number) else Keyword("Inf")
        if kind == "string":
            return Literal(_unquote(text))
        if kind == "quoted":
            return Name(_unquote(text))
        if kind == "name":
            if self.accept("("):
                return Call(text, *self.arguments(")"))
            word = _PYTHON_KEYWORDS.get(text, text)
            return Keyword(word) if word in KEYWORDS else Name(text)
        if text in _UNARY:
            return call_of(text, self.expression(_UNARY[text]))
        return self.bracketed(")" if text == "(" else "]")

    def subscripted(self, node: Expression) -> Expression:
        """Parse any ``$name``, ``[i, j]`` and ``[[i]]`` that follow an operand."""
        while self.token.text in ("$", "["):
            if self.advance().text == "$":
                kind, text, _ = self.token
                if kind not in ("name", "quoted", "string"):
                    raise self.unexpected("a name after $")
                self.advance()
                node = call_of("$", node, Literal(text if kind == "name" else _unquote(text)))
                continue
            opening = "[[" if self.accept("[") else "["
            subscripts: list[Expression] = []
            while not subscripts or self.accept(","):
                subscripts.append(EMPTY if self.token.text in (",", "]") else self.expression())
            if not all(self.accept("]") for _ in opening):
                raise self.unexpected("a comma or ']'")
            node = call_of(opening, node, *subscripts)
        return node

    def bracketed(self, closing: str) -> Expression:
        """Parse a parenthesis, or a Python list or tuple, which means c() or, nested, list()."""
        if self.token.text == ")":
            raise self.unexpected("a name or a number")
        items, keywords = self.arguments(closing, named=False)
        if closing == ")" and len(items) == 1 and self.tokens[self.index - 2].text != ",":
            return call_of("(", items[0])
        nested = any(is_call(item, "c", "list") for item in items)
        return Call("list" if nested else "c", items, keywords)

    def arguments(
        self, closing: str, named: bool = True
    ) -> tuple[tuple[Expression, ...], tuple[str, ...]]:
        values: list[Expression] = []
        keywords: list[str] = []
        while not self.accept(closing):
            keyword = self.keyword(keywords) if named else ""
            keywords.append(keyword)
            values.append(self.expression())
            if not self.accept(",") and self.token.text != closing:
                raise self.unexpected(f"a comma or {closing!r}")
        return tuple(values), tuple(keywords)

    def keyword(self, earlier: list[str]) -> str:
        """Consume `name =`, if that comes next."""
        kind, text, _ = self.token
        if kind not in ("name", "quoted", "string") or self.tokens[self.index + 1].text != "=":
            return ""
        keyword = text if kind == "name" else _unquote(text)
        if keyword in earlier:
            raise self.error(f"the argument {keyword!r} is given twice.")
        self.index += 2
        return keyword

    def unexpected(self, wanted: str) -> FormulaError:
        kind, text, _ = self.token
        found = "the formula ends" if kind == "end" else f"found {text[:30]!r}"
        ordinary = kind == "end" or text in _BINARY or text in "(),]"
        hint = _HINTS.get(text, "" if ordinary else _QUOTING)
        return self.error(f"expected {wanted}, but {found}. {hint}".rstrip())

    def error(self, problem: str) -> FormulaError:
        position = self.token.position
        start = max(position - 50, 0)
        excerpt = re.sub(r"\s", " ", self.text[start : position + 25])
        return FormulaError(
            f"Syntax error at character {position + 1} of the formula: {problem}\n"
            f"    {excerpt}\n    {' ' * (position - start)}^"
        )


def _unquote(text: str) -> str:
    escapes = {"n": "\n", "t": "\t", "r": "\r"}
    return re.sub(
        r"\\(?:u([0-9a-fA-F]{4})|(.))",
        lambda match: chr(int(match[1], 16)) if match[1] else escapes.get(match[2], match[2]),
        text[1:-1],
        flags=re.DOTALL,
    )
