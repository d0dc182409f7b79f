"""Each row's part in the robust quasi-likelihood equation (Cantoni and Ronchetti 2001).

With r the Pearson residual and psi Huber's function, a row's score by its linear predictor is
(psi(r) - E psi(r)) sqrt(scale weight / V) dmu/deta. Without clipping that is the ordinary score.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_number
from gamformula.families import Binomial, Family, Gamma, Gaussian, Poisson, huber_moments
from gamformula.families.base import BaseFamily

# Beyond this many standard deviations a row no longer holds back a step with its full weight.
_FAR = 2.0


@dataclass(frozen=True)
class Huber:
    """Bound each response's influence by clipping its Pearson residual.

    Parameters
    ----------
    c : float
        Residuals are clipped at this many standard deviations. The default keeps 95% of the
        efficiency of least squares under Gaussian noise. As `c` grows, the fit becomes the
        ordinary one.
    """

    c: float = 1.345

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", require_number("Huber: c", self.c, 0))


def resolve_robust(robust: object, family: BaseFamily, scale: float | None) -> Huber | None:
    """Check `robust` against the family and the scale, which is None if it is to be estimated."""
    if isinstance(robust, bool | np.bool_):
        if not robust:
            return None
        robust = Huber()
    if not isinstance(robust, Huber):
        raise GAMError(f"robust={robust!r} must be True, False or a Huber, such as Huber(c=2).")
    if not isinstance(family, Gaussian | Binomial | Poisson | Gamma):
        raise GAMError(
            f"robust= is not implemented for the {family.name} family. "
            "Use gaussian, binomial, poisson or Gamma."
        )
    if family.known_scale not in (None, scale):
        raise GAMError(
            f"robust= cannot be combined with scale= for the {family.name} family: the fit "
            "takes expectations under that distribution, whose scale is 1. Leave scale= out."
        )
    return robust


def are_single_draws(family: Family, y: Array, trials: Array | None = None) -> bool:
    """Tell whether responses are plain counts or 0/1, so that a weight can only repeat a row."""
    return family.known_scale is not None and trials is None and bool(np.all(y == np.rint(y)))


class Scores(NamedTuple):
    """Per row. The pseudodata are ``eta + score / information``, with weights `information`."""

    score: Array
    information: Array  # the expected slope of minus the score: Fisher scoring's weight
    variance: Array  # of the score under the model, divided by the scale
    step_weight: Array  # `information`, less for far rows, so that steps are long from far away


@dataclass(frozen=True, eq=False)
class Equation:
    """The estimating equation at one scale. Methods take one block of rows.

    Weights are precisions, which enter the residual, unless `repeats` says that they count
    copies of a row. Where `trials` are given, those are the precisions.
    """

    family: Family
    c: float
    scale: float
    repeats: bool = False

    def residuals(self, y: Array, eta: Array, weights: Array, trials: Array | None = None) -> Array:
        """Return the Pearson residuals in standard deviations; zero for a row without weight."""
        with np.errstate(all="ignore"):
            unit = self.family.variance_function.standardized(self.family.link, y, eta, 0)[0]
            spread = np.sqrt(self._precisions(weights, trials)) / np.sqrt(self.scale)
            return np.where(weights > 0, unit * spread, 0.0)

    def weights(self, y: Array, eta: Array, weights: Array, trials: Array | None = None) -> Array:
        """Return the robustness weights psi(r) / r."""
        return self.c / np.maximum(np.abs(self.residuals(y, eta, weights, trials)), self.c)

    def scores(self, y: Array, eta: Array, weights: Array, trials: Array | None = None) -> Scores:
        """Return the scores and the weights that go with them."""
        family, precisions = self.family, self._precisions(weights, trials)
        residuals = self.residuals(y, eta, weights, trials)
        with np.errstate(all="ignore"):
            mu, slope = family.link.derivatives(eta, 1)
            mean, square, psi_r = huber_moments(family, mu, precisions, self.scale, self.c)
            fisher = family.fisher(eta, weights, 0)[0]
            copies = weights / np.where(precisions > 0, precisions, 1.0)
            lever = np.copysign(np.sqrt(fisher * copies) * np.sqrt(self.scale), slope)
            information, far = fisher * psi_r, max(self.c, _FAR)
            return Scores(
                score=(np.clip(residuals, -self.c, self.c) - mean) * lever,
                information=information,
                variance=fisher * np.maximum(square - mean**2, 0),
                step_weight=information * (far / np.maximum(np.abs(residuals), far)),
            )

    def _precisions(self, weights: Array, trials: Array | None) -> Array:
        if trials is not None:
            return trials
        return np.ones(len(weights)) if self.repeats else weights
