"""The test of a smooth with thousands of coefficients, without their covariance in full."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from gamformula._core.arrays import Array
from gamformula.algebra.quadrature import spectral_rule
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.inference.term_tests import NOTHING_TO_TEST, TermTest, mixture_test

_PROBES, _STEPS = 24, 50
# Components fade out over about this much in log variance, which the quadrature can resolve.
_SOFTNESS = 0.1
# A component with less of the variance that the data alone would leave adds nothing to the test.
_SHRUNK = 1e-3


def large_smooth_test(
    coef: Array,
    posterior: GroupedPosterior,
    columns: slice,
    scale: float,
    residual_df: float | None,
) -> TermTest:
    """Do as `smooth_test` does: add up the squared scores of the leading principal components.

    With G the term's part of X'WX, their variances are the eigenvalues of M = P'GP, and the sum is
    v' f(M) v / scale for v = P'G b, where f(m) is 1 / m² above a threshold and zero below it.
    Random probes count the eigenvalues above the threshold, which is set to leave the test's rank.
    """
    from scipy.optimize import brentq

    root, rank = posterior.root, float(posterior.edf1[columns].sum())
    if not (scale > 0 and rank > 0):
        return NOTHING_TO_TEST
    own = np.zeros((len(coef), 1))
    own[columns] = 1

    def whitened(coefs: Array) -> Array:
        return ((own * (posterior.gram @ (own * coefs))).T @ root).T

    probes = np.random.default_rng(0).choice([-1.0, 1.0], (root.shape[1], _PROBES))
    vectors = np.hstack([whitened(coef[:, None]), probes])
    nodes, weights = spectral_rule(lambda each: whitened(root @ each), vectors, _STEPS)
    nodes = np.maximum(nodes, _SHRUNK**2)

    def kept(log_threshold: float) -> Array:
        return weights * expit((np.log(nodes) - log_threshold) / _SOFTNESS)

    def surplus(log_threshold: float) -> float:
        return float(kept(log_threshold)[1:].sum()) / _PROBES - rank

    lowest, highest = np.log(_SHRUNK), np.log(nodes.max()) + 50 * _SOFTNESS
    threshold = brentq(surplus, lowest, highest) if surplus(lowest) > 0 else lowest
    statistic = float(kept(threshold)[0] @ nodes[0] ** -2) / scale
    return mixture_test(statistic, rank, np.ones(1), rank, residual_df)
