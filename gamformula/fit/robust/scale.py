"""Robust estimates of the scale parameter.

The Gaussian one is the median absolute residual, as in MASS's ``rlm``. The Gamma one is Huber's
second proposal, as in Cantoni and Ronchetti (2006), since its residuals have no fixed shape.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.families import Gamma, huber_moments
from gamformula.fit.robust.equation import Equation
from gamformula.fit.robust.quantiles import quantile
from gamformula.sources.rows import Rows

# The quantile of the absolute residuals that gives the scale: the second where the first is zero.
LEVELS = (0.5, 0.75)


def next_scale(
    equation: Equation, y: Array, eta: Array, weights: Array, spent: float, level: float = 0.5
) -> float:
    """Return the scale that the residuals suggest; the estimate is this function's fixed point.

    `spent` is the share of the rows that penalized terms use up: their edf over the rows' number.
    """
    if isinstance(equation.family, Gamma):
        return _matched(equation, spent, *_clipped_squares(equation, y, eta, weights))
    sizes = _sizes(equation, y, eta, weights)
    return _from_quantile(partial(np.quantile, sizes), spent, level)


def next_scale_of_rows(
    equation: Equation, rows: Rows, coef: Array, nobs: int, spent: float, level: float
) -> float:
    """Return `next_scale` for blocks of rows."""
    if isinstance(equation.family, Gamma):
        sums = rows.reduce(partial(_on_block, _clipped_squares, equation, coef))
        return _matched(equation, spent, *sums)
    sizes = partial(_on_block, _sizes, equation, coef)
    return _from_quantile(partial(quantile, rows, sizes, nobs), spent, level)


def _on_block(
    function: Callable[..., Array], equation: Equation, coef: Array, block: Block
) -> Array:
    return function(equation, block.y, block.eta(coef), block.weights)


def _sizes(equation: Equation, y: Array, eta: Array, weights: Array) -> Array:
    return np.abs(replace(equation, scale=1.0).residuals(y, eta, weights))[weights > 0]


def _from_quantile(quantile_at: Callable[[float], float], spent: float, level: float) -> float:
    # A flexible fit can pass through as many rows as it has degrees of freedom, and would then
    # shrink the scale without end. So that many of the smallest residuals do not count.
    return float(quantile_at(spent + (1 - spent) * level) / ndtri((1 + level) / 2)) ** 2


def _clipped_squares(equation: Equation, y: Array, eta: Array, weights: Array) -> Array:
    """Return the sum of psi(r)², and its expectation."""
    family, c = equation.family, equation.c
    clipped = np.clip(equation.residuals(y, eta, weights), -c, c)
    expected = huber_moments(family, eta, weights, equation.scale, c).psi_squared
    return np.array([clipped @ clipped, expected[weights > 0].sum()])


def _matched(equation: Equation, spent: float, observed: float, expected: float) -> float:
    return float(equation.scale * observed / (expected * max(1 - spent, 1e-8)))
