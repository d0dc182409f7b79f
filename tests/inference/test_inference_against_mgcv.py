"""Inference and diagnostics against mgcv's answers, which record_inference.R writes."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import anova, gam, load_dataset

RECORDED = json.loads(Path(__file__).with_name("inference.json").read_text(encoding="utf-8"))
MODELS, ROWS = RECORDED["models"], RECORDED["rows"]
every_model = pytest.mark.parametrize("name", MODELS)


def fit(arguments):
    return gam(**{**arguments, "data": load_dataset(arguments["data"])})


@cache
def case(name):
    arguments = MODELS[name]["arguments"]
    return fit(arguments), load_dataset(arguments["data"]).iloc[ROWS], MODELS[name]


def assert_close(actual, expected, tolerance=1e-3):
    """Both programs stop their searches early, so small entries count relative to the largest."""
    expected = np.array(expected, dtype=float)
    floor = 0.1 * tolerance * np.nanmax(np.abs(expected))
    assert_allclose(np.asarray(actual, dtype=float), expected, rtol=tolerance, atol=floor)


@every_model
def test_deviance_and_information_criteria(name):
    model, _, expected = case(name)
    assert model.null_deviance == pytest.approx(expected["null_deviance"], rel=1e-4)
    criteria = np.array([expected["aic"], expected["bic"]], dtype=float)
    assert_allclose([model.aic, model.bic], criteria, atol=0.01, rtol=0)


@every_model
@pytest.mark.parametrize("kind", ["deviance", "pearson", "working", "response"])
def test_residuals(name, kind):
    model, _, expected = case(name)
    values = model.residuals(kind).to_numpy()
    if kind == "working" and not model.family.is_canonical:
        # mgcv divides the score by the observed information, where glm() uses the expected.
        eta, ones = model.linear_predictor.to_numpy(), np.ones(model.nobs)
        y = (model.fitted + model.residuals("response")).to_numpy().round(12)
        _, slope, curvature = model.family.loss(y, eta, ones, 2)
        assert_allclose(
            values, (y - model.fitted) / model.family.link.derivatives(eta, 1)[1], atol=1e-9
        )
        values = -slope / curvature
    assert_close(values[ROWS], expected["residuals"][kind])


@every_model
def test_leverage(name):
    model, _, expected = case(name)
    assert_close(model.leverage.iloc[ROWS], expected["leverage"])
    assert model.leverage.sum() == pytest.approx(model.edf)


@every_model
@pytest.mark.parametrize("kind", ["link", "response", "terms"])
def test_predictions_and_their_errors(name, kind):
    model, new, expected = case(name)
    band = model.predict(new, kind, se_fit=True)
    assert_close(band["fit"], expected[kind]["fit"])
    assert_close(band["se"], expected[kind]["se.fit"])
    assert_allclose(model.predict(new, kind), band["fit"], atol=1e-9)
    if kind == "terms":
        assert list(band["fit"]) == expected["term_labels"]


@every_model
@pytest.mark.parametrize("kind", ["bayesian", "frequentist"])
def test_covariances(name, kind):
    model, new, expected = case(name)
    matrix = model.predict(new, "lpmatrix")
    assert_close(matrix @ model.vcov(kind) @ matrix.T, expected[kind])


@pytest.mark.parametrize("name", [name for name in MODELS if MODELS[name]["unconditional"]])
def test_unconditional_errors(name):
    model, new, expected = case(name)
    errors = model.predict(new, "link", se_fit=True, unconditional=True)["se"]
    assert_close(errors, expected["unconditional"])
    assert np.max(errors / expected["link"]["se.fit"]) > 1.005
    matrix = model.predict(new, "lpmatrix")
    assert_allclose(np.diag(matrix @ model.vcov("unconditional") @ matrix.T), errors**2)


@pytest.mark.parametrize("name", [name for name in MODELS if MODELS[name]["term_tests"]])
def test_parametric_term_tests(name):
    model, _, expected = case(name)
    table, values = anova(model).parametric_table, np.array(expected["term_tests"]["values"])
    assert list(table.index) == expected["term_tests"]["labels"]
    assert_allclose(table[["df", "statistic"]], values[:, :2], rtol=1e-3)
    assert_allclose(np.log(table["p_value"]), np.log(values[:, 2]), rtol=1e-3)


@every_model
def test_variance_components(name):
    model, _, expected = case(name)
    values = np.array(expected["components"]["values"], dtype=float)
    table = model.variance_components()
    if not expected["unconditional"]:
        assert table[["lower", "upper"]].isna().all(axis=None)
        assert_allclose(table["std_dev"].drop("scale"), values[:, 0], rtol=1e-3)
        return
    estimated = table.dropna()
    assert list(estimated.index) == expected["components"]["labels"]
    # Where a smoothing parameter is in effect infinite, neither program's value means anything.
    is_vague = values[:, 2] > 1e6 * values[:, 1]
    assert_allclose(estimated[~is_vague], values[~is_vague], rtol=2e-3)
    assert (estimated["upper"] > 1e6 * estimated["lower"])[is_vague].all()


@every_model
def test_concurvity(name):
    model, _, expected = case(name)
    if name != "gaussian_reml":  # see the next test
        assert_close(model.concurvity(), expected["concurvity"])
    for measure, table in model.concurvity(full=False).items():
        assert_close(table, expected["pairwise"][measure])


def test_concurvity_where_a_random_effect_spans_the_intercept():
    """mgcv adds a direction of rounding error to such a span, so least squares is the judge."""
    model = case("gaussian_reml")[0]
    matrix, columns = model.model_matrix().to_numpy(), model.terms["s(x1)"].columns
    own, others = matrix[:, columns], np.delete(matrix, columns, axis=1)
    imitated, coef = others @ np.linalg.lstsq(others, own, rcond=1e-9)[0], model.coef.iloc[columns]
    expected = [
        np.linalg.eigvals(np.linalg.solve(own.T @ own, imitated.T @ imitated)).real.max(),
        np.sum((imitated @ coef) ** 2) / np.sum((own @ coef) ** 2),
        np.sum(imitated**2) / np.sum(own**2),
    ]
    assert_allclose(model.concurvity()["s(x1)"], expected, rtol=1e-6)


@every_model
def test_basis_dimension_check(name):
    model, _, expected = case(name)
    table = model.check(plot=False).basis_table
    values = np.array(expected["k_check"], dtype=float)
    assert_allclose(table[["k", "edf"]], values[:, :2], atol=2e-3)
    # How mgcv scales a tensor product's covariates is not documented, and ours is near it.
    is_tensor = table.index.str.startswith("te(")
    assert_allclose(table["k_index"][~is_tensor], values[~is_tensor, 2], rtol=1e-4)
    assert_allclose(table["k_index"], values[:, 2], atol=0.01)
    assert_allclose(table["p_value"], values[:, 3], atol=0.1)  # both are simulated


@pytest.mark.parametrize("name", RECORDED["sequences"])
def test_analysis_of_deviance(name):
    expected = RECORDED["sequences"][name]
    result = anova(*map(fit, expected["models"]), test=expected["test"])
    table = result.table if expected["test"] == "F" else result.table.drop(columns="statistic")
    values = np.array(expected["table"], dtype=float)
    assert_allclose(table.iloc[:, :2], values[:, :2], rtol=1e-5)
    assert_allclose(table.iloc[:, 2:-1], values[:, 2:-1], rtol=2e-3)
    assert_allclose(np.log(table["p_value"]), np.log(values[:, -1]), rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["gaussian_f", "three", "reversed"])
def test_the_analysis_of_deviance_prints_as_mgcvs(name):
    expected = RECORDED["sequences"][name]
    result = anova(*map(fit, expected["models"]), test=expected["test"])
    assert str(result).split("\n") == expected["text"]


def test_term_tests_and_the_summary_print_as_mgcvs():
    expected = RECORDED["printed"]
    model = fit(expected["arguments"])
    assert str(anova(model)).split("\n") == expected["anova"]
    assert str(model.summary()).split("\n") == expected["summary"]
    assert model.formula == expected["arguments"]["formula"]
