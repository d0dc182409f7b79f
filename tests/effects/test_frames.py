import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from gamformula import GAMError, gam
from gamformula.inference.bands import Estimate, band

BAND = ["fit", "se", "lower", "upper"]
BY = "count ~ g + s(x1, by=g) + s(x2)"


def typical(sim, **columns):
    """Return the grid `columns`, with the rest at their lower median or commonest value."""
    numbers = sim.select_dtypes("number").quantile(0.5, interpolation="lower")
    return pd.DataFrame({**numbers, "g": sim.g.mode()[0], "site": "s10", **columns})


def test_curves_are_those_that_mgcv_draws(mgcv, fit):
    for case in mgcv["curves"]:
        model = fit(case["formula"], case["family"], method=case["method"])
        for panel in case["panels"]:
            ours = model.partial_effects(
                panel["label"], n=12, raw=False, unconditional=case["unconditional"]
            )
            assert_allclose(ours[panel["xlab"]], panel["x"], rtol=1e-6)
            assert_allclose((ours.fit - panel["fit"]) / ours.se, 0, atol=0.02)
            assert_allclose(ours.se, panel["se"], rtol=0.02)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("s(x1)", ["x1"]),
        ("s(log(expo))", ["expo"]),
        ("s(day)", ["day"]),
        ("s(wait)", ["wait"]),
        ("te(x3, x4)", ["x3", "x4"]),
        ("s(x1, by=z)", ["x1", "z"]),
        ("s(site, bs='re')", ["site"]),
        ("s(site, x1, bs='fs', k=4)", ["x1", "site"]),
        ("te(x1, g, bs=c('cr', 're'))", ["x1", "g"]),
        ("poly(x2, 3)", ["x2"]),
        ("factor(dose)", ["dose"]),
        ("g:x3", ["x3", "g"]),
        ("high", ["high"]),
    ],
)
def test_an_effect_is_valid_new_data_and_equals_predict(fit, sim, term, columns):
    model = fit(f"y ~ {term}")
    effect = model.partial_effects(-1, level=0.8)
    assert list(effect.columns) == [*columns, *BAND]
    predicted = model.predict(effect, type="terms", se_fit=True, level=0.8)
    assert_allclose(effect[BAND], predicted, atol=1e-8)
    for name in columns:
        assert effect[name].dtype.kind == sim[name].dtype.kind or name == "dose"
    assert_frame_equal(model.partial_effects(-1, effect[columns], level=0.8), effect, atol=1e-9)


def test_the_grid_spans_the_data_in_the_users_types(fit, sim):
    model = fit("y ~ size + s(day, by=size)")
    effect = model.partial_effects("s(day)", n=7)
    assert list(effect["size"].unique()) == ["small", "medium", "large"]
    assert str(effect.day.dt.tz) == "Europe/Oslo"
    assert abs(effect.day.min() - sim.day.min()) < pd.Timedelta("1ms")
    assert abs(effect.day.max() - sim.day.max()) < pd.Timedelta("1ms")
    assert list(fit("y ~ factor(dose)").partial_effects("factor(dose)").dose) == [1, 2, 5, 10]


@pytest.mark.parametrize("term", ["s(I(x1 / w))", "cut(x1, 3)", "I(x1 > 0.5)"])
def test_a_variable_that_no_one_column_stands_for_is_its_own_axis(fit, sim, term):
    model = fit(f"y ~ {term}")
    effect = model.partial_effects(1)
    assert effect.columns[0] == model.terms[1].variables[0]
    assert_frame_equal(model.partial_effects(1, effect), effect)
    at_data = model.partial_effects(1, sim)
    assert_allclose(at_data.fit, model.predict(type="terms").iloc[:, 0], atol=1e-12)


def test_an_own_grid_keeps_its_index_and_its_gaps(fit):
    model = fit(BY, "poisson")
    grid = pd.DataFrame({"x2": [0.3, np.nan, 1.4]}, index=["p", "q", "p"])
    for method in (model.partial_effects, model.derivatives):
        effect = method("s(x2)", grid, simultaneous=True)
        assert list(effect.index) == ["p", "q", "p"]
        assert effect[BAND].isna().sum(axis=1).tolist() == [0, 4, 0]
        assert len(method("s(x2)", grid[:0], simultaneous=True)) == 0
    assert list(model.partial_effects("s(x1)", {"x1": [0.1, 0.2]}).g) == list("aabbcc")


@pytest.mark.parametrize("family", ["Gamma", "Gamma(link=log)"])
def test_the_response_scale_is_the_prediction_for_a_typical_row(fit, sim, family):
    model = fit("amount ~ g + s(log(w)) + w:x3 + s(x1) + s(site, bs='re') + offset(z / 99)", family)
    effect = model.partial_effects("s(log(w))", type="response", at={"x1": 0.2})
    grid = typical(sim, w=effect.w, x1=0.2)
    assert_allclose(effect[BAND], model.predict(grid, se_fit=True, exclude="s(site)"), rtol=1e-9)
    assert ((effect.lower < effect.fit) & (effect.fit < effect.upper)).all()


