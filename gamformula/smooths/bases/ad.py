"""Adaptive smooths, whose smoothness varies along the covariates (Wood 2017, section 5.3.5)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError, held_warnings
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.registry import learn_registered
from gamformula.smooths.spec import Covariate, SmoothSpec
from gamformula.smooths.tensor import Margin, TensorProduct, require_affordable

_SPLINES, _CYCLIC = ("ps", "cp", "cr", "cc"), ("cp", "cc")
_DEFAULTS = {1: (40, 5), 2: (15, 3)}  # k and m, by the number of covariates
_MOST_PENALTIES = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptive(Basis):
    """A spline whose squared second differences are weighted by another, smaller spline.

    The coefficients of the weights' spline are the smoothing parameters.

    Attributes
    ----------
    spline : Basis
        The functions, without their own penalties.
    """

    spline: Basis

    isotropic: ClassVar[bool] = False
    can_be_margin: ClassVar[bool] = False
    k_by_covariate: ClassVar[bool] = True
    xt_entries: ClassVar[tuple[str, ...]] = ("bs",)

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Adaptive:
        name, dimension = spec.xt.get("bs", "ps"), len(spec.covariates)
        if dimension not in _DEFAULTS:
            raise FormulaError(
                f"{spec.label}: bs='ad' smooths one or two covariates, not {dimension}. Use te()."
            )
        if not isinstance(name, str) or name not in _SPLINES:
            raise FormulaError(
                f"{spec.label}: for bs='ad', xt must name one of {_SPLINES}, not {name!r:.60}."
            )
        spec.numbers()
        k, m = _DEFAULTS[dimension]
        specs = [
            SmoothSpec(spec.label, name, (covariate,), own, margin_k=k)
            for covariate, own in zip(spec.covariates, spec.ks or [spec.k] * dimension, strict=True)
        ]
        margins = [Margin(replace(learn_registered(each), penalties=())) for each in specs]
        sizes = [margin.size for margin in margins]
        require_affordable(spec.label, sizes)
        orders = spec.m * dimension if len(spec.m) == 1 else spec.padded_m(dimension)
        counts = [spec.order(each, m, low=1, high=_MOST_PENALTIES) for each in orders]
        _require_enough_differences(spec, sizes, counts)
        if dimension == 1:
            spline, roots = margins[0].basis, _line_roots(sizes[0], counts[0], name in _CYCLIC)
        else:
            spline = TensorProduct.of("te", margins, fixed=[True, True])
            roots = _plane_roots(sizes, counts, name in _CYCLIC)
        penalties = tuple(Penalty(root.T @ root, _rank(root)) for root in roots)
        return cls(spline=spline, penalties=penalties, knots=spline.knots, period=spline.period)

    def label(self, written: str) -> str:
        return written if len(self.knots) == 1 else "te" + written.removeprefix("s")

    def matrix(self, columns: Columns) -> Array:
        return self.spline.matrix(columns)

    def dot(self, columns: Columns, coef: Array) -> Array:
        return self.spline.dot(columns, coef)

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        return self.spline.derivative(columns, axis, order)


def _require_enough_differences(spec: SmoothSpec, sizes: list[int], counts: list[int]) -> None:
    # On a line there is a weight for each second difference, and in a plane for each coefficient.
    most = min(sizes) - (3 if len(sizes) == 1 else 0)
    if max(counts) > most or min(sizes) < 3 or np.prod(counts) > _MOST_PENALTIES:
        raise FormulaError(
            f"{spec.label}: m={' by '.join(map(str, counts))} smoothing parameters are too many "
            f"for {' by '.join(map(str, sizes))} coefficients. Lower m, or raise k."
        )


def _line_roots(size: int, count: int, cyclic: bool) -> list[Array]:
    """As in mgcv, the differences of a cyclic spline do not wrap around; only the weights do."""
    places = np.arange(1, size - 1) / size
    if count == 2:
        weights = np.column_stack([np.ones(len(places)), places])
    else:
        weights = _weights(places, count, min(count - 1, 3), cyclic)
    return _weighted(np.diff(np.eye(size), 2, axis=0), weights)


def _plane_roots(sizes: list[int], counts: list[int], cyclic: bool) -> list[Array]:
    """Weigh the differences that stand for the thin plate penalty, f_xx² + 2 f_xz² + f_zz²."""
    degree = min([3, *(count - 1 for count in counts if count > 1)])
    x, z = (np.eye(size) for size in sizes)
    # As in mgcv, the first m goes with the second covariate.
    along_x = _weights(np.arange(len(x)), counts[1], degree, cyclic)
    along_z = _weights(np.arange(len(z)), counts[0], degree, cyclic)
    stencils = [
        (np.kron(np.diff(x, 2, axis=0), z), along_x[1:-1], along_z),
        (np.kron(x, np.diff(z, 2, axis=0)), along_x, along_z[1:-1]),
        (np.kron(x[2:] - x[:-2], z[2:] - z[:-2]) / 8**0.5, along_x[1:-1], along_z[1:-1]),
    ]
    weights = [np.einsum("ia,jb->ijba", a, b).reshape(len(rows), -1) for rows, a, b in stencils]
    return _weighted(np.vstack([rows for rows, *_ in stencils]), np.vstack(weights))


def _weights(places: np.ndarray, count: int, degree: int, cyclic: bool) -> Array:
    """Return `count` B-splines over the places, one a column."""
    if count == 1:
        return np.ones((len(places), 1))
    covariate = Covariate("weights", places.astype(float))
    with held_warnings():  # they would be about these places, and not the user's covariate
        spec = SmoothSpec("", "cp" if cyclic else "ps", (covariate,), count, (degree - 1, 0))
        return learn_registered(spec).matrix([covariate.values])


def _weighted(differences: Array, weights: Array) -> list[Array]:
    # A B-spline that is zero at a knot may be evaluated there as rounding error.
    return [np.sqrt(w[w > 1e-14, None]) * differences[w > 1e-14] for w in weights.T]


def _rank(root: Array) -> int:
    return int(np.linalg.matrix_rank(root / np.linalg.norm(root, axis=1, keepdims=True)))
