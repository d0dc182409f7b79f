"""Residuals of one block of rows."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.families import Family

KINDS = ("deviance", "pearson", "working", "response")
_EPSILON = np.finfo(float).epsneg


def residuals(kind: str, family: Family, y: Array, eta: Array, weights: Array) -> Array:
    """Return residuals as R defines them for a GLM; none is divided by the scale."""
    with np.errstate(all="ignore"):
        mu, slope = family.link.derivatives(eta, 1)
        difference = y - mu
        if kind == "response":
            return difference
        if kind == "working":
            return np.where(difference == 0, 0.0, difference / slope)
        if kind == "pearson":
            return np.sign(difference) * np.sqrt(family.pearson(y, eta, weights, 0)[0])
        return np.sign(difference) * np.sqrt(np.maximum(family.deviance(y, eta, weights), 0))


def quantile_residuals(
    family: Family, y: Array, eta: Array, weights: Array, scale: float, rng: np.random.Generator
) -> Array:
    """Return the normal scores of the fitted distribution function (Dunn and Smyth 1996).

    Where that function jumps, a point of the jump is drawn at random. Scores stop at ±8.2, where
    a probability can no longer be told from one.
    """
    with np.errstate(all="ignore"):
        mu = family.link.inverse(eta)
        below, through = family.cdf_below(y, mu, weights, scale), family.cdf(y, mu, weights, scale)
    return ndtri(np.clip(below + rng.random(len(y)) * (through - below), _EPSILON, 1 - _EPSILON))


def cooks_distance(pearson: Array, leverage: Array, scale: float, edf: float) -> Array:
    """Return Cook's distance as R has it for a GLM, with `edf` for the number of coefficients.

    It is NaN for a row of leverage one, which the other rows say nothing about.
    """
    left = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
    with np.errstate(all="ignore"):
        return (pearson / left) ** 2 * leverage / (scale * edf)
