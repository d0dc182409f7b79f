"""Markov random fields over regions (Wood 2017, section 5.8.1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.dissection import SHARED_BY_CLUSTER, diagonalized, dissect
from gamformula.errors import DataError, FormulaError
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.eigen import leading_eigenpairs
from gamformula.smooths.spatial import neighbours
from gamformula.smooths.spatial.polygons import Loops
from gamformula.smooths.spec import SmoothSpec

_MANY_REGIONS = 500
_BLOCK = 8  # a regular lattice repeats eigenvalues


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovField(Basis):
    """A coefficient for each region. The penalty is a sparse matrix.

    Attributes
    ----------
    polygons : tuple
        The loops of each region, if they were given.
    clusters : ndarray or None
        In a large field, each region's cluster, or -1 if it lies between clusters.
    """

    polygons: tuple[Loops, ...] = ()
    clusters: Indices | None = None

    sparse: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    reparametrized: ClassVar[bool] = False
    xt_entries: ClassVar[tuple[str, ...]] = neighbours.ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> MarkovField:
        levels = spec.covariates[0].levels
        if len(spec.covariates) > 1 or levels is None:
            raise DataError(
                f"{spec.label}: bs='mrf' takes one factor, whose levels are the regions. To "
                "combine it with another covariate, use te(region, x, bs=c('mrf', 'cr'))."
            )
        if spec.margin_k is None:
            spec.fixed_order()
        given = spec.xt.get("polys")
        polygons = () if given is None else neighbours.read_polygons(spec.label, given, levels)
        matrix = _penalty_matrix(spec, levels, polygons)
        penalty = Penalty(matrix, neighbours.penalty_rank(spec.label, matrix))
        k = spec.k or spec.margin_k or len(levels)
        if spec.k and k > len(levels):
            raise DataError(
                f"{spec.label}: k={k:.12g} is too large, because there are only {len(levels)} "
                "regions. Leave k out for a coefficient for each."
            )
        if k >= len(levels):
            return cls(penalties=(penalty,), polygons=polygons, clusters=_clusters(spec, matrix))
        patterns, penalty = _smoothest_patterns(spec, penalty, k)
        return LowRankField(penalties=(penalty,), polygons=polygons, patterns=patterns)

    def column_clusters(self) -> Indices | None:
        return self.clusters

    def column_levels(self, axis: int) -> Indices | None:
        return np.arange(self.size) if self.sparse else None

    def clustered(self, sums: Array) -> tuple[Matrix, Array]:
        assert self.clusters is not None
        (penalty,) = self.penalties
        return diagonalized(penalty.matrix, penalty.rank, self.clusters, sums)

    @property
    def shared_by_cluster(self) -> int:
        return SHARED_BY_CLUSTER

    def matrix(self, columns: Columns) -> Matrix:
        codes, starts = columns[0].astype(np.intp), np.arange(len(columns[0]) + 1)
        return sparse.csr_array((np.ones(len(codes)), codes, starts), (len(codes), self.size))

    def dot(self, columns: Columns, coef: Array) -> Array:
        return coef[columns[0]]


@dataclass(frozen=True, eq=False, kw_only=True)
class LowRankField(MarkovField):
    """The field's k smoothest `patterns`, with a row for each region and a column for each."""

    patterns: Array

    sparse: ClassVar[bool] = False

    def matrix(self, columns: Columns) -> Array:
        return self.patterns[columns[0]]

    def dot(self, columns: Columns, coef: Array) -> Array:
        return (self.patterns @ coef)[columns[0]]


def _clusters(spec: SmoothSpec, matrix: sparse.csr_array) -> Indices | None:
    """Dissect a large graph, unless most of its regions would be separators."""
    if matrix.shape[0] < _MANY_REGIONS or spec.margin_k or not neighbours.is_laplacian(matrix):
        return None
    clusters = dissect(matrix)
    return clusters if np.mean(clusters < 0) < 0.5 else None


def _penalty_matrix(
    spec: SmoothSpec, levels: tuple[str, ...], polygons: tuple[Loops, ...]
) -> sparse.csr_array:
    """As in mgcv, a penalty goes before a list of neighbours, and that before the polygons."""
    label, xt = spec.label, spec.xt
    if xt.get("penalty") is not None:
        return neighbours.read_penalty(label, xt["penalty"], levels)
    if xt.get("nb") is not None:
        return neighbours.laplacian(label, neighbours.listed_neighbours(label, xt["nb"], levels))
    if polygons:
        return neighbours.laplacian(label, neighbours.touching(polygons))
    raise FormulaError(
        f"{label}: bs='mrf' needs to know which regions are neighbours. Give xt=list(polys=), "
        "list(nb=) or list(penalty=), with the object in context=."
    )


def _smoothest_patterns(spec: SmoothSpec, penalty: Penalty, k: int) -> tuple[Array, Penalty]:
    """Truncate the natural parametrization (Wood 2017, section 5.4.2).

    The patterns are orthogonal over the rows, among which a region without data counts once.
    """
    from scipy.sparse.linalg import splu

    size = penalty.matrix.shape[0]
    null = size - penalty.rank
    if k <= max(null, 1):
        raise DataError(
            f"{spec.label}: k={k} leaves nothing to smooth, as the penalty ignores the level of "
            f"each of {null} unconnected groups of regions. Raise k above {max(null, 1)}."
        )
    counts = np.maximum(np.bincount(spec.covariates[0].values, spec.counts, size), 1)
    scale = sparse.diags(np.sqrt(counts.sum() / counts))
    scaled = scale @ penalty.matrix @ scale
    # The least eigenvalues are the greatest of the inverse, which a small shift makes exist.
    shifted = scaled + 1e-4 * scaled.diagonal().mean() * sparse.identity(size)
    factors = splu(sparse.csc_matrix(shifted), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    _, vectors = leading_eigenpairs(lambda rows: factors.solve(rows.T).T, size, k, null + _BLOCK)
    vectors = vectors[:, ::-1]
    values = np.einsum("ij,ij->j", vectors, scaled @ vectors) * (np.arange(k) < k - null)
    return scale @ vectors, Penalty(np.diag(values), k - null)
