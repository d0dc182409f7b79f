"""The search ends at a minimum, whatever the number of rows, and tells of a second one."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from gamformula import Control, gam, load_dataset
from gamformula.algebra.jet import Jet
from gamformula.fit.minima import Approximation, lowest_minimum
from gamformula.fit.newton import Minimizer, Point
from gamformula.fit.parameters import Parameters


def shallow_dip(x, previous):
    """A minimum of depth 0.0014 at x = 6.5, from which the value rises to a flat end."""
    t = np.exp(6.5 - x[0])
    terms = 0.0014 * np.array([t * t - 2 * t, 2 * t - 2 * t * t, 4 * t * t - 2 * t])
    return Point(x, Jet(2000 + terms[0], terms[1:2], terms[2:, None]), unit=0.5)


@pytest.mark.parametrize("start", [13.0, 17.0, 22.0])
def test_a_faint_slope_leads_back_from_a_flat_end(start):
    minimizer = Minimizer(np.array([-5.0]), np.array([22.0]), 1e-5, 50)
    search = minimizer.newton(shallow_dip, shallow_dip(np.array([start]), None))
    assert search.failure is None
    assert search.point.x[0] == pytest.approx(6.5, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_many_rows_end_where_a_far_tighter_search_does(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((2500, 3)), columns=list("abc"))
    data["y"] = rng.random(2500) < 1 / (1 + np.exp(-np.sin(3 * data.a) * data.b - 0.5 * data.c**2))
    usual, tight = (
        gam("y ~ te(a, b, c, k=3)", data, "binomial", method="REML", control=control)
        for control in (None, Control(tolerance=1e-9))
    )
    assert np.abs(usual.convergence.gradient).max() <= 0.5e-5
    assert usual.score == pytest.approx(tight.score, abs=3e-5)
    assert usual.edf == pytest.approx(tight.edf, abs=5e-3)


def two_readings(seed):
    """A line with a fast ripple, which a smooth can follow or take for noise."""
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, 150)
    return pd.DataFrame({"x": x, "y": x + 0.14 * np.sin(40 * x) + rng.normal(0, 0.3, 150)})


def test_a_second_minimum_is_reported_with_an_sp_that_gives_it():
    models = [gam("y ~ s(x, k=30)", two_readings(seed)) for seed in range(12)]
    reported = [(seed, m) for seed, m in enumerate(models) if m.convergence.other_minimum]
    assert 2 <= len(reported) < len(models)
    for seed, model in reported:
        other, text = model.convergence.other_minimum, " ".join(model.summary().notes)
        sp = float(re.search(r"another minimum.*sp=\[(.*)\]", text)[1])
        assert "another minimum" in str(model.check(plot=False))
        there = gam("y ~ s(x, k=30)", two_readings(seed), sp=[sp])
        assert there.score == pytest.approx(other.score, rel=1e-6)
        assert model.score - 1e-5 < there.score < model.score * (1 + 4 / 150)
        assert min(model.score_at(sp * 1.5), model.score_at(sp / 1.5)) > there.score - 1e-7
        band = model.predict(se_fit=True)
        moved = ((there.fitted - band["fit"]).abs() / band["se"]).max()
        assert moved == pytest.approx(other.distance, rel=1e-2)


@pytest.mark.parametrize("method", ["GCV", "REML"])
def test_one_minimum_gives_no_note(method):
    model = gam("accel ~ s(times, k=20)", load_dataset("mcycle"), method=method)
    assert model.convergence.other_minimum is None
    assert not model.summary().notes


def correlated(seed, family, nrows=300):
    """Weak effects of correlated covariates, which often give a criterion two minima."""
    rng = np.random.default_rng(seed)
    a, b, c = ndtr(0.9 * rng.normal(size=nrows) + 0.45 * rng.normal(size=(3, nrows)))
    eta = 0.4 * np.sin(6 * a) + 0.6 * b + 0.15 * np.sin(25 * c)
    draws = {
        "binomial": rng.random(nrows) < expit(eta - 1.5),
        "poisson": rng.poisson(np.exp(eta)),
        "Gamma(link=log)": rng.gamma(3, np.exp(eta) / 3),
        "nb()": rng.poisson(rng.gamma(2, np.exp(eta))),
    }
    return pd.DataFrame({"a": a, "b": b, "c": c, "y": 1.0 * draws[family]})


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", ["binomial", "poisson", "Gamma(link=log)", "nb()"])
def test_the_working_model_leads_as_low_as_exact_steps(monkeypatch, family, seed):
    formula, data = "y ~ s(a, k=8) + s(b, k=8) + s(c, k=15)", correlated(seed, family)
    guided = gam(formula, data, family)
    monkeypatch.setattr("gamformula.fit.selection._ENOUGH_ROWS", np.inf)
    exact = gam(formula, data, family)
    assert guided.converged
    assert guided.score < exact.score + 1e-6 * abs(exact.score)


def two_dips(x, previous):
    """A minimum near zero, and a deeper one near -3."""
    near, far = (np.exp(-((x[0] - centre) ** 2)) * depth for centre, depth in ((0, 4), (-3, 8)))
    slope = 2 * x[0] * near + 2 * (x[0] + 3) * far
    curvature = (2 - 4 * x[0] ** 2) * near + (2 - 4 * (x[0] + 3) ** 2) * far
    return Point(x, Jet(-near - far, np.array([slope]), np.array([[curvature]])), unit=1.0)


def test_an_approximation_that_fails_at_a_rough_fit_is_not_believed():
    def bowl(x, previous):
        return Point(x, Jet(4 * x[0] ** 2, 8 * x, np.array([[8.0]])), unit=1.0)

    start, lower, upper = np.array([[-0.2], [-20.0], [20.0]])
    parameters = Parameters(None, np.zeros(1), np.eye(1), start, lower, upper)
    search = lowest_minimum(
        Minimizer(lower, upper, 1e-5, 50),
        two_dips,
        two_dips(start, None),
        parameters,
        lambda minimum: Approximation(bowl, bowl(minimum.x, None)),
    )
    assert search.point.x[0] == pytest.approx(-3, abs=0.01)
