"""The scikit-learn estimators."""

import importlib
import sys

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn")

from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from gamformula import DataError, FormulaError, GAMError, GAMWarning, gam, load_dataset
from gamformula.sklearn import GAMClassifier, GAMRegressor, QuantileGAMRegressor

EXCEPTIONS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "A repeated row also moves the knots and raises n, which sets the smoothness and the "
        "default basis sizes. A weight does neither."
    )
}


@pytest.fixture(scope="module")
def sim():
    return load_dataset("sim")


@pytest.mark.filterwarnings("ignore::gamformula.GAMWarning")  # the checks' classes are separable
@parametrize_with_checks([GAMRegressor(), GAMClassifier(), QuantileGAMRegressor()])
def test_estimator_checks(estimator, check):
    if check.func.__name__ in EXCEPTIONS:
        pytest.skip(EXCEPTIONS[check.func.__name__])
    check(estimator)


@pytest.mark.parametrize("estimator", [GAMRegressor(k=3), GAMClassifier(k=3)])
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("left", ["", "~ ", "amount ~ ", "`the response` ~ "])
def test_the_regressor_is_gam(left, sim):
    options = {"family": "Gamma(link=log)", "method": "REML", "gamma": 1.2, "select": True}
    model = gam("amount ~ s(x1) + g", sim, weights="w", **options)
    regressor = GAMRegressor(left + "s(x1) + g", **options)
    regressor.fit(sim[["x1", "g"]], sim["amount"], sample_weight=sim["w"])
    np.testing.assert_allclose(regressor.predict(sim[["x1", "g"]]), model.fitted)


def test_the_left_side_names_y_and_never_reads_x(sim):
    X = sim[["x1", "y"]]
    before = X.copy()
    named = GAMRegressor("y ~ .").fit(X, sim["z"])
    np.testing.assert_allclose(named.predict(X), gam("z ~ x1", sim).fitted)
    one_sided = GAMRegressor("~ x1 + y").fit(X, sim["z"])
    np.testing.assert_allclose(one_sided.predict(X), gam("z ~ x1 + y", sim).fitted)
    pd.testing.assert_frame_equal(X, before)


def test_arrays_and_frames_agree_and_rows_go_by_position(sim):
    X, y = sim[["x1", "g"]].set_axis([7] * len(sim)), sim["y"].set_axis(sim.index[::-1])
    expected = gam("y ~ s(x1) + g", sim).fitted
    np.testing.assert_allclose(GAMRegressor("s(x1) + g").fit(X, y).predict(X), expected)
    for unnamed in X.to_numpy(), X.set_axis([0, 1], axis="columns"):
        by_position = GAMRegressor("s(x0) + x1").fit(unnamed, y)
        np.testing.assert_allclose(by_position.predict(unnamed), expected)


def test_a_polars_frame(sim):
    polars = pytest.importorskip("polars")
    X = polars.DataFrame({"x1": sim["x1"].to_numpy(), "g": sim["g"].tolist()})
    regressor = GAMRegressor("s(x1) + g").fit(X, polars.Series(sim["y"].to_numpy()))
    assert list(regressor.feature_names_in_) == ["x1", "g"]
    np.testing.assert_allclose(regressor.predict(X), gam("y ~ s(x1) + g", sim).fitted)


@pytest.fixture
def mixed(sim):
    return pd.DataFrame(
        {
            "body mass": sim["x1"],
            "y": np.ceil(4 * sim["x2"]),
            "flag": sim["x3"] > 0.5,
            "same": 1.0,
            "site": sim["site"],
            "only": "one",
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(sim.index, "D"),
        }
    )


def test_the_default_formula_suits_each_column(mixed, sim):
    regressor = GAMRegressor(k=7).fit(mixed, sim["y"])
    assert regressor.formula_ == (
        "y_ ~ s(`body mass`, k=7) + s(y, k=4) + flag + s(day, k=7) + s(site, bs='re')"
    )
    assert regressor.model_.method == "REML"
    with pytest.warns(GAMWarning, match="'elsewhere'"):  # as in a fold of a cross-validation
        assert np.isfinite(regressor.predict(mixed.assign(site="elsewhere"))).all()


