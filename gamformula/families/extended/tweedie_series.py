"""The Tweedie density and distribution function for 1 < p < 2 (Dunn and Smyth 2005).

A Tweedie variable is the sum of j gamma variables of shape g = (2 - p) / (p - 1), where j is
Poisson with rate r = mu^(2 - p) / ((2 - p) scale). At mu = y, with s Stirling's error and
D = j log(j / r) - j + r,

    y f(y) = sum over j of sqrt(g) / (2 pi) exp(-(1 + g) D - s(j) - s(j g)).

The terms form a bell of variance r / (1 + g) about j = r. Where it is narrow they are added up.
Where it is wide the sum equals an integral to rounding, which takes 25 nodes at any scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import log

import numpy as np
from scipy import sparse, special

from gamformula._core.arrays import Array, Indices, Mask, Matrix
from gamformula.algebra.taylor import Value, assemble, value_of
from gamformula.families.calculus import MAX_EXPONENT
from gamformula.families.special import (
    LOG_2PI,
    poisson_log_mass,
    stirling_error,
    stirling_error_at_log,
)

_CHUNK = 512  # rows whose terms are held at once
_NODE_STEP = 0.75
_NODES = _NODE_STEP * np.arange(-12, 13)  # in standard deviations of the bell
_STENCIL = np.arange(-2.0, 4.0)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))  # a polynomial for each point of the stencil


def peak_density(log_y: Array, p: float, log_scale: float) -> Array:
    """Return log(y f(y)) at mu = y > 0, and its derivatives by p and rho = log(scale).

    The six rows are the value and the derivatives by p, rho, (p, p), (p, rho) and (rho, rho).
    """
    a, g = 2 - p, (2 - p) / (p - 1)
    x = np.clip(a * log_y - log(a) - log_scale, -2 * MAX_EXPONENT, MAX_EXPONENT)  # log rate
    is_wide = _is_wide(x, g)
    result = np.empty((6, len(x)))
    for terms, chosen in ((_integrand, is_wide), (_summands, ~is_wide)):
        for rows in _chunks(np.flatnonzero(chosen), x):
            result[:, rows] = _log_sum(*terms(x[rows, None], g))
    value, fx, fg, fxx, fxg, fgg = result
    xp, gp = 1 / a - log_y, -((1 + g) ** 2)
    fpp = fxx * xp * xp + 2 * fxg * xp * gp + fgg * gp * gp + fx / a**2 + 2 * (1 + g) ** 3 * fg
    return np.array([value, fx * xp + fg * gp, -fx, fpp, -fxx * xp - fxg * gp, fxx])


def summed_peak_density(log_y: Array, weights: Array, p: float, log_scale: float) -> Array:
    """Return the weighted sum of `peak_density` over rows."""
    nodes, interpolation = _nodes(log_y, p)
    return peak_density(nodes, p, log_scale) @ (weights @ interpolation)


def peak_log_density(log_y: Array, p: float, log_scale: float) -> Array:
    """Return the first row of `peak_density`."""
    nodes, interpolation = _nodes(log_y, p)
    return interpolation @ peak_density(nodes, p, log_scale)[0]


def _nodes(log_y: Array, p: float) -> tuple[Array, Matrix]:
    """Return where to evaluate the series, and the matrix that carries its values to the rows.

    The peak density is a smooth function of log(y) alone. So many rows share a fine grid, by
    quintic interpolation, which changes a row's log density by about 1e-9 at most.
    """
    step = 0.05 * min((p - 1) / (2 - p), 2.0)
    position = log_y / step
    cells = np.floor(position)
    size = int(np.ptp(cells)) + len(_STENCIL) if len(cells) else 0
    if 2 * size >= len(cells):
        return log_y, sparse.eye_array(len(cells), format="csr")
    shares = np.vander(position - cells, len(_STENCIL)) @ _LAGRANGE
    columns = (cells - cells.min()).astype(np.intp)[:, None] + np.arange(len(_STENCIL))
    starts = np.arange(0, shares.size + 1, len(_STENCIL))
    interpolation = sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(cells), size))
    return step * (cells.min() + _STENCIL[0] + np.arange(size)), interpolation


def _chunks(rows: Indices, key: Array) -> Iterator[Indices]:
    """Group rows of like key, which need about equally many terms."""
    rows = rows[np.argsort(key[rows])]
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))


def _is_wide(log_rate: Array, g: Array | float) -> Mask:
    return np.exp(log_rate) > np.maximum(50 / (1 + g), 1.7 * (1 + g))


def _whole_nodes(rate: Array, g: Array | float) -> Array:
    """Return the whole j whose terms matter, for a column of rates."""
    reach = 1 / np.sqrt(1 + g)
    first = np.maximum(np.floor(np.maximum(np.sqrt(rate) - 5.5 * reach, 0) ** 2) - 1, 1)
    last = (np.sqrt(rate) + 4.5 * reach) ** 2 + 2
    return first + np.arange(int((last - first).max()) + 1)


def _relative_nodes(rate: Array, g: Array | float) -> tuple[Array, Array, Array]:
    """Return j / rate - 1, D / rate and the width / rate of each node of the integral."""
    spread = 1 / np.sqrt((1 + g) * rate)
    half = _NODES * spread / 2
    excess = half * (2 + half)
    series = excess**2 * (1 / 2 - excess * (1 / 6 - excess * (1 / 12 - excess / 20)))
    exact = (1 + excess) * np.log1p(excess) - excess
    return excess, np.where(np.abs(excess) < 1e-3, series, exact), _NODE_STEP * spread * (1 + half)


def rowwise_peak_density(log_y: Array, p: Value, log_scale: Value) -> Value:
    """Return log(y f(y)) at mu = y, where each row has its own p and scale, as Taylor series."""
    g = (2 - p) / (p - 1)
    x = np.clip((2 - p) * log_y - np.log(2 - p) - log_scale, -2 * MAX_EXPONENT, MAX_EXPONENT)
    is_wide, is_known = _is_wide(value_of(x), value_of(g)), np.isfinite(x)
    pieces = []
    for wide in (True, False):
        for rows in _chunks(np.flatnonzero(is_known & (is_wide == wide)), value_of(x)):
            terms = _log_terms(x[rows, None], g[rows, None], wide)
            top = value_of(terms).max(axis=1)
            pieces.append((rows, top + np.log(np.exp(terms - top[:, None]).sum(axis=1))))
    return assemble(pieces, len(log_y)) + np.log(g) / 2 - LOG_2PI


def _log_terms(x: Value, g: Value, is_wide: bool) -> Value:
    """Return -(1 + g) D - s(j) - s(j g) at the nodes, plus the log of their widths."""
    rate = np.exp(x)
    if is_wide:
        excess, relative, width = _relative_nodes(value_of(rate), value_of(g))
        log_j, terms = x + np.log1p(excess), x + np.log(width) - (1 + g) * rate * relative
    else:
        j = _whole_nodes(value_of(rate), value_of(g))
        log_j = np.log(j)
        terms = -(1 + g) * (j * (log_j - x) - j + rate)
    return terms - stirling_error_at_log(log_j) - stirling_error_at_log(log_j + np.log(g))


def _log_sum(t: Array, tx: Array, tg: Array, txx: Array, txg: Array, tgg: Array) -> list[Array]:
    """Differentiate log(sum of exp(t)) by x and g, given the derivatives of each t."""
    top = t.max(axis=1, keepdims=True)
    share = np.exp(t - top)
    total = share.sum(axis=1, keepdims=True)
    share /= total
    fx, fg = (share * tx).sum(axis=1), (share * tg).sum(axis=1)
    dx, dg = tx - fx[:, None], tg - fg[:, None]
    second = (txx + dx * dx, txg + dx * dg, tgg + dg * dg)
    return [(top + np.log(total))[:, 0], fx, fg, *((share * h).sum(axis=1) for h in second)]


def _summands(x: Array, g: float) -> list[Array]:
    """Return the log terms at whole j, with their derivatives by x = log(rate) and g."""
    rate = np.exp(x)
    j = _whole_nodes(rate, g)
    counts = np.arange(j.min(), j.max() + 1)
    index = (j - counts[0]).astype(np.intp)
    s0, s1, s2 = stirling_error(counts * g, 2)
    constant = 0.5 * log(g) - LOG_2PI - stirling_error(counts, 0)[0] - s0
    excess = j - rate
    deviance = j * (np.log(counts)[index] - x) - excess
    return [
        constant[index] - (1 + g) * deviance,
        (1 + g) * excess,
        ((0.5 - s1) / g)[index] - deviance,
        -(1 + g) * rate,
        excess,
        ((s1 - s2 - 0.5) / g**2)[index],
    ]


def _integrand(x: Array, g: float) -> list[Array]:
    """Return the same for the trapezoidal rule in sqrt(j), with j / rate held fixed."""
    rate = np.exp(x)
    excess, relative, width = _relative_nodes(rate, g)
    j, deviance = rate * (1 + excess), rate * relative
    (r0, r1, r2), (s0, s1, s2) = stirling_error(j, 2), stirling_error(j * g, 2)
    log_width = x + np.log(width)
    exponent = -(1 + g) * deviance
    return [
        exponent + log_width + 0.5 * log(g) - LOG_2PI - r0 - s0,
        exponent + 1 - r1 - s1,
        (0.5 - s1) / g - deviance,
        exponent - r2 - s2,
        -deviance - s2 / g,
        (s1 - s2 - 0.5) / g**2,
    ]


def compound_cdf(ratio: Array, rate: Array, shapes: Array) -> Array:
    """Return P(Y <= ratio * mu) for ratio >= 0, as a Poisson mixture of gamma distributions."""
    result = np.full(len(rate), np.nan)
    for rows in _chunks(np.flatnonzero(rate >= 0), rate):
        r, g = np.maximum(rate[rows, None], 1e-300), shapes[rows, None]
        root = np.sqrt(r)
        # Where the terms vary slowly, a regular sample of them has the same weighted mean.
        stride = np.where(r > 40, np.maximum(np.floor(0.7 * root / np.sqrt(1 + g)), 1), 1)
        first = np.maximum(np.floor(r - 8 * root), 0)
        count = int(((r + 8 * root + 10 - first) / stride).max()) + 1
        j = first + stride * np.arange(count)
        mass = np.exp(poisson_log_mass(j, r))
        below = np.where(
            j > 0, special.gammainc(np.maximum(j, 1) * g, ratio[rows, None] * r * g), 1
        )
        result[rows] = (mass * below).sum(axis=1) / mass.sum(axis=1)
    return result
