"""What users of R and statsmodels do with a fitted model."""

import gc
import io
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

import gamformula as gf
from gamformula import GAMError, GAMWarning, gam
from gamformula.formula.update import updated

SIM = gf.load_dataset("sim").iloc[:300]
MULTI = gf.load_dataset("multi").iloc[:300]
GAPS = SIM.assign(x1=SIM.x1.mask(SIM.index % 7 == 0)).set_axis(SIM.index // 2)
MODEL = gam("y ~ g + z + s(x1, k=5) + s(site, bs='re')", SIM, method="REML")


def reloaded(model):
    model.save(file := io.BytesIO())
    return gf.load_model(io.BytesIO(file.getvalue()))


def test_coefficients_under_the_names_of_statsmodels():
    model, line = gam("y ~ z", SIM), stats.linregress(SIM.z, SIM.y)
    found = [model.params["z"], model.bse["z"], model.pvalues["z"]]
    assert_allclose(found, [line.slope, line.stderr, line.pvalue])
    assert_allclose(model.conf_int(0.9).loc["z"], stats.t.interval(0.9, 298, *found[:2]))
    assert list(MODEL.params.index) == list(MODEL.conf_int().index) == list(MODEL.coef.index[:4])


def test_terms_and_random():
    parts, link = MODEL.predict(type="terms"), MODEL.linear_predictor
    assert_allclose(MODEL.predict(exclude="random"), link - parts["s(site)"])
    assert_allclose(MODEL.predict(exclude=["random", "z"]), link - parts["s(site)"] - parts["z"])
    assert_allclose(MODEL.predict(SIM[["x1"]], terms="s(x1)"), parts["s(x1)"])
    assert_allclose(MODEL.predict(terms=["z", "(Intercept)"]), parts["z"] + MODEL.coef.iloc[0])
    assert list(MODEL.predict(type="terms", terms=["z", "g"], exclude="g")) == ["z"]
    named = gam("y ~ random + (1 | site)", SIM.assign(random=SIM.z))
    assert list(named.predict(type="terms", exclude="random")) == ["s(site)"]


def test_all_partial_effects():
    table = MODEL.partial_effects(at={"z": [0, 1]})
    assert list(table) == ["term", "g", "z", "x1", "site", "fit", "se", "lower", "upper"]
    assert table.groupby("term", sort=False).size().tolist() == [3, 2, 100, SIM.site.nunique()]
    own = MODEL.partial_effects("s(x1)")
    assert_allclose(table.loc[table.term == "s(x1)", own.columns], own)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ g * z + s(x, k=5)", ". ~ . - g:z + w", "y ~ g + z + s(x, k = 5) + w"),
        ("y ~ s(x, k=5) + z", "~ . - s(x) + s(x, k=9)", "y ~ z + s(x, k = 9)"),
        ("y ~ a + offset(e) + (1 | g) - 1", "log(.) ~ . - offset(e)", "log(y) ~ a + (1 | g) - 1"),
        ("y ~ a + b", ". ~ .^2 - a", "y ~ b + a:b"),
        ("y ~ .", ". ~ . - a", "y ~ `b c`"),
        ("y ~ a", ". ~ . - a", "y ~ 1"),
        (["y ~ a", "~ b"], [". ~ .", "~ . + a"], ["y ~ a", "~ b + a"]),
        (["y ~ a", "~ b"], ". ~ . + b", ["y ~ a + b", "~ b"]),
    ],
)
def test_formula_update(old, change, new):
    assert updated(old, change, ["a", "b c"]) == new


@pytest.mark.parametrize("fit", [gam, gf.bam, gf.gamm, gf.backfit])
def test_update_keeps_the_options_and_the_rows(fit):
    model = fit("count ~ s(x1) + g", GAPS, "poisson", weights=GAPS.w.to_numpy())
    new = model.update(". ~ . - s(x1) + z").update(". ~ . + x2")
    assert_series_equal(
        new.fitted, fit("count ~ g + z + x2", GAPS.dropna(), "poisson", weights="w").fitted
    )
    assert model.update(". ~ g", data=GAPS, family="gaussian").nobs == 300


def test_update_of_other_models():
    assert gam("count ~ z", gf.poisson, GAPS).update("~ . + g").family == gf.Poisson()
    quantiles = gf.qgam("y ~ z", SIM, [0.3, 0.6])
    assert quantiles.update("~ . + g").qu == (0.3, 0.6)
    assert quantiles[0.6].update("~ . + g").qu == 0.6
    gaps = MULTI.assign(x1=GAPS.x1.to_numpy(), event=MULTI.status > 0)
    cox = gam("Surv(time, status) ~ x1 + z", gaps, "cox.ph")
    assert cox.update("~ . - x1").nobs == cox.nobs
    for response, family in [("event", "binomial"), ("grade", "ocat(R=4)")]:
        model = gam(f"{response} ~ x1 + z", gaps.to_dict("list"), family).update("~ . - x1")
        assert_allclose(model.coef, gam(f"{response} ~ z", gaps.dropna(), family).coef)


def test_update_says_what_went_wrong():
    with pytest.raises(GAMError, match=r"no term s\(x2\) to remove"):
        MODEL.update(". ~ . - s(x2)")
    with pytest.raises(GAMError, match="loaded"):
        reloaded(MODEL).update(". ~ . - g")
    with pytest.warns(GAMWarning, match="lacks 43 of"):
        gam("y ~ z", GAPS).update(". ~ . + x1")
    model = gam("y ~ z", data := SIM.copy())
    data["z"] += 1
    with pytest.raises(GAMError, match="column 'z' has changed"):
        model.update(". ~ . + g")


