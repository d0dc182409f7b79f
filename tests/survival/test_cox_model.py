"""What a Cox model does with its ways of being written, awkward data and bad input."""

import io
import warnings
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from gamformula import (
    CoxPH,
    GAMError,
    GAMWarning,
    anova,
    backfit,
    compare,
    gam,
    load_dataset,
    load_model,
)
from gamformula.sources import memory

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::gamformula.GAMWarning")

DATA = load_dataset("multi")[["time", "status", "x1", "x2", "x3", "z", "g"]][:200]
TERMS = "s(x1, k=6, bs='cr') + z"
NEW = pd.DataFrame({"x1": 0.5, "z": [0.0, 1.0], "g": ["a", "c"]}, index=["one", "two"])


def cox(formula, data=DATA, **options):
    return gam(formula, data, "cox.ph", **options)


@cache
def plain():
    return cox(f"Surv(time, status) ~ {TERMS} + strata(g)")


def assert_same(model, other, curves=True):
    assert_allclose(model.coef, other.coef, atol=1e-5)
    assert_allclose(model.vcov(), other.vcov(), atol=1e-5)
    assert_allclose(model.score, other.score, atol=1e-6)
    if curves:
        columns = ["fit", "se"]
        ours, theirs = (each.survival(NEW, [0.5, 1])[columns] for each in (model, other))
        assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        (f"cbind(time, g) ~ {TERMS}", "status"),
        (f"time ~ strata(g) + {TERMS} - 1", DATA["status"] == 1),
        (f"survival::Surv(time, event=status + 1) ~ {TERMS} + strata(g)", None),
        (f"Surv(0 * time, time, status > 0) ~ {TERMS} + strata(g)", None),
    ],
)
def test_spellings_give_one_model(formula, weights):
    assert_same(cox(formula, weights=weights), plain())


def test_only_the_order_of_the_times_matters():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(100 * DATA["time"]), "D")
    dated = cox(plain().formula, DATA.assign(time=days))
    assert_same(dated, plain(), curves=False)
    assert_same(cox(plain().formula, DATA.assign(time=np.log(DATA["time"]))), plain(), False)
    curve = dated.survival(NEW, ["2020-02-20"])
    assert_allclose(curve["fit"], plain().survival(NEW, 0.5)["fit"])
    assert (curve["time"] == pd.Timestamp("2020-02-20")).all()


def test_splitting_a_row_changes_nothing():
    cut = 0.4 * DATA["time"]
    halves = [DATA.assign(start=0.0, time=cut, status=0), DATA.assign(start=cut)]
    split = cox(f"Surv(start, time, status) ~ {TERMS} + strata(g)", pd.concat(halves))
    assert_same(split, plain())
    by_subject = split.residuals("martingale").groupby(level=0).sum()
    assert_allclose(by_subject, plain().residuals("martingale"), atol=1e-5)
    assert_allclose(split.fitted.groupby(level=0).prod(), plain().fitted, atol=1e-5)
    assert_allclose(split.predict(halves[1]), split.fitted[len(DATA) :])


def test_a_case_weight_repeats_a_row():
    formula, counts = "Surv(time, status) ~ x1 + z + strata(g)", np.arange(len(DATA)) % 3
    weighted, repeated = (
        cox(formula, weights=counts),
        cox(formula, DATA.loc[DATA.index.repeat(counts)]),
    )
    assert_same(weighted, repeated)
    assert_allclose(weighted.deviance, repeated.deviance)
    assert_allclose(weighted.deviance, (weighted.residuals() ** 2).sum())


def test_many_blocks_give_the_same_fit(monkeypatch):
    formula = f"Surv(time, status) ~ {TERMS} + s(g, bs='re')"
    whole = cox(formula)
    monkeypatch.setattr(memory, "block_rows", lambda *_: 37)
    blocks = cox(formula, control={"cache_bytes": 0, "threads": 2})
    assert_same(blocks, whole)
    assert_allclose(blocks.residuals("score"), whole.residuals("score"), atol=1e-6)


