"""The pieces of a robust fit: the per-row equation, and quantiles over blocks."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from gamformula import Binomial, Gamma, Gaussian, Poisson
from gamformula.design.blocks import Block
from gamformula.fit.robust import quantiles
from gamformula.fit.robust.equation import Equation
from gamformula.sources.rows import MemoryRows

GRID = (np.arange(200_000) + 0.5) / 200_000


def outcomes(family, mu, weight, scale):
    """Return responses with their probabilities."""
    if isinstance(family, Gaussian):
        return stats.norm.ppf(GRID, mu, np.sqrt(scale / weight)), 1 / len(GRID)
    if isinstance(family, Gamma):
        return stats.gamma.ppf(GRID, weight / scale, scale=mu * scale / weight), 1 / len(GRID)
    law = stats.poisson(mu * weight) if isinstance(family, Poisson) else stats.binom(weight, mu)
    counts = np.arange(200 if isinstance(family, Poisson) else weight + 1)
    return counts / weight, law.pmf(counts)


@pytest.mark.parametrize(
    ("family", "mu", "weight", "scale"),
    [
        (Gaussian(link="log"), 2.0, 3, 0.4),
        (Gamma(), 2.0, 2, 0.7),
        (Poisson(), 0.7, 1, 1.0),
        (Poisson(link="sqrt"), 2.3, 4, 1.0),
        (Binomial(), 0.1, 1, 1.0),
        (Binomial(link="cloglog"), 0.8, 12, 1.0),
    ],
)
def test_the_score_has_mean_zero_and_the_stated_slope_and_variance(family, mu, weight, scale):
    y, mass = outcomes(family, mu, weight, scale)
    eta, weights = family.link.link(np.full(len(y), mu)), np.full(len(y), float(weight))
    scores = partial(Equation(family, 1.345, scale).scores, y, weights=weights)
    at = scores(eta)
    slope = np.sum(mass * (scores(eta + 1e-6).score - scores(eta - 1e-6).score)) / 2e-6
    assert abs(np.sum(mass * at.score)) < 1e-6
    assert -slope == pytest.approx(at.information[0], rel=1e-4)
    assert np.sum(mass * at.score**2) == pytest.approx(scale * at.variance[0], rel=1e-4)


def response(block):
    return block.y


@pytest.mark.parametrize("level", [0.0, 0.5, 0.5371, 1.0])
@pytest.mark.parametrize("most", [1, 40, 10_000])
@pytest.mark.parametrize("digits", [0, 12])
def test_a_quantile_over_blocks_is_exact(monkeypatch, level, most, digits):
    monkeypatch.setattr(quantiles, "_MOST_GATHERED", most)
    values = np.random.default_rng(0).standard_cauchy(1000).round(digits)
    parts = np.split(values, [0, 10, 700])
    rows = MemoryRows([partial(Block, y, y, y, None, 0, {}, None) for y in parts], 0)
    found = quantiles.quantile(rows, response, len(values), level)
    assert found == pytest.approx(np.quantile(values, level), rel=1e-12)
