"""Functions that make factors, and those that turn them into text or numbers.

New data are matched to the training levels by label. Only a function that uses a level's position,
such as as.numeric(), has to remember the levels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import suggest, warn
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.limits import MAX_TRANSFORM_COLUMNS
from gamformula.formula.syntax import is_call
from gamformula.formula.values import (
    Value,
    as_coded,
    from_labels,
    sort_text,
    text_to_numbers,
)

CONTRASTS = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")


@builtin("factor", "ordered")
def factor(
    call: Caller,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Value:
    result = _coded(call, x)
    if levels is not None:
        result = result.with_levels(_declared_levels(call, result, levels))
    elif labels is not None:
        result = result.with_levels(_training_levels(call, result, result.used_levels))
    elif call.learning:
        result = result.with_levels(result.used_levels())
    if labels is not None:
        names = _labels(call, "labels", labels)
        if len(names) == 1 < len(result.levels):
            names = [f"{names[0]}{number + 1}" for number in range(len(result.levels))]
        result = _relabelled(call, result, names)
    is_ordered = call.flag("ordered", ordered, x.ordered or call.function == "ordered")
    return replace(result, kind="factor", ordered=is_ordered, per_row=x.per_row)


@builtin("as.factor", "as.ordered")
def as_factor(call: Caller, x: Value) -> Value:
    is_ordered = x.ordered or call.function == "as.ordered"
    return replace(_coded(call, x), kind="factor", ordered=is_ordered)


@builtin("droplevels")
def drop_levels(call: Caller, x: Value) -> Value:
    return factor(call, x)


@builtin("C")
def with_contrast(call: Caller, x: Value, contr: Value | None = None) -> Value:
    contrast = call.string("the contrast", contr, CONTRASTS[0])
    if contrast not in CONTRASTS:
        raise call.misuse(f"the contrast must be one of {', '.join(CONTRASTS)}, not {contrast}.")
    return as_factor(call, x)


@builtin("relevel")
def relevel(call: Caller, x: Value, ref: Value) -> Value:
    result = replace(_coded(call, x), kind="factor")
    if x.ordered:
        raise call.misuse("an ordered factor has no reference level; use factor(x, ordered=FALSE).")
    if not call.learning:
        return result
    if x.is_coded and not ref.is_coded:  # a number is a position, as in R
        first = result.levels[call.integer("ref", ref, 1, len(result.levels)) - 1]
    else:
        first = call.string("ref", as_coded(call.vector(ref)), "")
    if first not in result.levels:
        raise call.bad_data(f"{first!r} is not a level.{suggest(first, result.levels)}")
    return result.with_levels([first, *(level for level in result.levels if level != first)])


@builtin("interaction")
def interaction(
    call: Caller,
    x: Value,
    *others: Value,
    drop: Value | None = None,
    sep: Value | None = None,
    lex_order: Value | None = None,
) -> Value:
    call.flag("drop", drop)  # a model drops unused levels either way
    separator = call.string("sep", sep, ".")
    return cross(call, [x, *others], separator, call.flag("lex.order", lex_order))


def cross(call: Caller, values: Sequence[Value], separator: str, first_is_slowest: bool) -> Value:
    """Make a factor of the combinations of levels that occur."""
    factors = [_coded(call, call.column(value)) for value in values]
    slowest_first = slice(None, None, 1 if first_is_slowest else -1)
    table = np.column_stack([value.data for value in factors[slowest_first]])
    complete = (table >= 0).all(axis=1)
    combinations, inverse = np.unique(table[complete], axis=0, return_inverse=True)
    labels = [
        separator.join(f.levels[code] for f, code in zip(factors, row[slowest_first], strict=True))
        for row in combinations
    ]
    if len(set(labels)) < len(labels):
        raise call.bad_data(
            "different combinations get the same label; use interaction() with another sep."
        )
    codes = np.full(len(table), -1)
    codes[complete] = inverse.ravel()
    return Value(codes, "factor", levels=tuple(labels))


@builtin("cut")
def cut(
    call: Caller,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
    ordered_result: Value | None = None,
) -> Value:
    numbers = call.numbers(call.column(x))
    edges = call.learned(lambda: _edges(call, numbers, call.constants("breaks", breaks)))
    closed_right = call.flag("right", right, True)
    closed_end = call.flag("include.lowest", include_lowest)
    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    if closed_end:
        codes[numbers == edges[0 if closed_right else -1]] = 0 if closed_right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is not None and labels.kind == "logical" and not call.flag("labels", labels):
        return Value(np.where(codes < 0, np.nan, codes + 1.0))
    digits = 3 if dig_lab is None else call.integer("dig.lab", dig_lab, 1, 17)
    result = Value(codes, "factor", levels=_intervals(edges, digits, closed_right, closed_end))
    if labels is not None:
        result = _relabelled(call, result, _labels(call, "labels", labels))
    return replace(result, ordered=call.flag("ordered_result", ordered_result))


def _edges(call: Caller, numbers: Array, breaks: Value) -> Array:
    if len(breaks.data) == 1:
        count = call.integer("the number of intervals", breaks, 2, MAX_TRANSFORM_COLUMNS)
        finite = numbers[np.isfinite(numbers)]
        if len(finite) == 0 or finite.min() == finite.max():
            raise call.bad_data("there are no two different values to cut between.")
        edges = np.linspace(finite.min(), finite.max(), count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(finite) / 1000
    else:
        edges = np.sort(call.numbers(breaks))
    if not (2 <= len(edges) <= MAX_TRANSFORM_COLUMNS + 1 and (edges[1:] > edges[:-1]).all()):
        raise call.misuse(
            f"the breaks must be distinct and make 1 to {MAX_TRANSFORM_COLUMNS} intervals, but "
            f"are {edges[:12].tolist()}."
        )
    return edges


def _intervals(edges: Array, digits: int, closed_right: bool, closed_end: bool) -> tuple[str, ...]:
    for precision in range(digits, 18):
        texts = [f"{edge + 0.0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if texts[0] == "-Inf" and texts[-1] == "Inf":
        texts[-1] = " Inf"  # R pads the two to one width
    opening, closing = "(]" if closed_right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in pairwise(texts)]
    if closed_end:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)


@builtin("as.character")
def as_character(call: Caller, x: Value) -> Value:
    coded = _coded(call, x)
    return replace(coded.with_levels(sort_text(coded.used_levels())), kind="text", ordered=False)


@builtin("as.numeric", "as.double", "as.integer", "as.vector")
def as_numeric(call: Caller, x: Value) -> Value:
    if call.function == "as.vector":
        return as_character(call, x) if x.is_coded else call.vector(x)
    if call.learning and x.per_row and is_call(call.node.arguments[0], "as.POSIXct"):
        warn(f"{call.node.label} counts days since 1970, where R counts seconds.")
    if x.kind == "factor":
        numbers = level_ranks(call, x, x.levels)
    else:
        numbers = text_to_numbers(x, call.node.label) if x.kind == "text" else call.numbers(x)
    return Value(np.trunc(numbers) if call.function == "as.integer" else numbers, per_row=x.per_row)


def level_ranks(call: Caller, value: Value, levels: tuple[str, ...]) -> Array:
    """Number the values from 1 by their place among the levels, as these were in training."""
    return value.ranks_in(_training_levels(call, value, lambda: levels))


def _training_levels(
    call: Caller, value: Value, learn: Callable[[], tuple[str, ...]]
) -> tuple[str, ...]:
    levels = call.learned(learn)
    if (unseen := value.first_unseen(levels)) is not None:
        raise call.bad_data(
            f"{unseen!r} is not a level of the training data.{suggest(unseen, levels[:1000])}"
        )
    return levels


def _coded(call: Caller, value: Value) -> Value:
    return as_coded(call.exact(value))


def _labels(call: Caller, name: str, value: Value) -> list[str]:
    labels = as_coded(call.constants(name, value)).to_list()
    if None in labels:
        raise call.misuse(f"{name} cannot hold NA.")
    return labels


def _declared_levels(call: Caller, x: Value, levels: Value) -> list[str]:
    declared = _labels(call, "levels", levels)
    if len(set(declared)) < len(declared):
        raise call.misuse("the levels must be distinct.")
    if call.learning and x.levels and set(declared).isdisjoint(x.levels):
        raise call.bad_data(f"none of these levels occurs; the data hold {list(x.levels[:5])}.")
    return declared


def _relabelled(call: Caller, value: Value, labels: Sequence[str]) -> Value:
    if len(labels) != len(value.levels):
        raise call.misuse(f"there are {len(labels)} labels for {len(value.levels)} levels.")
    return from_labels(value.data, labels, "factor")