def test_a_prediction_keeps_a_column_and_its_transform_in_step(fit):
    model = fit("y ~ s(log(w)) + w:x3")
    assert model.partial_effects("s(log(w))", type="response", raw=False).columns[0] == "w"
    with pytest.raises(GAMError, match="Give values of w instead"):
        model.partial_effects("s(log(w))", {"log(w)": [0.0]}, type="response")


def test_an_offset_column_is_held_at_its_median(fit, sim):
    model = fit("count ~ s(x1)", "poisson", offset="x2")
    effect = model.partial_effects("s(x1)", type="response")
    assert_allclose(effect.fit, model.predict(typical(sim, x1=effect.x1)))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("type", ["link", "response"])
@pytest.mark.parametrize(
    "terms",
    [
        *(f"s(w, bs='{bs}')" for bs in ("tp", "cr", "cc", "ps", "gp", "rk", "tr")),
        "s(log(w))",
        "te(x1, w)",
        "s(w, x1)",
        "s(w, by=z)",
        "s(w, g, bs='fs', k=5)",
        "s(w, by=w)",
        "poly(w, 3)",
        "s(w) + w:x1 + offset(log(w))",
    ],
)
def test_derivatives_equal_differences_of_predictions(fit, sim, terms, type, order):
    model, step = fit(f"count ~ {terms}", "poisson", gamma=0.3), 5e-4
    term, centre = model.terms[-1], np.array([0.71, 1.33, 2.58])
    grids = [typical(sim, w=centre + k * step, x1=0.4, z=0.7) for k in (-1, 0, 1)]
    ours = model.derivatives(term, grids[1], order=order, wrt="w", type=type)
    weights = np.array([-0.5, 0, 0.5] if order == 1 else [1, -2, 1]) / step**order
    rows = np.array([model.predict(grid, type="lpmatrix") for grid in grids])
    if type == "link":
        rows[:, :, : term.start] = 0
        values = rows @ model.coef.to_numpy()
    else:
        values = np.array([model.predict(grid) for grid in grids])
        rows *= values[:, :, None]
    gradient = np.tensordot(weights, rows, 1)
    se = np.sqrt(np.sum(gradient @ model.vcov().to_numpy() * gradient, axis=1))
    assert_allclose(ours.fit, weights @ values, rtol=1e-4, atol=2e-5)
    assert_allclose(ours.se, se, rtol=1e-4, atol=2e-5)


def test_the_chain_rule_holds_to_the_ends_of_a_very_wide_range(sim):
    data = sim.assign(v=10 ** (8 * sim.x1 - 4), u=sim.x2 - sim.x2.min())
    model = gam("y ~ s(log(v)) + s(sqrt(u))", data)
    by_log = model.derivatives("s(log(v))", raw=False, n=9)
    v = np.clip(np.exp(by_log["log(v)"]), data.v.min(), data.v.max())
    assert_allclose(model.derivatives("s(log(v))", {"v": v}).fit, by_log.fit / v, rtol=1e-6)
    assert np.isfinite(model.derivatives("s(sqrt(u))")[BAND].iloc[1:]).all(axis=None)


def test_a_derivative_by_a_date_is_per_day(fit):
    by_day, by_x = fit("y ~ s(day)").derivatives("s(day)"), fit("y ~ s(x2)").derivatives("s(x2)")
    assert_allclose(700 * by_day[BAND], by_x[BAND], atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        (BY, "s(x1)"),
        (BY, "s(x1):gb"),
        ("count ~ g + s(x1) + s(x1, by=ordered(g))", "s(x1)"),
        ("count ~ factor(g) + s(x1, by=g)", "s(x1):g"),
        ("count ~ s(g, bs='re') + s(x1, by=g)", "s(x1):g"),
        ("count ~ s(x1) + s(x1, g, bs='fs', k=5)", "s(x1,g)"),
    ],
)
def test_a_difference_is_that_of_two_predictions(fit, sim, formula, term):
    model = fit(formula, "poisson")
    link = model.difference(term, "c", "a", n=9)
    assert list(link.columns) == ["x1", *BAND]
    grids = [typical(sim, x1=link.x1, g=level) for level in "ca"]
    rows = [model.predict(grid, type="lpmatrix").to_numpy() for grid in grids]
    means = [model.predict(grid).to_numpy() for grid in grids]
    response = model.difference(term, "c", "a", n=9, type="response")
    for ours, gradient, expected in (
        (link, rows[0] - rows[1], np.log(means[0] / means[1])),
        (response, means[0][:, None] * rows[0] - means[1][:, None] * rows[1], means[0] - means[1]),
    ):
        assert_allclose(ours.fit, expected, atol=1e-10)
        assert_allclose(ours.se**2, np.diag(gradient @ model.vcov().to_numpy() @ gradient.T))


def test_the_main_effect_can_be_left_out_of_a_difference(fit):
    model = fit(BY, "poisson")
    shapes = model.difference("s(x1)", "b", "a", main_effect=False)
    assert_allclose(model.difference("s(x1)", "b", "a").fit - shapes.fit, model.coef["gb"])


