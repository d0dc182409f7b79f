"""How well a mixed model fits with its random effects at zero."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.fit.statistics import Statistics
from gamformula.inference.fitted import FittedModel


def marginal_statistics(model: FittedModel) -> Statistics:
    """Return the statistics, with the deviance and R-squared of the terms that `model` has."""
    statistics, n = model.statistics, model.statistics.nobs
    total, weight = model.sum_over_rows(partial(_totals, model.family))
    coef = model.design.to_blocks() @ model.predictor.coef
    deviance, sums, squares = model.sum_over_rows(
        partial(_sums, model.family, coef, total / weight)
    )
    left = n - sum(model.term_edf.get(term.label, term.size) for term in model.terms)
    unexplained, spread = squares - sums**2 / n
    is_defined = spread > 0 and left > 0 and model.family.has_r_squared
    r_squared = 1 - unexplained / spread * (n - 1) / left if is_defined else math.nan
    return replace(statistics, deviance=float(deviance), r_squared_adj=float(r_squared))


def _totals(family: Family, block: Block) -> Array:
    return np.array([block.weights @ family.observed(block.y), block.weights.sum()])


def _sums(family: Family, coef: Array, mean: float, block: Block) -> tuple[float, Array, Array]:
    y, eta = family.observed(block.y), block.eta_alone(coef)
    residuals = np.sqrt(block.weights) * np.array([y - family.link.inverse(eta), y - mean])
    deviance = family.deviance(block.y, eta, block.weights).sum()
    return deviance, residuals.sum(axis=1), np.sum(residuals**2, axis=1)
