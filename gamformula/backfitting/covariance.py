"""The sampling errors of a backfit, as functions of independent standard normal variables.

Both methods work on the last working model and hold every term's smoothness fixed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix, as_dense
from gamformula.algebra.linalg import gram_root
from gamformula.backfitting.curves import Component, Curve
from gamformula.backfitting.cycle import Cycle
from gamformula.backfitting.problem import Problem
from gamformula.backfitting.result import Loadings
from gamformula.backfitting.smoothers.base import LinearMap, Smoother
from gamformula.backfitting.smoothers.smoothness import TermGCV
from gamformula.fit.statistics import Statistics

_MOST_UNKNOWNS = 4000
_MOST_OF_A_TERM = 1200
_RIDGE = 1e-12  # two terms that both interpolate would make the equations singular
_NEGLIGIBLE = 1e-6  # error functions smaller than this share of a term's largest are dropped
_BOOTSTRAP_TOLERANCE = 1e-3  # of the noise
_BOOTSTRAP_SWEEPS = 20


def sampling_errors(
    problem: Problem, eta: Array, statistics: Statistics, draws: int | None, seed: int
) -> Loadings:
    """Return a root of the covariance: from the linear smoother, or from bootstrap `draws`.

    The problem's smoothers must be held at the smoothness that gave `eta`.
    """
    response, working = problem.response, problem.response.working(eta)
    fitted = eta - response.offset
    held = TermGCV(len(eta), statistics.edf, gamma=1.0, least_variance=1.0, scan=False)
    for smoother in problem.smoothers:
        smoother.tune(working.z - fitted, working.weights, held, coarse=True)
    cycle = Cycle(problem.joint.standard, problem.smoothers, working.weights)
    if draws is None:
        return _linear_errors(problem, cycle, response.score_variance(eta, statistics.scale))
    shrinkage = math.sqrt(max(1 - statistics.edf / len(eta), 1e-6))
    return _bootstrap_errors(problem, cycle, fitted, (working.z - fitted) / shrinkage, draws, seed)


def is_affordable(smoothers: Sequence[Smoother]) -> bool:
    """Tell whether the linear smoother has few enough unknowns for its dense algebra."""
    if not all(smoother.is_linear for smoother in smoothers):
        return False
    sizes = [smoother.map_size for smoother in smoothers]
    return sum(sizes) <= _MOST_UNKNOWNS and max(sizes, default=0) <= _MOST_OF_A_TERM


@dataclass(frozen=True, eq=False)
class _Reduction:
    """The few combinations of the rows that one part of the fit depends on: ``mix @ sums``."""

    mix: Array
    sums: Matrix

    def __call__(self, matrix: Matrix) -> Array:
        summed = self.sums @ matrix
        return self.mix @ as_dense(summed)


def _linear_errors(problem: Problem, cycle: Cycle, score_variance: Array) -> Loadings:
    """Solve the backfitting equations for the map from the working response z to the fit.

    The unknowns u are the joint coefficients, and what each smoother reads of its weighted partial
    residuals. They obey M u = T W z, where T stacks the reductions and W z has `score_variance`.
    """
    weights, joint = cycle.weights, cycle.joint
    maps = [smoother.linear_map() for smoother in cycle.smoothers]
    basis = joint.orthonormal / joint.root_weights[:, None]
    factors = [_factorized(each, weights) for each in maps]
    reductions = [
        _Reduction(np.eye(basis.shape[1]), basis.T),
        *(reduction for reduction, _ in factors),
    ]
    components, columns = [], [[read(weights[:, None] * basis) for read in reductions]]
    for j, (each, (_, values)) in enumerate(zip(maps, factors, strict=True)):
        component, seen = _responses(cycle, j, each, values, reductions)
        seen[j + 1] = np.eye(values.shape[1]) * (1 + _RIDGE)
        components.append(component)
        columns.append(seen)
    system = np.hstack([np.vstack(column) for column in columns])
    variance = sparse.diags_array(score_variance)
    covariance = np.block(
        [[a(variance @ b.sums.T) @ b.mix.T for b in reductions] for a in reductions]
    )
    solved = np.linalg.solve(system, gram_root(covariance).T)
    first, *others = np.split(
        solved, np.cumsum([len(reduction.mix) for reduction in reductions])[:-1]
    )
    compact = [_compressed(*each) for each in zip(components, maps, others, strict=True)]
    functions, loadings = [(each,) for each, _ in compact], [loading for _, loading in compact]
    return problem.loadings(problem.joint.to_own @ joint.solve(first), functions, loadings)


def _factorized(linear: LinearMap, weights: Array) -> tuple[_Reduction, Array]:
    """Split a smoother into what it reads, of unit variance, and its curve for each reading."""
    scale = np.sqrt(linear.cells.sums(weights))
    sums = linear.cells.adder(1 / scale[linear.cells.index]).tocsr()
    values = linear.response * scale
    if len(values) >= len(scale):
        return _Reduction(np.eye(len(scale)), sums), values
    mix, values = np.linalg.qr(values.T)
    return _Reduction(mix.T, sums), values.T


def _responses(
    cycle: Cycle, j: int, linear: LinearMap, values: Array, reductions: Sequence[_Reduction]
) -> tuple[Component, list[Array]]:
    """Return what smoother j adds for a unit in each unknown, and each reduction's view of that."""
    smoother, own, weights = cycle.smoothers[j], cycle.own[j], cycle.weights[:, None]
    polynomial = smoother.polynomial
    coef = own.solve((own.orthonormal.T * own.root_weights) @ linear.design @ values)
    design, weighted = linear.design.multiply(weights).tocsr(), weights * polynomial.standard
    seen = [read(design) @ values - read(weighted) @ coef for read in reductions]
    curve = Curve(linear.pieces, values)
    return Component(smoother.monomials, -polynomial.to_own @ coef, curve), seen


