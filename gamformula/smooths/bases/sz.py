"""Deviations from a common smooth: a curve for each level, and their sum is zero."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.dissection import haar_basis
from gamformula.errors import DataError
from gamformula.smooths.bases.fs import CURVE_ENTRIES, by_level, learn_curve, warn_of_no_factor
from gamformula.smooths.bases.re import require_few_enough
from gamformula.smooths.basis import Basis, Columns
from gamformula.smooths.spec import SmoothSpec

_MANY_CURVES = 80


@dataclass(frozen=True, eq=False, kw_only=True)
class SumToZeroSmooth(Basis):
    """A copy of one basis for each combination of levels; the last factor varies fastest.

    The constraint acts on the coefficients, so a row has entries for its own curve alone.
    `penalties` repeats the curve's small penalty, and `penalty_roots` puts each in its place.

    Attributes
    ----------
    curve : Basis
        The basis of the numeric covariates.
    level_counts : tuple of int
        For each covariate, its number of levels, or 0 if it is numeric.
    clusters : ndarray or None
        For many curves with one smoothing parameter, each one's cluster; -1 for the last.
    """

    curve: Basis
    level_counts: tuple[int, ...]
    clusters: Indices | None = None

    sparse: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    can_be_margin: ClassVar[bool] = False
    side_constrained: ClassVar[bool] = False
    xt_entries: ClassVar[tuple[str, ...]] = CURVE_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Basis:
        numeric = tuple(covariate for covariate in spec.covariates if covariate.levels is None)
        if not numeric:
            raise DataError(
                f"{spec.label}: bs='sz' takes factors and one or more numeric covariates, as in "
                "s(g, x, bs='sz'). For factors alone use bs='re'."
            )
        curve = learn_curve(replace(spec, covariates=numeric))
        if len(numeric) == len(spec.covariates):
            warn_of_no_factor(spec)
            return curve
        counts, knots = tuple(len(c.levels or ()) for c in spec.covariates), iter(curve.knots)
        n_curves = math.prod(filter(None, counts))
        require_few_enough(spec, n_curves * curve.size)
        return cls(
            curve=curve,
            level_counts=counts,
            size=n_curves * curve.size,
            penalties=curve.penalties * n_curves,
            knots=tuple(np.empty(0) if count else next(knots) for count in counts),
            period=curve.period,
        )

    def with_id(self) -> SumToZeroSmooth:
        counts, clusters = [count for count in self.level_counts if count], None
        if len(counts) == 1 and (count := counts[0] - 1) >= _MANY_CURVES:
            clusters = np.append(np.arange(count) * math.isqrt(count) // count, -1)
        return replace(self, penalties=self.penalties[:1], clusters=clusters)

    def column_clusters(self) -> Indices | None:
        return None if self.clusters is None else self.clusters.repeat(self.curve.size)

    def column_levels(self, axis: int) -> Indices | None:
        if not (count := self.level_counts[axis]):
            return None
        faster = math.prod(filter(None, self.level_counts[axis + 1 :])) * self.curve.size
        return np.arange(self.size) // faster % count

    def clustered(self, sums: Array) -> tuple[Matrix, Array]:
        """Rotate the coefficients of `constraint`, so that only one direction moves the last curve.

        A rotation leaves the REML score and the penalty of ``select=`` as they are.
        """
        assert self.clusters is not None
        rotation = haar_basis(np.bincount(self.clusters[:-1]))
        last = sparse.eye(1, rotation.shape[1]) * -math.sqrt(rotation.shape[0])
        sizes = np.r_[len(self.clusters), np.ones(rotation.shape[1] - 1)]
        _, values, axes = np.linalg.svd(self._curve_root())
        roughness = np.pad(values**2, (0, len(axes) - len(values)))
        columns = sparse.kron(sparse.vstack([rotation, last]), axes.T)
        return sparse.csr_array(columns), np.kron(sizes, roughness)

    @property
    def shared_by_cluster(self) -> int:
        return self.curve.size

    def penalty_roots(self) -> Iterator[Array]:
        root, curves = self._curve_root(), np.eye(self.size // self.curve.size)
        for own in np.split(curves, len(self.penalties)) if self.penalties else ():
            yield np.asarray(np.kron(own, root), dtype=float)

    def constraint(self, means: Array) -> Array:
        """Make the last level of each factor minus the sum of its others."""
        counts = filter(None, self.level_counts)
        contrasts = [np.vstack([np.eye(count - 1), -np.ones(count - 1)]) for count in counts]
        return reduce(lambda a, b: np.kron(a, b), [*contrasts, np.eye(self.curve.size)])

    def matrix(self, columns: Columns) -> Matrix:
        return self._placed(self.curve.matrix(self._numeric(columns)), columns)

    def derivative(self, columns: Columns, axis: int, order: int) -> Matrix:
        if self.level_counts[axis]:
            raise NotImplementedError("a factor has no derivative")
        own_axis = self.level_counts[:axis].count(0)
        return self._placed(self.curve.derivative(self._numeric(columns), own_axis, order), columns)

    def _curve_root(self) -> Array:
        (root,) = self.curve.penalty_roots()
        return np.diag(root)[root != 0] if root.ndim == 1 else root

    def _numeric(self, columns: Columns) -> Columns:
        return [x for x, count in zip(columns, self.level_counts, strict=True) if not count]

    def _placed(self, values: Array, columns: Columns) -> Matrix:
        curves = np.zeros(len(values), dtype=np.intp)
        for codes, count in zip(columns, self.level_counts, strict=True):
            curves = curves * count + codes if count else curves
        return by_level(values, curves, self.size)
