"""AR(1) errors against generalized least squares in full matrices, and their invariances."""

import io
import warnings

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gamformula import GAMError, GAMWarning, anova, bam, gam, gamm, load_dataset, load_model
from gamformula.fit.grouped.posterior import GroupedPosterior

DATA = load_dataset("series").iloc[:240]
DATA = DATA.assign(w=1 + DATA.index % 3, count=np.floor(np.exp(1 + DATA.y / 2)))
F, AR = "y ~ s(t, bs='cr', k=6) + x", {"rho": 0.6, "ar_start": "first"}


def correlation(data, rho, time="t"):
    t, same = data[time].to_numpy(), data.id.to_numpy()[:, None] == data.id.to_numpy()
    return same * rho ** np.abs(t[:, None] - t)


def assert_alike(one, other, tolerance=1e-6):
    ours, theirs = (m.predict(DATA.iloc[::17], "link", se_fit=True) for m in (one, other))
    assert_allclose(ours, theirs, atol=tolerance)
    assert one.score == pytest.approx(other.score, abs=tolerance)


@pytest.fixture(scope="module")
def auto():
    return gam(F, DATA, rho="auto", ar_start="first", weights="w")


@pytest.mark.parametrize("rho", [0.6, -0.8, 0.999])
def test_it_is_penalized_generalized_least_squares(rho):
    data = DATA.drop(index=[3, 4, 50, 80]).sample(frac=1, random_state=1)
    structure = f"corAR1({rho}, form=~t|id, fixed=TRUE)"
    model = gamm(f"{F} + offset(x^2)", data, correlation=structure, weights="w", method="REML")
    x, y, root = model.model_matrix().to_numpy(), data.y - data.x**2, np.sqrt(data.w.to_numpy())
    variance = correlation(data, rho) / np.outer(root, root)
    weighted = np.linalg.solve(variance, x).T
    inverse = np.linalg.inv(weighted @ x + model.penalty_matrix().to_numpy())
    assert_allclose(model.coef, inverse @ weighted @ y, atol=1e-7)
    assert_allclose(model.vcov(), model.scale * inverse, atol=1e-8, rtol=1e-6)
    errors = model.residuals("response").to_numpy()
    squares = errors @ np.linalg.solve(variance, errors)
    assert np.sum(model.residuals("normalized") ** 2) == pytest.approx(squares / model.scale)
    density = stats.multivariate_normal(cov=variance * squares / len(y)).logpdf(errors)
    assert model.loglik == pytest.approx(density)


@pytest.mark.parametrize("family", ["poisson", "quasi(link=log, variance='mu^2')", "negbin(3)"])
def test_other_families_solve_the_estimating_equations(family):
    data = DATA.assign(count=DATA["count"] + 1)
    model = bam("count ~ s(t, k=6) + x + offset(x^2)", data, family, **AR)
    x, mu = model.model_matrix().to_numpy(), model.fitted.to_numpy()
    spread = np.sqrt(model.family.variance(mu, 0)[0])
    standardized = np.linalg.solve(correlation(data, 0.6), (data["count"] - mu) / spread)
    score = x.T @ (mu / spread * standardized) - model.penalty_matrix() @ model.coef
    assert model.converged and score @ model.vcov() @ score < 1e-6


def test_an_estimated_rho_is_the_minimum_and_its_limits_are_the_profiles(auto):
    def score(rho):
        return gam(F, DATA, rho=rho, ar_start="first", weights="w", method="REML").score

    assert auto.method == "REML" and score(auto.rho) == pytest.approx(auto.score)
    assert min(score(auto.rho + step) for step in (-0.002, 0.002)) > auto.score
    rises = [2 * (score(limit) - auto.score) for limit in auto.rho_interval]
    assert_allclose(rises, stats.chi2.ppf(0.95, 1), rtol=2e-3)


