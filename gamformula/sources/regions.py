"""The regions of a Markov random field are the levels of its covariate, with or without data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gamformula.errors import DataError
from gamformula.formula import Formula, SmoothCall
from gamformula.formula.values import Value, as_coded
from gamformula.frame import Factor, Frame, FrameSpec
from gamformula.smooths.spatial.neighbours import as_levels, region_names


def with_all_regions(formula: Formula, spec: FrameSpec, frame: Frame) -> tuple[FrameSpec, Frame]:
    """Make each field's covariate a factor, whose last levels are the regions without rows."""
    variables, columns = dict(spec.variables), dict(frame.columns)
    for label, xt in _labels(formula):
        column = columns[label]
        if not isinstance(column, Factor):
            if column.ndim > 1:
                continue
            _require_only_regions(formula, label)
            coded = as_coded(Value(column, variables[label].kind))
            column = Factor(coded.data, coded.levels, False)
        levels = tuple(dict.fromkeys([*column.levels, *as_levels(region_names(xt), column.levels)]))
        columns[label] = replace(column, levels=levels)
        variables[label] = replace(variables[label], kind="factor", levels=levels, filler=0.0)
    return replace(spec, variables=variables), replace(frame, columns=columns)


def _labels(formula: Formula) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield each field's covariate g, and the ``factor(g)`` of a ``(1 | g)`` beside it."""
    fixed = {label for term in formula.parametric for label in term.variables}
    fixed.update(call.by for call in formula.smooths if call.by)
    groups = {label for call in formula.smooths for label in call.covariates} - fixed
    for label, xt in (field for call in formula.smooths for field in _fields(call)):
        yield label, xt
        if f"factor({label})" in groups:
            yield f"factor({label})", xt


def _fields(call: SmoothCall) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield the covariate and the xt of each field. Faulty options are refused later."""
    first = 0
    for margin in range(1 if call.function == "s" else len(call.covariates)):
        bs, width, xt = (_of_margin(call.options.get(name), margin) for name in ("bs", "d", "xt"))
        if isinstance(bs, str) and bs == "mrf" and first < len(call.covariates):
            yield call.covariates[first], xt if isinstance(xt, Mapping) else {}
        first += int(width) if isinstance(width, float) and 1 <= width < 100 else 1


def _of_margin(option: Any, margin: int) -> Any:
    if not isinstance(option, tuple):
        return option
    return option[margin % len(option)] if option else None


def _require_only_regions(formula: Formula, label: str) -> None:
    others = [term.variables for term in formula.parametric]
    for call in formula.smooths:
        if label not in dict(_fields(call)):
            others.append((*call.covariates, call.by or ""))
    if any(label in variables for variables in others):
        raise DataError(
            f"{label} names the regions of a bs='mrf' term, but is a number in another term. "
            f"Write factor({label}) wherever it names regions."
        )
