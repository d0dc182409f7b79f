"""The smoothed pinball loss, whose minimum is a quantile."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy.special import expit, logit

from gamformula._core.arrays import Array, Mask
from gamformula.errors import GAMError
from gamformula.families.base import Family, Saturated, by_log_scale
from gamformula.families.calculus import weigh
from gamformula.families.variances import ConstantVariance
from gamformula.frame import Factor

# Far from the fit the loss is straight. So little curvature keeps Newton's step finite there.
_LEAST_CURVATURE = 1e-6


@dataclass(frozen=True, init=False, repr=False)
class ExtendedLogF(Family):
    """The extended log-F (ELF) loss of Fasiolo et al. (2021), as `qgam` tunes it.

    With u = (y - mu) / (bandwidth spread), a row's loss is ``bandwidth / sigma`` times
    log(1 + exp(u)) - (1 - qu) u. It describes one quantile, and no distribution of the response.

    A response has three columns: y, and its relative spread and its mean in a Gaussian pilot fit.

    Attributes
    ----------
    qu : float
        The probability of the quantile.
    sigma : float
        The inverse of the learning rate, which weighs the loss against the penalty.
    bandwidth : float
        Over what distance the corner of the pinball loss is rounded, in a row of average spread.
    shift : float
        How far above the pilot's mean the fit starts, in such a row.
    """

    qu: float
    sigma: float
    bandwidth: float
    shift: float

    default_link = "identity"
    known_scale = 1.0
    variance_function = ConstantVariance()
    has_distribution = False
    has_r_squared = False
    is_canonical = False
    is_extended = True
    no_distribution = (
        "a quantile fit describes one quantile alone. For limits within which new responses "
        "fall, fit both of them, as in qgam(..., qu=[0.025, 0.975])."
    )

    def __init__(
        self,
        qu: float,
        sigma: float = 1.0,
        bandwidth: float = 1.0,
        shift: float = 0.0,
        link: str | None = None,
    ) -> None:
        super().__init__(link)
        self._set(qu=float(qu), sigma=float(sigma), bandwidth=float(bandwidth), shift=float(shift))

    @property
    def name(self) -> str:
        return f"elf({self.qu:.15g})"

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> NoReturn:
        raise GAMError("The elf loss has to be tuned to the data, which qgam() does. Call that.")

    def prepare(
        self, response: Array, weights: Array, label: str
    ) -> tuple[Array, Array, Array | None]:
        return response, weights, None  # the pilot fit has checked them

    def observed(self, y: Array) -> Array:
        return y[:, 0]

    def start(self, y: Array, weights: Array) -> Array:
        return y[:, 2] + self.shift * y[:, 1]

    def at_edge(self, y: Array) -> Mask:
        return np.zeros(len(y), dtype=bool)

    def loss(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        with np.errstate(all="ignore"):
            rate = 1 / (self.bandwidth * y[:, 1])
            u = (y[:, 0] - eta) * rate
            size = np.abs(u)
            tail = np.exp(-size)
            # With the entropy taken off, the least loss is zero, as half a deviance must be.
            entropy = -self.qu * np.log(self.qu) - (1 - self.qu) * np.log1p(-self.qu)
            terms = [0.5 * size + (self.qu - 0.5) * u + np.log1p(tail) - entropy]
            if order >= 1:
                small = tail / (1 + tail)
                lean = np.copysign(1 - 2 * small, u)  # tanh(u / 2)
                terms.append(rate * (0.5 - self.qu - 0.5 * lean))
            if order >= 2:
                bell = small * (1 - small)
                terms.append(rate**2 * (bell + _LEAST_CURVATURE / (1 + size)))
            if order >= 3:
                terms += [rate**3 * bell * lean, rate**4 * bell * (1 - 6 * bell)]
            return weigh(weights * (self.bandwidth / self.sigma), terms[: order + 1])

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        """At a calibrated learning rate, the expected curvature is the variance of the slope."""
        return super().fisher(eta, weights * (self.qu * (1 - self.qu) / self.sigma**2), order)

    def working_weights(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        return self.loss(y, eta, weights, order + 2)[2:]

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        """Return each row's squared slope over its variance, which is 1 on average."""
        above = expit((y[:, 0] - eta) / (self.bandwidth * y[:, 1]))
        return [weights * (above - 1 + self.qu) ** 2 / (self.qu * (1 - self.qu))]

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        if kind in ("response", "working"):
            return y[:, 0] - eta
        # The loss is least a little to one side of the response, and there the sign must turn.
        side = np.sign(y[:, 0] - eta + logit(self.qu) * self.bandwidth * y[:, 1])
        if kind == "pearson":
            return side * np.sqrt(self.pearson(y, eta, weights, 0)[0])
        return side * np.sqrt(self.deviance(y, eta, weights))

    def saturated(
        self, y: Array, weights: Array, log_scale: float, trials: Array | None = None
    ) -> Saturated:
        return by_log_scale(0.0)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise GAMError(f"This needs a distribution, and {self.no_distribution}")

    loglik = cdf = quantile = _draw = _refuse
