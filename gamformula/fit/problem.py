"""A penalized regression in working coordinates, and a first estimate of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import compact, congruence, gram_root
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.terms import Design
from gamformula.errors import DataError, FitError
from gamformula.families import Gaussian
from gamformula.fit.conditioning import well_conditioned
from gamformula.fit.coordinates import Coordinates, working_coordinates
from gamformula.fit.initial import InitialSums, constant_cross
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.fit.method import Method
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters, balanced, parameters_of
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Loss, WorkingModel, descend
from gamformula.fit.statistics import Fitted, Statistics, statistics_of
from gamformula.fit.targets import meet_targets
from gamformula.sources.rows import Rows

_MANY_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Problem:
    """A penalized regression in working coordinates, ready for any estimator."""

    loss: Loss
    sums: InitialSums
    to_blocks: Matrix  # the blocks' coefficients are ``to_blocks @ coef``
    penalties: Sequence[PenaltyBlock]
    coordinates: Coordinates
    parameters: Parameters
    intercept: bool
    observed: Rows | None = None  # the rows without faint copies, if the loss has any

    def require_enough_rows(self, method: Method) -> None:
        """Refuse to estimate a scale from no residual degrees of freedom."""
        nobs, free = self.loss.nobs, self.coordinates.n_unpenalized
        if method.scale is None and nobs <= max(method.gamma, 1) * free:
            raise DataError(
                f"Too few rows: {nobs} cannot determine the scale as well as {free} unpenalized "
                "coefficients. Use more rows or fewer terms, or give scale=."
            )

    def meet_targets(self, search: Callable[[Parameters], Search]) -> Search:
        """Search over the free parameters, while the terms with df= are held to it."""
        return meet_targets(search, self.parameters, self.penalties, self.coordinates)

    def sp(self, penalty: TotalPenalty) -> Array:
        """Return each penalty's smoothing parameter; a fixed one exactly as it was given."""
        given = np.array([np.nan if each.fixed is None else each.fixed for each in self.penalties])
        return np.where(np.isnan(given), np.exp(penalty.log_sp), given)

    def statistics(self, fitted: Fitted, method: Method, scale: float | None) -> Statistics:
        """Measure a fit; `scale` is the estimator's own, if it has one."""
        # mgcv measures a model without an intercept from zero in this case, and in no other.
        is_additive = fitted.family == Gaussian() and method.name in ("GCV", "UBRE")
        return statistics_of(
            fitted,
            self.sums,
            known_scale=method.scale,
            criterion_scale=scale,
            intercept=self.intercept,
            null_is_offset=is_additive and not self.intercept,
        )


def penalized_problem(
    likelihood: Likelihood,
    sums: InitialSums,
    design: Design,
    constraints: Array | None,
    intercept: bool,
) -> Problem:
    """Find the working coordinates, and with them any aliases and the range of each sp."""
    to_blocks, n_dense, penalties = design.to_blocks(), design.layout.n_dense, design.penalties
    sizes = np.sqrt(sums.gram.diagonal()) @ np.abs(to_blocks)
    rows, sums, change = well_conditioned(
        likelihood.rows, likelihood.family, sums, to_blocks, n_dense
    )
    root = gram_root(sums.gram) @ change
    separable = _separable(penalties, sums.gram, to_blocks, n_dense)
    coordinates = working_coordinates(
        root, sizes, sums.working_weight_sum, penalties, constraints, separable
    )
    basis = change @ coordinates.basis
    if not basis.shape[1]:
        raise FitError("The model has no coefficient left to estimate. Add a term to the formula.")
    basis = compact(basis) if type(basis) is np.ndarray else basis
    loss = Loss(replace(likelihood, rows=rows), basis, sums.nobs)
    numbers = [block.parameter if block.is_estimated else None for block in penalties]
    parameters = parameters_of(penalties, coordinates, numbers)
    parameters = balanced(parameters, penalties, np.einsum("ij,ij->j", root, root))
    return Problem(loss, sums, change, penalties, coordinates, parameters, intercept)


def _separable(
    penalties: Sequence[PenaltyBlock], gram: Array, to_blocks: Array, n_dense: int
) -> int | None:
    """Return the penalty of the largest random effect whose levels share no row, if it is large."""
    sizes = {}
    for j, block in enumerate(penalties):
        if block.root.ndim == 1 and len(block.root) >= _MANY_LEVELS:
            own = np.flatnonzero(to_blocks[:, block.columns].any(axis=1))
            square = gram[np.ix_(own, own)]
            is_diagonal = np.count_nonzero(square) == np.count_nonzero(square.diagonal())
            if own[0] >= n_dense and is_diagonal:
                sizes[j] = len(own)
    return max(sizes, key=sizes.__getitem__, default=None)


def first_working_model(problem: Problem) -> WorkingModel:
    """Return the working model at valid coefficients not far from the estimates."""
    loss, sums, parameters = problem.loss, problem.sums, problem.parameters
    zero, gram = np.zeros(loss.basis.shape[1]), congruence(sums.gram, loss.basis)
    model = WorkingModel(zero, 0.5 * sums.squares, -(loss.basis.T @ sums.cross), gram)
    if loss.family.is_linear:
        # A residual sum of squares found by subtraction loses digits when the fit is close.
        close = model.solve(parameters.penalty(parameters.start - 6)).model
        return model if close.loss > 1e-4 * model.loss else loss.working_model(close.coef) or model
    penalty = parameters.penalty(parameters.start)
    coef = model.solve(penalty).model.coef
    start = loss.working_model(coef)
    if start is None:
        with np.errstate(all="ignore"):
            eta = float(loss.family.link.link(np.array([sums.mean]))[0])
        cross = loss.rows.reduce(partial(constant_cross, loss.family, eta))
        constant = replace(model, gradient=-(loss.basis.T @ cross)).solve(penalty).model.coef
        start = descend(loss, penalty, constant, coef, np.inf)
    if start is None:
        raise FitError(
            f"No coefficients were found whose means are all valid for the {loss.family.name} "
            f"family with the {loss.family.link.name} link. Use a link that keeps them in range."
        )
    return start
