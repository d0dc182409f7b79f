"""Differences and ratios of marginal means."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices
from gamformula.answers.averages import MOST_ANSWERS, RESULTS, Averages, average, warn_of_aliases
from gamformula.answers.multiplicity import ADJUSTMENTS, adjusted
from gamformula.answers.question import Question
from gamformula.effects.covariates import Axis
from gamformula.effects.ranges import numbers_of
from gamformula.errors import GAMError, require_choice
from gamformula.formula.values import spell
from gamformula.inference.bands import beside, resolve_seed

KINDS = ("difference", "ratio", "odds_ratio", "hazard_ratio")
_BLOCK_CELLS = 2**22


def contrasts(question: Question, x: Any, reference: Any, kind: str, adjust: Any) -> pd.DataFrame:
    """Return what `GAM.contrasts` describes."""
    adjust = "none" if adjust is None else adjust
    _require_options(question, x, reference, kind, adjust)
    axes = question.axes([x])
    first, second = _pairs(question, axes[0], reference)
    cells, size = average(question, axes), len(axes[0].values)
    starts = np.arange(0, len(cells.keys), size)
    _require_few(len(first) * len(starts))
    left, right = ((starts[:, None] + each).ravel() for each in (first, second))
    seed = resolve_seed(question.seed)
    with np.errstate(all="ignore"):
        values = _on_scale(cells.averages, kind)
        families = (values[start : start + size] for start in starts)
        found = [_compared(each, first, second, question.level, adjust, seed) for each in families]
        fit, se, lower, upper, p = np.hstack(found)
        if kind != "difference":
            fit, se, lower, upper = np.exp(fit), np.exp(fit) * se, np.exp(lower), np.exp(upper)
        if cells.aliased:
            aliased = _on_scale(cells.aliased, kind)
            warn_of_aliases(question, aliased[left], aliased[right])
    names, sign = _names(question, axes[0]), " - " if kind == "difference" else " / "
    labels = [names[a] + sign + names[b] for a, b in zip(first, second, strict=True)]
    pair = {"reference": cells.keys.iloc[right, 0].array, "contrast": labels * len(starts)}
    results = dict(zip(RESULTS, (fit, se, lower, upper, p), strict=True))
    table = beside(cells.keys.iloc[left].reset_index(drop=True), pair | results)
    level, *others = table.columns.drop([*pair])
    return table[["contrast", level, "reference", *others]]


def _require_options(question: Question, x: Any, reference: Any, kind: str, adjust: str) -> None:
    if not isinstance(x, str):
        raise GAMError(
            f"x={x!r:.60} must be the name of one covariate. For others, use by= or at=."
        )
    require_choice("kind", kind, KINDS)
    require_choice("adjust", adjust, ADJUSTMENTS)
    if adjust == "tukey" and reference is not None:
        raise GAMError("adjust='tukey' is for all pairs. Against a reference, use adjust='mvt'.")
    if kind == "hazard_ratio" and not (question.is_cox and question.type == "link"):
        raise GAMError("kind='hazard_ratio' needs a Cox model, without time= or type='response'.")
    if kind in ("ratio", "odds_ratio") and question.type == "link":
        remedy = "Give time=, or use kind='hazard_ratio'." if question.is_cox else "Leave it out."
        raise GAMError(f"kind={kind!r} compares means, so it cannot go with type='link'. {remedy}")


def _pairs(question: Question, axis: Axis, reference: Any) -> tuple[Indices, Indices]:
    """Return the position of each value that is compared, and of the one that it is set against."""
    if axis.role == "continuous":
        low, high = question.covariates.held_at(axis.name, numbers_of(axis.values)[1::2]).levels
        raise GAMError(
            f"{axis.name} is continuous. Say which values to compare, as in at={{{axis.name!r}: "
            f"[{low}, {high}]}}, or use slopes({axis.name!r})."
        )
    size = len(axis.values)
    if size < 2 or len(np.unique(numbers_of(axis.values))) < size:
        raise GAMError(f"A contrast needs two or more values of {axis.name}, all different.")
    if reference is None:
        _require_few(size * (size - 1) // 2)
        second, first = np.triu_indices(size, 1)
        return first, second
    wanted = numbers_of(question.covariates.held(axis, reference).values)
    if len(wanted) > 1 or wanted[0] not in numbers_of(axis.values):
        raise GAMError(
            f"reference={reference!r:.60} must be one of the values of {axis.name} that are "
            f"compared: {', '.join(_names(question, axis)[:10])}."
        )
    is_reference = numbers_of(axis.values) == wanted[0]
    return np.flatnonzero(~is_reference), np.repeat(np.flatnonzero(is_reference), size - 1)


def _require_few(count: int) -> None:
    if count > MOST_ANSWERS:
        raise GAMError(
            f"That would be {count:,} contrasts; the limit is {MOST_ANSWERS:,}. Give reference=, "
            "or choose some levels with at=."
        )


def _names(question: Question, axis: Axis) -> list[str]:
    """Name the values: numbers in full, and in brackets whatever reads like a contrast itself."""
    shown = question.covariates.table({axis.name: axis.values})[axis.name]
    names = map(spell, shown) if axis.role == "held" and shown.dtype.kind == "f" else axis.levels
    return [f"({x})" if x.startswith("-") or " - " in x or " / " in x else x for x in names]


def _on_scale(averages: Averages, kind: str) -> Averages:
    """Return the values whose differences are the contrasts, or their logarithms."""
    if kind in ("difference", "hazard_ratio"):
        return averages
    is_odds = kind == "odds_ratio"
    if (outside := (averages.fit <= 0) | (is_odds & (averages.fit >= 1))).any():
        raise GAMError(
            f"kind={kind!r} needs means {'between 0 and 1' if is_odds else 'above 0'}, and one is "
            f"{averages.fit[outside][0]:.4g}. Use kind='difference'."
        )
    return averages.mapped((lambda p: np.log(p) - np.log(1 - p)) if is_odds else np.log)


def _compared(
    means: Averages, first: Indices, second: Indices, level: float, adjust: str, seed: int
) -> Array:
    """Return the estimates, errors, limits and p-values of one family of comparisons."""

    def differences(size: int = _BLOCK_CELLS // means.spread.shape[1] + 1) -> Iterator[Averages]:
        for start in range(0, len(first), size):
            yield means[first[start : start + size]] - means[second[start : start + size]]

    p = np.concatenate([each.p_values() for each in differences()])
    p, alpha = adjusted(
        adjust, p, 1 - level, means.df, len(means.fit), lambda: next(differences(len(first))), seed
    )
    return np.vstack([np.hstack([each.band(alpha) for each in differences()]), p])
