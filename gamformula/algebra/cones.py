"""The nearest point that meets some linear inequalities."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array


def least_move(values: Array, spread: Array) -> Array:
    """Return the shortest z with ``values + spread @ z >= 0``, which some z must satisfy.

    This is least distance programming (Lawson and Hanson 1974, chapter 23).
    """
    from scipy.optimize import nnls

    lengths = np.hypot.reduce(spread, axis=1)
    movable = lengths > 0
    shortfall = -values[movable] / lengths[movable]
    if (worst := shortfall.max(initial=0)) <= 0:
        return np.zeros(spread.shape[1])
    system = np.vstack([spread[movable].T / lengths[movable], shortfall / worst])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(shortfall))[0]
    reached = system @ weights
    return worst * reached[:-1] / max(1 - reached[-1], np.finfo(float).eps)