def test_the_data_go_with_the_model_but_not_into_a_pickle():
    model = gam("y ~ z", data := SIM.assign(note="a secret"))
    assert b"a secret" not in pickle.dumps(model)
    alive = weakref.ref(data)
    del model, data
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("fit", "formula", "options"),
    [
        (gam, "y ~ s(x1)", {}),
        (gam, "y ~ s(x1)", {"rho": 0.3}),
        (gam, ["y ~ s(x1)", "~ z"], {"family": "gaulss"}),
        (gam, "Surv(amount, event) ~ s(x1)", {"family": "cox.ph"}),
        (gf.gamm, "y ~ s(x1)", {"random": "~1|site", "correlation": "corAR1()"}),
        (gf.backfit, "y ~ s(x1)", {}),
        (gf.qgam, "y ~ s(x1)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:Rows with a missing value leave")
def test_na_exclude_pads_every_row_result(fit, formula, options):
    plain = fit(formula, GAPS, **options)
    model, kept = reloaded(fit(formula, GAPS, na_action="exclude", **options)), GAPS.x1.notna()
    asks = [lambda m: m.fitted, lambda m: m.residuals(), lambda m: m.predict(se_fit=True)]
    if options.keys() & {"rho", "correlation"}:
        asks += [lambda m: m.residuals("normalized"), lambda m: m.simulate(2, seed=1)]
    for ask in asks:
        padded = pd.DataFrame(ask(model))
        assert padded.index.equals(GAPS.index)
        assert padded[~kept].isna().all(axis=None)
        assert_frame_equal(padded[kept], pd.DataFrame(ask(plain)))
    assert repr(model.check(plot=False)) == repr(plain.check(plot=False))


def test_a_new_level_adds_the_variance_between_levels():
    new, options = SIM[:2].assign(site=["new", "s10"]), {"new_level_variance": True}
    between, within = MODEL.variance_components()["std_dev"].iloc[1:]
    found = MODEL.predict(new, interval="prediction", **options)
    fixed = MODEL.predict(new[:1], se_fit=True, exclude="random")
    assert_allclose(found["se"][:1], np.hypot(fixed["se"], between))
    assert_frame_equal(found[1:], MODEL.predict(new[1:], interval="prediction"))
    reach = stats.t.ppf(0.975, MODEL.df_residual) * np.hypot(found["se"], within)
    assert_allclose(found["upper"] - found["fit"], reach, rtol=1e-5)
    with pytest.raises(GAMError, match="give se_fit"):
        MODEL.predict(new, **options)


@pytest.mark.parametrize("k", [3, 8])
def test_a_new_level_is_like_one_without_rows(k):
    data = SIM.astype({"site": pd.CategoricalDtype([*sorted(set(SIM.site)), "empty"])})
    formula = f"count ~ s(x1, site, bs='fs', k={k}) + s(site, z, bs='re')"
    model = gam(formula, data, "poisson", sp=[1, 2, 3, 4], drop_unused_levels=False)
    found = model.predict(SIM[:5].assign(site="new"), se_fit=True, new_level_variance=True)
    assert_frame_equal(found, model.predict(SIM[:5].assign(site="empty"), se_fit=True))


def test_summaries_for_a_paper_keep_names_as_text():
    data = SIM.assign(g=SIM.g.map({"a": "a", "b": "\\input{x}_50%", "c": "<b>|$*"}).astype(str))
    summary = gam("y ~ g + s(x1) - 1", data).summary()
    latex, markdown = summary.to_latex(), summary.to_markdown()
    assert r"g\textbackslash{}input\{x\}\_50\% & $" in latex
    assert r"$<2 \times 10^{-16}$" in latex.replace("< ", "<")
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 2
    assert r"| g&lt;b&gt;\|\$\* | " in markdown
    assert "<" not in markdown
    for text in (latex, markdown):
        assert repr(summary).split("s(x1) ")[-1].split()[0] in text  # the edf


def test_r_names():
    for family, text in [
        (gf.poisson, "poisson"),
        (gf.poisson("sqrt"), "poisson(sqrt)"),
        (gf.nb(theta=3), "nb(theta=3)"),
        (gf.negbin(2), "negbin(2)"),
        (gf.scat(theta=[4, 1], min_df=2), "scat(theta=c(4, 1), min.df=2)"),
    ]:
        assert gam("count ~ z", SIM, family).aic == gam("count ~ z", SIM, text).aic
    assert gf.multinom(K=2).n_predictors == 2
    assert gf.mvn(d=2).n_formulas == 2
    assert gf.backfit("count ~ z", SIM, gf.poisson).family == gf.Poisson()
    small = MODEL.update("~ . - z")
    assert (gf.AIC(MODEL), gf.BIC(MODEL), gf.logLik(MODEL)) == (MODEL.aic, MODEL.bic, MODEL.loglik)
    table = gf.AIC(small, MODEL)
    assert_allclose(table["AIC"] - 2 * table["df"], [-2 * small.loglik, -2 * MODEL.loglik])
    assert_series_equal(gf.residuals(MODEL, type="response"), MODEL.residuals("response"))


def test_update_keeps_the_rows_of_a_cox_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"status": 1, "time": rng.random(50), "x": rng.random(50)})
    data = data.assign(z=rng.random(50), x=data["x"].mask(data.index == 3))
    updated = gam("Surv(time, status) ~ x + z", data, "cox.ph").update(". ~ . - x")
    direct = gam("Surv(time, status) ~ z", data.dropna(), "cox.ph")
    assert updated.coef.to_numpy() == pytest.approx(direct.coef.to_numpy())
