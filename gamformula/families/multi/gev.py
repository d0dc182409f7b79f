"""The generalized extreme value family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy
from scipy import special

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value, apply
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.links import Link
from gamformula.families.multi.base import LinkedFamily
from gamformula.families.multi.gumbel_ls import typical_gumbel
from gamformula.families.multi.links import ScaledLogit

_NEAR_ZERO = 0.1
# The power series of log(1 + u) / u, and of (log Gamma(1 - u) - euler_gamma u) / u^2.
_LOG1P_RATIO = np.polynomial.Polynomial([(-1) ** k / (k + 1) for k in range(20)])
_LOG_GAMMA_REST = np.polynomial.Polynomial([special.zeta(k) / k for k in range(2, 26)])
_LOG1P_RATIO_DERIVATIVES = [_LOG1P_RATIO.deriv(k).coef[::-1].astype(float) for k in range(5)]


@dataclass(frozen=True, init=False, repr=False)
class GEV(LinkedFamily):
    """Maxima with a generalized extreme value distribution; mgcv's ``gevlss()``.

    A positive shape gives a heavy upper tail, and a negative one an upper limit.

    Parameters
    ----------
    link : (str, str, str), default ("identity", "identity", "logit")
        The location also takes "log". The second predictor is the log scale. "logit" keeps the
        shape between -1 and 0.5, and "identity" leaves it free.
    """

    name = "gevlss"
    no_maximum = (
        "The scale is collapsing on tied responses, or the shape has reached a limit of its link, "
        "-1 or 0.5. Give these fewer terms, or give the shape the link 'identity'."
    )
    predictor_names = ("location", "scale", "shape")
    response_names = ("location", "log scale", "shape")
    link_choices = (("identity", "log"), ("identity",), ("logit", "identity"))

    @property
    def _own_links(self) -> dict[str, Link]:
        return {"logit": ScaledLogit(-1.0, 0.5)}

    def log_density(self, y: Array, *parameters: Value) -> Value:
        location, log_scale, shape = parameters
        z = (y - location) * np.exp(-log_scale)
        gumbel = z * apply(_log1p_ratio, shape * z)  # log(1 + shape z) / shape, also at zero
        return -log_scale - (1 + shape) * gumbel - np.exp(-gumbel)

    def _unit_deviance(self, y: Array, *parameters: Array) -> Array:
        # As in mgcv, this is the difference of the log-likelihoods, and not twice that.
        _, log_scale, shape = parameters
        power = np.maximum(1 + shape, 0.0)
        return special.xlogy(power, power) - power - log_scale - self.log_density(y, *parameters)

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        return *typical_gumbel(y, weights), 0.0  # the one shape that sets the response no limit

    def _distribution(self, *parameters: Array) -> Distribution:
        location, log_scale, shape = parameters
        return ExtremeValue(scipy.stats.genextreme(-shape, location, np.exp(log_scale)))


def _log1p_ratio(u: Array, order: int) -> list[Array]:
    """Differentiate f = log(1 + u) / u: by u f' + f = 1 / (1 + u), and near zero by its series."""
    result = [np.where(u == 0, 1.0, np.log1p(u) / u)]
    near = np.abs(u) < _NEAR_ZERO
    small, slope = u[near], 1 / (1 + u)
    for k in range(1, order + 1):
        result.append((slope - k * result[-1]) / u)
        result[-1][near] = np.polyval(_LOG1P_RATIO_DERIVATIVES[k], small)
        slope = -k * slope / (1 + u)
    return result


class ExtremeValue(FromSciPy):
    """SciPy's distribution, with moments that keep their precision near a shape of zero."""

    def _shape_and_ratio(self) -> tuple[Array, Array]:
        """Return the shape, and log Gamma(1 - shape) / shape."""
        shape = -self.frozen.args[0]
        return shape, np.euler_gamma + shape * _log_gamma_rest(shape)

    def mean(self) -> Array:
        _, location, scale = self.frozen.args
        shape, ratio = self._shape_and_ratio()
        return np.where(shape >= 1, inf, location + scale * ratio * special.exprel(shape * ratio))

    def var(self) -> Array:
        shape, ratio = self._shape_and_ratio()
        excess = 4 * _log_gamma_rest(2 * shape) - 2 * _log_gamma_rest(shape)
        standard = np.exp(2 * shape * ratio) * excess * special.exprel(shape**2 * excess)
        return np.where(shape >= 0.5, inf, self.frozen.args[2] ** 2 * standard)


def _log_gamma_rest(u: Array) -> Array:
    with np.errstate(all="ignore"):
        direct = (special.gammaln(1 - u) - np.euler_gamma * u) / u**2
    return np.where(np.abs(u) < _NEAR_ZERO, _LOG_GAMMA_REST(u), direct)
