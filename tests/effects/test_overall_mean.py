"""``se_with_mean`` and ``type="iterms"``."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMError, backfit, gam
from tests.fit.test_grouped import group_any
from tests.plotting.test_plots import drawn

CASES = json.loads(Path(__file__).with_name("overall_mean.json").read_text())
BY = "y ~ g + s(x1, by=g, k=5) + s(x2, k=5) + s(site, bs='re')"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["family"])
def test_the_errors_are_mgcvs(sim, case):
    weights = np.resize([0.2, 1, 3], len(sim)) if case["weights"] == "some" else None
    model = gam(case["formula"], sim, case["family"], weights=weights, method="REML")
    assert case["curves"]
    for label, se in case["curves"].items():
        assert_allclose(model.partial_effects(label, n=6, se_with_mean=True)["se"], se, rtol=2e-3)
    ours = model.predict(sim[:4], "iterms", se_fit=True)
    for label, se in dict(case["iterms"]).items():
        assert_allclose(ours["se"][label], se, rtol=2e-3, atol=1e-5)
    assert_allclose(ours["fit"], model.predict(sim[:4], "terms"), atol=1e-12)


def test_the_errors_are_those_of_rows_with_other_columns_at_their_means(fit, sim):
    model = fit(BY)
    whole, cov = model.model_matrix().to_numpy(), model.vcov().to_numpy()
    ours = model.partial_effects("s(x1):g", sim, se_with_mean=True)["se"]
    for level in "abc":
        own, rows = model.terms[f"s(x1):g{level}"].columns, np.tile(whole.mean(axis=0), (600, 1))
        rows[:, own] = whole[:, own]
        se = np.sqrt(np.sum(rows @ cov * rows, axis=1))
        assert_allclose(ours[sim.g == level], se[sim.g == level], rtol=1e-8)


def test_of_several_predictors_only_the_smooths_own_mean_counts(sim):
    model = gam(["y ~ g + s(x1, k=5)", "~ s(x2, k=5)"], sim, "gaulss")
    ours = model.predict(type="iterms", se_fit=True)["se"]["s.1(x2)"]
    assert_allclose(ours, model.predict(type="link", se_fit=True)["se"].iloc[:, 1], rtol=1e-8)


def test_many_levels_and_partitions_give_the_same_errors(fit, sim, monkeypatch):
    data = sim[["y", "g", "x1", "x2", "site"]]
    expected = fit(BY).predict(data, "iterms", se_fit=True)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(data, 3)
    assert_allclose(gam(BY, lazy).predict(data, "iterms", se_fit=True), expected, atol=1e-5)
    group_any(monkeypatch)
    assert_allclose(gam(BY, data).predict(data, "iterms", se_fit=True), expected, atol=1e-5)


def test_a_backfitted_smooth_gains_the_variance_of_the_mean(sim):
    model = backfit("y ~ s(x1, df=4) + x2", sim)
    plain, wide = (model.partial_effects("s(x1)", se_with_mean=k)["se"] for k in (False, True))
    assert_allclose(wide**2 - plain**2, model.scale / len(sim), rtol=1e-3)


def test_the_plot_draws_the_wider_band(fit):
    model = fit(BY)
    band = drawn(model.plot("s(x2)", n=9, se_with_mean=True).axes[0], "band")[0]
    expected = model.partial_effects("s(x2)", n=9, se_with_mean=True)
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(expected["upper"].max())


def test_what_has_no_such_errors_is_refused(fit):
    with pytest.raises(GAMError, match="type='link'"):
        fit(BY).plot(type="response", se_with_mean=True)
    with pytest.raises(GAMError, match="training rows"):
        fit(BY)._without_rows().plot(se_with_mean=True)
    with pytest.raises(GAMError, match="se_with_mean=True"):
        fit(BY).plot(seWithMean=True)
