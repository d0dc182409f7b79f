"""Numbers that were read as text never become a factor in silence."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from gamformula.errors import DataError, GAMWarning

NUMBERS = [f"{number / 8}" for number in range(300)]
DAYS = pd.date_range("2024-01-01", periods=50)


def table(values):
    return pd.DataFrame({"y": np.arange(len(values)), "x": pd.Series(values, dtype=object)})


@pytest.mark.parametrize("term", ["x", "s(x)", "log(x)", "s(y, x, bs='re')", "s(y, by=x)"])
@pytest.mark.parametrize(
    "stray", ["1,5", "n/a", "3 kg", "<0.1", "-", "", "1 200", "#DIV/0!", "l.5"]
)
def test_one_stray_value_is_named(learn, term, stray):
    with pytest.raises(DataError, match=rf"\bx\b.*{re.escape(repr(stray))}"):
        learn(f"y ~ {term}", table([*NUMBERS[:9], stray, *NUMBERS[9:], "0 later"]))


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (NUMBERS, "0.0"),
        ([number.replace(".", ",") for number in NUMBERS], "0,0"),
        ([f"{number} kg" for number in NUMBERS], "0.0 kg"),
        ([f"${number}" for number in NUMBERS], "$0.0"),
        ([f"{number}%" for number in NUMBERS], "0.0%"),
        ([1.5, 2.5, "n/a", 3.5], "n/a"),
        (["1", "2", "n/a"] * 50, "n/a"),
        (["1", "2", "3 kg"] * 50, "3 kg"),
        (["0,5", "1,5"] * 50, "0,5"),
        (list(DAYS.strftime("%Y-%m-%d %H:%M")), "2024-01-01 00:00"),
        (list(DAYS.strftime("%d/%m/%Y")), "01/01/2024"),
        (list(DAYS.strftime("%d %b %Y")), "01 Jan 2024"),
        (list(DAYS.strftime("%B %d, %Y")), "January 01, 2024"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*mark for a missing value")
def test_a_whole_column_as_text_is_refused_unless_declared_a_factor(learn, values, named):
    with pytest.raises(DataError, match=f"(?s)Column 'x' .*{re.escape(repr(named))}.*factor"):
        learn("y ~ x", table(values))
    assert len(learn("y ~ factor(x)", table(values))[1].columns["factor(x)"].levels) > 1
    assert learn("y ~ x", table(values).astype({"x": "category"}))[1].nrows == len(values)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("x", ["1", "2", "3"]),
        ("x", ["0", "1", "2", "3+"]),
        ("x", ["<18", "18-64", "65+"]),
        ("x", ["10mg", "20mg", "placebo"]),
        ("x", ["1st", "2nd", "3rd"]),
        ("x", ["yes", "no", "unsure"]),
        ("x", [f"site {number}" for number in range(100)]),
        ("s(x, bs='re')", [f"{number:03}" for number in range(100)] + ["17b"]),
    ],
)
def test_real_labels_are_factors(learn, term, levels):
    assert set(learn(f"y ~ {term}", table(levels * 4))[1].columns["x"].levels) == set(levels)


def test_a_file_with_decimal_commas(learn):
    text = "y;x\n1;0,5\n2;1,25\n3;2,75\n"
    with pytest.raises(DataError, match=r"'0,5'.*decimal="):
        learn("y ~ s(x)", pd.read_csv(io.StringIO(text), sep=";"))


def test_levels_that_differ_by_spaces_give_a_warning(learn):
    with pytest.warns(GAMWarning, match="'a '"):
        learn("y ~ x", table(["a", "a ", "b"] * 2))
