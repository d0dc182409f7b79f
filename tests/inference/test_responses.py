"""Prediction intervals, simulation and quantile residuals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from gamformula import DataError, GAMError, Gamma, GAMWarning, Poisson, gam, load_dataset
from gamformula.inference.predictive import prediction_interval

SIM = load_dataset("sim")
RESPONSES = {
    "gaussian": "y",
    "gaussian(link=log)": "amount",
    "poisson": "count",
    "binomial": "cbind(wins, losses)",
    "Gamma(link=log)": "amount",
    "inverse.gaussian(link=log)": "amount",
    "nb()": "over",
    "Tweedie(1.4, link=log)": "claim",
    "betar()": "share",
    "scat()": "heavy",
}
every_family = pytest.mark.parametrize("family", RESPONSES)


@cache
def fitted(family):
    return gam(f"{RESPONSES[family]} ~ s(x1, k=5)", SIM, family)


def test_the_gaussian_interval_is_the_linear_models():
    data, new = SIM[:12], SIM[12:15]
    x, x_new = (np.column_stack([np.ones(len(d)), d["x1"]]) for d in (data, new))
    inverse = np.linalg.inv(x.T @ (x * data[["w"]].to_numpy()))
    coef = inverse @ x.T @ (data["w"] * data["y"])
    variance = np.sum(data["w"] * (data["y"] - x @ coef) ** 2) / 10
    spread = np.sqrt(variance * (np.diag(x_new @ inverse @ x_new.T) + 1 / new["w"]))
    model = gam("y ~ x1", data, weights="w")
    band = model.predict(new, interval="prediction", level=0.9)
    assert_allclose([band["lower"], band["upper"]], stats.t.interval(0.9, 10, x_new @ coef, spread))
    standardized = (model.simulate(20_000, new, seed=0).T - x_new @ coef) / spread
    assert stats.kstest(standardized.iloc[:, 0], stats.t(10).cdf).pvalue > 0.01
    assert standardized.var().mean() == pytest.approx(10 / 8, rel=0.03)


@every_family
def test_intervals_hold_their_share_of_simulated_responses(family):
    model = fitted(family)
    new = SIM[:3].assign(x1=[0.1, 0.8, 1.6])  # in the last row the mean is uncertain
    band = model.predict(new, interval="prediction", level=0.8)
    draws = model.simulate(20_000, new, seed=1)
    for limit, share in ((band["lower"], 0.1), (band["upper"], 0.9)):
        assert (draws.lt(limit, axis=0).mean(axis=1) < share + 0.01).all()
        assert (draws.le(limit, axis=0).mean(axis=1) > share - 0.01).all()


@pytest.mark.parametrize("se", [0.0, 0.05, 0.5, 3.0])
def test_limits_are_quantiles_of_the_mixture(se):
    one = np.ones(1)
    limits = prediction_interval(Gamma("log"), 2 * one, se * one, 4 * one, 0.2, None, 0.95)

    def integrand(z, y):
        return stats.gamma.cdf(y, 20, scale=np.exp(2 + se * z) / 20) * stats.norm.pdf(z)

    shares = [
        integrate.simpson(integrand(z, y), x=z) for y in limits for z in [np.linspace(-8, 8, 4001)]
    ]
    assert_allclose(shares, [0.025, 0.975], atol=1e-5)


def test_for_huge_counts_the_uncertain_mean_is_all_that_matters():
    one = np.ones(1)
    limits = prediction_interval(Poisson(), 20 * one, 0.5 * one, one, 1.0, None, 0.95)
    assert_allclose(np.log(limits).ravel(), stats.norm.interval(0.95, 20, 0.5), atol=0.005)


@pytest.mark.parametrize(
    ("formula", "family", "low", "high"),
    [
        ("amount ~ x1", "Gamma", 0, np.inf),
        ("amount ~ x1", "Gamma(link=identity)", 0, np.inf),
        ("amount ~ x1", "inverse.gaussian", 0, np.inf),
        ("amount ~ x1", "gaussian(link=inverse)", -np.inf, np.inf),
        ("count ~ x1", "poisson(link=identity)", 0, np.inf),
        ("count ~ x1", "poisson(link=sqrt)", 0, np.inf),
        ("over ~ x1", "nb()", 0, np.inf),
        ("claim ~ x1", "Tweedie(1.4, link=log)", 0, np.inf),
        ("share ~ x1", "betar()", 0, 1),
        ("I(count > 4) ~ junk", "binomial(link=log)", 0, 1),
    ],
)
def test_limits_stay_in_order_and_in_range_far_from_the_data(formula, family, low, high):
    model, x = gam(formula, SIM[:60], family), [-15, -5, -1, 0.5, 1.5, 2, 5, 15]
    new = pd.DataFrame({"x1": x, "junk": x})
    responses = model.predict(new, interval="prediction")
    assert ((low <= responses["lower"]) & (responses["lower"] <= responses["upper"])).all()
    assert (responses["upper"] <= high).all()
    means = model.predict(new, interval="confidence").dropna(subset="fit")
    assert ((means["lower"] <= means["fit"]) & (means["fit"] <= means["upper"])).all()
    possible = means[means["fit"].between(low, high)]
    assert possible["lower"].min() >= low and possible["upper"].max() <= high
    assert model.simulate(20, new, seed=0).notna().all(axis=None)


def test_the_weights_of_new_rows():
    model, new = gam("y ~ s(x1)", SIM, weights="w"), SIM[:4]
    expected = model.predict(interval="prediction")[:4]
    bare = new.drop(columns="w").assign(precision=new["w"])
    for data, weights in ((new, None), (bare, "precision"), (bare, new["w"][::-1])):
        assert_allclose(model.predict(data, interval="prediction", weights=weights), expected)
    with pytest.warns(GAMWarning, match="weight one"):
        assumed = model.predict(bare, interval="prediction")
    assert_allclose(assumed, model.predict(new, interval="prediction", weights=1))
    unknown = model.predict(new, interval="prediction", weights=[1, np.nan, 1, 1])
    assert list(unknown.isna().sum()) == [0, 0, 1, 1]
    with pytest.raises(DataError, match="weights holds -1"):
        model.predict(new, interval="prediction", weights=-1)
    with pytest.raises(DataError, match="weights"):
        model.predict(new, interval="prediction", weights=[1, 2])


def test_the_trials_of_new_rows():
    model, new = fitted("binomial"), SIM[:20]
    expected = model.predict(interval="prediction")[:20]
    assert_allclose(model.predict(new, interval="prediction"), expected)
    bare = new[["x1", "trials"]]
    assert_allclose(model.predict(bare, interval="prediction", weights="trials"), expected)
    with pytest.warns(GAMWarning, match="one trial"):
        assert set(model.simulate(5, bare, seed=0).to_numpy().flat) == {0, 1}


@pytest.mark.parametrize(
    ("options", "name"),
    [({"family": "quasipoisson"}, "quasipoisson"), ({"family": "poisson", "scale": -1}, "poisson")],
)
def test_a_model_without_a_distribution_is_refused_by_name(options, name):
    model = gam("over ~ s(x1)", SIM, **options)
    for call in (
        lambda: model.predict(interval="prediction"),
        lambda: model.residuals("quantile"),
        lambda: model.simulate(2),
    ):
        with pytest.raises(GAMError, match=f"needs a distribution.* {name} "):
            call()
    assert model.simulate(2, kind="fitted").shape == (600, 2)


def test_one_seed_gives_the_same_coefficients_to_every_kind():
    model = gam("count ~ s(x1, k=5) + offset(log(expo))", SIM, "poisson", method="REML")
    coefs = model.simulate(3, kind="coef", seed=5)
    means = np.exp(model.model_matrix() @ coefs).mul(SIM["expo"], axis=0)
    assert_allclose(model.simulate(3, kind="fitted", seed=5), means)
    assert_array_equal(model.simulate(3, seed=5), model.simulate(3, SIM, seed=5))
    assert not model.simulate(3).equals(model.simulate(3))
    for kind in ("bayesian", "unconditional"):
        draws = model.simulate(40_000, kind="coef", seed=0, unconditional=kind != "bayesian")
        assert_allclose(draws.var(axis=1), np.diag(model.vcov(kind)), rtol=0.03)


def test_blocks_of_equal_rows_get_their_own_draws():
    draws = fitted("gaussian").simulate(1, SIM.iloc[[0] * 20_000], seed=0)
    assert draws[0].is_unique


@pytest.mark.parametrize(
    "options",
    [{"n": 0}, {"n": 2.5}, {"kind": "mean"}, {"seed": -1}, {"kind": "coef", "newdata": SIM}],
)
def test_simulate_refuses_bad_options(options):
    with pytest.raises(GAMError, match=next(iter(options))):
        fitted("gaussian").simulate(**options)


@every_family
def test_quantile_residuals_are_normal_under_the_model(family):
    drawn = fitted(family).simulate(1, seed=3)[0]
    wins = (drawn * SIM["trials"]).round()
    data = SIM.assign(**{RESPONSES[family]: drawn}, wins=wins, losses=SIM["trials"] - wins)
    model = gam(fitted(family).formula, data, family)
    assert stats.kstest(model.residuals("quantile"), "norm").pvalue > 0.05


def test_quantile_residuals_show_overdispersion_and_follow_their_seed():
    model = gam("over ~ s(x1)", SIM, "poisson")
    assert model.residuals("quantile").std() > 1.3
    assert model.residuals("quantile").equals(model.residuals("quantile"))
    assert not model.residuals("quantile", seed=1).equals(model.residuals("quantile"))


def test_cooks_distance_is_the_effect_of_leaving_a_row_out():
    data = SIM[:30]
    model = gam("y ~ x1 + g", data, weights="w")
    without = gam("y ~ x1 + g", data.drop(index=4), weights="w")
    moved = np.sum(data["w"] * (without.predict(data) - model.fitted) ** 2)
    assert model.cooks_distance[4] == pytest.approx(moved / (4 * model.scale))
