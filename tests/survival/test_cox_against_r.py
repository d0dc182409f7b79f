"""Cox models against the answers of survival::coxph and of mgcv that record.R wrote."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
DATA = load_dataset("multi")[:250].assign(
    entry=lambda d: np.where(d["x3"] < 0.4, 0, np.floor(80 * d["x3"] * d["time"]) / 100),
    w=lambda d: 1 + d["class"] / 2,
    stratum=lambda d: d["g"].map({"a": 1, "b": 2, "c": 3}),
)
SHOWN = slice(1, None, 13)


@pytest.mark.parametrize("case", RECORDED["coxph"], ids=lambda case: case["formula"])
def test_an_unpenalized_model_is_that_of_coxph(case):
    model = gam(case["formula"], DATA, "cox.ph", weights="w" if case["weighted"] else None)
    close = {"rtol": 1e-6, "atol": 1e-8}
    assert list(model.coef.index) == list(case["coef"])
    assert_allclose(model.coef, list(case["coef"].values()), **close)
    assert_allclose(model.vcov(), case["vcov"], rtol=1e-5, atol=1e-8)
    assert_allclose(model.loglik, case["loglik"], **close)
    assert_allclose(model.residuals("martingale")[SHOWN], case["martingale"], **close)
    assert_allclose(model.residuals("score")[SHOWN], case["score"], **close)
    assert_allclose((model.residuals("schoenfeld") ** 2).sum(), case["schoenfeld_squares"], **close)
    deviance = model.residuals() / np.sqrt(DATA["w"] if case["weighted"] else 1)
    assert_allclose(deviance[SHOWN], case["deviance"], **close)
    curves = model.survival(DATA.iloc[[1, 4, 5]], RECORDED["times"])
    expected = np.array([[1 if x == "NA" else x for x in row] for row in case["curves"]])
    assert_allclose(curves[["fit", "se", "lower", "upper"]], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("case", RECORDED["mgcv"], ids=lambda case: case["formula"])
def test_a_penalized_model_is_that_of_mgcv(case):
    model = gam(case["formula"], DATA, "cox.ph", weights="status", select=case["select"])
    assert_allclose(model.score, case["score"], atol=2e-3)
    assert_allclose([model.edf, model.loglik], [case["edf"], case["loglik"]], atol=0.02)
    assert_allclose(model.aic, case["aic"], atol=2.5)  # as for every fit by REML
    assert_band(model, "link", case)
    if case["formula"].startswith("cbind"):
        # mgcv 1.8-41 has a wrong baseline hazard in all strata but the last: its martingale
        # residuals do not sum to zero there. coxph is the reference for strata.
        last = (DATA["g"] == "c")[SHOWN]
        assert_allclose(model.fitted[SHOWN][last], np.array(case["fitted"])[last], atol=1e-3)
        return
    assert_band(model, "response", case)
    deviances = case["deviance"], case["null_deviance"]
    assert_allclose([model.deviance, model.null_deviance], deviances, atol=0.02)
    assert_allclose(model.fitted[SHOWN], case["fitted"], atol=1e-3)
    assert_allclose(model.residuals()[SHOWN], case["residuals"], atol=2e-3)


def assert_band(model, type, case):
    band, se = model.predict(DATA[SHOWN], type, se_fit=True), case[type]["se.fit"]
    assert_allclose((band["fit"] - case[type]["fit"]) / se, 0, atol=0.02)
    assert_allclose(band["se"], se, rtol=0.01)


def test_the_summary_is_laid_out_as_mgcvs():
    case = RECORDED["mgcv"][0]
    lines = str(gam(case["formula"], DATA, "cox.ph", weights="status").summary()).splitlines()
    assert lines[:8] + lines[-2:] == case["summary"][:8] + case["summary"][-2:]
    assert len(lines) == len(case["summary"])
