"""What only `backfit` meets: local regression on awkward data, and its own options."""

import copy
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from gamformula import DataError, GAMError, GAMWarning, backfit, load_dataset, load_model
from gamformula.functions import anova

pytestmark = pytest.mark.filterwarnings("error")

SIM = load_dataset("sim")[:90]
FORMULA = "y ~ s(x1) + lo(x2) + x3 + g"


@pytest.fixture(scope="module")
def model():
    return backfit(FORMULA, SIM, weights="w")


@pytest.mark.parametrize(("factor", "origin"), [(1e-60, 0), (1e60, 0), (1, 1e8)])
def test_local_regression_ignores_units_and_origin(model, factor, origin):
    moved = backfit(FORMULA, SIM.assign(x2=SIM["x2"] * factor + origin), weights="w")
    pd.testing.assert_frame_equal(moved.summary().smooth_table, model.summary().smooth_table)


@pytest.mark.parametrize("linear", ["g", "0 + g"])
def test_terms_constant_and_offset_add_up(linear):
    model = backfit(f"count ~ {linear} + s(x1) + lo(x2, x3) + offset(log(expo))", SIM, "poisson")
    terms = model.predict(type="terms")
    total = terms.sum(axis=1) + terms.attrs["constant"] + np.log(SIM["expo"])
    np.testing.assert_allclose(total, model.linear_predictor)
    np.testing.assert_allclose(terms[["s(x1)", "lo(x2,x3)"]].mean(), 0, atol=1e-12)
    assert model.fitted.sum() == pytest.approx(SIM["count"].sum())


@pytest.mark.parametrize("y", [0.0, 1 + 2 * SIM["x1"]], ids=["zero", "line"])
def test_an_exact_fit_is_finite_and_reported(y):
    with pytest.warns(GAMWarning, match="exactly"):
        model = backfit(FORMULA, SIM.assign(y=y))
    assert model.converged and model.summary().smooth_table.loc["s(x1)", "edf"] < 1.01
    np.testing.assert_allclose(model.fitted, y, atol=1e-12)
    assert model.predict(se_fit=True)["se"].max() < 1e-10


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("I(x1 > 0.5) ~ s(x1) + s(x2, df=3)", "binomial"),
        ("I(x1 > 0.5) ~ lo(x1)", "binomial"),
    ],
)
def test_estimates_at_a_boundary_are_finite_and_reported(formula, family):
    with pytest.warns(GAMWarning) as caught:
        model = backfit(formula, SIM, family)
    assert any("boundary" in str(warning.message) for warning in caught)
    assert np.isfinite(model.predict(type="link", se_fit=True)).all(axis=None)