def test_late_rows_with_enormous_risks_do_not_swamp_the_early_ones():
    """Two cohorts that are never at risk together are two strata, whatever their offsets."""
    late = DATA["g"] == "b"
    data = DATA.assign(start=100.0 * late, stop=DATA["time"] + 100 * late, shift=5000.0 * late)
    entered = cox(f"Surv(start, stop, status) ~ {TERMS} + offset(shift)", data)
    stratified = cox(f"Surv(time, status) ~ {TERMS} + strata(g == 'b')")
    assert_same(entered, stratified, curves=False)
    assert_allclose(entered.residuals(), stratified.residuals(), atol=1e-6)


@pytest.mark.parametrize("column", [0.1, DATA["g"].map({"a": 0.1, "b": 1e9, "c": -3.0})])
def test_a_constant_within_strata_is_an_alias(column):
    with pytest.warns(GAMWarning, match="Aliased.*: c"):
        model = cox(f"Surv(time, status) ~ c + {TERMS} + strata(g)", DATA.assign(c=column))
    assert_allclose(model.coef.drop("c"), plain().coef, atol=1e-5)
    assert_allclose(model.predict(DATA.assign(c=column)), plain().fitted, atol=1e-6)
    with pytest.warns(GAMWarning, match="cannot be estimated"):
        model.survival(NEW.assign(c=7.0), 1)


@pytest.mark.parametrize(
    ("cause", "column"),
    [
        ("no events", (DATA["status"] == 0) & (DATA["x3"] > 0.5)),
        ("one censored row", DATA.index == 0),
        ("perfect order", -DATA["time"]),
    ],
)
def test_a_monotone_likelihood_names_its_term(cause, column):
    with pytest.warns(GAMWarning, match="no maximum.*effect of bad goes"):
        model = cox(f"Surv(time, status) ~ bad + {TERMS}", DATA.assign(bad=column))
    assert "no maximum" in str(model.summary())
    if cause != "perfect order":  # the group drops out of the risk sets
        rest = cox(f"Surv(time, status) ~ {TERMS}", DATA[~column])
        assert_allclose(model.coef["z"], rest.coef["z"], atol=2e-3)


def test_a_random_effect_of_the_strata_has_no_test():
    model = cox(f"{plain().formula} + s(g, bs='re')")
    assert_allclose(model.coef[:6], plain().coef, atol=1e-4)
    assert np.isnan(model.summary().smooth_table.loc["s(g)", "p_value"])


