"""The training rows as a panel shows them: their places, partial residuals, and the gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.effects.covariates import Axis
from gamformula.effects.effect import Effect
from gamformula.effects.ranges import numbers_of
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.frame import Frame
from gamformula.inference.residuals import Responses
from gamformula.inference.thinning import MAX_MARKS, joined, thin_points
from gamformula.smooths.bases.sos import on_sphere
from gamformula.sources import RowFunction

_SEED = 7_306_418_259  # not 0, whose numbers may be a simulated covariate itself
_CELLS = 512  # along each side of the unit square, for finding where the data are


def curve_marks(
    effect: Effect, frame: Frame, rug: bool, residuals: bool, rescale: Callable[[Array], Array]
) -> pd.DataFrame | None:
    """Return rows' places ``x`` on the first axis, robust ``weight``, and any residual ``y``.

    ``series`` numbers each row's curve, unless the rows belong to every curve alike. The table is
    thinned, with a ``count`` in each row. Residuals come from all the rows, and a rug from `frame`.
    """
    model, axes = effect.request.model, effect.axes
    responses = Responses.of(model)
    # A row's residual is about its own covariates, so it has no place where one is held.
    if residuals and not any(axis.role == "held" for axis in axes):
        # The working residuals are scaled to the variance of an average row.
        average = np.mean(_working_weights(responses, frame.take(thinned(combination(frame, [])))))
        terms = responses.predictor.only([term.label for term in effect.terms])

        def heights(rows: Frame) -> Array:
            scaling = np.sqrt(_working_weights(responses, rows) / average)
            fit = terms.link(replace(rows, offset=None))
            return rescale(fit + responses.residuals("working", rows) * scaling)

        return _of_all_rows(effect, heights)
    if rug and axes[0].role == "continuous":
        return thin_points(_marks(responses, axes, None, 0, frame))
    return None


def response_marks(effect: Effect) -> pd.DataFrame:
    """Return the same table with the responses as ``y``."""
    responses = Responses.of(effect.request.model)

    def heights(rows: Frame) -> Array:
        y = responses.observed(rows)[0]
        return y if y.ndim == 1 else responses.predictor.family.observed(y)

    return _of_all_rows(effect, heights)


def _of_all_rows(effect: Effect, heights: RowFunction) -> pd.DataFrame:
    model = effect.request.model
    block = partial(_marks, Responses.of(model), effect.axes, heights)
    join = partial(joined, thin_points)
    return thin_points(model.source.reduce_frames(block, join, model.design.layout))


def _marks(
    responses: Responses, axes: Sequence[Axis], heights: RowFunction | None, start: int, rows: Frame
) -> pd.DataFrame:
    along, *others = axes
    columns: dict[str, np.ndarray] = {"series": combination(rows, others)}
    if along.role == "continuous":
        columns["x"] = _along(rows, along)
    else:
        columns["level"] = combination(rows, [along])
        columns["series"][columns["level"] < 0] = -1
        columns["x"] = columns["level"] + np.random.default_rng([_SEED, start]).uniform(
            -0.2, 0.2, rows.nrows
        )
    own = np.flatnonzero(columns["series"] >= 0)
    if any(axis.role == "held" and len(axis.values) > 1 for axis in axes):
        del columns["series"]
    marks = {name: values[own] for name, values in columns.items()}
    for name, function in (("weight", responses.robust_weights), ("y", heights)):
        if function:
            marks[name] = function(rows.take(own)) if len(own) else np.empty(0)
    return pd.DataFrame(marks).assign(count=1)


def surface_marks(effect: Effect, frame: Frame) -> pd.DataFrame:
    """Return rows' places ``x`` and ``y`` on the first two axes, and their robust ``weight``."""
    x, y, *held = effect.axes
    shown = frame.take(thinned(combination(frame, held)))
    weights = Responses.of(effect.request.model).robust_weights(shown)
    return pd.DataFrame({"x": _along(shown, x), "y": _along(shown, y), "weight": weights})


def far_from(frame: Frame, axes: Sequence[Axis], distance: float) -> Mask:
    """Mark grid points with no data within `distance`, when the grid is the unit square."""
    from scipy.spatial import KDTree

    data = np.array([_unit(_along(frame, axis), axis) for axis in axes[:2]])
    data = data[:, (combination(frame, axes[2:]) >= 0) & np.isfinite(data).all(axis=0)]
    occupied = np.zeros((_CELLS + 1, _CELLS + 1), dtype=bool)
    occupied[tuple(np.rint(_CELLS * data).astype(np.intp))] = True
    points = np.stack(np.meshgrid(*(_unit(numbers_of(a.values), a) for a in axes[:2])), axis=-1)
    return (KDTree(np.argwhere(occupied) / _CELLS).query(points)[0] > distance).ravel()


def far_on_sphere(frame: Frame, axes: Sequence[Axis], distance: float) -> Mask:
    """Do the same for longitude and latitude, when the way from pole to pole has length one."""
    from scipy.spatial import KDTree

    rows = combination(frame, axes[2:]) >= 0
    data = on_sphere(_along(frame, axes[1])[rows], _along(frame, axes[0])[rows])
    longitude, latitude = np.meshgrid(*(numbers_of(axis.values) for axis in axes[:2]))
    tree = KDTree(np.unique(data.round(2), axis=0))
    chords = tree.query(on_sphere(latitude.ravel(), longitude.ravel()))[0]
    return chords > 2 * np.sin(min(distance, 1) * np.pi / 2)


def combination(frame: Frame, axes: Sequence[Axis]) -> Indices:
    """Number each row's combination of levels as a grid does; -1 if it is not on the axes."""
    number, stride = np.zeros(frame.nrows, dtype=np.intp), 1
    absent = np.zeros(len(number), bool) if frame.weights is None else frame.weights == 0
    for axis in axes:
        if axis.role == "levels":
            levels, values = numbers_of(axis.values), _along(frame, axis)
            order = np.argsort(levels)
            nearest = order[np.searchsorted(levels[order], values).clip(max=len(levels) - 1)]
            number += stride * nearest
            absent |= levels[nearest] != values
        stride *= len(axis.values)
    return np.where(absent, -1, number)


def thinned(groups: Indices) -> Indices:
    """Choose about `MAX_MARKS` of the rows whose group is not -1, the same ones every time.

    Small groups are kept whole, and the others share what is left.
    """
    rows = np.flatnonzero(groups >= 0)
    if len(rows) <= MAX_MARKS:
        return rows
    counts = np.bincount(groups[rows])
    share = MAX_MARKS / np.count_nonzero(counts)
    return rows[np.random.default_rng(_SEED).random(len(rows)) * counts[groups[rows]] < share]


def _along(frame: Frame, axis: Axis) -> Array:
    return numbers_of((frame.inputs if axis.name in frame.inputs else frame.columns)[axis.name])


def _unit(values: Array, axis: Axis) -> Array:
    low, high = numbers_of(axis.values)[[0, -1]]
    return np.clip((values - low) / (high - low or 1.0), 0, 1)


def _working_weights(responses: Responses, frame: Frame) -> Array:
    predictor, (y, weights, _) = responses.predictor, responses.observed(frame)
    if isinstance(predictor.family, ExtendedLogF):  # its weights vanish away from the fit
        return np.ones(len(y))
    return predictor.family.working_weights(y, predictor.link(frame), weights, 0)[0]
