"""Splines that keep a shape, alone and in tensor products.

A spline has a shape if its B-spline coefficients have it. So the B-splines are summed into
functions that each have the shape, and their coefficients must be positive. The penalties act on
the logarithms of those coefficients (Pya and Wood 2015, Statistics and Computing 25, 543-559).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gamformula._core.arrays import Array, Mask
from gamformula.errors import FormulaError, suggest
from gamformula.smooths.b_splines import b_splines, spline_knots
from gamformula.smooths.bases.ps import PSpline
from gamformula.smooths.basis import Penalty
from gamformula.smooths.spec import SmoothSpec
from gamformula.smooths.tensor import Margin, TensorProduct, require_affordable

#: The names that the R package scam has for these bases.
SCAM_BASES = {
    "mpi": "increasing",
    "mpd": "decreasing",
    "cx": "convex",
    "cv": "concave",
    "micx": "increasing convex",
    "micv": "increasing concave",
    "mdcx": "decreasing convex",
    "mdcv": "decreasing concave",
}
_WORDS = ("positive", "increasing", "decreasing", "convex", "concave")
_B_SPLINES = ("ps", "bs")


class Shape(NamedTuple):
    """The signs that a curve and its first two derivatives must have; zero for either sign."""

    value: int = 0
    slope: int = 0
    curvature: int = 0

    def __str__(self) -> str:
        slope = ("", "increasing", "decreasing")[self.slope]
        curvature = ("", "convex", "concave")[self.curvature]
        return " and ".join(filter(None, ["positive" * self.value, slope, curvature])) or "none"


def read_shape(label: str, given: object, bs: str) -> Shape:
    """Return the shape that ``shape=`` and the name of a basis ask of one covariate."""
    words = [
        w for w in (given if isinstance(given, tuple) else (given,)) if w not in (None, "none")
    ]
    for word in words:
        if not isinstance(word, str) or word not in _WORDS:
            raise FormulaError(
                f"{label}: shape={word!r:.60} is not one of {', '.join(map(repr, _WORDS))} or "
                f"'none'.{suggest(str(word), _WORDS)}"
            )
    words += SCAM_BASES.get(bs, "").split()
    has = {word: int(word in words) for word in _WORDS}
    for one, other in (_WORDS[1:3], _WORDS[3:]):
        if has[one] and has[other]:
            raise FormulaError(f"{label}: the shapes {one!r} and {other!r} contradict. Keep one.")
    slope, curvature = has["increasing"] - has["decreasing"], has["convex"] - has["concave"]
    if has["positive"] and curvature < 0:
        raise FormulaError(
            f"{label}: the shapes 'positive' and 'concave' contradict, since only a constant is "
            "both beyond the data. Keep one."
        )
    if has["positive"] and curvature and not slope:
        raise FormulaError(
            f"{label}: 'positive' with 'convex' needs 'increasing' or 'decreasing' too. Or use a "
            "log link, under which a convex term gives a positive and convex mean."
        )
    return Shape(has["positive"], slope, curvature)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapedSpline(TensorProduct):
    """A spline of one covariate, or a tensor product, that has a shape along some of them.

    Attributes
    ----------
    shape : str
        The shape in words.
    positive : ndarray of bool
        The functions whose coefficients must be positive.
    constant : ndarray
        The coefficients of the function that is one everywhere.
    """

    shape: str
    positive: Mask
    constant: Array

    has_shape: ClassVar[bool] = True

    def constraint(self, means: Array) -> Array:
        """Take each function's mean from it, which leaves its shape, and drop the first."""
        return (np.eye(self.size) - np.outer(self.constant, means / (means @ self.constant)))[:, 1:]

    def penalty_roots(self) -> Iterator[Array]:
        """Keep the coefficients that a penalty does not touch exactly out of its root."""
        for penalty, root in zip(self.penalties, super().penalty_roots(), strict=True):
            yield root * (penalty.matrix.diagonal() > 0)


class _Axis(NamedTuple):
    """The functions along one covariate."""

    margin: Margin
    positive: Mask
    constant: Array
    first_penalized: int


