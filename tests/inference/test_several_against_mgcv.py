"""Tables and predictions of models with several predictors, as record_several.R recorded them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

CASES = json.loads(Path(__file__).with_name("several.json").read_text())
SIM = load_dataset("sim").iloc[:300]
SIM = SIM.assign(**{"class": (SIM["y"] > SIM["y"].median()) + SIM["event"]})
# Here mgcv's errors on the response scale are not the delta method's, which another test checks.
OTHER_ERRORS = ("gammals", "gumbls", "ziplss")
OTHER_SIGNS = ("shash", "ziplss")  # of deviance residuals, which here are those of y less its mean


@pytest.mark.parametrize("name", CASES)
def test_against_mgcv(name):
    case, new = CASES[name], SIM.iloc[:4]
    model = gam(case["formulas"], SIM, case["family"], select=case["select"])
    assert model.score == pytest.approx(case["score"], abs=1e-3)
    for kind in ("link", "response"):
        found = model.predict(new, kind, se_fit=True)
        assert_allclose(np.ravel(found["fit"], order="F"), case[kind], atol=1e-3)
        if kind == "link" or case["family"] not in OTHER_ERRORS:
            assert_allclose(np.ravel(found["se"], order="F"), case[f"{kind}_se"], rtol=5e-3)
    summary = model.summary()
    tables = {
        "terms": model.predict(new, "terms").iloc[0],
        "z": summary.parametric_table["statistic"],
        "edf": summary.smooth_table["edf"],
    }
    for key, values in tables.items():
        assert list(values.index) == list(case[key])
        assert_allclose(values, list(case[key].values()), atol=0.01)
    assert_allclose(summary.smooth_table["p_value"], case["p"], atol=2e-3)
    pair = np.array([np.ravel(model.residuals().iloc[:4], order="F"), case["residuals"]])
    assert_allclose(*(np.abs(pair) if case["family"] in OTHER_SIGNS else pair), atol=1e-3)
