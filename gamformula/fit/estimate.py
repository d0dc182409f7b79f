"""From a penalized regression problem to its estimates."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Matrix
from gamformula.algebra.arrow import Arrow
from gamformula.algebra.products import spread
from gamformula.errors import FitError
from gamformula.fit.control import Control
from gamformula.fit.criteria import GACV, GCV, UBRE, Criterion, Laplace
from gamformula.fit.cross_validation import FoldedDeviance, leave_one_out
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.fit.method import KFold, Method
from gamformula.fit.ncv import minimize_ncv
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters
from gamformula.fit.pirls import RunawayError
from gamformula.fit.posterior import Posterior
from gamformula.fit.problem import Problem
from gamformula.fit.result import Convergence, Fit, OtherMinimum
from gamformula.fit.selection import Selection
from gamformula.fit.statistics import Fitted, Statistics

_VISIBLE = 0.5  # standard errors


def estimate(
    problem: Problem, method: Method, control: Control, report: Callable[[float], None]
) -> Fit:
    """Estimate the smoothing parameters and the coefficients."""
    loss = problem.loss
    watched = replace(loss, watched=problem.watched)
    search = None
    with suppress(RunawayError, np.linalg.LinAlgError):
        search = select(replace(problem, loss=watched), method, control, report)
        if not (search.failure or search.point.state.solution.failure):
            return _fit(problem, method, search)
    if anchored := loss.likelihood.anchored(loss.rows, problem.sums):
        likelihood, rows = anchored
        loss = replace(loss, rows=rows, likelihood=likelihood, observed=loss.rows)
        problem, search = replace(problem, loss=loss), None
    try:
        return _fit(problem, method, search or select(problem, method, control, report))
    except np.linalg.LinAlgError:
        raise FitError(
            "The penalized information matrix is singular, so the data do not determine the "
            "coefficients. Use a larger sp, a smaller k, or fewer terms."
        ) from None


def select(
    problem: Problem, method: Method, control: Control, report: Callable[[float], None]
) -> Search:
    """Minimize the method's score over the free parameters."""
    criterion, (problem, start) = _criterion(problem, method), problem.start(control)

    def search(parameters: Parameters) -> Search:
        selection = Selection(problem.loss, parameters, criterion, control, report)
        result = selection.minimize(start)
        if isinstance(method.name, KFold):
            coef = result.point.state.solution.origin.coef
            free = problem.coordinates.n_unpenalized
            folded = FoldedDeviance(method.name, problem.loss, coef, free, control)
            return selection.cross_validate(folded, result.point)
        if method.name in ("NCV", "QNCV"):
            return minimize_ncv(selection, method, result.point)
        if method.name == "OCV":
            return selection.cross_validate(leave_one_out, result.point)
        return result

    return problem.meet_targets(search)


def _criterion(problem: Problem, method: Method) -> Criterion:
    loss = problem.loss
    shared = (loss.nobs, method.gamma, method.scale, problem.sums.rounding_deviance(loss.family))
    if method.is_likelihood:
        saturated = (
            loss.likelihood.saturated(loss.rows, 0.0).value if loss.family.is_linear else 0.0
        )
        return problem.laplace(*shared, method.name == "REML", problem.coordinates, saturated)
    # Cross-validation starts from the optimum of its approximation, GCV.
    kinds: dict[object, type[GCV | UBRE | GACV]] = {"UBRE": UBRE, "GACV": GACV}
    return kinds.get(method.name, GCV)(*shared)


def _fit(problem: Problem, method: Method, search: Search) -> Fit:
    loss, sensitivity = search.point.state
    solution, coordinates = sensitivity.solution, problem.coordinates
    coef, block_coef, jacobian, gram, root, block_root, edf = problem.estimates(loss, solution)
    rows, is_anchored = loss.observed or loss.rows, loss.observed is not None
    fitted = Fitted(rows, loss.family, block_coef, block_root, edf, is_anchored)
    directions = problem.parameters.directions(sensitivity.size - len(problem.penalties))
    statistics = loss.likelihood.statistics(
        fitted, problem.sums, method, _criterion_scale(problem, method, search), problem.intercept
    )
    other = _other_minimum(problem, search, fitted, statistics)
    fit = Fit(
        coef=coef,
        family=loss.family,
        sp=problem.sp(solution.penalty),
        method=method.label,
        score=float(search.point.jet.value),
        posterior=_posterior(problem, gram, root, block_root),
        statistics=statistics,
        convergence=replace(convergence_of(search), other_minimum=other),
        rank=len(solution.model.coef),
        aliased=coordinates.aliased,
        estimated=problem.parameters.links,
        coef_slopes=jacobian @ (sensitivity.coef_slopes @ directions),
        null_directions=coordinates.null_directions,
    )
    return problem.finished(fit, loss, solution)


def _posterior(
    problem: Problem, gram: Matrix, root: Matrix, block_root: Matrix
) -> Posterior | GroupedPosterior:
    if not isinstance(gram, Arrow):
        return Posterior.of(gram, problem.to_blocks, root, block_root)
    parametric = np.setdiff1d(problem.parametric, problem.coordinates.aliased)
    return GroupedPosterior.of(gram, problem.to_blocks, root, parametric)


def _other_minimum(
    problem: Problem, search: Search, fitted: Fitted, statistics: Statistics
) -> OtherMinimum | None:
    """Return the lowest of the other minima whose fit is visibly different, if there is one."""
    if statistics.is_exact or statistics.n_at_boundary:  # standard errors mean nothing then
        return None
    for point in sorted(search.other_minima, key=lambda point: point.jet.value):
        solution = point.state.solution
        change = problem.loss.block_coef(solution.model.coef) - fitted.coef
        covariance = statistics.scale * spread(fitted.root)
        distance = fitted.rows.reduce(
            partial(problem.loss.likelihood.largest_move, change, covariance), max
        )
        if distance >= _VISIBLE:
            sp = np.empty(len({block.parameter for block in problem.penalties}))
            sp[[block.parameter for block in problem.penalties]] = problem.sp(solution.penalty)
            return OtherMinimum(sp, float(point.jet.value), distance)
    return None


def _criterion_scale(problem: Problem, method: Method, search: Search) -> float | None:
    if method.scale is not None or not method.is_likelihood:
        return None
    if not problem.loss.likelihood.is_quadratic:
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
        pirls_trace=solution.trace or (2 * solution.model.penalized(solution.penalty),),
    )
