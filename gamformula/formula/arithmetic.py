"""Element-wise functions: arithmetic, mathematics, comparisons and logic."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.factors import level_ranks
from gamformula.formula.syntax import is_call
from gamformula.formula.values import Value, as_coded, has_rounded_integers, sort_text, text_to_days

_MATHEMATICS = {
    **{name: getattr(np, name) for name in ["abs", "sign", "sqrt", "floor", "trunc", "exp"]},
    **{name: getattr(np, name) for name in ["expm1", "log2", "log10", "log1p"]},
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{
        prefix + name: getattr(np, "arc" + name)
        for prefix in ["a", "arc"]
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    "ceiling": np.ceil,
    "ceil": np.ceil,
    "sinpi": lambda x: special.sindg(180 * x),
    "cospi": lambda x: special.cosdg(180 * x),
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "factorial": lambda x: special.gamma(x + 1),
    "lfactorial": lambda x: special.gammaln(x + 1),
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
}
_BINARY = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "atan2": np.arctan2,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


@builtin("(", "I")
def identity(call: Caller, x: Value) -> Value:
    return x


@builtin("offset")
def offset(call: Caller, x: Value) -> Value:
    return Value(call.numbers(x), per_row=x.per_row)


@builtin(*_MATHEMATICS)
def mathematics(call: Caller, x: Value) -> Value:
    return Value(_MATHEMATICS[call.function](call.numbers(x)), per_row=x.per_row)


@builtin("log")
def logarithm(call: Caller, x: Value, base: Value | None = None) -> Value:
    numbers = call.numbers(x)
    if base is None:
        return Value(np.log(numbers), per_row=x.per_row)
    radix = call.number("base", base)
    exact = {2.0: np.log2, 10.0: np.log10}.get(radix)  # so that floor(log(1000, 10)) is 3
    return Value(exact(numbers) if exact else np.log(numbers) / np.log(radix), per_row=x.per_row)


@builtin("round")
def rounded(call: Caller, x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else call.integer("digits", digits, -15, 15)
    numbers = call.numbers(x)
    if places == 0:
        return Value(np.rint(numbers), per_row=x.per_row)
    # As R's help page has it: the nearer of the two candidates, and the even one in a tie.
    power = 10.0**places
    steps = np.floor(numbers * power)
    below, above = steps / power, np.ceil(numbers * power) / power
    lead = (numbers - below) - (above - numbers)
    upward = (lead > 0) | ((lead == 0) & (steps % 2 == 1))
    return Value(np.where(upward, above, below), per_row=x.per_row)


@builtin("+", "-")
def add(call: Caller, x: Value, y: Value | None = None) -> Value:
    adding = call.function == "+"
    if y is None:
        return Value(call.numbers(x) if adding else -call.numbers(x), per_row=x.per_row)
    per_row = call.aligned(x, y)
    if x.kind != y.kind and any(is_call(node, "as.POSIXct") for node in call.node.arguments):
        raise call.misuse(
            "R would count this in seconds, but times count in days here. Write the time itself, "
            "or compute the column beforehand."
        )
    total = (np.add if adding else np.subtract)(call.numbers(x), call.numbers(y))
    return Value(total, "date" if (x.kind == "date") != (y.kind == "date") else "numeric", per_row)


@builtin(*_BINARY)
def binary(call: Caller, y: Value, x: Value) -> Value:
    per_row = call.aligned(y, x)
    return Value(_BINARY[call.function](call.numbers(y), call.numbers(x)), per_row=per_row)


@builtin("pmin", "pmax", "minimum", "maximum")
def parallel_extreme(call: Caller, x: Value, *others: Value, na_rm: Value | None = None) -> Value:
    per_row = call.aligned(x, *others)
    smaller, larger = (np.fmin, np.fmax) if call.flag("na.rm", na_rm) else (np.minimum, np.maximum)
    choose = smaller if "min" in call.function else larger
    chosen = reduce(choose, [call.numbers(value) for value in (x, *others)])
    return Value(chosen, "date" if any(v.timezone for v in (x, *others)) else "numeric", per_row)


@builtin(*_COMPARISONS)
def compare(call: Caller, x: Value, y: Value) -> Value:
    per_row = call.aligned(x, y)
    left, right = _comparable(call, x, y)
    outcome = _COMPARISONS[call.function](left, right)
    return Value(np.where(np.isnan(left) | np.isnan(right), np.nan, outcome), "logical", per_row)


@builtin("%in%")
def member(call: Caller, x: Value, table: Value) -> Value:
    left, right = _comparable(call, call.vector(x), call.constants("the right side", table))
    found = np.isin(left, right) | (np.isnan(left) & np.isnan(right).any())
    return Value(found.astype(float), "logical", x.per_row)


def _comparable(call: Caller, *pair: Value) -> list[Array]:
    """Express two values as numbers that compare as the values do."""
    is_equality = call.function in ("==", "!=", "%in%")
    if is_equality and call.learning and all(v.is_coded or has_rounded_integers(v) for v in pair):
        pair = tuple(map(call.exact, pair))
    if not any(value.is_coded for value in pair):
        return [value.data for value in pair]
    if any(value.kind == "date" or value.timezone for value in pair):
        timezone = pair[0].timezone or pair[1].timezone
        return [
            text_to_days(v, call.node.label, v.timezone or timezone) if v.is_coded else v.data
            for v in pair
        ]
    coded = [as_coded(value) for value in pair]
    if not is_equality:
        ordered = [value for value in pair if value.ordered]
        if ordered:
            return [level_ranks(call, value, ordered[0].levels) for value in coded]
        if any(value.kind != "text" for value in pair):
            return [call.numbers(value) for value in pair]
    levels = sort_text({*coded[0].levels, *coded[1].levels})
    return [value.ranks_in(levels) for value in coded]


@builtin("!")
def negate(call: Caller, x: Value) -> Value:
    return Value(1 - _truth(call, x), "logical", x.per_row)


@builtin("&", "|", "xor")
def logic(call: Caller, x: Value, y: Value) -> Value:
    per_row = call.aligned(x, y)
    left, right = _truth(call, x), _truth(call, y)
    if call.function == "xor":
        return Value(np.abs(left - right), "logical", per_row)
    # One decisive operand settles the result even when the other is missing.
    decisive = float(call.function == "|")
    outcome = np.where((left == decisive) | (right == decisive), decisive, left * right)
    return Value(outcome, "logical", per_row)


@builtin("as.logical")
def as_logical(call: Caller, x: Value) -> Value:
    return Value(_truth(call, x), "logical", x.per_row)


def _truth(call: Caller, value: Value) -> Array:
    return np.abs(np.sign(call.numbers(value)))


@builtin("is.na")
def is_missing(call: Caller, x: Value) -> Value:
    return Value(call.vector(x).missing().astype(float), "logical", x.per_row)


@builtin("ifelse", "where")
def ifelse(call: Caller, test: Value, yes: Value, no: Value) -> Value:
    per_row = call.aligned(test, yes, no)
    truth = _truth(call, test)
    if yes.is_coded or no.is_coded:
        yes, no = as_coded(yes), as_coded(no)
        levels = sort_text({*yes.levels, *no.levels})
        codes = np.where(truth == 1, yes.codes_in(levels), no.codes_in(levels))
        return Value(np.where(np.isnan(truth), -1, codes), "text", per_row, levels)
    chosen = np.where(np.isnan(truth), np.nan, np.where(truth == 1, yes.data, no.data))
    return Value(chosen, yes.kind if yes.kind == no.kind else "numeric", per_row)
