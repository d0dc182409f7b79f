"""Formulas to term lists. The operator algebra is compared with R's in tests/design."""

import numpy as np
import pytest

from gamformula.errors import FormulaError, GAMWarning
from gamformula.formula import SmoothCall, parse_formula

COLUMNS = ["y", "x", "z", "g", "my x"]
MANY = [f"v{number}" for number in range(1200)]


def labels(text, columns=COLUMNS):
    return [term.label for term in parse_formula(text, columns).parametric]


def test_a_formula_is_split_into_its_kinds_of_term():
    formula = parse_formula(
        "log(y) ~ g:x + te(x, log(z), k=4, by=factor(g)) + offset(log(z)) + g + lo(`my x`) - 1",
        COLUMNS,
    )
    assert (formula.response, formula.intercept) == ("log(y)", False)
    assert [term.variables for term in formula.parametric] == [("g",), ("g", "x")]
    assert formula.offsets == ("offset(log(z))",)
    assert formula.smooths == (
        SmoothCall("te", "te(x,log(z))", ("x", "log(z)"), "factor(g)", {"k": 4.0}),
        SmoothCall("lo", "lo(`my x`)", ("`my x`",), None, {}),
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1", -1.0),
        ("2 * n", 14.0),
        ("T", True),
        ("False", False),
        ("'cr'", "cr"),
        ("NA", None),
        ("NULL", None),
        ("c(5)", (5.0,)),
        ("[4, 6]", (4.0, 6.0)),
        ("c(1:2, NA, n)", (1.0, 2.0, None, 7.0)),
        ("c('cc', 'ps')", ("cc", "ps")),
        ("c(TRUE, F)", (True, False)),
        ("rep(5, 2)", (5.0, 5.0)),
        ("seq(0, 1, length=3)", (0.0, 0.5, 1.0)),
        ("min(n, 10)", 7.0),
        ("list(c(2, 1), NA)", ((2.0, 1.0), None)),
        ("list(bs='cr', max.knots=50)", {"bs": "cr", "max.knots": 50.0}),
        ("c(x=0.5)", {"x": 0.5}),
        ("sizes", (3.0, 4.0)),
        ("extra", {"bs": ("cr",)}),
        ("double(n)", 14.0),
    ],
)
def test_options_are_plain_constants(text, expected):
    context = {"n": np.int64(7), "sizes": np.array([3, 4]), "extra": {"bs": ["cr"]}}
    context["double"] = lambda number: 2 * number
    (smooth,) = parse_formula(f"y ~ s(x, k={text})", COLUMNS, context).smooths
    assert repr(smooth.options["k"]) == repr(expected)


def test_dot_stands_for_the_other_columns():
    assert labels("log(y) ~ . - z") == ["x", "g", "`my x`"]
    assert labels("y ~ s(x, by=g) + .") == ["z", "g", "`my x`"]
    assert labels("y ~ .^2", ["y", "a", "b"]) == ["a", "b", "a:b"]
    assert "z" not in parse_formula("y ~ . - z", COLUMNS).variables


def test_smooths_repeat_and_subtract_like_other_terms():
    formula = parse_formula("y ~ s(x) + s(z) + s(x) + s(x, k=5) - s(z)", COLUMNS)
    assert [smooth.options for smooth in formula.smooths] == [{}, {"k": 5.0}]


def test_what_r_drops_in_silence_gives_a_warning():
    with pytest.warns(GAMWarning, match=r"I\(x\^2\)"):
        assert labels("y ~ x**2") == ["x"]
    with pytest.warns(GAMWarning, match="response y is also a term"):
        assert labels("y ~ y + x") == ["x"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(X)", "no column 'X'. Did you mean 'x'"),
        ("x - zz", "no column 'zz'"),
        ("my", "back quotes"),
        ("lgo(x)", "Did you mean 'log'"),
        ("s(x):g", r"s\(x, by=g\)"),
        ("g * s(x, k=5)", r"s\(x, k = 5, by=g\)"),
        ("s(x):s(z)", r"te\(x, z\)"),
        ("log(s(x))", "term of its own"),
        ("s(offset(x))", "term of its own"),
        ("x + offset(z):g", "offset cannot be part"),
        ("x - offset(z)", "cannot be subtracted"),
        ("x + (x | g)", "correlated"),
        ("2 * x", r"inside I\(\)"),
        ("1/x", r"I\(1/x\)"),
        ("x^0.5", r"I\(x\^0.5\)"),
        ("s()", "needs a covariate"),
        ("s(x, x)", "same covariate twice"),
        ("s(x, 10)", "k=10"),
        ("s('x')", "uses no column"),
        ("s(x, by='g')", "uses no column"),
        ("s(x, bs=cr)", "Put a string in quotes"),
        ("s(x, bye=g)", "only by="),
        ("x.real", "no column 'x.real'"),
        ("__import__('os')", "not available"),
        ("s(x, k=eval('1'))", "not available"),
    ],
)
def test_mistakes_are_refused_with_their_fix(terms, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(f"y ~ {terms}", COLUMNS)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x+" * 60_000 + "x", "limit is 100,000"),
        ("x" * 2_000_000, "limit is 1,000,000"),
        ("(" * 500 + "x" + ")" * 500, "nested more than 64"),
        ("-" * 5000 + "x", "nested more than 64"),
        ("I(" + "x + " * 2000 + "x)", "more than 64 operations"),
        ("(" + "+".join(MANY[:26]) + ")^26", "too many terms"),
        ("*".join(MANY[:40]), "too many terms"),
        ("+".join(f"v{j}" for j in range(5001)), "too many terms"),
        ("s(x, k=1:1e12)", "limit is 10,000"),
        ("s(x, k=rep(1:5000, 5000))", "limit is 10,000"),
        ("s(x, m=list(" + "1:9999, " * 2000 + "1))", "limit is 10,000"),
        ("s(x, k=seq(0, 1, 1e-320))", "limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_absurd_formulas_are_refused(terms, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(f"y ~ {terms}", COLUMNS + MANY)


def test_large_but_sensible_formulas_are_accepted():
    assert labels("y ~ " + "+".join(MANY[:1000]), ["y", *MANY]) == MANY[:1000]
    assert labels("y ~ (x + z)^1000000000") == ["x", "z", "x:z"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [("I(C(x, 'contr.sum'))", "a term of its own"), ("I(x / np.var(x))", "not available")],
)
def test_calls_that_would_change_their_meaning_are_refused(terms, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(f"y ~ {terms}", COLUMNS)
