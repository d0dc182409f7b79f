"""The covariances of a penalized fit, and the degrees of freedom that go with them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import rq

from gamformula._core.arrays import Array, Matrix
from gamformula._core.memory import require_square
from gamformula.algebra.arrow import BlockTriangular
from gamformula.algebra.linalg import triangle
from gamformula.algebra.products import spread
from gamformula.algebra.split_root import SplitRoot
from gamformula.design.penalties import PenaltyBlock
from gamformula.errors import GAMError
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.fit.method import Method
from gamformula.fit.result import Fit
from gamformula.fit.robust.estimate import RobustFit
from gamformula.inference.grouped import root_slopes

_FLAT = 1e-9
_MOST_ENTRIES = 10_000_000
# As in mgcv, the second-order term gives each log smoothing parameter a prior variance of ten.
_PRIOR_PRECISION = 0.1


def bayesian_root(fit: Fit, scale: float) -> Matrix:
    """Return a root of scale inv(X'WX + S)."""
    root = math.sqrt(scale) * fit.posterior.root
    return SplitRoot.of([root]) if isinstance(root, BlockTriangular) else root


def corrected_root(fit: Fit, penalties: Sequence[PenaltyBlock], method: Method) -> Matrix:
    """Return a root of the Bayesian covariance, corrected for uncertain smoothing parameters."""
    if not method.is_likelihood:
        raise GAMError(
            f"The unconditional covariance needs method='REML' or 'ML', not {fit.method}."
        )
    fit, size = _in_full_if_small(fit), math.sqrt(fit.statistics.scale)
    if isinstance(fit.posterior, GroupedPosterior):
        first, weights = _first_order(fit)
        slopes = root_slopes(fit.posterior, penalties, fit.sp, weights @ fit.estimated.T)
        return SplitRoot.of([size * each for each in (fit.posterior.root, *slopes)], [first])
    return triangle(np.hstack([size * fit.posterior.root, _correction_root(fit, penalties)]).T).T


def corrected_edf(fit: Fit, penalties: Sequence[PenaltyBlock], method: Method) -> float:
    """Return the degrees of freedom for AIC, which never exceed the trace of 2F - FF."""
    if not method.is_likelihood:
        return fit.statistics.edf
    fit = _in_full_if_small(fit)
    posterior, scale = fit.posterior, fit.statistics.scale
    if isinstance(posterior, GroupedPosterior):
        first, weights = _first_order(fit)
        slopes = root_slopes(posterior, penalties, fit.sp, weights @ fit.estimated.T)
        first, gram = posterior.orthonormal(first), posterior.gram
        extra = np.vdot(first, gram @ first) / scale
        extra += sum(posterior.orthonormal(each).congruence(gram).trace() for each in slopes)
    else:
        extra = np.sum((posterior.gram_root @ _correction_root(fit, penalties)) ** 2) / scale
    return float(min(fit.statistics.edf + extra, posterior.edf1.sum()))


def covariance_matrix(fit: Fit, root: Matrix, frequentist: bool) -> Array:
    """Return the covariance of a root in full, or the frequentist one, if there is room."""
    require_square(len(fit.coef), 3)
    if frequentist:
        posterior = fit.posterior.dense()
        return fit.statistics.scale * spread(posterior.root, posterior.score_variance)
    if isinstance(root, SplitRoot):
        return spread(root.dense) + (root.scattered @ root.scattered.T).toarray()
    return spread(root)


def variance_ratio(fit: Fit) -> float:
    """Return about how many times larger a robust fit's sandwich is than scale (X'WX + S)⁻¹."""
    return fit.variance_ratio if isinstance(fit, RobustFit) else 1.0


def _in_full_if_small(fit: Fit) -> Fit:
    """The second-order term depends on the root, and mgcv's, a Cholesky factor, is a full one."""
    is_small = (1 + fit.estimated.shape[1]) * len(fit.coef) ** 2 <= _MOST_ENTRIES
    return replace(fit, posterior=fit.posterior.dense()) if is_small else fit


def _first_order(fit: Fit) -> tuple[Array, Array]:
    """Return the first-order part of C, and rows of changes in log sp for the second order."""
    if not fit.estimated.size:
        return np.zeros((len(fit.coef), 0)), np.zeros((0, fit.estimated.shape[1]))
    values, vectors = np.linalg.eigh(fit.convergence.hessian)
    curved = values > _FLAT
    errors = vectors[:, curved] / np.sqrt(values[curved])
    damped = vectors[: fit.estimated.shape[1]] / np.sqrt(np.maximum(values, 0) + _PRIOR_PRECISION)
    changes = triangle(damped.T)[: 0 if fit.method == "fREML" else None]  # bam has no second order
    return fit.coef_slopes @ errors[: fit.coef_slopes.shape[1]], changes


def _correction_root(fit: Fit, penalties: Sequence[PenaltyBlock]) -> Array:
    """Return C, such that the corrected covariance is the Bayesian one plus C C'.

    See Wood, Pya and Säfken (2016).
    """
    first_order, weights = _first_order(fit)
    if not len(weights):
        return first_order
    second_order = np.tensordot(weights, np.array([*_root_slopes(fit, penalties)]), 1)
    return np.hstack([first_order, *(np.sqrt(fit.statistics.scale) * second_order)])


def _root_slopes(fit: Fit, penalties: Sequence[PenaltyBlock]) -> Iterator[Array]:
    """Yield the derivative of the inverse Cholesky factor by each log smoothing parameter."""
    root = fit.posterior.dense().root
    factor = root @ rq(np.delete(root, fit.aliased, axis=0), mode="economic")[1].T
    for linked in fit.estimated.T:
        members = zip(penalties, fit.sp, linked, strict=True)
        root = np.vstack([np.sqrt(sp) * block.times(factor) for block, sp, own in members if own])
        change = root.T @ root
        yield factor @ (np.triu(change) - np.diag(change.diagonal()) / 2)
