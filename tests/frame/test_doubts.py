"""Data as people keep them: a warning names the values, its remedy works, and clean data pass."""

import itertools
import string
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamformula as gf
from gamformula.sklearn import GAMRegressor

pytestmark = pytest.mark.filterwarnings("error::gamformula.DataWarning")

DAYS = pd.date_range("2021-01-01", periods=400)
MINUTES = pd.date_range("2021-01-01", periods=60, freq="23min")
RNG = np.random.default_rng(0)
ALPHABET = list(string.ascii_letters + string.digits)
DATASETS = sorted((Path(__file__).parents[2] / "datasets").glob("*.csv"))


def table(values):
    return pd.DataFrame({"y": np.sin(np.arange(len(values))), "x": list(values)})


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(*arguments)
        except gf.DataError as error:
            return str(error)
    return "\n".join(str(w.message) for w in caught if w.category is gf.DataWarning)


def remedied(message, data, choice=0, **names):
    """Run the line that a message tells the user to write."""
    scope = {"data": data.copy(), "pd": pd, **names}
    exec([x.strip() for x in message.split("\n") if x.startswith("    ")][choice], scope)
    return scope["data"]


@pytest.mark.parametrize(
    ("term", "dtype"), [("x", "category"), ("s(x, bs='re')", object), ("I(x == 'east')", object)]
)
@pytest.mark.parametrize(
    "stray",
    [
        *("São paulo", " São Paulo ", "São  Paulo", "SãoPaulo", "São\xa0Paulo", "São Paulo."),
        *("**São Paulo**", "<b>São Paulo</b>&nbsp;", "\x1b[31mSão Paulo\x1b[0m"),
        *("São Paulo\u200b", "Ｓão Paulo", unicodedata.normalize("NFD", "São Paulo")),
    ],
)
def test_a_second_spelling_is_named_and_merged(learn, term, dtype, stray):
    data = table(["São Paulo", "east"] * 4 + [stray]).astype({"x": dtype})
    message = said(learn, f"y ~ {term}", data)
    assert repr(stray) in message or ascii(stray) in message
    with warnings.catch_warnings(action="ignore"):  # pandas 2 deprecates replace on categories
        assert remedied(message, data).x.tolist() == ["São Paulo", "east"] * 4 + ["São Paulo"]


def test_many_second_spellings_are_merged_in_one_line(learn):
    names = [f"Farm {letter}{letter}x" for letter in string.ascii_lowercase]
    data = table(names * 3 + [name.upper() for name in names])
    message = said(learn, "y ~ x", data)
    assert "20 more" in message
    assert remedied(message, data).x.nunique() == 26


