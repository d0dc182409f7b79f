"""Fits of one quantile and of several."""

import io
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import gamformula
from gamformula import GAMError, GAMWarning, anova, compare, gam, load_dataset, load_model, qgam

LEVELS = [0.1, 0.5, 0.9]
FORMULAS = ["y ~ s(x, k=8) + g", "~ s(x, k=5)"]


def simulate(n, seed):
    """Return skewed responses whose spread grows with x."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.random(n), "g": rng.choice(["a", "b"], n), "z": rng.random(n)})
    return data.assign(y=truth(data, rng.random(n)), w=rng.uniform(0.5, 2, n))


def truth(data, qu):
    noise = stats.gamma(3, scale=0.3).ppf(qu)
    return np.sin(6 * data["x"]) + (data["g"] == "b") + (0.3 + data["x"]) * noise


DATA = simulate(600, 0)


@pytest.fixture(scope="module")
def fan():
    return qgam(FORMULAS, DATA, LEVELS)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def test_against_the_r_package():
    recorded = json.loads((Path(__file__).parent / "mcycle.json").read_text())
    model = qgam("accel ~ s(times, k=20)", load_dataset("mcycle"), qu=0.8)
    ours = model.predict({"times": recorded["times"]}, se_fit=True)
    assert_allclose((ours["fit"] - recorded["fit"]) / recorded["se"], 0, atol=0.05)
    assert_allclose(ours["se"], recorded["se"], rtol=0.03)


def test_the_fits_are_near_the_true_quantiles(fan):
    for qu, model in fan.items():
        band = model.predict(se_fit=True)
        assert 0.4 < np.sqrt(np.mean(((band["fit"] - truth(DATA, qu)) / band["se"]) ** 2)) < 1.6


def test_a_bias_that_the_pilot_cannot_foresee_is_removed():
    data = simulate(4000, 1)
    assert qgam(FORMULAS[0], data, 0.05).check(plot=False).shares[0.05] == pytest.approx(
        0.05, abs=0.005
    )


def test_the_error_of_a_sample_quantile_is_the_textbook_one():
    y = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    row = qgam("y ~ 1", {"y": y}, 0.9).summary().parametric_table.iloc[0]
    z = stats.norm.ppf(0.9)
    assert row["estimate"] == pytest.approx(z, abs=0.02)
    assert row["std_error"] == pytest.approx(0.3 / 5000**0.5 / stats.norm.pdf(z), rel=0.08)


def test_one_of_a_set_is_the_fit_by_itself(fan):
    alone = qgam(FORMULAS, DATA, 0.9)
    assert_allclose(fan[0.9].predict(se_fit=True), alone.predict(se_fit=True), rtol=1e-6)
    assert fan[0.9].score_at(fan[0.9].sp.to_numpy()) == pytest.approx(alone.score)


def test_a_mirrored_response_has_the_mirrored_quantile(fan):
    mirrored = qgam(FORMULAS, DATA.assign(y=5 - DATA["y"]), 0.1)
    assert_allclose(5 - mirrored.fitted, fan[0.9].fitted, atol=1e-3)


def test_quantiles_never_cross_even_where_their_own_models_do(fan):
    far = pd.DataFrame({"x": [*np.linspace(-30, 30, 61), np.nan], "g": "a"})
    own = np.column_stack([model.predict(far) for _, model in fan.items()])
    assert (np.diff(own) < 0).any()
    assert_allclose(fan.predict(far), np.sort(own))
    assert list(fan.predict(far).columns) == LEVELS
    band = fan.predict(far[:-1], se_fit=True)
    assert_allclose(band["fit"], np.sort(own[:-1]))
    assert (band["lower"] < band["fit"]).all(axis=None)
    assert (band["fit"] < band["upper"]).all(axis=None)
    assert (np.diff(band["lower"]) >= 0).all()


@pytest.mark.parametrize("formulas", [FORMULAS[:1], FORMULAS])
def test_an_offset_shifts_the_quantile(formulas):
    plain, moved = qgam(formulas, DATA, 0.3), DATA.assign(y=DATA["y"] + 9 * DATA["z"])
    inside = qgam([formulas[0] + " + offset(9 * z)", *formulas[1:]], moved, 0.3)
    given = qgam(formulas, moved.assign(o=9 * DATA["z"]), 0.3, offset="o")
    assert_allclose(inside.predict(moved), plain.fitted + 9 * DATA["z"], atol=1e-4)
    assert_allclose(given.fitted, inside.fitted, atol=1e-4)


def test_penalties_are_passed_on():
    ridge = {"z": [np.eye(1)]}
    model = qgam("y ~ z + s(x, k=6)", DATA, 0.7, para_pen=ridge, min_sp=[1e9, 0])
    assert abs(model.coef["z"]) < 1e-6
    assert qgam(FORMULAS, DATA, 0.7, sp=[1e9]).edf == pytest.approx(3, abs=0.01)


def test_knots_may_be_for_the_spread_alone():
    formulas, knots = ["y ~ s(x)", "~ s(z, bs='cr', k=4)"], {"z": [0, 0.3, 0.6, 1]}
    assert qgam(formulas, DATA, knots=knots).converged
    with pytest.raises(GAMError, match="knots= names 'z'"):
        qgam("y ~ s(x) + z", DATA, knots=knots)


def test_only_the_ratios_of_weights_matter():
    one, other = (qgam(FORMULAS, DATA, 0.7, weights=unit * DATA["w"]) for unit in (1, 1e4))
    assert_allclose(one.predict(se_fit=True), other.predict(se_fit=True), atol=1e-3)


def test_weights_move_the_quantile():
    y = (np.arange(3000) + 0.5) / 3000
    assert qgam("y ~ 1", {"y": y}, 0.25, weights=y).coef.iloc[0] == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize("formulas", [FORMULAS[:1], FORMULAS])
def test_wild_responses_count_only_by_their_side(formulas):
    lifted = [DATA["y"].mask(DATA.index < 3, height) for height in (6.0, 1e9)]
    near, far = (qgam(formulas, DATA.assign(y=y)).predict(se_fit=True) for y in lifted)
    assert_allclose((far["fit"] - near["fit"]) / near["se"], 0, atol=1)
    assert_allclose(far["se"], near["se"], rtol=0.35)


def test_a_covariate_far_from_zero_does_not_upset_the_calibration():
    near, far = (qgam("y ~ x", DATA.assign(x=DATA["x"] + origin), 0.8) for origin in (0, 1e7))
    assert far.learning_rate == pytest.approx(near.learning_rate, rel=0.01)


def test_the_deviance_explained_is_against_the_best_constant(fan):
    model = fan[0.9]
    y = model._rows.frame.response
    constants = np.linspace(1, 4, 601)
    best = min(model.family.deviance(y, np.full(600, c), np.ones(600)).sum() for c in constants)
    assert model.null_deviance == pytest.approx(best, rel=1e-4)


def test_check_counts_the_rows_below(fan):
    report = fan.check()
    below = fan.fitted.gt(DATA["y"], axis=0)
    assert_allclose(report.shares, below.mean())
    table = report.share_table.query("covariate == 'g' and qu == 0.9")
    assert_allclose(table["share"], below[0.9].groupby(DATA["g"]).mean())
    assert "as even as chance allows" in str(report)
    assert [ax.get_xlabel() for ax in report.figure.axes] == ["x", "g"]


def test_the_check_plot_has_a_key_to_its_colours(fan):
    first, last = fan.check().figure.axes
    key, dots = last.get_legend(), [line for line in first.lines if line.get_gid() == "share"]
    assert first.get_legend() is None
    assert [text.get_text() for text in key.get_texts()] == [str(qu) for qu in fan.qu[::-1]]
    assert [each.get_color() for each in key.legend_handles] == [d.get_color() for d in dots[::-1]]
    assert not any(ax.get_legend() for ax in fan[0.5].check().figure.axes)


def test_check_finds_a_missing_bend():
    advice = qgam("y ~ x + g", DATA).check(plot=False).advice
    assert "changes along x" in advice[0]


def test_the_fan_draws_the_predictions_over_the_data(fan):
    (ax,) = fan.plot(at={"g": "b"}).axes
    curves = [line for line in ax.lines if line.get_gid() == "fit"]
    expected = fan.predict({"x": curves[0].get_xdata(), "g": ["b"] * 200})
    assert_allclose(np.transpose([line.get_ydata() for line in curves]), expected)
    table = fan.centiles("x", n=200, at={"g": "b"}, se=True)
    assert_allclose(table["fit"], expected.to_numpy().T.ravel())
    assert len(gamformula.plot(fan, "x", at={"g": ["a", "b"]}, se=True).axes) == 2


def test_summaries_and_effects(fan):
    assert "Quantile 0.9: learning rate" in str(fan.summary()[0.9])
    assert str(fan.summary()).count("The spread follows ~ s(x, k=5)") == 3
    effects = fan.partial_effects("s(x)")
    assert_allclose(effects.query("qu == 0.5")["fit"], fan[0.5].partial_effects("s(x)")["fit"])
    assert_allclose(fan[0.5].residuals("response"), DATA["y"] - fan[0.5].fitted)
    assert_allclose(fan.residuals(), fan.fitted.rsub(DATA["y"], axis=0))
    assert fan[0.5].leverage.sum() == pytest.approx(fan[0.5].edf)
    assert fan[0.5].simulate(3, kind="fitted", seed=0).shape == (600, 3)


@pytest.mark.parametrize("data", [True, False])
def test_a_set_is_saved(fan, data):
    fan.save(stream := io.BytesIO(), data=data)
    loaded = load_model(io.BytesIO(stream.getvalue()))
    for other in (loaded, pickle.loads(pickle.dumps(fan))):
        assert_frame_equal(other.predict(DATA, se_fit=True), fan.predict(DATA, se_fit=True))
        assert str(other.summary()) == str(fan.summary())
        assert_array_equal(other.centiles("x"), fan.centiles("x"))


def test_dask_gives_the_same_fit(fan):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)
    model = qgam(FORMULAS, lazy, [0.5, 0.9])
    assert_allclose(model.predict(lazy).compute(), fan.fitted[[0.5, 0.9]], atol=1e-4)
    assert_allclose(model[0.5].residuals().compute(), fan[0.5].residuals(), atol=1e-3)
    assert_allclose(model.check(plot=False).shares, fan.check(plot=False).shares[[0.5, 0.9]])


def test_an_extreme_quantile_is_warned_of():
    with pytest.warns(GAMWarning, match=r"qu=0\.999 is too extreme for 600 rows"):
        model = qgam(FORMULAS[0], DATA, 0.999)
    assert "too extreme" in str(model.summary())


def test_many_ties_are_warned_of():
    with pytest.warns(GAMWarning, match="of the responses equal 0"):
        qgam(FORMULAS[0], DATA.assign(y=np.maximum(DATA["y"] - 1, 0)), 0.9)


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_fit_is_warned_of(slope):
    with pytest.warns(GAMWarning, match="fit the response exactly"):
        model = qgam(FORMULAS, DATA.assign(y=3 + slope * DATA["x"]), 0.8)
    assert_allclose(model.fitted, 3 + slope * DATA["x"], atol=1e-6)


@pytest.mark.parametrize(
    "qu", [0, 1, -0.1, 90, np.nan, True, "0.5", None, [], [0.5, 1], [0.2, 0.2]]
)
def test_a_bad_probability(qu):
    with pytest.raises(GAMError, match="qu"):
        qgam("y ~ x", DATA, qu)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fan: fan[0.5].aic, "no likelihood"),
        (lambda fan: fan.bic, "no likelihood"),
        (lambda fan: compare(gam("y ~ x", DATA), fan[0.5]), "no likelihood"),
        (lambda fan: anova(fan[0.5], fan[0.5]), "no likelihood"),
        (lambda fan: anova(fan), "takes one quantile"),
        (lambda fan: fan[0.5].predict(interval="prediction"), "fit both of them"),
        (lambda fan: fan.predict(interval="prediction"), "fit both of them"),
        (lambda fan: fan[0.5].simulate(), "kind='response' needs a distribution"),
        (lambda fan: fan[0.5].distribution(), "one quantile alone"),
        (lambda fan: fan[0.5].residuals("quantile"), "one quantile alone"),
        (lambda fan: fan.predict(type="terms"), "is for one quantile"),
        (lambda fan: fan.vcov(), r"model\[0.1\].vcov"),
        (lambda fan: fan[0.6], "was not fitted"),
        (lambda fan: gam("y ~ x", DATA, fan[0.5].family), "qgam"),
        (lambda fan: qgam("y ~ x", DATA, tau=0.5), "Use qu="),
        (lambda fan: qgam("g ~ x", DATA), "one numeric column"),
        (lambda fan: qgam(["y ~ x", "~ x", "~ x"], DATA), "one formula, or two"),
        (lambda fan: qgam(["y ~ x", "~ offset(x)"], DATA), "cannot hold an offset"),
    ],
)
def test_what_has_no_meaning_is_refused(fan, call, message):
    with pytest.raises(GAMError, match=message):
        call(fan)


def test_the_regressor_is_qgam(fan):
    pytest.importorskip("sklearn")
    from gamformula.sklearn import QuantileGAMRegressor

    regressor = QuantileGAMRegressor(FORMULAS[0], quantile=0.9, scale_formula=FORMULAS[1])
    assert "robust" not in regressor.get_params()
    regressor.fit(DATA[["x", "g"]], DATA["y"])
    assert_allclose(regressor.predict(DATA[["x", "g"]]), fan[0.9].fitted, atol=1e-6)
