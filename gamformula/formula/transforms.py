"""Transforms that are learned from the training data and replayed: scale, poly, ns and bs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from gamformula._core.arrays import Array
from gamformula.formula.calls import Caller, builtin
from gamformula.formula.limits import MAX_DEGREE, MAX_TRANSFORM_COLUMNS
from gamformula.formula.syntax import Name
from gamformula.formula.values import Value


@dataclass(frozen=True)
class Scaling:
    """The state of scale()."""

    center: float
    scale: float


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials that are orthonormal over the training values, by their three-term recurrence.

    With t = (x - center) / spread, p[0] = 1 / norms[0] and
    norms[j + 1] p[j + 1] = (t - shifts[j]) p[j] - norms[j] p[j - 1].
    """

    center: float
    spread: float
    shifts: Array
    norms: Array

    @classmethod
    def learn(cls, x: Array, degree: int) -> Polynomials:
        """Run the Stieltjes procedure, which needs only sums over the rows."""
        center = float(x.mean())
        spread = float(np.abs(x - center).max())
        t = (x - center) / spread
        shifts, norms = np.empty(degree), np.full(degree + 1, np.sqrt(len(x)))
        previous, current = np.zeros(len(x)), np.full(len(x), 1 / norms[0])
        for j in range(degree):
            shifts[j] = (t * current) @ current
            following = (t - shifts[j]) * current - norms[j] * previous
            norms[j + 1] = np.linalg.norm(following)
            previous, current = current, following / norms[j + 1]
        return cls(center, spread, shifts, norms)

    def columns(self, x: Array) -> list[Array]:
        """Evaluate the polynomials of degree 1 and up."""
        t = (x - self.center) / self.spread
        p = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for j, shift in enumerate(self.shifts):
            p.append(((t - shift) * p[-1] - self.norms[j] * p[-2]) / self.norms[j + 1])
        return p[2:]


@builtin("cbind")
def bind_columns(call: Caller, x: Value, *others: Value) -> Value:
    parts = (x, *others)
    if not call.aligned(*parts):
        raise call.misuse("at least one argument must be a column of the data.")
    names = [
        keyword or (argument.name if isinstance(argument, Name) else "")
        for keyword, argument in zip(call.node.keywords, call.node.arguments, strict=True)
    ]
    if len(set(names)) < len(names):  # coefficients need distinct names
        names = [str(number + 1) for number in range(len(parts))]
    return matrix_value(np.column_stack(np.broadcast_arrays(*map(call.numbers, parts))), names)


@builtin("scale")
def standardize(
    call: Caller, x: Value, center: Value | None = None, scale: Value | None = None
) -> Value:
    numbers = call.numbers(call.column(x))

    def learn() -> Scaling:
        sample = _sample(call, numbers, distinct=1)
        if center is None or center.kind == "logical":
            middle = float(sample.mean()) if call.flag("center", center, True) else 0.0
        else:
            middle = call.number("center", center)
        if scale is None or scale.kind == "logical":
            spread = _root_mean_square(sample - middle) if call.flag("scale", scale, True) else 1.0
        else:
            spread = call.number("scale", scale)
        if spread == 0:
            raise call.bad_data("the scale is zero, as for a constant column. Remove the term.")
        return Scaling(middle, spread)

    scaling = call.learned(learn)
    return Value((numbers - scaling.center) / scaling.scale)


def _root_mean_square(deviations: Array) -> float:
    largest = np.abs(deviations).max() or 1.0  # the squares of extreme units would overflow
    return float(
        largest * np.linalg.norm(deviations / largest) / max(len(deviations) - 1, 1) ** 0.5
    )


@builtin("poly")
def polynomial(
    call: Caller, x: Value, *others: Value, degree: Value | None = None, raw: Value | None = None
) -> Value:
    if degree is None and len(others) == 1 and not others[0].per_row:
        degree, others = others[0], ()
    order = 1 if degree is None else call.integer("degree", degree, 1, MAX_DEGREE)
    variables = [call.numbers(call.column(value)) for value in (x, *others)]
    if comb(order + len(variables), order) - 1 > MAX_TRANSFORM_COLUMNS:
        raise call.misuse(f"this has more than {MAX_TRANSFORM_COLUMNS} columns.")
    if call.flag("raw", raw):
        margins = [[numbers**power for power in range(1, order + 1)] for numbers in variables]
    else:
        states = call.learned(
            lambda: tuple(Polynomials.learn(_sample(call, v, order + 1), order) for v in variables)
        )
        margins = [state.columns(v) for state, v in zip(states, variables, strict=True)]
    products: dict[tuple[int, ...], Array] = {(): np.ones(len(x.data))}
    for margin in margins:
        products = {
            (*powers, power): column * margin[power - 1] if power else column
            for power in range(order + 1)
            for powers, column in products.items()
            if sum(powers) + power <= order
        }
    names = [".".join(map(str, powers)) for powers in products]
    return matrix_value(np.column_stack(list(products.values())[1:]), names[1:])