@pytest.mark.parametrize(
    ("levels", "mark"),
    [
        *((["yes", "no"], mark) for mark in ("", " ", "NA", "n/a", "N/A", "?", "-", ".", "nan")),
        *((["yes", "no"], mark) for mark in ("NULL", "#N/A", "Missing", "-999")),
        (["YES", "NO"], "NA"),
        (["TX", "NY", "CA"], "NA"),
        (["AA", "Aa", "aa"], "NA"),
        (["AA", "Aa", "aa"], "N/A"),
        (["ZA", "NA", "BW"], "n/a"),
        (["a", "b"], "Total"),
    ],
)
def test_a_placeholder_is_named_and_dropped(learn, levels, mark):
    data = table(levels * 4 + [mark])
    message = said(learn, "y ~ x", data)
    assert f"level {mark!r}," in message
    assert set(learn("y ~ x", remedied(message, data))[1].columns["x"].levels) == set(levels)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("x", ["AA", "Aa", "aa"]),
        ("x", ["AABB", "AaBb", "Aabb", "aabb"]),
        ("x", ["ZA", "NA", "BW"]),
        ("x", ["na", "za", "de"]),
        ("x", ["NA", "EMEA", "APAC"]),
        ("x", ["ND", "SD", "MN"]),
        ("x", ["Na", "K", "Ca"]),
        ("x", ["+", "-"]),
        ("x", ["p", "p*", "p**"]),
        ("x", ["A+", "A-", "A"]),
        ("x", ["None", "Mild", "Severe", "Unknown"]),
        ("x", ["Total", "Partial"]),
        ("x", ["resume", "résumé"]),
        ("x", ["plot 1 12", "plot 11 2"]),
        ("x", ["08:00", "12:00", "16:00"]),
        ("x", [f"1:{2**power * 100}" for power in range(25)]),
        ("x", [f"{year}-{(year + 1) % 100:02}" for year in range(1990, 2024)]),
        ("x", list(string.ascii_letters)),
        ("x", [f"SW{number} {number % 9}AA" for number in range(40)]),
        ("x", [*map("".join, itertools.product(string.ascii_uppercase, repeat=2))]),
        ("s(x, bs='re')", [*map("".join, itertools.product(string.ascii_uppercase, repeat=3))]),
        ("s(x, bs='re')", [*map("".join, RNG.choice(ALPHABET, (5000, 4)))]),
        ("s(x, bs='re')", list(DAYS.strftime("%Y-%m-%d"))),
        ("s(x)", range(20210001, 20210900)),  # serial numbers
        ("s(x)", range(20210101, 20210129)),  # days of one month, which do not jump
        ("s(x)", [100 * year + serial for year in (2020, 2021) for serial in range(1, 14)]),
        ("s(x)", [201001, 201002, 201010, 202001, 203001, 208012]),  # Indian postcodes
        ("s(x)", RNG.integers(190000, 210000, 30)),
        ("s(x)", DAYS.strftime("%Y%m%d").astype(int) + 0.5),
        ("s(x)", DAYS.astype("M8[s]").astype(int)),
        ("factor(x) + I(x %% 100) + I(x > 20210301)", DAYS.strftime("%Y%m%d").astype(int)),
    ],
)
def test_codes_that_only_look_messy_are_silent(learn, term, levels):
    assert said(learn, f"y ~ {term}", table(list(levels) * 2)) == ""


@pytest.mark.parametrize("path", DATASETS, ids=lambda path: path.stem)
def test_the_shipped_data_are_silent(learn, path):
    data = gf.load_dataset(path.stem).replace([np.inf, -np.inf], np.nan)
    data = data.assign(noise=np.arange(len(data)))
    assert [said(learn, f"noise ~ `{name}`", data) for name in data.columns[:-1]] == [""] * (
        data.shape[1] - 1
    )


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(x)", ["a", "A", "?"] * 3),
        ("s(I(x), bs='re')", ["a", "A", "?"] * 3),
        ("factor(x, levels=c('a', 'A'))", ["a", "A", "?"] * 3),
        ("s(I(x))", DAYS.strftime("%Y%m%d").astype(int)),
        ("factor(x)", MINUTES.strftime("%H:%M")),
        ("s(x, bs='re')", [f"id{number}" for number in range(50)]),
    ],
)
def test_the_user_can_mean_it(term, values):
    with warnings.catch_warnings(action="ignore"):
        plain = said(gf.gam, "y ~ x", table(list(values) + list(values)[:3]))
    assert plain
    assert said(gf.gam, f"y ~ {term}", table(list(values) + list(values)[:3])) == ""


def test_a_level_of_dropped_rows_is_no_concern(learn):
    data = table(["a", "b", "a", "b", "A"])
    assert said(learn, "y ~ x", data.assign(y=data.y.where(data.x != "A"))) == ""


@pytest.mark.parametrize("term", ["x", "s(x)"])
@pytest.mark.parametrize("form", ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S%p"])
def test_clock_times_become_hours(learn, term, form):
    data = table([*MINUTES.strftime(form)] * 3 + ["n/a"])
    hours = remedied(said(learn, f"y ~ {term}", data), data).x
    assert_allclose(hours, [*(MINUTES.hour + MINUTES.minute / 60)] * 3 + [np.nan])


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", " %m-%d-%Y"],
)
def test_the_advice_for_text_dates_keeps_day_and_month(learn, form):
    data = table([*DAYS.strftime(form), "-"])
    message = said(learn, "y ~ s(x)", data)
    assert "ambiguous" not in message
    assert remedied(message, data).x.tolist() == [*DAYS, pd.NaT]


