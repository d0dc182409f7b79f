"""The Cox likelihood against sums over explicit risk sets, and against numerical derivatives."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp, softmax

from gamformula.design.blocks import Block, BlockMatrix
from gamformula.families.survival.baseline import Baseline
from gamformula.families.survival.cox import CoxPH
from gamformula.families.survival.risk_sets import FollowUp, RiskSets
from gamformula.fit.likelihoods.cox import PartialLikelihood
from gamformula.sources.rows import MemoryRows


def follow_up(rng, n):
    """Tied times, late entry for half the rows, and three strata."""
    stop = rng.integers(1, max(n // 2, 2), n).astype(float)
    start = np.where(rng.random(n) < 0.5, stop - rng.integers(1, 12, n), -np.inf)
    status = np.append(1.0, rng.random(n - 1) < 0.7)
    return FollowUp(start, stop, status, rng.integers(0, 3, n).astype(float))


def at_risk(spans, sets):
    times, strata = sets.times[:, None], sets.strata[:, None]
    return (spans.start < times) & (times <= spans.stop) & (spans.stratum == strata)


@pytest.mark.parametrize("n", [2, 3, 17, 150])
@pytest.mark.parametrize("spread", [1, 2000])
def test_shares_are_those_of_explicit_risk_sets_however_large_the_risks(n, spread):
    rng = np.random.default_rng(n)
    spans, eta, x = follow_up(rng, n), spread * rng.normal(size=n), rng.normal(size=(n, 3))
    sets = RiskSets.of(spans, np.ones(n))
    logs = np.where(at_risk(spans, sets), eta, -np.inf)
    shares, explicit = sets.at(eta), softmax(logs, axis=1)
    assert sets.deaths.sum() == spans.status.sum()
    assert_allclose(shares.log_totals, logsumexp(logs, axis=1), atol=1e-11)
    assert_allclose(shares.mean(x), explicit @ x, atol=1e-11)
    assert_allclose(shares.expected, sets.deaths @ explicit, atol=1e-11)

    means = shares.mean(x)
    baseline = Baseline(sets.times, sets.strata, sets.deaths, shares.log_totals, means, None)
    steps = baseline.steps(spans)
    hazards = sets.deaths[:, None] * explicit
    expected = np.exp(eta + baseline.log_hazard(*steps))
    assert_allclose(expected, hazards.sum(axis=0), atol=1e-10)
    assert_allclose(expected[:, None] * baseline.mean_row(*steps), hazards.T @ means, atol=1e-10)


def test_rows_that_no_risk_set_links_are_separate_components():
    start, stop = np.array([0.0, 0, 1, 3, 3, 0]), np.array([1.0, 2, 3, 4, 5, 5])
    spans = FollowUp(start, stop, np.ones(6), np.array([0.0, 0, 0, 0, 0, 1]))
    assert RiskSets.of(spans, np.ones(6)).components().tolist() == [0, 0, 0, 1, 1, 2]


@pytest.fixture(scope="module")
def problem():
    """Three blocks of rows, with weights, an offset and sparse columns."""
    rng, n = np.random.default_rng(0), 90
    spans, weights = follow_up(rng, n), rng.choice([0, 0.5, 1, 2], n)
    x = np.column_stack([rng.normal(5, 1, (n, 4)), np.eye(3)[rng.integers(0, 3, n)]])
    y, offset = np.column_stack(spans), rng.normal(size=n)

    def block(start):
        own = slice(start, start + 30)
        matrix = BlockMatrix(x[own, :4], sparse.csr_array(x[own, 4:]))
        return Block(y[own], weights[own], offset[own], None, start, {}, lambda: matrix)

    def loss(coef):
        sets, eta = RiskSets.of(spans, weights), x @ coef + offset
        totals = at_risk(spans, sets) @ (weights * np.exp(eta))
        return sets.deaths @ np.log(totals) - (weights * spans.status) @ eta

    likelihood = PartialLikelihood(CoxPH())
    rows, _ = likelihood.informative(MemoryRows([partial(block, i) for i in (0, 30, 60)], 0), None)
    return likelihood, rows, 0.4 * rng.normal(size=7), loss


def slopes(function, at, directions):
    return np.array([function(at + h) - function(at - h) for h in 1e-5 * directions.T]) / 2e-5


def test_loss_gradient_and_hessian(problem):
    likelihood, rows, coef, explicit = problem
    quadratic = partial(likelihood.quadratic, rows, ceiling=np.inf)
    loss, gradient, hessian = quadratic(coef)
    assert_allclose(loss, explicit(coef), rtol=1e-12)
    assert_allclose(gradient, slopes(explicit, coef, np.eye(7)), atol=1e-7)
    assert_allclose(hessian, slopes(lambda b: quadratic(b)[1], coef, np.eye(7)), atol=1e-7)


def test_third_and_fourth_derivatives(problem):
    likelihood, rows, coef, _ = problem
    root, moves = np.hsplit(np.random.default_rng(1).normal(size=(7, 8)), [5])
    middle = root @ root.T

    def hessian(b):
        return likelihood.quadratic(rows, b, np.inf)[2]

    def change(b, rough=False):
        return likelihood.hessian_change(rows, b, moves, middle, expected=False, rough=rough)

    def trace(b):
        return np.vdot(middle, hessian(b))

    exact, close = change(coef), partial(assert_allclose, rtol=1e-6, atol=1e-6)
    close(exact.matrices, slopes(hessian, coef, moves))
    close(exact.first, slopes(trace, coef, moves))
    close(exact.gradient, slopes(trace, coef, np.eye(7)))
    close(exact.second, slopes(lambda b: change(b, rough=True).first, coef, moves))
