"""Answers are averages of `predict`, with the errors of those averages, for every kind of model."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gamformula import GAMError, GAMWarning, backfit, gam, gamm, load_dataset, load_model, qgam

SIM = load_dataset("sim").iloc[:300].assign(half=lambda d: np.where(d.x4 < 0.5, "low", "high"))
MULTI = load_dataset("multi").iloc[:300].assign(half=SIM.half)
BAND = ["fit", "se", "lower", "upper"]
TERMS = "g + s(x1, k=5) + half"
FITS = {
    "poisson": lambda: gam(f"count ~ {TERMS} + g:log(x1 + 1) + offset(x1^2)", SIM, "poisson"),
    "tensor": lambda: gam("event ~ half + g + te(x1, x2, k=3, by=g)", SIM, "binomial"),
    "robust": lambda: gam(f"count ~ {TERMS}", SIM, "poisson", robust=True),
    "backfitted": lambda: backfit("count ~ g + s(x1, df=3) + half", SIM, "poisson"),
    "levels": lambda: gam(
        f"count ~ {TERMS} + s(sqrt(x1), site, bs='fs', k=9)", SIM, "poisson", sp=[1] * 4
    ),
    "correlated": lambda: gam(f"y ~ {TERMS}", SIM, rho=0.3),
    "mixed": lambda: gamm(f"y ~ {TERMS}", SIM, random="~1|site"),
    "shape": lambda: gam(
        "y ~ g + half + s(x1, k=6, shape='decreasing')", SIM.assign(y=SIM.z - 9 * SIM.x1)
    ),
    "quantile": lambda: qgam(f"y ~ {TERMS}", SIM, 0.7),
    "gaulss": lambda: gam([f"y ~ {TERMS}", "~ g + x1"], MULTI, "gaulss"),
    "multinom": lambda: gam([f"class ~ {TERMS}", "~ g + x1"], MULTI, "multinom(K=2)"),
    "ocat": lambda: gam(f"grade ~ {TERMS}", MULTI, "ocat(R=4)"),
}


@cache
def fitted(name):
    return FITS[name](), MULTI if name in ("gaulss", "multinom", "ocat") else SIM


def by_hand(model, data):
    """Means for each g and half, then slopes for each half, in the order of the tables."""

    def means(**values):
        predicted = pd.DataFrame(model.predict(data.assign(**values)))
        return predicted.groupby(data.half).mean().to_numpy().T

    slopes = (means(x1=data.x1 + 1e-7) - means(x1=data.x1 - 1e-7)) / 2e-7
    return np.r_[np.stack([means(g=g) for g in "abc"], axis=-1).ravel(), slopes.ravel()]


def answered(model, *newdata, **options):
    means = model.marginal_means("g", *newdata, by="half", **options)
    return pd.concat([means[BAND], model.slopes("x1", *newdata, by="half", **options)[BAND]])


@pytest.mark.parametrize("name", FITS)
def test_answers_average_predictions(name):
    model, data = fitted(name)
    table = answered(model)
    assert_allclose(table["fit"], by_hand(model, data), rtol=1e-5, atol=1e-7)
    assert_frame_equal(table, answered(model, data))
    assert ((table["lower"] < table["fit"]) & (table["fit"] < table["upper"])).all()
    drawn = answered(model, data.iloc[:40], draws=600)
    delta = answered(model, data.iloc[:40])
    assert_allclose(drawn["fit"], delta["fit"])
    assert_allclose(drawn["se"], delta["se"], rtol=0.2)


@pytest.mark.parametrize("name", ["poisson", "multinom"])
def test_errors_follow_the_numerical_gradient(name):
    model, data = fitted(name)
    data, (values, vectors) = data.iloc[:30], np.linalg.eigh(model.vcov())

    def moved(step):
        other = replace(model, _fit=replace(model._fit, coef=model._fit.coef + step))
        return answered(other, data)["fit"].to_numpy()

    start = moved(0)
    changes = [(moved(1e-5 * step) - start) / 1e-5 for step in (vectors * np.sqrt(values)).T]
    assert_allclose(answered(model, data)["se"], np.linalg.norm(changes, axis=0), rtol=2e-4)


@pytest.mark.parametrize("name", FITS)
def test_one_row_has_the_errors_of_predict(name):
    model, data = fitted(name)
    table, expected = model.marginal_means(None, data[:1]), model.predict(data[:1], se_fit=True)
    for column in BAND if model._fitted.scale_df is None else BAND[:2]:
        assert_allclose(table[column], np.ravel(expected[column]), rtol=1e-8)


def test_many_levels_stay_sparse_and_agree_with_the_full_matrices():
    model, _ = fitted("levels")
    assert not isinstance(model._fitted.with_errors(False).root, np.ndarray)
    rows = [model.predict(SIM.assign(site=s), "lpmatrix").mean() for s in ("s10", "s12")]
    gap = rows[1] - rows[0]
    table = model.contrasts("site", at={"site": ["s10", "s12"]}, type="link", adjust="mvt")
    assert_allclose(table[["fit", "se"]], [[gap @ model.coef, (gap @ model.vcov() @ gap) ** 0.5]])
    fixed = model.marginal_means(None, SIM.drop(columns="site"), exclude="random")
    assert_allclose(fixed["fit"], model.predict(exclude="s(sqrt(x1),site)").mean())
    with pytest.warns(GAMWarning, match="not fitted to"):
        assert_frame_equal(fixed, model.marginal_means(None, SIM.assign(site="new")))


def test_a_contrast_of_a_linear_model_is_its_coefficient():
    model = gam("y ~ g + s(x1) + z", SIM)
    expected = model.summary().parametric_table[["estimate", "std_error", "p_value"]]
    found = pd.concat([model.contrasts("g", reference="a"), model.slopes("z")])
    assert_allclose(found[["fit", "se", "p_value"]], expected[1:], rtol=1e-7)
    assert_allclose(found[["lower", "upper"]], model.conf_int()[1:], rtol=1e-7)


def test_blocks_dask_and_saved_models_change_nothing(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    model, _ = fitted("poisson")
    expected, file = answered(model), io.BytesIO()
    lazy = dd.from_pandas(SIM.sort_values("half", ignore_index=True), npartitions=3)
    assert_frame_equal(answered(model, lazy), expected)
    assert_frame_equal(answered(gam(model.formula, lazy, "poisson")), expected, rtol=1e-4)
    model.save(file, data=False)
    bare = load_model(io.BytesIO(file.getvalue()))
    with pytest.raises(GAMError, match="Give newdata"):
        bare.contrasts("g")
    monkeypatch.setattr("gamformula.answers.sums._MOST_ROWS", 70)
    assert_frame_equal(answered(bare, SIM), expected)


def test_weights_offsets_and_missing_rows():
    weights, offset = np.arange(300.0) % 3, np.log(SIM.expo.to_numpy())
    model = gam("count ~ g + offset(x1)", SIM, "poisson", weights=weights, offset=offset)
    mean = (model.fitted * np.exp(0.5 - SIM.x1))[weights > 0].mean()
    assert_allclose(model.marginal_means(at={"x1": 0.5})["fit"], mean)
    assert_allclose(model.slopes("x1", at={"x1": 0.5})["fit"], mean)
    model = gam("count ~ g + z", SIM, "poisson", offset="x2")
    assert_allclose(model.slopes("x2")["fit"], model.fitted.mean())
    assert_allclose(model.slopes("z", SIM)["fit"], model.fitted.mean() * model.coef["z"])
    expected = np.average(model.fitted[1:], weights=SIM.w[1:])
    for weights in ("w", SIM.w):
        with pytest.warns(GAMWarning, match="leaves out 1 of"):
            table = model.marginal_means(None, SIM.assign(z=SIM.z[1:]), weights=weights)
        assert_allclose(table["fit"], expected)


def test_numbers_dates_and_other_columns():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300), "D")
    data = SIM.assign(day=day, treated=SIM.event, ok=SIM.z > 0, fit=SIM.half)
    model = gam("y ~ factor(dose) + day + treated + ok + fit + log(x1)", data)
    assert_allclose(model.slopes("day")["fit"], model.coef["day"])
    assert_allclose(model.slopes("log(x1)")["fit"], model.coef["log(x1)"])
    assert_allclose(model.contrasts("treated")["fit"], model.coef["treated"])
    assert_allclose(model.contrasts("ok")["fit"], model.coef["okTRUE"])
    assert list(model.marginal_means("dose")["dose"]) == sorted(set(data.dose))
    assert list(model.marginal_means(["fit", "x1"]))[:3] == ["`fit`", "x1", "fit"]
    table = model.contrasts("day", at={"day": ["2020-01-01", "2020-01-11"]})
    assert_allclose(table["fit"], 10 * model.coef["day"])
    table = model.marginal_means(None, data, by=["site", "ok"])
    assert_allclose(table["fit"], model.fitted.groupby([data.ok, data.site], observed=True).mean())


@pytest.mark.parametrize("strata", ["", " + strata(half)"])
def test_cox(strata):
    model = gam(f"Surv(time, status) ~ g + s(x1, k=5){strata}", MULTI, "cox.ph")
    ratios = model.contrasts("g", reference="a", kind="hazard_ratio")
    assert_allclose(ratios[["lower", "upper"]], np.exp(model.conf_int()))
    means = [model.survival(MULTI.assign(g=g), 1.0)["fit"].mean() for g in "abc"]
    assert_allclose(model.marginal_means("g", time=1.0)["fit"], means)
    one = model.marginal_means(None, MULTI[:1], time=1.0)
    assert_allclose(one[BAND], model.survival(MULTI[:1], 1.0)[BAND])
    up, down = (model.survival(MULTI.assign(x1=0.5 + h), 1.0)["fit"].mean() for h in (1e-6, -1e-6))
    assert_allclose(model.slopes("x1", at={"x1": 0.5}, time=1.0)["fit"], (up - down) / 2e-6, 1e-6)
    assert_allclose(model.marginal_means("g", time=0.0)[BAND], [[1, 0, 1, 1]] * 3)
    with pytest.raises(GAMError, match="Give it as time="):
        model.marginal_means("g", type="response")


@pytest.mark.parametrize("fit", [gam, backfit])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_aliases_warn_only_where_they_matter(fit, family):
    data = SIM.assign(is_c=(SIM.g == "c") * 1.0, double=2 * SIM.z)
    with pytest.warns(GAMWarning):
        model = fit("count ~ g + is_c + z + double + half + s(x1)", data, family)
    model.marginal_means("half", by="g")
    model.contrasts("half", kind="ratio")
    model.slopes("x1")
    model.contrasts("g", at={"g": ["a", "b"]}, type="link")
    for ask, name in [(model.marginal_means, "g"), (model.contrasts, "g"), (model.slopes, "z")]:
        with pytest.warns(GAMWarning, match="cannot be estimated"):
            ask(name)


@pytest.mark.parametrize(
    ("method", "x", "options", "message"),
    [
        ("marginal_means", "gg", {}, "Did you mean 'g'"),
        ("marginal_means", "g", {"by": "g"}, "Leave it out of by="),
        ("marginal_means", "g", {"by": "site"}, "pass the data as newdata"),
        ("marginal_means", "g", {"time": 3}, "needs a Cox model"),
        ("marginal_means", "g", {"exclude": "g"}, "No term that is left holds g"),
        ("marginal_means", "g", {"newdata": SIM[:0]}, "no complete row"),
        ("marginal_means", "g", {"weights": -SIM.w}, "finite weights from 0"),
        ("marginal_means", "g", {"draws": 100, "level": 0.999}, "too few"),
        ("contrasts", "x1", {}, "Say which values"),
        ("contrasts", "g", {"reference": "d"}, "no level 'd'"),
        ("contrasts", "g", {"at": {"g": "a"}}, "two or more"),
        ("contrasts", "g", {"kind": "odds_ratio"}, "between 0 and 1"),
        ("contrasts", "g", {"kind": "ratio", "type": "link"}, "compares means"),
        ("contrasts", "g", {"kind": "hazard_ratio"}, "needs a Cox model"),
        ("contrasts", "g", {"adjust": "tukey", "reference": "a"}, "use adjust='mvt'"),
        ("slopes", "g", {}, r"use contrasts\('g'\)"),
    ],
)
def test_refusals(method, x, options, message):
    with pytest.raises(GAMError, match=message):
        getattr(fitted("robust")[0], method)(x, **options)