def test_a_frailty_with_many_levels():
    data = DATA.assign(id=DATA.index // 2)
    model = cox("Surv(time, status) ~ z + s(factor(id), bs='re', sp=4)", data)
    contrasts = model.residuals("score").sum() - model.penalty_matrix() @ model.coef
    assert_allclose(contrasts, 0, atol=1e-6)
    assert (model.survival(data[:2], 1)["se"] > 0).all()


def test_curves_are_tidy_and_agree_with_predict():
    curves = plain().survival(NEW, [0, 0.5, 2], level=0.9)
    assert list(curves) == ["z", "x1", "g", "time", "fit", "se", "lower", "upper"]
    assert list(curves.index) == ["one"] * 3 + ["two"] * 3
    assert (curves.loc[curves["time"] == 0, ["fit", "lower", "upper"]] == 1).all(axis=None)
    band = plain().predict(curves[["z", "x1", "g", "time"]], interval="confidence", level=0.9)
    assert_allclose(band, curves[list(band)])
    gaps = NEW.assign(time=[np.nan, 1], g=["a", None])
    assert plain().predict(gaps, se_fit=True).isna().all(axis=None)
    assert plain().predict(gaps).isna().all()
    with pytest.warns(GAMWarning, match="after the end of follow-up"):
        plain().survival(NEW, 100)


def test_the_plot_draws_the_curves_from_one():
    (axes,) = plain().plot_survival(NEW).axes
    curves = plain().survival(NEW)
    for line, name in zip(axes.lines, NEW.index, strict=True):
        assert_allclose(line.get_xydata(), [[0, 1], *curves.loc[name, ["time", "fit"]].to_numpy()])
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["one", "two"]
    assert len(axes.collections) == 2


def test_a_matrix_covariate_stays_out_of_the_legend():
    data = {**DATA, "X": DATA[["x1", "x2"]].to_numpy()}
    model = cox("Surv(time, status) ~ X + z", data)
    (axes,) = model.plot_survival({"X": data["X"][:2], "z": [0, 1]}).axes
    assert axes.get_legend().get_title().get_text() == "z"


def test_residuals_and_checks():
    model = plain()
    assert_allclose(model.residuals("martingale").groupby(DATA["g"]).sum(), 0, atol=1e-9)
    schoenfeld = model.residuals("schoenfeld")
    assert (schoenfeld["z"].isna() == (DATA["status"] == 0)).all()
    assert_allclose(schoenfeld.sum(), model.penalty_matrix() @ model.coef, atol=1e-6)
    assert kstest(model.residuals("quantile"), "norm").pvalue > 0.1
    assert model.check().basis_table.loc["s(x1)", "k"] == 5
    assert len(model.plot(residuals=True, parametric=True).axes) == 2
    assert model.plot_prediction("x1").axes
    assert model.simulate(3, kind="coef", seed=0).shape == (6, 3)


def test_comparisons_use_the_partial_likelihood():
    small = cox("cbind(time, g) ~ z", weights="status")
    gain = 2 * (plain().loglik - small.loglik)
    assert_allclose(anova(small, plain()).table["deviance"][2], gain)
    assert compare(small, plain())["delta_aic"].iloc[1] == 0
    assert_allclose(plain().score_at(plain().sp), plain().score)
    with pytest.raises(GAMError, match="different"):
        compare(plain(), cox("Surv(time, status) ~ z"))


def test_curves_survive_saving_without_the_data():
    plain().save(file := io.BytesIO(), data=False)
    loaded = load_model(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(loaded.survival(NEW), plain().survival(NEW))


GAP = DATA["status"].where(DATA.index != 3)


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        ("Surv(time, 0 * status)", {}, "no events"),
        ("Surv(time, status)", {"weights": 1 - DATA["status"]}, "no events"),
        ("time", {"weights": 0 * DATA["status"]}, "no events"),
        ("Surv(time, time - x1, status)", {}, "start must come before the stop"),
        ("Surv(time, -status)", {}, "value -1"),
        ("Surv(time, status + (z > 1))", {}, "value 2"),
        ("Surv(time, g)", {}, "holds labels"),
        ("Surv(time, gap)", {}, "status .* is missing .* index 3"),
        ("time", {"weights": "gap"}, "status .* is missing .* index 3"),
        ("time", {"weights": "x1"}, "case weights"),
        ("Surv(time, status, type='left')", {}, "type='left' is not supported"),
        ("cbind(x1, time, status)", {}, "late entry"),
        ("g", {}, "is no time"),
        ("time", {"method": "GCV.Cp"}, "REML"),
        ("time", {"robust": True}, "robust"),
        ("time", {"scale": 2}, "scale"),
    ],
)
def test_bad_fits_are_refused(response, options, message):
    with pytest.raises(GAMError, match=message):
        cox(f"{response} ~ z", DATA.assign(gap=GAP), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(NEW), "no column 'time'"),
        (lambda m: m.predict(interval="prediction"), "no distribution"),
        (lambda m: m.survival(NEW.assign(g="d"), 1), "level 'd'"),
        (lambda m: m.survival(NEW, [np.nan]), "times holds a missing"),
        (lambda m: m.simulate(), "kind='response'"),
        (lambda m: m.distribution(NEW), "no distribution"),
        (lambda m: m.centiles("x1"), "survival"),
        (lambda m: m.partial_effects("s(x1)", type="response"), "needs a time"),
        (lambda m: m.residuals("pearson"), "martingale"),
        (lambda m: m.leverage, "no leverage"),
        (lambda m: CoxPH("log"), "identity"),
        (lambda m: cox(["time ~ z", "~ z"]), "one formula"),
        (lambda m: cox("time ~ strata(g)"), "no term"),
        (lambda m: gam("Surv(time, status) ~ z", DATA, "binomial"), "cox.ph"),
        (lambda m: backfit("time ~ z", DATA, "cox.ph"), "not supported"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(GAMError, match=message):
        call(plain())


def test_dask_is_refused():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lazy = pytest.importorskip("dask.dataframe").from_pandas(DATA, 2)
    for call in (lambda: cox("time ~ z", lazy), lambda: plain().predict(lazy)):
        with pytest.raises(GAMError, match="Dask"):
            call()
