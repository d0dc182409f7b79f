"""The smoothed pinball loss, and the density behind its bandwidth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime

from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.quantiles.bandwidth import Residuals, SinhArcsinhShape, _misfit

RNG = np.random.default_rng(0)
Y = np.column_stack([RNG.normal(size=30), RNG.uniform(0.5, 2, 30), np.zeros(30)])
ETA, WEIGHTS = RNG.normal(size=30), RNG.uniform(0.5, 2, 30)


@pytest.mark.parametrize("order", range(4))
def test_derivatives(order):
    family = ExtendedLogF(0.8, 0.7, 0.4)
    up, down = (family.loss(Y, ETA + step, WEIGHTS, order)[-1] for step in (1e-6, -1e-6))
    assert_allclose(family.loss(Y, ETA, WEIGHTS, order + 1)[-1], (up - down) / 2e-6, atol=3e-5)


def test_without_rounding_it_is_the_pinball_loss():
    errors = (Y[:, 0] - ETA) / Y[:, 1]
    loss = ExtendedLogF(0.8, 2.0, 1e-12).loss(Y, ETA, WEIGHTS, 0)[0]
    assert_allclose(loss, WEIGHTS * errors * (0.8 - (errors < 0)) / 2, atol=1e-10)


def test_the_least_deviance_is_zero_and_there_residuals_change_sign():
    family = ExtendedLogF(0.8, 0.7, 0.4)
    best = Y[:, 0] + 0.4 * Y[:, 1] * np.log(4)
    assert_allclose(family.loss(Y, best, WEIGHTS, 1), 0, atol=1e-14)
    assert (family.residuals("deviance", Y, best - 1e-3, WEIGHTS) > 0).all()
    assert (family.residuals("deviance", Y, best + 1e-3, WEIGHTS) < 0).all()


def test_the_gradient_of_the_density_fit():
    at, rows = np.array([0.2, -0.3, 0.4, -0.2]), (ETA, WEIGHTS / WEIGHTS.sum())
    numerical = approx_fprime(at, lambda x: _misfit(x, *rows)[0])
    assert_allclose(_misfit(at, *rows)[1], numerical, atol=1e-6)


def test_the_density_and_its_slope():
    shape, levels = SinhArcsinhShape(1.5, 0.6, 0.7), 0.3 + np.array([-1e-6, 1e-6])
    run = np.diff(1.5 * np.sinh((np.arcsinh(stats.norm.ppf(levels)) + 0.6) / 0.7))[0]
    rise = np.diff([shape.density_at(level)[0] for level in levels])[0]
    assert_allclose(shape.density_at(0.3), [2e-6 / run, rise / run], rtol=1e-6)


def test_the_bandwidth_of_normal_residuals_is_the_published_one():
    values = 3 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    residuals = Residuals(values, np.full(4000, 1 / 4000), 3.0, 1000, 1.0, 10)
    z = stats.norm.ppf(0.9)
    expected = 3 * (9 * 10 / 1000 / (np.pi**4 * z**2 * stats.norm.pdf(z))) ** (1 / 3)
    assert residuals.loss_for(0.9).bandwidth == pytest.approx(expected, rel=0.01)
