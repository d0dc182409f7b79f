"""The interface that every basis implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from scipy.sparse import issparse

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.linalg import null_space, penalty_root
from gamformula.smooths.spec import SmoothSpec

# One vector for each covariate: floats, or the integer codes of a factor.
Columns: TypeAlias = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Penalty:
    """A positive semi-definite quadratic form in the coefficients of a basis.

    Attributes
    ----------
    matrix : ndarray or CSR array
        The square matrix, or only the diagonal of a diagonal one.
    rank : int
        Its exact rank.
    log_factor : float
        The penalty in the data's units, as mgcv has it before rescaling, is `matrix` times
        exp(log_factor). Variance components refer to that; keeping it apart avoids overflow.
    """

    matrix: Matrix
    rank: int
    log_factor: float = 0.0

    def in_data_units(self, divisor: float) -> float:
        """Restate a divisor of `matrix` as one of the penalty in the data's units."""
        with np.errstate(over="ignore"):
            return float(np.exp(np.log(divisor) + self.log_factor))

    def dense(self) -> Array:
        """Return the square matrix, however it is stored."""
        if issparse(self.matrix):
            return self.matrix.toarray()
        return np.diag(self.matrix) if self.matrix.ndim == 1 else self.matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis(ABC):
    """The functions that span a smooth term, and the penalties on their coefficients.

    A subclass is a frozen dataclass of plain data with the methods `learn` and `matrix`.

    Attributes
    ----------
    penalties : tuple of Penalty
        One for each smoothing parameter.
    size : int
        The number of columns before any constraint; by default that of the first penalty.
    name : str
        The value of ``bs=``, or ``"te"`` or ``"ti"``; filled in after `learn`.
    knots : tuple of ndarray
        For each covariate, its knots in the data's units, if it has any.
    period : float or None
        The period of a cyclic basis.
    centred : bool
        Whether the term needs a sum-to-zero constraint.
    rescaled : bool
        Whether each penalty is put on mgcv's scale, so that its own scale does not affect sp.
    accepts_unseen : bool
        Whether a factor may have the code -1, which gives a row of zeros.
    """

    penalties: tuple[Penalty, ...]
    size: int = 0
    name: str = ""
    knots: tuple[Array, ...] = ()
    period: float | None = None
    centred: bool = True
    rescaled: bool = True
    accepts_unseen: bool = False

    # Traits: all that the rest of the package knows about a kind of basis.
    #: Whether `matrix` returns a SciPy CSR array.
    sparse: ClassVar[bool] = False
    #: Whether its covariates may be factors that name groups.
    takes_groups: ClassVar[bool] = False
    #: Whether the coefficients are independent random effects, with no knots, k or curve.
    random_effect: ClassVar[bool] = False
    #: Whether the covariates share one unit of distance.
    isotropic: ClassVar[bool] = True
    #: Whether the term takes part in the side constraints between nested terms.
    side_constrained: ClassVar[bool] = True
    #: Whether the coefficients marked in `positive` must be so, to give the term its `shape`.
    has_shape: ClassVar[bool] = False
    #: The entries of ``xt=`` that `learn` reads; any other is refused.
    xt_entries: ClassVar[tuple[str, ...]] = ()
    #: Whether ``k=`` may have a value for each covariate, which `learn` finds in ``spec.ks``.
    k_by_covariate: ClassVar[bool] = False
    #: Whether ``k=`` may have any number of values, which `learn` finds there too.
    several_k: ClassVar[bool] = False
    #: Whether it can be a margin of a tensor product, given that it has one penalty.
    can_be_margin: ClassVar[bool] = True
    #: The basis that stands in for it in a margin of several covariates, as in mgcv.
    joint_margin: ClassVar[str | None] = None
    #: Whether a tensor product re-expresses this margin by its values at evenly spaced points.
    reparametrized: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not self.size and self.penalties:
            object.__setattr__(self, "size", np.shape(self.penalties[0].matrix)[0])

    @classmethod
    @abstractmethod
    def learn(cls, spec: SmoothSpec) -> Basis:
        """Build the basis from a term's covariates and options."""

    @abstractmethod
    def matrix(self, columns: Columns) -> Matrix:
        """Evaluate every basis function: a new array, with a row a point and `size` columns."""

    def dot(self, columns: Columns, coef: Array) -> Array:
        """Evaluate one combination of the functions; a subclass may skip the matrix to do so."""
        return self.matrix(columns) @ coef

    def column_clusters(self) -> Indices | None:
        """Return each column's cluster of levels, or -1, if the levels are many and yet tied."""
        return None

    def clustered(self, sums: Array) -> tuple[Matrix, Array]:
        """Do as `constraint` does for a basis with clusters, given its columns' sums.

        The result is sparse, and its last columns each lie in one cluster, in the clusters' order.
        With it comes the penalty in those coefficients, which is diagonal.
        """
        raise NotImplementedError

    @property
    def shared_by_cluster(self) -> int:
        """How many of a cluster's directions are not among its own columns of `clustered`."""
        return 0

    def column_levels(self, axis: int) -> Indices | None:
        """Return the level of covariate number `axis` outside which each column is zero, if any."""
        return None

    @property
    def has_offset(self) -> bool:
        """Whether the term includes a known function, which has no coefficient."""
        return False

    def offset(self, columns: Columns) -> Array:
        """Evaluate that known function."""
        return np.zeros(len(columns[0]))

    def derivative(self, columns: Columns, axis: int, order: int) -> Matrix:
        """Evaluate the derivative of `matrix` by covariate number `axis`, if it is analytic."""
        raise NotImplementedError(f"bs={self.name!r} has no analytic derivative of this kind")

    def constraint(self, means: Array) -> Array:
        """Span the coefficients that a `centred` term may have, given its columns' means."""
        return null_space(means[None])

    def penalty_roots(self) -> Iterator[Array]:
        """Yield for each penalty an E with E'E its matrix, as a vector if that is diagonal."""
        for each in self.penalties:
            diagonal = each.matrix.ndim == 1
            yield np.sqrt(each.matrix) if diagonal else penalty_root(each.dense(), each.rank)

    def penalty_name(self, number: int) -> str:
        """Return what follows the term's label in the name of one of several penalties."""
        return str(number + 1)

    def label(self, written: str) -> str:
        """Return mgcv's name for the term, given the one that the formula implies."""
        return written

    def with_id(self) -> Basis:
        """Return the basis as a term with ``id=`` has it."""
        return self


class Functions(Protocol):
    """A set of functions that can be evaluated, differentiated and combined."""

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        """Evaluate the functions or a partial derivative of them, one function a column."""

    def combined(self, weights: Array, constants: Array | float = 0.0) -> Functions:
        """Return the functions whose matrix is ``self(columns) @ weights + constants``."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionBasis(Basis):
    """A basis that leaves evaluation to piecewise polynomials or a kernel expansion."""

    functions: Functions

    def matrix(self, columns: Columns) -> Array:
        return self.functions(columns)

    def dot(self, columns: Columns, coef: Array) -> Array:
        return self.functions.combined(coef[:, None])(columns)[:, 0]

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        return self.functions(columns, axis, order)
