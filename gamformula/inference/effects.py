"""Functions of the coefficients along a grid, with pointwise and simultaneous bands."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.families.links import Link
from gamformula.inference.intervals import normal_multiple

N_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """Some values, whose errors are ``spread @ z`` for a standard normal vector z."""

    fit: Array
    spread: Array

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.fit - other.fit, self.spread - other.spread)


def through_link(link: Link, eta: Sequence[Estimate]) -> Estimate:
    """Return the mean, or its derivative by a covariate, with errors by the delta method.

    `eta` holds the linear predictor and its derivatives up to the order wanted, at most 2.
    """
    order = len(eta) - 1
    mu = link.derivatives(eta[0].fit, order + 1)
    if order == 0:
        fit, gradient = mu[0], [mu[1]]
    elif order == 1:
        slope = eta[1].fit
        fit, gradient = mu[1] * slope, [mu[2] * slope, mu[1]]
    else:
        slope, bend = eta[1].fit, eta[2].fit
        fit = mu[2] * slope**2 + mu[1] * bend
        gradient = [mu[3] * slope**2 + mu[2] * bend, 2 * mu[2] * slope, mu[1]]
    parts = [weight[:, None] * each.spread for weight, each in zip(gradient, eta, strict=True)]
    return Estimate(fit, np.sum(parts, axis=0))


def band(
    blocks: Iterable[Estimate], level: float, rng: np.random.Generator | None
) -> tuple[Array, Array, float]:
    """Return the values, their standard errors, and the band's half-width in standard errors.

    Without `rng` the band is pointwise. With it the band is simultaneous: the multiple is the
    `level` quantile of the largest standardized error over all the points, found by simulation
    (Ruppert, Wand and Carroll 2003, section 6.5).
    """
    fits, errors, draws, largest = [], [], None, np.zeros(N_DRAWS)
    for block in blocks:
        se = np.hypot.reduce(block.spread, axis=1, initial=0.0)  # safe in extreme units
        fits.append(block.fit)
        errors.append(se)
        if rng is not None:
            if draws is None:
                draws = rng.standard_normal((block.spread.shape[1], N_DRAWS), dtype=np.float32)
            uncertain = np.isfinite(se) & (se > 0)
            standardized = (block.spread[uncertain] / se[uncertain, None]).astype(np.float32)
            largest = np.maximum(largest, np.abs(standardized @ draws).max(axis=0, initial=0))
    # Simulation error must not make a simultaneous band the narrower of the two.
    multiple = max(normal_multiple(level), 0 if rng is None else np.quantile(largest, level))
    return np.concatenate(fits), np.concatenate(errors), float(multiple)
