"""From a penalized regression problem to its robust estimates and their sandwich covariance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, as_dense
from gamformula.algebra.factorization import Factorization
from gamformula.design.blocks import Block
from gamformula.errors import FitError, GAMError
from gamformula.families import Family, Gaussian, huber_moments
from gamformula.fit.control import Control
from gamformula.fit.estimate import convergence_of
from gamformula.fit.method import Method
from gamformula.fit.newton import Search
from gamformula.fit.posterior import Posterior
from gamformula.fit.problem import Problem
from gamformula.fit.result import Fit
from gamformula.fit.robust.equation import Equation, Huber, are_single_draws
from gamformula.fit.robust.scoring import Scoring
from gamformula.fit.robust.smoothness import Alternation, Pseudodata, variance_ratio
from gamformula.fit.robust.start import median_start
from gamformula.fit.statistics import Fitted

#: A row of less robustness weight than this is counted apart in the summary.
LOW_WEIGHT = 0.5


@dataclass(frozen=True, eq=False)
class RobustFit(Fit):
    """The estimates of a robust model. Its `posterior` holds the sandwich covariance."""

    equation: Equation
    information_root: Array  # P, with P P' = inv(X'WX + S) at the weights of the pseudodata
    variance_ratio: float  # the sandwich is about this many times scale P P'
    n_down_weighted: int
    n_low_weight: int
    is_tied: bool  # half the residuals were zero, so their upper quartile gave the scale


def require_robust_method(method: Method) -> None:
    """Refuse a criterion that has no robust form here."""
    if method.name not in ("GCV", "UBRE"):
        raise GAMError(
            f"robust= cannot be combined with method={method.name!r}: outliers would steer that "
            "criterion. Leave method= out, for a robust GCV or UBRE."
        )


def estimate_robustly(
    huber: Huber,
    problem: Problem,
    method: Method,
    control: Control,
    report: Callable[[float], None],
) -> RobustFit:
    """Estimate the smoothing parameters, the scale and the coefficients."""
    loss = problem.loss
    repeats = not loss.rows.reduce(partial(_holds_averages, loss.family))
    scoring = Scoring(loss, Equation(loss.family, huber.c, method.scale or 1.0, repeats))
    try:
        state = Alternation(problem, scoring, median_start(problem), method, control, report)
        return _fit(problem, method, state, problem.meet_targets(state.search))
    except np.linalg.LinAlgError:
        raise FitError(
            "The robust information matrix is singular: the rows that keep their weight do not "
            "determine the coefficients. Use a larger c or sp, a smaller k, or fewer terms."
        ) from None


def robust_score(fit: RobustFit, problem: Problem, method: Method, control: Control) -> float:
    """Return the score that a fit's pseudodata give to the problem's penalties."""
    basis = problem.coordinates.basis
    basis = as_dense(basis)
    sizes = np.linalg.norm(basis, axis=0)
    coef = np.linalg.lstsq(basis / sizes, fit.coef, rcond=0.0)[0] / sizes
    model, _ = Scoring(problem.loss, fit.equation).working_model(coef)
    pseudodata = Pseudodata.of(problem.loss, model, fit.variance_ratio, method)
    return float(problem.meet_targets(partial(pseudodata.search, control)).point.jet.value)


def _holds_averages(family: Family, block: Block) -> int:
    return int(not are_single_draws(family, block.y[block.weights > 0], block.trials))


def _fit(problem: Problem, method: Method, state: Alternation, search: Search) -> RobustFit:
    loss, coordinates, equation = problem.loss, problem.coordinates, state.scoring.equation
    coef, penalty = state.root.coef, search.point.state.solution.penalty
    gram, counts = loss.rows.reduce(partial(_final_sums, equation, loss.basis @ coef))
    model, variance = state.scoring.working_model(coef)
    system = penalty.factorize(model.gram)
    root, block_root = (basis @ system.p for basis in (coordinates.basis, loss.basis))
    ratio, inflation = variance_ratio(system, variance), 1.0
    if isinstance(loss.family, Gaussian) and method.scale is None and not state.is_exact:
        inflation = _observed_inflation(equation, loss.nobs, system.trace, counts[0], counts[2])
    posterior = Posterior.of(gram, problem.to_blocks, root, block_root)
    fitted = Fitted(loss.rows, loss.family, loss.basis @ coef, block_root, system.trace)
    statistics = loss.likelihood.statistics(
        fitted, problem.sums, method, equation.scale, problem.intercept
    )
    convergence = replace(
        convergence_of(replace(search, failure=state.root.failure or search.failure)),
        pirls_iterations=len(state.root.trace),
        pirls_trace=state.root.trace,
    )
    slopes = search.point.state.fit.coef_slopes @ problem.parameters.links
    return RobustFit(
        coef=coordinates.basis @ coef,
        family=loss.family,
        sp=problem.sp(penalty),
        method=f"robust {method.label}",
        score=float(search.point.jet.value),
        posterior=_sandwich(posterior, system, inflation * variance, inflation * ratio),
        statistics=replace(
            statistics, scale=equation.scale, loglik=math.nan, is_exact=state.is_exact
        ),
        convergence=convergence,
        rank=len(coef),
        aliased=coordinates.aliased,
        estimated=problem.parameters.links,
        coef_slopes=coordinates.basis @ slopes,
        null_directions=coordinates.null_directions,
        equation=equation,
        information_root=root,
        variance_ratio=inflation * ratio,
        n_down_weighted=int(counts[0]),
        n_low_weight=int(counts[1]),
        is_tied=state.is_tied and not state.is_exact,
    )


def _final_sums(equation: Equation, coef: Array, block: Block) -> tuple[Array, Array]:
    """Return X'WX, and the rows clipped, the rows of low weight and the sum of psi²."""
    rows = block.y, block.eta(coef), block.weights, block.trials
    sizes, c = np.abs(equation.residuals(*rows)), equation.c
    counts = [np.sum(sizes > c), np.sum(sizes * LOW_WEIGHT > c), np.sum(np.minimum(sizes, c) ** 2)]
    return block.matrix.gram(equation.scores(*rows).information), np.array(counts)


def _observed_inflation(
    equation: Equation, nobs: int, edf: float, n_clipped: float, squares: float
) -> float:
    """Return the sandwich from the observed psi² and psi', over that from Gaussian noise.

    The correction for small samples is Huber's (1981, section 7.6), which ``rlm`` makes too.
    """
    _, square, slope = huber_moments(equation.family, np.zeros(1), np.ones(1), 1.0, equation.c)
    inside = max(nobs - n_clipped, 1) / nobs
    correction = 1 + edf / (nobs - 1) * (1 - inside) / inside
    observed = squares / max(nobs - edf, 1e-8) * (correction / inside) ** 2
    return float(observed * slope[0] ** 2 / square[0])


def _sandwich(
    posterior: Posterior, system: Factorization, variance: Array, ratio: float
) -> Posterior:
    """Replace inv(H) by inv(H) (variance + ratio S) inv(H), where H = X'WX + S.

    The first part is the estimator's variance. The second allows for its smoothing bias, as the
    Bayesian covariance of an ordinary fit does.
    """
    root, shrunk = system.p, system.k
    sampling = root.T @ variance @ root
    values, vectors = np.linalg.eigh(sampling + ratio * (shrunk.T @ shrunk))
    sizes = np.sqrt(np.maximum(values, 1e-14 * ratio))
    return replace(
        posterior,
        root=posterior.root @ (vectors * sizes),
        score_variance=(vectors / sizes).T @ sampling @ (vectors / sizes),
        gram_root=posterior.gram_root / math.sqrt(ratio),
    )
