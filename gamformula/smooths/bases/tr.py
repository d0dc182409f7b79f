"""The truncated power basis (Ruppert, Wand and Carroll 2003)."""

from __future__ import annotations

import math

import numpy as np

from gamformula.errors import DataError
from gamformula.smooths.bases.rk import interior_knots
from gamformula.smooths.basis import FunctionBasis, Penalty
from gamformula.smooths.piecewise import Piecewise, shifted_power
from gamformula.smooths.spec import SmoothSpec


class TruncatedPower(FunctionBasis):
    """The columns 1, x, x², x³ and (x - knot)³₊, with a ridge penalty on the last kind.

    The columns take x rescaled to [0, 1], which keeps them well conditioned. The penalty undoes
    that, so that sp is the ridge parameter of the basis in the data's own units.
    """

    @classmethod
    def learn(cls, spec: SmoothSpec) -> TruncatedPower:
        degree = spec.order(spec.padded_m(1)[0], 3, low=1)
        breaks = interior_knots(spec, polynomials=degree + 1)
        span = float(breaks[-1] - breaks[0])
        if abs(2 * degree * math.log10(span)) > 120:
            raise DataError(
                f"{spec.label}: the powers of {spec.names}, whose range is {span:g}, are beyond "
                "floating point arithmetic. Change its units."
            )
        x = (breaks[:-1, None] - breaks[0]) / span
        beyond = x - x[1:, 0]
        pieces = [shifted_power(x, power, degree + 1) for power in range(degree + 1)]
        pieces.append(shifted_power(beyond, degree, degree + 1) * (beyond >= 0)[:, None])
        ridge = np.pad(np.eye(len(x) - 1), (degree + 1, 0)) / span ** (2 * degree)
        return cls(
            functions=Piecewise.with_linear_tails(breaks, np.concatenate(pieces, axis=2)),
            penalties=(Penalty(ridge, len(x) - 1),),
            knots=(breaks[1:-1],),
            rescaled=False,
        )
