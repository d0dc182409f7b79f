"""Central differences along one covariate, for whatever has no analytic derivative."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.effects.covariates import Covariates
from gamformula.effects.outline import numbers_of
from gamformula.formula.syntax import Name
from gamformula.frame import Column, Frame

# The fourth root of the rounding error leaves about 8 digits in both derivatives.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Stencil:
    """A frame with one covariate at three values near each of its points.

    Attributes
    ----------
    moving : dict
        The variables that change, and for each whether it is the covariate itself.
    step, shift : ndarray
        The spacing of the values, and the point's distance in steps from the middle one.
    """

    frames: tuple[Frame, ...]
    moving: dict[str, bool]
    step: Array
    shift: Array

    @classmethod
    def around(
        cls,
        covariates: Covariates,
        columns: Mapping[str, Column],
        name: str,
        frame: Frame,
        with_offset: bool,
    ) -> Stencil:
        """Move the covariate `name` of a grid, whose variables `frame` holds."""
        moving = {}
        for label in frame.columns:
            variable = covariates.spec.variables[label]
            bare = isinstance(variable.expression, Name)
            itself = variable.inputs == (name,) if bare else label == name
            follows = name in variable.inputs and label not in columns
            # A factor made from the covariate is a step function, with derivative zero.
            if variable.kind in ("numeric", "matrix") and (itself or follows):
                moving[label] = itself
        x = numbers_of(columns[name])
        low, high = covariates.outline.quartiles[name][[0, -1]]
        size = np.full(len(x), high - low or 1.0)
        if low > 0 or high < 0:  # log(x) bends on the scale of x, however wide the range
            size = np.where(x == 0, size, np.minimum(size, np.abs(x)))
        step = (x + _STEP * size) - x
        # At the ends of the data the stencil moves inwards, as sqrt(x) may not go beyond them.
        middle = np.where((low <= x) & (x <= high), np.clip(x, low + step, high - step), x)
        frames = []
        for values in (middle - step, middle, middle + step):
            values = np.where((low <= x) & (x <= high), np.clip(values, low, high), values)
            moved = covariates.frame({**columns, name: values}, moving, with_offset)
            frames.append(replace(moved, columns=frame.columns | moved.columns))
        return cls(tuple(frames), moving, step, (x - middle) / step)

    def derivative(self, function: Callable[[Frame], Array], order: int) -> Array:
        """Return a derivative of the parabola through the function's three values."""
        below, middle, above = (function(frame).T for frame in self.frames)
        bend = (above - middle) - (middle - below)
        if order == 2:
            return (bend / self.step / self.step).T
        return (((above - below) / 2 + self.shift * bend) / self.step).T
