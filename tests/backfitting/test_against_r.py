"""Backfitting against the recorded answers of R's gam package."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from gamformula import backfit, load_dataset

CASES = json.loads(Path(__file__).with_name("gam.json").read_text())
SURFACES = [case for case in CASES if re.search(r"lo\(\w+, \w+[,)]", case["formula"])]
CURVES = [case for case in CASES if case not in SURFACES]


def fit(case):
    data = load_dataset(case["data"])
    return backfit(case["formula"], data, case["family"], weights=case["weights"])


@pytest.mark.parametrize("case", CURVES, ids=lambda case: case["formula"])
def test_curves_agree(case):
    model = fit(case)
    assert model.converged
    assert model.deviance == pytest.approx(case["deviance"], rel=1e-3)
    assert model.df_residual == pytest.approx(case["df_residual"], abs=2e-3)
    np.testing.assert_allclose(
        model.fitted[:20], case["first_fitted"], atol=3e-3 * model.fitted.std()
    )
    # R tests only what lies beyond a local quadratic, and refers to fewer than one df.
    if "degree=2" not in case["formula"] and min(case["nonlinear_df"]) >= 1:
        table = model.summary().smooth_table
        np.testing.assert_allclose(table["ref_df"], case["nonlinear_df"], atol=0.051)  # R rounds
        np.testing.assert_allclose(table["statistic"], case["statistic"], rtol=2e-3)
        np.testing.assert_allclose(table["p_value"], case["p_value"], rtol=0.02, atol=1e-12)


@pytest.mark.parametrize("case", SURFACES, ids=lambda case: case["formula"])
def test_surfaces_agree_up_to_interpolation(case):
    assert fit(case).deviance == pytest.approx(case["deviance"], rel=0.02)
