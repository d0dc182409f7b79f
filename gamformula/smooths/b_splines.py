"""B-splines as piecewise polynomials, and the knots that the ps and bs bases share."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError, warn
from gamformula.smooths.piecewise import Piecewise
from gamformula.smooths.points import distinct
from gamformula.smooths.spec import SmoothSpec


def b_splines(knots: Array, degree: int) -> Piecewise:
    """Return the B-splines between the inner knots, by the recurrence of Cox and de Boor."""
    breaks = distinct(knots[degree : len(knots) - degree])
    span, left = breaks[-1] - breaks[0], breaks[:-1, None]
    splines = np.zeros((len(left), degree + 1, len(knots) - 1))
    splines[:, 0] = (knots[:-1] <= left) & (left < knots[1:])
    for step in range(1, degree + 1):
        widths = knots[step:] - knots[:-step]
        widths[widths == 0] = np.inf
        rising = splines * ((left - knots[:-step]) / widths)[:, None]
        rising[:, 1:] += splines[:, :-1] * (span / widths)
        splines = rising[:, :, :-1] + (splines - rising)[:, :, 1:]
    return Piecewise.with_linear_tails(breaks, splines)


def spline_knots(spec: SmoothSpec, degree: int, least: int) -> Array:
    """Return the user's full set of knots, or even ones over two given knots or the data."""
    x, given = spec.single(), spec.knots()
    if given is not None and len(given) != 2:
        k = spec.dimension_from_knots(degree + 1, least)
        spec.require_covered(given[degree], given[k])
        if np.any(given[degree + 1 :] == given[: -degree - 1]):
            raise FormulaError(
                f"{spec.label}: a knot of {spec.names} may occur at most {degree + 1} times."
            )
        return given
    k = unrestricted_dimension(spec, x, least)
    low, high = (x.min(), x.max()) if given is None else given
    spec.require_covered(low, high)
    margin = (high - low) / 1000
    step = (high - low + 2 * margin) / (k - degree)
    knots = low - margin + step * np.arange(-degree, k + 1)
    spec.require_distinct(knots)
    return knots


def unrestricted_dimension(spec: SmoothSpec, x: Array, least: int) -> int:
    """Settle k for a basis whose penalty lets it exceed the number of distinct values."""
    k = spec.dimension(10, least)
    # The first rows nearly always settle the matter without sorting the rest.
    if len(distinct(x[: 10 * k])) < k and (count := len(distinct(x))) < k:
        warn(
            f"{spec.label}: k={k} exceeds the {count} distinct values of {spec.names}, so the "
            "penalty alone determines part of the smooth."
        )
    return k
