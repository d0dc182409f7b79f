"""Subscripts, crossed factors, pasted text and lme4's bars, against R and on bad input."""

import io
import json
from pathlib import Path
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gamformula import DataError, GAMError, GAMWarning, gam, load_dataset, load_model

RECORDED = json.loads(Path(__file__).with_name("idioms.json").read_text())
DATA = load_dataset("sim")[:200]
DATA = DATA.assign(
    b=np.where(DATA.x4 > 0.5, "u", "v"),
    id=DATA.site.astype("category").cat.codes,
    when=pd.date_range("2024-03-01", periods=200, freq="h").strftime("%d/%m/%Y %H:%M"),
    spare=pd.Categorical(DATA.site, ["unused", *sorted(set(DATA.site))]),
)
X = DATA[["x1", "x2"]].to_numpy()
CONTEXT = {"X": X, "sizes": [5, 7], "opts": {"k": 6, "cuts": [-9, 0.5, 9]}, "th": 2.5}


def reopened(model):
    model.save(stream := io.BytesIO())
    return load_model(io.BytesIO(stream.getvalue()))


@pytest.mark.parametrize("case", RECORDED["mgcv"], ids=lambda case: case["formula"][:40])
def test_against_mgcv(case):
    options = {"method": "REML", "context": CONTEXT, "drop_unused_levels": case["drop"]}
    model = gam(case["formula"], DATA, case["family"], **options)
    assert list(model.coef.index) == case["names"]
    assert model.edf == pytest.approx(case["edf"], abs=0.01)
    new = {**DATA[:12], "X": X[:12]}
    assert_allclose(reopened(model).predict(new), case["fitted"], atol=1e-3)


@pytest.mark.parametrize("case", RECORDED["lme4"], ids=lambda case: case["formula"])
def test_against_lme4(case):
    model = gam(case["formula"], DATA, method="REML")
    assert_allclose(reopened(model).predict(DATA[:12]), case["fitted"], atol=1e-3)
    assert model.scale**0.5 == pytest.approx(case["sigma"], rel=1e-4)


def test_bars_are_terms_like_any_other():
    formula = "y ~ id + (1 + x2 || id) + (1 | g/b)"
    model = gam(formula, DATA, method="REML")
    labels = ["s(id)", "s(id,x2)", "s(g)", "s(g,b)"]
    assert list(model.summary().smooth_table.index) == labels
    assert len(model.partial_effects("s(id)")) == DATA.id.nunique()
    assert len(model.plot().axes) >= 4
    with pytest.warns(GAMWarning, match="taken to be zero"):
        unseen = model.predict(DATA.assign(id=0.5, g="new"))
    assert_allclose(unseen, model.predict(DATA.assign(id=0.5), exclude=labels))
    on_dask = gam(formula, dd.from_pandas(DATA, npartitions=2), method="REML")
    assert_allclose(on_dask.predict(DATA), model.fitted, atol=1e-5)


@pytest.mark.parametrize(
    ("variable", "data", "context"),
    [
        ("X[, j]", {**DATA, "X": X}, {"j": 2}),
        ("X[, 2]", DATA.assign(X=list(X)), None),
        ("X[, 2]", pl.DataFrame({"y": DATA.y, "X": X}), None),
        ("inner$x2", pl.DataFrame({"y": DATA.y, "inner": [{"x2": x} for x in DATA.x2]}), None),
        ("inner$x2", {"y": DATA.y, "inner": DATA}, None),
        ("other$x2", DATA[["y", "x2"]], {"other": DATA[::-1]}),  # matched by the index
        ("dat[['x2']]", DATA, None),
        ("other[, 'x2']", DATA, {"other": pl.DataFrame({"x2": DATA.x2})}),
        ("dat$x2", dd.from_pandas(DATA, npartitions=2), None),
    ],
)
def test_a_column_is_found_wherever_it_is(variable, data, context):
    model, plain = gam(f"y ~ s({variable})", data, context=context), gam("y ~ s(x2)", DATA)
    assert_allclose(np.asarray(model.predict(data)), plain.fitted, atol=1e-6)
    label = model.summary().smooth_table.index[0]
    assert_allclose(model.partial_effects(label).fit, plain.partial_effects("s(x2)").fit, atol=1e-6)


