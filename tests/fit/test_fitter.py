"""The fit solves its equations, however the rows are held and whatever their units."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gamformula import (
    Control,
    ConvergenceWarning,
    DataError,
    FitError,
    GAMWarning,
    KFold,
    gam,
    load_dataset,
)
from gamformula.design.blocks import BlockMatrix
from gamformula.fit import estimate
from gamformula.sources.rows import map_in_order

SIM = load_dataset("sim")
MODELS = [
    ("y", "gaussian", "GCV"),
    ("count", "poisson", "REML"),
    ("amount", "Gamma(link=log)", "GACV.Cp"),
    ("over", "nb()", "REML"),
    ("event", "binomial", KFold(3)),
]


def test_gaussian_fit_is_penalized_least_squares():
    model = gam("y ~ s(x1) + te(x3, x4) + s(site, bs='re') + g", SIM, weights="w", offset="z")
    x, w = model.model_matrix().to_numpy(), SIM["w"].to_numpy()
    inverse = np.linalg.inv(x.T * w @ x + model.penalty_matrix().to_numpy())
    np.testing.assert_allclose(model.coef, inverse @ x.T @ (w * (SIM["y"] - SIM["z"])), atol=1e-7)
    np.testing.assert_allclose(model.vcov(), model.scale * inverse, atol=1e-7)
    assert model.edf == pytest.approx(np.trace(inverse @ (x.T * w @ x)))


@pytest.mark.parametrize(("response", "family", "method"), MODELS, ids=str)
def test_blocks_threads_and_cache_do_not_change_the_fit(monkeypatch, response, family, method):
    formula = f"{response} ~ s(x1, by=z) + te(x3, x4, k=3) + s(site, bs='re') + g"
    whole = gam(formula, SIM, family, method=method)
    monkeypatch.setattr("gamformula._core.memory._BLOCK_ROWS", 128)
    split = gam(formula, SIM, family, method=method, control=Control(threads=2, cache_bytes=50_000))
    assert split.score == pytest.approx(whole.score, rel=1e-8)
    np.testing.assert_allclose(split.linear_predictor, whole.linear_predictor, atol=1e-4)


@pytest.mark.parametrize(("response", "family", "method"), MODELS[1:4], ids=str)
def test_working_model_start_reaches_the_exact_optimum(monkeypatch, response, family, method):
    formula = f"{response} ~ s(x1) + s(x2) + te(x3, x4)"
    exact = gam(formula, SIM, family, method=method)
    monkeypatch.setattr("gamformula.fit.selection._MANY_ROWS", 1)
    warm = gam(formula, SIM, family, method=method)
    assert warm.score == pytest.approx(exact.score, rel=1e-7)
    assert warm.edf == pytest.approx(exact.edf, abs=1e-3)


@pytest.mark.parametrize("max_iterations", [1, 200])
@pytest.mark.parametrize(("response", "family", "method"), MODELS[1:4], ids=str)
def test_a_search_with_rough_hessians_ends_on_an_exact_one(
    monkeypatch, response, family, method, max_iterations
):
    monkeypatch.setattr("gamformula.fit.selection._MANY_ROWS", 1)
    points, describe = [], estimate.convergence_of
    monkeypatch.setattr(estimate, "convergence_of", lambda s: points.append(s.point) or describe(s))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        control = Control(max_iterations=max_iterations)
        model = gam(f"{response} ~ s(x1) + s(x2)", SIM, family, method=method, control=control)
    assert not points[0].state.fit.rough
    assert model.convergence.iterations <= max_iterations


@pytest.mark.parametrize("method", ["GCV", "REML"])
@pytest.mark.parametrize(("stretch", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e7)])
@pytest.mark.parametrize("column", ["y", "x1", "z"])
def test_units_and_origin_do_not_matter(column, stretch, shift, method):
    formula = "y ~ s(x1) + s(x2, bs='cr') + z + I(z^2)" if not shift else "y ~ s(x1) + s(x2) + z"
    moved = SIM.assign(**{column: SIM[column] * stretch + shift})
    want, got = (gam(formula, data, method=method).summary() for data in (SIM, moved))
    pd.testing.assert_frame_equal(got.smooth_table, want.smooth_table, rtol=1e-3)
    np.testing.assert_allclose(
        got.parametric_table["p_value"].iloc[1:], want.parametric_table["p_value"].iloc[1:], 1e-4
    )


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_ill_conditioned_columns_keep_their_digits(response, family):
    data = SIM.assign(year=2000 + 20 * SIM["x2"])
    raw = gam(f"{response} ~ s(x1) + year + I(year^2) + I(year^3)", data, family)
    orthogonal = gam(f"{response} ~ s(x1) + poly(year, 3)", data, family)
    assert raw.score == pytest.approx(orthogonal.score, rel=1e-7)
    pd.testing.assert_frame_equal(
        raw.predict(se_fit=True), orthogonal.predict(se_fit=True), rtol=1e-5, atol=1e-6
    )


def test_zero_weights_equal_dropping_the_rows():
    kept = SIM["x2"] > 0.2
    formula, knots = "y ~ s(x1, bs='cr', k=6)", {"x1": np.linspace(0, 1, 6)}
    weighted = gam(formula, SIM, weights=kept.astype(float), knots=knots)
    dropped = gam(formula, SIM[kept], knots=knots)
    for name in ("nobs", "score", "edf", "scale", "aic"):
        assert getattr(weighted, name) == pytest.approx(getattr(dropped, name), rel=1e-5)


@pytest.mark.parametrize("method", ["GCV", "REML"])
@pytest.mark.parametrize("y", [0 * SIM["x1"], 0 * SIM["x1"] + 3, 2 * SIM["x1"] - 1])
def test_exact_fit_is_finite_and_says_so(y, method):
    with pytest.warns(GAMWarning, match="exactly"):
        model = gam("y ~ s(x1)", SIM.assign(y=y), method=method)
    np.testing.assert_allclose(model.fitted, y, atol=1e-10)
    assert model.converged
    assert np.isfinite([model.score, model.scale, model.edf]).all()


@pytest.mark.parametrize("method", ["GCV", "REML"])
def test_more_coefficients_than_rows(method):
    model = gam("y ~ s(x1) + s(x2) + s(x3) + s(x4)", SIM.iloc[:25], method=method)
    assert len(model.coef) == 37
    assert 5 - 1e-6 <= model.edf < 25
    assert np.isfinite(model.predict(SIM, se_fit=True)).all(axis=None)


def test_too_few_rows_for_the_scale():
    with pytest.raises(DataError, match="Too few rows"):
        gam("y ~ x1 + x2 + x3", SIM.iloc[:4])


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML"])
def test_perfect_separation_warns_of_the_boundary(method):
    with pytest.warns(GAMWarning, match="boundary"):
        model = gam("I(x1 > 0.5) ~ s(x1) + s(x2)", SIM, "binomial", method=method)
    assert np.isfinite(model.coef).all()
    np.testing.assert_allclose(model.fitted, SIM["x1"] > 0.5, atol=1e-3)


@pytest.mark.parametrize(
    ("response", "family", "method"),
    [
        ("count", "poisson", "UBRE"),
        ("count", "poisson", "REML"),
        ("over", "nb()", "REML"),
        ("claim", "tw()", "REML"),
        ("event", "binomial", "REML"),
    ],
)
def test_group_of_zeros_leaves_the_other_estimates_alone(response, family, method):
    others = SIM["g"] != "a"
    formula, knots = f"{response} ~ g + s(x1, bs='cr', k=6)", {"x1": np.linspace(0, 1, 6)}
    data = SIM.assign(**{response: SIM[response] * others})
    with pytest.warns(GAMWarning, match="boundary"):
        model = gam(formula, data, family, method=method, knots=knots)
    without = gam(formula, data[others], family, method=method, knots=knots)
    assert model.converged
    np.testing.assert_allclose(model.fitted[others], without.fitted, rtol=5e-3)


def test_counts_in_the_millions():
    mean = 5e6 * np.exp(np.sin(3 * SIM["x1"]))
    data = SIM.assign(count=np.random.default_rng(0).poisson(mean))
    with warnings.catch_warnings(action="error"):
        model = gam("count ~ s(x1, k=20)", data, "poisson")
    np.testing.assert_allclose(model.fitted, mean, rtol=1e-3)


@pytest.mark.parametrize(
    ("control", "reason"),
    [({"max_iterations": 1}, "after 1 iterations"), ({"max_pirls_iterations": 1}, "P-IRLS")],
)
def test_a_fit_that_does_not_converge_says_why(control, reason):
    with pytest.warns(ConvergenceWarning, match=reason):
        model = gam("count ~ s(x1) + s(x2)", SIM, "poisson", control=control)
    assert not model.converged
    assert reason in model.convergence.reason
    assert "did not converge" in str(model.summary())


def test_convergence_record():
    record = gam("count ~ s(x1) + s(x2)", SIM, "poisson").convergence
    assert record.converged
    assert len(record.trace) == record.iterations + 1
    assert record.trace[-1] < record.trace[0]
    assert np.abs(record.gradient).max() < 1e-7
    assert len(record.pirls_trace) == record.pirls_iterations


def test_a_model_too_large_for_memory_is_refused_with_the_estimate():
    data = pd.DataFrame({"y": np.arange(300_000.0), "id": np.arange(300_000)})
    data["other"] = data["id"][::-1].to_numpy() // 2
    with pytest.raises(FitError, match=r"450,001 coefficients.*GB"):
        gam("y ~ s(factor(id), bs='re') + s(factor(other), bs='re')", data)
    with pytest.raises(FitError, match="max_bytes"):
        gam("y ~ s(x1)", SIM, control=Control(max_bytes=1000))


def test_progress_shows_iteration_and_score_only_when_asked_or_slow(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    gam("count ~ s(x1)", SIM, "poisson", progress=False)
    monkeypatch.setattr("gamformula._core.progress._PATIENCE_SECONDS", 1e9)
    gam("count ~ s(x1)", SIM, "poisson")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("gamformula._core.progress._PATIENCE_SECONDS", 0.0)
    gam("count ~ s(x1)", SIM, "poisson")
    shown = capsys.readouterr().err
    assert "iteration" in shown
    assert "score" in shown


def test_an_interrupt_leaves_the_remaining_blocks_undone():
    started = []

    def work(item):
        started.append(item)
        if item == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(map_in_order(work, range(1000), threads=2))
    assert len(started) < 10


@pytest.mark.parametrize(("nrows", "width"), [(30, 4), (30, 0), (5000, 37), (4500, 90)])
def test_block_products_equal_dense_algebra(nrows, width):
    rng = np.random.default_rng(0)
    scattered = sparse.csr_array(rng.normal(size=(nrows, 6)) * (rng.random((nrows, 6)) < 0.3))
    block = BlockMatrix(rng.normal(size=(nrows, width)), scattered)
    x, weights = np.hstack([block.dense, scattered.toarray()]), rng.normal(size=nrows)
    middle = x.T @ x
    for each in (weights, np.abs(weights)):
        np.testing.assert_allclose(block.gram(each), x.T * each @ x, atol=1e-12)
    np.testing.assert_allclose(block.quadratic(middle), np.diag(x @ middle @ x.T))
    np.testing.assert_allclose(block.dot(middle), x @ middle)
    np.testing.assert_allclose(block.transposed_dot(weights), weights @ x)


def test_import_loads_no_plotting_or_optional_package():
    heavy = "{'matplotlib', 'dask', 'distributed', 'sklearn', 'polars', 'tqdm'}"
    code = f"import sys, gamformula; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("extra", "options", "null_deviance", "explained"),
    [  # mgcv's
        ("", {}, 956.129245228, 0.392368996783),
        ("", {"scale": 2}, 956.129245228, 0.390055234935),
        ("+ offset(x2)", {"weights": "x3"}, 555.002593228, 0.445756663048),
        ("", {"method": "REML"}, 955.153048281, 0.392841118373),
        ("", {"family": "quasi"}, 955.153048281, 0.39174697323),
    ],
)
def test_null_deviance_without_an_intercept(extra, options, null_deviance, explained):
    model = gam(f"y ~ g + s(x1) - 1 {extra}", SIM, **options)
    assert model.null_deviance == pytest.approx(null_deviance, rel=1e-9)
    assert model.summary().deviance_explained == pytest.approx(explained, abs=1e-4)


def test_null_model_stays_inside_the_domain_of_the_link():
    rng = np.random.default_rng(0)
    x, shift = rng.random(200), 8 * rng.random(200)
    y = 1 + rng.poisson(4 * x)  # its mean is below the offset's
    model = gam(
        "y ~ x + shift", {"y": y, "x": x, "shift": shift}, "poisson(identity)", offset=shift
    )
    means = np.linspace(0, 3, 3001)[:, None] + 1e-9 + shift - shift.min()
    deviances = 2 * (y * np.log(y / means) - y + means).sum(axis=1)
    assert model.null_deviance == pytest.approx(deviances.min(), rel=1e-5)
