"""Where the sorted residuals would lie if the model were true (Augustin et al. 2012)."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array
from gamformula.families import Family
from gamformula.inference.residuals import residuals

_REPLICATES = 200


def simulated_residuals(
    kind: str,
    family: Family,
    eta: Array,
    weights: Array,
    precisions: Array,
    scale: float,
    rng: np.random.Generator,
) -> Array:
    """Return rows of residuals, each for a response drawn around the fitted means."""
    with np.errstate(all="ignore"):
        mu = family.link.inverse(eta)
        draws = (family.sample(rng, mu, precisions, scale) for _ in range(_REPLICATES))
        return np.array([residuals(kind, family, y, eta, weights) for y in draws])


def normal_residuals(size: int, std_dev: float, rng: np.random.Generator) -> Array:
    """Return rows of independent normal residuals."""
    return rng.normal(0.0, std_dev, (_REPLICATES, size))


def envelope(replicates: Array, level: float) -> Array:
    """Return three rows: each order statistic's median, and its pointwise limits."""
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    return np.quantile(np.sort(replicates, axis=1), shares, axis=0, method="closest_observation")
