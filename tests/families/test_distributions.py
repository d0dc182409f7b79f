"""Density, cdf, quantiles, draws and expected information agree with each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gamformula.errors import GAMError
from gamformula.families import Binomial, Tweedie, resolve_family
from gamformula.families.extended.tweedie_series import (
    peak_density,
    peak_log_density,
    summed_peak_density,
)

# Each with a mean, a weight and a scale.
CONTINUOUS = [
    ("gaussian", -1.0, 2.0, 3.0),
    ("Gamma(log)", 2.0, 2.0, 0.7),
    ("inverse.gaussian(log)", 2.0, 2.0, 0.4),
    ("inverse.gaussian", 2.0, 1.0, 1e-5),
    ("betar(6, probit)", 0.3, 1.0, 1.0),
    ("scat(c(7, 2), log)", 3.0, 1.0, 1.0),
    ("Tweedie(1.5)", 2.0, 2.0, 2.0),
    ("tw(1.05)", 2.0, 1.0, 0.7),
    ("tw(1.9)", 2.0, 1.0, 0.5),
    ("tw(1.3)", 2.0, 1.0, 1e-5),
]
DISCRETE = [
    ("poisson", 3.5, 1.0, 1.0),
    ("poisson", 4e6, 1.0, 1.0),
    ("nb(1.5)", 6.0, 1.0, 1.0),
    ("nb(1e12)", 6.0, 1.0, 1.0),
    ("binomial", 0.3, 1.0, 1.0),
    ("binomial(cloglog)", 0.8, 49.0, 1.0),
]
PROBABILITIES = np.array([0.001, 0.025, 0.3, 0.5, 0.8, 0.975, 0.99999])
ARGUMENTS = ("name", "mean", "weight", "scale")


def rows(size, *values):
    return (np.full(size, value) for value in values)


@pytest.mark.parametrize(ARGUMENTS, CONTINUOUS)
def test_continuous(name, mean, weight, scale):
    family = resolve_family(name)
    mu, w, one = rows(len(PROBABILITIES), mean, weight, 1.0)
    y = family.quantile(PROBABILITIES, mu, w, scale)
    smooth = y != 0
    assert_allclose(family.cdf(y, mu, w, scale)[smooth], PROBABILITIES[smooth], rtol=1e-7)
    assert np.all(family.cdf(y, mu, w, scale)[~smooth] >= PROBABILITIES[~smooth])
    assert_array_equal(family.cdf_below(y, mu, w, scale), smooth * family.cdf(y, mu, w, scale))
    step = 1e-4 * np.minimum(np.abs(y), np.ptp(y) / 10)
    change = family.cdf(y + step, mu, w, scale) - family.cdf(y - step, mu, w, scale)
    density = np.exp(family.loglik(y, family.link.link(mu), one, scale / weight))
    assert_allclose(change[smooth] / (2 * step[smooth]), density[smooth], rtol=1e-5)
    assert_allclose(family.cdf(y, mu, w, scale)[~smooth], density[~smooth])


@pytest.mark.parametrize(ARGUMENTS, DISCRETE)
def test_discrete(name, mean, weight, scale):
    family = resolve_family(name)
    mu, w = rows(len(PROBABILITIES), mean, weight)
    y = family.quantile(PROBABILITIES, mu, w, scale)
    below, upto = family.cdf_below(y, mu, w, scale), family.cdf(y, mu, w, scale)
    assert np.all((below < PROBABILITIES) & (upto >= PROBABILITIES))
    assert_allclose(upto - below, np.exp(family.loglik(y, family.link.link(mu), w, scale)), 1e-6)
    assert_array_equal(family.quantile(upto, mu, w, scale), y)


@pytest.mark.parametrize(ARGUMENTS, CONTINUOUS + DISCRETE)
def test_draws(name, mean, weight, scale):
    family, rng, size = resolve_family(name), np.random.default_rng(1), 100_000
    mu, w = rows(size, mean, weight)
    y, eta = family.sample(rng, mu, w, scale), family.link.link(mu)
    assert family.pearson(y, eta, w, 0)[0].mean() == pytest.approx(scale, rel=0.04)
    _, score, newton = family.loss(y, eta, w, 2)
    information = family.fisher(eta, w, 0)[0][0]
    assert abs(score.mean()) < 4 * score.std() / np.sqrt(size)
    assert newton.mean() == pytest.approx(information, rel=0.02)
    assert score.var() == pytest.approx(information * scale, rel=0.04)
    few = y[:3000], mu[:3000], w[:3000], scale
    assert stats.kstest(rng.uniform(family.cdf_below(*few), family.cdf(*few)), "uniform")[1] > 1e-3


@pytest.mark.parametrize(ARGUMENTS, CONTINUOUS + DISCRETE)
def test_missing_means_and_zero_weights(name, mean, weight, scale):
    family, mu, w = resolve_family(name), np.array([np.nan, mean]), np.array([weight, 0.0])
    draws = family.sample(np.random.default_rng(0), mu, w, scale)
    for values in (
        draws,
        family.quantile(0.9, mu, w, scale),
        family.cdf(w * 0 + 0.5, mu, w, scale),
    ):
        assert_array_equal(np.isfinite(values), [False, True])
    assert family.sample(np.random.default_rng(0), np.tile(mu, (3, 1)), w, scale).shape == (3, 2)


@pytest.mark.parametrize(
    "name", ["poisson", "nb(2)", "Gamma", "inverse.gaussian", "tw(1.5)", "binomial"]
)
def test_impossible_and_zero_means(name):
    family, mu, w = resolve_family(name), np.array([-1.0, 0.0]), np.ones(2)
    assert_array_equal(family.sample(np.random.default_rng(0), mu, w, 1.0), [np.nan, 0])
    assert_array_equal(family.quantile(0.9, mu, w, 1.0), [np.nan, 0])


@pytest.mark.parametrize("name", ["quasi", "quasipoisson", "quasibinomial"])
def test_quasi_families_have_no_distribution(name):
    family, half = resolve_family(name), np.array([0.5])
    assert np.isnan(family.loglik(half, half, half, 1.0)).all()
    for method in (family.cdf, family.cdf_below, family.quantile):
        with pytest.raises(GAMError, match=name):
            method(half, half, half, 1.0)
    with pytest.raises(GAMError, match="no distribution"):
        family.sample(np.random.default_rng(0), half, half, 1.0)


@pytest.mark.parametrize("scale", [1e-4, 0.1, 50.0])
@pytest.mark.parametrize("name", ["inverse.gaussian", "tw(1.01)", "Tweedie(1.5)", "tw(1.95)"])
def test_searched_quantiles_over_many_shapes(name, scale):
    family, rng = resolve_family(name), np.random.default_rng(0)
    p, mu, w = rng.uniform(size=200), np.exp(3 * rng.normal(size=200)), rng.uniform(0.1, 9, 200)
    y = family.quantile(p, mu, w, scale)
    reached = family.cdf(y, mu, w, scale)
    assert_allclose(np.where(y > 0, reached, np.minimum(p, reached)), p, atol=1e-8)
    assert_array_equal(family.quantile(np.array([0, 1.0]), np.ones(2), w[:2], scale), [0, np.inf])


def test_binomial_weights_multiply_the_likelihood_of_counts():
    y, w, trials = Binomial().prepare(np.array([[2.0, 3], [0, 0]]), np.array([1.5, 2]), "y")
    expected = [1.5 * stats.binom.logpmf(2, 5, 0.5), 0]
    assert_allclose(Binomial().loglik(y, np.zeros(2), w, 1.0, trials), expected)


@pytest.mark.parametrize("p", [1.01, 1.1, 1.5, 1.9, 1.99])
def test_tweedie_series_equals_the_plain_sum(p):
    shape, rate = (2 - p) / (p - 1), np.geomspace(1e-6, 2e3, 150)[:, None]
    j = np.arange(1, 2600)
    terms = stats.poisson.logpmf(j, rate) + stats.gamma.logpdf(
        1, j * shape, scale=1 / (rate * shape)
    )
    log_y = np.log(rate[:, 0] * (2 - p)) / (2 - p)
    assert_allclose(peak_density(log_y, p, 0.0)[0], special.logsumexp(terms, axis=1), atol=1e-9)


@pytest.mark.parametrize("log_scale", [-8.0, 0.0, 3.0])
@pytest.mark.parametrize("p", [1.03, 1.5, 1.99])
def test_tweedie_grid_equals_the_sum_over_rows(p, log_scale):
    rng = np.random.default_rng(0)
    log_y, weights = rng.uniform(-2, 3, 8000), rng.uniform(size=8000) / 4000
    by_row = peak_density(log_y, p, log_scale)
    expected = by_row @ weights
    summed = summed_peak_density(log_y, weights, p, log_scale)
    assert summed[0] == pytest.approx(expected[0], abs=1e-9)
    assert_allclose(summed, expected, rtol=1e-7, atol=1e-8)
    assert_allclose(peak_log_density(log_y, p, log_scale), by_row[0], rtol=1e-9, atol=1e-9)


def test_tweedie_with_a_tiny_scale_is_normal():
    y = np.array([0.1, 5.0])
    loglik = Tweedie(1.4).loglik(y, np.log(y), np.ones(2), 1e-20)
    assert_allclose(loglik, -0.5 * np.log(2 * np.pi * 1e-20 * y**1.4), rtol=1e-12)
