"""The rules of differentiation, on lists [f, f', f'', ...] of per-row derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from math import comb

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value

# exp(345) is 1e150, whose square is still a float.
MAX_EXPONENT = 345.0


def bounded_exp(x: Value) -> Value:
    """Return exp(x), held at 1e150 so that a wild trial step has a huge loss, not a NaN."""
    return np.exp(np.minimum(x, MAX_EXPONENT))


def compose(outer: Sequence[Array], inner: Sequence[Array]) -> list[Array]:
    """Differentiate f(g(x)) as often as `outer` allows, up to four times (Faà di Bruno)."""
    f, g = outer, inner
    result = [f[0]]
    if len(f) > 1:
        result.append(f[1] * g[1])
    if len(f) > 2:
        square = g[1] * g[1]
        result.append(f[2] * square + f[1] * g[2])
    if len(f) > 3:
        result.append((f[3] * square + 3 * f[2] * g[2]) * g[1] + f[1] * g[3])
    if len(f) > 4:
        result.append(
            (f[4] * square + 6 * f[3] * g[2]) * square
            + f[2] * (3 * g[2] * g[2] + 4 * g[1] * g[3])
            + f[1] * g[4]
        )
    return result


def product(f: Sequence[Array], g: Sequence[Array]) -> list[Array]:
    """Differentiate f(x) g(x) as often as both lists allow (Leibniz)."""
    result = []
    for order in range(min(len(f), len(g))):
        total = f[0] * g[order]
        for k in range(1, order + 1):
            total = total + comb(order, k) * f[k] * g[order - k]
        result.append(total)
    return result


def power_derivatives(x: Array, exponent: float, order: int) -> list[Array]:
    """Differentiate x ** exponent."""
    result, factor = [], 1.0
    for k in range(order + 1):
        if factor and exponent != k:
            result.append(factor * x ** (exponent - k))
        else:
            result.append(np.full(x.shape, factor))
        factor *= exponent - k
    return result


def log_derivatives(x: Array, order: int) -> list[Array]:
    """Differentiate log |x|."""
    result = [np.log(np.abs(x))]
    if order:
        result.append(1 / x)
    for k in range(1, order):
        result.append(-k * result[k] * result[1])
    return result


def reflect(derivatives: Sequence[Array]) -> list[Array]:
    """Turn the derivatives of f, taken at -x, into those of f(-x)."""
    return [-term if k % 2 else term for k, term in enumerate(derivatives)]


def weigh(weights: Array, derivatives: Sequence[Array]) -> list[Array]:
    """Multiply a function and its derivatives by per-row constants."""
    return [weights * term for term in derivatives]


def log_ratio(numerator: Array, denominator: Array, difference: Array) -> Array:
    """Return log(numerator / denominator) to full precision, given their exact difference."""
    smaller = np.minimum(numerator, denominator)
    return np.copysign(np.log1p(np.abs(difference) / smaller), difference)
