"""The data values that put a derived factor, such as ``interaction(a, b)``, at a level."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.grid import Grid
from gamformula.effects.ranges import numbers_of
from gamformula.errors import GAMError, held_warnings, warn
from gamformula.frame import Column, Frame

_TRIED = 101  # values of a continuous column, in a model that has no rows


def columns_at_levels(
    covariates: Covariates, factor: Axis, rows: Frame | None, swept: Collection[str]
) -> dict[str, Column]:
    """Return what to set, for each level of an axis, so that the whole model is at that level.

    Columns in `swept` belong to the grid, and stay as they are.
    """
    label, spec = factor.name, covariates.spec
    inputs = () if label in spec.inputs else spec.variables[label].inputs
    free = [name for name in inputs if name not in swept]
    fixed = set(inputs) - set(free)
    for other in map(spec.variables.__getitem__, spec.roles.columns):
        is_group = other.kind in ("factor", "logical") and other.label != label
        if is_group and (both := fixed & set(other.inputs)):
            warn(
                f"{label} and {other.label} both follow from {min(both)}, the axis of the "
                f"difference, which holds {other.label} fixed. For it to count, write both alike."
            )
    if not set(free) & set(covariates.shared_columns):
        return {label: factor.values}
    rows = _possible_rows(covariates, label) if rows is None else rows
    others = [
        other
        for other in (*spec.roles.columns, *spec.roles.offsets)
        if other != label and set(spec.variables[other].inputs) & set(free)
    ]
    chosen, unsettled = [], set()
    for level, code in zip(factor.levels, numbers_of(factor.values), strict=True):
        found = np.flatnonzero(numbers_of(rows.columns[label]) == code)
        if not len(found):
            raise GAMError(
                f"To find values of {', '.join(free)} at which {label} is {level}, the model needs "
                "its training rows. Subtract two results of predict() instead."
            )
        found = found[np.lexsort([numbers_of(rows.inputs[name])[found] for name in free])]
        chosen.append(found[(len(found) - 1) // 2])
        frame = covariates.frame({name: rows.inputs[name][found] for name in free}, others)
        unsettled |= {k for k, v in frame.columns.items() if np.ptp(numbers_of(v), axis=0).any()}
    columns = {name: rows.inputs[name][np.array(chosen)] for name in free}
    if unsettled:
        table = covariates.table(columns)
        taken = "; ".join(f"{name} = {' and '.join(map(str, table[name]))}" for name in free)
        warn(
            f"A level of {label} does not settle {', '.join(sorted(unsettled))}, so the difference "
            f"is between a middling row of each level, with {taken}. For other values, subtract "
            "two results of predict()."
        )
    return columns if len(free) == len(inputs) else {**columns, label: factor.values}


def _possible_rows(covariates: Covariates, label: str) -> Frame:
    """Cross the values of the columns that a factor is computed from."""
    spec, axes = covariates.spec, []
    for axis in map(covariates.named, spec.variables[label].inputs):
        if axis.role == "continuous":
            tried = numbers_of(axis.spaced(_TRIED).values), numbers_of(axis.values)
            axis = replace(axis, values=np.union1d(*tried))
        axes.append(axis)
    table = spec.to_pandas(Grid.crossing(axes).columns)
    with held_warnings():  # some combinations give a level that the data lack
        frame = spec.new_frame(table, [label], with_offset=False, lenient=[label])
    return frame.take(np.flatnonzero(np.asarray(frame.complete)))
