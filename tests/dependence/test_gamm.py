"""`gamm` reads nlme's spelling, and leaves the random effects out of its predictions."""

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMError, anova, compare, gam, gamm, load_dataset

DATA = load_dataset("series").iloc[:320].assign(half=lambda d: d.t // 21)
F, NEW = "y ~ s(t, k=6) + x", DATA[["t", "x"]].iloc[::23]


@pytest.mark.parametrize(
    ("random", "terms"),
    [
        ({"id": "~1"}, "(1 | id)"),
        ("~1 | id/half", "(1 | id/half)"),
        ("list(id = pdIdent(~1), half = ~1)", "(1 | id/half)"),
        ("list(id = nlme::pdDiag(form = ~x))", "(1 + x || id)"),
        ("list(id = ~x - 1)", "(0 + x | id)"),
    ],
)
def test_random_effects_are_terms_that_predictions_leave_out(random, terms):
    model = gamm(F, DATA, random=random, method="REML")
    whole = gam(f"{F} + {terms}", DATA, method="REML")
    assert model.score == pytest.approx(whole.score) and model.aic == pytest.approx(whole.aic)
    assert_allclose(model.lme.fitted, whole.fitted, atol=1e-8)
    expected = whole.predict(NEW, se_fit=True, exclude=whole.terms.labels[3:])
    assert_allclose(model.predict(NEW, se_fit=True), expected, atol=1e-6)


@pytest.mark.parametrize("is_grouped", [False, True])
def test_every_view_of_the_model_leaves_them_out(is_grouped, monkeypatch):
    if is_grouped:
        monkeypatch.setattr("gamformula.design.grouped.MANY_LEVELS", 2)
        monkeypatch.setattr("gamformula.design.grouped._MANY_COLUMNS", 2)
    model = gamm(F, DATA, random="~1|id", correlation="corAR1(0.5, fixed=TRUE)")
    assert model.gam is model and model.formula == F
    assert list(model.terms.labels) == ["(Intercept)", "x", "s(t)"]
    assert_allclose(model.fitted, model.model_matrix() @ model.coef, atol=1e-10)
    assert_allclose(model.residuals(), DATA.y - model.fitted, atol=1e-10)
    assert model.deviance == pytest.approx(np.sum(model.residuals() ** 2))
    x, se = model.predict(NEW, "lpmatrix"), model.predict(NEW, se_fit=True, unconditional=True).se
    assert_allclose(np.diag(x @ model.vcov("unconditional") @ x.T), se**2)
    assert list(model.simulate(2, kind="coef").index) == list(model.coef.index)
    assert_allclose(model.simulate(3000, seed=0).mean(axis=1), model.fitted, atol=0.08)
    assert list(anova(model).smooth_table.index) == ["s(t)"]
    assert len(model.plot().axes) == 1 and len(model.check().figure.axes) == 6
    plt.close("all")
    assert f"s(id) {model.variance_components().std_dev['s(id)']:.4g}" in repr(model.summary())
    assert compare(model, gam(F, DATA)).delta_aic.iloc[0] == 0


def test_a_dask_frame_takes_random_effects_but_is_not_sorted():
    lazy = dd.from_pandas(DATA, npartitions=3)
    fits = [gamm(F, data, random="~1|id").summary() for data in (DATA, lazy)]
    assert fits[0].r_squared_adj == pytest.approx(fits[1].r_squared_adj)
    with pytest.raises(GAMError, match="rho='auto' and ar_start="):
        gamm(F, lazy, correlation="corAR1(form=~t|id)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": "list(id=~x)"}, r"correlated random effects of id.*pdDiag\(~x\)"),
        ({"random": "list(id=pdIdent(~x))"}, "one variance for several"),
        ({"random": "list(id=pdCompSymm(~x))"}, "pdCompSymm is not supported"),
        ({"random": "list(~1)"}, "must name the group"),
        ({"random": "~1|id+half"}, "crossed"),
        ({"random": "list(di=~1)"}, "no column 'di'"),
        ({"random": ["id"]}, "must be a string"),
        ({"random": "~1|id", "formula": "y ~ (1|id) + s(t)"}, "given twice"),
        ({"random": "~1|id", "formula": "y ~ s(id, bs='re')"}, "given twice"),
        ({"correlation": "corGaus(.1, form=~t+x)"}, "corGaus is not supported"),
        ({"correlation": "corARMA(p=2)"}, "The only order is p=1"),
        ({"correlation": "corAR1(1.5)"}, "between -1 and 1"),
        ({"correlation": "corCAR1(-0.5)"}, "between 0 and 1"),
        ({"correlation": "corAR1(~t|id)"}, r"form=~t \| id"),
        ({"correlation": "corAR1(from=~t)"}, "takes only"),
        ({"correlation": "corAR1(form=~t)"}, "repeated within a series.*index 0 and 40"),
        ({"correlation": "corAR1(form=~x|id)"}, "Use corCAR1"),
        ({"correlation": "corAR1(form=~id)"}, r"form=~1\|id"),
        ({"correlation": "corAR1(form=~t|di)"}, "'di'"),
        ({"correlation": "corAR1(form=~log(t - 1)|id)"}, "missing or infinite in 8 rows"),
        ({"correlation": "corAR1(form=~t|id"}, "Syntax error"),
        ({"method": "GCV.Cp"}, "'ML', 'REML'"),
        ({"rho": 0.5}, "Use correlation="),
        ({"niterPQL": 5}, r"gamm\(\) has no argument niterPQL"),
        ({"family": "gaulss"}, "use gam"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(GAMError, match=message):
        gamm(**{"formula": F, "data": DATA} | options)
