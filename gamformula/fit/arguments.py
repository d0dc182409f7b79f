"""Checks of the arguments of `gam` that refer to the model's own columns and penalties."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from gamformula._core.arrays import Array
from gamformula.design.terms import Design
from gamformula.errors import DataError, GAMError, suggest
from gamformula.families import Family
from gamformula.families.base import LARGEST_RESPONSE
from gamformula.families.multi.base import MultiFamily
from gamformula.fit.control import Control
from gamformula.frame import Factor, Frame, FrameSpec, as_pandas

# Least squares needs the response's square. Other fits need up to its fourth power, and more in
# the derivatives of their criteria.
_LARGEST_NONLINEAR = 1e50


def resolve_control(control: Control | Mapping[str, Any] | None) -> Control:
    """Accept a `Control`, or a dict of its arguments."""
    if control is None or isinstance(control, Control):
        return control or Control()
    if not isinstance(control, Mapping):
        raise GAMError(f"control must be a Control or a dict of its arguments, not {control!r}.")
    known = [field.name for field in fields(Control)]
    for name in control.keys() - set(known):
        raise GAMError(
            f"control has no option {name!r}.{suggest(name, known)} It has {', '.join(known)}."
        )
    return Control(**control)


def resolve_knots(knots: Mapping[str, Any] | None, spec: FrameSpec) -> dict[str, Array]:
    """Return the knots as floats, under their covariates' labels."""
    if knots is None:
        return {}
    if not isinstance(knots, Mapping | pd.DataFrame):
        raise GAMError(f"knots must be a dict such as {{'month': [0.5, 12.5]}}, not {knots!r}.")
    labels = {label.strip("`").replace(" ", ""): label for label in spec.variables}
    resolved = {}
    for name, values in knots.items():
        label = name if name in spec.variables else labels.get(str(name).replace(" ", ""), name)
        resolved[label] = spec.to_number(str(name).strip("`"), values)
        if not np.isfinite(resolved[label]).all():
            raise GAMError(f"knots[{name!r}] holds a missing or infinite value.")
    return resolved


def with_given_sp(design: Design, sp: Any) -> Design:
    """Fix the smoothing parameters that `sp` gives: all in order, the free ones, or by name."""
    if sp is None:
        return design
    names = design.sp_names
    preset = {block.parameter: block for block in design.penalties if not block.is_estimated}
    given = given_sp(sp, names, [i for i in range(len(names)) if i not in preset])
    for number in given.keys() & preset.keys():
        if preset[number].fixed not in (None, given[number]):
            raise GAMError(f"The formula already sets sp for {names[number]}. Give it only once.")
    held = {n: block.fixed for n, block in preset.items() if block.fixed is not None}
    return design.with_fixed(held | given)


def given_sp(sp: Any, names: tuple[str, ...], free: list[int]) -> dict[int, float]:
    """Return the values that `sp` fixes, by number. The formula leaves those in `free` open."""
    given = {}
    for number, value in _by_number(sp, names, free):
        if value is None:
            continue
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise GAMError(f"sp for {names[number]} is {value!r}. Give a finite number or None.")
        if float(value) >= 0:
            given[number] = float(value)
    return given


def _by_number(sp: Any, names: tuple[str, ...], free: list[int]) -> list[tuple[int, Any]]:
    if isinstance(sp, pd.Series) and any(label in names for label in sp.index):
        sp = sp.to_dict()
    if isinstance(sp, Mapping):
        for name in sp.keys() - set(names):
            raise GAMError(f"sp names {name!r}, but the model has {names}.{suggest(name, names)}")
        return [(names.index(name), value) for name, value in sp.items()]
    values = list(sp) if pd.api.types.is_list_like(sp) else [np.asarray(sp).item()]
    if len(values) not in (len(names), len(free)):
        listed = ", ".join(names[number] for number in free) or "none"
        raise GAMError(
            f"sp has {len(values)} values, but the model has {len(free)} free smoothing "
            f"parameters: {listed}. Give one for each, negative or None to estimate it."
        )
    return list(zip(free if len(values) == len(free) else range(len(names)), values, strict=True))


def resolve_constraints(constraints: Any, names: list[str]) -> Array | None:
    """Return independent rows F over all the coefficients, for the constraint F @ coef = 0."""
    if constraints is None:
        return None
    try:
        if isinstance(constraints, Mapping):
            constraints = {name: np.atleast_1d(row) for name, row in constraints.items()}
        elif isinstance(constraints, pd.Series):
            constraints = constraints.to_frame().T
        elif hasattr(constraints, "to_pandas"):
            constraints = as_pandas(constraints)
        table = pd.DataFrame(constraints).astype(float)
    except (TypeError, ValueError):
        raise GAMError("constraints must be a frame of numbers, named by coefficient.") from None
    for name in [name for name in table.columns if name not in names]:
        raise GAMError(
            f"constraints names {name!r}, which is no coefficient.{suggest(name, names)}"
        )
    if table.columns.has_duplicates or not np.isfinite(table.to_numpy()).all():
        raise GAMError("constraints must name each coefficient once, and hold finite numbers.")
    rows = table.reindex(columns=names, fill_value=0.0).to_numpy()
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return None
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return rows[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-11)]]


def require_workable_units(frame: Frame, family: Family | MultiFamily, label: str) -> None:
    """Refuse a response whose powers would overflow or underflow."""
    response = frame.response
    if response is None or isinstance(response, Factor):
        return
    size = np.abs(response).max(where=np.isfinite(response), initial=0.0)
    limit = LARGEST_RESPONSE if family.is_linear else _LARGEST_NONLINEAR
    if size and not 1 / limit <= size <= limit:
        raise DataError(
            f"The largest value of the response {label} is of size {size:.3g}, and this fit needs "
            f"one between {1 / limit:g} and {limit:g}. Express it in other units."
        )
