"""The subset behind a large basis, against mgcv's answers from record_subsets.R."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gamformula import FormulaError, gam
from gamformula.smooths.points import tally
from gamformula.smooths.subset import exact_sum, sample, text_keys

RECORDED = json.loads(Path(__file__).with_name("subsets.json").read_text())
WRITTEN = np.array([float.fromhex(text) for text in RECORDED["written"]])


@pytest.fixture(scope="module")
def rows():
    i = np.arange(1, 2601)
    x, z, w, tiny = (i * np.sqrt(step) % 1 for step in (2, 3, 7, 5))
    z = 300 * z**2 - 40
    y = np.sin(9 * x) + np.cos(z / 40) * w + x * (i % 3) + 2 * (i * (i * np.sqrt(11)) % 1)
    grid = {"row": i % 65 / 10, "column": i // 65 * 5, "tied": i % 50 / 10 + i % 53 / 10}
    others = {"tiny": 3e-4 * tiny, "few": i % 7, "g": pd.Categorical(i % 3)}
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": y, **grid, **others})


@pytest.fixture(params=["memory", "dask"])
def table(request, rows, monkeypatch):
    shuffled = rows.sample(frac=1, random_state=0, ignore_index=True)
    if request.param == "memory":
        return shuffled
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("gamformula.sources.partitioned.sample.SAMPLE_ROWS", 100)
    monkeypatch.setattr("gamformula.sources.partitioned.ranking._BUCKET_NUMBERS", 2500)
    return dd.from_pandas(shuffled, npartitions=2)


@pytest.mark.parametrize(
    ("total", "first", "checksum"),
    [(5000, [1017, 4775, 2177], 4962346), (100_000, [24388, 59521, 43307], 101049328)],
)
def test_the_sample_is_that_of_r(total, first, checksum):
    assert_array_equal(sample(total, 3, 1) + 1, first)
    assert np.sum(sample(total, 2000, 1) + 1) == checksum


def ranks(keys):
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def test_numbers_sort_and_tie_as_the_text_that_r_writes():
    assert_array_equal(ranks(text_keys(WRITTEN)) + 1, RECORDED["ranks"])


def test_keys_agree_with_written_text_at_every_size_and_precision():
    def written(x):
        digits, exponent = f"{x:.14e}".split("e")
        digits = digits.rstrip("0").rstrip(".")
        decimals = max(len(digits.lstrip("-").replace(".", "")) - 1 - int(exponent), 0)
        return min(f"{x:.{decimals}f}", f"{digits}e{exponent}", key=len)

    rng = np.random.default_rng(0)
    digits = [
        round(m, p)
        for m, p in zip(rng.uniform(-2, 2, 6000), rng.integers(0, 18, 6000), strict=True)
    ]
    x = np.array(digits) * 10.0 ** rng.integers(-12, 15, 6000) + 0.0
    expected = np.unique([written(value) for value in x], return_inverse=True)[1]
    assert_array_equal(ranks(text_keys(x)), expected)


def test_the_sum_has_no_rounding_error_to_speak_of():
    x = np.random.default_rng(0).normal(size=2000) + 1e3
    assert exact_sum(x) == exact_sum(x[::-1]) == sum(map(Fraction, x))
    assert exact_sum(np.arange(-500, 501) / 10) == 0


@pytest.mark.parametrize("case", RECORDED["subsets"], ids=lambda case: case["term"])
def test_the_centres_are_those_of_mgcv(table, case):
    model = gam(f"y ~ {case['term']}", table, sp=[1, 1, 1] if "fs" in case["term"] else [1])
    found = np.column_stack([knots for knots in model.terms[1].knots if len(knots)])
    found, expected = (tally([*np.round(c, 7).T])[0] for c in (found, case["centres"]))
    assert_allclose(found, expected, atol=2e-7)


@pytest.mark.parametrize("case", RECORDED["fits"], ids=lambda case: case["terms"])
def test_the_fit_at_mgcvs_sp_is_that_of_mgcv(rows, table, case):
    model = gam(f"y ~ {case['terms']}", table, method="REML", sp=case["sp"])
    found = model.predict(rows.iloc[::200], se_fit=True)
    assert model.edf == pytest.approx(case["edf"], rel=1e-6)
    assert_allclose(found["fit"], case["fit"], atol=1e-6)
    assert_allclose(found["se"], case["se"], rtol=1e-5)


@pytest.mark.parametrize("names", ["x", "xz"])
def test_cells_scale_the_columns_as_all_the_rows_would(learn, names):
    rng = np.random.default_rng(0)
    columns = {name: np.append(rng.lognormal(size=40_000), np.zeros(9000)) for name in names}
    matrix = learn(columns, k=12, xt={"max.knots": 100}).matrix([*columns.values()])
    assert_allclose(np.mean(matrix**2, axis=0), 1, rtol=3e-3 if names == "xz" else 1e-6)


@pytest.mark.parametrize("seed", ["1.5", "'a'", "1e10", "c(1, 2)"])
def test_a_seed_is_a_whole_number(rows, seed):
    with pytest.raises(FormulaError, match=r"seed=.* must be a whole number"):
        gam(f"y ~ s(x, xt=list(seed={seed}))", rows)
