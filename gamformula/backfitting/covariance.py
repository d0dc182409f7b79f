"""The sampling errors of a backfit, as functions of independent standard normal variables.

Both methods work on the last working model and hold every term's smoothness fixed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import gram_root
from gamformula.backfitting.curves import Component, Curve
from gamformula.backfitting.cycle import Cycle
from gamformula.backfitting.smoothers.base import LinearMap, Smoother

_MOST_UNKNOWNS = 4000
_MOST_OF_A_TERM = 1200
_RIDGE = 1e-12  # two terms that both interpolate would make the equations singular
_NEGLIGIBLE = 1e-6  # error functions smaller than this share of a term's largest are dropped
_BOOTSTRAP_TOLERANCE = 1e-3  # of the noise
_BOOTSTRAP_SWEEPS = 20


@dataclass(frozen=True, eq=False)
class Errors:
    """With u standard normal, the joint coefficients err by ``joint @ u``, and what smoother j
    adds errs by the outputs of ``functions[j]``, side by side, times ``loadings[j] @ u``.
    """

    joint: Array
    functions: tuple[tuple[Component, ...], ...]
    loadings: tuple[Array, ...]


def is_affordable(smoothers: Sequence[Smoother]) -> bool:
    """Tell whether `linear_errors` has few enough unknowns for its dense algebra."""
    if not all(smoother.is_linear for smoother in smoothers):
        return False
    sizes = [smoother.map_size for smoother in smoothers]
    return sum(sizes) <= _MOST_UNKNOWNS and max(sizes, default=0) <= _MOST_OF_A_TERM


@dataclass(frozen=True, eq=False)
class _Reader:
    """The few combinations of the rows that one part of the fit depends on: ``mix @ sums``."""

    mix: Array
    sums: Matrix

    def __call__(self, matrix: Matrix) -> Array:
        summed = self.sums @ matrix
        return self.mix @ (summed.toarray() if sparse.issparse(summed) else summed)


def linear_errors(cycle: Cycle, score_variance: Array) -> Errors:
    """Solve the backfitting equations for the map from the working response z to the fit.

    The unknowns u are the joint coefficients, and what each smoother reads of its weighted partial
    residuals. They obey M u = T W z, where T stacks the readers and W z has `score_variance`.
    """
    weights, joint = cycle.weights, cycle.joint
    maps = [smoother.linear_map() for smoother in cycle.smoothers]
    basis = joint.orthonormal / joint.root_weights[:, None]
    factors = [_factorized(each, weights) for each in maps]
    readers = [_Reader(np.eye(basis.shape[1]), basis.T), *(reader for reader, _ in factors)]
    components, columns = [], [[read(weights[:, None] * basis) for read in readers]]
    for j, (each, (_, values)) in enumerate(zip(maps, factors, strict=True)):
        component, seen = _responses(cycle, j, each, values, readers)
        seen[j + 1] = np.eye(values.shape[1]) * (1 + _RIDGE)
        components.append(component)
        columns.append(seen)
    system = np.hstack([np.vstack(column) for column in columns])
    variance = sparse.diags_array(score_variance)
    covariance = np.block([[a(variance @ b.sums.T) @ b.mix.T for b in readers] for a in readers])
    solved = np.linalg.solve(system, gram_root(covariance).T)
    first, *others = np.split(solved, np.cumsum([len(reader.mix) for reader in readers])[:-1])
    compact = [_compressed(*each) for each in zip(components, maps, others, strict=True)]
    return Errors(
        joint.solve(first),
        tuple((component,) for component, _ in compact),
        tuple(loading for _, loading in compact),
    )


def _factorized(linear: LinearMap, weights: Array) -> tuple[_Reader, Array]:
    """Split a smoother into what it reads, of unit variance, and its curve for each reading."""
    scale = np.sqrt(linear.cells.sums(weights))
    sums = linear.cells.adder(1 / scale[linear.cells.index]).tocsr()
    values = linear.response * scale
    if len(values) >= len(scale):
        return _Reader(np.eye(len(scale)), sums), values
    mix, values = np.linalg.qr(values.T)
    return _Reader(mix.T, sums), values.T


def _responses(
    cycle: Cycle, j: int, linear: LinearMap, values: Array, readers: Sequence[_Reader]
) -> tuple[Component, list[Array]]:
    """Return what smoother j adds for a unit in each unknown, and each reader's view of that."""
    smoother, own, weights = cycle.smoothers[j], cycle.own[j], cycle.weights[:, None]
    polynomial = smoother.polynomial
    coef = own.solve((own.orthonormal.T * own.root_weights) @ linear.design @ values)
    design, weighted = linear.design.multiply(weights).tocsr(), weights * polynomial.standard
    seen = [read(design) @ values - read(weighted) @ coef for read in readers]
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


def bootstrap_errors(
    cycle: Cycle, fitted: Array, residuals: Array, count: int, seed: int
) -> Errors:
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
    functions = tuple(zip(*fits, strict=True))
    return Errors(np.array(coefs).T @ centring, functions, (centring,) * len(functions))