def test_two_columns_of_one_name_are_not_confused_in_new_data():
    model = gam("y ~ x1 + other$x1", DATA, context={"other": {"x1": DATA.x2}})
    with pytest.raises(DataError, match=r"no column 'other\$x1'"):
        model.predict(DATA)
    assert_allclose(model.predict({"x1": DATA.x1, "other$x1": DATA.x2}), model.fitted)


@pytest.mark.parametrize("container", [pd.DataFrame, lambda d: dd.from_pandas(d, npartitions=2)])
def test_an_unused_level_can_be_kept_and_predicted(container):
    formula = "y ~ x1 + s(spare, bs='re')"
    model = gam(formula, container(DATA), method="REML", drop_unused_levels=False)
    new = DATA[:3].assign(spare="unused")
    kept, left_out = (model.predict(new, se_fit=True, exclude=e) for e in (None, "s(spare)"))
    assert_allclose(kept["fit"], left_out["fit"])
    assert_allclose(kept["se"] ** 2 - left_out["se"] ** 2, model.vcov().iloc[2, 2])


@pytest.mark.parametrize("terms", ["spare", "spare + s(x1, by=spare, k=4)"])
def test_a_kept_level_without_rows_is_aliased_and_harmless(terms):
    data = DATA.assign(spare=pd.Categorical(DATA.g, [*"abc", "unused"]))
    with pytest.warns(GAMWarning, match="spareunused"):
        kept = gam(f"y ~ {terms}", data, method="REML", drop_unused_levels=False)
    assert_allclose(kept.fitted, gam(f"y ~ {terms}", data, method="REML").fitted, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "plain"),
    [
        ("nb(-th)", "nb(-2.5)"),
        ("Tweedie(p, link=chosen)", "Tweedie(1.5, link=sqrt)"),
        ("scat(c(nu, th))", "scat(c(5, 2.5))"),
        ("scat(both)", "scat(c(5, 2.5))"),
        ("poisson(link=log)", "poisson"),
    ],
)
def test_a_family_string_finds_names_in_the_context(family, plain):
    context = {"th": 2.5, "p": np.float64(1.5), "nu": 5, "both": np.array([5, 2.5])}
    model = gam("count ~ x1", DATA, family, context=context | {"chosen": "sqrt", "log": np.log})
    assert model.family == gam("count ~ x1", DATA, plain).family


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 + x1 | g)", r"correlated.*\(1 \+ x1 \|\| g\)"),
        ("(x1 | g)", "correlated"),
        ("(1 + b || g)", "b is not one column of numbers"),
        ("(0 | g)", "needs an effect"),
        ("x1:(1 | g)", "cannot be part of an interaction"),
        ("I(x1 > 0 || x2 > 0)", r"Write \| for"),
        ("s(x1, by=g:x2)", "crosses two factors"),
        ("s(x1, k=sizes[0])", "count from 1"),
        ("s(x1, k=sizes[3])", "from 1 to 2"),
        ("s(x1, k=opts$kk)", "Did you mean 'k'"),
        ("X[, 3]", "from 1 to 2"),
        ("X[, 1, 1]", "3 subscripts for 2"),
        ("x1[g == 'a']", "cannot select rows"),
        ("one$x1 + two$x2", "both one and two"),
        ("dat$x11", "Did you mean 'x1'"),
        ("I(x1 * thing$size)", "Only a dict"),
        ("I(x1 * thing[['size']])", "Only a dict"),
        ("I(x1 * opts$keys)", "nothing is named 'keys'"),
        ("I(x1 * X$ndim)", "nothing is named 'ndim'"),
        ("I(x1 * table$size)", "nothing is named 'size'"),
        ("x1$real", "Only a dict"),
        ("as.POSIXct(when)", "not a date like"),
        ("as.POSIXct(when, format='%F')", "not a date in the format"),
        ("as.POSIXct(x1, tz='Mars')", "not a time zone"),
        ("I(as.POSIXct(x1) + 3600)", "R would count this in seconds"),
    ],
)
def test_mistakes_are_named(terms, message):
    context = CONTEXT | {"thing": SimpleNamespace(size=2), "table": DATA}
    with pytest.raises(GAMError, match=message):
        gam(f"y ~ {terms}", DATA, context=context)
