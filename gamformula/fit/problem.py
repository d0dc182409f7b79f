"""A penalized regression in working coordinates, and a first estimate of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import compact, congruence, gram_root
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.terms import Design
from gamformula.errors import DataError, FitError
from gamformula.fit.conditioning import well_conditioned
from gamformula.fit.control import Control
from gamformula.fit.coordinates import Coordinates, working_coordinates
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.fit.method import Method
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters, balanced, parameters_of
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Loss, WorkingModel, descend, pirls
from gamformula.fit.targets import meet_targets
from gamformula.sources.rows import Rows

_MANY_LEVELS = 100
_PILOT_TOLERANCE = 1.0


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


def penalized_problem(
    rows: Rows,
    likelihood: Likelihood[Any],
    sums: InitialSums,
    design: Design,
    constraints: Array | None,
    intercept: bool,
) -> Problem:
    """Find the working coordinates, and with them any aliases and the range of each sp."""
    to_blocks, n_dense, penalties = design.to_blocks(), design.layout.n_dense, design.penalties
    sizes = np.sqrt(sums.gram.diagonal()) @ np.abs(to_blocks)
    rows, sums = likelihood.informative(rows, sums)
    rows, sums, change = well_conditioned(rows, likelihood, sums, to_blocks, design.layout)
    root = gram_root(sums.gram) @ change
    separable = _separable(penalties, sums.gram, to_blocks, n_dense)
    coordinates = working_coordinates(
        root, sizes, sums.working_weight_sum, penalties, constraints, separable
    )
    basis = change @ coordinates.basis
    if not basis.shape[1]:
        raise FitError("The model has no coefficient left to estimate. Add a term to the formula.")
    basis = compact(basis) if type(basis) is np.ndarray else basis
    loss = Loss(rows, likelihood, basis, sums.nobs)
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


def starting_point(problem: Problem, control: Control) -> tuple[Problem, WorkingModel]:
    """Return the first working model, and the problem with smoothing parameters on its scale.

    A start at constant predictors takes the whole signal for noise. A rough fit shows how much
    more the rows tell about each term, and its smoothing parameter's range moves by as much.
    """
    loss, parameters, start = problem.loss, problem.parameters, first_working_model(problem)
    if loss.likelihood.starts_near_fit:
        return problem, start
    rough = replace(control, pirls_tolerance=_PILOT_TOLERANCE)
    start = pirls(loss, parameters.penalty(parameters.start), start, rough).origin
    grams = congruence(problem.sums.gram, loss.basis), loss.expected(start).gram
    before, after = (parameters.weight_of(gram) for gram in grams)
    gains = np.log(after / before, out=np.zeros(len(before)), where=before * after > 0)
    return replace(problem, parameters=parameters.shifted(gains)), start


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
        cross = loss.likelihood.constant_cross(loss.rows, sums)
        constant = replace(model, gradient=-(loss.basis.T @ cross)).solve(penalty).model.coef
        start = descend(loss, penalty, constant, coef, np.inf)
    if start is None:
        raise FitError(
            f"No coefficients were found whose means are all valid for the {loss.family.name} "
            f"family: they cross {loss.likelihood.edge}. Use a link that keeps them in range."
        )
    return start
