"""From a penalized regression problem to its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.design.penalties import PenaltyBlock
from gamformula.errors import DataError, FitError
from gamformula.families import Family, Gaussian
from gamformula.fit.boundary import anchored, count_at_edge
from gamformula.fit.control import Control
from gamformula.fit.coordinates import Coordinates, working_coordinates
from gamformula.fit.criteria import GACV, GCV, UBRE, Criterion, Laplace, saturated_sums
from gamformula.fit.cross_validation import FoldedDeviance, KFold, leave_one_out
from gamformula.fit.method import Method
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters, balanced, parameters_of
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Expansion, Loss, RunawayError, descend
from gamformula.fit.result import Convergence, Fit, posterior_of
from gamformula.fit.rows import Rows
from gamformula.fit.selection import Selection
from gamformula.fit.statistics import Fitted, Statistics, statistics_of
from gamformula.fit.survey import Survey, constant_cross, well_conditioned
from gamformula.fit.targets import meet_targets
from gamformula.linalg import compact, congruence, gram_root

_MANY_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Problem:
    """A penalized regression in working coordinates, ready for any estimator."""

    loss: Loss
    survey: Survey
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

    def statistics(self, fitted: Fitted, method: Method, scale: float | None) -> Statistics:
        """Measure a fit; `scale` is the estimator's own, if it has one."""
        # mgcv measures a model without an intercept from zero in this case, and in no other.
        is_additive = fitted.family == Gaussian() and method.name in ("GCV", "UBRE")
        return statistics_of(
            fitted,
            self.survey,
            known_scale=method.scale,
            criterion_scale=scale,
            intercept=self.intercept,
            null_is_offset=is_additive and not self.intercept,
        )


def pose(
    rows: Rows,
    family: Family,
    survey: Survey,
    *,
    to_blocks: Array,
    n_dense: int,
    penalties: Sequence[PenaltyBlock],
    constraints: Array | None,
    intercept: bool,
) -> Problem:
    """Find the working coordinates of a surveyed model."""
    sizes = np.sqrt(survey.gram.diagonal()) @ np.abs(to_blocks)
    rows, survey, change = well_conditioned(rows, family, survey, to_blocks, n_dense)
    root = gram_root(survey.gram) @ change
    separable = _separable(penalties, survey.gram, to_blocks, n_dense)
    coordinates = working_coordinates(
        root, sizes, survey.working_weight_sum, penalties, constraints, separable
    )
    basis = change @ coordinates.basis
    if not basis.shape[1]:
        raise FitError("The model has no coefficient left to estimate. Add a term to the formula.")
    loss = Loss(rows, family, compact(basis) if type(basis) is np.ndarray else basis, survey.nobs)
    numbers = [block.parameter if block.is_estimated else None for block in penalties]
    parameters = parameters_of(penalties, coordinates, numbers)
    parameters = balanced(parameters, penalties, np.einsum("ij,ij->j", root, root))
    return Problem(loss, survey, change, penalties, coordinates, parameters, intercept)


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


def estimate(
    problem: Problem, method: Method, control: Control, report: Callable[[float], None]
) -> Fit:
    """Estimate the smoothing parameters and the coefficients."""
    problem.require_enough_rows(method)
    loss = problem.loss
    watched = replace(loss, n_watched=problem.coordinates.n_unpenalized)
    with suppress(RunawayError, np.linalg.LinAlgError):
        search = select(replace(problem, loss=watched), method, control, report)
        if not (search.failure or search.point.state.solution.failure) or not _has_edges(loss):
            return _fit(problem, method, search)
    if _has_edges(loss):
        rows = anchored(loss.rows, loss.family, problem.survey.mean)
        problem = replace(problem, loss=replace(loss, rows=rows, observed=loss.rows))
    try:
        return _fit(problem, method, select(problem, method, control, report))
    except np.linalg.LinAlgError:
        raise FitError(
            "The penalized information matrix is singular, so the data do not determine the "
            "coefficients. Use a larger sp, a smaller k, or fewer terms."
        ) from None


def _has_edges(loss: Loss) -> bool:
    return bool(loss.rows.reduce(partial(count_at_edge, loss.family)))


def select(
    problem: Problem, method: Method, control: Control, report: Callable[[float], None]
) -> Search:
    """Minimize the method's score over the free parameters."""
    criterion, start = _criterion(problem, method), first_expansion(problem)

    def search(parameters: Parameters) -> Search:
        selection = Selection(problem.loss, parameters, criterion, control, report)
        result = selection.minimize(start)
        if isinstance(method.name, KFold):
            coef = result.point.state.solution.origin.coef
            free = problem.coordinates.n_unpenalized
            folded = FoldedDeviance(method.name, problem.loss, coef, free, control)
            return selection.cross_validate(folded, result.point)
        if method.name == "OCV":
            return selection.cross_validate(leave_one_out, result.point)
        return result

    return problem.meet_targets(search)


