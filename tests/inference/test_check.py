"""``check()``, variance components and concurvity, beyond their agreement with mgcv."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from gamformula import ConvergenceWarning, GAMError, gam, load_dataset

SIM = load_dataset("sim")


def waves(n):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": np.sin(20 * x) + 3 * np.sin(6 * x) + rng.normal(0, 0.3, n)})


def drawn(model, **options):
    return model.check(ax=Figure().subplots(2, 2), **options).figure.axes


def share_in_envelope(model, **options):
    band, points = drawn(model, **options)[0].collections
    corners = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
    x, y = points.get_offsets().data.T
    return np.mean((corners.min()[x].to_numpy() <= y) & (y <= corners.max()[x].to_numpy()))


def test_the_advice_tells_a_small_basis_from_a_large_one():
    small, large = (gam(f"y ~ s(x, k={k})", waves(300)).check(plot=False) for k in (5, 40))
    assert small.advice[0].startswith("s(x): k is probably too low")
    assert large.advice == ("There is no sign that any k is too low.",)
    assert small.figure is None and small.converged
    assert "k is probably too low" in str(small)


def test_a_large_fit_is_checked_on_a_seeded_sample():
    model = gam("y ~ s(x, bs='cr', k=5)", waves(9000))
    first, again, other = (model.check(plot=False, seed=seed) for seed in (1, 1, 2))
    assert "5000 random rows out of 9000" in str(first)
    assert first.basis_table.equals(again.basis_table)
    assert not first.basis_table.equals(other.basis_table)


def test_rows_without_weight_change_no_diagnostic():
    used = SIM.index % 3 > 0
    weighted = gam(
        "y ~ x2 + s(x1, bs='cr')", SIM, weights=used * 1.0, knots={"x1": np.linspace(0, 1, 10)}
    )
    dropped = gam("y ~ x2 + s(x1, bs='cr')", SIM[used], knots={"x1": np.linspace(0, 1, 10)})
    tables = [model.check(plot=False).basis_table for model in (weighted, dropped)]
    assert_allclose(*tables, rtol=1e-3)


def test_a_fit_that_stopped_early_says_so():
    with pytest.warns(ConvergenceWarning):
        model = gam("y ~ s(x1) + s(x2)", SIM, control={"max_iterations": 1})
    assert "NOT converged" in str(model.check(plot=False))


def test_the_plots_hold_the_residuals_and_the_fit():
    model = gam("count ~ s(x1)", SIM, "poisson")
    quantiles, scatter, histogram, response = drawn(model, type="pearson")
    values = model.residuals("pearson")
    assert_allclose(quantiles.collections[1].get_offsets()[:, 1], np.sort(values))
    assert_allclose(scatter.collections[0].get_offsets().T, [model.linear_predictor, values])
    assert sum(bar.get_height() for bar in histogram.patches) == 600
    assert_allclose(response.collections[0].get_offsets().T, [model.fitted, SIM["count"]])


@pytest.mark.parametrize("kind", ["deviance", "quantile"])
def test_the_envelope_holds_the_right_family_and_not_the_wrong_one(kind):
    formula = "over ~ s(x1) + s(x2) + g"
    assert share_in_envelope(gam(formula, SIM, "nb()"), type=kind) > 0.85
    assert share_in_envelope(gam(formula, SIM, "poisson"), type=kind) < 0.5


def test_a_quasi_family_is_set_against_the_normal():
    model = gam("over ~ x1", SIM, "quasipoisson")
    assert drawn(model)[0].get_xlabel() == "Normal quantile"
    assert model.check(plot=False).basis_table.empty
    with pytest.raises(GAMError, match="quasipoisson"):
        model.check("quantile")
    with pytest.raises(GAMError, match="has none"):
        model.concurvity()


def test_names_stay_text_in_html():
    report = gam("y ~ s(`<b>x`, k=5)", waves(300).rename(columns={"x": "<b>x"})).check(plot=False)
    root = ElementTree.fromstring(report._repr_html_())
    assert root.find(".//b") is None and "s(`<b>x`)" in "".join(root.itertext())


def test_variance_components_of_a_balanced_design_are_those_of_the_analysis_of_variance():
    rng, group = np.random.default_rng(1), np.repeat(list("abcdefghij"), 6)
    data = pd.DataFrame({"g": group, "y": np.repeat(rng.normal(0, 2, 10), 6) + rng.normal(size=60)})
    within, between = data.groupby("g")["y"].var().mean(), data.groupby("g")["y"].mean().var()
    model = gam("y ~ s(g, bs='re')", data, method="REML")
    table = model.variance_components(level=0.9)
    assert_allclose(table["std_dev"] ** 2, [between - within / 6, within], rtol=1e-5)
    reach = 1.6448536 / np.sqrt(2 * 50)
    assert np.log(table["upper"] / table["std_dev"])["scale"] == pytest.approx(reach, rel=1e-4)


def test_a_smoothing_parameter_that_was_given_has_no_limits():
    table = gam("y ~ s(x1) + s(x2)", SIM, method="REML", sp=[0.1, 0.1]).variance_components()
    assert list(table["lower"].isna()) == [True, True, False]
    assert table["std_dev"].notna().all()


def test_a_word_for_a_flag_is_refused():
    with pytest.raises(GAMError, match="plot='no' must be True or False"):
        gam("y ~ s(x1)", SIM).check(plot="no")