def test_an_estimated_rho_counts_in_the_aic_and_the_unconditional_errors(auto):
    given = gam(F, DATA, rho=auto.rho, ar_start="first", weights="w", method="REML")
    assert given.rho_interval is None and auto.aic == pytest.approx(given.aic + 2)
    assert_allclose(auto.vcov(), given.vcov(), atol=1e-9)
    assert auto.vcov("unconditional").iloc[0, 0] > 1.005 * given.vcov("unconditional").iloc[0, 0]


def test_independent_errors_are_the_limit():
    plain, nearly = (gam(F, DATA, rho=rho, method="REML") for rho in (0, 1e-12))
    assert_alike(plain, nearly)
    assert plain.rho == 0 and plain.aic == pytest.approx(nearly.aic)
    assert_allclose(plain.residuals("normalized"), nearly.residuals("normalized"), atol=1e-6)
    assert_allclose(plain.variance_components(), nearly.variance_components(), rtol=1e-5)


def test_the_unit_of_the_response_changes_nothing(auto):
    data = DATA.assign(y=1e6 * DATA.y + 1e9, w=DATA.w / 1000)
    model = gam(F, data, rho="auto", ar_start="first", weights="w")
    assert_allclose([model.rho, *model.rho_interval], [auto.rho, *auto.rho_interval], atol=1e-3)
    assert_allclose(model.residuals("normalized"), auto.residuals("normalized"), atol=2e-3)


def test_time_may_run_backwards():
    backwards = DATA.iloc[::-1]
    assert_alike(bam(F, DATA, **AR), bam(F, backwards, rho=0.6, ar_start=backwards.t == 40))


