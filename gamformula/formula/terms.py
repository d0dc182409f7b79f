"""A formula as a list of parametric terms, smooths and offsets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gamformula.errors import FormulaError, GAMError, warn
from gamformula.formula.algebra import ExpandedTerms, check_depth
from gamformula.formula.evaluate import NAMED_CONSTANTS, check_function
from gamformula.formula.habits import no_column, why_no_column
from gamformula.formula.options import evaluate_option
from gamformula.formula.parser import parse
from gamformula.formula.random_effects import BARS, random_terms
from gamformula.formula.references import References
from gamformula.formula.syntax import (
    SMOOTHS,
    Call,
    Expression,
    Keyword,
    Literal,
    Name,
    is_call,
    names_in,
    walk,
)


@dataclass(frozen=True)
class ParametricTerm:
    """A main effect or an interaction, such as `g:x3`."""

    label: str
    variables: tuple[str, ...]


@dataclass(frozen=True)
class SmoothCall:
    """A call of s(), te(), ti(), t2() or lo(). Its options are evaluated, but not validated."""

    function: str
    label: str
    covariates: tuple[str, ...]
    by: str | None
    options: dict[str, object]
    bar: str | None = None  # lme4's spelling, such as "(1 | g)", if it was written so


@dataclass(frozen=True)
class Formula:
    """A parsed formula. The terms refer to `variables` by label, as R prints it."""

    text: str
    response: str
    intercept: bool
    parametric: tuple[ParametricTerm, ...]
    smooths: tuple[SmoothCall, ...]
    offsets: tuple[str, ...]
    variables: dict[str, Expression]
    members: tuple[Formula, ...] = ()  # the formulas of a list, whose terms this one gathers
    predictors: tuple[int, ...] = (0,)  # the linear predictors that its terms go into
    suffix: str = ""  # what the labels of a later formula's terms end in, such as ".1"


def parse_formula(
    text: str,
    columns: Sequence[str],
    context: Mapping[str, Any] | None = None,
    nrows: int | None = None,
) -> Formula:
    """Parse a formula in R's syntax.

    Parameters
    ----------
    text
        The formula, such as ``"y ~ s(x, k=20) + factor(g)"``.
    columns
        The names of the data's columns.
    context
        Further constants and functions that the formula may name.
    nrows
        The number of rows, by which ``dat$x`` in the context is known for a column.

    Returns
    -------
    Formula
        Parametric terms in R's order, and smooths in the order written.
    """
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string such as 'y ~ s(x)', not {type(text)}.")
    if context is not None and not isinstance(context, Mapping):
        raise FormulaError(f"context must be a dict of names and values, not {type(context)}.")
    left, right = parse(text)
    check_depth(left)
    named = {key: value for key, value in (context or {}).items() if isinstance(key, str)}
    collector = _Collector(dict.fromkeys(map(str, columns)), named, nrows)
    response = collector.add(left, "the response")
    expansion = ExpandedTerms(right, _dot_columns(left, right, collector) if "." in text else ())
    collector.check_removed(expansion)
    smooths, offsets, parametric = [], [], []
    for term in expansion.listed():
        _check_interaction(term)
        first = term[0]
        if is_call(first, *SMOOTHS):
            smooths.append(collector.smooth(first))
        elif is_call(first, *BARS):
            smooths.extend(collector.random_effects(first))
        elif is_call(first, "offset"):
            offsets.append(collector.add(first, "an offset"))
        elif len(term) == 1 and first.label == left.label:
            warn(f"The response {response} is also a term; that term is dropped, as in R.")
        else:
            parametric.append([collector.add(variable, "a term") for variable in term])
    return Formula(
        text,
        response,
        expansion.intercept,
        _parametric_terms(parametric, response),
        tuple(smooths),
        tuple(offsets),
        collector.variables,
    )


def _parametric_terms(terms: list[list[str]], response: str) -> tuple[ParametricTerm, ...]:
    """Order each term's variables as mgcv does: by first appearance among the sorted terms."""
    order = {response: 0}
    for term in terms:
        for label in term:
            order.setdefault(label, len(order))
    ordered = (tuple(sorted(term, key=order.__getitem__)) for term in terms)
    return tuple(ParametricTerm(":".join(labels), labels) for labels in ordered)


def _dot_columns(left: Expression, right: Expression, collector: _Collector) -> list[str]:
    """`.` stands for the columns that are neither in the response nor the covariate of a smooth."""
    resolve = collector.references.resolve
    taken = set(names_in(resolve(left)))
    for node, _ in walk(right):
        if is_call(node, *SMOOTHS):
            check_depth(node)
            taken.update(a.name for a in map(resolve, node.unnamed) if isinstance(a, Name))
    return [name for name in collector.columns if name not in taken]