def test_levels_are_given_in_the_users_types(fit):
    model = fit("y ~ factor(dose) + high + s(x1)")
    contrast = model.difference("factor(dose)", 5, 1.0)
    assert_allclose(contrast.fit, [model.coef["factor(dose)5"]])
    assert_allclose(model.difference("high", True, False).fit, [model.coef["highTRUE"]])


def test_the_simultaneous_multiple_of_independent_points_is_sidaks():
    blocks = [Estimate(np.zeros(10), 3 * half) for half in np.split(np.eye(20), 2)]
    multiple = band(blocks, 0.95, np.random.default_rng(0)).upper[0] / 3
    assert multiple == pytest.approx(stats.norm.ppf((1 + 0.95 ** (1 / 20)) / 2), abs=0.04)


def test_a_simultaneous_band_holds_that_share_of_posterior_curves(fit):
    model = fit("y ~ s(x1) + s(x2)")
    effect = model.partial_effects("s(x2)", simultaneous=True, level=0.9)
    rows = model.predict(effect, type="lpmatrix", exclude=["(Intercept)", "s(x1)"]).to_numpy()
    draws = np.random.default_rng(5).multivariate_normal(model.coef, model.vcov(), 20_000) @ rows.T
    inside = (effect.lower.to_numpy() <= draws) & (draws <= effect.upper.to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.012)
    assert_frame_equal(effect, model.partial_effects("s(x2)", simultaneous=True, level=0.9))
    assert not effect.equals(model.partial_effects("s(x2)", simultaneous=True, level=0.9, seed=1))


def test_a_covariate_may_be_called_fit(sim):
    effect = gam("y ~ s(fit)", sim.rename(columns={"x1": "fit"})).partial_effects("s(fit)")
    assert list(effect.columns) == ["`fit`", *BAND]
    assert effect["`fit`"].max() == sim.x1.max()


def test_effects_need_no_training_rows(fit):
    model = fit(BY, "poisson")
    bare = model._without_rows()
    for method in ("partial_effects", "derivatives"):
        ours, expected = (getattr(m, method)("s(x1)", type="response") for m in (bare, model))
        assert_frame_equal(ours, expected)


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("partial_effects", ["s(x9)"], {}, "no term 's\\(x9\\)'"),
        ("partial_effects", [9], {}, "no term 9"),
        ("partial_effects", ["(Intercept)"], {}, "no covariate"),
        ("partial_effects", ["s(x2)"], {"type": "terms"}, "not one of"),
        ("partial_effects", ["s(x2)"], {"level": 95}, "between 0 and 1"),
        ("partial_effects", ["s(x2)"], {"n": 1}, "n=1"),
        ("partial_effects", ["s(x1)"], {"n": 10**7}, "Lower n"),
        ("partial_effects", ["s(x2)"], {"seed": -1}, "seed=-1"),
        ("partial_effects", ["s(x2)"], {"simultaneous": "yes"}, "True or False"),
        ("partial_effects", ["s(x2)"], {"unconditional": True}, "REML"),
        ("partial_effects", ["s(x2)"], {"at": [0.5]}, "must be a dict"),
        ("partial_effects", ["s(x2)"], {"at": {"x1": 0.5}}, "does not depend"),
        ("partial_effects", ["s(x2)"], {"at": {"X2": 0.5}}, "Did you mean 'x2'"),
        ("partial_effects", ["s(x2)"], {"at": {"x2": np.nan}}, "missing"),
        ("partial_effects", ["s(x2)", {"x2": [0.5]}], {"n": 5}, "cannot go with newdata"),
        ("partial_effects", ["s(x2)", {"x1": [0.5]}], {}, "no column 'x2'"),
        ("partial_effects", ["s(x1)", {"x1": [0.5], "g": ["d"]}], {}, "level 'd'"),
        ("derivatives", ["s(x2)"], {"order": 3}, "1 or 2"),
        ("derivatives", ["s(x2)"], {"wrt": "x1"}, "one of 'x2'"),
        ("derivatives", ["g"], {}, "no derivative"),
        ("difference", ["s(x2)", "a", "b"], {}, "no factor"),
        ("difference", ["s(x1)", "a", "d"], {}, "no level 'd'"),
        ("difference", ["s(x1)", "a", "b"], {"at": {"g": "c"}}, "being compared"),
        ("difference", ["s(x1)", "a", "b"], {"type": "response", "main_effect": False}, "link"),
    ],
)
def test_bad_requests_are_refused(fit, method, arguments, options, message):
    with pytest.raises(GAMError, match=message):
        getattr(fit(BY, "poisson"), method)(*arguments, **options)


def test_a_simultaneous_band_takes_a_generator_as_simulate_does(fit):
    def upper(seed):
        return fit(BY).partial_effects("s(x2)", simultaneous=True, seed=seed)["upper"]

    assert upper(np.random.default_rng(3)).equals(upper(3))
    assert not upper(4).equals(upper(3))
