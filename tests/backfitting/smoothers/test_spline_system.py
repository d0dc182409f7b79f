"""The banded spline equations, against Reinsch's in 120-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from gamformula.backfitting.smoothers.spline_system import SplineSystem

UNIFORM = np.random.default_rng(0).random(16)
KNOTS = {
    "uniform": UNIFORM,
    "nearly tied": np.r_[UNIFORM[:8], UNIFORM[:8] + 1e-15],
    "far outlier": np.r_[UNIFORM, 1e7],
    "thirteen decades": np.exp(30 * UNIFORM),
    "two clusters": np.r_[UNIFORM[:8], 1e6 + UNIFORM[8:]],
}


def exact_smoother(x, weights, sp):
    with localcontext(prec=120):
        x, weights = (np.array([Decimal(value) for value in each]) for each in (x, weights))
        h, inner = np.diff(x), len(x) - 2
        q, r = np.zeros((len(x), inner), object), np.zeros((inner, inner), object)
        for j in range(inner):
            q[j : j + 3, j] = 1 / h[j], -1 / h[j] - 1 / h[j + 1], 1 / h[j + 1]
            r[j, j] = (h[j] + h[j + 1]) / 3
            if j:
                r[j, j - 1] = r[j - 1, j] = h[j] / 6
        scaled = Decimal(sp) * q / weights[:, None]
        system = np.hstack([r + q.T @ scaled, q.T])
        for j in range(inner):
            pivot = system[j] / system[j, j]
            system -= np.outer(system[:, j], pivot)
            system[j] = pivot
        return (np.eye(len(x), dtype=int) - scaled @ system[:, inner:]).astype(float)


@pytest.mark.parametrize("sp", [1e12, 1.0, 1e-4, 1e-12, 1e-25, 1e-50])
@pytest.mark.parametrize("name", KNOTS)
def test_fit_and_trace_keep_their_digits(name, sp):
    x = np.sort(KNOTS[name])
    x = (x - x[0]) / np.ptp(x)
    rng = np.random.default_rng(1)
    weights, y = np.exp(2 * rng.normal(size=len(x))), rng.normal(size=len(x))
    smoother = exact_smoother(x, weights, sp)
    traced, plain = (SplineSystem(np.diff(x), weights, sp, flag) for flag in (True, False))
    assert traced.trace == pytest.approx(np.trace(smoother), abs=1e-11)
    for system in (traced, plain):
        np.testing.assert_allclose(system.taylor(weights * y)[::4], smoother @ y, atol=1e-10)


def test_many_knots_lose_no_accuracy():
    """Splitting every knot into a tight cluster with the same total weight changes nothing."""
    rng = np.random.default_rng(2)
    x, y, copies = np.sort(rng.random(50)), rng.normal(size=50), 1000
    few = SplineSystem(np.diff(x), np.ones(50), 1e-3, traced=True)
    gaps = np.full((50, copies), 1e-18)
    gaps[:-1, -1] = np.diff(x)
    many = SplineSystem(gaps.ravel()[:-1], np.full(50 * copies, 1 / copies), 1e-3, traced=True)
    fitted = many.taylor(np.repeat(y, copies) / copies)[:: 4 * copies]
    np.testing.assert_allclose(fitted, few.taylor(y)[::4], atol=1e-10)
    assert many.trace == pytest.approx(few.trace, abs=1e-9)