def test_the_unit_of_time_changes_only_rho():
    data = DATA.assign(week=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * DATA.t, "D"))
    forms = ("corAR1(form=~t|id)", "corAR1(form=~week|id)", "corCAR1(form=~I(t/10)|id)")
    steps, days, tens = (gamm(F, data, correlation=form) for form in forms)
    assert_alike(steps, days, 1e-4)
    assert_alike(steps, tens, 1e-4)
    assert_allclose([days.rho**7, tens.rho**0.1], steps.rho, atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_blocks_and_partitions_change_nothing(family, monkeypatch):
    data, formula = DATA.copy(), "count ~ s(t, bs='cr', k=6) + x + s(id, bs='re')"
    data.loc[78:121, "x"] = np.nan  # two starts and a whole partition
    options = AR | {"family": family, "weights": "w", "rho": -0.4}
    whole = bam(formula, data, **options)
    lazy = bam(formula, dd.from_pandas(data, npartitions=7), **options)
    monkeypatch.setattr("gamformula.sources.memory.block_rows", lambda *widths: 13)
    new = data.dropna().iloc[::9]
    for other in (lazy, bam(formula, data, **options)):
        assert other.score == pytest.approx(whole.score)
        assert_allclose(other.predict(new), whole.predict(new), rtol=1e-6)
    assert_allclose(
        lazy.residuals("normalized").compute(), whole.residuals("normalized"), atol=1e-6
    )
    assert lazy.check(plot=False).advice == whole.check(plot=False).advice


@pytest.mark.parametrize(("ar_start", "is_grouped"), [("first", True), (None, False)])
def test_series_within_levels_keep_the_grouped_algebra(ar_start, is_grouped, monkeypatch):
    formula, options = f"{F} + s(t, id, bs='fs', k=4)", {"rho": "auto", "ar_start": ar_start}
    dense = gam(formula, DATA, sp=[1, 10, -1, 10], **options)
    monkeypatch.setattr("gamformula.design.grouped.MANY_LEVELS", 2)
    monkeypatch.setattr("gamformula.design.grouped._MANY_COLUMNS", 2)
    monkeypatch.setattr("gamformula.sources.memory.block_rows", lambda *widths: 130)
    model = gam(formula, DATA, sp=[1, 10, -1, 10], **options)
    assert isinstance(model._fit.posterior, GroupedPosterior) == is_grouped
    assert_alike(model, dense, 1e-4)
    assert_allclose(model.vcov("unconditional"), dense.vcov("unconditional"), atol=1e-3)


def test_a_dropped_row_keeps_its_series_apart_and_warns_of_a_gap():
    data = DATA.assign(x=DATA.x.mask(DATA.t == 1))
    rest = data.dropna()
    with warnings.catch_warnings(action="error"):
        assert_alike(bam(F, data, **AR), bam(F, rest, rho=0.6, ar_start=rest.t == 2))
    data = DATA.assign(x=DATA.x.mask(DATA.t.isin([5, 6])))
    with pytest.warns(GAMWarning, match="6 gaps within a series"):
        assert_alike(bam(F, data, **AR), bam(F, data.dropna(), **AR))
    form = {"correlation": "corAR1(0.6, form=~t|id, fixed=TRUE)"}
    assert_alike(gamm(F, data, **form), gamm(F, data.dropna(), **form))


def test_simulated_responses_have_the_models_correlation(auto):
    noise = auto.simulate(4000, seed=1) - auto.simulate(4000, kind="fitted", seed=1)
    rows = DATA.iloc[36:44]
    expected = auto.scale * correlation(rows, auto.rho) / np.sqrt(np.outer(rows.w, rows.w))
    assert_allclose(np.cov(noise.iloc[36:44]), expected, atol=0.08 * auto.scale)
    with pytest.warns(GAMWarning, match="independently"):
        auto.simulate(2, rows)


def test_check_shows_the_autocorrelation_and_says_what_is_left(auto):
    report = auto.check()
    raw, normalized = (ax.collections[-1].get_offsets()[0, 1] for ax in report.figure.axes[4:])
    plt.close(report.figure)
    errors = auto.residuals("pearson")
    products = (errors * errors.groupby(DATA.id).shift()).mean()
    assert raw == pytest.approx(products / np.mean(errors**2)) and abs(normalized) < 0.2
    assert "no sign of autocorrelation" in report.advice[-1]
    assert f"rho = {auto.rho:.3f}, 95% interval" in repr(auto.summary())
    assert "at lag 1" in bam(F, DATA, rho=0.1, ar_start="first").check(plot=False).advice[-1]


def test_a_file_without_the_rows_has_no_series(auto):
    auto.save(file := io.BytesIO(), data=False)
    loaded = load_model(io.BytesIO(file.getvalue()))
    assert loaded.rho_interval == auto.rho_interval and not loaded._settings.process.series.count
    assert_allclose(loaded.vcov("unconditional"), auto.vcov("unconditional"))
    with pytest.raises(GAMError, match="saved without"):
        loaded.residuals("normalized")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"rho": rho}, "between -1 and 1")
            for rho in (1, -1.2, np.nan, "0.5", True, None, [0.5])
        ),
        ({"rho": "auto", "method": "GCV.Cp"}, "rho is estimated by REML or ML"),
        ({"method": "NCV"}, "not method='NCV'"),
        ({"robust": True}, "robust="),
        ({"family": "scat"}, "its own parameters"),
        ({"family": "cnorm"}, "not supported for the cnorm"),
        ({"ar_start": "id"}, "holds 'p01'"),
        ({"ar_start": "t"}, "holds 2"),
        ({"ar_start": "frist"}, "first"),
        ({"ar_start": [True]}, "each of the 240 rows"),
        ({"rho": "auto", "ar_start": DATA.t > 0}, "a series of its own"),
        ({"weights": DATA.t - 1}, "positive weights"),
        ({"AR_start": "first"}, "Use ar_start="),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(GAMError, match=message):
        gam(F, DATA, **{"rho": 0.5} | options)


def test_what_takes_rows_to_be_independent_is_refused(auto):
    for ask in (lambda: auto.leverage, lambda: auto.cooks_distance, lambda: anova(auto, auto)):
        with pytest.raises(GAMError, match=r"AR\(1\) errors"):
            ask()
    with pytest.warns(GAMWarning, match="ar_start changes nothing"):
        gam(F, DATA, ar_start="first")
