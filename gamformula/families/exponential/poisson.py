"""The Poisson family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.families.counts import CountFamily, draw_poisson
from gamformula.families.special import poisson_peak
from gamformula.families.variances import PowerVariance


@dataclass(frozen=True, init=False, repr=False)
class Poisson(CountFamily):
    """Counts with variance mu.

    Parameters
    ----------
    link : str, default "log"
    """

    name = "poisson"
    variance_function = PowerVariance(1.0)

    def _peak(self, y: Array) -> Array:
        return poisson_peak(y)

    def _count_cdf(self, count: Array, mu: Array) -> Array:
        return special.gammaincc(count + 1, mu)

    def _draw(self, rng: np.random.Generator, mu: Array, weights: Array, scale: float) -> Array:
        return draw_poisson(rng, mu)
