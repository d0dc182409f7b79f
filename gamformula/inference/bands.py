"""Estimates with their errors, and the bands around them: pointwise, simultaneous, for the mean."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from gamformula._core.arrays import Array, Mask, Matrix
from gamformula.algebra.split_root import without_zero_columns
from gamformula.errors import GAMError, shown
from gamformula.families import Family
from gamformula.families.links import Link

N_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """Some values, whose errors are ``spread @ z`` for a standard normal vector z.

    In a model with many levels `spread` is sparse, since a row depends on few of them.
    """

    fit: Array
    spread: Matrix

    def __post_init__(self) -> None:
        if sparse.issparse(self.spread):
            object.__setattr__(self, "spread", sparse.csr_array(self.spread))

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.fit - other.fit, self.spread - other.spread)

    @property
    def se(self) -> Array:
        """The standard errors."""
        se = np.sqrt(row_products(self.spread, self.spread))
        extreme = (se < 1e-140) | (se > 1e140)  # their squares underflow or overflow
        if sparse.issparse(self.spread):
            extreme &= np.diff(self.spread.indptr) > 0
            if extreme.any():
                rows = self.spread[extreme]
                se[extreme] = np.hypot.reduceat(np.abs(rows.data), rows.indptr[:-1])
        else:
            se[extreme] = np.hypot.reduce(self.spread[extreme], axis=1, initial=0.0)
        return se


def row_products(left: Matrix, right: Matrix) -> Array:
    """Return the inner product of each row of one spread with the same row of another."""
    if sparse.issparse(left):
        return np.ravel(left.multiply(right).sum(axis=1))
    return np.einsum("ij,ij->i", left, right)


class Band(NamedTuple):
    """Estimates with their standard errors and limits."""

    fit: Array
    se: Array
    lower: Array
    upper: Array

    @classmethod
    def around(cls, fit: Array, se: Array, multiple: float) -> Band:
        """Return the band that reaches so many standard errors to each side."""
        return cls(fit, se, fit - multiple * se, fit + multiple * se)

    def of_mean(self, family: Family) -> Band:
        """Map the band of a linear predictor to the mean, with errors by the delta method.

        The limits stay in the family's range, unless the estimate itself has left it.
        """
        side, inside = np.where(self.fit < 0, -1.0, 1.0), _is_possible(family, self.fit)
        ends = [_on_branch(family, side, end) for end in (self.lower, self.upper)]
        ends = [np.where(inside, np.clip(e, *family.variance_function.mean_range), e) for e in ends]
        with np.errstate(all="ignore"):
            mu, slope = family.link.derivatives(self.fit, 1)
            return Band(mu, self.se * np.abs(slope), np.minimum(*ends), np.maximum(*ends))


def band(blocks: Iterable[Estimate], level: float, rng: np.random.Generator | None = None) -> Band:
    """Return the band around some blocks of estimates.

    Without `rng` the band is pointwise. With it the band is simultaneous: the multiple is the
    `level` quantile of the largest standardized error over all the points, found by simulation
    (Ruppert, Wand and Carroll 2003, section 6.5).
    """
    fits, errors, largest = [], [], np.zeros(N_DRAWS)
    drawn: dict[int, np.ndarray] = {}
    for block in blocks:
        se = block.se
        fits.append(block.fit)
        errors.append(se)
        if rng is not None:
            uncertain = np.isfinite(se) & (se > 0)
            spread = block.spread[uncertain]
            # Only the columns that some row depends on get draws, and each gets them once.
            used = np.unique(spread.indices) if sparse.issparse(spread) else range(spread.shape[1])
            for column in used:
                if column not in drawn:
                    drawn[column] = rng.standard_normal(N_DRAWS, dtype=np.float32)
            draws = np.reshape([drawn[column] for column in used], (len(used), N_DRAWS))
            standardized = (without_zero_columns(spread) / se[uncertain, None]).astype(np.float32)
            largest = np.maximum(largest, np.abs(standardized @ draws).max(axis=0, initial=0))
    # Simulation error must not make a simultaneous band the narrower of the two.
    multiple = max(normal_multiple(level), 0 if rng is None else np.quantile(largest, level))
    return Band.around(np.concatenate(fits), np.concatenate(errors), float(multiple))


def beside(keys: pd.DataFrame, results: Mapping[str, Any]) -> pd.DataFrame:
    """Add columns to a table. A covariate that has one of their names keeps it, in R's quotes."""
    return keys.rename(columns={name: f"`{name}`" for name in results}).assign(**results)


def normal_multiple(level: float) -> float:
    """Return the number of standard errors on each side of a pointwise interval."""
    return float(-ndtri((1 - level) / 2))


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
    return Estimate(fit, sum(parts[1:], parts[0]))


def possible_means(family: Family, eta: Array, draws: Array) -> Array:
    """Return the means of linear predictors drawn around `eta`, held to the family's range."""
    side = np.where((eta < 0) & _is_possible(family, eta), -1.0, 1.0)
    return np.clip(_on_branch(family, side, draws), *family.variance_function.mean_range)


def _on_branch(family: Family, side: Array, eta: Array) -> Array:
    """Apply the inverse link. Powers and reciprocals turn at zero, so `eta` stops there."""
    link = family.link
    if not link.is_valid(np.zeros(1)):
        eta = side * np.abs(np.maximum(side * eta, 0.0))
    with np.errstate(all="ignore"):
        return link.inverse(eta)


def _is_possible(family: Family, eta: Array) -> Mask:
    low, high = family.variance_function.mean_range
    with np.errstate(all="ignore"):
        mu = family.link.inverse(eta)
    return (low <= mu) & (mu <= high)


def require_level(level: object) -> float:
    """Return a confidence level, refusing anything outside (0, 1)."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise GAMError(f"level={level!r} must lie between 0 and 1, as 0.95 does.")
    return float(level)


def resolve_seed(seed: Any) -> int:
    """Return one integer from which every block of rows can derive its own random stream."""
    require_seed(seed)
    return int(np.random.default_rng(seed).integers(2**63))


def require_seed(seed: Any) -> None:
    """Refuse what cannot seed a simulation."""
    is_count = isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (is_count or seed is None or isinstance(seed, np.random.Generator)):
        raise GAMError(
            f"seed={shown(seed)} must be a whole number from 0, a NumPy Generator or None."
        )
