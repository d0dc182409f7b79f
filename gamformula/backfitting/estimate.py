"""From a problem to a backfitted model: run local scoring, then measure the fit and each term."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.covariance import is_affordable
from gamformula.backfitting.curves import Monomials
from gamformula.backfitting.local_scoring import LocalScoring, Solution
from gamformula.backfitting.problem import Problem
from gamformula.backfitting.projection import Independent, Projection
from gamformula.backfitting.response import RobustResponse
from gamformula.backfitting.result import Backfit, Clipping, FittedBasis, Loadings, TermFit
from gamformula.backfitting.smoothers.spline import Spline
from gamformula.design.blocks import Block, BlockMatrix
from gamformula.errors import DataError, FormulaError
from gamformula.fit.control import Control
from gamformula.fit.initial import InitialSums, initial_sums
from gamformula.fit.statistics import Fitted, Statistics, statistics_of
from gamformula.sources.rows import MemoryRows

_NO_DF = 1e-6


def estimate(
    problem: Problem, gamma: float, control: Control, report: Callable[[float], None]
) -> tuple[Backfit, list[FittedBasis]]:
    """Fit the model; return its estimates, and each smooth term as a basis of one function."""
    joint = problem.joint
    if not len(joint.kept):
        raise FormulaError("The formula has no term to estimate, not even an intercept.")
    scoring = LocalScoring(problem.response, joint.standard, problem.smoothers, gamma, control)
    solution, convergence = scoring.run(report)
    response, traces = solution.response, _traces(solution)
    extra = [
        max(t - len(s.polynomial.kept), 0) for t, s in zip(traces, problem.smoothers, strict=True)
    ]
    edf, nobs = len(joint.kept) + sum(extra), len(response.y)
    if edf > nobs + 1e-3 or (response.known_scale is None and edf > nobs - 1e-3):
        raise DataError(
            f"The terms take {edf:.4g} degrees of freedom, too many for {nobs} rows. "
            "Use fewer terms, a lower df=, or a larger sp= or span=."
        )
    statistics = response.reported(_statistics(problem, solution, edf))
    left = nobs - gamma * edf
    score = nobs * response.loss(solution.eta) / left**2 if left > 0 else math.inf
    variance = response.score_variance(solution.eta, statistics.scale)
    scale = variance.sum() / solution.working.weights.sum()
    coef = joint.to_own @ solution.coef
    smooths = tuple(
        _term_fit(problem, solution, j, coef, extra[j], scale) for j in range(len(extra))
    )
    bases = [_fitted_basis(problem, solution, j, coef) for j in range(len(extra))]
    result = Backfit(
        coef=problem.stacked(coef[:, None], bases, [np.ones((1, 1))] * len(bases))[:, 0],
        smooths=smooths,
        statistics=statistics,
        score=score,
        convergence=convergence,
        aliased=tuple(i for i in range(problem.parametric.shape[1]) if i not in joint.kept),
        has_linear_bands=is_affordable(problem.smoothers),
        robust=_clipping(solution),
        null_directions=_null_directions(problem),
    )
    return result, bases


def _null_directions(problem: Problem) -> Loadings | None:
    null, count = problem.joint.null, len(problem.smoothers)
    return problem.loadings(null, [()] * count, [null[:0]] * count) if null.size else None


def _fitted_basis(problem: Problem, solution: Solution, j: int, coef: Array) -> FittedBasis:
    """Join a smoother's part and its share of the joint columns into one function."""
    part, place = solution.sweep.components[j], problem.places[j]
    function = replace(part, coef=part.coef + np.append(0, coef[place])[:, None])
    values = solution.sweep.parts[j] + problem.matrix[:, place] @ coef[place]
    return FittedBasis(
        penalties=(), size=1, functions=(function,), means=values.mean(keepdims=True)
    )


def _clipping(solution: Solution) -> Clipping | None:
    response = solution.response
    if not isinstance(response, RobustResponse):
        return None
    weights = response.equation.weights(response.y, solution.eta, response.weights, response.trials)
    return Clipping(response.equation, int(np.count_nonzero(weights < 1)))


def _traces(solution: Solution) -> list[float]:
    residual = solution.sweep.residual
    noise = math.sqrt(np.mean(solution.working.weights * residual**2))
    terms = zip(solution.cycle.smoothers, solution.sweep.parts, strict=True)
    return [smoother.trace(residual + part, noise) for smoother, part in terms]


def _term_fit(
    problem: Problem, solution: Solution, j: int, coef: Array, extra_df: float, scale: float
) -> TermFit:
    """Count a term's df, and measure what is lost if it is made linear while the rest is held."""
    smoother, place = problem.smoothers[j], problem.places[j]
    weights, joint = solution.working.weights, solution.cycle.joint
    bend, nonlinear_df = solution.sweep.parts[j], extra_df
    if smoother.monomials.degree != 1:
        line = Monomials.of(smoother.columns, 1)(smoother.columns)[:, 1:]
        null = Independent.of(
            np.hstack([np.delete(problem.matrix, place, axis=1), line]), problem.ones
        )
        joint = Projection(null.standard, weights)
        bend = bend + problem.matrix[:, place] @ coef[place]
        nonlinear_df += len(problem.joint.kept) - len(null.kept)
    residual = solution.sweep.residual
    shift = joint.residual(bend) - joint.fitted(residual)
    squares = max(float(weights @ (shift * (shift + 2 * residual))), 0.0)
    kept = np.count_nonzero((place.start <= problem.joint.kept) & (problem.joint.kept < place.stop))
    is_bent = nonlinear_df > _NO_DF
    return TermFit(
        sp=smoother.sp if isinstance(smoother, Spline) else None,
        edf=float(kept + extra_df),
        nonlinear_df=float(nonlinear_df) if is_bent else 0.0,
        chi_square=float(squares / scale) if is_bent else math.nan,
        n_aliased=int(place.stop - place.start - kept),
    )


def _statistics(problem: Problem, solution: Solution, edf: float) -> Statistics:
    """Measure the fit as a linear model, with the smoothers' parts as one more column."""
    response, family = problem.response, problem.response.family
    matrix = BlockMatrix(
        np.column_stack([problem.joint.standard, solution.sweep.parts.sum(axis=0)])
    )
    rows = (response.y, response.weights, response.offset, response.trials)
    block = Block(*rows, 0, {}, lambda: matrix)
    root = solution.cycle.joint.solve(np.eye(len(solution.coef)))
    coef, root = np.append(solution.coef, 1.0), np.pad(root, ((0, 1), (0, 0)))
    return statistics_of(
        Fitted(MemoryRows([lambda: block], 1), family, coef, root, edf),
        InitialSums(*initial_sums(family, block)),
        known_scale=response.known_scale,
        criterion_scale=None,
        intercept=bool(problem.ones),
    )
