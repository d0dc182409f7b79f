"""Neighbourhood cross-validation (Wood 2024), with its gradient.

The fit without a neighbourhood is one Newton step from the full fit, which is exact in a linear
model. With inv(H + S) = P P' and Z = X P, that step is P s, for s = inv(I - Z'WZ) Z'g over the rows
left out; g and W are the first and second derivatives of their losses. The gradient comes from one
more solve with the same matrix, whatever the number of smoothing parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.fit.method import Method
from gamformula.fit.minima import lower_of
from gamformula.fit.neighbourhoods import Neighbourhoods, Sets
from gamformula.fit.newton import Point, Search
from gamformula.fit.pirls import Loss, Solution
from gamformula.fit.selection import Selection
from gamformula.fit.sensitivity import Sensitivity

_BATCH_VALUES = 2**19
_FLAT, _SMOOTHER = 5.0, 2.0  # distances in log smoothing parameter
# A step this many times its size at no leverage shows that the other rows leave the fit open.
_UNDETERMINED = 1e10


def minimize_ncv(selection: Selection, method: Method, start: Point) -> Search:
    """Search from GCV's optimum, and again from a middling fit where that may be a poor start.

    Correlated rows drive GCV to the rough end, and from a flat end no slope leads back.
    """
    validation, parameters = partial(neighbourhood_deviance, method), selection.parameters
    best = selection.cross_validate(validation, start)
    if parameters.size and (method.neighbourhoods or (start.x > parameters.flat - _FLAT).any()):
        middling = start._replace(x=np.minimum(parameters.start + _SMOOTHER, parameters.upper))
        return lower_of(best, selection.cross_validate(validation, middling), parameters)
    return best


def neighbourhood_deviance(
    method: Method, loss: Loss, solution: Solution
) -> tuple[float, Array] | None:
    """Return the summed deviance of the predicted rows, and its gradient by the log sp."""
    system, basis, family = solution.system, loss.basis, loss.family
    coef, root = basis @ solution.model.coef, basis @ system.p
    if method.neighbourhoods is None:
        value, by_coef, pairs = loss.rows.reduce(partial(_each_alone, method, family, coef, root))
    else:
        parts = zip(*loss.rows.reduce(partial(_listed, coef, root)), strict=True)
        rows = _Rows(method, family, *map(np.concatenate, parts))
        value, by_coef, pairs = rows.sums(method.neighbourhoods)
    if not np.isfinite(value):
        return None
    pairs = (pairs + pairs.T) / 2
    if not family.is_linear:
        middle = root @ pairs @ root.T
        by_coef -= loss.rows.reduce(partial(_through_weights, family, coef, middle)) @ root
    shrink = np.sum(system.k @ pairs * system.k, axis=1)
    gradient = by_coef @ Sensitivity.of(solution).slopes
    return 2 * value, 2 * (gradient - solution.penalty.penalties.membership @ shrink)


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows that hold whole neighbourhoods."""

    method: Method
    family: Family
    y: Array
    weights: Array
    eta: Array
    z: Array

    def sums(self, neighbourhoods: Neighbourhoods) -> tuple[float, Array, Array]:
        """Return the loss, its gradient along the columns of Z, and the sum of t s'.

        t is to the gradient of the predicted rows' loss what s is to that of the dropped rows'.
        """
        nrows, width = self.z.shape
        _, slope, weight, third = self.family.loss(self.y, self.eta, self.weights, 3)
        total, by_eta, pairs = 0.0, np.zeros(nrows), np.zeros((width, width))
        for dropped, predicted in neighbourhoods.batches(_BATCH_VALUES // width):
            out, ahead = self.z[dropped], self.z[predicted]
            solve = _Downdate(out, weight[dropped])
            s = solve(_weighted_sum(slope[dropped], out))
            value, by_level, by_change = self._losses(predicted.ravel(), _each(ahead, s).ravel())
            t = solve(_weighted_sum(by_change.reshape(predicted.shape), ahead))
            through = _each(out, t) * (weight[dropped] + third[dropped] * _each(out, s))
            np.add.at(by_eta, predicted.ravel(), by_level)
            np.add.at(by_eta, dropped.ravel(), through.ravel())
            total += value
            pairs += t.T @ s
        return total, by_eta @ self.z, pairs

    def _losses(self, rows: Indices, change: Array) -> tuple[float, Array, Array]:
        """Return the loss of some predictions, and its slopes in the full fit and in its change."""
        y, eta, weights, gamma = self.y[rows], self.eta[rows], self.weights[rows], self.method.gamma
        if self.method.name == "QNCV":
            value, slope, weight, third = self.family.loss(y, eta, weights, 3)
            rise = gamma * change * (slope + change * weight / 2)
            by_level = slope + gamma * change * (weight + change * third / 2)
            return float(np.sum(value + rise)), by_level, gamma * (slope + change * weight)
        eta = eta + gamma * change
        value, slope = self.family.loss(y, eta, weights, 1)
        return float(value.sum()) if self.family.is_valid(eta) else np.inf, slope, gamma * slope


class _Downdate:
    """Solves with I - Z'WZ for each of a stack of Z, by Woodbury's identity if Z has few rows."""

    def __init__(self, z: Array, weights: Array) -> None:
        self._z, self._weights, self._is_short = z, weights, z.shape[1] <= z.shape[2]
        if self._is_short:
            product = weights[:, :, None] * (z @ z.transpose(0, 2, 1))
        else:
            product = z.transpose(0, 2, 1) @ (weights[:, :, None] * z)
        rest = np.eye(product.shape[1]) - product
        self._inverse: Matrix = 1 / rest if rest.shape[1] == 1 else np.linalg.inv(rest)
        if not np.abs(self._inverse).max(initial=0) < _UNDETERMINED:
            raise np.linalg.LinAlgError("A neighbourhood holds all that is known of a coefficient.")

    def __call__(self, vectors: Array) -> Array:
        if not self._is_short:
            return _each(self._inverse, vectors)
        inner = _each(self._inverse, self._weights * _each(self._z, vectors))
        return vectors + _weighted_sum(inner, self._z)


def _each(matrices: Array, vectors: Array) -> Array:
    return np.einsum("kij,kj->ki", matrices, vectors)


def _weighted_sum(factors: Array, matrices: Array) -> Array:
    return np.einsum("ki,kij->kj", factors, matrices)


def _listed(coef: Array, root: Array, block: Block) -> list[tuple[Array, ...]]:
    return [(block.y, block.weights, block.eta(coef), np.ascontiguousarray(block.matrix.dot(root)))]


def _each_alone(
    method: Method, family: Family, coef: Array, root: Array, block: Block
) -> tuple[float, Array, Array]:
    singles = Sets.singles(len(block.y))
    rows = _Rows(method, family, *_listed(coef, root, block)[0])
    return rows.sums(Neighbourhoods(singles, singles))


def _through_weights(family: Family, coef: Array, middle: Array, block: Block) -> Array:
    third = family.loss(block.y, block.eta(coef), block.weights, 3)[3]
    return block.matrix.transposed_dot(third * block.matrix.quadratic(middle))
