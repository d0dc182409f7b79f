"""R expressions to values. Their numbers are compared with R's in tests/design."""

import numpy as np
import pytest

from gamformula.errors import DataError, FormulaError, GAMWarning
from gamformula.formula.evaluate import Scope
from gamformula.formula.parser import parse
from gamformula.formula.values import Value, from_labels, sort_text

COLUMNS = {
    "x": Value(np.array([1.0, 2.0, np.nan, 4.0])),
    "g": from_labels(np.array([0, 1, 0, -1]), ["b", "a"], "text"),
}


def evaluate(text, **context):
    return Scope(COLUMNS, context).evaluate(parse(f"y ~ {text}")[1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1", [False, True, None, True]),
        ("x > 1 & FALSE", [False] * 4),
        ("x > 1 | g == 'b'", [True] * 4),
        ("x %in% c(2, NA)", [False, True, True, False]),
        ("g < 'B'", [True, True, True, None]),
        ("ifelse(x > 1, g, 'low')", ["low", "a", None, None]),
        ("x - mean(x, na.rm=TRUE) * 3", [-6, -5, None, -3]),
        ("pmax(x, 3, na.rm=TRUE)", [3, 3, 3, 4]),
        ("np.log2(x)", [0, 1, None, 2]),
        ("log(base=2, x)", [0, 1, None, 2]),
        ("factor(x * 50000)", ["50000", "100000", None, "200000"]),
        ("as.Date('1970-01-11') + x", [11, 12, None, 14]),
        ("-7 %% 3", [2]),
        ("round(c(0.5, 1.5, 2.5))", [0, 2, 2]),
        ("round(c(0.15, 0.25, 0.35, 0.45), 1)", [0.1, 0.2, 0.3, 0.4]),
        ("3:1", [3, 2, 1]),
    ],
)
def test_values_and_missing_values_follow_r(text, expected):
    assert evaluate(text).to_list() == expected


def test_text_sorts_as_in_an_english_locale():
    # From R: icuSetCollate(locale = "en_US"); sort(...)
    expected = "|_x|-1|(a)|+1|<5|>5|10|9|a|A|a b|a_b|a-b|a.b|ab|aB|Ab|b|B|e|E|é|f|o|Ø|p|ss|ß|st|Z"
    assert "|".join(sort_text(sorted(expected.split("|")))) == expected


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("log()", FormulaError, "'x' is missing"),
        ("sqrt(x, 2)", FormulaError, "at most 1"),
        ("poly(x, degre=2, rwa=TRUE)", FormulaError, "no argument 'rwa'.*Did you mean 'raw'"),
        ("poly(x, 1e9)", FormulaError, "from 1 to 25"),
        ("ns(x, df=1e9)", FormulaError, "from 1 to 500"),
        ("cut(x, 1e9)", FormulaError, "from 2 to 500"),
        ("cut(x, c(0, 1, 1))", FormulaError, "distinct"),
        ("g == c('a', 'b')", FormulaError, "%in%"),
        ("max(x, 0)", FormulaError, "pmax"),
        ("factor(g:x)", FormulaError, "interaction"),
        ("mean(poly(x, 2))", FormulaError, "several columns"),
        ("factor(poly(x, 2))", FormulaError, "several columns"),
        ("factor(x, labels=c('u', 'v'))", FormulaError, "2 labels for 3 levels"),
        ("C(g, 'Sum')", FormulaError, "contr.sum"),
        ("poly(x, 3)", DataError, "4 distinct values, but there are only 3"),
        ("ns(x, knots=9)", DataError, "strictly between"),
        ("scale(x * 0)", DataError, "scale is zero"),
        ("log(g)", DataError, r"log\(g\): numbers are needed.*'b'"),
        ("as.numeric(g)", DataError, "'b', which is not a number"),
        ("relevel(g, 'c')", DataError, "'c' is not a level"),
        ("factor(g, levels=1:2)", DataError, "none of these levels"),
        ("factor(x + 2^60)", DataError, "cannot all be told apart"),
    ],
)
def test_misuse_is_refused(text, error, message):
    with pytest.raises(error, match=message):
        evaluate(text)


@pytest.mark.filterwarnings("error")
def test_own_functions_get_arrays_and_cannot_change_the_data():
    def shift(values, by):
        values += by
        return values

    assert evaluate("shift(x, by=step)", shift=shift, step=2).to_list() == [3, 4, None, 6]
    assert COLUMNS["x"].data[0] == 1
    assert evaluate("same(g)", same=lambda g: g).to_list() == ["b", "a", "b", None]
    assert evaluate("two(x)", two=lambda x: np.c_[x, x]).column_names == ("1", "2")


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: 1 / 0, "raised ZeroDivisionError"), (np.diff, r"shape \(3,\) for 4 rows")],
)
def test_a_failing_own_function_is_named(function, message):
    with pytest.raises(DataError, match=rf"f\(x\): .*{message}"):
        evaluate("f(x)", f=function)


def test_an_own_function_that_mixes_rows_gives_a_warning():
    with pytest.warns(GAMWarning, match="predictions on new data may be wrong"):
        evaluate("centre(x)", centre=lambda x: x - np.nanmean(x))
