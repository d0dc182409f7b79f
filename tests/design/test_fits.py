"""Whole fits of t2, sz, ad, given penalties and matrix covariates, against mgcv's."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

RECORDS = json.loads((Path(__file__).parent / "fits.json").read_text())


def inputs():
    sim = load_dataset("sim").iloc[:300]
    X, n, sites = sim[["x1", "x2", "x3", "x4"]].to_numpy().round(2), len(sim), sim["site"].nunique()
    site, differences = sim["site"].to_numpy(str), np.diff(np.eye(sites), axis=0)
    data = dict(sim) | {
        "h": np.where(sim["junk"] > sim["junk"].median(), "high", "low"),
        "X": X,
        "L": sim[["x2", "x3", "x4", "z"]].to_numpy(),
        "shares": (X + 1) / (X + 1).sum(axis=1, keepdims=True),
        "lag": np.tile(np.arange(4), (n, 1)),
        "signs": np.tile([1, -1], (n, 1)),
        "ends": X[:, :2],
        "pair": np.column_stack([site, site[::-1]]),
    }
    first = np.arange(sites) < 5
    context = {
        "sites": sites,
        "chain": differences.T @ differences + np.eye(sites) / 2,
        "halves": [np.diag(1.0 * first), np.diag(1.0 * ~first)],
    }
    return data, context


DATA, CONTEXT = inputs()


def fit(record, **more):
    names = {"paraPen": "para_pen", "min.sp": "min_sp"}
    options = {names.get(key, key): value for key, value in dict(record["options"]).items()}
    return gam(record["formula"], DATA, method=record["method"], context=CONTEXT, **options | more)


@pytest.mark.filterwarnings("ignore:.*m inside xt")
@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record["formula"])
def test_the_fit_at_mgcvs_smoothing_parameters(record):
    # mgcv reports what it adds to min.sp.
    sp = np.array([*record["sp"].values()]) + dict(record["options"]).get("min.sp", 0)
    model = fit(record, sp=sp, min_sp=None)
    assert list(model.sp.index) == list(record["sp"])
    link, table = model.predict(type="link", se_fit=True)[:6], model.summary().smooth_table
    assert_allclose(link["fit"], record["link"], atol=1e-4)
    assert_allclose(link["se"], record["se"], rtol=1e-4)
    if not record["formula"].startswith(("y ~ te(X, lag", "y ~ t2(X, lag")):
        # In those two mgcv drops an arbitrary coefficient, which shifts both of these.
        assert_allclose(model.coef.iloc[0], record["first"], rtol=1e-4)
        assert_allclose(model.score, record["score"], rtol=1e-6)
    assert list(table.index) == record["labels"]
    assert_allclose(table["edf"], record["edf"], atol=1e-3)
    if "chain" in record["formula"]:  # each random effect is part of the noise in the other's test
        assert_allclose(table["p_value"], record["p_value"], rtol=0.01, atol=1e-5)


@pytest.mark.parametrize(
    "record",
    [r for r in RECORDS if r["options"] or "chain" in r["formula"]],
    ids=lambda record: record["formula"],
)
def test_the_search_ends_where_mgcvs_does(record):
    model = fit(record)
    assert model.converged
    assert_allclose(model.score, record["score"], rtol=1e-5)
    assert_allclose(model.edf, record["total_edf"], atol=0.03)
    assert_allclose(model.summary().smooth_table["p_value"], record["p_value"], 0.05, 1e-4)
