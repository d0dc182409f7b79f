"""Robust fits: against MASS and robustbase, against their own equation, and on awkward data."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import (
    ConvergenceWarning,
    GAMError,
    GAMWarning,
    Huber,
    KFold,
    anova,
    gam,
    load_dataset,
    load_model,
)

OTHERS = json.loads(Path(__file__).with_name("others.json").read_text())
SIM = load_dataset("sim")
SMOOTHS = "s(x1, bs='cr') + s(x2, bs='cr') + g"
RESPONSES = [
    ("heavy", "gaussian"),
    ("count", "poisson"),
    ("event", "binomial"),
    ("amount", "Gamma(link=log)"),
]


def wave(seed, n=200):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return rng, x, np.sin(6 * x)


def error(model, truth):
    return np.sqrt(np.mean((model.linear_predictor - truth) ** 2))


@pytest.fixture(scope="module")
def model():
    return gam(f"heavy ~ {SMOOTHS}", SIM, robust=True)


@pytest.mark.parametrize("case", OTHERS, ids=lambda case: f"{case['family']} {case['weights']}")
def test_linear_models_agree_with_rlm_and_glmrob(case):
    model = gam(case["formula"], SIM, case["family"], weights=case["weights"], robust=True)
    assert np.abs((model.coef - case["coef"]) / case["std_error"]).max() < 1e-3
    assert_allclose(model.summary().parametric_table["std_error"], case["std_error"], rtol=5e-3)
    assert_allclose(model.robust_weights[:30], case["first_weights"], rtol=1e-3)
    assert model.scale == pytest.approx(case["scale"], rel=1e-4)


def test_clipped_residuals_balance_the_penalty_also_under_constraints():
    formula = "heavy ~ s(x1, by=g, k=5) + te(x3, x4, k=3) + s(site, bs='re') + g + offset(x2)"
    constraints = pd.DataFrame({"gb": [1.0], "gc": [1.0]})
    model = gam(formula, SIM, weights="w", select=True, constraints=constraints, robust=True)
    limit = 1.345 * np.sqrt(model.scale / SIM["w"])
    score = model.model_matrix().T @ (SIM["w"] * model.residuals("response").clip(-limit, limit))
    gap = score - model.penalty_matrix() @ model.coef
    assert model.converged
    assert model.coef["gb"] == pytest.approx(-model.coef["gc"])
    assert gap["gb"] == pytest.approx(gap["gc"], abs=1e-3)
    assert np.abs(gap.drop(["gb", "gc"])).max() < 1e-3


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_a_large_c_gives_the_ordinary_fit(response, family):
    arguments = f"{response} ~ {SMOOTHS}", SIM, family
    ordinary = gam(*arguments, weights="trials", gamma=1.4)
    given = gam(*arguments, weights="trials", sp=ordinary.sp.tolist(), robust=Huber(1e6))
    assert_allclose(given.coef, ordinary.coef, atol=1e-6)
    assert given.edf == pytest.approx(ordinary.edf)
    if family != "Gamma(link=log)":  # whose ordinary scale has Fletcher's correction
        for kind in ("bayesian", "frequentist"):
            assert_allclose(given.vcov(kind), ordinary.vcov(kind), atol=1e-7)
    chosen = gam(*arguments, weights="trials", gamma=1.4, robust=Huber(1e6))
    link = ordinary.predict(type="link", se_fit=True)
    gap = np.abs((chosen.linear_predictor - link["fit"]) / link["se"]).max()
    assert gap < (1e-4 if family == "gaussian" else 0.15)


def test_the_size_of_an_outlier_does_not_matter():
    rng, x, truth = wave(0)
    y, spoilt = truth + rng.normal(0, 0.3, 200), np.arange(200) < 10
    fits = [gam("y ~ s(x)", {"x": x, "y": y + size * spoilt}, robust=True) for size in (10, 1e12)]
    assert_allclose(fits[0].fitted, fits[1].fitted, atol=1e-5)
    assert error(fits[1], truth) < 0.1
    assert fits[1].robust_weights[spoilt].max() < 1e-11


@pytest.mark.parametrize("level", [3.0, 14.0])
def test_inflated_counts_get_the_lowest_weights(level):
    rng, x, truth = wave(1)
    y = rng.poisson(np.exp(truth + level)) * np.where(np.arange(200) < 10, 50, 1)
    fits = [gam("y ~ s(x, k=20)", {"x": x, "y": y}, "poisson", robust=r) for r in (False, True)]
    assert error(fits[1], truth + level) < 0.2 * error(fits[0], truth + level)
    assert set(fits[1].robust_weights.nsmallest(10).index) == set(range(10))
    assert fits[1].converged


def test_little_is_lost_without_outliers():
    errors = []
    for seed in range(12):
        rng, x, truth = wave(seed)
        data = {"x": x, "y": truth + rng.normal(0, 0.3, 200)}
        errors.append(
            [error(gam("y ~ s(x, bs='cr')", data, robust=r), truth) for r in (False, True)]
        )
    ordinary, robust = np.mean(errors, axis=0)
    assert robust < 1.15 * ordinary


@pytest.mark.parametrize(("unit", "origin"), [(1e-30, 0.0), (1e30, 0.0), (1.0, 1e6)])
def test_units_and_origin_do_not_matter(model, unit, origin):
    moved = gam(f"heavy ~ {SMOOTHS}", SIM.assign(heavy=SIM["heavy"] * unit + origin), robust=True)
    assert moved.converged
    assert moved.edf == pytest.approx(model.edf, abs=1e-3)
    assert_allclose(moved.robust_weights, model.robust_weights, atol=1e-4)


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_a_row_without_weight_counts_for_nothing(response, family):
    formula, kept = f"{response} ~ x1 + g", SIM["x3"] > 0.2
    weighted = gam(formula, SIM, family, weights=1.0 * kept, robust=True)
    dropped = gam(formula, SIM[kept], family, robust=True)
    assert_allclose(weighted.coef, dropped.coef, atol=1e-5)
    assert_allclose(weighted.vcov(), dropped.vcov(), atol=1e-6)


@pytest.mark.parametrize(("response", "family"), RESPONSES[1:3])
def test_weights_repeat_counts_and_binary_rows(response, family):
    formula = f"{response} ~ x1 + g"
    weighted = gam(formula, SIM, family, weights="trials", robust=True)
    repeated = gam(formula, SIM.loc[SIM.index.repeat(SIM["trials"])], family, robust=True)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert_allclose(weighted.vcov(), repeated.vcov(), atol=1e-8)


def test_gamma_weights_are_precisions():
    rng = np.random.default_rng(0)
    weights = rng.choice([1.0, 8.0], 20_000)
    data = {"y": rng.gamma(2 * weights, 3 / (2 * weights))}
    model = gam("y ~ 1", data, "Gamma(link=log)", weights=weights, robust=True)
    assert model.coef.iloc[0] == pytest.approx(np.log(3), abs=0.008)
    assert model.scale == pytest.approx(0.5, rel=0.04)


def test_score_at_is_lowest_at_the_estimate(model):
    assert model.score_at(model.sp.tolist()) == pytest.approx(model.score, rel=1e-7)
    for factors in ([1.5, 1], [0.7, 1], [1, 1.5], [1, 0.7]):
        assert model.score_at((model.sp * factors).tolist()) > model.score
    refit = gam(f"heavy ~ {SMOOTHS}", SIM, sp=model.sp.tolist(), robust=True)
    assert_allclose(refit.coef, model.coef, atol=1e-5)


@pytest.mark.parametrize(("response", "family"), RESPONSES[:2])
def test_df_is_met(response, family):
    model = gam(f"{response} ~ s(x1, df=3.5) + s(x2)", SIM, family, robust=True)
    assert model.converged
    assert model.summary().smooth_table["edf"].iloc[0] == pytest.approx(3.5, abs=1e-3)


def test_a_given_scale_sets_the_clipping():
    model = gam(f"heavy ~ {SMOOTHS}", SIM, scale=0.25, robust=Huber(2))
    assert (model.method, model.scale) == ("robust UBRE", 0.25)
    assert_allclose(model.robust_weights, (1 / model.residuals("response").abs()).clip(upper=1))


def test_ties_leave_a_scale():
    rng, x, _ = wave(0)
    y = np.where(np.arange(200) < 130, 0, rng.normal(size=200))
    with pytest.warns(GAMWarning, match="upper quartile"):
        model = gam("y ~ s(x)", {"x": x, "y": y}, robust=True)
    assert model.converged
    assert 0.03 < model.scale < 1


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_line_is_found_among_outliers(slope):
    x = wave(0)[1]
    data = {"x": x, "y": 1 + slope * x + 50 * (np.arange(200) < 10)}
    with pytest.warns(GAMWarning, match="exactly through most rows"):
        model = gam("y ~ s(x)", data, robust=True)
    assert_allclose(model.fitted, 1 + slope * x, atol=1e-8)


def test_a_basis_nearly_as_large_as_the_data_is_not_used_up():
    rng, x, truth = wave(0, 30)
    model = gam("y ~ s(x, k=25)", {"x": x, "y": truth + rng.normal(0, 0.3, 30)}, robust=True)
    assert model.edf < 12
    assert model.scale > 0.03


def test_over_dispersion_is_reported():
    rng, x, truth = wave(0)
    y = rng.poisson(np.exp(8 + truth + rng.normal(0, 0.3, 200)))
    with pytest.warns(GAMWarning, match="too many to be outliers"):
        assert gam("y ~ s(x)", {"x": x, "y": y}, "poisson", robust=True).converged


@pytest.mark.parametrize(
    ("limit", "reason"),
    [("max_iterations", "still moving"), ("max_pirls_iterations", "scoring did not settle")],
)
def test_running_out_of_steps_is_reported(limit, reason):
    with pytest.warns(ConvergenceWarning, match=reason):
        assert not gam("count ~ s(x1)", SIM, "poisson", robust=True, control={limit: 1}).converged


def test_results(model, tmp_path):
    weights = model.robust_weights
    counts = f"{(weights < 1).sum()} of 600 rows down-weighted, {(weights < 0.5).sum()} below 0.5"
    assert counts in str(model.summary())
    assert (gam("heavy ~ x1", SIM).robust_weights == 1).all()
    assert np.isnan([model.loglik, model.aic, model.bic]).all()
    assert model.leverage.sum() == pytest.approx(model.edf)
    assert model.cooks_distance.max() < 0.05
    matrix = model.model_matrix()
    se = np.sqrt((matrix @ model.vcov() * matrix).sum(axis=1))
    assert_allclose(model.predict(se_fit=True)["se"], se)
    assert model.check(plot=False).converged
    model.save(tmp_path / "model.gam")
    for copy in (load_model(tmp_path / "model.gam"), pickle.loads(pickle.dumps(model))):
        assert str(copy.summary()) == str(model.summary())
        assert copy.robust_weights.equals(weights)


def test_partitions_give_the_same_fit():
    dataframe = pytest.importorskip("dask.dataframe")
    whole, spread = (
        gam("heavy ~ s(x1, bs='cr', k=5)", data, robust=True)
        for data in (SIM, dataframe.from_pandas(SIM, npartitions=2))
    )
    assert_allclose(spread.robust_weights.compute(), whole.robust_weights, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "REML"}, "method='REML'"),
        ({"method": "OCV"}, "method='OCV'"),
        ({"method": KFold(5)}, "KFold"),
        ({"family": "quasipoisson"}, "quasipoisson"),
        ({"family": "nb()"}, "not implemented"),
        ({"family": "poisson", "scale": -1}, "scale="),
        ({"robust": 1.5}, "robust=1.5"),
    ],
)
def test_other_combinations_are_refused(options, message):
    with pytest.raises(GAMError, match=message):
        gam("count ~ s(x1)", SIM, **{"robust": True, **options})


def test_likelihood_theory_is_refused(model):
    with pytest.raises(GAMError, match="robust"):
        anova(gam("heavy ~ x1", SIM), model)
    with pytest.raises(GAMError, match="unconditional"):
        model.vcov("unconditional")


@pytest.mark.parametrize("c", [0, -1, np.nan, "1", True])
def test_c_must_be_positive(c):
    with pytest.raises(GAMError, match="Huber"):
        Huber(c)