@pytest.mark.parametrize(("form", "choice"), [("%d/%m/%Y", 0), ("%m/%d/%Y", 1), ("%y/%m/%d", 2)])
def test_an_ambiguous_order_is_left_to_the_user(learn, form, choice):
    days = DAYS[DAYS.day <= 12] - pd.DateOffset(years=15)
    data = table(days.strftime(form))
    message = said(learn, "y ~ s(x)", data)
    assert "ambiguous" in message
    assert remedied(message, data, choice).x.tolist() == list(days)


def test_dates_in_both_orders_get_no_line_to_paste(learn):
    message = said(learn, "y ~ s(x)", table([*DAYS.strftime("%d/%m/%Y"), "01/31/2021"]))
    assert "fails on '01/31/2021'" in message
    assert "\n    " not in message


@pytest.mark.parametrize("term", ["s(x)", "x", "poly(x, 2)"])
@pytest.mark.parametrize(("form", "freq"), [("%Y%m%d", "D"), ("%Y%m", "MS"), ("%Y%m%d%H", "50h")])
def test_dates_as_numbers_are_converted(learn, term, form, freq):
    times = pd.date_range("2021-01-01", periods=60, freq=freq)
    data = table([*times.strftime(form).astype(int), np.nan, 0])
    message = said(learn, f"y ~ {term}", data)
    assert remedied(message, data).x.tolist() == [*times, pd.NaT, pd.NaT]


def test_months_as_text_are_converted(learn):
    months = pd.date_range("2021-01-01", periods=30, freq="MS")
    for form in ("%Y-%m", "%m/%Y", "%b %Y"):
        data = table([*months.strftime(form)] * 2)
        assert remedied(said(learn, "y ~ x", data), data).x.tolist() == [*months] * 2


def test_a_level_for_nearly_every_row(learn):
    names = [f"note {number}" for number in range(90)]
    assert "90 different values in 100 rows" in said(learn, "y ~ x", table(names + names[:10]))
    assert said(learn, "y ~ x", table(names * 2)) == ""


@pytest.mark.parametrize("fit", [gf.gam, gf.bam, gf.qgam, gf.backfit])
def test_every_fitter_warns_once_at_the_users_line(fit):
    with pytest.warns(gf.DataWarning, match="'a' and 'A'") as caught:
        fit("y ~ x", table(["a", "b"] * 30 + ["A"] * 9))
    assert [w.filename for w in caught if w.category is gf.DataWarning] == [__file__]


@pytest.mark.parametrize(
    ("values", "named"), [(["a", "b", "A"] * 9, "'A'"), (MINUTES.strftime("%H:%M"), "times of day")]
)
def test_the_default_formula_of_an_estimator_warns(values, named):
    data = table(values)
    assert named in said(GAMRegressor().fit, data[["x"]], data.y)


def test_dask_is_judged_on_all_its_rows(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("gamformula.sources.partitioned.sample.SAMPLE_ROWS", 5)
    names = [f"farm{number}" for number in range(40)] * 5
    assert said(gf.gam, "y ~ x", dd.from_pandas(table(names), 2)) == ""
    data = dd.from_pandas(table([*names, "Farm7"]), 2)
    assert "'Farm7'" in said(gf.gam, "y ~ x", data)
    monkeypatch.undo()
    for values, first in [
        (DAYS.strftime("%Y%m%d").astype(int), DAYS[1]),
        (DAYS.strftime("%d/%m/%Y"), DAYS[1]),
        (MINUTES.strftime("%H:%M"), 23 / 60),
    ]:
        data = dd.from_pandas(table(values), 2)
        assert remedied(said(gf.gam, "y ~ s(x)", data), data, dd=dd).compute().x[1] == first


@pytest.mark.parametrize("fit", [gf.gam, gf.backfit])
@pytest.mark.parametrize("family", ["binomial", "quasibinomial"])
@pytest.mark.parametrize("levels", [["alive", "dead"], ["dead", "alive"]])
def test_a_binomial_summary_names_the_event(fit, family, levels):
    data = pd.DataFrame({"fate": pd.Categorical(["dead", "alive", "alive"] * 9, levels)})
    model = fit("fate ~ x", data.assign(x=np.arange(27)), family)
    assert f"probability that fate is {levels[1]!r}" in str(model.summary())
    assert model.fitted.mean() == pytest.approx((data.fate == levels[1]).mean())
