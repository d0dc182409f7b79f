"""The families that are given by a log density, at the predictors of mgcv's own fits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMWarning, gam, load_model
from gamformula.algebra.taylor import partials, variables
from gamformula.families.multi.base import MultiFamily
from gamformula.families.spelling import read_family

RECORD = json.loads(Path(__file__).with_name("likelihoods.json").read_text())
DATA = {name: np.array(values, dtype=float) for name, values in RECORD["data"].items()}
SEVERAL = [fit for fit in RECORD["fits"] if len(fit["formula"]) > 1 and not fit["weighted"]]
# mgcv 1.8 divides by the scale in place of its root, turns the sign, or has a wrong mean.
WRONG_IN_MGCV = {
    ("gammals", "pearson"),
    ("gevlss", "pearson"),
    ("shash", "response"),
    ("ziplss", "response"),
}


def at_mgcv_fit(fit):
    names = [name for formula in fit["formula"] if (name := formula.split("~")[0].strip())]
    response = np.column_stack([DATA[name] for name in names]).squeeze()
    family = read_family(fit["family"]).for_response(response, len(fit["formula"]), "y")
    assert isinstance(family, MultiFamily)
    y, weights, _ = family.prepare(response, np.ones(len(response)), "y")
    constants = [np.full(len(y), fit["coef"][name]) for name in family.constant_names]
    return family, y, np.array([*np.transpose(fit["eta"]), *constants]), weights


@pytest.mark.parametrize("fit", SEVERAL, ids=lambda fit: fit["family"])
class TestSeveralPredictors:
    def test_labels(self, fit):
        family = at_mgcv_fit(fit)[0]
        assert family.name == fit["name"]
        assert fit["link"] in ([], [link.name for link in family.links])

    def test_likelihood_has_its_maximum_there(self, fit):
        family, y, eta, weights = at_mgcv_fit(fit)
        loss = family.loss(y, eta, weights, 1)
        assert -loss[()].sum() == pytest.approx(fit["loglik"], abs=1e-6)
        assert_allclose([loss[k,].sum() for k in range(len(eta))], 0, atol=2e-3)

    def test_deviances(self, fit):
        family, y, eta, weights = at_mgcv_fit(fit)
        assert family.deviance(y, eta, weights).sum() == pytest.approx(fit["deviance"], rel=1e-4)
        mean = family.null_statistics(y).mean(axis=0)
        null = family.null_deviance_rows(y, eta, weights, mean).sum()
        wanted = np.nan if fit["null_deviance"] in (None, "NA") else fit["null_deviance"]
        if family.name == "twlss":  # mgcv's null model is not the best constant
            assert 0.99 * wanted < null < wanted
        else:
            assert null == pytest.approx(wanted, rel=1e-4, nan_ok=True)

    def test_response(self, fit):
        family, y, eta, _ = at_mgcv_fit(fit)
        values = [partials(column)[()] for column in family.response(variables(eta, 1))]
        assert len(values) == len(family.response_names)
        assert_allclose(np.transpose(values), np.reshape(fit["predicted"], (len(y), -1)), atol=1e-7)

    def test_residuals(self, fit):
        family, y, eta, weights = at_mgcv_fit(fit)
        for kind, wanted in fit["residuals"].items():
            if wanted is not None and (family.name, kind) not in WRONG_IN_MGCV:
                found = family.residuals(kind, y, eta, weights)
                if family.name in ("shash", "ziplss"):  # the signs follow the mean
                    found, wanted = np.abs(found), np.abs(wanted)
                assert_allclose(found, wanted, atol=2e-3, err_msg=kind)


# mgcv 1.8 fits ziP without its weights, and gives cnorm no deviance if no row can be censored.
ONE = [
    fit
    for fit in RECORD["fits"]
    if len(fit["formula"]) == 1
    and fit["deviance"]
    and not (fit["weighted"] and "ziP" in fit["family"])
]


@pytest.mark.parametrize("fit", ONE, ids=lambda fit: f"{fit['family']}-{fit['weighted']}")
def test_a_whole_fit_with_one_predictor(fit):
    data, weights = pd.DataFrame(DATA), "w" if fit["weighted"] else None
    model = gam(fit["formula"][0], data, fit["family"], weights=weights)
    assert model.family.name[:-2] == fit["name"][:-2]
    assert_allclose(model.coef, list(fit["coef"].values()), atol=2e-3)
    assert_allclose(np.sqrt(np.diag(model.vcov())), fit["se"], rtol=2e-3)
    for name in ("score", "loglik", "aic", "deviance", "null_deviance"):
        assert getattr(model, name) == pytest.approx(fit[name], abs=0.02), name
    assert model.summary().r_squared_adj == pytest.approx(
        fit["r_squared"] or np.nan, abs=1e-3, nan_ok=True
    )
    for kind, wanted in fit["residuals"].items():
        if wanted is not None:
            assert_allclose(model.residuals(kind), wanted, atol=2e-3, rtol=2e-3, err_msg=kind)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("I(1 + (x > 0.3) + (x > 0.6)) ~ x", "ocat"),
        ("ifelse(w == 1, 4, grade) ~ factor(w) + x", "ocat"),
        ("ifelse(w == 1, 0, count) ~ factor(w) + x", "ziP"),
        ("cbind(low, ifelse(w == 1, Inf, high)) ~ factor(w) + x", "cnorm"),
    ],
)
def test_a_likelihood_without_a_maximum_warns(formula, family):
    with pytest.warns(GAMWarning) as caught:
        gam(formula, pd.DataFrame(DATA), family, control={"max_iterations": 8})
    assert any("perfectly separated" in str(each.message) for each in caught)


@pytest.mark.parametrize("fit", ONE[::3], ids=lambda fit: fit["family"])
def test_a_fit_with_one_predictor_simulates_and_saves(fit, tmp_path):
    model = gam(fit["formula"][0], pd.DataFrame(DATA), fit["family"])
    model.save(tmp_path / "model.gam")
    loaded = load_model(tmp_path / "model.gam")
    assert loaded.family == model.family
    assert loaded.simulate(3, seed=1).equals(model.simulate(3, seed=1))
    assert model.residuals("quantile").std() == pytest.approx(1, abs=0.3)
    assert model.leverage.sum() == pytest.approx(model.edf)