def test_rare_events_share_one_smoothing_parameter(mixed, sim):
    assert len(GAMClassifier(k=5).fit(mixed, sim["event"]).model_.sp) == 4
    rare = GAMClassifier(k=5).fit(mixed, sim["y"] > sim["y"].quantile(0.95))
    assert rare.formula_.count("id=1") == 3
    assert len(rare.model_.sp) == 3  # the smooths, the flag, the site


@pytest.mark.filterwarnings("ignore:The model fits the response exactly")
@pytest.mark.parametrize(
    ("nrows", "terms"),
    [(2, "s(scale(x1), bs='re', id=2)"), (5, "x1 + x2"), (12, "s(x1, k=4) + s(x2, k=4)")],
)
def test_few_rows_get_few_coefficients(nrows, terms, sim):
    X = sim[["x1", "x2"]][:nrows]
    regressor = GAMRegressor().fit(X, sim["y"][:nrows])
    assert regressor.formula_.startswith(f"y ~ {terms}")
    assert np.isfinite(regressor.predict(X)).all()


def test_constant_columns_leave_the_mean():
    regressor = GAMRegressor().fit(np.ones((4, 2)), [1, 2, 3, 6])
    np.testing.assert_allclose(regressor.predict(np.zeros((2, 2))), 3)


def test_wide_data_get_ridge_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 40))
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    y = X.sum(axis=1) + 5 * rng.normal(size=30)
    regressor = GAMRegressor().fit(X, y)
    alpha = regressor.model_.penalty_matrix().iloc[1, 1]
    np.testing.assert_allclose(regressor.predict(X), Ridge(alpha).fit(X, y).predict(X), atol=1e-6)


def test_a_zero_weight_removes_its_row(sim):
    X, y, keep = sim[["x1", "site"]], sim["y"], sim["site"] != "s10"
    weighted = GAMRegressor().fit(X, y, sample_weight=keep).predict(X[keep])
    np.testing.assert_allclose(weighted, GAMRegressor().fit(X[keep], y[keep]).predict(X[keep]))


@pytest.mark.parametrize("cls", [GAMRegressor, GAMClassifier])
def test_weights_repeat_rows_once_the_basis_and_smoothness_are_fixed(cls, sim):
    X, y, repeats = sim[["x1"]], sim["event"], sim["trials"]
    estimator = cls("s(x0, bs='rk', k=6)", sp=0.01)
    method = "predict" if cls is GAMRegressor else "predict_proba"
    weighted = getattr(estimator.fit(X.values, y, sample_weight=repeats), method)(X.values)
    estimator.fit(X.values.repeat(repeats, axis=0), y.repeat(repeats))
    np.testing.assert_allclose(weighted, getattr(estimator, method)(X.values), atol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-1, 1], [2.0, 7.0]])
def test_two_classes_of_any_type(labels, sim):
    X, y = sim[["x1"]], pd.Series(pd.Categorical.from_codes(sim["event"], labels))
    model = gam("event ~ s(x1)", sim, "binomial(link=probit)")
    classifier = GAMClassifier("s(x1)", link="probit").fit(X, y)
    assert classifier.classes_.tolist() == labels
    np.testing.assert_allclose(classifier.predict_proba(X)[:, 1], model.fitted)
    np.testing.assert_allclose(classifier.decision_function(X), model.linear_predictor)
    assert classifier.predict(X).tolist() == [labels[int(p > 0.5)] for p in model.fitted]
    classifier.fit(X, y, sample_weight=sim["w"])  # not whole, yet no warning


def test_three_classes_come_near_their_true_probabilities():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (3000, 1))
    odds = np.exp(np.hstack([2 * np.sin(3 * x), 2 * x**2, -x]))
    truth = odds / odds.sum(axis=1, keepdims=True)
    y = np.array(["a", "b", "c"])[(rng.random((3000, 1)) > truth.cumsum(axis=1)).sum(axis=1)]
    classifier = GAMClassifier().fit(x, y)
    assert np.abs(classifier.predict_proba(x) - truth).mean() < 0.02
    assert log_loss(y, classifier.predict_proba(x)) < log_loss(y, truth) + 0.002
    assert len(classifier.models_) == 3
    assert not hasattr(classifier, "model_")


