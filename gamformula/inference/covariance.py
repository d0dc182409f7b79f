"""The covariances of a penalized fit, and the degrees of freedom that go with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import rq

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import triangle
from gamformula.design.penalties import PenaltyBlock
from gamformula.errors import GAMError
from gamformula.fit.method import Method
from gamformula.fit.result import Fit
from gamformula.fit.robust.estimate import RobustFit

_FLAT = 1e-9
# As in mgcv, the second-order term gives each log smoothing parameter a prior variance of ten.
_PRIOR_PRECISION = 0.1


def corrected_root(fit: Fit, penalties: Sequence[PenaltyBlock], method: Method) -> Array:
    """Return a root of the Bayesian covariance, corrected for uncertain smoothing parameters."""
    if not method.is_likelihood:
        raise GAMError(
            f"The unconditional covariance needs method='REML' or 'ML', not {fit.method}."
        )
    root = np.sqrt(fit.statistics.scale) * fit.posterior.root
    return triangle(np.hstack([root, _correction_root(fit, penalties)]).T).T


def corrected_edf(fit: Fit, penalties: Sequence[PenaltyBlock], method: Method) -> float:
    """Return the degrees of freedom for AIC, which never exceed the trace of 2F - FF."""
    if not method.is_likelihood:
        return fit.statistics.edf
    extra = np.sum((fit.posterior.gram_root @ _correction_root(fit, penalties)) ** 2)
    return float(min(fit.statistics.edf + extra / fit.statistics.scale, fit.posterior.edf1.sum()))


def variance_ratio(fit: Fit) -> float:
    """Return about how many times larger a robust fit's sandwich is than scale (X'WX + S)⁻¹."""
    return fit.variance_ratio if isinstance(fit, RobustFit) else 1.0


def _correction_root(fit: Fit, penalties: Sequence[PenaltyBlock]) -> Array:
    """Return C, such that the corrected covariance is the Bayesian one plus C C'.

    See Wood, Pya and Säfken (2016).
    """
    if not fit.estimated.size:
        return np.zeros((len(fit.coef), 0))
    values, vectors = np.linalg.eigh(fit.convergence.hessian)
    curved = values > _FLAT
    spread = vectors[:, curved] / np.sqrt(values[curved])
    first_order = fit.coef_slopes @ spread[: fit.coef_slopes.shape[1]]
    damped = vectors[: fit.estimated.shape[1]] / np.sqrt(np.maximum(values, 0) + _PRIOR_PRECISION)
    weights = triangle(damped.T)
    second_order = np.tensordot(weights, np.array([*_root_slopes(fit, penalties)]), 1)
    return np.hstack([first_order, *(np.sqrt(fit.statistics.scale) * second_order)])


def _root_slopes(fit: Fit, penalties: Sequence[PenaltyBlock]) -> Iterator[Array]:
    """Yield the derivative of the inverse Cholesky factor by each log smoothing parameter."""
    factor = rq(fit.posterior.root, mode="economic")[0]
    for linked in fit.estimated.T:
        members = zip(penalties, fit.sp, linked, strict=True)
        root = np.vstack([np.sqrt(sp) * block.times(factor) for block, sp, own in members if own])
        change = root.T @ root
        yield factor @ (np.triu(change) - np.diag(change.diagonal()) / 2)
