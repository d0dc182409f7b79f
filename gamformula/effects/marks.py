"""The training rows as a panel shows them: a sample, partial residuals, and the gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.effects.covariates import Axis
from gamformula.effects.effect import Effect
from gamformula.effects.ranges import numbers_of
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.frame import Frame
from gamformula.inference.residuals import Responses
from gamformula.smooths.bases.sos import on_sphere

MAX_MARKS = 5000
_CELLS = 512  # along each side of the unit square, for finding where the data are


def curve_marks(effect: Effect, frame: Frame, rug: bool, residuals: bool) -> pd.DataFrame | None:
    """Return rows' places ``x`` on the first axis, robust ``weight``, and any residual ``y``.

    ``series`` numbers each row's curve, unless the rows belong to every curve alike.
    """
    (along, *others), responses = effect.axes, Responses.of(effect.request.model)
    held = [axis for axis in effect.axes if axis.role == "held"]
    # A row's residual is about its own covariates, so it has no place where one is held.
    residuals = residuals and not held
    if not (residuals or (rug and along.role == "continuous")):
        return None
    series = combination(frame, others)
    if along.role == "continuous":
        x = _along(frame, along)
    else:
        x = combination(frame, [along]).astype(float)
        series[x < 0] = -1
    rows = thinned(series)
    shown = frame.take(rows)
    marks = pd.DataFrame({"x": x[rows], "weight": responses.robust_weights(shown)})
    if all(len(axis.values) == 1 for axis in held):
        marks["series"] = series[rows]
    if residuals:
        # The working residuals are scaled to the variance of an average row.
        average = np.mean(_working_weights(responses, frame.take(thinned(combination(frame, [])))))
        scaling = np.sqrt(_working_weights(responses, shown) / average)
        terms = responses.predictor.only([term.label for term in effect.terms])
        fit = terms.link(replace(shown, offset=None))
        marks["y"] = fit + responses.residuals("working", shown) * scaling
    return marks


def response_marks(effect: Effect, frame: Frame) -> pd.DataFrame:
    """Return rows' places ``x`` on the first axis, responses ``y`` and robust ``weight``."""
    (along, *held), responses = effect.axes, Responses.of(effect.request.model)
    shown, family = frame.take(thinned(combination(frame, held))), effect.request.model.family
    y = responses.observed(shown)[0]
    y = y if y.ndim == 1 else family.observed(y)
    weights = responses.robust_weights(shown)
    return pd.DataFrame({"x": _along(shown, along), "y": y, "weight": weights})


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
    return rows[np.random.default_rng(0).random(len(rows)) * counts[groups[rows]] < share]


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
