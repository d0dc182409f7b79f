"""Smooths that are nested in one another or share an id, against mgcv."""

import json
from pathlib import Path

import numpy as np
import pytest

from gamformula import gam, load_dataset

CASES = json.loads(Path(__file__).with_name("related_terms.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["formula"] for case in CASES])
def test_fit_at_mgcvs_sp_is_mgcvs(case):
    options = {name: case[name] for name in ("family", "select", "weights", "sp")}
    # A random term has no side constraints. mgcv 1.8 was given a copy of x1 to keep them away.
    formula = case["formula"].replace("copy", "x1")
    model = gam(formula, load_dataset(case["data"]), method="REML", **options)
    table = model.summary().smooth_table
    assert [term.size for term in model.terms[1:]] == case["sizes"]
    assert model.score == pytest.approx(case["score"], abs=1e-4)
    assert model.coef.iloc[0] == pytest.approx(case["intercept"], rel=1e-5)
    np.testing.assert_allclose(table["ref_df"], case["ref_df"], rtol=1e-4)
    np.testing.assert_allclose(table["statistic"], case["statistic"], rtol=1e-3)


def test_tied_columns_are_deleted_alike_in_any_order_of_rows():
    sim, formula = load_dataset("sim"), "y ~ te(x1, x2, k=4) + te(x1, x3, k=4) + te(x2, x3, k=4)"
    orders = (sim.sample(frac=1, random_state=seed) for seed in range(6))
    scores = [gam(formula, rows, sp=[1] * 6).score for rows in orders]
    np.testing.assert_allclose(scores, scores[0], rtol=1e-9)


def test_a_fixed_smooth_of_a_factor_sums_to_zero_over_the_levels():
    sim = load_dataset("sim")
    formula = "y ~ g + s(x1, bs='cr', k=5) + ti(x1, g, bs=c('cr', 're'), fx=c(FALSE, TRUE))"
    model, levels = gam(formula, sim), sim["g"].unique()
    assert model.terms["ti(x1,g)"].size == 4 * (len(levels) - 1)
    curves = [model.predict(sim[:20].assign(g=g), type="terms")["ti(x1,g)"] for g in levels]
    assert np.abs(curves).max() > 0.01
    np.testing.assert_allclose(np.sum(curves, axis=0), 0, atol=1e-9)
