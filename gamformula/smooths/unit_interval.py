"""Knots for the textbook bases, which work on a covariate rescaled to [0, 1]."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.smooths.points import distinct, quantile_knots
from gamformula.smooths.spec import SmoothSpec


def interior_knots(spec: SmoothSpec, polynomials: int) -> Array:
    """Return the least value, k - `polynomials` knots, and the greatest value.

    The knots are the user's, or else evenly spaced quantiles of the distinct values.
    """
    x, knots = spec.single(), spec.knots()
    if knots is None:
        values = distinct(x)
        k = spec.dimension(10, polynomials + 1, len(values))
        breaks = quantile_knots(values, k - polynomials + 2)
    else:
        spec.dimension_from_knots(surplus=-polynomials, least=polynomials + 1)
        low, high = x.min(), x.max()
        if knots[0] <= low or knots[-1] >= high:
            raise DataError(
                f"{spec.label}: the knots run from {knots[0]:g} to {knots[-1]:g}, but for "
                f"bs={spec.bs!r} they must lie strictly inside the range of {spec.names}, "
                f"{low:g} to {high:g}. Give them in the data's units."
            )
        breaks = np.concatenate(([low], knots, [high]))
    spec.require_distinct(breaks)
    return breaks
