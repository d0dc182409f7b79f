"""Smoothers that the user supplies."""

import pickle

import numpy as np
import pytest

from gamformula import (
    ConvergenceWarning,
    FitError,
    GAMError,
    GAMWarning,
    backfit,
    load_dataset,
    load_model,
)

SIM = load_dataset("sim")[:100]


def cubic(x, y, weights):
    return np.polynomial.Polynomial.fit(x, y, 3, w=np.sqrt(weights))


def running_mean(x, y, weights):
    def predict(new):
        near = (np.abs(new[:, None] - x) <= 0.1) * weights
        return near @ y / near.sum(axis=1)

    return predict


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_projection_gives_the_parametric_fit(response, family):
    own = backfit(
        f"{response} ~ s(x1) + g", SIM, family, smoothers={"s(x1)": cubic}, n_bootstrap=60
    )
    fixed = backfit(f"{response} ~ poly(x1, 3) + g", SIM, family)
    new = load_dataset("sim")[100:200]
    np.testing.assert_allclose(own.predict(new), fixed.predict(new), atol=1e-5)
    assert own.edf == pytest.approx(6) and own.bands == "bootstrap"
    assert own.summary().smooth_table.loc["s(x1)", "ref_df"] == 2
    if family == "gaussian":
        ratio = own.predict(new, se_fit=True)["se"] / fixed.predict(new, se_fit=True)["se"]
        assert ratio.mean() == pytest.approx(1, abs=0.15)
        line = backfit("y ~ x1 + g", SIM)
        f = (line.deviance - fixed.deviance) / 2 / fixed.scale
        assert own.summary().smooth_table["statistic"].iloc[0] == pytest.approx(f, rel=1e-5)


def test_a_running_mean_is_charged_its_trace_and_survives_saving(tmp_path):
    model = backfit("y ~ s(x1)", SIM, smoothers={"x1": running_mean}, n_bootstrap=5)
    x = SIM["x1"].to_numpy()
    assert model.edf == pytest.approx(np.sum(1 / (np.abs(x[:, None] - x) <= 0.1).sum(axis=1)))
    expected = model.predict(SIM, se_fit=True)
    with pytest.warns(GAMWarning, match="smoother of your own"):
        model.save(tmp_path / "model", data=False)
    loaded = load_model(tmp_path / "model", context={"running_mean": running_mean})
    for copy in (loaded, pickle.loads(pickle.dumps(model))):
        assert copy.predict(SIM, se_fit=True).equals(expected)


def test_a_tree_in_two_covariates_finds_a_step():
    trees = pytest.importorskip("sklearn.tree")

    def tree(x, y, weights):
        return trees.DecisionTreeRegressor(max_depth=2, random_state=0).fit(x, y, weights).predict

    step = 3.0 * ((SIM["x1"] > 0.5) & (SIM["x2"] > 0.5))
    data = SIM.assign(y=step + SIM["x3"] + 0.05 * SIM["z"])
    model = backfit("y ~ s(x1, x2) + x3", data, smoothers={"s(x1, x2)": tree})
    assert model.converged and model.coef["x3"] == pytest.approx(1, abs=0.1)
    corners = model.predict({"x1": [0.9, 0.9], "x2": [0.9, 0.1], "x3": 0.0})
    np.testing.assert_allclose(corners, [3, 0], atol=0.1)


@pytest.mark.parametrize(
    ("smoother", "message"),
    [
        (lambda x, y, w: y, "returned a ndarray"),
        (lambda x, y: None, "raised TypeError"),
        (lambda x, y, w: lambda new: new[:3], "shape"),
        (lambda x, y, w: lambda new: new * np.nan, "NaN"),
        (lambda x, y, w: lambda new: np.random.default_rng().random(len(new)), "random seed"),
    ],
)
def test_a_faulty_smoother_is_named(smoother, message):
    with pytest.raises(FitError, match=rf"s\(x1\).*{message}"):
        backfit("y ~ s(x1)", SIM, smoothers={"x1": smoother})


def test_a_smoother_that_never_settles_is_named():
    def contrary(x, y, weights):
        slope = -100 * np.sign(np.cov(x, y)[0, 1])
        return lambda new: slope * new

    with pytest.warns(ConvergenceWarning, match=r"s\(x1\) may alternate"):
        backfit("y ~ s(x1) + x1", SIM, smoothers={"x1": contrary}, control={"max_iterations": 5})


def test_linear_bands_are_refused():
    with pytest.raises(GAMError, match="bands='linear'"):
        backfit("y ~ s(x1)", SIM, smoothers={"x1": cubic}, bands="linear")
