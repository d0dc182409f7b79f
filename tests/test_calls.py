"""Calls that a reader of mgcv's help pages, or of ours, would try."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from gamformula import (
    DataError,
    GAMError,
    GAMWarning,
    anova,
    backfit,
    compare,
    datasets,
    gam,
    load_dataset,
    load_model,
    plot,
    predict,
)

SIM = load_dataset("sim")[:120]
FORMULA = "y ~ s(x1) + g"


@pytest.fixture(scope="module", params=[gam, backfit])
def model(request):
    return request.param(FORMULA, SIM)


@pytest.mark.parametrize("fit", [gam, backfit])
@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("subset", "Select the rows"),
        ("na.action", "na_action='omit'"),
        ("min.sp", "min_sp="),
        ("weight", "Did you mean 'weights'"),
    ],
)
def test_a_fit_names_an_unknown_keyword_and_its_equivalent(fit, name, remedy):
    with pytest.raises(GAMError, match=rf"{fit.__name__}\(\) has no argument {name}=.*{remedy}"):
        fit(FORMULA, SIM, **{name: 1})


@pytest.mark.parametrize(
    ("call", "name", "remedy"),
    [
        (predict, "se.fit", "Use se_fit="),
        (plot, "seWithMean", "se_with_mean=True"),
        (plot, "all.terms", "parametric=True"),
        (anova, "freq", "It takes test"),
        (lambda m, **options: m.simulate(**options), "nsim", "Use n="),
        (lambda m, **options: m.vcov(**options), "freq", "kind='frequentist'"),
        (lambda m, **options: m.summary(**options), "dispersion", "It takes none"),
    ],
)
def test_a_method_names_an_unknown_keyword_and_its_equivalent(model, call, name, remedy):
    with pytest.raises(GAMError, match=f"no argument {name}=.*{remedy}"):
        call(model, **{name: True})


def test_se_fit_is_a_flag(model):
    with pytest.raises(GAMError, match="se_fit='FALSE'"):
        model.predict(se_fit="FALSE")


def test_a_backfitted_model_says_what_only_gam_has():
    model = backfit("y ~ s(x1, df=1)", SIM)
    assert model.vcov("frequentist").equals(model.vcov())
    assert "s(x1) is linear" in str(model.summary())
    with pytest.raises(GAMError, match="kind='bayesian' needs gam"):
        model.vcov("bayesian")
    with pytest.raises(AttributeError, match=r"no concurvity. Fit with gam\(\)"):
        model.concurvity()
    assert not hasattr(model, "concurity")


def test_a_position_may_be_a_numpy_integer(model):
    assert model.partial_effects(np.int64(2)).equals(model.partial_effects("s(x1)"))


@pytest.mark.parametrize(
    ("data", "remedy"),
    [(SIM.iloc[0], "iloc[[i]]"), (SIM.to_numpy(), "columns=[...]"), ("sim.csv", "read_csv")],
    ids=["row", "matrix", "path"],
)
def test_what_is_no_table_is_refused_with_a_remedy(model, data, remedy):
    with pytest.raises(DataError, match=re.escape(remedy)):
        model.predict(data)


def test_missing_data_sets_are_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(datasets, "_PACKAGE", tmp_path / "gamformula")
    with pytest.raises(DataError, match="data sets are missing"):
        load_dataset("trees")


def test_a_column_that_is_smoothed_and_a_factor_is_predicted_at_its_levels():
    data = SIM.assign(week=SIM.index % 8)
    model = gam("count ~ s(week, k=4) + s(factor(week), bs='re')", data, "poisson", sp=[1, 1])
    assert len(model.partial_effects("s(week)")) == 100
    means = model.partial_effects("s(week)", type="response")
    assert means["week"].tolist() == list(range(8))
    assert_allclose(means["fit"], model.fitted[:8])
    pyplot.close(model.plot(type="response"))


def test_a_dask_fit_is_tested_checked_and_saved_like_one_in_memory():
    parts = pytest.importorskip("dask.dataframe").from_pandas(SIM, 2)
    lazy, eager = (
        [gam(formula, data) for formula in ("y ~ x2", "y ~ s(x1, bs='cr') + x2")]
        for data in (parts, SIM)
    )
    assert_allclose(anova(*lazy).table, anova(*eager).table, rtol=1e-6)
    assert_allclose(compare(*lazy)["aic"], compare(*eager)["aic"])
    assert str(anova(lazy[1])) == str(anova(eager[1]))
    assert_allclose(lazy[1].concurvity(), eager[1].concurvity(), atol=1e-9)
    assert_allclose(*(fits[1].check(plot=False).basis_table for fits in (lazy, eager)), rtol=1e-6)
    lazy[1].save(file := io.BytesIO(), data=False)
    assert_allclose(load_model(io.BytesIO(file.getvalue())).predict(SIM), eager[1].fitted)


def test_a_term_may_stand_for_its_label_in_exclude(model):
    assert model.predict(exclude=[model.terms[2]]).equals(model.predict(exclude="s(x1)"))


def test_constraints_may_be_a_polars_frame():
    equal = pytest.importorskip("polars").DataFrame({"x1": [1], "x2": [-1]})
    coef = gam("y ~ x1 + x2", SIM, constraints=equal).coef
    assert_allclose(coef[1:], gam("y ~ I(x1 + x2)", SIM).coef.iloc[1])


def test_an_expression_or_an_index_is_not_taken_for_a_misspelled_column(model):
    with pytest.raises(DataError, match="Only the formula takes expressions"):
        gam(FORMULA, SIM, offset="log(expo)")
    with pytest.raises(DataError, match="reset_index"):
        model.predict(SIM.set_index("x1"))


def test_a_prediction_that_overflows_says_so(model):
    with pytest.warns(GAMWarning, match="overflow"):
        band = model.predict({"x1": [0.5, 1e200], "g": "a"}, se_fit=True)
    assert np.isfinite(band["se"]).tolist() == [True, False]


def test_a_file_read_with_the_wrong_separator_is_recognized():
    with pytest.raises(GAMError, match="read it with sep=';'"):
        gam(FORMULA, pd.read_csv(io.StringIO(SIM.to_csv(sep=";"))))


@pytest.mark.parametrize("basis", ["cc", "cp"])
def test_a_cyclic_smooth_of_its_two_ends_is_refused(basis):
    with pytest.raises(DataError, match="event"):
        gam(f"y ~ s(event, bs='{basis}')", SIM)