@builtin("bs")
def b_spline(
    call: Caller,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    boundary_knots: Value | None = None,
) -> Value:
    numbers = call.numbers(call.column(x))
    power = 3 if degree is None else call.integer("degree", degree, 1, MAX_DEGREE)
    first = 0 if call.flag("intercept", intercept) else 1
    breaks = call.learned(
        lambda: _breakpoints(call, numbers, df, knots, boundary_knots, power + 1 - first)
    )
    return matrix_value(_b_splines(breaks, power, numbers)[:, first:])


@builtin("ns")
def natural_spline(
    call: Caller,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    boundary_knots: Value | None = None,
) -> Value:
    """Cubic B-splines, rotated by QR so as to be straight at and beyond the boundary knots."""
    numbers = call.numbers(call.column(x))
    first = 0 if call.flag("intercept", intercept) else 1
    breaks = call.learned(lambda: _breakpoints(call, numbers, df, knots, boundary_knots, 2 - first))
    ends = breaks[[0, -1]]
    inside = np.clip(numbers, *ends)
    basis = _b_splines(breaks, 3, inside)
    beyond = np.flatnonzero(inside != numbers)
    distance = (numbers - inside)[beyond] / np.ptp(ends)
    basis[beyond] += distance[:, None] * _b_splines(breaks, 3, inside[beyond], derivative=1)
    curvature = _b_splines(breaks, 3, ends, derivative=2)[:, first:]
    return matrix_value(basis[:, first:] @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])


def _breakpoints(
    call: Caller,
    x: Array,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    least: int,
) -> Array:
    """Place the boundary and interior knots; `least` is the df without interior knots."""
    sample = _sample(call, x, distinct=2)
    ends = np.array([sample.min(), sample.max()])
    if boundary is not None:
        ends = np.sort(call.finite("Boundary.knots", boundary))
        if len(ends) != 2:
            raise call.misuse("Boundary.knots must be two numbers.")
    interior = np.empty(0)
    if knots is not None:
        interior = np.sort(call.finite("knots", knots))
        if len(interior) + least > MAX_TRANSFORM_COLUMNS:
            raise call.misuse(f"this has more than {MAX_TRANSFORM_COLUMNS} columns.")
    elif df is not None:
        count = call.integer("df", df, least, MAX_TRANSFORM_COLUMNS) - least
        within = _sample(call, sample[(sample >= ends[0]) & (sample <= ends[1])], distinct=1)
        interior = np.quantile(within, np.linspace(0, 1, count + 2)[1:-1])
    if not 0 < np.ptp(ends) < np.inf or ((interior <= ends[0]) | (interior >= ends[1])).any():
        raise call.bad_data(
            f"the knots {interior[:10].tolist()} must lie strictly between the boundary knots "
            f"{ends.tolist()}. Lower df, or give other knots."
        )
    return np.concatenate([ends[:1], interior, ends[1:]])


def _b_splines(breaks: Array, degree: int, x: Array, derivative: int = 0) -> Array:
    """Evaluate B-splines, with the range of the knots as the unit of length."""
    from scipy.interpolate import BSpline  # slow to import, and few formulas need it

    origin, width = breaks[0], breaks[-1] - breaks[0]
    knots = np.pad((breaks - origin) / width, degree, mode="edge")
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return splines((x - origin) / width, nu=derivative)


def _sample(call: Caller, numbers: Array, distinct: int) -> Array:
    """Return the finite values to learn from, of which enough must differ."""
    sample = numbers[np.isfinite(numbers)]
    if len(np.unique(sample[:1000])) < distinct and (found := len(np.unique(sample))) < distinct:
        raise call.bad_data(f"this needs {distinct} distinct values, but there are only {found}.")
    return sample


def matrix_value(columns: Array, names: Sequence[str] = ()) -> Value:
    """Wrap the columns of one term; unnamed columns are numbered."""
    if columns.shape[1] == 1:  # R names a lone column by the term alone
        return Value(np.ascontiguousarray(columns[:, 0]))
    numbered = [str(number + 1) for number in range(columns.shape[1])]
    return Value(columns, "matrix", column_names=tuple(names or numbered))
