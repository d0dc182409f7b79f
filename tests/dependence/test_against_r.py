"""Fits with dependent rows agree with what record.R recorded from mgcv and nlme."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import bam, gam, gamm, load_dataset

RECORDED = json.loads((Path(__file__).parent / "recorded.json").read_text())
ROW = np.arange(1, 401)
SERIES = (
    load_dataset("series")
    .iloc[:400]
    .assign(
        w=1 + ROW % 3,
        count=lambda d: np.floor(np.exp(1 + d.y / 2)),
        amount=lambda d: np.exp(d.y / 2),
        half=lambda d: d.t > 20,
        time=lambda d: d.t + d.x / 2,
        sloped=lambda d: d.y + d.x * ((ROW + 39) // 40 % 4),
        nested=lambda d: d.y + np.sin(7 * ((ROW + 39) // 40) * (1 + d.half)),
        flipped=lambda d: d.y * (-1) ** d.t,
    )
)
GAPPY = SERIES[(ROW % 7 != 0) & (ROW % 11 != 3)]
F, COUNTS, AMOUNTS = (f"{y} ~ s(t) + s(x)" for y in ("y", "count", "amount"))
AR = {"rho": 0.6, "ar_start": "first"}
BAM = {
    "plain": (F, AR),
    "negative": (F, {"rho": -0.3}),
    "weights": (F, AR | {"weights": "w"}),
    "ml": (F, AR | {"method": "ML"}),
    "gcv": (F, AR | {"method": "GCV.Cp"}),
    "gamma": (F, AR | {"gamma": 1.5}),
    "sparse": ("y ~ s(t) + s(id, bs='re') + s(id, x, bs='re')", {"rho": 0.5}),
    "poisson": (COUNTS, AR | {"rho": 0.5, "family": "poisson"}),
}
ID, REML, BY_ID = {"random": "list(id=~1)"}, {"method": "REML"}, "corAR1(form=~t|id)"
FIXED = "corAR1(0.5, form=~1|id, fixed=TRUE)"
GAMM = {
    "intercepts": (F, SERIES, None, ID),
    "nested": ("nested ~ s(t)", SERIES, "corAR1()", REML | {"random": "list(id=~1, half=~1)"}),
    "slopes": ("sloped ~ s(t) + x", SERIES, None, REML | {"random": "list(id=pdDiag(~x))"}),
    "ar1": (F, SERIES, BY_ID, ID),
    "gaps": (F, GAPPY, BY_ID, ID | REML),
    "negative": ("flipped ~ s(x)", GAPPY, "corAR1(-0.5, form=~t|id)", REML),
    "continuous": (F, GAPPY, "corCAR1(form=~time)", ID | {"weights": "w"}),
    "fixed": (F, SERIES, FIXED, {}),
    "amount": ("amount ~ s(t)", SERIES, FIXED, {"family": "Gamma(log)"}),
    "poisson": (COUNTS, SERIES, "corAR1()", ID | {"family": "poisson"}),
}
WINDOWS = [
    np.flatnonzero((SERIES.id == row.id) & (abs(SERIES.t - row.t) <= 3))
    for row in SERIES.itertuples()
]
GROUPS = {"k": ROW, "m": ROW[39::40]}
NCV = {
    "alone": (F, {}),
    "windows": (COUNTS, {"family": "poisson", "nei": WINDOWS}),
    "quadratic": (COUNTS, {"family": "poisson", "nei": WINDOWS, "method": "QNCV", "gamma": 1.3}),
    "groups": (AMOUNTS, {"family": "Gamma(log)", "weights": "w", "nei": GROUPS, "gamma": 1.2}),
}


def assert_same_fit(model, want):
    got, summary = model.predict(SERIES.iloc[4::47], "link", se_fit=True), model.summary()
    assert model.converged
    assert_allclose((got["fit"] - want["link"]) / want["se"], 0, atol=0.01)
    assert_allclose(got["se"], want["se"], rtol=0.005)
    assert_allclose(summary.smooth_table["edf"], want["edf"], atol=0.02)
    assert summary.r_squared_adj == pytest.approx(want["r_squared"], abs=1e-4)


@pytest.mark.parametrize("name", BAM)
def test_bam(name):
    (formula, options), want = BAM[name], RECORDED["bam"][name]
    model = bam(formula, SERIES, **options)
    assert_same_fit(model, want)
    assert model.deviance == pytest.approx(want["deviance"], rel=1e-4)
    if "family" in options:
        assert np.isnan(model.aic)
        return
    # Without AR.start bam's likelihood conditions the first row too. Its score omits the weights.
    extra = 0 if "ar_start" in options else -np.log(1 - model.rho**2) / 2
    omitted = np.log(SERIES.w).sum() / 2 if "weights" in options else 0
    assert model.loglik + extra == pytest.approx(want["loglik"], abs=0.005)
    if "gamma" not in options:  # bam's constant is then another than gam's
        assert model.score + omitted == pytest.approx(want["score"], rel=1e-6)
    if model.method != "ML":  # the correction for uncertain sp is another approximation there
        assert model.aic - 2 * extra == pytest.approx(want["aic"], abs=0.02)
    innovations = model.residuals("normalized")[:45] * model.scale**0.5
    assert_allclose(innovations, want["innovations"], atol=1e-3)


@pytest.mark.parametrize("name", GAMM)
def test_gamm(name):
    (formula, data, correlation, options), want = GAMM[name], RECORDED["gamm"][name]
    model = gamm(
        formula,
        data.sample(frac=1, random_state=0) if "=~t" in str(correlation) else data,
        correlation=correlation,
        **options,
    )
    assert_same_fit(model, want)
    assert model.scale == pytest.approx(want["scale"], rel=1e-3)
    assert model.rho == pytest.approx(want["rho"], abs=5e-4)
    assert_allclose(model.residuals("normalized").sort_index()[:45], want["normalized"], atol=5e-3)
    if not options.keys() & {"method", "family"}:
        assert -model.score == pytest.approx(want["loglik"], abs=0.005)


@pytest.mark.parametrize("name", NCV)
def test_ncv(name):
    (formula, options), want = NCV[name], RECORDED["ncv"][name]
    model = gam(formula, SERIES, **{"method": "NCV"} | options)
    fixed = gam(formula, SERIES, sp=want["sp"], **{"method": "NCV"} | options)
    assert_same_fit(fixed, want)
    assert fixed.score == pytest.approx(want["score"], rel=1e-7)
    assert model.converged and want["score"] - 0.01 < model.score < fixed.score + 1e-6
