"""Robust backfitting."""

import numpy as np
import pytest

from gamformula import GAMError, GAMWarning, backfit, load_dataset, load_model
from gamformula.families import huber_moments
from gamformula.fit.robust.equation import Huber

pytestmark = pytest.mark.filterwarnings("error")

SIM = load_dataset("sim")[:200]
RESPONSES = [
    ("heavy", "gaussian"),
    ("over", "poisson"),
    ("cbind(wins, losses)", "binomial"),
    ("amount", "Gamma(link=log)"),
]


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_a_large_c_gives_the_ordinary_fit(response, family):
    formula = f"{response} ~ s(x1, df=4) + lo(x2) + g"
    robust, ordinary = (backfit(formula, SIM, family, robust=r) for r in (Huber(1e6), False))
    np.testing.assert_allclose(robust.fitted, ordinary.fitted, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(
        robust.vcov() / robust.scale, ordinary.vcov() / ordinary.scale, rtol=1e-4
    )
    assert (robust.robust_weights == 1).all() and (ordinary.robust_weights == 1).all()


def test_the_fit_solves_the_penalized_robust_equation():
    """The robust score at each knot balances sp times the jump in the third derivative."""
    data = SIM.sort_values("x1")
    model = backfit("over ~ s(x1, sp=0.05)", data, "poisson", robust=True)
    x, mu = data["x1"].to_numpy(), model.fitted.to_numpy()
    psi = np.clip((data["over"] - mu) / np.sqrt(mu), -1.345, 1.345)
    score = (psi - huber_moments(model.family, mu, np.ones(len(x)), 1.0, 1.345).psi) * np.sqrt(mu)
    third = model.terms["s(x1)"].smooth.basis.derivative([x], 0, 3)[:, 0] * np.ptp(x) ** 3
    np.testing.assert_allclose(0.05 * np.diff(third, prepend=0), score, atol=1e-4)


@pytest.mark.parametrize("size", [500, 1e9])
def test_wild_responses_barely_move_a_gaussian_fit(size, tmp_path):
    rng = np.random.default_rng(0)
    x, z = rng.random((2, 400))
    truth = np.sin(8 * x) - 2 * z**3 + z
    clean = truth + rng.normal(0, 0.1, 400)
    wild = clean + size * rng.normal(size=400) * (np.arange(400) < 12)
    ordinary = backfit("y ~ s(x) + s(z)", {"x": x, "z": z, "y": clean})
    robust = backfit("y ~ s(x) + s(z)", {"x": x, "z": z, "y": wild}, robust=True)
    assert np.std(robust.fitted - truth) < 1.5 * np.std(ordinary.fitted - truth)
    assert robust.scale == pytest.approx(0.01, rel=0.35) and np.isnan(robust.aic)
    assert set(robust.robust_weights.nsmallest(12).index) == set(range(12))
    assert str((robust.robust_weights < 1).sum()) in robust.summary().notes[1]
    robust.save(tmp_path / "model")
    assert load_model(tmp_path / "model").robust_weights.equals(robust.robust_weights)


@pytest.mark.parametrize("level", [20, 1e6])
def test_inflated_counts_barely_move_a_poisson_fit(level):
    rng, t = np.random.default_rng(0), np.arange(300.0)
    mean = level * np.exp(0.8 * np.sin(t / 15))
    data = {"t": t, "n": rng.poisson(mean) * np.where(t % 20 == 7, 5, 1)}
    robust, ordinary = (backfit("n ~ s(t)", data, "poisson", robust=r) for r in (True, False))
    errors = [np.sqrt(np.mean((model.fitted - mean) ** 2)) for model in (robust, ordinary)]
    assert errors[0] < 0.5 * errors[1]
    assert (robust.robust_weights.nsmallest(15).index % 20 == 7).all()


@pytest.mark.parametrize(("factor", "origin"), [(1e-40, 0), (1e40, 0), (1, 1e7)])
def test_the_units_of_the_response_change_nothing(factor, origin):
    one, other = (
        backfit("y ~ s(x1) + g", SIM.assign(y=y), robust=True)
        for y in (SIM["heavy"], SIM["heavy"] * factor + origin)
    )
    np.testing.assert_allclose(other.robust_weights, one.robust_weights, atol=1e-4)


def test_a_constant_response_with_outliers():
    with pytest.warns(GAMWarning, match="exactly"):
        model = backfit("y ~ s(x1)", SIM.assign(y=3.0 + (SIM.index < 5)), robust=True)
    np.testing.assert_allclose(model.fitted, 3.0)


def test_a_log_link_does_not_overshoot_from_the_median():
    rng = np.random.default_rng(0)
    x = rng.random(150)
    eta = 3 * np.sin(5 * x)
    model = backfit(
        "y ~ s(x)", {"x": x, "y": rng.gamma(3, np.exp(eta) / 3)}, "Gamma(link=log)", robust=True
    )
    assert np.std(model.linear_predictor - eta) < 0.25


def test_other_families_are_refused():
    with pytest.raises(GAMError, match="quasipoisson"):
        backfit("over ~ s(x1)", SIM, "quasipoisson", robust=True)