def _compressed(component: Component, linear: LinearMap, loading: Array) -> tuple[Component, Array]:
    """Keep the few combinations of a term's error functions that are not negligible."""
    loading, rotation = (factor.T for factor in np.linalg.qr(loading.T)[::-1])
    at_cells = component(linear.cells.centres) @ loading
    norms = np.linalg.norm(at_cells, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(at_cells / np.where(norms > 0, norms, 1), False)
    directions = directions[sizes >= _NEGLIGIBLE * sizes[0]]
    mixing = loading @ directions.T
    assert isinstance(component.smoothed, Curve)
    curve = Curve(linear.pieces, component.smoothed.values @ mixing)
    return Component(component.monomials, component.coef @ mixing, curve), directions @ rotation


def _bootstrap_errors(
    problem: Problem, cycle: Cycle, fitted: Array, residuals: Array, count: int, seed: int
) -> Loadings:
    """Refit to `fitted` plus the residuals with random signs: the wild bootstrap (Wu 1986)."""
    rng, coefs, fits = np.random.default_rng(seed), [], []
    tolerance = _BOOTSTRAP_TOLERANCE * np.sqrt(np.mean(cycle.weights * residuals**2))
    start = np.zeros((len(cycle.smoothers), len(fitted)))
    for _ in range(count):
        z = fitted + residuals * rng.choice([-1.0, 1.0], len(fitted))
        sweep = cycle.solve(cycle.joint.residual(z), start, tolerance, _BOOTSTRAP_SWEEPS)
        coefs.append(cycle.joint.coef(z - sweep.parts.sum(axis=0)))
        fits.append(sweep.components)
    centring = (np.eye(count) - 1 / count) / np.sqrt(count - 1)
    joint, functions = problem.joint.to_own @ np.array(coefs).T, list(zip(*fits, strict=True))
    return problem.loadings(joint @ centring, functions, [centring] * len(functions))
