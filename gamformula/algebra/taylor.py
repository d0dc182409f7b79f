"""Truncated Taylor series in several variables, for many rows at once.

A function written for arrays, with operators and NumPy's and SciPy's ufuncs, runs unchanged on
`Taylor` values and returns its partial derivatives. Only the monomials that occur are held, so
an intermediate result that depends on one variable costs only that.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from math import factorial, log, pi, prod, sqrt
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.errors import GAMError

# The variables of a monomial, in order: (0, 1, 1) is x0 x1^2, and () is the constant.
Monomial: TypeAlias = tuple[int, ...]
# A number, an array or a Taylor series. NumPy's annotations know no way to say so.
Value: TypeAlias = Any
Terms: TypeAlias = dict[Monomial, Value]
# Given x and an order, returns [f(x), f'(x), ...] up to that order.
Derivatives: TypeAlias = Callable[[Array, int], Sequence[Value]]


class Taylor(NDArrayOperatorsMixin):
    """A `value` for each row, and the coefficients of the monomials up to degree `order`."""

    __slots__ = ("order", "terms", "value")

    def __init__(self, value: Array, terms: Terms, order: int) -> None:
        self.value, self.terms, self.order = value, terms, order

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Any:
        out = options.pop("out", (self,))  # x += y makes a new series, as it makes a new float
        if method != "__call__" or options or not isinstance(out[0], Taylor):
            _refuse(f"this use of {ufunc.__name__} (write a = a + b for a += b)")
        if ufunc in _OF_VALUES:
            return ufunc(*map(value_of, inputs))
        if ufunc in _RULES:
            return _RULES[ufunc](*inputs)
        if ufunc in _DERIVATIVES:
            return apply(_DERIVATIVES[ufunc], self)
        if ufunc in _SLOPES:
            return apply(partial(_from_slope, ufunc), self)
        _refuse(ufunc.__name__)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            _refuse(function.__name__)
        return _FUNCTIONS[function](*args, **options)

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        _refuse("a function that converts its argument to an array, as those of scipy.stats do")

    def __float__(self) -> NoReturn:
        _refuse("a function of single numbers, as those of the math module are")

    def __bool__(self) -> NoReturn:
        _refuse("an if statement (use numpy.where)")

    def __getitem__(self, index: Any) -> Taylor:
        return self._mapped(lambda term: term[index])

    def sum(self, axis: int) -> Taylor:
        """Add up along an axis."""
        return self._mapped(lambda term: term.sum(axis=axis))

    def _mapped(self, linear: Callable[[Array], Array]) -> Taylor:
        shape = np.shape(self.value)
        terms = {key: linear(np.broadcast_to(term, shape)) for key, term in self.terms.items()}
        return Taylor(linear(self.value), terms, self.order)


def variables(values: Iterable[Value], order: int) -> list[Value]:
    """Return independent variables, numbered from 0, at the given values."""
    if not order:
        return list(values)
    return [Taylor(value, {(k,): 1.0}, order) for k, value in enumerate(values)]


def value_of(x: Value) -> Value:
    """Return the value of a series, or an array as it is."""
    return x.value if isinstance(x, Taylor) else x


def partials(x: Value, factor: Value = 1.0) -> dict[Monomial, Array]:
    """Return `factor` times the value, under (), and times each derivative that is not zero."""
    value = factor * value_of(x)
    result: Terms = {(): value}
    for key, term in _terms(x).items():
        term = term * (factor if _repeats(key) == 1 else factor * _repeats(key))
        result[key] = term if np.shape(term) == np.shape(value) else np.full(value.shape, term)
    return result


def derivatives_of(function: Callable[[Value], Value], x: Array, order: int) -> list[Array]:
    """Return [f(x), f'(x), ...] for a function of one variable."""
    found = partials(function(*variables([x], order)))
    return [found[key] if (key := (0,) * k) in found else 0 * found[()] for k in range(order + 1)]


def apply(derivatives: Derivatives, x: Value) -> Value:
    """Return f(x), for a function whose derivatives are known."""
    if not isinstance(x, Taylor):
        return derivatives(x, 0)[0]
    value, *slopes = derivatives(x.value, x.order)
    coefficients = [slope / factorial(k) if k > 1 else slope for k, slope in enumerate(slopes, 1)]
    return Taylor(value, _power_series(coefficients, x.terms, x.order), x.order)


def assemble(pieces: Sequence[tuple[Indices, Value]], size: int) -> Value:
    """Return `size` rows from pieces that each give some of them; the other rows are zero."""
    value, terms = np.zeros(size), {}
    for rows, piece in pieces:
        value[rows] = value_of(piece)
        for key, term in _terms(piece).items():
            if key not in terms:
                terms[key] = np.zeros(size)
            terms[key][rows] = term
    return Taylor(value, terms, _order(*(piece for _, piece in pieces))) if terms else value


def _refuse(what: str) -> NoReturn:
    known = sorted({f.__name__ for f in (*_RULES, *_DERIVATIVES, *_SLOPES, *_FUNCTIONS)})
    raise GAMError(
        f"Cannot differentiate {what}. Use operators, and these functions of NumPy and "
        f"scipy.special: {', '.join(known)}."
    )


# Polynomials without a constant term


def _terms(x: Value) -> Terms:
    return x.terms if isinstance(x, Taylor) else {}


def _order(*values: Value) -> int:
    return min(x.order for x in values if isinstance(x, Taylor))


@cache
def _repeats(key: Monomial) -> int:
    """Return the ratio of a partial derivative to its monomial's coefficient."""
    return prod(map(factorial, Counter(key).values()))


@cache
def _joined(left: Monomial, right: Monomial) -> Monomial:
    return tuple(sorted(left + right))


def _add_multiple(total: Terms, factor: Value, terms: Terms) -> Terms:
    for key, term in terms.items():
        _add_product(total, key, factor, term)
    return total


def _is_one(x: Value) -> bool:
    return type(x) is float and x == 1


def _add_product(total: Terms, key: Monomial, a: Value, b: Value) -> None:
    # No array is ever changed in place, so series may share them.
    term = a if _is_one(b) else b if _is_one(a) else a * b
    total[key] = total[key] + term if key in total else term


def _product(left: Terms, right: Terms, order: int) -> Terms:
    total: Terms = {}
    by_degree = sorted(right, key=len)
    for first, a in left.items():
        for second in by_degree:
            if len(first) + len(second) > order:
                break
            _add_product(total, _joined(first, second), a, right[second])
    return total


def _square(terms: Terms, order: int) -> Terms:
    total: Terms = {}
    keys = sorted(terms, key=len)
    for place, first in enumerate(keys):
        if 2 * len(first) > order:
            break
        _add_product(total, _joined(first, first), terms[first], terms[first])
        twice = 2 * terms[first]
        for second in keys[place + 1 :]:
            if len(first) + len(second) > order:
                break
            _add_product(total, _joined(first, second), twice, terms[second])
    return total


def _power_series(coefficients: Sequence[Value], h: Terms, order: int) -> Terms:
    """Return c1 h + c2 h^2 + ..."""
    total: Terms = {}
    power = h
    for k, coefficient in enumerate(coefficients):
        if k:
            power = _square(h, order) if k == 1 else _product(power, h, order)
        _add_multiple(total, coefficient, power)
    return total


# The rules of arithmetic


def _add(a: Value, b: Value) -> Taylor:
    terms = _add_multiple(dict(_terms(a)), 1.0, _terms(b))
    return Taylor(value_of(a) + value_of(b), terms, _order(a, b))


def _subtract(a: Value, b: Value) -> Taylor:
    terms = dict(_terms(a))
    for key, term in _terms(b).items():
        terms[key] = terms[key] - term if key in terms else -term
    return Taylor(value_of(a) - value_of(b), terms, _order(a, b))


def _multiply(a: Value, b: Value) -> Taylor:
    order, left, right = _order(a, b), 1.0 * value_of(a), 1.0 * value_of(b)
    if a is b:
        return Taylor(left * left, _add_multiple(_square(a.terms, order), 2 * left, a.terms), order)
    terms = _add_multiple(_product(_terms(a), _terms(b), order), left, _terms(b))
    return Taylor(left * right, _add_multiple(terms, right, _terms(a)), order)


def _divide(a: Value, b: Value) -> Taylor:
    return _multiply(a, _power(b, -1.0) if isinstance(b, Taylor) else np.divide(1.0, b))


def _relative_series(coefficients: Sequence[Value], x: Taylor, size: Array) -> Terms:
    """Return a power series in (x - value) / size, which neither overflows nor underflows."""
    return _power_series(coefficients, _add_multiple({}, 1 / size, x.terms), x.order)


def _power(x: Value, exponent: Value) -> Value:
    if isinstance(exponent, Taylor):
        return np.exp(exponent * np.log(x))
    if np.ndim(exponent) == 0 and exponent in range(9):  # these are also defined at zero
        if exponent < 2:
            return x if exponent else np.ones_like(x.value)
        half = _power(x, exponent // 2)
        return half * half * x if exponent % 2 else half * half
    value = term = x.value**exponent
    coefficients = [term := term * ((exponent - k) / (k + 1)) for k in range(x.order)]
    return Taylor(value, _relative_series(coefficients, x, x.value), x.order)


def _logarithm(x: Taylor, value: Array, argument: Array) -> Taylor:
    coefficients = [(-1.0) ** k / (k + 1) for k in range(x.order)]
    return Taylor(value, _relative_series(coefficients, x, argument), x.order)


def _where(condition: Mask, a: Value, b: Value) -> Taylor:
    left, right = _terms(a), _terms(b)
    terms = {
        key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right
    }
    value: Value = np.where(condition, value_of(a), value_of(b))
    return Taylor(value, terms, _order(a, b))


def _clip(x: Value, low: Value, high: Value) -> Value:
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _logaddexp(a: Value, b: Value) -> Value:
    is_first = a >= b
    larger, smaller = _where(is_first, a, b), _where(is_first, b, a)
    return larger + np.log1p(np.exp(smaller - larger))


def _times_log(logarithm: np.ufunc, x: Value, y: Value) -> Value:
    product = x * logarithm(y)
    return product if isinstance(x, Taylor) else np.where(x == 0, 0.0, product)


# The derivatives of functions of one variable


def _cycle(first: np.ufunc, second: np.ufunc, x: Array, order: int) -> list[Array]:
    return [first(x), second(x)] * (order // 2 + 1) if order else [first(x)]


def _expit(x: Array, order: int) -> list[Array]:
    p, q = special.expit(x), special.expit(-x)
    slope = p * q
    skew = -slope * np.tanh(x / 2)
    return [p, slope, skew, slope * (1 - 6 * slope), skew * (1 - 12 * slope)][: order + 1]


def _log_expit(x: Array, order: int) -> list[Array]:
    slopes = _expit(-x, order - 1)
    return [special.log_expit(x), *(-term if k % 2 else term for k, term in enumerate(slopes))]


def _digamma(x: Array, order: int) -> list[Array]:
    higher = ((-1) ** (k + 1) * factorial(k) * special.zeta(k + 1, x) for k in range(1, order + 1))
    return [special.digamma(x), *higher]


def _inverse_mills(x: Array, order: int) -> list[Array]:
    """Differentiate h, the normal density over its distribution function: h' = -h (x + h)."""
    h = sqrt(2 / pi) / special.erfcx(-x / sqrt(2))
    excess = x + h
    slope = -h * excess
    curvature = -slope * excess - h * (1 + slope)
    result = [h, slope, curvature, -curvature * (excess + h) - 2 * slope * (1 + slope)]
    if (is_far := x < -8).any():  # x + h cancels there, and its continued fraction converges
        far = derivatives_of(_mills_fraction, np.minimum(x, -8.0), order)
        return [np.where(is_far, a, b) for a, b in zip(far, result, strict=False)]
    return result[: order + 1]


def _mills_fraction(x: Value) -> Value:
    fraction = -x
    for k in range(16, 0, -1):
        fraction = k / fraction - x
    return fraction


def _from_slope(ufunc: np.ufunc, x: Array, order: int) -> list[Array]:
    return [ufunc(x), *derivatives_of(_SLOPES[ufunc], x, order - 1)]


_OF_VALUES = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.isfinite, np.isinf, np.isnan, np.sign, np.floor, np.ceil),
}
_RULES: dict[np.ufunc, Callable[..., Value]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.positive: lambda x: x,
    np.negative: lambda x: _subtract(0.0, x),
    np.absolute: lambda x: x * np.where(x < 0, -1.0, 1.0),
    np.square: lambda x: x * x,
    np.sqrt: lambda x: x**0.5,
    np.reciprocal: lambda x: x**-1.0,
    np.hypot: lambda a, b: np.sqrt(a * a + b * b),
    np.maximum: lambda a, b: _where((a > b) | np.isnan(a), a, b),
    np.minimum: lambda a, b: _where((a < b) | np.isnan(a), a, b),
    np.log: lambda x: _logarithm(x, np.log(x.value), x.value),
    np.log1p: lambda x: _logarithm(x, np.log1p(x.value), 1 + x.value),
    np.log2: lambda x: np.log(x) / log(2),
    np.log10: lambda x: np.log(x) / log(10),
    np.logaddexp: _logaddexp,
    special.xlogy: partial(_times_log, np.log),
    special.xlog1py: partial(_times_log, np.log1p),
    special.logit: lambda x: np.log(x) - np.log1p(-x),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
}
_DERIVATIVES: dict[np.ufunc, Derivatives] = {
    np.exp: lambda x, order: [np.exp(x)] * (order + 1),
    np.expm1: lambda x, order: [np.expm1(x), *[np.exp(x)] * order],
    np.sinh: lambda x, order: _cycle(np.sinh, np.cosh, x, order)[: order + 1],
    np.cosh: lambda x, order: _cycle(np.cosh, np.sinh, x, order)[: order + 1],
    np.sin: lambda x, order: [np.sin(x + k * pi / 2) for k in range(order + 1)],
    np.cos: lambda x, order: [np.cos(x + k * pi / 2) for k in range(order + 1)],
    special.expit: _expit,
    special.log_expit: _log_expit,
    special.digamma: _digamma,
    special.gammaln: lambda x, order: [special.gammaln(x), *_digamma(x, order - 1)],
    special.log_ndtr: lambda x, order: [special.log_ndtr(x), *_inverse_mills(x, order - 1)],
}
# Functions whose first derivative can be written with those above.
_SLOPES: dict[np.ufunc, Callable[[Value], Value]] = {
    np.tanh: lambda x: 4 * special.expit(2 * x) * special.expit(-2 * x),
    np.arctan: lambda x: 1 / (1 + x * x),
    np.arctanh: lambda x: 1 / ((1 - x) * (1 + x)),
    np.arcsinh: lambda x: (1 + x * x) ** -0.5,
    special.ndtr: lambda x: np.exp(-0.5 * x * x) / sqrt(2 * pi),
    special.erf: lambda x: 2 / sqrt(pi) * np.exp(-x * x),
    special.erfc: lambda x: -2 / sqrt(pi) * np.exp(-x * x),
}
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.where: _where,
    np.clip: _clip,
    np.shape: lambda x: np.shape(x.value),
    np.zeros_like: lambda x: np.zeros_like(x.value),
    np.ones_like: lambda x: np.ones_like(x.value),
}
