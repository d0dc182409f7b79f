"""The cubic spline basis of Wood (2006, chapter 3), from its reproducing kernel (Gu 2002)."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.piecewise import Piecewise, shifted_power
from gamformula.smooths.points import distinct, quantile_knots
from gamformula.smooths.spec import SmoothSpec


class ReproducingKernel(FunctionBasis):
    """The columns 1, x and R(x, knot), for x in [0, 1], with the penalty R(knot, knot)."""

    @classmethod
    def learn(cls, spec: SmoothSpec) -> ReproducingKernel:
        spec.fixed_order()
        breaks = interior_knots(spec, polynomials=2)
        left = (breaks[:-1] - breaks[0]) / (breaks[-1] - breaks[0])
        kernel = _kernel_pieces(left, knots=left[1:])
        line = [shifted_power(left[:, None], power, 5) for power in (0, 1)]
        # The pieces after the first start at the knots, so their constant terms are R(knot, knot).
        penalty = np.pad(kernel[1:, 0], (2, 0))
        return cls(
            functions=Piecewise.with_linear_tails(breaks, np.concatenate([*line, kernel], axis=2)),
            penalties=(Penalty((penalty + penalty.T) / 2, len(left) - 1),),
            knots=(breaks[1:-1],),
            rescaled=False,
        )


def _kernel_pieces(left: Array, knots: Array) -> Array:
    """Expand R(x, z) in powers of x - left, for each left end of a piece and each knot z.

    R(x, z) = ((z - 1/2)² - 1/12) ((x - 1/2)² - 1/12) / 4 - (u⁴ - u²/2 + 7/240) / 24,
    where u = |x - z| - 1/2.
    """
    x = left[:, None]
    # Up to a sign that the even powers of u ignore.
    u = x - knots - np.where(x >= knots, 0.5, -0.5)
    quadratic = shifted_power(x - 0.5, 2, 5)
    quadratic[:, 0] -= 1 / 12
    quartic = shifted_power(u, 4, 5) - shifted_power(u, 2, 5) / 2
    quartic[:, 0] += 7 / 240
    return ((knots - 0.5) ** 2 - 1 / 12) * quadratic / 4 - quartic / 24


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