def _check_interaction(term: list[Expression]) -> None:
    if len(term) == 1:
        return
    label = ":".join(variable.label for variable in term)
    if any(is_call(variable, "offset") for variable in term):
        raise FormulaError(f"{label}: an offset cannot be part of an interaction; add it with +.")
    if any(is_call(variable, *BARS) for variable in term):
        raise FormulaError(f"{label}: a random effect cannot be part of an interaction.")
    smooths = [variable for variable in term if is_call(variable, *SMOOTHS)]
    if len(smooths) > 1:
        raise FormulaError(f"{label}: smooths cannot be multiplied. Use te(x, z) or ti(x, z).")
    if smooths:
        other = next(variable for variable in term if variable is not smooths[0]).label
        raise FormulaError(
            f"{label}: a smooth cannot be part of an interaction. Write "
            f"{smooths[0].label[:-1]}, by={other}), and add {other} as a term if it is a factor."
        )


class _Collector:
    """Checks the variables of a formula against the data's columns, and gathers them by label."""

    def __init__(
        self, columns: Mapping[str, None], context: Mapping[str, Any], nrows: int | None
    ) -> None:
        self.references = References(columns, context, nrows)
        self.columns = columns
        self.context = context
        self.variables: dict[str, Expression] = {}

    def add(self, node: Expression, role: str) -> str:
        while is_call(node, "("):
            node = node.arguments[0]
        if node.label not in self.variables:
            self.variables[node.label] = self.checked(node, role)
        return node.label

    def checked(self, variable: Expression, role: str) -> Expression:
        if is_call(variable, "C"):
            variable = _quote_contrast(variable)
        variable, reads_data = self.references.resolve(variable), False
        for node, depth in walk(variable):
            if isinstance(node, Name) and node.name in self.references.parts:
                reads_data = True
            elif isinstance(node, Name):
                reads_data |= node.name in self.columns
                self.check_name(node.name)
            elif isinstance(node, Call):
                stray_offset = is_call(node, "offset") and (depth > 1 or role != "an offset")
                lost_contrast = depth > 1 and is_call(node, "C") and len(node.arguments) > 1
                if node.bare_function in SMOOTHS or stray_offset or lost_contrast:
                    raise FormulaError(
                        f"{node.label} must be a term of its own, not part of {role} "
                        f"({variable.label})."
                    )
                check_function(node, self.context)
        if not reads_data:
            raise FormulaError(
                f"{variable.label} cannot be {role}: it uses no column of the data. Values that "
                "differ by row belong in the data, column names take no quotes other than back "
                "quotes, and options need their names, as in s(x, k=10)."
            )
        return variable

    def check_name(self, name: str) -> None:
        if name in self.columns or name in self.context or name in NAMED_CONSTANTS:
            return
        raise FormulaError(no_column(name) + why_no_column(name, self.columns))

    def check_removed(self, expansion: ExpandedTerms) -> None:
        """A misspelt name after a minus sign would otherwise remove nothing, in silence."""
        for variable in expansion.removed():
            if is_call(variable, *SMOOTHS, *BARS):
                continue
            if is_call(variable, "offset"):
                raise FormulaError(
                    f"{variable.label} cannot be subtracted. Leave it out, or write offset(-x)."
                )
            self.checked(variable, "a term")

    def smooth(self, call: Call) -> SmoothCall:
        covariates: list[str] = []
        by = None
        options: dict[str, object] = {}
        for keyword, node in zip(call.keywords, call.arguments, strict=True):
            if not keyword:
                covariates.append(self.add(node, f"a covariate of {call.label}"))
            elif keyword != "by":
                options[keyword] = self.option(call, keyword, node)
            elif node not in (Keyword("NA"), Keyword("NULL")):
                by = self.add(node, f"the by variable of {call.label}")
        if not covariates:
            raise FormulaError(f"{call.label} needs a covariate, as in {call.function}(x).")
        if len(set(covariates)) < len(covariates):
            raise FormulaError(f"{call.label} has the same covariate twice; give each one once.")
        label = f"{call.bare_function}({','.join(covariates)})"
        return SmoothCall(call.bare_function, label, tuple(covariates), by, options)

    def random_effects(self, bar: Call) -> Iterator[SmoothCall]:
        written = f"({bar.label})"
        for label, group, slopes in random_terms(bar):
            covariates = tuple(self.add(node, f"part of {written}") for node in (group, *slopes))
            yield SmoothCall("s", label, covariates, None, {"bs": "re"}, written)

    def option(self, call: Call, keyword: str, node: Expression) -> object:
        name = node.name if isinstance(node, Name) else None
        if name in self.columns and name not in self.context and name not in NAMED_CONSTANTS:
            raise FormulaError(
                f"In {call.label}: {keyword}={node.label} names a column, but only by= takes "
                "one. Covariates come first, without names; other options are constants."
            )
        try:
            return evaluate_option(node, self.context)
        except GAMError as error:
            raise FormulaError(f"Option {keyword} of {call.label}: {error}") from error


def _quote_contrast(call: Call) -> Call:
    """In C(g, contr.sum) the contrast is a word, not a column."""
    words = [Literal(node.name) if isinstance(node, Name) else node for node in call.arguments[1:]]
    return replace(call, arguments=(*call.arguments[:1], *words))