def _criterion(problem: Problem, method: Method) -> Criterion:
    loss = problem.loss
    shared = (loss.nobs, method.gamma, method.scale, problem.survey.rounding_deviance(loss.family))
    if method.is_likelihood:
        saturated = 0.0
        if loss.family.is_linear:
            saturated = loss.rows.reduce(partial(saturated_sums, loss.family, 0.0))[0]
        return Laplace(*shared, method.name == "REML", problem.coordinates, saturated)
    # Cross-validation starts from the optimum of its approximation, GCV.
    kinds: dict[object, type[GCV | UBRE | GACV]] = {"UBRE": UBRE, "GACV": GACV}
    return kinds.get(method.name, GCV)(*shared)


def first_expansion(problem: Problem) -> Expansion:
    """Return the loss's expansion at valid coefficients not far from the estimates."""
    loss, survey, parameters = problem.loss, problem.survey, problem.parameters
    zero, gram = np.zeros(loss.basis.shape[1]), congruence(survey.gram, loss.basis)
    model = Expansion(zero, 0.5 * survey.squares, -(loss.basis.T @ survey.cross), gram)
    if loss.family.is_linear:
        # A residual sum of squares found by subtraction loses digits when the fit is close.
        close = model.solve(parameters.penalty(parameters.start - 6)).expansion
        return model if close.loss > 1e-4 * model.loss else loss.expand(close.coef) or model
    penalty = parameters.penalty(parameters.start)
    coef = model.solve(penalty).expansion.coef
    start = loss.expand(coef)
    if start is None:
        with np.errstate(all="ignore"):
            eta = float(loss.family.link.link(np.array([survey.mean]))[0])
        cross = loss.rows.reduce(partial(constant_cross, loss.family, eta))
        constant = replace(model, gradient=-(loss.basis.T @ cross)).solve(penalty).expansion.coef
        start = descend(loss, penalty, constant, coef, np.inf)
    if start is None:
        raise FitError(
            f"No coefficients were found whose means are all valid for the {loss.family.name} "
            f"family with the {loss.family.link.name} link. Use a link that keeps them in range."
        )
    return start


def _fit(problem: Problem, method: Method, search: Search) -> Fit:
    loss, sensitivity = search.point.state
    solution, coordinates = sensitivity.solution, problem.coordinates
    coef, gram, system = solution.expansion.coef, problem.survey.gram, solution.system
    if not loss.family.is_linear:
        expected = loss.expected(solution.origin)
        assert expected.block_gram is not None
        gram, system = expected.block_gram, solution.penalty.factorize(expected.gram)
    root, block_root = (basis @ system.inverse_root for basis in (coordinates.basis, loss.basis))
    rows, is_anchored = loss.observed or loss.rows, loss.observed is not None
    fitted = Fitted(rows, loss.family, loss.basis @ coef, block_root, system.edf, is_anchored)
    directions = problem.parameters.directions(sensitivity.size - len(problem.penalties))
    statistics = problem.statistics(fitted, method, _criterion_scale(problem, method, search))
    return Fit(
        coef=coordinates.basis @ coef,
        family=loss.family,
        sp=problem.sp(solution.penalty),
        method=method.label,
        score=float(search.point.jet.value),
        posterior=posterior_of(gram, problem.to_blocks, root, block_root),
        statistics=statistics,
        convergence=convergence_of(search),
        rank=len(coef),
        aliased=coordinates.aliased,
        estimated=problem.parameters.links,
        coef_slopes=coordinates.basis @ (sensitivity.coef_slopes @ directions),
    )


def _criterion_scale(problem: Problem, method: Method, search: Search) -> float | None:
    if method.scale is not None or not method.is_likelihood:
        return None
    if not problem.loss.family.is_linear:
        return float(np.exp(search.point.x[-1]))
    criterion = _criterion(problem, method)
    assert isinstance(criterion, Laplace)
    return criterion.best_scale(search.point.state.solution)


def convergence_of(search: Search) -> Convergence:
    """Describe how a search and its last P-IRLS run ended."""
    solution, jet = search.point.state.solution, search.point.jet
    failure = solution.failure or search.failure
    success = "the gradient is zero" if len(jet.gradient) else "no smoothing parameter to estimate"
    return Convergence(
        converged=failure is None,
        reason=failure or success,
        iterations=len(search.trace) - 1,
        gradient=jet.gradient,
        hessian=jet.hessian,
        trace=search.trace,
        pirls_iterations=max(len(solution.trace), 1),
        pirls_trace=solution.trace or (2 * solution.expansion.penalized(solution.penalty),),
    )