@pytest.mark.parametrize(
    "term", ["s(few)", "s(few, sp=0)", "lo(few)", "lo(few, degree=2)", "lo(few, dose)"]
)
@pytest.mark.parametrize("count", [2, 3])
def test_very_few_distinct_values(term, count):
    data = SIM.assign(few=SIM.index % count)
    undetermined = count == 2 and "degree=2" in term  # a parabola through two points
    with pytest.warns(GAMWarning, match="polynomial part") if undetermined else nullcontext():
        model = backfit(f"y ~ {term}", data)
    assert model.converged and np.isfinite(model.predict(se_fit=True)).all(axis=None)
    assert model.deviance <= backfit("y ~ few", data).deviance * (1 + 1e-9)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ s(x1, k=5)", {}, "k="),
        ("y ~ s(x1, bs='cr')", {}, "bs="),
        ("y ~ s(x1, by=g)", {}, "by="),
        ("y ~ s(x1, span=0.5)", {}, "span="),
        ("y ~ lo(x1, spam=0.5)", {}, "Did you mean 'span'"),
        ("y ~ te(x1, x2)", {}, "te()"),
        ("y ~ s(x1, x2)", {}, "one covariate"),
        ("y ~ lo(x1, x2, x3)", {}, "one or two"),
        ("y ~ s(g)", {}, "g is a factor"),
        ("y ~ s(x1, df=0.5)", {}, "df=0.5"),
        ("y ~ s(x1, df=1e9)", {}, "and 89"),
        ("y ~ s(x1, df='a')", {}, "df='a'"),
        ("y ~ s(x1, df=3, sp=1)", {}, "leave out sp="),
        ("y ~ s(x1, df=3) + s(x1, df=4)", {}, "twice"),
        ("y ~ s(x1, df=50) + s(x2, df=50)", {}, "too many for 90 rows"),
        ("y ~ lo(x1, span=0.01)", {}, "span=0.01"),
        ("y ~ lo(x1, span=-1)", {}, "span=-1"),
        ("y ~ lo(x1, degree=3)", {}, "degree=3"),
        ("y ~ s(x1) - 1", {}, "intercept"),
        ("y ~ 0", {}, "no term"),
        ("y ~ s(dose)", {"weights": 1.0 * (SIM["dose"] == 5)}, "constant"),
        ("over ~ s(x1)", {"family": "nb()"}, "own parameters"),
        ("y ~ s(x1)", {"method": "REML"}, "method="),
        ("y ~ s(x1)", {"smoother": {}}, "Did you mean 'smoothers'"),
        ("y ~ s(x1)", {"smoothers": {"s(x2)": abs}}, "s(x2)"),
        ("y ~ s(x1)", {"smoothers": {"x1": 3}}, "not callable"),
        ("y ~ s(x1, df=3)", {"smoothers": {"x1": abs}}, "leave out df="),
        ("y ~ s(x1)", {"sp": [1, 2]}, "2 values"),
        ("y ~ s(x1)", {"sp": np.nan}, "nan"),
        ("y ~ s(x1, df=3)", {"sp": 1}, "already"),
        ("y ~ s(x1)", {"control": {"threads": 2}}, "threads="),
        ("y ~ s(x1)", {"bands": "exact"}, "bands='exact'"),
        ("y ~ s(x1)", {"n_bootstrap": 1}, "n_bootstrap=1"),
        ("y ~ s(x1)", {"n_bootstrap": 10**400}, "from 2 to 100,000"),
    ],
)
def test_refusals_name_their_cause(formula, arguments, message):
    with pytest.raises(GAMError, match=re.escape(message)):
        backfit(formula, SIM, **arguments)


def test_a_dask_frame_is_refused():
    with pytest.raises(DataError, match="Dask"):
        backfit(FORMULA, pytest.importorskip("dask.dataframe").from_pandas(SIM, 2))


def test_what_needs_coefficients_is_refused(model):
    with pytest.raises(GAMError, match="lpmatrix"):
        model.predict(type="lpmatrix")
    with pytest.raises(GAMError, match="kind='coef'"):
        model.simulate(kind="coef")


def test_effects_plots_and_tables_use_the_same_bands(model):
    effect = model.partial_effects("s(x1)")
    terms = model.predict(
        SIM.iloc[[0] * len(effect)].assign(x1=effect["x1"].to_numpy()), "terms", se_fit=True
    )
    np.testing.assert_allclose(
        effect[["fit", "se"]], terms.xs("s(x1)", axis=1, level=1)[["fit", "se"]]
    )
    assert np.isfinite(model.derivatives("lo(x2)")["se"]).all()
    draws = model.simulate(2000, kind="fitted", seed=0)
    np.testing.assert_allclose(draws.std(axis=1), model.predict(se_fit=True)["se"], rtol=0.1)
    assert "non-linear" in str(anova(model)) and model.check(plot=False).converged
    figure = model.plot(residuals=True)
    assert [axes.get_ylabel()[:5] for axes in figure.axes] == ["s(x1,", "lo(x2"]
    pyplot.close(figure)


@pytest.mark.parametrize("data", [True, False])
def test_saved_and_copied_models_are_the_same(model, data, tmp_path):
    model.save(tmp_path / "model", data=data)
    for other in (load_model(tmp_path / "model"), copy.deepcopy(model)):
        pd.testing.assert_frame_equal(
            other.predict(SIM, se_fit=True), model.predict(SIM, se_fit=True)
        )
        assert str(other.summary()) == str(model.summary())