def test_separable_classes_are_told_apart_with_a_warning(sim):
    X, y = sim[["x1"]][:60], sim["x1"][:60] > 0.5
    with pytest.warns(GAMWarning) as given:
        classifier = GAMClassifier("x1").fit(X, y)
    assert any("separated" in str(warning.message) for warning in given)
    assert classifier.score(X, y) == 1


def test_in_a_pipeline_and_a_grid_search(sim):
    scaler = make_column_transformer(
        (StandardScaler(), ["x1", "x2"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(scaler.set_output(transform="pandas"), GAMRegressor())
    formulas = ["x1 + x2 + g", "s(x1) + s(x2) + g"]
    X, y = sim[["x1", "x2", "g"]], sim["y"]
    search = GridSearchCV(pipeline, {"gamregressor__formula": formulas}, cv=3).fit(X, y)
    assert search.best_params_ == {"gamregressor__formula": formulas[1]}
    unscaled = cross_val_score(GAMRegressor(formulas[1]), X, y, cv=KFold(3))
    assert search.best_score_ == pytest.approx(unscaled.mean(), abs=1e-5)


def test_a_missing_value_matters_only_in_a_column_that_is_used(sim):
    X = sim[["x1", "x2"]].assign(x2=sim["x2"].mask(sim.index == 5))
    assert np.isfinite(GAMRegressor("s(x1)").fit(X, sim["y"]).predict(X)).all()
    with pytest.raises(DataError, match="x2"):
        GAMRegressor().fit(X, sim["y"])
    with pytest.raises(DataError, match="'x2', at position 5"):
        GAMRegressor().fit(X.fillna(0), sim["y"]).predict(X)


@pytest.mark.parametrize(
    ("estimator", "error", "message"),
    [
        (GAMRegressor("log(y) ~ x1"), FormulaError, "plain name"),
        (GAMRegressor("x1 ~ s(x1)"), FormulaError, "Leave the left side out"),
        (GAMRegressor("s(x11)"), FormulaError, "Did you mean 'x1'"),
        (GAMRegressor(3), FormulaError, "must be a string"),
        (GAMRegressor("s(x1)", k=5), GAMError, "default formula only"),
        (GAMRegressor(k=2), GAMError, "at least 3"),
        (GAMClassifier(link="log"), GAMError, "logit"),
    ],
)
def test_refusals(estimator, error, message, sim):
    with pytest.raises(error, match=message):
        estimator.fit(sim[["x1"]], sim["event"])


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "gamformula.sklearn")
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match=r"pip install 'gamformula\[sklearn\]'"):
        importlib.import_module("gamformula.sklearn")


def test_a_numpy_false_from_a_parameter_grid_keeps_the_default_method(sim):
    estimator = GAMRegressor(robust=np.False_).fit(sim[["x1"]], sim["y"])
    assert estimator.model_.method == "REML"


def test_the_default_formula_may_be_long():
    names = [f"{'measurement_' * 50}{j}" for j in range(40)]
    X = pd.DataFrame(np.random.default_rng(0).random((30, 40)), columns=names)
    fitted = GAMRegressor().fit(X, X[names[0]] + np.sin(np.arange(30)) / 10)
    assert len(fitted.formula_) > 20_000
    assert fitted.score(X, X[names[0]]) > 0.5
    assert names[-1] in str(fitted.model_.summary())


def test_a_multinomial_classifier_is_one_multinom_model():
    data = load_dataset("sim").iloc[:200]
    X, y = data[["x1", "x2"]], np.array([30, 4, 200])[pd.qcut(data["y"], 3, labels=False)]
    classifier = GAMClassifier("~ s(x1, k=5) + x2", multi_class="multinomial").fit(X, y)
    model = gam(["factor(y) ~ s(x1, k=5) + x2", "~ s(x1, k=5) + x2"], X.assign(y=y), "multinom")
    np.testing.assert_allclose(classifier.predict_proba(X), model.fitted)
    assert list(classifier.model_.fitted) == ["4", "30", "200"]
    odds = np.exp(classifier.decision_function(X))
    np.testing.assert_allclose(odds / odds.sum(axis=1, keepdims=True), model.fitted)
    assert GAMClassifier(multi_class="multinomial").fit(X, y).score(X, y) > 0.45
    with pytest.raises(GAMError, match="only link='logit'"):
        GAMClassifier(multi_class="multinomial", link="probit").fit(X, y)