def shaped_spline(
    name: str, specs: Sequence[SmoothSpec], shapes: Sequence[Shape], fixed: Sequence[bool]
) -> ShapedSpline:
    """Learn a smooth with one shape for each margin, and no penalty along the `fixed` ones."""
    label, count = specs[0].label, sum(map(any, shapes))
    if count > 1 and any(shape.value or shape.curvature for shape in shapes):
        raise FormulaError(
            f"{label}: where several margins have a shape, each must be just 'increasing' or "
            "'decreasing'. Give the other margins shape 'none'."
        )
    # A shape along one covariate needs the functions of the others to stay above zero.
    axes = [_axis(*each, count > any(each[1])) for each in zip(specs, shapes, strict=True)]
    require_affordable(label, [axis.margin.size for axis in axes])
    positive = reduce(np.logical_or.outer, [axis.positive for axis in axes]).ravel()
    words = [
        f"{shape} in {spec.covariates[0].name}" if len(specs) > 1 else str(shape)
        for spec, shape in zip(specs, shapes, strict=True)
        if any(shape)
    ]
    return ShapedSpline(
        name=name,
        margins=tuple(axis.margin for axis in axes),
        size=len(positive),
        penalties=tuple(_penalties(axes, positive, fixed)),
        knots=tuple(axis.margin.basis.knots[0] for axis in axes),
        centred=not any(shape.value for shape in shapes),
        shape=" and ".join(words) + ", each strengthening the other" * (count > 1),
        positive=positive,
        constant=_kron([axis.constant for axis in axes]),
    )


def _axis(spec: SmoothSpec, shape: Shape, stays_above_zero: bool) -> _Axis:
    _require_b_splines(spec)
    degree = spec.order(spec.padded_m(1)[0], 2, low=0) + 1
    knots = spline_knots(spec, degree, least=max(degree + 1, 2 + abs(shape.curvature)))
    if shape.curvature:
        spec.require_distinct(knots[degree:-degree])
    splines, size = b_splines(knots, degree), len(knots) - degree - 1
    tails = splines.coefficients.copy()
    for end, falls in ((0, shape.slope >= 0), (-1, shape.slope <= 0)):
        if stays_above_zero or (shape.value and falls):
            tails[end, 1:] = 0
    splines = replace(splines, coefficients=tails)
    positive, constant, first = np.full(size, bool(shape.value)), np.ones(size), 0
    if shape.slope or shape.curvature:
        splines = splines.combined(_sums(shape, knots[degree + 1 : -1] - knots[1:size]))
        first, constant = 1 + abs(shape.curvature), np.eye(size)[0]
        positive[1 if shape.slope else 2 :] = True
    basis = PSpline(functions=splines, penalties=(), size=size, name="ps", knots=(knots,))
    return _Axis(Margin(basis), positive, constant, first)


def _require_b_splines(spec: SmoothSpec) -> None:
    if spec.bs not in (*_B_SPLINES, *SCAM_BASES):
        raise FormulaError(
            f"{spec.label}: bs={spec.bs!r} cannot be part of a smooth with a shape, which is made "
            "of B-splines. Leave bs= out."
        )
    if len(spec.covariates) > 1:
        raise FormulaError(
            f"{spec.label}: a shape is along one covariate, not {spec.names} together. Use te() "
            "without d=, as in te(x, z, shape=c('increasing', 'none'))."
        )
    if spec.xt:
        raise FormulaError(f"{spec.label}: a smooth with a shape takes no xt=. Leave it out.")


def _sums(shape: Shape, widths: Array) -> Array:
    """Return the B-spline coefficients of a constant, then of steps, or of a line and bends.

    The derivative's own B-spline coefficients are the differences of these over `widths`.
    """
    count = len(widths)
    slopes = shape.slope * np.eye(count)
    if shape.curvature:
        sign, ramps = shape.slope or shape.curvature, np.tri(count)
        slopes = sign * (ramps if sign == shape.curvature else ramps[::-1])
    values = np.vstack([np.zeros(count), np.cumsum(widths[:, None] / widths.mean() * slopes, 0)])
    return np.column_stack([np.ones(count + 1), values - values.min(axis=0)])


def _kron(factors: Sequence[Any]) -> Array:
    return reduce(np.kron, factors)


def _penalties(axes: Sequence[_Axis], positive: Mask, fixed: Sequence[bool]) -> Iterator[Penalty]:
    """Yield the differences along each margin: of the logarithms, then of other coefficients.

    The two have different units, so they cannot share a smoothing parameter.
    """
    for columns, order in ((positive, 1), (~positive, 2)):
        for axis in (axis for axis, is_fixed in zip(axes, fixed, strict=True) if not is_fixed):
            factors = [np.eye(each.margin.size) for each in axes]
            factors = [
                np.diff(unit[axis.first_penalized :], order, axis=0) if each is axis else unit
                for each, unit in zip(axes, factors, strict=True)
            ]
            root = _kron(factors)
            root = root[~root[:, ~columns].any(axis=1)]
            if len(root):
                yield Penalty(root.T @ root, len(root))
