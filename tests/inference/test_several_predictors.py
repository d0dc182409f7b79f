"""Predictions, residuals and effects of the families that predict more than a mean."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gamformula import (
    DataError,
    FormulaError,
    GAMError,
    GAMWarning,
    anova,
    backfit,
    compare,
    gam,
    load_model,
)
from tests.inference.several import CONTEXT, MODELS, X, Z, fitted, rows

every_family = pytest.mark.parametrize("name", MODELS)
NUMERIC = [name for name in MODELS if name not in ("multinom", "ocat")]


def with_coef(model, coef):
    return replace(model, _fit=replace(model._fit, coef=coef))


def delta_method(model, function):
    """Return a function's standard errors, from differences along the covariance's root."""
    coef, root = model.coef.to_numpy(), np.linalg.cholesky(model.vcov())
    ends = [[function(with_coef(model, coef + h * step)) for step in root.T] for h in (1e-4, -1e-4)]
    return np.linalg.norm(np.subtract(*ends) / 2e-4, axis=0)


@every_family
def test_errors_of_both_types_are_those_of_the_delta_method(name):
    model, new = fitted(name), rows().iloc[:4]
    for kind in ("link", "response"):
        found = model.predict(new, kind, se_fit=True)
        assert_allclose(found["fit"], model.predict(new, kind), rtol=1e-10)
        expected = delta_method(model, lambda m, kind=kind: m.predict(new, kind).to_numpy())
        assert_allclose(found["se"], expected, rtol=1e-5)
        assert np.all((found["lower"] < found["fit"]) & (found["fit"] < found["upper"]))
    assert model.fitted.index.equals(rows().index)
    assert_allclose(model.fitted.iloc[:4], model.predict(new))
    assert_allclose(model.linear_predictor.iloc[:4], model.predict(new, "link"))


def test_each_predictor_is_its_own_terms_and_offset():
    model, data = fitted("gaulss"), rows()
    link, terms = model.predict(data, "link"), model.predict(data, "terms")
    assert list(link) == ["mean", "sd"] and list(model.fitted) == ["mean", "1/sd"]
    constant = terms.attrs["constant"]
    assert_allclose(link["mean"], constant["mean"] + terms["g"] + terms["s(x)"] + data["u"])
    assert_allclose(link["sd"], constant["sd"] + terms["g.1"] + terms["s.1(z)"] + data["x"] / 5)
    without = model.predict(data.drop(columns="z"), "link", exclude="s.1(z)")
    assert_allclose(link - without, np.c_[0 * data["x"], terms["s.1(z)"]], atol=1e-12)
    own = [name for term in model.terms if 1 in term.predictors for name in term.names]
    matrix = model.predict(data, "lpmatrix")
    assert_allclose(matrix[own] @ model.coef[own] + data["x"] / 5, link["sd"])


def test_a_shared_term_is_in_both_predictors():
    model = fitted("multinom")
    change = model.predict(type="link") - model.predict(type="link", exclude="s.2(z)")
    shared = model.predict(type="terms")["s.2(z)"]
    assert_allclose(change, np.c_[shared, shared], atol=1e-12)


@every_family
def test_missing_rows_get_nan_and_no_rows_an_empty_result(name):
    model, new = fitted(name), rows().iloc[:3].assign(x=[0.5, np.nan, 0.2])
    results = [
        model.predict(new, se_fit=True),
        model.simulate(2, new),
        model.distribution(new).mean(),
    ]
    if name in NUMERIC:
        results.append(model.predict(new, interval="prediction"))
    for result in results:
        gaps = pd.DataFrame(result).isna()
        assert gaps.iloc[1].all() and not gaps.iloc[[0, 2]].any(axis=None)
    assert model.predict(new.iloc[:0], se_fit=True).empty and model.simulate(2, new.iloc[:0]).empty


@pytest.mark.parametrize("name", NUMERIC)
def test_prediction_intervals_hold_their_share_of_simulated_responses(name):
    model, new = fitted(name), rows().iloc[:2].assign(x=[0.4, 1.3])
    limits, draws = (
        model.predict(new, interval="prediction", level=0.8),
        model.simulate(8000, new, seed=0),
    )
    assert_allclose(limits["fit"], model.distribution(new).mean())
    if name == "mvn":
        limits, draws = limits.xs("y2", axis=1, level=1), draws["y2"]
    for end, share in (("lower", 0.1), ("upper", 0.9)):
        assert (draws.lt(limits[end], axis=0).mean(axis=1) < share + 0.015).all()
        assert (draws.le(limits[end], axis=0).mean(axis=1) > share - 0.015).all()


@every_family
def test_quantile_residuals_are_normal_and_the_check_runs(name):
    model = fitted(name)
    assert stats.kstest(np.ravel(model.residuals("quantile")), "norm").pvalue > 0.01
    assert model.check(plot=False).basis_table["k_index"].between(0.75, 1.25).all()


def test_the_check_finds_a_basis_too_small_for_the_spread():
    x = np.linspace(0, 1, 600)
    y = np.exp(np.sin(40 * x)) * np.random.default_rng(0).normal(size=600)
    model = gam([f"y ~ {X}", f"~ {X}"], {"x": x, "y": y}, "gaulss")
    assert model.check(plot=False).basis_table.loc["s.1(x)", "p_value"] < 0.01


@every_family
def test_effects_derivatives_and_differences_agree_with_predict(name):
    model, grid = fitted(name), pd.DataFrame({"x": [0.2, 0.7], "z": 0.5, "g": "a", "u": 0.1})
    effect = model.partial_effects("s(x)", grid, type="response")
    names = list(dict.fromkeys(effect.get("category", effect.get("parameter"))))

    def predicted(m=model, h=0.0, g="a"):
        return np.ravel(m.predict(grid.assign(x=grid["x"] + h, g=g))[names], order="F")

    whole = model.predict(grid, se_fit=True)
    for column in ("fit", "se", "lower", "upper"):
        assert_allclose(effect[column], np.ravel(whole[column][names], order="F"))
    slope = model.derivatives("s(x)", grid, type="response")
    assert_allclose(slope["fit"], (predicted(h=1e-5) - predicted(h=-1e-5)) / 2e-5, rtol=1e-5)
    bend = model.derivatives("s(x)", grid, type="response", order=2)
    difference = model.difference("g", "b", "a", grid.drop(columns="g"), type="response")
    if name in ("multinom", "ziplss"):
        expected = delta_method(
            model, lambda m: (predicted(m, 1e-3) - 2 * predicted(m) + predicted(m, -1e-3)) / 1e-6
        )
        assert_allclose(bend["se"], expected, rtol=1e-3)
        expected = delta_method(model, lambda m: predicted(m, g="b") - predicted(m))
        assert_allclose(difference["se"], expected, rtol=1e-5)
    assert_allclose(difference["fit"], predicted(g="b") - predicted())


def test_a_difference_on_the_link_scale_stays_in_its_own_predictor():
    model = fitted("gaulss")
    for label, name in (("g", "gc"), ("g.1", "gc.1")):
        assert_allclose(model.difference(label, "c", "a")["fit"], model.coef[name])


@every_family
def test_a_saved_model_predicts_the_same(name):
    model, file = fitted(name), io.BytesIO()
    model.save(file, data=name == "gaulss")
    loaded = load_model(io.BytesIO(file.getvalue()), CONTEXT)
    pd.testing.assert_frame_equal(*(m.predict(rows(), se_fit=True) for m in (model, loaded)))
    assert repr(loaded.summary()) == repr(model.summary())
    assert_allclose(loaded.distribution(rows()).ppf(0.3), model.distribution().ppf(0.3))
    if name == "custom":
        with pytest.raises(GAMError, match="the function logistic"):
            load_model(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("name", ["gaulss", "multinom", "mvn", "ocat"])
def test_dask_gives_the_fit_in_memory(name):
    frames = pytest.importorskip("dask.dataframe")
    (formula, family), model = MODELS[name], fitted(name)
    lazy = gam(formula, frames.from_pandas(rows(), 2), family)
    assert_allclose(lazy.predict(se_fit=True).compute(), model.predict(se_fit=True), rtol=1e-5)
    assert_allclose(lazy.residuals().compute(), model.residuals(), atol=1e-5)
    assert_allclose(lazy.distribution().mean(), model.distribution().mean(), rtol=1e-5)
    assert lazy.simulate(2).compute().dtypes.equals(model.simulate(2).dtypes)


def test_categories_keep_their_labels():
    for name, labels in (("multinom", ["bus", "car", "train"]), ("ocat", ["low", "mid", "high"])):
        model, new = fitted(name), rows().iloc[:1]
        shares = model.predict(new).iloc[0]
        assert list(shares.index) == labels and shares.sum() == pytest.approx(1)
        seen = model.simulate(1500, new, seed=1).iloc[0].value_counts(normalize=True)
        assert_allclose(seen[labels], shares, atol=0.04)
        assert_allclose(
            model.simulate(500, new, "fitted", 1)[labels[1]].mean(axis=1), shares.iloc[1], atol=0.02
        )


def test_a_probability_that_underflows_keeps_its_uncertainty():
    far = fitted("multinom").predict(rows().iloc[:1].assign(x=1e4), se_fit=True)
    assert far["fit"].min(axis=None) == 0
    assert_allclose(far["upper"], 1)


def test_backfitting_refuses_a_list():
    with pytest.raises(GAMError, match="takes one formula"):
        backfit(["y ~ s(x)", "~ 1"], rows())


def test_weights_count_rows():
    data, formula = rows(), ["y ~ x + g", "~ z"]
    weighted = gam(formula, data, "gaulss", weights="w")
    repeated = gam(formula, data.loc[data.index.repeat(data["w"].astype(int))], "gaulss")
    assert_allclose(
        weighted.predict(data, se_fit=True), repeated.predict(data, se_fit=True), rtol=1e-6
    )


def test_comparisons_between_families_use_whole_densities():
    data = rows().assign(high=rows()["grade"] == "high")
    families = ("binomial", "multinom", "ocat")
    models = [gam("factor(high) ~ x", data, family, method="REML") for family in families]
    assert_allclose(compare(*models)["delta_aic"], 0, atol=1e-6)
    small, large = (gam([f"y ~ {X}", f"~ {spread}"], data, "gaulss") for spread in (1, Z))
    assert anova(small, large).table.loc[2, "deviance"] == pytest.approx(
        2 * (large.loglik - small.loglik)
    )
    assert list(anova(fitted("mvn")).parametric_table.index) == ["g"]


def test_a_term_cannot_imitate_one_of_another_predictor():
    model = gam([f"y ~ {X}", f"~ {X}"], rows(), "gaulss")
    assert (model.concurvity() < 1e-10).all(axis=None)


def test_distribution_of_the_older_families():
    data = rows().assign(wins=rows()["count"], losses=3)
    model = gam("y ~ x", data, weights="w")
    expected = stats.norm(model.fitted, np.sqrt(model.scale / data["w"]))
    assert_allclose(model.distribution(data).ppf(0.9), expected.ppf(0.9))
    model, trials = gam("cbind(wins, losses) ~ x", data, "binomial"), data["wins"] + 3
    expected = stats.binom(trials, model.fitted).logpmf(data["wins"])
    assert_allclose(model.distribution().logpdf(data["wins"] / trials), expected)
    with pytest.raises(GAMError, match="needs a distribution"):
        gam("count ~ x", data, "quasipoisson").distribution()


def test_centiles_are_the_distributions_quantiles():
    model, at = fitted("gevlss"), {"z": 0.5, "g": ["a", "b"]}
    table = model.centiles("x", [0.1, 0.99], n=2, at=at, se=True)
    assert len(table) == 8
    assert_allclose(table["fit"], model.distribution(table).ppf(table["centile"]))
    expected = delta_method(model, lambda m: m.distribution(table).ppf(table["centile"]))
    assert_allclose(table["se"], expected, rtol=1e-4)
    assert fitted("ziplss").centiles("x", n=2, se=True)["se"].isna().all()


@pytest.mark.parametrize(
    ("formula", "family", "error", "message"),
    [
        ("y ~ x", "gaulss", FormulaError, "needs 2 formulas, not 1"),
        (["y ~ x", "~ 1"], "gaussian", FormulaError, "takes one formula, not 2"),
        ("kind ~ x", "multinom", FormulaError, "3 categories"),
        (["y ~ x", "~ 1"], "gammals", DataError, "positive values"),
        (["I(2 * (y > 0)) ~ x", "~ 1"], "multinom", DataError, "No row .* category '1'"),
    ],
)
def test_bad_input_is_named(formula, family, error, message):
    with pytest.raises(error, match=message):
        gam(formula, rows(), family)


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("gaulss", lambda m: m.leverage, "no leverage"),
        ("gaulss", lambda m: m.residuals("working"), "no working residuals"),
        ("gaulss", lambda m: m.plot(residuals=True), "no working residuals"),
        ("gaulss", lambda m: m.centiles("x", [5, 95]), "between 0 and 1"),
        ("gaulss", lambda m: m.plot_prediction("x", parameter="sigma"), "'1/sd'"),
        ("ocat", lambda m: m.predict(interval="prediction"), "no prediction interval"),
        ("multinom", lambda m: m.centiles("x"), "one numeric response"),
    ],
)
def test_what_has_no_meaning_is_refused(name, call, message):
    with pytest.raises(GAMError, match=message):
        call(fitted(name))


@pytest.mark.parametrize(
    ("formula", "family", "cause"),
    [
        (["cut(x, 3) ~ x", "~ x"], "multinom", "separate the categories"),
        (["ifelse(g == 'a', 1, y) ~ g", "~ g"], "gaulss", "'sd' .* collapsing"),
        (["I(y / 1e4) ~ x", "~ 1"], "gaulss", "floor b"),
        (["ifelse(g == 'a', 1, amount) ~ g", "~ g"], "gammals", "'scale' .* collapsing"),
        (["ifelse(g == 'a', 0, count) ~ 1", "~ g"], "ziplss", "only zeros"),
    ],
)
def test_a_likelihood_without_a_maximum_names_the_cause(formula, family, cause):
    with pytest.warns(GAMWarning, match=f"no maximum.*{cause}"):
        model = gam(formula, rows(), family)
    assert "no maximum" in repr(model.summary())
