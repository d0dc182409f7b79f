"""The seam between the fitter and a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.families import Family
from gamformula.sources.rows import Rows


class HessianChange(NamedTuple):
    """How the loss's Hessian H changes as the coefficients move along directions m_1, ..., m_q.

    With H[m] its derivative along m and M a symmetric matrix, the fields are these. The last
    directions may also move the family's own parameters, one each.
    """

    first: Array  # tr(M H[m_j])
    second: Array  # tr(M H[m_j, m_k])
    gradient: Array  # the gradient of tr(M H) in the coefficients
    matrices: tuple[Array, ...] = ()  # each H[m_j]
    bend: Array | None = None  # [j, :, k] is the gradient's second derivative along m_j and m_k


class ByParameters(NamedTuple):
    """The loss's derivatives by the family's own parameters."""

    gradient: Array
    hessian: Array
    mixed: Array  # by the coefficients and the parameters


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A loss, as a function of the coefficients of the blocks' own columns.

    The log-likelihood is `saturated` less the loss over the scale.
    """

    rows: Rows
    family: Family

    @abstractmethod
    def quadratic(self, coef: Array, ceiling: float) -> tuple[float, Array, Array]:
        """Return the loss, its gradient and its Hessian.

        The loss is infinite outside the family's domain, and may be so above `ceiling`.
        """

    @abstractmethod
    def information(self, coef: Array) -> Array:
        """Return a positive semi-definite stand-in for the Hessian, such as its expectation."""

    @abstractmethod
    def hessian_change(
        self, coef: Array, directions: Array, middle: Array, *, expected: bool, rough: bool
    ) -> HessianChange:
        """Differentiate the Hessian, or the information if `expected`, with M = `middle`.

        If `rough`, the fields that cost a cross-product for each direction are left out.
        """

    @abstractmethod
    def by_parameters(self, coef: Array) -> ByParameters:
        """Differentiate the loss by the family's own parameters."""

    @abstractmethod
    def saturated(self, log_scale: float) -> Jet:
        """Return the rest of the log-likelihood, by the family's parameters and the log scale."""
