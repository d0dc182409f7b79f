"""nlme's spelling of random effects and correlated errors, as `gamm` takes them."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from gamformula.errors import FormulaError
from gamformula.formula.algebra import ExpandedTerms, check_depth
from gamformula.formula.options import evaluate_option
from gamformula.formula.parser import parse_argument
from gamformula.formula.syntax import Call, Expression, Literal, Name, call_of, is_call

_CORRELATIONS = {
    "corAR1": ("value", "form", "fixed"),
    "corCAR1": ("value", "form", "fixed"),
    "corARMA": ("value", "form", "p", "q", "fixed"),
}


@dataclass(frozen=True)
class RandomEffects:
    """The same effects in lme4's spelling, and their groups from the outermost in."""

    bars: tuple[Call, ...] = ()
    groups: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Correlation:
    """AR(1) errors along `time` within each combination of `groups`; `rho` None is estimated."""

    name: str
    rho: float | None
    time: Expression | None
    groups: tuple[Expression, ...]

    @property
    def is_continuous(self) -> bool:
        """Whether times may be any numbers, and not only whole ones."""
        return self.name == "corCAR1"


def parse_random(random: Any) -> RandomEffects:
    """Read ``list(a=~1, b=pdDiag(~x))`` or ``~1|a/b``. Each group lies within those before it."""
    bars: list[Call] = []
    groups: list[Expression] = []
    for group, effects in _levels(random) if random is not None else ():
        if group not in groups:
            groups.append(group)
        within = reduce(lambda a, b: call_of(":", a, b), groups[: groups.index(group) + 1])
        bars.append(call_of("||", _independent(effects, group), within))
    return RandomEffects(tuple(bars), tuple(groups))


def _levels(random: Any) -> list[tuple[Expression, Expression]]:
    if isinstance(random, Mapping):
        return [(Name(str(key)), _parsed(f"random[{key!r}]", random[key])) for key in random]
    node = _parsed("random", random)
    if is_call(node, "list") and all(node.keywords):
        return list(zip(map(Name, node.keywords), node.arguments, strict=True))
    if is_call(node, "~") and is_call(bar := node.arguments[0], "|"):
        return [(group, call_of("~", bar.arguments[0])) for group in _nested(bar.arguments[1])]
    raise FormulaError(
        f"random={random!r} must name the group of each effect, as in 'list(id=~1)' or '~1|id'."
    )


def _independent(node: Expression, group: Expression) -> Expression:
    """Return the effects of one level, if each has a variance of its own and no covariance."""
    kind = "pdLogChol"
    if isinstance(node, Call) and node.function != "~" and node.keywords in (("",), ("form",)):
        kind, node = node.function.removeprefix("nlme::"), node.arguments[0]
    if not is_call(node, "~") or is_call(effects := node.arguments[0], "|", "||"):
        raise FormulaError(
            f"In random=, the effects of {group.label} must be a formula such as ~1 or "
            f"pdDiag(~x), not {node.label}."
        )
    if kind not in ("pdDiag", "pdIdent", "pdSymm", "pdLogChol", "pdNatural"):
        raise FormulaError(f"In random=, {kind} is not supported. Use ~1 or pdDiag(~x).")
    terms = ExpandedTerms(effects, ())
    if kind != "pdDiag" and terms.intercept + len(terms.terms) > 1:
        asked = "one variance for several" if kind == "pdIdent" else "correlated"
        raise FormulaError(
            f"In random=, ~{effects.label} asks for {asked} random effects of {group.label}, "
            f"which is not supported. For independent ones write "
            f"list({group.label}=pdDiag(~{effects.label}))."
        )
    return effects


def parse_correlation(
    text: Any, outer: tuple[Expression, ...], context: Mapping[str, Any]
) -> Correlation:
    """Read ``corAR1(form=~time|id)``. As in nlme, no series crosses the `outer` groups."""
    node = _parsed("correlation", text)
    name = node.function.removeprefix("nlme::") if isinstance(node, Call) else node.label
    if not isinstance(node, Call) or name not in _CORRELATIONS:
        raise FormulaError(
            f"correlation={name} is not supported. Use 'corAR1(form=~time|id)' or, for times that "
            "are not whole numbers, 'corCAR1(form=~time|id)'."
        )
    given = _matched(node, name)
    time, groups = _form(given.pop("form", call_of("~", Literal(1.0))), name)
    values: dict[str, Any] = {key: evaluate_option(each, context) for key, each in given.items()}
    if name == "corARMA" and (values.get("p"), values.get("q", 0)) != (1, 0):
        raise FormulaError(
            f"{node.label} is not supported. The only order is p=1 with q=0, which is corAR1."
        )
    least, fixed = (0 if name == "corCAR1" else -1), values.get("fixed", False)
    value = values.get("value", 0.2 if name == "corCAR1" else 0.0)
    if not (isinstance(value, numbers.Real) and least < float(value) < 1):
        raise FormulaError(f"In {name}, value={value!r} must lie between {least} and 1.")
    if fixed not in (True, False):
        raise FormulaError(f"In {name}, fixed={fixed!r} must be TRUE or FALSE.")
    rho = float(value) if fixed else None  # the search covers the whole range, and needs no start
    return Correlation(name, rho, time, tuple(dict.fromkeys([*outer, *groups])))


def _matched(call: Call, name: str) -> dict[str, Expression]:
    known = _CORRELATIONS[name]
    given = {key: node for key, node in zip(call.keywords, call.arguments, strict=True) if key}
    free = [key for key in known if key not in given]
    if given.keys() - set(known) or len(call.unnamed) > len(free):
        raise FormulaError(f"{name}() takes only the arguments {', '.join(known)}.")
    given |= zip(free, call.unnamed, strict=False)
    if is_call(given.get("value"), "~"):
        raise FormulaError(f"In {name}(), the formula needs its name: form={given['value'].label}.")
    return given


def _form(form: Expression, name: str) -> tuple[Expression | None, list[Expression]]:
    if not is_call(form, "~"):
        raise FormulaError(f"In {name}(), form={form.label} must be a formula such as ~time|id.")
    time, groups = form.arguments[0], []
    if is_call(time, "|"):
        groups = _nested(time.arguments[1])
        time = time.arguments[0]
    if is_call(time, "+", "*", ":"):
        raise FormulaError(f"In {name}(), the form has one time, not {time.label}.")
    return None if time == Literal(1.0) else time, groups


def _nested(node: Expression) -> list[Expression]:
    if is_call(node, "/", ":", "("):
        parts = node.arguments
        return [group for each in parts for group in _nested(each)]
    if is_call(node, "+", "*", "-"):
        raise FormulaError(
            f"The groups {node.label} must be nested, as in a/b. For crossed random effects, "
            "write (1 | a) + (1 | b) in the formula."
        )
    return [node]


def _parsed(argument: str, text: Any) -> Expression:
    if not isinstance(text, str):
        raise FormulaError(f"{argument} must be a string in R's spelling, not {text!r:.60}.")
    node = parse_argument(text)
    check_depth(node)
    return node
