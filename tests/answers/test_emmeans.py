"""On a reference grid, the answers are those of R's emmeans."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

CASES = json.loads(Path(__file__).with_name("emmeans.json").read_text())
AT = {"x1": [0.3, 0.7], "z": 0.5}
BAND = ["fit", "se", "lower", "upper"]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case["family"])
def case(request):
    recorded, data = request.param, load_dataset("sim").iloc[:400].astype({"dose": "category"})
    model = gam(recorded["formula"], data, recorded["family"], sp=[0.1, 1, 10])
    return model, {"dose": recorded["doses"]}, recorded


def agree(table, recorded, columns, rtol=2e-5, atol=1e-7):
    for name in columns:
        assert_allclose(table[name], recorded[name], rtol=rtol, atol=atol, err_msg=name)


def test_means(case):
    model, grid, recorded = case
    agree(model.marginal_means("g", grid, at=AT, type="link"), recorded["link"], BAND)
    agree(model.marginal_means("g", grid, at=AT), recorded["means"], ["fit", "se"])
    agree(model.marginal_means("g", {"dose": ["5"]}, at=AT), recorded["one"], BAND)


def test_differences_and_ratios(case):
    model, grid, recorded = case
    table = model.contrasts("g", grid, at=AT)
    assert list(table["contrast"]) == ["b - a", "c - a", "c - b"] * 2
    agree(table, recorded["differences"], [*BAND, "p_value"])
    kind = {"gaussian": "difference", "poisson": "ratio", "binomial": "odds_ratio"}
    table = model.contrasts("g", {"dose": ["5"]}, at=AT, kind=kind[recorded["family"]])
    agree(table, recorded["ratios"], [*BAND, "p_value"])


@pytest.mark.parametrize("adjust", ["none", "bonferroni", "holm", "sidak", "fdr", "tukey"])
def test_adjustments(case, adjust):
    model, grid, recorded = case
    table = model.contrasts("g", grid, at=AT, type="link", adjust=adjust)
    agree(table, recorded["adjusted"][adjust], [*BAND, "p_value"])


def test_simulated_adjustments(case):
    model, grid, recorded = case
    for reference, expected in [(None, recorded["adjusted"]["mvt"]), ("b", recorded["dunnett"])]:
        table = model.contrasts("g", grid, at=AT, type="link", adjust="mvt", reference=reference)
        agree(table, expected, ["p_value"], atol=0.005)  # both sides simulate
        assert_allclose((table["upper"] - expected["upper"]) / table["se"], 0, atol=0.02)


def test_slopes(case):
    model, grid, recorded = case
    table = model.slopes("x1", grid, at={"g": ["a", "b", "c"], **AT}, type="link")
    agree(table, recorded["slopes"], [*BAND, "p_value"], atol=1e-5)
