"""The tables that users really have, through `gam` and `backfit` to predictions and plots."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gamformula import DataError, FormulaError, GAMWarning, backfit, gam, load_dataset

pytestmark = pytest.mark.filterwarnings("error")

# Whole numbers below 128, which every numeric type holds exactly.
DATA = (
    load_dataset("sim")[:90]
    .eval("x = 120 * x1 // 1\nz = 120 * x2 // 1\ny = 10 * (y + 5) // 1\nw = 2 * w // 1 + 1")
    .assign(g=lambda d: d["g"].astype("category"), flag=lambda d: 1.0 * (d["x3"] > 0.5))
)[["y", "x", "z", "g", "flag", "w", "count", "expo", "site"]]
FORMULA = "y ~ s(x) + s(z) + g + flag"


@pytest.fixture(scope="module", params=[gam, backfit])
def fit(request):
    return request.param


@pytest.fixture(scope="module")
def model(fit):
    return fit(FORMULA, DATA, weights="w")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def assert_same_fit(actual, expected, rtol=1e-7):
    for table in ("smooth_table", "parametric_table"):
        assert_allclose(*(getattr(m.summary(), table) for m in (actual, expected)), rtol=rtol)


def curves(model):
    return [max((line.get_ydata() for line in ax.lines), key=len) for ax in model.plot().axes]


def test_missing_values_drop_their_rows_once(fit):
    holes = DATA.assign(unused=np.nan)
    for rows, column in [([0, 1], "y"), ([1, 2], "x"), ([3], "g"), ([4], "w")]:
        holes.loc[rows, column] = np.nan
    model, expected = (fit(FORMULA, data, weights="w") for data in (holes, DATA[5:]))
    assert_same_fit(model, expected)
    assert model.nobs == 85 and model.residuals().index.equals(DATA.index[5:])
    assert "5 observations deleted" in str(model.summary())
    assert_allclose(curves(model), curves(expected))
    assert model.predict(holes).isna().tolist() == DATA.index.isin([1, 2, 3]).tolist()


@pytest.mark.parametrize("column", ["y", "x", "g", "w"])
def test_na_action_fail_names_the_column(fit, column):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index == 7)})
    with pytest.raises(DataError, match=f"'{column}'.* missing in the row at index 7"):
        fit(FORMULA, data, weights="w", na_action="fail")


@pytest.mark.parametrize("column", ["x", "g", "flag"])
def test_a_missing_value_in_new_data_blanks_its_row(model, column):
    new = DATA[:4].set_axis(list("dcba"))
    expected = model.predict(new, interval="prediction")
    new.loc["c", column] = expected.loc["c"] = np.nan
    assert_frame_equal(model.predict(new, interval="prediction"), expected)


def test_an_unseen_level_is_named(model):
    with pytest.raises(DataError, match="'g' has the level 'd'"):
        model.predict(DATA.assign(g="d"))


@pytest.mark.parametrize("term", ["s(site, bs='re')", "s(z, site, bs='fs', k=3)"])
def test_an_unseen_group_has_no_effect(term):
    model = gam(f"y ~ s(x) + {term}", DATA, sp=[1] * (2 if "re" in term else 4))
    with pytest.warns(GAMWarning, match="'site' has the level 'new'"):
        predicted = model.predict(DATA.assign(site="new"))
    assert_allclose(predicted, model.coef.iloc[0] + model.predict(type="terms")["s(x)"])


@pytest.mark.parametrize("type", ["response", "terms"])
def test_new_data_of_any_shape(model, type):
    full, text = model.predict(DATA, type, se_fit=True), DATA.astype({"g": str})
    for new in (DATA[:1], DATA[:0], text[text["g"] == "b"], text.iloc[::-1, ::-1]):
        assert_frame_equal(model.predict(new, type, se_fit=True), full.loc[new.index])


def test_excluded_terms_need_no_columns(model):
    without = model.predict(DATA[["z", "flag"]], exclude=["s(x)", "g"])
    assert_allclose(without + model.predict(type="terms")[["s(x)", "g"]].sum(axis=1), model.fitted)


@pytest.mark.parametrize("keys", [None, ["z"], ["g", "site"]], ids=str)
def test_any_index_gives_the_same_fit_and_aligned_results(fit, model, keys):
    order = np.random.default_rng(0).permutation(len(DATA))
    data = DATA.iloc[order].set_index(keys, drop=False) if keys else DATA.iloc[order]
    other = fit(FORMULA, data, weights=data["w"])
    assert_same_fit(other, model)
    for result in (lambda m: m.residuals().to_frame(), lambda m: m.predict(se_fit=True)):
        assert_frame_equal(result(other), result(model).iloc[order].set_axis(data.index))
    assert other.predict(data).index.equals(data.index)
    assert_allclose(curves(other), curves(model), atol=1e-6)


NUMBERS = ["y", "x", "z", "w", "flag"]
DTYPES = ["int8", "uint8", "float32", "Int16", "Float64", "int16[pyarrow]", "object"]
TABLES = {
    **{name: DATA.astype(dict.fromkeys(NUMBERS, name)) for name in DTYPES},
    **{f"flag {name}": DATA.astype({"flag": name}) for name in ("bool", "boolean")},
    **{f"g {name}": DATA.astype({"g": name}) for name in ("object", "string[pyarrow]")},
    "unused categories": DATA.astype({"g": pd.CategoricalDtype(list("_ab-c"))}),
    "polars": pl.from_pandas(DATA),
    "arrow": pa.table(DATA),
    "dict": {name: column.tolist() for name, column in DATA.items()},
}


@pytest.mark.parametrize("name", TABLES)
def test_any_type_gives_the_fit_of_floats_and_categories(fit, model, name):
    other = fit(FORMULA, TABLES[name], weights="w")
    assert_same_fit(other, model)
    assert_allclose(other.predict(TABLES[name], se_fit=True), model.predict(se_fit=True))


DAYS = pd.to_timedelta(DATA["x"], unit="D")
DATES = pd.Timestamp("2021-03-01") + DAYS
TIMES = {
    "dates": DATES,
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "objects": DATES.dt.date,
    "durations": DAYS,
}


@pytest.mark.parametrize("name", TIMES)
def test_dates_and_durations_count_days(fit, model, name):
    data = DATA.assign(x=TIMES[name])
    other = fit(FORMULA, data, weights="w")
    assert_same_fit(other, model, rtol=1e-5)
    assert_allclose(other.predict(data[:3]), model.fitted[:3])
    assert_allclose(other.derivatives("s(x)")["fit"], model.derivatives("s(x)")["fit"], atol=1e-6)
    (ax,) = other.plot("s(x)", residuals=True).axes
    if name == "durations":
        assert "days" in ax.get_xlabel()
    else:
        assert isinstance(ax.xaxis.get_major_locator(), dates.DateLocator)
        assert [dates.num2date(end).year for end in ax.get_xlim()] == [2021, 2021]


@pytest.mark.parametrize("stray", ["1,5", "n/a", "3 kg"])
@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ s(z) + x", "x ~ s(z)"])
def test_numbers_read_as_text_are_refused(fit, formula, stray):
    text = DATA["x"].astype(str).mask(DATA.index == 9, stray).mask(DATA.index == 20, "later")
    with pytest.raises(DataError, match=f"'x'.*'{stray}'"):
        fit(formula, DATA.assign(x=text))


def test_numbers_read_as_text_are_refused_in_new_data(model):
    with pytest.raises(DataError, match=r"'x'.*'3 kg'"):
        model.predict(DATA[:2].assign(x=["4", "3 kg"]))


@pytest.mark.parametrize("name", ["a b", "größe", "a.b", "$a_{$", "<b>", "log", "s"])
def test_odd_names_work_and_stay_text(fit, model, name):
    data = DATA.rename(columns={"x": name, "g": f"{name}2"})
    other = fit(f"y ~ s(`{name}`) + s(z) + `{name}2` + flag", data, weights="w")
    assert_same_fit(other, model)
    assert_allclose(other.predict(data), model.fitted)
    assert name in str(other.summary()) and "<b>" not in other.summary()._repr_html_()
    figure = other.plot(3, rug=False)
    figure.draw_without_rendering()  # "$a_{$" would fail here if it were read as mathematics
    assert name in figure.axes[0].get_xlabel().replace(r"\$", "$")


@pytest.mark.parametrize("linear", ["g", "0 + g"])
def test_terms_intercept_and_offset_add_up(fit, linear):
    model = fit(f"count ~ {linear} + s(x) + offset(log(expo))", DATA, "poisson")
    terms = model.predict(DATA, "terms")
    total = terms.sum(axis=1) + terms.attrs["constant"] + np.log(DATA["expo"])
    assert_allclose(total, model.predict(DATA, "link"), atol=1e-12)
    assert np.exp(total).sum() == pytest.approx(DATA["count"].sum())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x.__class__", "x.__class__"),
        ("I(log(x).real)", "log(x).real"),
        ("I(__import__('os').mkdir('ran'))", "__import__"),
        ("I(open('ran', 'w'))", "open"),
        pytest.param("x + " * 60_000 + "x", "100,000", id="long"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "64", id="deep"),
        ("s(x, k=1e9)", "k="),
        ("s(x, df=1:1e12)", "10,000"),
    ],
)
def test_absurd_formulas_are_refused_and_nothing_runs(fit, terms, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((FormulaError, DataError), match=re.escape(message)):
        fit(f"y ~ {terms}", DATA)
    assert not list(tmp_path.iterdir())
