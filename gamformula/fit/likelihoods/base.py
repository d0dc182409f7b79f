"""The seam between the fitter and a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.arrow import Arrow
from gamformula.algebra.jet import Jet
from gamformula.algebra.linalg import nearest_semidefinite
from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.families.multi.base import MultiFamily
from gamformula.families.survival.cox import CoxPH
from gamformula.fit.initial import InitialSums
from gamformula.fit.method import Method
from gamformula.fit.statistics import Fitted, Statistics
from gamformula.sources.rows import Rows

F = TypeVar("F", bound=Family | MultiFamily | CoxPH)

#: The loss, gradient and Hessian of a block that is outside the domain.
OUTSIDE: tuple[float, Any, Any] = np.inf, 0.0, 0.0


class HessianChange(NamedTuple):
    """How the loss's Hessian H changes as the coefficients move along directions m_1, ..., m_q.

    With H[m] its derivative along m and M a symmetric matrix, the fields are these. The last
    directions may also move the family's own parameters, one each.
    """

    first: Array  # tr(M H[m_j])
    second: Array  # tr(M H[m_j, m_k])
    gradient: Array  # the gradient of tr(M H) in the coefficients
    matrices: tuple[Matrix, ...] = ()  # each H[m_j]
    # The gradient's second derivative along m_j and m_k, at [j, :, k], unless it is H[m_j] m_k.
    bend: Array | None = None
    bend_by_parameters: Array | None = None  # what the last directions add to that

    def bent(self, vector: Array, moves: Array) -> Array:
        """Return a vector times the gradient's second derivatives along the columns of `moves`."""
        if self.bend is None:
            total = np.array([each @ vector for each in self.matrices]) @ moves
        else:
            total = vector @ self.bend
        if self.bend_by_parameters is not None:
            total[:, -self.bend_by_parameters.shape[2] :] += vector @ self.bend_by_parameters
        return total


class ByParameters(NamedTuple):
    """The loss's derivatives by the family's own parameters."""

    gradient: Array
    hessian: Array
    mixed: Array  # by the coefficients and the parameters


@dataclass(frozen=True, eq=False)
class Likelihood(ABC, Generic[F]):
    """A loss, as a function of the coefficients of the blocks' own columns.

    The log-likelihood is `saturated` less the loss over the scale. The defaults are those of a
    loss that is minus the whole log-likelihood, with no scale and no other parameter.
    """

    family: F

    #: Whether the first working model already has about the weights of the fit.
    starts_near_fit: ClassVar[bool] = False
    #: Whether, given some rows, a working model also stands for fits of quite other smoothness.
    is_nearly_quadratic: ClassVar[bool] = False
    #: Whether mgcv's REML score has a factor 2 pi for each coefficient that is an alias.
    counts_aliases: ClassVar[bool] = False

    @property
    def is_quadratic(self) -> bool:
        """Whether the loss is its own quadratic approximation."""
        return self.family.is_linear

    @property
    def is_canonical(self) -> bool:
        """Whether the Hessian is the `information`."""
        return self.family.is_canonical

    def block_coef(self, coef: Array) -> Array:
        """Return the coefficients that multiply the blocks' columns: here, the loss's own."""
        return coef

    # The start

    @abstractmethod
    def initial_sums(self, block: Block) -> tuple[Any, ...]:
        """Return one block's share of the fields of `InitialSums`."""

    def informative(self, rows: Rows, sums: InitialSums) -> tuple[Rows, InitialSums]:
        """Return the rows to fit and their sums, less what has no effect in the columns."""
        return rows, sums

    def start_weights(self, block: Block) -> Array:
        """Return weights of the rows under which the columns are made orthonormal, if need be."""
        return block.weights

    def constant_cross(self, rows: Rows, sums: InitialSums) -> Array:
        """Return the first X'Wz, for pseudodata z that make the predictors constant and valid."""
        return sums.cross

    # The coefficients

    @abstractmethod
    def quadratic(self, rows: Rows, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        """Return the loss, its gradient and its Hessian.

        The loss is infinite outside the family's domain, and may be so above `ceiling`.
        """

    @abstractmethod
    def information(self, rows: Rows, coef: Array) -> Array:
        """Return a positive semi-definite stand-in for the Hessian, such as its expectation."""

    def definite(self, rows: Rows, coef: Array) -> Array:
        """Return the matrix of a step from where the Hessian is not positive definite."""
        return self.information(rows, coef)

    @abstractmethod
    def anchored(self, rows: Rows, sums: InitialSums) -> tuple[Likelihood[F], Rows] | None:
        """Return a loss that differs faintly and has a finite minimum, or None if there is none."""

    @property
    def edge(self) -> str:
        """What a fit has probably reached when no step improves it."""
        return "the edge of the values that the family allows"

    # The smoothing parameters

    @abstractmethod
    def hessian_change(
        self, rows: Rows, coef: Array, moves: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        """Differentiate the Hessian, or the information if `expected`, with M = `middle`.

        The directions are the columns of `moves`. If `rough`, the fields that cost a
        cross-product for each of them are left out.
        """

    def by_parameters(self, rows: Rows, coef: Array) -> ByParameters:
        """Differentiate the loss by the family's own parameters."""
        return ByParameters(np.empty(0), np.empty((0, 0)), np.empty((len(coef), 0)))

    def pearson(self, rows: Rows, coef: Array, moves: Array) -> tuple[float, Array, Array]:
        """Return Pearson's statistic, its gradient, and its Hessian along `moves`."""
        raise NotImplementedError("this likelihood has no variance function")

    def saturated(self, rows: Rows, log_scale: float) -> Jet:
        """Return the rest of the log-likelihood, by the family's parameters and the log scale."""
        return Jet.constant(0.0, 1)

    # The result

    def posterior_information(self, rows: Rows, coef: Array, hessian: Array) -> Array:
        """Return the matrix behind the covariance and the edf, given the Hessian at `coef`."""
        return hessian if isinstance(hessian, Arrow) else nearest_semidefinite(hessian)

    def largest_move(self, change: Array, covariance: Array, block: Block) -> float:
        """Return how far a change of coefficients moves any row's predictor, in standard errors."""
        return largest_ratio(block.matrix.dot(change), block.matrix.quadratic(covariance), block)

    @abstractmethod
    def statistics(
        self,
        fitted: Fitted,
        sums: InitialSums,
        method: Method,
        scale: float | None,
        intercept: bool,
    ) -> Statistics:
        """Measure a fit; `scale` is the estimator's own, if it has one."""


def largest_ratio(moves: Array, variances: Array, block: Block) -> float:
    """Return the largest move of a row that has weight, over its standard error."""
    counted = (variances > 0) & (block.weights > 0)
    return float(np.max(np.abs(moves[counted]) / np.sqrt(variances[counted]), initial=0))
