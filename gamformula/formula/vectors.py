"""Vectors of constants: c(), 1:3, seq(), rep(), and summaries of a column such as mean(x)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.factors import cross, level_ranks
from gamformula.formula.limits import MAX_CONSTANT_LENGTH
from gamformula.formula.subscripts import positions
from gamformula.formula.syntax import SUBSCRIPTS
from gamformula.formula.values import Value, constant

_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "sum": np.sum,
    "min": np.min,
    "max": np.max,
    "range": lambda x: [np.min(x), np.max(x)],
}


@builtin("c")
def combine(call: Caller, *items: Value) -> Value:
    if len(items) == 1 and items[0].per_row:  # c(scale(x)), an idiom for dropping attributes
        return call.vector(items[0])
    _check_length(call, sum(len(call.constants("each item", item).data) for item in items))
    result = constant([element for item in items for element in item.to_list()])
    return replace(result, kind="date") if {item.kind for item in items} == {"date"} else result


@builtin(":")
def colon(call: Caller, start: Value, stop: Value) -> Value:
    if start.is_coded and stop.is_coded:
        return cross(call, [start, stop], ":", first_is_slowest=True)
    if start.per_row or stop.per_row:
        raise call.misuse(
            "inside a call, : crosses two factors or makes a range of constants. To cross other "
            "columns use interaction(a, b), and to multiply them I(a * b)."
        )
    return sequence(call, start, stop)


@builtin("seq")
def sequence(
    call: Caller, from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None
) -> Value:
    start, stop = call.number("from", from_), call.number("to", to)
    kind = "date" if from_.kind == "date" else "numeric"
    if length_out is not None:
        if by is not None:
            raise call.misuse("give by or length.out, not both.")
        count = call.integer("length.out", length_out, 1, MAX_CONSTANT_LENGTH)
        return Value(np.linspace(start, stop, count), kind, per_row=False)
    step = (1.0 if stop >= start else -1.0) if by is None else call.number("by", by)
    if step == 0 or (stop - start) / step < 0:
        raise call.misuse(f"steps of {step:g} do not lead from {start:g} to {stop:g}.")
    steps = (stop - start) / step + 1e-10
    _check_length(call, np.floor(steps) + 1)
    numbers = start + step * np.arange(int(steps) + 1)
    return Value(np.clip(numbers, min(start, stop), max(start, stop)), kind, per_row=False)


@builtin("rep")
def repeat(
    call: Caller, x: Value, times: Value | None = None, *, each: Value | None = None
) -> Value:
    outer = 1 if times is None else call.integer("times", times, 1, MAX_CONSTANT_LENGTH)
    inner = 1 if each is None else call.integer("each", each, 1, MAX_CONSTANT_LENGTH)
    _check_length(call, len(call.constants("x", x).data) * outer * inner)
    return replace(x, data=np.tile(np.repeat(x.data, inner), outer))


@builtin(*SUBSCRIPTS)
def subscript(call: Caller, x: Value, i: Value, *others: Value) -> Value:
    """Parts of the context and of matrix columns never get here; `References` replaces them."""
    if others or x.kind == "matrix" or (i.is_coded and not i.per_row):
        raise call.misuse("a vector takes one subscript, of positions.")
    if i.per_row:
        if x.per_row or i.kind == "logical":
            raise call.misuse("a formula cannot select rows. Select them in the data beforehand.")
        ranks = level_ranks(call, i, i.levels) if i.is_coded else call.numbers(i)
        codes, distinct = pd.factorize(np.where(ranks < 0, 0, ranks))
        chosen = x.data[positions(distinct.tolist(), len(x.data), call.node.label)]
        return replace(x, data=np.append(chosen, -1 if x.is_coded else np.nan)[codes], per_row=True)

    def pick() -> np.ndarray:
        found = positions(i.to_list(), len(x.data), call.node.label)
        if x.per_row and len(found) > 1:
            raise call.misuse("a formula cannot select rows. Select them in the data beforehand.")
        return (call.numbers(x) if x.per_row else x.data)[found]

    return replace(x, data=call.learned(pick) if x.per_row else pick(), per_row=False)


def _check_length(call: Caller, length: float) -> None:
    if length > MAX_CONSTANT_LENGTH:
        raise call.misuse(f"this has {length:.6g} elements; the limit is {MAX_CONSTANT_LENGTH:,}.")


@builtin(*_SUMMARIES)
def summary(call: Caller, x: Value, *others: Value, na_rm: Value | None = None) -> Value:
    call.flag("na.rm", na_rm)  # missing values are always left out
    if others:
        if call.function not in ("min", "max", "sum") or any(v.per_row for v in (x, *others)):
            raise call.misuse("give one argument. For row-wise extremes use pmin() or pmax().")
        x = combine(call, x, *others)
    keeps_dates = call.function in ("mean", "median", "min", "max", "range")
    return _summarized(call, x, _SUMMARIES[call.function], keeps_dates)


@builtin("quantile")
def quantile(
    call: Caller, x: Value, probs: Value | None = None, na_rm: Value | None = None
) -> Value:
    call.flag("na.rm", na_rm)
    shares = np.linspace(0, 1, 5) if probs is None else call.finite("probs", probs)
    if ((shares < 0) | (shares > 1)).any():
        raise call.misuse("probs must lie between 0 and 1.")
    return _summarized(call, x, lambda numbers: np.quantile(numbers, shares), keeps_dates=True)


def _summarized(
    call: Caller, x: Value, function: Callable[[Array], Any], keeps_dates: bool
) -> Value:
    def learn() -> Array:
        numbers = call.numbers(x)
        numbers = numbers[~np.isnan(numbers)]
        if len(numbers) < (2 if call.function in ("sd", "var") else 1):
            raise call.bad_data("there are too few values.")
        return np.array(function(numbers), dtype=float, ndmin=1)

    kind = "date" if keeps_dates and x.kind == "date" else "numeric"
    return Value(call.learned(learn), kind, per_row=False)
