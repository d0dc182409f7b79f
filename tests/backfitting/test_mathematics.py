"""Backfitting against direct solutions of the problems that it claims to solve."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.special import expit

from gamformula import ConvergenceWarning, GAMWarning, backfit, gam, load_dataset

pytestmark = pytest.mark.filterwarnings("error")


def sample(n=120, seed=0, decimals=2):
    """Two strongly correlated covariates with ties, a factor, weights and an offset."""
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    data = pd.DataFrame({"x": x, "z": 50 * (x**2 + 0.05 * rng.normal(size=n))}).round(decimals)
    data["z"] = data["z"].round(decimals - 2)
    data["g"], data["w"], data["o"] = rng.choice(["a", "b"], n), 0.5 + rng.random(n), rng.random(n)
    eta = np.sin(6 * x) + 0.5 * (data["g"] == "b")
    return data.assign(y=eta + rng.normal(0, 0.3, n), event=1.0 * (rng.random(n) < expit(eta)))


def natural_spline(x):
    """The values at the knots as coefficients, and integral f''^2 on the unit interval."""
    knots, index = np.unique((x - x.min()) / np.ptp(x), return_inverse=True)
    bend, h = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 2), np.diff(knots)
    left, right = bend[:-1], bend[1:]
    penalty = (left + right).T * h @ (left + right) + left.T * h @ left + right.T * h @ right
    centring = np.linalg.svd(np.bincount(index)[None].astype(float))[2][1:].T
    return centring[index], centring.T @ penalty @ centring / 6


def direct(data, sp):
    (a, first), (b, second) = (
        natural_spline(data["x"].to_numpy()),
        natural_spline(data["z"].to_numpy()),
    )
    matrix = np.column_stack([np.ones(len(data)), data["g"] == "b", a, b])
    return (
        matrix,
        block_diag(np.zeros((2, 2)), sp[0] * first, sp[1] * second),
        slice(2, 2 + a.shape[1]),
    )


@pytest.mark.parametrize("sp", [(1e-3, 1e-2), (1e-5, 1e-5), (100.0, 1e-4)])
def test_fixed_sp_is_penalized_least_squares(sp):
    data = sample()
    model = backfit("y ~ g + s(x) + s(z)", data, weights="w", offset="o", sp=sp)
    matrix, penalty, first = direct(data, sp)
    w = data["w"].to_numpy()
    to_coef = np.linalg.solve(matrix.T * w @ matrix + penalty, matrix.T * w)
    coef, covariance = to_coef @ (data["y"] - data["o"]), model.scale * to_coef / w @ to_coef.T
    np.testing.assert_allclose(model.fitted, matrix @ coef + data["o"], atol=1e-6)
    np.testing.assert_allclose(model.coef, coef[:2], atol=1e-6)
    np.testing.assert_allclose(model.vcov(), covariance[:2, :2], rtol=1e-5)
    se = np.sqrt(np.sum(matrix @ covariance * matrix, axis=1))
    np.testing.assert_allclose(model.predict(se_fit=True)["se"], se, rtol=1e-5)
    terms, own = model.predict(type="terms", se_fit=True), matrix[:, first]
    np.testing.assert_allclose(terms["fit", "s(x)"], own @ coef[first], atol=1e-6)
    se = np.sqrt(np.sum(own @ covariance[first, first] * own, axis=1))
    np.testing.assert_allclose(terms["se", "s(x)"], se, rtol=1e-4)


def test_local_scoring_minimizes_the_penalized_deviance():
    data, sp = sample(), (1e-3, 1e-2)
    matrix, penalty, _ = direct(data, sp)
    coef = np.zeros(len(penalty))
    for _ in range(20):
        mu = expit(matrix @ coef)
        slope = matrix.T @ (data["event"] - mu) - penalty @ coef
        coef += np.linalg.solve(matrix.T * (mu * (1 - mu)) @ matrix + penalty, slope)
    model = backfit("event ~ g + s(x, sp=1e-3) + s(z)", data, "binomial", sp=1e-2)
    np.testing.assert_allclose(model.linear_predictor, matrix @ coef, atol=1e-6)


def test_without_smooths_it_is_the_glm():
    data, formula = load_dataset("sim"), "count ~ x1 * g + offset(log(expo))"
    ours, glm = backfit(formula, data, "quasipoisson"), gam(formula, data, "quasipoisson")
    pd.testing.assert_frame_equal(ours.summary().parametric_table, glm.summary().parametric_table)
    assert (ours.deviance, ours.null_deviance) == pytest.approx((glm.deviance, glm.null_deviance))


def test_prediction_is_the_natural_spline_with_linear_tails():
    data = sample()
    model = backfit("y ~ s(x, df=6)", data)
    knots, first = np.unique(data["x"], return_index=True)
    spline = CubicSpline(knots, model.fitted.iloc[first], bc_type="natural")
    x = np.linspace(-1, 2, 100)
    near = x.clip(knots[0], knots[-1])
    expected = spline(near) + spline(near, 1) * (x - near)
    np.testing.assert_allclose(model.predict({"x": x}), expected, atol=1e-9)
    for order in (1, 2):
        slopes = model.terms["s(x)"].smooth.basis.derivative([knots], 0, order)[:, 0]
        np.testing.assert_allclose(slopes, spline(knots, order), atol=1e-7)


@pytest.mark.parametrize("df", [1, 1.5, 4, 25])
def test_df_is_the_trace_less_one_and_sp_reproduces_it(df):
    data = sample()
    model = backfit(f"y ~ s(x, df={df})", data, weights="w")
    basis, penalty = natural_spline(data["x"].to_numpy())
    assert model.edf == pytest.approx(df + 1, abs=1e-8)
    again = backfit("y ~ s(x)", data, weights="w", sp=model.sp)
    np.testing.assert_allclose(again.fitted, model.fitted, atol=1e-9)
    if df > 1:
        matrix = np.column_stack([np.ones(len(data)), basis])
        gram = matrix.T * data["w"].to_numpy() @ matrix
        total = gram + block_diag(0, model.sp.iloc[0] * penalty)
        assert np.trace(np.linalg.solve(total, gram)) == pytest.approx(df + 1, abs=1e-6)


def test_merged_knots_serve_the_search_and_bands_but_not_the_fit(monkeypatch):
    data, formula = sample(1300, decimals=12), "y ~ s(x, df=7) + s(z)"
    model = backfit(formula, data)
    se = model.predict(data[:200], se_fit=True)["se"]
    monkeypatch.setattr("gamformula.backfitting.smoothers.spline._COARSE_KNOTS", 10**6)
    monkeypatch.setattr("gamformula.backfitting.smoothers.spline._MAP_KNOTS", 500)
    exact = backfit(formula, data, sp={"z": model.sp["s(z)"]})
    assert model.edf == pytest.approx(exact.edf, abs=1e-3)
    exact = backfit("y ~ s(x) + s(z)", data, sp=model.sp)
    np.testing.assert_allclose(model.fitted, exact.fitted, atol=1e-6)
    np.testing.assert_allclose(se, exact.predict(data[:200], se_fit=True)["se"], rtol=0.01)


def test_gcv_is_at_its_minimum():
    data = load_dataset("mcycle")
    model = backfit("accel ~ s(times)", data)
    for factor in (0.1, 0.98, 1.02, 10):
        assert backfit("accel ~ s(times)", data, sp=factor * model.sp).score > model.score
    assert backfit("accel ~ s(times)", data, gamma=2).edf < model.edf - 1


def test_gcv_does_not_interpolate_twin_rows():
    rng = np.random.default_rng(0)
    x = rng.random(40)
    y = np.sin(6 * x) + rng.normal(0, 0.3, 40)
    assert backfit("y ~ s(x)", {"x": np.r_[x, x + 1e-9], "y": np.r_[y, y]}).edf < 41.01
    for seed in range(15):
        y = np.sin(6 * x) + np.random.default_rng(seed).normal(0, 0.3, 40)
        assert 3 < backfit("y ~ s(x)", {"x": x, "y": y}).edf < 15


def test_gcv_finds_a_fast_wave_and_ignores_overdispersion():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    wave = np.sin(150 * x)
    model = backfit("y ~ s(x)", {"x": x, "y": wave + rng.normal(0, 0.5, 3000)})
    assert np.std(model.fitted - wave) < 0.15
    counts = rng.poisson(rng.gamma(5, 20 * np.exp(np.sin(4 * x[:300]))))
    assert backfit("y ~ s(x)", {"x": x[:300], "y": counts}, "poisson").edf < 15


@pytest.mark.parametrize("term", ["lo(x, span=0.4)", "lo(x, o, degree=2)"])
def test_loess_bands_are_those_of_its_hat_matrix(term):
    data, formula = sample(30, decimals=6), f"y ~ {term} + g"
    model = backfit(formula, data, weights="w")
    hat = np.array([backfit(formula, data.assign(y=e), weights="w").fitted for e in np.eye(30)]).T
    se = np.sqrt(model.scale * hat**2 @ (1 / data["w"]))
    np.testing.assert_allclose(model.predict(se_fit=True)["se"], se, rtol=1e-4)


@pytest.mark.parametrize("n", [300, 1500])
def test_a_surface_is_near_exact_local_regression(n):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2)) * [1, 2]
    y = np.sin(4 * points[:, 0]) * points[:, 1] + rng.normal(0, 0.2, n)
    exact = np.empty(n)
    for i, offsets in enumerate(points - point for point in points):
        distance = np.hypot(*offsets.T)
        weights = (1 - np.minimum(distance / np.sort(distance)[n // 4 - 1], 1) ** 3) ** 3
        local = np.column_stack([np.ones(n), offsets])
        exact[i] = np.linalg.solve(local.T * weights @ local, local.T @ (weights * y))[0]
    line = np.column_stack([np.ones(n), points])
    exact += line @ np.linalg.lstsq(line, y - exact, rcond=None)[0]
    model = backfit("y ~ lo(u, v, span=0.25)", {"u": points[:, 0], "v": points[:, 1], "y": y})
    assert np.std(model.fitted - exact) < 0.01 * np.std(exact)


def test_a_local_quadratic_is_tested_against_a_line():
    data = sample().assign(y=lambda d: 10 * (d["x"] - 0.5) ** 2 + d["o"])
    assert backfit("y ~ lo(x, degree=2)", data).summary().smooth_table["p_value"].iloc[0] < 1e-10


def test_a_nearly_straight_term_is_tested_on_one_df():
    p_values = []
    for seed in range(30):
        model = backfit("o ~ s(x, df=1.001)", sample(40, seed))
        p_values.append(model.summary().smooth_table["p_value"].iloc[0])
    assert 0.3 < np.mean(p_values) < 0.7


def test_the_bootstrap_is_seeded_lazy_and_near_the_linear_bands():
    data, formula = sample(300), "y ~ s(x, df=6) + g"
    linear = backfit(formula, data)
    one, same, other = (backfit(formula, data, bands="bootstrap", seed=s) for s in (1, 1, 2))
    one.predict(data)
    assert "_errors" not in vars(one)
    assert (linear.bands, one.bands) == ("linear", "bootstrap")
    assert "linear smoother" in str(linear.summary()) and "bootstrap" in str(one.summary())
    assert one.vcov().equals(same.vcov()) and not one.vcov().equals(other.vcov())
    ratio = one.predict(se_fit=True)["se"] / linear.predict(se_fit=True)["se"]
    assert ratio.mean() == pytest.approx(1, abs=0.1)


def test_aliased_columns_are_named_and_change_nothing():
    data = sample().assign(far=lambda d: 1e9 + 100 * d["x"])
    with pytest.warns(GAMWarning, match=r"I\(2 \* o\), the linear part of s\(x\)"):
        model = backfit("y ~ far + o + I(2 * o) + s(x, df=4)", data)
    plain = backfit("y ~ o + s(x, df=4)", data)
    assert model.edf == pytest.approx(plain.edf)
    np.testing.assert_allclose(model.predict(se_fit=True), plain.predict(se_fit=True), atol=1e-6)


@pytest.mark.parametrize(
    ("control", "why"),
    [
        ({"max_iterations": 1, "max_pirls_iterations": 3}, "1 sweeps"),
        ({"max_pirls_iterations": 2}, "2 rounds"),
    ],
)
def test_failure_to_converge_says_why(control, why):
    with pytest.warns(ConvergenceWarning, match=why):
        model = backfit("event ~ s(x, df=4) + s(z, df=4)", sample(), "binomial", control=control)
    assert not model.converged and why in str(model.summary())
