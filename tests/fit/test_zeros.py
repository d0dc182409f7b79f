"""Zeros under quasi(variance="mu^2"), against mgcv."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

SIM = load_dataset("sim")
FAMILY = "quasi(link=log, variance='mu^2')"
RECORDED = json.loads(Path(__file__).with_name("zeros.json").read_text())


@pytest.mark.parametrize("case", RECORDED, ids=lambda case: case["formula"][:16] + case["method"])
def test_against_mgcv(case):
    model = gam(case["formula"], SIM, FAMILY, method=case["method"])
    assert model.converged
    assert model.null_deviance == pytest.approx(case["null_deviance"], rel=1e-6)
    assert model.score <= case["score"] * (1 + 1e-6)
    if case["converged"]:  # with small means, mgcv's search stops short
        assert model.edf == pytest.approx(case["edf"], abs=0.01)
        assert model.deviance == pytest.approx(case["deviance"], rel=1e-5)
        assert_allclose(model.fitted[:12], case["fitted"], rtol=1e-3)


def test_gcv_is_at_a_minimum_of_the_reported_deviance():
    def score(sp=None):
        model = gam("I(count / 100) ~ s(x1)", SIM, FAMILY, sp=sp)
        assert model.score == pytest.approx(600 * model.deviance / (600 - model.edf) ** 2)
        return model

    best = score()
    assert all(score(best.sp.to_numpy() * np.exp(step)).score > best.score for step in (-0.1, 0.1))
